"""Products of channels' matrices, which act on a vector over all outcomes or over those seen."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from bfa_core.data import bits
from bfa_core.data.bits import Array
from bfa_core.models import walsh
from bfa_core.models.assignment import folded, unfolded
from bfa_core.models.table import Table, spectrum
from bfa_core.responses.channels import Channel, MatrixChannel
from bfa_core.responses.neighbours import Ratios
from bfa_core.responses.wide import Lookup, Product, chunks_of, far_norm

Operator = Literal["forward", "transposed", "gram", "inverse", "inverse, transposed"]
"""M, Mᵀ, MᵀM, M⁻¹ and M⁻ᵀ."""

_TABLE_CHUNK_BITS, _MATRIX_CHUNK_BITS = 11, 6
"""Groups are multiplied out into tables and matrices of so many bits, which stay in the cache."""

_VANISHING = 1e-6
"""An entry on the diagonal by which nothing can be divided."""


def product_of(channels: Sequence[Channel], operator: Operator) -> Product:
    """The tensor product over channels of one storage, which cover the bits from 0 up."""
    inverse = operator.startswith("inverse")
    if not isinstance(channels[0], MatrixChannel):
        exponent = -1 if inverse else 2 if operator == "gram" else 1
        return SymmetricPower([each.table for each in channels], exponent)
    factors = []
    for each in channels:
        matrix = each.inverse if inverse else each.entries
        if operator.endswith("transposed"):
            matrix = matrix.T
        factors.append((each.bits, matrix.T @ matrix if operator == "gram" else matrix))
    return TensorProduct(factors)


class SymmetricPower:
    """See `Product`. The Walsh-Hadamard transform H makes it diagonal: Mᵏ = H λᵏ H / 2ⁿ."""

    dense_bits = 12

    def __init__(self, tables: Sequence[Table], exponent: int) -> None:
        self.tables = tables
        self.exponent = exponent
        self.chunks = chunks_of((table.span.rank for table in tables), _TABLE_CHUNK_BITS)
        self.moves = 1 + sum(len(table.probabilities) - 1 for table in tables)

    def __call__(self, vector: Array) -> Array:
        values = walsh.transform(vector)
        values *= self._multipliers
        return walsh.transform(values, overwrite=True)

    @functools.cached_property
    def _multipliers(self) -> Array:
        values = spectrum(self.tables, sum(len(each.bits) for each in self.tables)) ** self.exponent
        values /= len(values)
        return values

    @functools.cached_property
    def columns(self) -> list[Array]:
        """The first column of each table's power."""
        return [table.power(self.exponent) for table in self.tables]

    @functools.cached_property
    def scale(self) -> float:
        return math.prod(float(column[0]) for column in self.columns)

    @functools.cached_property
    def tail(self) -> float:
        return far_norm(
            float(c[1:] @ c[1:] / c[0] ** 2) if abs(c[0]) > _VANISHING else math.inf
            for c in self.columns
        )

    @functools.cached_property
    def lookups(self) -> list[Lookup]:
        found = []
        for chunk in self.chunks:
            pivots = [self.tables[k].bits[p] for k in chunk for p in self.tables[k].span.pivots]
            lookup = np.ones(1)
            for k in chunk:
                lookup = (self.columns[k][:, None] * lookup).reshape(-1)
            found.append(Lookup(pivots, [self.tables[k].span.rank for k in chunk], 0, lookup))
        return found

    def ratios(self) -> Ratios:
        ratios, direct = [np.zeros(1)], [np.zeros(1)]
        for column in self.columns:
            ratio = column / column[0]
            ratio[0] = 0
            ratios.append(ratio[1:])
            direct.append(
                (ratio - walsh.convolve(ratio, ratio) / 2 if len(ratio) > 2 else ratio)[1:]
            )
        either_way = np.concatenate(ratios)[:, None]
        return Ratios(either_way, either_way, np.concatenate(direct)[:, None])

    def cosets(self, outcomes: Array) -> Array | None:
        rests = [
            table.span.locate(bits.take(outcomes, table.bits))[1]
            for table in self.tables
            if table.span.rank < len(table.bits)
        ]
        return bits.distinct(np.hstack(rests))[1] if rests else None


class TensorProduct:
    """See `Product`. Each factor is some bits, and a matrix on them as [target, source]."""

    dense_bits = 16

    def __init__(self, factors: Sequence[tuple[Sequence[int], Array]]) -> None:
        self._factors = factors
        self.chunks = chunks_of((len(bits) for bits, _ in factors), _MATRIX_CHUNK_BITS)
        self.moves = 1 + sum(len(matrix) - 1 for _, matrix in factors)

    def __call__(self, vector: Array) -> Array:
        """Its product with a vector over all outcomes."""
        for each in self.lookups:
            matrix = each.table.reshape(2**each.shift, -1)
            vector = unfolded(matrix.dot(folded(vector, each.bits)), each.bits)
        return vector

    @functools.cached_property
    def scale(self) -> float:
        return math.prod(float(np.abs(each).max(axis=1).prod()) for each in self._diagonals)

    @functools.cached_property
    def tail(self) -> float:
        if any(np.abs(each).min() < _VANISHING for each in self._diagonals):
            return math.inf
        weights = [(ratio**2).sum(axis=2).max(axis=1) for ratio in self._relative]
        return far_norm(np.concatenate(weights).tolist())

    @functools.cached_property
    def _stacks(self) -> list[tuple[Array, Array]]:
        """The places and the matrices of the factors of each size, to be worked on together."""
        sizes = np.array([len(matrix) for _, matrix in self._factors])
        places = [np.flatnonzero(sizes == size) for size in np.unique(sizes)]
        return [(each, np.array([self._factors[k][1] for k in each.tolist()])) for each in places]

    @property
    def _diagonals(self) -> list[Array]:
        return [stack.diagonal(axis1=1, axis2=2) for _, stack in self._stacks]

    @functools.cached_property
    def _relative(self) -> list[Array]:
        """Each matrix with its columns divided by its diagonal, and that diagonal set to zero."""
        pairs = zip(self._stacks, self._diagonals, strict=True)
        return [stack / own[:, None] - np.eye(own.shape[1]) for (_, stack), own in pairs]

    @functools.cached_property
    def lookups(self) -> list[Lookup]:
        found = []
        for chunk in self.chunks:
            members, table = [self._factors[k] for k in chunk], np.ones((1, 1))
            for _, matrix in members:
                size = len(matrix) * len(table)
                table = (matrix[:, None, :, None] * table[:, None]).reshape(size, size)
            bits = [bit for own, _ in members for bit in own]
            found.append(Lookup(bits, [len(own) for own, _ in members], len(bits), table.ravel()))
        return found

    def ratios(self) -> Ratios:
        states = np.arange(2 ** max(len(each.bits) for each in self.lookups))
        shifts = np.concatenate([np.cumsum([0, *each.ranks[:-1]]) for each in self.lookups])
        first = np.cumsum([1] + [len(matrix) - 1 for _, matrix in self._factors])
        tables = np.zeros((3, self.moves, len(states)))
        for (places, _), ratio in zip(self._stacks, self._relative, strict=True):
            moves, group = np.arange(1, ratio.shape[1]), np.arange(len(places))[:, None, None]
            here = (states >> shifts[places, None, None]) % ratio.shape[1]
            there, direct = moves[:, None] ^ here, ratio - ratio @ ratio / 2
            found = ratio[group, there, here], ratio[group, here, there], direct[group, there, here]
            tables[:, first[places, None] + moves - 1] = found
        return Ratios(*tables)

    def cosets(self, outcomes: Array) -> None:
        return None
