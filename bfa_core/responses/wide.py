"""A matrix that is a product over groups of bits, between the outcomes seen, at any width.

The most frequent outcomes, the hubs, are paired exactly with every outcome. The others are paired
where they differ in at most two groups. By the Cauchy-Schwarz inequality, what that drops from any
entry is at most the norm of the kernel beyond two groups times the norm of the counts that are not
hubs, and there are as many hubs as keep this bound below a tenth of the largest shot noise.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from bfa_core.data import bits
from bfa_core.data.bits import Array
from bfa_core.errors import BFAError, warn
from bfa_core.models.span import xor_closure
from bfa_core.responses.neighbours import Neighbours, Ratios

_FEWEST_HUBS = 8
"""So few cost next to nothing, and they hold the peaks of the commonest states."""

_STORED_PAIRS = 1 << 22
"""What is kept between products: 32 MB."""

_BLOCK = 1 << 15
"""Entries that are worked on at once: few enough to stay in the cache."""

_TOGETHER, _TILE = 16, 1 << 19
"""Rows that share a pass over the outcomes, and their entries at a time: 4 MB."""

_MOST_LOOKUPS, _MOST_POINTS = 4 * 10**9, 10**9
"""About a minute's work each."""

_POINT_COST, _INDEX_COST = 8, 300_000
"""The time to match one point, and to set up the search for neighbours, in table lookups."""


class Lookup(NamedTuple):
    """The matrix of a chunk of groups. Its entry is `table[target << shift ^ source]`.

    Attributes:
        bits: Those that make up the index of an outcome.
        ranks: How many of them each group has.
        shift: Their number; or 0, for a matrix that depends on target ⊕ source alone.
    """

    bits: list[int]
    ranks: list[int]
    shift: int
    table: Array

    def locate(self, outcomes: Array) -> Array:
        """The index of each packed outcome, in as few bytes as can be."""
        return bits.take_index(outcomes, self.bits).astype(np.min_scalar_type(len(self.table) - 1))


class Product(Protocol):
    """A matrix that is a product over groups.

    Attributes:
        chunks: The groups that share each lookup table.
        moves: The ways to misread one group, and one more for none.
        dense_bits: The width up to which a vector over all outcomes is always the quicker way.
    """

    chunks: list[list[int]]
    moves: int
    dense_bits: int

    def __call__(self, vector: Array) -> Array:
        """Its product with a vector over all outcomes."""

    @property
    def scale(self) -> float:
        """The largest entry on the diagonal."""

    @property
    def tail(self) -> float:
        """From `far_norm`."""

    @property
    def lookups(self) -> list[Lookup]:
        """One for each chunk."""

    def ratios(self) -> Ratios:
        """For every move, in the order of the groups."""

    def cosets(self, outcomes: Array) -> Array | None:
        """Classes of outcomes between which it is zero; None if there is but one."""


class WideKernel:
    """Multiplies a vector on the outcomes seen by a `Product`.

    Attributes:
        cost: The work of one product, in table lookups. It is known before any is done.
        bound: The most that is dropped from an entry of the product with the frequencies.
    """

    def __init__(
        self, outcomes: Array, frequencies: Array, shots: int, power: Product, *, repeated: bool
    ) -> None:
        self._outcomes, self._power, self._repeated = outcomes, power, repeated
        self._order = np.argsort(-np.abs(frequencies))
        size, lookups = len(outcomes), len(outcomes) * len(power.chunks)

        norms = np.sqrt((frequencies[self._order[::-1]] ** 2).cumsum()[::-1])
        needed = int(np.count_nonzero(norms * power.tail > 0.05 / math.sqrt(shots)))
        hubs = max(needed, _STORED_PAIRS // size if repeated else _FEWEST_HUBS)
        if (size - hubs) * (lookups - power.moves * _POINT_COST) < _INDEX_COST:
            hubs = size
        self._hubs = min(hubs, size, max(_FEWEST_HUBS, _MOST_LOOKUPS // lookups))
        self._points = (size - self._hubs) * power.moves
        self._short = self._hubs < needed
        self.bound = abs(power.scale) * power.tail * norms[self._hubs] if self._hubs < size else 0.0
        self.cost = self._hubs * lookups + self._points * _POINT_COST
        self._ready = False

    def __call__(self, vector: Array) -> Array:
        if not self._ready:
            self._prepare()
        hubs, vector = self._hubs, vector[self._order]
        product, spread = np.zeros((2, len(vector)))
        for part, others, to_hubs, from_hubs in self._stored or self._blocks():
            product[part] += to_hubs @ vector[others]
            spread[others] += vector[part] @ from_hubs
        product[hubs:] = spread[hubs:]
        kept = self._diagonal * vector
        product[hubs:] += kept[hubs:]
        if self._near is not None:
            product[self._crowded] += self._near(kept[self._crowded])
        restored = np.empty_like(product)
        restored[self._order] = product
        return restored

    def _prepare(self) -> None:
        size = len(self._outcomes)
        too_many = self._repeated and self._hubs * size > 16 * _STORED_PAIRS
        if self._points > _MOST_POINTS or too_many or not math.isfinite(self.bound):
            raise BFAError(
                f"{size:,} different outcomes are too many to mitigate together under this model "
                'and method. Take a marginal, or use method="inverse" with smaller groups.'
            )
        if self._short:
            warn(
                f"Errors are so large that distant pairs among the {size:,} outcomes matter, and "
                f"leaving them out may shift a probability by up to {self.bound:.2g}. Use "
                "result.probability, which is exact, or a marginal without the worst bits."
            )
        hubs = self._order[: self._hubs]
        hubs[:] = hubs[np.lexsort(self._outcomes[hubs].T)]  # so that neighbours agree on most bits
        outcomes = self._outcomes.take(self._order, axis=0)
        self._cosets, lookups = self._power.cosets(outcomes), self._power.lookups
        self._indices = [lookup.locate(outcomes) for lookup in lookups]
        self._symmetric = not lookups[0].shift
        self._diagonal = self._power.scale if self._symmetric else diagonal(lookups, self._indices)
        self._stored = list(self._blocks()) if self._repeated else None
        self._near = self._neighbours() if self._hubs < size else None
        self._ready = True

    def _blocks(self) -> Iterator[tuple[slice, slice, Array, Array]]:
        """The exact kernel to a few hubs at a time from many outcomes, and the other way."""
        size, lookups = len(self._outcomes), self._power.lookups
        shifted = [i << k.shift for k, i in zip(lookups, self._indices, strict=True)]
        for part in batches(self._hubs, size):
            for others in bits.slices(size, _TOGETHER, _TILE):
                block = entries(
                    lookups, [i[part] for i in shifted], [i[others] for i in self._indices]
                )
                if self._cosets is not None:
                    block *= self._cosets[part, None] == self._cosets[others]
                back = block
                if not self._symmetric and self._hubs < size:
                    back = entries(
                        lookups, [i[part] for i in self._indices], [i[others] for i in shifted]
                    )
                yield part, others, block, back

    def _neighbours(self) -> Neighbours | None:
        # The seed is fixed so that the same counts always give the same answer.
        rng, light = np.random.default_rng(0), slice(self._hubs, None)
        thirds = np.zeros((3, len(self._outcomes) - self._hubs), bits.WORD)
        hashes, chunk_of = [np.zeros(1, bits.WORD)], [0]
        for k, (each, index) in enumerate(zip(self._power.lookups, self._indices, strict=True)):
            lookup = xor_closure(rng.integers(2**64, size=len(each.bits), dtype=bits.WORD))
            thirds[k % 3] ^= lookup.take(index[light])
            step = 1
            for rank in each.ranks:
                hashes.append(lookup[step : step << rank : step])
                chunk_of += [k] * len(hashes[-1])
                step <<= rank
        if self._cosets is not None:
            thirds ^= bits.digest(self._cosets[light, None].astype(bits.WORD))
        # Outcomes that differ in at most two groups agree on a third of the chunks.
        crowded = np.flatnonzero(np.any([_repeats(third) for third in thirds], axis=0))
        if not crowded.size:
            return None
        self._crowded = crowded + self._hubs
        return Neighbours(
            np.bitwise_xor.reduce(thirds[:, crowded]),
            np.concatenate(hashes),
            self._power.ratios(),
            np.array([] if self._symmetric else [index[self._crowded] for index in self._indices]),
            np.array(chunk_of),
            repeated=self._repeated,
        )


def diagonal(lookups: Sequence[Lookup], indices: Sequence[Array]) -> Array | float:
    """The entry from each outcome to itself."""
    pairs = zip(lookups, indices, strict=True)
    return math.prod(each.table.take(index << each.shift ^ index) for each, index in pairs)


def entries(lookups: Sequence[Lookup], few: Sequence[Array], many: Sequence[Array]) -> Array:
    """The product over chunks of `table[few[i] ^ many[j]]`, (i, j)."""
    count, size = len(few[0]), len(many[0])
    if size < max(len(lookup.table) for lookup in lookups) * _FEWEST_HUBS:
        block = np.ones((count, size))
        for lookup, one, other in zip(lookups, few, many, strict=True):
            block *= lookup.table.take(one[:, None] ^ other, mode="wrap")
        return block
    # For many columns it pays to tabulate the few rows, and then to fetch those side by side.
    # A chunk on which all of them agree is fetched only once.
    shared, tables = np.ones(size), []
    for each, one, other in zip(lookups, few, many, strict=True):
        if (one == one[0]).all():
            shared *= each.table.take(one[0] ^ other, mode="wrap")
        else:
            tables.append((each.table[np.arange(len(each.table))[:, None] ^ one], other))
    block = np.empty((size, count))
    for part in bits.slices(size, count, _BLOCK):
        block[part] = shared[part, None]
        for table, other in tables:
            block[part] *= table.take(other[part], axis=0)
    return block.T


def batches(count: int, size: int) -> Iterator[slice]:
    """Ranges of `count` rows for `entries` to work on at once, with `size` columns."""
    parts = bits.slices(count, size, max(_BLOCK, _TOGETHER * size))
    return (slice(part.start, min(part.stop, count)) for part in parts)


def chunks_of(ranks: Iterable[int], most: int) -> list[list[int]]:
    """Runs of groups with so many bits that one lookup table of `most` bits can serve together."""
    chunks: list[list[int]] = [[]]
    used = 0
    for k, rank in enumerate(ranks):
        if chunks[-1] and used + rank > most:
            chunks.append([])
            used = 0
        chunks[-1].append(k)
        used += rank
    return chunks


def far_norm(weights: Iterable[float]) -> float:
    """The norm of a kernel where three or more groups differ, over its value where none does.

    Args:
        weights: For each group, the sum of the squares of its moves' ratios.
    """
    one = two = more = 0.0
    for weight in weights:
        if weight == math.inf:
            return weight
        one, two, more = one + weight, two + one * weight, more + (two + more) * weight
    return math.sqrt(more)


def _repeats(keys: Array) -> Array:
    """Where a key occurs more than once."""
    leader = bits.representatives(keys)
    return np.bincount(leader)[leader] > 1
