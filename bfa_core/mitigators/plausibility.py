"""Signs that shots or a calibration were described wrongly, although they are well formed."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from bfa_core.data import bits
from bfa_core.data.bits import Array, BitOrder
from bfa_core.data.rows import Rows
from bfa_core.data.shots import Shots
from bfa_core.errors import listing, warn
from bfa_core.mitigators.questions import SIGMAS
from bfa_core.models import walsh
from bfa_core.models.calibration import Calibration

_END_BITS = 3
"""An experiment is judged on this many bits from each end, which reversal maps onto each other."""

_SAMPLE_ROWS = 2048
"""A first look at so many rows clears sound data, without a pass over all of it."""

_POOR, _COIN_LIKE, _MOSTLY_ZERO = 0.2, 0.3, 0.4
"""Shares of ones: past what a working qubit misreads, near the half that a wrong XOR gives, and
short of the half that an ordinary circuit gives."""

_SWAP_GAP, _SHARE_SIGMAS = 0.15, 2.5
"""More than any drift of a rate; and five standard errors of a share, in units of 1 / √shots."""

_DRIFT = 0.2
"""Room left in a parity for readout that has worsened since the calibration."""

_TWICE = (
    "the flips seem to be undone twice or not at all. Give flips_undone=True if, and only if, "
    "each read has already been XORed with its mask."
)
_REVERSED = (
    "the masks and the reads seem to be in opposite bit order. Write both with bit 0 at the "
    "same end."
)


class _Expected(NamedTuple):
    """What a calibration allows an experiment to show.

    Attributes:
        poor: The bits so often misread that an experiment could be much cleaner.
        ceiling: For each fault and each parity of the end bits, the most that sound shots give
            when they are read as if they had that fault.
    """

    fault: str | None
    poor: list[int]
    ends: list[int]
    ceiling: Array


def check(shots: Shots, calibration: Calibration) -> None:
    """Warn if an experiment and a calibration of its width cannot both be what they claim."""
    rows, zeros = shots.rows, calibration.measured
    if (shots.order_assumed or zeros.order_assumed) and shots.num_bits > 1:
        check_orders(shots.bit0, zeros.bit0, "shots" if shots.order_assumed else "calibration")
    expected = _expect(calibration)
    if expected.fault:
        warn(f"In the calibration, {expected.fault}")
        return
    flipped = rows.masks is not None and not rows.unflipped
    if flipped and (fault := _experiment_fault(rows, expected)):
        warn(f"The experiment's outcomes follow its masks more than readout error allows: {fault}")
    elif expected.poor:
        _check_swapped(rows, calibration, expected.poor)


def check_orders(of_shots: BitOrder, of_calibration: BitOrder, assumed: str) -> None:
    """Warn if the two differ, given that the order of the one named was only assumed."""
    if of_shots != of_calibration:
        other = "calibration" if assumed == "shots" else "shots"
        warn(
            f"Bit 0 is on the right for the {other}, but was assumed to be on the left for the "
            f"{assumed}, so each bit may be corrected as another qubit. Give bit0= for the "
            f"{assumed}."
        )


def calibration_fault(calibration: Calibration) -> str | None:
    """The mistake that makes a calibration look like noise, if undoing one restores it."""
    return _expect(calibration).fault


def _expect(calibration: Calibration) -> _Expected:
    if "expected" in calibration.memo:
        return calibration.memo["expected"]
    rates = calibration.error_rates
    width = calibration.num_bits
    ends = [bit for bit in range(width) if min(bit, width - 1 - bit) < _END_BITS]
    parities = np.arange(2 ** len(ends))
    members = (parities[:, None] >> np.arange(len(ends))) & 1
    # A parity is misread no more often than its bits are in all, and that moves it twice as far.
    ceiling = np.tile(2 * members @ rates[ends] + _DRIFT, (2, 1))
    ceiling[0, 0] = ceiling[1, _tables(len(ends))[0][1] == len(parities)] = np.inf
    poor = np.flatnonzero(rates > _POOR).tolist()
    suspect = rates.mean() > _POOR and isinstance(calibration.measured, Shots)
    fault = _calibration_fault(calibration.data.rows, rates) if suspect else None
    return calibration.memo.setdefault("expected", _Expected(fault, poor, ends, ceiling))


def _calibration_fault(rows: Rows, rates: Array) -> str | None:
    if rows.masks is None:
        return None
    mirrored = bits.pack(bits.unpack(rows.masks, rows.num_bits)[:, ::-1].copy())
    # A qubit stuck at 0 also reads better with its flips left in, so that needs every bit.
    repairs = [(_TWICE, rows.masks)] if rates.min() > _COIN_LIKE else []
    for fault, change in (*repairs, (_REVERSED, rows.masks ^ mirrored)):
        ones = np.bitwise_count(rows.outcomes ^ rows.per_row(change)).sum(axis=1)
        repaired = np.average(ones, weights=rows.weights) / rows.num_bits
        if rates.mean() - repaired > max(repaired, _SHARE_SIGMAS / rows.shots**0.5):
            return (
                f"{rates.mean():.0%} of the bits are misread, but only {repaired:.1%} if read "
                f"another way: {fault}"
            )
    return None


@functools.cache
def _tables(width: int) -> tuple[Array, Array]:
    """What repairing each fault XORs into an outcome under each mask, and the parities' signs.

    The second fault's entries have one more bit set, so that one histogram counts both.
    """
    masks = np.arange(2**width)
    mirrored = sum(((masks >> bit) & 1) << (width - 1 - bit) for bit in range(width))
    signs = walsh.signs(masks[:, None] & masks)
    return np.array([masks, masks ^ mirrored | len(masks)]), signs


def _experiment_fault(rows: Rows, expected: _Expected) -> str | None:
    """A circuit cannot know its mask. So undoing the flips wrongly on purpose leaves nothing of a
    parity but readout error and the masks' imbalance, unless it repairs a mistake."""
    assert rows.masks is not None
    repairs, signs = _tables(len(expected.ends))
    weights = rows.weights
    if len(rows.outcomes) > _SAMPLE_ROWS:
        sample = np.linspace(0, len(rows.outcomes) - 1, _SAMPLE_ROWS).astype(int)
        masks = rows.masks[np.searchsorted(rows.starts, sample, "right") - 1]
        some = None if weights is None else weights[sample]
        changes = repairs.take(_ends(masks, rows.num_bits), axis=1)
        seen = _parities(changes ^ _ends(rows.outcomes[sample], rows.num_bits), some, signs)
        if not (seen > expected.ceiling * seen[0, 0]).any():
            return None
    changes = repairs.take(_ends(rows.masks, rows.num_bits), axis=1)
    repaired = changes.repeat(rows.starts[1:] - rows.starts[:-1], axis=1)
    repaired ^= _ends(rows.outcomes, rows.num_bits)
    excess = _parities(repaired, weights, signs) - expected.ceiling * rows.shots
    chance = SIGMAS * rows.shots**0.5
    if excess.max() <= chance:
        return None
    excess = (excess - _parities(changes, rows.sizes, signs)).max(axis=1)
    return None if excess.max() <= chance else (_TWICE, _REVERSED)[int(excess.argmax())]


def _ends(words: Array, width: int) -> Array:
    if width <= 2 * _END_BITS:
        return words[:, 0].view(np.int64)
    return bits.take_index(words, [*range(_END_BITS), *range(width - _END_BITS, width)])


def _parities(outcomes: Array, weights: Array | None, signs: Array) -> Array:
    """The size of each parity's sum over shots, for both rows of outcomes."""
    both = None if weights is None else np.concatenate((weights, weights))
    return np.abs(np.bincount(outcomes.ravel(), both, 2 * len(signs)).reshape(2, -1).dot(signs))


def _check_swapped(rows: Rows, calibration: Calibration, poor: list[int]) -> None:
    """Under flips, no circuit gives 0 more reliably than the calibration's own does."""
    if rows.design.unbalanced:
        return
    ones = rows.ones / rows.shots
    rates = calibration.error_rates
    gap = _SWAP_GAP + _SHARE_SIGMAS * (1 / rows.shots + 1 / (calibration.shots or np.inf)) ** 0.5
    cleaner = [bit for bit in poor if rates[bit] - ones[bit] > max(gap, ones[bit])]
    if cleaner and ones.max() < _MOSTLY_ZERO:
        warn(
            f"The experiment reads 0 on bits {listing(cleaner)} far more often than the "
            "calibration, which should have prepared all zeros. Check whether the two are swapped."
        )
