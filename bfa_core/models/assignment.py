"""Assignment matrices: how a group of qubits is read in each state that it can hold."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from bfa_core.data import bits as packed
from bfa_core.data.bits import Array
from bfa_core.data.rows import Rows
from bfa_core.errors import BFAError
from bfa_core.models.span import Span
from bfa_core.models.table import Table

_SINGULAR = 1e-12
"""A reciprocal condition number below which an inverse is made of rounding errors."""


def joint_counts(rows: Rows, columns: Sequence[int]) -> Array:
    """How often these bits of a calibration gave each read in each state, [read, prepared]."""
    size = 2 ** len(columns)
    prepared = rows.per_row(rows.masks_on(columns))
    cells = (packed.take_index(rows.outcomes, columns) ^ prepared) * size + prepared
    return np.bincount(cells, rows.weights, size**2).reshape(size, size)


@dataclass(frozen=True, eq=False)
class Assignment:
    """The matrix M[read, prepared] of one group. Bit k of an index is `bits[k]`.

    It may have more rows than columns, where more is seen of a qubit than one bit.

    Attributes:
        shares: The share of the calibration's shots that each state had; None if M is exact.
    """

    bits: tuple[int, ...]
    matrix: Array
    shares: Array | None = None

    @classmethod
    def from_counts(cls, bits: Sequence[int], counts: Array) -> Assignment:
        """The frequencies in a table from `joint_counts`, in which every state was prepared."""
        sizes = counts.sum(axis=0)
        return cls(tuple(bits), counts / sizes, sizes / sizes.sum())

    def on(self, bits: tuple[int, ...]) -> Assignment:
        """The same matrix on other bits."""
        return self if bits == self.bits else replace(self, bits=bits)

    @functools.cached_property
    def table(self) -> Table:
        """The chance of each pattern of misreads, on average over the states."""
        size = self.matrix.shape[1]
        if self.matrix.shape == (2, 2):  # a wide device has hundreds, so these are made quickly
            return Table.single(self.bits[0], 1 - sum(self.matrix.diagonal().tolist()) / 2)
        # Of several readings, the first one's errors stand for all.
        chances = np.maximum(by_syndrome(self.matrix.reshape(-1, size, size).sum(axis=0)), 0)
        return Table(self.bits, Span.whole(len(self.bits)), chances / chances.sum())

    @functools.cached_property
    def inverse(self) -> Array:
        """M⁻¹, as [prepared, read].

        With more reads than states it is the left inverse of least variance on an even mixture of
        the states: (Mᵀ D⁻¹ M)⁻¹ Mᵀ D⁻¹, where the diagonal of D holds the chance of each read.
        """
        if len(self.matrix) > self.matrix.shape[1]:
            weighted = self.matrix.T / np.maximum(self.matrix.sum(axis=1), np.finfo(float).tiny)
            return np.linalg.solve(weighted @ self.matrix, weighted)
        if len(self.matrix) == 2:  # a wide device has hundreds, and LAPACK is slow to call
            (a, b), (c, d) = self.matrix.tolist()
            if abs(a * d - b * c) > _SINGULAR:
                return np.array([[d, -b], [-c, a]]) / (a * d - b * c)
        lower_upper, pivots, _ = linalg.lapack.dgetrf(self.matrix)
        if not linalg.lapack.dgecon(lower_upper, 1.0)[0] > _SINGULAR:  # columns have norm 1
            raise BFAError(
                "The response matrix is singular: readout does not tell some prepared states "
                "apart. Calibrate with more shots, or leave the worst qubits out."
            )
        return linalg.lu_solve((lower_upper, pivots), np.eye(len(self.matrix)))

    def influence(self, slope: Array) -> Array:
        """From a value's derivative by each entry of M, the influence of a shot in each cell.

        A shot moves only the column of its own state, towards its own read:
        (slope[r, p] − Σ_r′ M[r′, p] slope[r′, p]) / share[p].
        """
        return (slope - (self.matrix * slope).sum(axis=0)) / self.shares


@dataclass(frozen=True, eq=False, kw_only=True)
class Adjusted(Assignment):
    """Frequencies by state, moved as a fitter of tables moves the frequencies of the syndromes.

    M[r, p] = F[r, p] + (fitted − observed)[r ⊕ p]. So any fitter serves under any masks.
    """

    frequencies: Assignment
    fitted: Table

    @classmethod
    def of(cls, frequencies: Assignment, fitted: Table, observed: Table) -> Assignment:
        """From a matrix and two tables, all on the same bits."""
        if not (change := fitted.whole() - observed.whole()).any():
            return frequencies
        matrix = frequencies.matrix + by_read_and_state(change)
        return cls(fitted.bits, matrix, frequencies=frequencies, fitted=fitted)

    def influence(self, slope: Array) -> Array:
        in_table = by_syndrome(slope)
        syndromes = self.fitted.syndromes
        change = np.zeros(len(slope))
        change[syndromes] = self.fitted.influence(in_table[syndromes]) - in_table[syndromes]
        return self.frequencies.influence(slope) + by_read_and_state(change)


@dataclass(frozen=True, eq=False, kw_only=True)
class Joined(Assignment):
    """Groups that err together, although some of their joint states were not prepared.

    M = P R. P is the product of the groups' own matrices. R[s′, s] depends on s′ ⊕ s alone, and is
    the mean over the calibration's shots of what is left of their errors once P is inverted.

    Attributes:
        parts: The groups, on places within `bits`.
        corrected: P⁻¹ F, where F holds the calibration's frequencies, [read, prepared].
    """

    parts: tuple[Assignment, ...]
    corrected: Array

    @classmethod
    def of(cls, bits: Sequence[int], parts: Sequence[Assignment], counts: Array) -> Joined:
        """From groups that cover `bits`, and the table that `joint_counts` gives for those."""
        inside = tuple(part.on(tuple(map(bits.index, part.bits))) for part in parts)
        product = _product(inside)
        corrected = np.linalg.solve(product, counts / counts.sum())
        matrix = product @ _twirl(corrected)
        return cls(tuple(bits), matrix, parts=inside, corrected=corrected)

    def influence(self, slope: Array) -> Array:
        """A shot acts through F, in which the slope is U, and through the matrix of each part."""
        size = len(slope)
        product = _product(self.parts)
        in_counts = np.linalg.solve(product.T, _twirl(product.T @ slope))
        in_product = slope @ _twirl(self.corrected).T - in_counts @ self.corrected.T
        relative = in_product @ product.T  # the slope in X, where δP = X P
        influence = in_counts - (in_counts * (product @ self.corrected)).sum()
        for part in self.parts:
            places = folded(np.arange(size), part.bits)
            own = relative[places[:, None], places].sum(axis=2) @ part.inverse.T
            local = _local(size, part.bits)
            influence += part.influence(own)[local[:, None], local]
        return influence


def _local(size: int, bits: Sequence[int]) -> Array:
    """For each index below `size`, the index that these of its bits make."""
    return packed.take_index(np.arange(size, dtype=packed.WORD)[:, None], bits)


def _product(parts: Sequence[Assignment]) -> Array:
    """The tensor product of matrices on the bits from 0 up."""
    size = 2 ** sum(len(part.bits) for part in parts)
    return np.prod([p.matrix[np.ix_(*[_local(size, p.bits)] * 2)] for p in parts], axis=0)


def by_syndrome(matrix: Array) -> Array:
    """The sum of the entries [r, p] for each value of r ⊕ p."""
    return np.bincount(by_read_and_state(np.arange(len(matrix))).ravel(), matrix.ravel())


def by_read_and_state(values: Array) -> Array:
    """The matrix whose entry [r, p] is values[r ⊕ p]."""
    index = np.arange(len(values), dtype=np.uint16)
    return values[index[:, None] ^ index]


def _twirl(matrix: Array) -> Array:
    """The sum over masks m of the matrix [r ⊕ m, p ⊕ m]."""
    return by_read_and_state(by_syndrome(matrix))


def folded(vector: Array, bits: Sequence[int]) -> Array:
    """A vector over all outcomes as a table, [the state of these bits, that of the others]."""
    shape, order, _ = _axes(len(vector), *bits)
    return vector.reshape(shape).transpose(order).reshape(2 ** len(bits), -1)


def unfolded(table: Array, bits: Sequence[int]) -> Array:
    """The reverse of `folded`."""
    shape, _, order = _axes(table.size, *bits)
    return table.reshape(shape).transpose(order).ravel()


@functools.lru_cache(maxsize=256)
def _axes(size: int, *bits: int) -> tuple[tuple[int, ...], list[int], list[int]]:
    """A shape with an axis for each bit, the order that puts these first, and its reverse."""
    width = size.bit_length() - 1
    order = [*dict.fromkeys([*(width - 1 - bit for bit in reversed(bits)), *range(width)])]
    return (2,) * width, order, np.argsort(order).tolist()
