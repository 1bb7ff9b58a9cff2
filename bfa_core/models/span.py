"""Subspaces over GF(2), on which tables of syndromes are kept."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bfa_core.data import bits
from bfa_core.data.bits import Array


@dataclass(frozen=True, eq=False)
class Span:
    """A subspace of rows of `width` bits. Element k is the XOR of the basis rows that k selects.

    The basis is in reduced echelon form, so an element's bits at the pivots spell its index.
    """

    width: int
    basis: Array
    pivots: tuple[int, ...]

    @classmethod
    @functools.cache
    def whole(cls, width: int) -> Span:
        """Every row of this width, indexed by its value."""
        return cls(width, bits.pack(np.eye(width, dtype=bool)), tuple(range(width)))

    @classmethod
    def of(cls, rows: Array, width: int, most: int | None = None) -> Span | None:
        """The span of packed rows; None as soon as it has more than `most` dimensions."""
        basis = np.zeros((0, rows.shape[1]), bits.WORD)
        pivots: list[int] = []
        rows = rows.copy()
        for bit in range(width):
            word, place = bit // 64, bit % 64
            has = (rows[:, word] >> place & 1).astype(bool)
            if not has.any():
                continue
            if len(pivots) == most:
                return None
            row = rows[has.argmax()].copy()
            rows[has] ^= row
            basis[(basis[:, word] >> place & 1).astype(bool)] ^= row
            basis = np.vstack([basis, row])
            pivots.append(bit)
        return cls(width, basis, tuple(pivots))

    @property
    def rank(self) -> int:
        """The number of dimensions."""
        return len(self.pivots)

    def elements(self) -> Array:
        """All elements as packed rows, in order of index."""
        return xor_closure(self.basis)

    def locate(self, rows: Array) -> tuple[Array, Array]:
        """Each packed row as the index of an element and what is left over, zero in the span."""
        index = bits.take_index(rows, self.pivots)
        rest = rows.copy()
        for k, row in enumerate(self.basis):
            rest[(index >> k & 1).astype(bool)] ^= row
        return index, rest

    def index(self, rows: Array) -> Array:
        """The index of each packed row among the elements; outside the span, their number."""
        if self.rank == self.width:
            return bits.take_index(rows, self.pivots)
        index, rest = self.locate(rows)
        return np.where(rest.any(axis=1), 2**self.rank, index)

    def project(self, positions: Sequence[int]) -> tuple[Span, Array]:
        """The span seen on some bits alone, and the index there of each of this one's elements."""
        if list(positions) == list(range(self.width)):
            return self, np.arange(2**self.rank)
        shadows = bits.take(self.basis, positions)
        image = Span.of(shadows, len(positions))
        assert image is not None
        return image, xor_closure(image.index(shadows))

    def dual_index(self, positions: Sequence[int]) -> int:
        """Where a transform over this span holds the parity of these bits."""
        if self.rank == self.width:
            return sum(1 << k for k in positions)
        odd = np.bitwise_count(bits.take(self.basis, positions)).sum(axis=1) & 1
        return sum(1 << k for k in np.flatnonzero(odd).tolist())


def xor_closure(generators: Array) -> Array:
    """Entry k is the XOR of the generators that the bits of k select."""
    closure = np.zeros((2 ** len(generators), *generators.shape[1:]), generators.dtype)
    for k, generator in enumerate(generators):
        np.bitwise_xor(closure[: 2**k], generator, out=closure[2**k : 2 ** (k + 1)])
    return closure
