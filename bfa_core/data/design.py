"""What a set of masks can average, and the variance of a mean that was taken under them."""

from __future__ import annotations

import functools
from collections.abc import Container
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from bfa_core.data import bits
from bfa_core.data.bits import Array, Numbers
from bfa_core.data.masks import FEWEST_MASKS
from bfa_core.errors import listing, warn

_PLENTY_OF_MASKS = 256
"""So many masks, even if drawn independently, leave a sixteenth of a bias, and measure the rest."""

_FEWEST_SHOTS, _NEGLIGIBLE = 16, 0.01
"""With fewer shots, or a smaller excess of flips, shot noise hides whatever bias is left."""

_SIGMAS, _ONE_SIDED = 5, 0.45
"""An excess of flips that chance does not explain, and one at which a bit hardly ever changes."""

_LEAST_FREEDOM = 3
"""The degrees of freedom of 8 masks. With fewer, Student's t would make most error bars useless for
the sake of a few, so such masks get a warning instead."""


@dataclass(frozen=True, eq=False)
class Clusters:
    """A partition of masks into sets whose errors are independent of each other.

    Attributes:
        of_mask: The cluster of each mask, counted from 0.
        balanced: True for blocks, whose spread is mostly shot noise. Otherwise the spread may
            dominate while it rests on few clusters.
    """

    of_mask: Array
    balanced: bool

    def deviations(self, sums: Array, sizes: Array) -> Array:
        """The terms whose squares add up to the cluster-robust variance of a mean.

        A cluster with n of all N shots, whose values sum to S, has (S − n × mean) / (N √(1 − n/N)).

        Args:
            sums: The sum of the values under each mask, (..., masks).
            sizes: The shots of each mask.

        Returns:
            (..., clusters).
        """
        order, starts = self._layout
        sums = np.add.reduceat(sums.take(order, axis=-1), starts, axis=-1)
        total = float(sizes.sum())
        shares = np.add.reduceat(sizes[order], starts) / total
        return (sums - sums.sum(axis=-1, keepdims=True) * shares) / (total * np.sqrt(1 - shares))

    def freedom(self, sizes: Array) -> float:
        """The degrees of freedom of that variance: the effective number of clusters, less one."""
        shots = np.bincount(self.of_mask, sizes)
        return max(float(shots.sum() ** 2 / (shots @ shots)) - 1, 1.0)

    @functools.cached_property
    def _layout(self) -> tuple[Array, Array]:
        order = np.argsort(self.of_mask, kind="stable")
        return order, np.flatnonzero(np.diff(self.of_mask[order], prepend=-1))


class Moments(NamedTuple):
    """The mean of a value over shots, and what its variance follows from. Each may be an array.

    Attributes:
        noise: The variance of the mean from shot noise.
        spread: The variance that the spread between clusters of masks shows; `noise` without any.
        freedom: The degrees of freedom of `spread`; infinite where it needs no widening.
        deviations: From `Clusters.deviations`, if there are clusters.
    """

    mean: Numbers
    noise: Numbers
    spread: Numbers
    freedom: float = np.inf
    deviations: Array | None = None

    @property
    def variance(self) -> Numbers:
        """The one rule for the variance of a mean: the larger of shot noise and spread.

        Shot noise is well known, but what the spread adds to it rests on few clusters. So it is
        widened by Student's t at 95%, with Satterthwaite's ν = freedom × (spread / excess)².
        """
        total = np.maximum(self.noise, self.spread)
        if self.freedom == np.inf:
            return total
        excess = np.maximum(1 - self.noise / np.maximum(total, np.finfo(float).tiny), 1e-6)
        widening = special.stdtrit(max(self.freedom, _LEAST_FREEDOM) / excess**2, 0.975)
        return total * (widening / special.ndtri(0.975)) ** 2


@dataclass(frozen=True, eq=False)
class Design:
    """The masks that some shots ran under, and what those can average.

    Attributes:
        masks: Packed, (masks, words); None where the flips were undone elsewhere.
        sizes: The shots of each mask.
    """

    num_bits: int
    masks: Array | None
    sizes: Array
    clusters: Clusters | None = None

    @functools.cached_property
    def count(self) -> int:
        """The number of different masks; 0 if they are not known."""
        if self.masks is None or len(self.masks) == 1:
            return int(self.masks is not None)
        return len(bits.distinct(self.masks)[0])

    @property
    def complete(self) -> bool:
        """Whether every one of the 2**n masks ran."""
        return self.count == 2**self.num_bits

    @property
    def one_mask(self) -> bool:
        """Whether all shots had the same mask, as they do without flips."""
        return self.clusters is None and self.count == 1

    @functools.cached_property
    def averaged(self) -> bool:
        """Whether the masks average bias so well that it would not help to know them."""
        if self.masks is None:
            return True
        runs = len(self.masks)
        if self.clusters and self.clusters.balanced and runs > FEWEST_MASKS // 2:
            return True  # default masks, of which those that two blocks share may have been merged
        if self.complete and self.clusters is None:
            return True
        if not self.complete and self.count * 2 < min(runs, FEWEST_MASKS):
            return False  # a few masks, run again and again
        if runs >= _PLENTY_OF_MASKS:
            return not self.unbalanced
        return runs >= FEWEST_MASKS and np.allclose(self.flipped, 0.5)

    @functools.cached_property
    def flipped(self) -> Array:
        """The share of shots in which each bit was flipped; one half without known masks."""
        if self.masks is None:
            return np.full(self.num_bits, 0.5)
        weights = None if (self.sizes == 1).all() else self.sizes
        return bits.column_sums(self.masks, self.num_bits, weights) / self.sizes.sum()

    @functools.cached_property
    def unbalanced(self) -> list[int]:
        """The bits whose bias the masks leave in, beyond the error bars."""
        if self.masks is None or (total := float(self.sizes.sum())) < _FEWEST_SHOTS:
            return []
        excess = np.abs(self.flipped - 0.5)
        if excess.max() < _NEGLIGIBLE:
            return []
        # Independent masks stray by this much, and the spread between them then covers it.
        chance = 0.5 * np.linalg.norm(bits.tally(self.masks, self.sizes)[1]) / total
        return np.flatnonzero(excess > min(_SIGMAS * chance, _ONE_SIDED)).tolist()

    @functools.cached_property
    def constant(self) -> list[int]:
        """The bits that every mask treats alike, so that a calibration holds them in one state."""
        return np.flatnonzero(np.abs(self.flipped - 0.5) > 0.5 - 1e-12).tolist()

    @functools.cached_property
    def few_pairs(self) -> int:
        """1 or 2 if the masks are only so many complement pairs, which hide crosstalk; else 0."""
        if self.masks is None or self.count > 4 or (self.clusters and self.clusters.balanced):
            return 0
        pairs = int(complement_pairs(self.masks, self.num_bits).max()) + 1
        return pairs if pairs <= 2 and pairs < self.num_bits and not self.constant else 0

    @functools.cached_property
    def tied(self) -> list[int]:
        """The bits that too few masks always flip with, or against, some other bit."""
        if self.masks is None or self.averaged:
            return []
        of_bit = bits.distinct(bits.transpose(self.masks ^ self.masks[0], self.num_bits))[1]
        return np.flatnonzero(np.bincount(of_bit)[of_bit] > 1).tolist()

    def warn_unbalanced(self, what: str, among: Container[int] | None = None) -> None:
        """Warn of any such bits, of all or `among` some."""
        if found := [bit for bit in self.unbalanced if among is None or bit in among]:
            warn(
                f"The masks of {what} cannot have averaged the bias of bits {listing(found)}: "
                "they are flipped in far more or far fewer than half of the shots, so values may "
                "be wrong beyond their error bars. Use bfa.balanced_masks, with equal shots for "
                "each."
            )

    def warn_few_pairs(self, what: str, pairs: int = 1) -> None:
        """Warn if there are just so many pairs, with too little spread to give an error bar."""
        if self.few_pairs == pairs:
            masks = ("one mask and its complement", "two masks and their complements")[pairs - 1]
            warn(
                f"The masks of {what} are {masks}. So few cannot measure crosstalk, in which one "
                "qubit's error depends on another's state, and the error bars assume that there is "
                "none. Use more masks: 8 balanced ones at least, or the default number."
            )


def complement_pairs(masks: Array, num_bits: int) -> Array:
    """For each packed mask, a number from 0 that it shares only with itself and its complement."""
    ones = bits.pack(np.ones((1, num_bits), bool))
    return bits.distinct(np.where(masks[:, :1] & 1, masks ^ ones, masks))[1]
