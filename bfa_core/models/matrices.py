"""A calibration that is known only as an assignment matrix for each qubit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bfa_core.data import archive, bits
from bfa_core.data.bits import Array, BitOrder
from bfa_core.data.sources import ErrorSource
from bfa_core.errors import BFAError, as_floats, listing, whole_number
from bfa_core.limits import MAX_BITS, MAX_SHOTS

_SUM_TOLERANCE = 2e-3
"""Entries that were rounded to three decimals may leave a column's sum this far from 1."""

_SINGLE_PRECISION = 1e-5
"""mthree sums in single precision, which can leave a rate of zero this far below it."""


@dataclass(frozen=True, eq=False)
class Matrices:
    """What stands in place of shots behind `Calibration.from_matrices`.

    Attributes:
        values: M[read, prepared] for each bit, (bits, 2, 2).
        source: What tells them from all other matrices.
        names: Each bit's place among the matrices that were given.
        shots: How often each qubit was read in each state; None if the matrices count as exact.
        qubits: The qubit of each bit, if they were named.
        device_order: Whether they stand in the order of a device's qubits, as in mthree's files,
            which says nothing of the order in which a circuit measured them.
    """

    values: Array
    source: ErrorSource
    names: Sequence[int]
    shots: int | None
    bit0: BitOrder
    qubits: tuple[int | str | None, ...] | None = None
    order_assumed: bool = False
    device_order: bool = False

    @classmethod
    def checked(cls, matrices: object, shots: object, bit0: object) -> Matrices:
        """The user's matrices, refused unless each column is a distribution."""
        table = as_floats(matrices, "matrices")
        if table.ndim != 3 or table.shape[1:] != (2, 2) or not 1 <= len(table) <= MAX_BITS:
            raise BFAError(
                f"matrices has the shape {table.shape}. Give a list with one 2 × 2 matrix, "
                f"M[read, prepared], for each of up to {MAX_BITS:,} qubits."
            )
        possible = ((table >= -_SINGLE_PRECISION) & (table <= 1 + _SUM_TOLERANCE)).all(axis=(1, 2))
        off = np.abs(table.sum(axis=1) - 1).max(axis=1)
        # A nearly symmetric matrix that was transposed sums better along its rows.
        off_by_rows = np.abs(table.sum(axis=2) - 1).max()
        transposed = off.max() > max(100 * off_by_rows, 1e-6)
        if transposed or not (possible & (off <= _SUM_TOLERANCE)).all():
            wrong = np.flatnonzero(~possible | (off > (1e-6 if transposed else _SUM_TOLERANCE)))
            remedy = "Their rows do, so transpose each." if transposed else "Check the entries."
            raise BFAError(
                f"The matrices of bits {listing(wrong)} are not M[read, prepared], whose columns "
                f"hold probabilities that sum to 1. {remedy}"
            )
        count = None if shots is None else whole_number(shots, "shots", most=MAX_SHOTS)
        table = table.clip(0)
        table /= table.sum(axis=1, keepdims=True)
        counts = table[table > 0] * (count or 1)
        source = ErrorSource.of_data(table, counts, np.array([0, len(counts)]))
        return cls(bits.frozen(table), source, range(len(table)), count, bits.check_order(bit0))

    @property
    def num_bits(self) -> int:
        """The number of bits."""
        return len(self.names)

    def subset(self, positions: Sequence[int]) -> Matrices:
        """The matrices of these bits, in this order."""
        return replace(
            self,
            values=self.values[list(positions)],
            names=[self.names[bit] for bit in positions],
            qubits=self.qubits and tuple(self.qubits[bit] for bit in positions),
            device_order=False,
        )

    def record(self) -> dict[str, Any]:
        """As a file holds them."""
        saved = {"matrices": self.values, "shots": self.shots}
        return saved | {"source": self.source.parts, "names": list(self.names)}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Matrices:
        """From a file, checked."""
        found = cls.checked(record["matrices"], record["shots"], record["bit0"])
        names = list(map(int, record.get("names", found.names)))
        archive.require(len(names) == found.num_bits, "the width")
        return replace(found, source=archive.source_from_record(record, found.source), names=names)
