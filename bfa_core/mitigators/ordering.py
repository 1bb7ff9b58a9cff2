"""Signs that the results of a run came back in the wrong order, or that one stands for several.

A circuit cannot know its mask. So once the flips are undone, a bit is 1 equally often under every
mask, but for readout error. A result that belongs to another mask has some of its bits inverted.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from bfa_core.data import bits, parities
from bfa_core.data.bits import Array, Numbers
from bfa_core.data.rows import Rows
from bfa_core.errors import listing, warn
from bfa_core.mitigators.result import Result
from bfa_core.models.calibration import Calibration

_SLACK = 0.12
"""How far crosstalk and drift may move a bit's share of ones under one mask, without a warning."""

_COIN_LIKE = 0.3
"""Results in the wrong order make about half of a calibration's bits look misread."""

_BY_CHANCE = 1e-6
"""The chance of a false alarm on one bit."""

_FEWEST_SHOTS = 16
"""Fewer under one mask could nearly always be equal by chance."""

_REMEDY = (
    "Check that these are the results of the circuits that were sent, each once and in their "
    "order, with their bits in the SDK's order."
)


def check(results: Sequence[Result], own: Calibration | None) -> None:
    """Warn of either, among these results and a calibration that was taken with them."""
    every = [each.experiment.strata[0].rows for each in results]
    if repeats := _repeats([*every, own.data.rows] if own else every):
        warn(f"{repeats:,} of the circuits gave the very same counts as another. {_REMEDY}")
    elif own and _is_shuffled(own):
        warn(
            f"The calibration's circuits misread {own.error_rates.mean():.0%} of their bits, and "
            "not as readout does. Either the qubits cannot be read, or the results are mixed up. "
            f"{_REMEDY}"
        )
    elif odd := next(filter(None, map(_odd_bits, results)), None):
        warn(
            f"Bits {listing(odd)} differ between masks by more than the calibration's readout "
            f"error allows. Either readout has changed or has strong crosstalk, or the results are "
            f"mixed up. {_REMEDY}"
        )


def _repeats(every: Sequence[Rows]) -> int:
    """How many masks have the very same counts of reads as another, beyond any coincidence."""
    alike = defaultdict(list)
    for rows in every:
        assert rows.masks is not None
        for k in np.flatnonzero(np.diff(rows.starts) >= _FEWEST_SHOTS):
            reads = rows.outcomes[rows.starts[k] : rows.starts[k + 1]] ^ rows.masks[k]
            alike[reads.shape, int(reads.sum())].append(reads)
    pairs = sum(map(len, alike.values())) ** 2
    found = 0
    for group in (each for each in alike.values() if len(each) > 1):
        tallies = [np.unique(reads, axis=0, return_counts=True) for reads in group]
        copies = Counter((each.tobytes(), tuple(counts)) for each, counts in tallies)
        for (_, counts), number in copies.items():
            # A count of n comes up again once in √(2πn) times, but their sum is fixed.
            logs = np.log(2 * np.pi * np.array(counts)) / 2
            if (number - 1) * (logs.sum() - logs.max() - np.log(pairs)) > -np.log(_BY_CHANCE):
                found += number - 1
    return found


def _is_shuffled(calibration: Calibration) -> bool:
    rows = calibration.data.rows
    coins = calibration.error_rates.mean() - 2 / rows.shots**0.5 > _COIN_LIKE
    return bool((coins and rows.num_bits > 1) or _disagreeing(rows, np.ones(rows.num_bits), 0))


def _odd_bits(result: Result) -> list[int]:
    """A bit's two error rates differ by twice their mean at most."""
    correction = result.correction
    assert correction.calibration is not None
    rows = result.experiment.strata[0].rows
    rates = np.zeros(rows.num_bits)
    rates[list(correction.source_of)] = correction.calibration.error_rates[
        list(correction.source_of.values())
    ]
    # A misread condition changes other bits, and the readings of all but the last layer may steer.
    steering = sum(rates[list(layer)].sum() for layer in correction.layers[:-1])
    return _disagreeing(rows, rates, steering) or _disagreeing(
        _neighbours(rows), 0 * rates[1:], steering + rates[1:] + rates[:-1]
    )


def _neighbours(rows: Rows) -> Rows:
    """The parity of each bit and the next. In a GHZ state only these can show a wrong mask."""
    outcomes = rows.outcomes ^ rows.outcomes >> 1
    outcomes[:, :-1] ^= rows.outcomes[:, 1:] << 63
    return replace(rows, outcomes=outcomes, names=range(rows.num_bits - 1))


def _disagreeing(rows: Rows, bias: Array, slack: Numbers) -> list[int]:
    """The bits whose share of ones varies over the masks beyond `_SLACK`, `slack` and chance.

    Args:
        bias: For each bit, how far its own flip may move that share from the mean.
    """
    if rows.masks is None or len(rows.masks) < 2 or not rows.num_bits:
        return []
    sizes = np.diff(rows.starts)
    if sizes.max() < 4:  # so few shots can show nothing, and there may be very many masks
        return []
    shares = parities.ones_by_mask(rows) / sizes
    shares -= np.average(shares, 1, sizes, keepdims=True)
    flips = bits.unpack(rows.masks, rows.num_bits).T
    for side in (flips, ~flips):
        means = (shares * side) @ sizes / np.maximum(side @ sizes, 1)
        shares -= side * np.clip(means, -bias, bias)[:, None]
    # A share of n shots has a variance of 1 / 4n at most.
    statistic = np.maximum(np.abs(shares) - _SLACK - np.reshape(slack, (-1, 1)), 0) ** 2 @ (
        4 * sizes
    )
    return np.flatnonzero(special.chdtrc(len(sizes), statistic) < _BY_CHANCE).tolist()
