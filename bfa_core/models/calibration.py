"""Shots of the all-zero state under flips, with where and when they were taken."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np
import numpy.typing as npt

from bfa_core.data import archive, bits
from bfa_core.data.bits import Array, BitOrder
from bfa_core.data.rows import Rows
from bfa_core.data.shots import Shots
from bfa_core.errors import BFAError, as_list, brief, listing, warn
from bfa_core.models.fitters import FITTERS, check_name
from bfa_core.models.matrices import Matrices
from bfa_core.models.model import Model
from bfa_core.models.preparation import Preparation, Rates, SecondReadings, merged, restored
from bfa_core.models.table import RESOLVED, Table

Label = int | str

_EXCESS_SIGMAS = 5
"""A given rate this far above all the errors that a calibration saw cannot be a part of them."""


def label(qubit: object) -> Label:
    """An SDK's qubit as it is named in a calibration."""
    return int(qubit) if isinstance(qubit, numbers.Integral) else str(qubit)


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """Raw calibration data, to which any model can be fitted.

    Make one with `bfa.calibrate`, `from_counts`, `from_arrays` or `from_matrices`.

    Attributes:
        qubits: The physical qubit of each bit.
        instructions: How each bit was read.
        layers: Bits of one layer were read together. A circuit with mid-circuit measurements
            may need several layers, and a qubit may then appear in more than one.
        backend: The backend's name, if known.
        time: When it was taken, if known; after a merge, the earlier time.
    """

    measured: Shots | Matrices
    qubits: tuple[Label, ...]
    instructions: tuple[str, ...]
    layers: tuple[int, ...]
    backend: str | None = None
    time: datetime | None = None
    preparation: Preparation | None = None
    """What tells preparation error from readout error, if anything does."""
    memo: dict[Hashable, Any] = field(default_factory=dict, init=False)
    """What has been worked out from it, for the results that share it."""

    def __post_init__(self) -> None:
        if not len(self.qubits) == len(self.instructions) == len(self.layers) == self.num_bits:
            raise BFAError(
                f"{len(self.qubits)} qubits are named for a calibration of {self.num_bits} bits. "
                "Name the qubit of each bit, from bit 0."
            )
        if len(set(zip(self.qubits, self.layers, strict=True))) < self.num_bits:
            raise BFAError(f"The qubits {brief(self.qubits)} repeat. Name each qubit once.")
        if self.backend is not None and not isinstance(self.backend, str):
            raise BFAError("backend must be the backend's name, as a string.")
        if self.time is not None:
            if not isinstance(self.time, datetime):
                raise BFAError(f"time must be a datetime, not {brief(self.time)}.")
            object.__setattr__(self, "time", self.time.astimezone(UTC))

    @classmethod
    def from_shots(
        cls,
        shots: Shots,
        *,
        qubits: Iterable[Any] | None = None,
        backend: str | None = None,
        time: datetime | None = None,
    ) -> Calibration:
        """Take shots of the all-zero state as a calibration.

        Args:
            qubits: The physical qubit of each bit, from bit 0. By default those that the shots
                know, or else 0, 1, 2 and so on.
            backend: Given a name, the calibration is refused on any other backend.
            time: When the shots were taken.
        """
        if not isinstance(shots, Shots):
            raise BFAError(f"from_shots takes Shots, not {brief(shots)}. Use from_counts.")
        return cls._named(shots, qubits, backend, time)

    @classmethod
    def from_matrices(
        cls,
        matrices: npt.ArrayLike,
        *,
        shots: int | None = None,
        bit0: BitOrder = "left",
        qubits: Sequence[Any] | None = None,
        backend: str | None = None,
        time: datetime | None = None,
    ) -> Calibration:
        """Take an assignment matrix for each qubit as a calibration, with no crosstalk.

        Args:
            matrices: M[read, prepared] for each bit from bit 0, (bits, 2, 2). Columns sum to 1.
            shots: How often each qubit was read in each of its two states. Without it, the
                matrices count as exact, and error bars leave the calibration out.
            bit0: The end of a string at which bit 0 stands, in counts given with it as a mapping.
            qubits: As in `from_shots`, and so are `backend` and `time`.
        """
        return cls._named(Matrices.checked(matrices, shots, bit0), qubits, backend, time)

    @classmethod
    def _named(
        cls,
        data: Shots | Matrices,
        qubits: Iterable[Any] | None,
        backend: str | None,
        time: datetime | None,
    ) -> Calibration:
        named = range(data.num_bits) if qubits is None else as_list(qubits, "the qubits")
        names = tuple(map(label, named))
        if qubits is None and data.qubits and len(set(data.qubits) - {None}) == data.num_bits:
            names = tuple(map(label, data.qubits))
        elif qubits is not None:
            data = replace(data, qubits=names)
        return cls(data, names, ("measure",) * len(names), (0,) * len(names), backend, time)

    @classmethod
    def from_counts(
        cls,
        counts: Mapping[Any, Any],
        *,
        bit0: BitOrder | None = None,
        flips_undone: bool = False,
        num_bits: int | None = None,
        shots: int | None = None,
        qubits: Sequence[Any] | None = None,
        backend: str | None = None,
        time: datetime | None = None,
    ) -> Calibration:
        """As `Shots.from_counts`, then `from_shots`. A mask is also the state prepared."""
        plain = isinstance(counts, Mapping) and len(counts) and not flips_undone
        if plain and not any(isinstance(each, Mapping) for each in counts.values()):
            raise BFAError(
                "These counts have no masks. Give {prepared state: {read: count}}, for which all 0 "
                "and all 1 are enough; or flips_undone=True if the all-zero state ran under flips "
                "that have since been undone."
            )
        data = Shots.from_counts(
            counts, bit0=bit0, flips_undone=flips_undone, num_bits=num_bits, shots=shots
        )
        return cls.from_shots(data, qubits=qubits, backend=backend, time=time)

    @classmethod
    def from_arrays(
        cls,
        masks: npt.ArrayLike,
        reads: npt.ArrayLike,
        *,
        bit0: BitOrder = "left",
        qubits: Sequence[Any] | None = None,
        backend: str | None = None,
        time: datetime | None = None,
    ) -> Calibration:
        """As `Shots.from_arrays`, then `from_shots`."""
        data = Shots.from_arrays(masks, reads, bit0=bit0)
        return cls.from_shots(data, qubits=qubits, backend=backend, time=time)

    @property
    def data(self) -> Shots:
        """The shots. With the flips undone, each outcome is the pattern of bits misread."""
        if isinstance(self.measured, Matrices):
            raise BFAError(
                "This calibration was made from matrices, and holds no shots. For what needs "
                "shots, make one from counts, or with bfa.calibrate."
            )
        return self.measured

    @property
    def num_bits(self) -> int:
        """The number of bits calibrated."""
        return self.measured.num_bits

    @property
    def shots(self) -> int:
        """The number of shots, in each layer. For matrices, those of both states, or 0."""
        if isinstance(self.measured, Matrices):
            return 2 * (self.measured.shots or 0)
        return self.measured.shots

    @property
    def names_its_qubits(self) -> bool:
        """False where `qubits` are only the default numbers, which may stand for any qubits."""
        return self.measured.qubits is not None or self.backend is not None

    @functools.cached_property
    def error_rates(self) -> Array:
        """The share of shots in which each bit was misread; for matrices, the mean of its two."""
        if isinstance(self.measured, Matrices):
            return bits.frozen(1 - np.trace(self.measured.values, axis1=1, axis2=2) / 2)
        return bits.frozen(self.measured.rows.ones / self.shots)

    @property
    def preparation_errors(self) -> Array | None:
        """The chance that each bit's qubit starts in 1; None if that counts as readout error.

        A measured rate is never clipped at zero, and is NaN if the readings cannot give it.
        """
        return None if self.preparation_rates is None else self.preparation_rates.values

    @functools.cached_property
    def preparation_rates(self) -> Rates | None:
        if isinstance(self.preparation, SecondReadings):
            return self.preparation.rates(self.data.rows, self._device)
        return self.preparation

    @property
    def _device(self) -> object:
        """What tells its device from others: the backend's name or, without one, its own data."""
        return self.backend or self.evidence.source.ids

    @property
    def evidence(self) -> Rows | Matrices:
        """Its rows, or its matrices."""
        return self.measured if isinstance(self.measured, Matrices) else self.measured.rows

    def with_preparation_errors(
        self, rates: npt.ArrayLike | None, *, stderr: npt.ArrayLike = 0.0
    ) -> Calibration:
        """The same calibration, to correct readout alone, given rates known from elsewhere.

        Args:
            rates: The chance of starting in 1, for each bit or as one number for all. They replace
                any that were measured. None counts preparation error as readout error again.
            stderr: Their standard errors, likewise. The rates are taken to err together, and so
                are the same numbers given to another calibration of the same backend.

        Returns:
            A new calibration.
        """
        if rates is None:
            return replace(self, preparation=None)
        return replace(self, preparation=Rates.given(rates, stderr, self.num_bits, self._device))

    def fit(self, model: str = "auto", *, groups: Iterable[Iterable[int]] | None = None) -> Model:
        """Fit a model.

        Args:
            model: "independent" has a rate for each bit, and "dense" one table for all bits.
                "grouped" has a table for each group of correlated bits, and "pairwise" fills each
                from one- and two-bit events. "auto" chooses between those two, or blends them,
                by held-out likelihood.
            groups: Lists of bit indices, in place of the groups found from the data. A bit that
                is not listed stands alone.

        Raises:
            BFAError: If a table would need more than 2**24 entries.
        """
        if groups is None:
            found = self.fit_bits(check_name(model), tuple(range(self.num_bits)))
        else:
            found = FITTERS[check_name(model)](self.data.rows, groups)
        if found.doubt:
            warn(found.doubt)
        return found

    def fit_bits(self, name: str, columns: tuple[int, ...]) -> Model:
        """A named model of these bits alone, which is fitted once."""
        if isinstance(self.measured, Matrices) and name != "dense":
            singles = map(Table.single, range(len(columns)), self.error_rates[list(columns)])
            return Model("independent", len(columns), tuple(singles))
        if (name, columns) not in self.memo:
            self.memo[name, columns] = FITTERS[name](self.data.rows.take(columns), None)
        return self.memo[name, columns]

    def check(self, about_to_use: Iterable[int]) -> None:
        """Warn if these bits, which are read together, cannot be a sound calibration."""
        used = set(about_to_use)
        if inverted := [self.qubits[bit] for bit in self._inverted if bit in used]:
            warn(
                f"The calibration misreads qubits {listing(inverted)} more often than not. Check "
                "that it prepared all zeros before the flips, that masks and reads have the same "
                "bit order, and that the discriminator is not inverted."
            )
        if isinstance(rates := self.preparation, Rates):
            noise = np.abs(rates.values) / (self.shots or np.inf) + rates.shifts**2
            excess = rates.values - self.error_rates > _EXCESS_SIGMAS * np.sqrt(noise)
            if over := [self.qubits[bit] for bit in sorted(used) if excess[bit]]:
                warn(
                    f"The preparation errors given for qubits {listing(over)} exceed all the error "
                    "that the calibration saw on them. Check that they are fractions, in the order "
                    "of calibration.qubits."
                )

    @functools.cached_property
    def _inverted(self) -> list[int]:
        margin = RESOLVED / 2 / (self.shots or np.inf) ** 0.5
        return np.flatnonzero(self.error_rates > 0.5 + margin).tolist()

    def subset(self, qubits: Iterable[Any]) -> Calibration:
        """The calibration of these physical qubits, as bits 0, 1, 2 and so on."""
        return self.take(self.bits_of(as_list(qubits, "the qubits")))

    def bits_of(self, qubits: Iterable[Any]) -> list[int]:
        """The bit that holds each of these physical qubits."""
        columns = []
        for name in map(label, qubits):
            if name not in self.qubits:
                raise BFAError(
                    f"The calibration has no qubit {name}; it has {listing(self.qubits)}. "
                    "Use a calibration of that qubit, under that name."
                )
            if self.qubits.count(name) > 1:
                raise BFAError(
                    f"The qubit {name} is calibrated in several layers. Pass the whole calibration "
                    "to bfa.run, which picks the layers that a circuit needs."
                )
            columns.append(self.qubits.index(name))
        return columns

    def take(self, columns: Sequence[int]) -> Calibration:
        """The calibration of these of its bits."""
        return replace(
            self,
            measured=self.measured.subset(columns),
            qubits=tuple(self.qubits[k] for k in columns),
            instructions=tuple(self.instructions[k] for k in columns),
            layers=tuple(self.layers[k] for k in columns),
            preparation=self.preparation and self.preparation.take(columns),
        )

    def merge(self, other: Calibration) -> Calibration:
        """This calibration together with another of the same qubits, in any order."""
        if not isinstance(other, Calibration):
            raise BFAError(f"A calibration merges only with another, not a {type(other).__name__}.")
        if None not in (self.backend, other.backend) and self.backend != other.backend:
            raise BFAError(
                f"The calibrations are from different backends, {self.backend} and "
                f"{other.backend}. Merge only those of one device."
            )
        mine, theirs = self.sites(), other.sites()
        if odd := set(mine) ^ set(theirs):
            raise BFAError(
                f"The calibrations differ on qubits {listing(sorted({str(s[0]) for s in odd}))}. "
                "Take the subset that both hold, then merge."
            )
        other = other.take([theirs.index(site) for site in mine])
        both, data = merged(self.preparation, other.preparation), self.data.merge(other.data)
        time = min(filter(None, (self.time, other.time)), default=None)
        backend = self.backend or other.backend
        return replace(self, measured=data, backend=backend, time=time, preparation=both)

    def sites(self) -> list[tuple[Label, str, int]]:
        return list(zip(self.qubits, self.instructions, self.layers, strict=True))

    def save(self, path: archive.PathLike) -> None:
        """Write a file for `bfa.load`, atomically."""
        archive.write(path, "calibration", self.record())

    def record(self) -> dict[str, Any]:
        measured = self.measured
        return {
            **(
                measured.record()
                if isinstance(measured, Matrices)
                else {"data": archive.rows_record(measured.rows)}
            ),
            "bit0": measured.bit0,
            "qubits": self.qubits,
            "named": measured.qubits is not None,
            "instructions": self.instructions,
            "layers": self.layers,
            "backend": self.backend,
            "time": self.time and self.time.isoformat(),
            "preparation": self.preparation and self.preparation.record(),
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Calibration:
        qubits = tuple(map(label, record["qubits"]))
        # Format 1 does not say whether the qubits were named. Default ones are numbers from 0.
        named = record.get("named", not set(qubits) <= set(range(len(qubits))))
        bit0 = bits.check_order(record["bit0"])
        measured = (
            Matrices.from_record(record)
            if "matrices" in record
            else Shots(archive.rows_from_record(record["data"]), bit0)
        )
        return cls(
            replace(measured, qubits=qubits if named else None),
            qubits,
            tuple(map(str, record["instructions"])),
            tuple(map(int, record["layers"])),
            record["backend"],
            record["time"] and datetime.fromisoformat(record["time"]),
            restored(record.get("preparation"), measured),
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"memo": {}}

    def __repr__(self) -> str:
        where = f", {self.backend}" if self.backend else ""
        when = f", {self.time:%Y-%m-%d %H:%M} UTC" if self.time else ""
        size = f"{self.shots:,} shots" if self.shots else "exact matrices"
        return f"<Calibration: qubits {listing(self.qubits)}; {size}{where}{when}>"
