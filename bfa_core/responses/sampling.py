"""The scores of any function of many bits, by drawing corrections from the inverse.

The inverse is a product over channels. For each outcome y, a few corrections e are drawn with
chance |q(e)| / Γ, and weighted by w = Γ × sign q(e). The outcome's score is

    W f(y) + mean of w × (f(y ⊕ e) − f(y)),   with W = Σ q(e),

which is unbiased, and has noise only in proportion to what a misread does to f.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Sequence

import numpy as np

from bfa_core.data import bits
from bfa_core.data.bits import Array
from bfa_core.data.experiment import Experiment, Patterns
from bfa_core.errors import BFAError, warn
from bfa_core.responses.channels import Channel
from bfa_core.responses.scorer import Scored

Function = Callable[[Array], Array]
"""From outcomes as booleans, (rows, bits), a float for each row."""

_DRAWS_PER_SHOT, _FEWEST_DRAWS, _MOST_CELLS = 8, 1 << 16, 1 << 28
"""Draws are free, unlike shots, so there are several times as many, within some seconds' work."""

_SLOPE_DRAWS, _FEWEST_SLOPE_DRAWS = 4096, 64
"""The calibration's error needs its slopes only to a few per cent."""

_MOST_MOVES = 1 << 17
"""Corrections of all channels together, on each of which the function is tried for the slopes."""

_NOISY_NORM = 30
"""Past this Γ the draws cost hundreds of times the shots, unlike a parity or a marginal."""


class _Drawer:
    """Draws one channel's corrections for the patterns of an experiment.

    Attributes:
        columns: Those of the channel that the function sees, and `flips` what each correction
            does to them.
    """

    def __init__(self, channel: Channel, experiment: Experiment, patterns: Patterns) -> None:
        self.moves = channel.moves([k for k, b in enumerate(channel.bits) if b in experiment.fixed])
        self.kinds = self.moves.kinds(patterns.reads).astype(np.int32)
        self.norms = np.abs(self.moves.weights).sum(axis=1)
        self.totals = self.moves.weights.sum(axis=1)
        shown = np.array(channel.bits) < experiment.num_bits
        self.columns = np.array(channel.bits)[shown]
        self.flips = bits.unpack(self.moves.flips, len(shown))[:, shown]

    def correct(self, outcomes: Array, rows: Array, rng: np.random.Generator) -> Array:
        """Apply a drawn correction to the outcomes of these patterns, and give its weight."""
        weights = self.moves.weights
        usual = np.abs(weights).argmax(axis=1)
        others = np.abs(weights) / np.where(self.norms, self.norms, 1)[:, None]
        others[np.arange(len(others)), usual] = 0
        kinds = self.kinds[rows]
        points = rng.random(len(rows))
        chosen = usual[kinds]
        rare = np.flatnonzero(points < others.sum(axis=1)[kinds])
        edges = (others.cumsum(axis=1) + np.arange(len(others))[:, None]).ravel()
        chosen[rare] = np.searchsorted(edges, kinds[rare] + points[rare], "right") % len(others.T)
        corrections = self.moves.choices[kinds, chosen]
        moved = np.flatnonzero(corrections)
        outcomes[moved[:, None], self.columns] ^= self.flips[corrections[moved]]
        return (np.sign(weights) * self.norms[:, None])[kinds, chosen]


def score_function(
    channels: Sequence[Channel], experiment: Experiment, patterns: Patterns, function: Function
) -> Scored:
    """A function of the experiment's own bits, where its fixed columns are zero."""
    if sum(channel.entries.shape[-1] for channel in channels) > _MOST_MOVES:
        raise BFAError(
            "The model's groups are too large for a function of so many bits. Take a marginal on "
            "the bits that the function reads, or use a model with smaller groups."
        )
    width = experiment.num_bits
    shares = patterns.shares
    drawers = [_Drawer(channel, experiment, patterns) for channel in channels]
    norm = math.prod(float(each.norms[0]) for each in drawers)
    if norm > _NOISY_NORM:
        warn(
            f"Inverting readout on all {width} bits multiplies the noise of a function by "
            f"{norm:,.0f}. Take a marginal on the bits that it reads, or write it as a weighted "
            "sum for expectation, which pays only for the bits in each term."
        )

    def seen(rows: Array | slice) -> Array:
        return bits.unpack(patterns.reads.outcomes[rows], width)

    base = np.concatenate([function(seen(part)) for part in bits.slices(len(shares), width)])
    # The same data and function give the same draws, and anything else gives others.
    seed = zlib.crc32(patterns.reads.outcomes.tobytes()), zlib.crc32(base.tobytes())
    rng = np.random.default_rng(seed)
    budget = min(max(_DRAWS_PER_SHOT * experiment.shots, _FEWEST_DRAWS), _MOST_CELLS // width)
    draws = np.maximum(np.rint(budget * shares / shares.sum()), 2).astype(np.int64)
    owners = np.repeat(np.arange(len(shares)), draws)
    sums, squares = np.zeros((2, len(shares)))
    reach = float(np.ptp(base))
    for part in bits.slices(len(owners) if norm > 1 or experiment.fixed else 0, width, 1 << 23):
        rows = owners[part]
        corrected = seen(rows)
        weights = math.prod(each.correct(corrected, rows, rng) for each in drawers)
        changes = function(corrected) - base[rows]
        reach = max(reach, np.abs(changes).max())
        sums += np.bincount(rows, weights * changes, len(shares))
        squares += np.bincount(rows, (weights * changes) ** 2, len(shares))
    values = math.prod(each.totals[each.kinds] for each in drawers) * base + sums / draws

    # Shot noise counts a draw's noise as if each shot had its own. Equal shots share their draws.
    noise = np.maximum(squares - sums**2 / draws, 0) / (draws * (draws - 1))
    counted = sum(
        np.bincount(own, each.shares() ** 2 / _counts(each.rows.counts), len(shares))
        for each, own in zip(experiment.strata, patterns.of_row, strict=True)
    )
    further = math.sqrt(np.maximum(shares**2 - counted, 0) @ noise)
    if not np.ptp(base):  # its range is unknown, and an outcome that was missed has a clean score
        reach = (reach or 1) * math.prod(np.abs(each.moves.weights).max() for each in drawers)
    ranges = {(seed, zlib.crc32(values.tobytes())): max(reach, float(np.ptp(values)))}

    moves = sum(len(each.moves.weights.T) for each in drawers)
    count = min(_SLOPE_DRAWS, max(_FEWEST_SLOPE_DRAWS, _MOST_CELLS // (moves * width)))
    rows = rng.choice(len(base), count, p=shares / shares.sum())
    found = _slopes(drawers, function, rows, seen(rows), base[rows], rng)
    slopes = {c: slope * shares.sum() for c, slope in zip(channels, found, strict=True)}
    return Scored(values, slopes, ranges, None, further)


def _slopes(
    drawers: Sequence[_Drawer],
    function: Function,
    rows: Array,
    seen: Array,
    base: Array,
    rng: np.random.Generator,
) -> list[Array]:
    """On a sample of rows, each correction of one channel in turn, with the others' drawn."""
    corrected = seen.copy()
    drawn = _without_each(np.array([each.correct(corrected, rows, rng) for each in drawers]))
    exact = _without_each(np.array([each.totals[each.kinds[rows]] for each in drawers]))
    slopes = []
    for k, each in enumerate(drawers):
        trial = corrected.copy()
        kinds = each.kinds[rows]
        by_weight = np.empty(each.moves.weights.shape)
        for choice, corrections in enumerate(each.moves.choices.T):
            trial[:, each.columns] = seen[:, each.columns] ^ each.flips[corrections[kinds]]
            values = exact[k] * base + drawn[k] * (function(trial) - base)
            by_weight[:, choice] = np.bincount(kinds, values, len(by_weight))
        slopes.append(each.moves.slope(by_weight / len(rows)))
    return slopes


def _counts(counts: Array | None) -> Array | int:
    return 1 if counts is None else counts


def _without_each(factors: Array) -> Array:
    """For each row, the product of all the others, with no division by a possible zero."""
    ones = np.ones((1, factors.shape[1]))
    before = np.cumprod(np.vstack([ones, factors[:-1]]), axis=0)
    return before * np.cumprod(np.vstack([ones, factors[:0:-1]]), axis=0)[::-1]
