"""The chance that each qubit starts in 1: from reading it twice, or known from elsewhere.

A wrong start shows in both readings, and a misreading in one. Let F₀ and F₁ be the frequencies of
a qubit's two reads without and with a flip. If it starts wrong with chance p, then one that truly
holds 0 has the frequencies F₀ + t (F₀ − F₁), where t = p / (1 − 2p). Such a qubit cannot decay, so
two conditions each fix t, however much a 1 decays:

- Its two reads are independent. This counts as preparation what the first reading excites and sees.
- After a read of 0, it is misread as often as at first. This counts the rest of that against it.

Without excitation they agree. Otherwise the truth lies between them, and the middle is taken.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import numpy.typing as npt

from bfa_core.data import archive, bits
from bfa_core.data.bits import Array, Numbers
from bfa_core.data.rows import Rows
from bfa_core.data.shots import Shots
from bfa_core.data.sources import ErrorSource
from bfa_core.data.uncertainty import Influence, Uncertainty, unseen, unseen_each
from bfa_core.errors import BFAError, as_floats, brief, listing
from bfa_core.models.matrices import Matrices
from bfa_core.models.table import RESOLVED

_KEPT_CONTRAST = 0.5
"""A second reading with less of the first one's contrast follows a measurement that destroys."""

_OWN_GAP_SIGMAS = 3
"""A qubit whose two estimates differ by this many standard errors is excited by its reading."""

_MOMENTS = np.array([[0, 1, 0, 1], [0, 0, 1, 1], [0, 0, 0, 1]])
"""The first read, the second and their product, for each value of first + 2 × second."""


@dataclass(frozen=True, eq=False)
class Rates:
    """The preparation error of each bit of a calibration, and how well it is known.

    Attributes:
        values: Never clipped, so a rate near zero may be negative. NaN where the data cannot tell.
        shifts: One standard error of the part that no number of shots removes. It is systematic:
            all bits move by it together.
        source: The source of that part.
        rows: The calibration's first readings. It and the next two are None for given rates.
        cells: For each bit and row, first read + 2 × second read + 4 × flip.
        influences: The influence on each bit's rate of a row in each cell, (bits, 8).
    """

    values: Array
    shifts: Array
    source: ErrorSource
    rows: Rows | None = None
    cells: Array | None = None
    influences: Array | None = None

    @classmethod
    def given(
        cls, rates: npt.ArrayLike, stderr: npt.ArrayLike, num_bits: int, device: object
    ) -> Rates:
        """The user's numbers, each given once for all bits or once for each.

        The same numbers for the same `device` have the same error, however often they are given.
        """
        values = per_bit(rates, "rates", num_bits)
        errors = per_bit(stderr, "stderr", num_bits)
        # A measured rate near zero is often slightly negative, and to clip it would bias it.
        if not (np.abs(values) < 0.5).all() or not ((errors >= 0) & (errors < 0.5)).all():
            raise BFAError(
                "Preparation errors and their standard errors must be below 0.5, and a standard "
                "error cannot be negative. Write 1% as 0.01."
            )
        numbers = sorted({*zip(values.tolist(), errors.tolist(), strict=True)})
        return cls(bits.frozen(values), errors, ErrorSource.named(device, numbers))

    def uncertainty(self, slopes: Mapping[int, float]) -> Uncertainty:
        """The error that they give a value with these derivatives by the rates of some bits."""
        shift = sum(slope * self.shifts[bit] for bit, slope in slopes.items())
        systematic = Influence("preparation", self.source, independent={"shift": shift})
        cells = self.cells
        if self.rows is None or cells is None or self.influences is None or not slopes:
            return Uncertainty.of(systematic)
        tables = {bit: slope * self.influences[bit] for bit, slope in slopes.items()}

        def scores(part: slice) -> Numbers:
            return sum(table.take(cells[bit, part]) for bit, table in tables.items())

        shots = self.rows.effective_shots
        each = unseen(np.ptp(self.influences, axis=1), shots, unseen_each(self.values * shots))
        missed = {(self.rows.names[bit], "start"): size * each[bit] for bit, size in slopes.items()}
        sampled = Influence("calibration", self.rows.source, self.rows, {scores: 1.0}, missed)
        return Uncertainty.of(systematic, sampled)

    def take(self, columns: Sequence[int]) -> Rates:
        """Of given rates, those of these bits."""
        return Rates(
            bits.frozen(self.values[list(columns)]), self.shifts[list(columns)], self.source
        )

    def record(self) -> dict[str, Any]:
        """Given rates, as a file holds them."""
        return {"rates": self.values, "stderrs": self.shifts, "source": self.source.parts}


@dataclass(frozen=True, eq=False)
class SecondReadings:
    """A calibration's second reading of each bit, packed and with the flips undone, row by row."""

    outcomes: Array

    def rates(self, rows: Rows, device: object = None) -> Rates:
        """The rates that these readings give together with the first ones.

        What excitation hides of them is the same in every calibration of one `device`.
        """
        assert rows.masks is not None
        cells = np.empty((rows.num_bits, len(rows.outcomes)), np.uint8)
        masks = rows.per_row(rows.masks)
        for part in bits.slices(*cells.T.shape):
            tables = (rows.outcomes[part] ^ masks[part], self.outcomes[part] ^ masks[part])
            first, second, flip = (
                bits.unpack(each, rows.num_bits).view(np.uint8) for each in (*tables, masks[part])
            )
            cells[:, part] = (first + 2 * second + 4 * flip).T
        counts = np.array([np.bincount(each, rows.weights, 8) for each in cells], float)
        with np.errstate(divide="ignore", invalid="ignore"):
            upper, by_upper = _solve(counts.reshape(-1, 2, 4), against=1)
            lower, by_lower = _solve(counts.reshape(-1, 2, 4), against=0)
        known = np.isfinite(upper + lower)
        noise = (counts * ((by_upper - by_lower) / 2) ** 2).sum(axis=1) / rows.shots**2
        shifts = _beyond_chance(np.where(known, (upper - lower) / 2, 0), np.where(known, noise, 0))
        source = ErrorSource.named("excitation", device)
        values = bits.frozen((upper + lower) / 2)
        return Rates(values, shifts, source, rows, cells, (by_upper + by_lower) / 2)

    def take(self, columns: Sequence[int]) -> SecondReadings:
        """Those of these bits."""
        return SecondReadings(bits.take(self.outcomes, columns))

    def record(self) -> dict[str, Any]:
        """As a file holds them."""
        return {"second_readings": self.outcomes}


def _solve(counts: Array, against: int) -> tuple[Array, Array]:
    """Each bit's rate under one condition, and the influence on it of a row in each cell.

    With u and v the chances that a qubit in 0 is read as 1 the first and the second time, and w
    that of both, the condition is v − w = (1 − u) z, where z is u or v. It is a quadratic in t.

    Args:
        counts: The shots of each bit, (bits, flip, first read + 2 × second read).
        against: 0 to take u for z, and 1 to take v.
    """
    shots = counts.sum(axis=2)
    moments = counts @ _MOMENTS.T / shots[..., None]
    zero, contrast = moments[:, 0].T, (moments[:, 1] - moments[:, 0]).T
    (u, v, w), (du, dv, dw), z, dz = zero, contrast, zero[against], contrast[against]
    linear, constant = dw - dv + dz * (1 - u) - z * du, w - v + z * (1 - u)
    steepness = np.sqrt(linear**2 + 4 * du * dz * constant)
    t = 2 * constant / (linear + steepness)
    usable = (du > RESOLVED / 2 * np.sqrt((1 / shots).sum(axis=1))) & (dv > _KEPT_CONTRAST * du)
    t[~(usable & (t > -0.5))] = np.nan

    gradient = np.array([t * dz - z, -np.ones(len(t)), np.ones(len(t))])
    gradient[against] += 1 - u + t * du
    by_cell = gradient.T @ _MOMENTS
    centred = by_cell[:, None] - np.einsum("kb,bfk->bf", gradient, moments)[..., None]
    by_flip = np.array([1 + t, -t]) / (steepness * (1 + 2 * t) ** 2) * shots.sum(axis=1) / shots.T
    return t / (1 + 2 * t), (centred * by_flip.T[..., None]).reshape(-1, 8)


def _beyond_chance(half_gaps: Array, variances: Array) -> Array:
    """Half the gaps, less the part of their sum that shot noise explains.

    That noise is in the error bar already. The gaps keep their signs, so that it cancels in a sum.
    """
    faint = half_gaps**2 <= _OWN_GAP_SIGMAS**2 * variances
    square, noise = half_gaps[faint].sum() ** 2, variances[faint].sum()
    return np.where(faint, np.sqrt(1 - noise / square) if square > noise else 0, 1) * half_gaps


Preparation = SecondReadings | Rates


def per_bit(numbers: npt.ArrayLike, name: str, num_bits: int) -> Array:
    """One number or a list of them, as a new array with an entry for each bit."""
    values = as_floats(numbers, name)
    if values.shape not in ((), (num_bits,)):
        raise BFAError(
            f"{name} must be one number, or a list with one for each of the {num_bits} bits, not "
            f"{brief(numbers)}."
        )
    return np.full(num_bits, values)


def lacking_rates(qubits: Sequence[object]) -> str:
    """What to say of qubits whose second readings give no rate."""
    return (
        f"Reading twice gives no preparation error for qubit{'s' * (len(qubits) > 1)} "
        f"{listing(qubits)}, so nothing that depends on it can be mitigated. There are too few "
        "shots, or a reading does not keep the state. The shots can still be used, with "
        "calibration.with_preparation_errors(rates), or None for the rates."
    )


def merged(first: Preparation | None, second: Preparation | None) -> Preparation | None:
    """What holds for the shots of two calibrations together."""
    if isinstance(first, SecondReadings) and isinstance(second, SecondReadings):
        return SecondReadings(np.concatenate([first.outcomes, second.outcomes]))
    if isinstance(first, Rates) and isinstance(second, Rates):
        if np.array_equal([first.values, first.shifts], [second.values, second.shifts]):
            return first
    elif first is second:
        return None
    raise BFAError(
        "The calibrations differ in how they treat preparation error. Take both with "
        'preparation="separate", or give both the same with_preparation_errors(rates), or None.'
    )


def restored(record: Mapping[str, Any] | None, measured: Shots | Matrices) -> Preparation | None:
    """From a file, checked against the calibration's shots."""
    if record is None:
        return None
    if "rates" in record:
        given = Rates.given(record["rates"], record["stderrs"], measured.num_bits, None)
        # Before format 3, all rates that were given counted as one source.
        return replace(given, source=archive.source_from_record(record, ErrorSource.named("rates")))
    archive.require(isinstance(measured, Shots) and measured.masks is not None, "the masks")
    assert isinstance(measured, Shots)
    archive.require_bits(record["second_readings"], len(measured.rows.outcomes), measured.num_bits)
    return SecondReadings(record["second_readings"])
