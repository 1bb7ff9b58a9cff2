"""Packed shots under their masks, and the mean of anything over them."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bfa_core.data import bits
from bfa_core.data.bits import Array
from bfa_core.data.clusters import infer_clusters
from bfa_core.data.design import Clusters, Design, Moments
from bfa_core.data.sources import ErrorSource
from bfa_core.errors import BFAError

_COUNTED_BITS = 14
"""Up to this width, counting into a table of all outcomes beats hashing."""


@dataclass(frozen=True, eq=False, repr=False)
class Rows:
    """The store behind `Shots`: packed outcomes with their flips undone, in order of mask.

    Attributes:
        outcomes: (rows, words).
        counts: The shots that each row stands for; None for one each.
        masks: (masks, words): what was XORed into each read to give its outcome. None where the
            flips were undone elsewhere.
        starts: The first row of each mask, and then the number of rows.
        source: What tells these shots from all others.
        names: Each column's number among all the bits of those shots.
        clusters: The independent sets of masks; None where their spread adds nothing.
        scales: Where masks that were to get equal shots did not, the weight of a shot under each,
            which makes them count equally again. The weights of all shots sum to their number.
        inverted: The part of every mask that is bookkeeping and no X gate, (1, words), if any.
        whole: The design on all the bits, if these are only some of them.
    """

    outcomes: Array
    counts: Array | None
    masks: Array | None
    starts: Array
    source: ErrorSource
    names: Sequence[int]
    clusters: Clusters | None = None
    scales: Array | None = None
    inverted: Array | None = None
    whole: Design | None = None

    @classmethod
    def of(
        cls,
        num_bits: int,
        outcomes: Array,
        counts: Array | None,
        masks: Array | None,
        lengths: Array,
    ) -> Rows:
        """New shots, from outcomes in order of mask, so many for each. An empty mask is dropped."""
        starts = np.array([0, len(outcomes)])
        if masks is not None and len(masks) > 1:
            masks = masks[lengths > 0]
            starts = np.concatenate([[0], lengths[lengths > 0].cumsum()])
        source = ErrorSource.of_data(outcomes, counts, starts)
        return cls(outcomes, counts, masks, starts, source, range(num_bits)).clustered()

    @property
    def num_bits(self) -> int:
        """The width of a row."""
        return len(self.names)

    @functools.cached_property
    def design(self) -> Design:
        """What its masks can average."""
        return Design(self.num_bits, self.masks, self.sizes, self.clusters)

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
        return len(self.outcomes) if self.counts is None else round(self.counts.sum().item())

    @property
    def effective_shots(self) -> float:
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
        """Whether the circuit ran as it is, with no X gate added on any of these bits."""
        return (flips := self.flips) is not None and not np.count_nonzero(flips)

    def masks_on(self, columns: Sequence[int]) -> Array:
        """Each mask on these columns, as an integer, for shots that kept their masks."""
        assert self.masks is not None
        return bits.take_index(self.masks, columns)

    @functools.cached_property
    def mask_of_row(self) -> Array:
        """The index of each row's mask."""
        return self.per_row(np.arange(len(self.starts) - 1))

    def per_row(self, values: Array) -> Array:
        """A value for each mask, repeated for each of its rows."""
        return np.repeat(values, np.diff(self.starts), axis=0)

    def take(self, positions: Sequence[int]) -> Rows:
        """The same shots on these bits alone."""
        if list(positions) == list(range(self.num_bits)):
            return self
        return replace(
            self,
            names=[self.names[k] for k in positions],
            outcomes=bits.take(self.outcomes, positions),
            masks=None if self.masks is None else bits.take(self.masks, positions),
            inverted=None if self.inverted is None else bits.take(self.inverted, positions),
            whole=self.whole or self.design,
        )

    def relabelled(self, columns: Sequence[int]) -> Rows:
        """The same shots, with 0 and 1 exchanged in these columns. The reads stay as they were."""
        change = bits.pack(np.isin(np.arange(self.num_bits), columns)[None])
        return replace(
            self,
            outcomes=self.outcomes ^ change,
            masks=None if self.masks is None else self.masks ^ change,
            inverted=change if self.inverted is None else self.inverted ^ change,
        )

    def select(self, kept: Array) -> Rows:
        """The rows where `kept` is true, each with the weight of its own shots."""
        lengths = np.add.reduceat(kept, self.starts[:-1], dtype=np.int64)
        counts = None if self.counts is None else self.counts[kept]
        rows = Rows.of(self.num_bits, self.outcomes[kept], counts, self.masks, lengths)
        return replace(rows, inverted=self.inverted)

    def stack(self, other: Rows) -> Rows:
        """These shots, and then the other's."""
        if (self.masks is None) != (other.masks is None):
            raise BFAError(
                "One set of shots has its masks and the other has not. Pass the first one's counts "
                "through from_counts(..., flips_undone=True), and merge that."
            )
        both = (self, other)
        outcomes = np.concatenate([each.outcomes for each in both])
        starts = np.concatenate([self.starts[:-1], other.starts + len(self.outcomes)])
        rows = Rows(
            outcomes,
            _joined([(each.counts, len(each.outcomes)) for each in both]),
            _joined([(each.masks, 0) for each in both]),
            starts[[0, -1]] if self.masks is None else starts,
            ErrorSource([*self.source.parts, *other.source.parts]),
            range(self.num_bits),
            scales=_joined([(each.scales, len(each.sizes)) for each in both]),
            inverted=self.inverted,
        )
        if self.clusters and other.clusters and self.clusters.balanced and other.clusters.balanced:
            later = other.clusters.of_mask + self.clusters.of_mask.max() + 1
            blocks = np.concatenate([self.clusters.of_mask, later])
            return replace(rows, clusters=Clusters(blocks, balanced=True))
        return rows.clustered()

    def same_as(self, other: Rows) -> bool:
        """Whether both hold the same rows."""
        return self is other or (
            self.num_bits == other.num_bits
            and np.array_equal(self.outcomes, other.outcomes)
            and np.array_equal(self.sizes, other.sizes)
            and np.array_equal(self.tally[1], other.tally[1])
        )

    def moments(self, values: Array) -> Moments:
        """The mean over shots of a value for each row, and what its variance follows from."""
        counted = values if self.counts is None else values * self.counts
        starts = self.bounds[:-1]
        return self.pool(
            np.add.reduceat(counted, starts), np.add.reduceat(counted * values, starts)
        )

    @property
    def bounds(self) -> Array:
        """The ends of the runs of rows that `pool` needs apart: each mask, or all as one."""
        return self.starts if self.clusters or self.scales is not None else self.starts[[0, -1]]

    def pool(self, sums: Array, squares: Array) -> Moments:
        """Moments from the sums of values and of their squares, each (..., runs).

        Shot noise is Σ (v − mean)² / N². Where masks have scales s, with n shots whose own mean is
        off by d, the sum is Σ_masks s² (Σ (v − own mean)² + d²) + s (n − 1) d², which is the same
        at s = 1.
        """
        if self.scales is None:
            mean = sums.sum(axis=-1) / self.shots
            noise = np.maximum(squares.sum(axis=-1) / self.shots - mean**2, 0) / self.shots
        else:
            shots = self.unscaled.sizes
            mean = sums @ self.scales / self.shots
            within = np.maximum(squares - sums**2 / shots, 0)
            between = (sums / shots - np.expand_dims(mean, -1)) ** 2
            noise = (within + between) @ self.scales**2 + between @ (self.scales * (shots - 1))
            noise = noise / self.shots**2
            sums = sums * self.scales
        if self.clusters is None:
            return Moments(mean, noise, noise)
        deviations = self.clusters.deviations(sums, self.sizes)
        freedom = np.inf if self.clusters.balanced else self.clusters.freedom(self.sizes)
        return Moments(mean, noise, (deviations**2).sum(axis=-1), freedom, deviations)

    def clustered(self) -> Rows:
        """The same shots, with the clusters that their masks suggest."""
        if self.masks is None or len(self.masks) == 1:
            return self
        clusters = infer_clusters(self.masks, self.num_bits, self.sizes)
        return self if clusters is None else replace(self, clusters=clusters)


def _joined(weights: Sequence[tuple[Array | None, int]]) -> Array | None:
    """Arrays end to end, in which None stands for so many ones."""
    if all(each is None for each, _ in weights):
        return None
    return np.concatenate([np.ones(n, np.int64) if each is None else each for each, n in weights])
