"""The two models of Table I that use no flips."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import numpy.typing as npt

from bfa_core.data import bits
from bfa_core.data.bits import Array, BitOrder
from bfa_core.data.rows import Rows
from bfa_core.data.shots import Shots
from bfa_core.errors import BFAError, brief, listing
from bfa_core.models.assignment import Assignment, joint_counts
from bfa_core.models.calibration import Calibration
from bfa_core.models.crosstalk import Crosstalk
from bfa_core.paper._matrices import check_width, checked
from bfa_core.responses.binding import Correction
from bfa_core.responses.readout import Readout

Scheme = Literal["full", "tpn"]


@dataclass(frozen=True, eq=False, repr=False)
class Baseline:
    """A model of readout error without flips. Make one with `from_counts` or `from_matrix`.

    Attributes:
        name: "full" has a free column for each of the 2**n prepared states. "tpn", for tensor
            product noise, has two rates for each bit, from the all-zero and all-one states.
        bit0: The end of a string at which bit 0 is written.
        num_bits: The number of bits that it covers.
    """

    name: Scheme
    num_bits: int
    bit0: BitOrder
    factors: tuple[Assignment, ...]
    """The matrices whose tensor product is the model, from bit 0 up."""
    source: Rows | None = None
    """The shots that it was fitted to; None for a model that is known exactly."""

    @classmethod
    def from_counts(
        cls,
        counts: Mapping[Any, Any],
        scheme: Scheme = "full",
        *,
        bit0: BitOrder = "left",
        num_bits: int | None = None,
    ) -> Baseline:
        """Fit `{prepared: {read: count}}`, with keys as for `Shots.from_counts`.

        "tpn" uses the all-zero and all-one states, and ignores any others.

        Raises:
            BFAError: If a state that the scheme needs is missing, or there are over 12 bits.
        """
        if not isinstance(scheme, str) or scheme not in ("full", "tpn"):
            raise BFAError(f'scheme must be "full" or "tpn", not {brief(scheme)}.')
        if not isinstance(counts, Mapping) or not all(
            isinstance(reads, Mapping) for reads in counts.values()
        ):
            raise BFAError("A baseline is calibrated from {prepared: {read: count}}. Give that.")
        return fit_baseline(Shots.from_counts(counts, bit0=bit0, num_bits=num_bits), scheme)

    @classmethod
    def from_matrix(cls, matrix: npt.ArrayLike, *, bit0: BitOrder = "left") -> Baseline:
        """A full model that is known exactly: the paper's "exact mitigation"."""
        table = checked(matrix)
        width = len(table).bit_length() - 1
        return cls("full", width, bits.check_order(bit0), (Assignment(tuple(range(width)), table),))

    @property
    def num_states(self) -> int:
        """How many states were prepared."""
        return len(prepared_states(self.name, self.num_bits))

    @property
    def num_parameters(self) -> int:
        """How many numbers were fitted: each column of each factor, less one for its sum."""
        return sum(factor.matrix.size - len(factor.matrix) for factor in self.factors)

    def matrix(self) -> Array:
        """The response matrix, M[read, prepared], (2ⁿ, 2ⁿ)."""
        return functools.reduce(
            np.kron, [each.matrix for each in self.factors[::-1]], np.ones((1, 1))
        )

    def readout(self) -> Readout:
        """The baseline as the readout of an experiment on its bits."""
        calibration = Calibration.from_shots(Shots(self.source)) if self.source else None
        layer = {bit: bit for bit in range(self.num_bits)}
        correction = Correction(self.num_bits, calibration, "dense", (layer,))
        return Readout(correction, Crosstalk(self.factors), masked=True)

    def __repr__(self) -> str:
        source = "exact" if self.source is None else f"{self.source.shots:,} shots"
        return f"<Baseline: {self.name}, {self.num_bits} bits, {source}>"


def fit_baseline(data: Shots, scheme: Scheme) -> Baseline:
    """A baseline from shots whose masks are the states prepared."""
    rows, width = data.rows, data.num_bits
    check_width(width)
    assert rows.masks is not None
    states, prepared = prepared_states(scheme, width), rows.masks[:, 0].view(np.int64)
    if (missing := np.setdiff1d(states, prepared)).size:
        names = bits.to_strings(missing.astype(bits.WORD)[:, None], width, data.bit0)
        raise BFAError(
            f'The scheme "{scheme}" needs {len(states):,} prepared states, and there are no '
            f"shots of {listing(names, 4)}. Measure those too."
        )
    rows = rows.select(rows.per_row(np.isin(prepared, states)))
    groups = [tuple(range(width))] if scheme == "full" else [(bit,) for bit in range(width)]
    factors = tuple(Assignment.from_counts(group, joint_counts(rows, group)) for group in groups)
    return Baseline(scheme, width, data.bit0, factors, replace(rows, clusters=None))


def prepared_states(scheme: Scheme, num_bits: int) -> Array:
    """The indices of the states that calibrate a scheme, in order."""
    return np.arange(2**num_bits) if scheme == "full" else np.array([0, 2**num_bits - 1])
