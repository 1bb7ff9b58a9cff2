"""Packed shots under their masks, and the mean of anything over them."""

from __future__ import annotations

import functools
import hashlib
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bfa_core.data import bits
from bfa_core.data.bits import Array
from bfa_core.data.checks import few_pairs, unbalanced_bits
from bfa_core.data.clusters import Clusters, infer_clusters
from bfa_core.data.masks import FEWEST_MASKS
from bfa_core.errors import BFAError

_COUNTED_BITS = 14
"""Up to this width, counting into a table of all outcomes beats hashing."""

_COINCIDENCE, _SAMPLE_ROWS = 1e-6, 1 << 16
"""The tolerated chance of taking two sets of shots for one, and the rows it is judged on."""

_PLENTY_OF_MASKS = 256
"""So many masks, even if drawn independently, leave a sixteenth of a bias, and measure the rest."""


@dataclass(frozen=True, eq=False, repr=False)
class Rows:
    """The store behind `Shots`: packed outcomes with their flips undone, in order of mask.

    Attributes:
        outcomes: (rows, words).
        counts: The shots that each row stands for; None for one each.
        masks: (masks, words): what was XORed into each read to give its outcome. None where the
            flips were undone elsewhere.
        starts: The first row of each mask, and then the number of rows.
        clusters: The independent sets of masks; None where their spread adds nothing.
        scales: Where masks that were to get equal shots did not, the weight of a shot under each,
            which makes them count equally again. The weights of all shots sum to their number.
        whole: The rows that these are some columns of, if any.
        inverted: The part of every mask that is bookkeeping and no X gate, (1, words), if any.
    """

    num_bits: int
    outcomes: Array
    counts: Array | None
    masks: Array | None
    starts: Array
    clusters: Clusters | None
    scales: Array | None = None
    whole: Rows | None = None
    inverted: Array | None = None

    @functools.cached_property
    def identity(self) -> Hashable:
        """Equal for the same shots, on whichever of their bits, and however often they were loaded.

        Only shots that could hardly agree by chance are recognised by their content.
        """
        if self.whole is not None:
            return self.whole.identity
        if self.counts is None:
            first = self.outcomes[:_SAMPLE_ROWS]
            surprise = (first[1:] != first[:-1]).any(axis=1).sum() * math.log(2)
        else:  # a count of n comes up again once in √(2πn) times, but each mask's sum is fixed
            logs = np.log(2 * np.pi * self.counts) / 2
            surprise = logs.sum() - np.maximum.reduceat(logs, self.starts[:-1]).sum()
        if surprise < -math.log(_COINCIDENCE):
            return object()
        digest = hashlib.sha256(np.ascontiguousarray(self.outcomes).data)
        for part in (self.counts, self.masks, self.starts):
            digest.update(b"" if part is None else np.ascontiguousarray(part).data)
        return digest.digest()

    @functools.cached_property
    def weights(self) -> Array | None:
        """What each row weighs in a mean, in shots; None for one each."""
        if self.scales is None:
            return self.counts
        return self.per_row(self.scales) * (1 if self.counts is None else self.counts)

    @property
    def unscaled(self) -> Rows:
        """The same shots, each with the weight 1."""
        return self if self.scales is None else replace(self, scales=None)

    @functools.cached_property
    def sizes(self) -> Array:
        """The total weight of each mask, in shots."""
        if self.weights is None:
            return np.diff(self.starts)
        return np.add.reduceat(self.weights, self.starts[:-1])

    @functools.cached_property
    def shots(self) -> int:
        """The number of shots."""
        return len(self.outcomes) if self.counts is None else round(self.counts.sum())

    @functools.cached_property
    def resolution(self) -> float:
        """One over the share of the heaviest shot: the number of shots, if all weigh the same."""
        return self.shots if self.scales is None else self.shots / float(self.scales.max())

    @functools.cached_property
    def columns(self) -> Array:
        """Each bit, packed over the rows."""
        return bits.transpose(self.outcomes, self.num_bits)

    @functools.cached_property
    def ones(self) -> Array:
        """For each bit, the weight of the shots in which it is 1."""
        if self.weights is None:
            return np.bitwise_count(self.columns).sum(axis=1, dtype=float)
        return bits.column_sums(self.outcomes, self.num_bits, self.weights)

    @functools.cached_property
    def tally(self) -> tuple[Array, Array]:
        """The different outcomes, and the shots of each."""
        if self.num_bits > _COUNTED_BITS:
            return bits.tally(self.outcomes, self.weights)
        counts = np.bincount(self.outcomes.view(np.int64)[:, 0], self.weights)
        seen = counts.nonzero()[0]
        return seen.view(bits.WORD)[:, None], counts[seen]

    @property
    def flips(self) -> Array | None:
        """The X gates of each mask."""
        if self.masks is None or self.inverted is None:
            return self.masks
        return self.masks ^ self.inverted

    @property
    def unflipped(self) -> bool:
        """Whether the circuit ran as it is, with no X gate added on any of its bits."""
        flips = (self.whole or self).flips
        return flips is not None and not flips.any()

    @functools.cached_property
    def unbalanced(self) -> list[int]:
        """The bits whose bias the masks cannot have averaged."""
        return [] if self.masks is None else unbalanced_bits(self.masks, self.sizes, self.num_bits)

    @functools.cached_property
    def few_pairs(self) -> int:
        """1 or 2 if the masks are only so many complement pairs, which hide crosstalk; else 0."""
        if self.masks is None or (self.clusters is not None and self.clusters.balanced):
            return 0
        return few_pairs(self.masks, self.num_bits)

    @functools.cached_property
    def one_mask(self) -> bool:
        """Whether all shots had the same mask, as they do without flips."""
        return (
            self.masks is not None and self.clusters is None and (self.masks == self.masks[0]).all()
        )

    @functools.cached_property
    def averaged(self) -> bool:
        """Whether the masks average bias so well that it would not help to know them."""
        if self.masks is None:
            return True
        if self.clusters and self.clusters.balanced and len(self.masks) > FEWEST_MASKS // 2:
            return True  # default masks, of which those that two blocks share may have been merged
        count = len(bits.distinct(self.masks)[0])
        if self.clusters is None and count == 2**self.num_bits:
            return True
        if count < 2**self.num_bits and count * 2 < min(len(self.masks), FEWEST_MASKS):
            return False  # a few masks, run again and again
        if len(self.masks) >= _PLENTY_OF_MASKS:
            return not self.unbalanced
        flips = bits.column_sums(self.masks, self.num_bits, self.sizes.astype(float))
        return len(self.masks) >= FEWEST_MASKS and np.allclose(2 * flips, self.shots)

    @functools.cached_property
    def unwidened(self) -> Rows:
        """The same shots, for values from which known masks have taken most of the spread."""
        if self.clusters is None or self.clusters.balanced:
            return self
        clusters = Clusters(self.clusters.of_mask, balanced=True)
        return replace(self, clusters=clusters, whole=self.whole or self)

    def per_row(self, values: Array) -> Array:
        """A value for each mask, repeated for each of its rows."""
        return np.repeat(values, np.diff(self.starts), axis=0)

    def take(self, positions: Sequence[int]) -> Rows:
        """The same shots on these bits alone."""
        if list(positions) == list(range(self.num_bits)):
            return self
        return replace(
            self,
            num_bits=len(positions),
            outcomes=bits.take(self.outcomes, positions),
            masks=None if self.masks is None else bits.take(self.masks, positions),
            inverted=None if self.inverted is None else bits.take(self.inverted, positions),
            whole=self.whole or self,
        )

    def condensed(self, positions: Sequence[int]) -> Rows:
        """The same shots with all other bits cleared, and equal rows merged if that is quick."""
        width, count = len(positions), len(self.starts) - 1
        if count << width > len(self.outcomes):
            return self
        cell = self.per_row(np.arange(count) << width) | bits.take_index(self.outcomes, positions)
        counts = np.bincount(cell, self.counts)
        seen = np.flatnonzero(counts)
        outcomes = bits.place(
            (seen % 2**width).astype(bits.WORD)[:, None], positions, self.num_bits
        )
        starts = np.searchsorted(seen, np.arange(count + 1) << width)
        return replace(self, outcomes=outcomes, counts=counts[seen].astype(np.int64), starts=starts)

    def select(self, kept: Array) -> Rows:
        """The rows where `kept` is true, each with the weight of its own shots."""
        lengths = np.add.reduceat(kept, self.starts[:-1], dtype=np.int64)
        counts = None if self.counts is None else self.counts[kept]
        rows = Rows.of(self.num_bits, self.outcomes[kept], counts, self.masks, lengths)
        return replace(rows, inverted=self.inverted)

    @classmethod
    def of(
        cls,
        num_bits: int,
        outcomes: Array,
        counts: Array | None,
        masks: Array | None,
        lengths: Array,
    ) -> Rows:
        """Rows from outcomes in order of mask, so many for each. A mask with none is left out."""
        if masks is None:
            return cls(num_bits, outcomes, counts, None, np.array([0, len(outcomes)]), None)
        masks, starts = masks[lengths > 0], np.concatenate([[0], lengths[lengths > 0].cumsum()])
        rows = cls(num_bits, outcomes, counts, masks, starts, None)
        return replace(rows, clusters=infer_clusters(masks, num_bits, rows.sizes))

    def mean(self, values: Array) -> tuple[float, float]:
        """The mean over shots of a value for each row, and the variance of that mean."""
        mean, variance = self.pool(*self._sums(values))
        return float(mean), float(variance)

    def variances(self, values: Array) -> tuple[float, float]:
        """The two variances that `mean` takes the larger of: shot noise, and the masks' spread."""
        _, noise, spread = self._pool(*self._sums(values))
        return float(noise), float(spread)

    def _sums(self, values: Array) -> tuple[Array, Array]:
        counted, starts = values if self.counts is None else values * self.counts, self.bounds[:-1]
        return np.add.reduceat(counted, starts), np.add.reduceat(counted * values, starts)

    @functools.cached_property
    def bounds(self) -> Array:
        """The ends of the runs of rows that `pool` needs apart: each mask, or all as one."""
        return self.starts if self.clusters or self.scales is not None else self.starts[[0, -1]]

    def pool(self, sums: Array, squares: Array) -> tuple[Array, Array]:
        """Means and their variances, from the sums of values and of their squares, (..., runs).

        A variance is the larger of shot noise and the spread between independent masks. Shot noise
        is Σ (v − mean)² / N². Where masks have scales s, with n shots whose own mean is off by d,
        the sum is Σ_masks s² (Σ (v − own mean)² + d²) + s (n − 1) d², which is the same at s = 1.
        """
        mean, noise, spread = self._pool(sums, squares)
        return mean, np.maximum(noise, spread)

    def _pool(self, sums: Array, squares: Array) -> tuple[Array, Array, Array]:
        if self.scales is None:
            mean = sums.sum(axis=-1) / self.shots
            noise = np.maximum(squares.sum(axis=-1) / self.shots - mean**2, 0) / self.shots
        else:
            shots, scales = self.unscaled.sizes, self.scales
            mean = sums @ scales / self.shots
            within = np.maximum(squares - sums**2 / shots, 0)
            between = (sums / shots - np.expand_dims(mean, -1)) ** 2
            noise = (within + between) @ scales**2 + between @ (scales * (shots - 1))
            noise, sums = noise / self.shots**2, sums * scales
        if self.clusters is None:
            return mean, noise, noise
        return mean, noise, self.clusters.spread(sums, self.sizes)

    def relabelled(self, columns: Sequence[int]) -> Rows:
        """The same shots, with 0 and 1 exchanged in these columns. The reads stay as they were."""
        change = bits.pack(np.isin(np.arange(self.num_bits), columns)[None])
        masks = None if self.masks is None else self.masks ^ change
        return replace(
            self,
            outcomes=self.outcomes ^ change,
            masks=masks,
            inverted=change if self.inverted is None else self.inverted ^ change,
            whole=self.whole or self,
        )

    def correlation(self, values: Sequence[Array]) -> Array:
        """The correlation between the means of several values for each row, (values, values).

        It comes from the sum of both covariances that `pool` takes the larger of.
        """
        weights = np.ones(len(self.outcomes)) if self.weights is None else self.weights
        squared = weights if self.scales is None else weights * self.per_row(self.scales)
        means = np.array([weights @ each for each in values])[:, None] / self.shots
        total = np.zeros((len(values), len(values)))
        for part in bits.slices(len(weights), len(values)):
            block = np.array([each[part] for each in values]) - means
            total += (block * squared[part]) @ block.T / self.shots**2
        if self.clusters is not None:
            sums = np.array([np.add.reduceat(weights * each, self.starts[:-1]) for each in values])
            deviations = self.clusters.deviations(sums, self.sizes)
            total += deviations @ deviations.T
        sizes = np.sqrt(total.diagonal())
        scale = np.outer(sizes, sizes)
        total = np.divide(total, scale, out=np.zeros_like(total), where=scale > 0)
        np.fill_diagonal(total, 1)
        return (total + total.T) / 2

    def same_as(self, other: Rows) -> bool:
        """Whether both hold the same rows."""
        return self is other or (
            self.num_bits == other.num_bits
            and np.array_equal(self.outcomes, other.outcomes)
            and np.array_equal(self.sizes, other.sizes)
            and np.array_equal(self.tally[1], other.tally[1])
        )


def stack(first: Rows, second: Rows) -> Rows:
    """The shots of both."""
    parts = (first, second)
    outcomes = np.concatenate([part.outcomes for part in parts])
    weights = scales = None
    if first.counts is not None or second.counts is not None:
        weights = np.concatenate(
            [np.ones(len(p.outcomes), np.int64) if p.counts is None else p.counts for p in parts]
        )
    if first.scales is not None or second.scales is not None:
        scales = np.concatenate(
            [np.ones(len(p.sizes)) if p.scales is None else p.scales for p in parts]
        )
    if first.masks is None and second.masks is None:
        return Rows(first.num_bits, outcomes, weights, None, np.array([0, len(outcomes)]), None)
    if first.masks is None or second.masks is None:
        raise BFAError(
            "One set of shots has its masks and the other has not. Pass the first one's counts "
            "through from_counts(..., flips_undone=True), and merge that."
        )
    masks = np.concatenate([first.masks, second.masks])
    starts = np.concatenate([first.starts[:-1], second.starts + len(first.outcomes)])
    rows = Rows(first.num_bits, outcomes, weights, masks, starts, None, scales)
    rows = replace(rows, inverted=first.inverted)
    if first.clusters and second.clusters and first.clusters.balanced and second.clusters.balanced:
        later = second.clusters.of_mask + first.clusters.of_mask.max() + 1
        return replace(
            rows, clusters=Clusters(np.concatenate([first.clusters.of_mask, later]), True)
        )
    return replace(rows, clusters=infer_clusters(masks, first.num_bits, rows.sizes))


def unseen_variance(step: float, shots: float) -> float:
    """The variance of two more shots that each differ by `step` from the rest: 2 (step / shots)².

    A rare event that happened not to occur would otherwise leave an error bar of zero. Two is
    the number that Agresti and Coull's 95% interval adds.
    """
    return 2 * (step / shots) ** 2
