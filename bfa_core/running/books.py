"""The books of a job: all that is needed to turn its raw bits into results, free of any SDK."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

import numpy as np

from bfa_core.adapters.contract import Limits, Task
from bfa_core.adapters.registry import Adapted
from bfa_core.data import archive, bits
from bfa_core.data.bits import Array, BitOrder
from bfa_core.data.shots import Shots
from bfa_core.errors import BFAError
from bfa_core.limits import MAX_CIRCUITS
from bfa_core.mitigators.experiment import choice_from_record, choice_record
from bfa_core.mitigators.mitigate import check_correction
from bfa_core.mitigators.result import Result
from bfa_core.models.calibration import Calibration
from bfa_core.models.model import Model
from bfa_core.running import observables
from bfa_core.running.series import Series, correction_for, side_by_side


@dataclass(frozen=True, eq=False)
class Batch:
    """The circuits of one job of the backend: for each, its series and its mask there."""

    series: Array
    masks: Array
    shots: int
    seed: int


def make_batches(series: Sequence[Series], limits: Limits, rng: np.random.Generator) -> list[Batch]:
    """Interleave all series evenly, and cut them into jobs that respect the limits.

    Backends want one number of shots a job. A mask with more shots than a circuit may have is run
    in pieces, whose sizes differ by at most one.
    """
    most = min(limits.shots or np.inf, limits.executions or np.inf)
    by_shots: dict[int, list[tuple[Array, Array, Array]]] = {}
    total = 0
    for k, each in enumerate(series):
        count, pieces = len(each.flips), 1 if each.shots <= most else -(-each.shots // int(most))
        pieces = next(
            (n for n in range(pieces, min(2 * pieces, MAX_CIRCUITS)) if each.shots % n == 0), pieces
        )
        total += count * pieces
        if total > MAX_CIRCUITS:
            raise BFAError(
                f"This would run more than the limit of {MAX_CIRCUITS:,} circuits. Use fewer "
                "masks, circuits or shots."
            )
        size, larger = divmod(each.shots, pieces)
        for shots, repeats in ((size + 1, larger), (size, pieces - larger)):
            if repeats:
                masks = np.tile(np.arange(count), repeats)
                place = (np.arange(len(masks)) + 0.5) / len(masks)
                by_shots.setdefault(shots, []).append((place, np.full(len(masks), k), masks))
    batches = []
    for shots, parts in by_shots.items():
        place, owners, masks = (np.concatenate(column) for column in zip(*parts, strict=True))
        order = np.argsort(place, kind="stable")
        room = min(
            limits.circuits or len(order), (limits.executions or shots * len(order)) // shots
        )
        for start in range(0, len(order), room):
            chosen = order[start : start + room]
            batches.append(Batch(owners[chosen], masks[chosen], shots, int(rng.integers(2**31))))
    return batches


@dataclass(frozen=True, eq=False)
class Books:
    """What a job runs, and what is to be made of it.

    Attributes:
        series: The experiments, then the layers of the calibration unless one was given.
        experiments: How many of the series are experiments.
        answer: The shape of what the user gets: "calibration", the index of an experiment, a sum
            of Pauli terms (see `observables`), or a list of such shapes.
        origin: What `Job.resubmit` needs to compile again: the seed, and each circuit's hash.
            None if the circuits cannot be rebuilt from circuits alone.
    """

    adapter: str
    backend: str
    bit0: BitOrder
    time: datetime
    series: tuple[Series, ...]
    experiments: int
    batches: tuple[Batch, ...]
    calibration: Calibration | None
    choice: str | Model
    answer: Any
    origin: Mapping[str, Any] | None

    def _entries(self, batch: Batch) -> Iterator[tuple[Series, int]]:
        return ((self.series[k], mask) for k, mask in zip(batch.series, batch.masks, strict=True))

    def tasks(self, batch: Batch) -> list[Task]:
        """The circuits of a batch."""
        return [series.task(mask) for series, mask in self._entries(batch)]

    def readouts(self, batch: Batch) -> list[Any]:
        """How to find the bits of each circuit of a batch."""
        return [series.compiled.readout for series, _ in self._entries(batch)]

    def raw_shape(self, batch: Batch) -> tuple[int, int, int]:
        """The shape of a batch's packed bits."""
        widest = max(self.series[k].compiled.num_bits for k in np.unique(batch.series))
        return len(batch.series), batch.shots, bits.num_words(widest)

    def pack(self, batch: Batch, arrays: Sequence[Array], target: Adapted) -> Array:
        """Check and pack what an adapter read for a batch."""
        if len(arrays) != len(batch.series):
            raise BFAError(
                f"{len(arrays)} results came back for {len(batch.series)} circuits. Give the "
                "result of every circuit, in order."
            )
        raw = np.zeros(self.raw_shape(batch), bits.WORD)
        for k in np.unique(batch.series):
            compiled, places = self.series[k].compiled, np.flatnonzero(batch.series == k).tolist()
            for shape in {np.shape(arrays[place]) for place in places} - {
                (batch.shots, compiled.num_bits)
            }:
                raise BFAError(
                    f"A circuit's result has the shape {shape}, not {batch.shots:,} shots of "
                    f"{compiled.num_bits} bits. Run each circuit as it is, for exactly those shots."
                )
            read = bits.as_bits(np.concatenate([arrays[place] for place in places]), "A result")
            if target.noise is not None:
                read = target.noise.corrupt(read, compiled.measurements, (batch.seed, int(k)))
            packed = bits.pack(read)
            raw[places, :, : packed.shape[1]] = packed.reshape(len(places), batch.shots, -1)
        return raw

    def settle(self, raw: Sequence[Array]) -> tuple[Calibration, Any]:
        """The calibration, and the user's answer, from the packed bits of every batch."""
        gathered = [
            np.zeros(
                (len(each.flips), each.shots, bits.num_words(each.compiled.num_bits)), bits.WORD
            )
            for each in self.series
        ]
        filled = [np.zeros(len(each.flips), int) for each in self.series]
        for batch, packed in zip(self.batches, raw, strict=True):
            for k, mask, piece in zip(batch.series, batch.masks, packed, strict=True):
                start, filled[k][mask] = filled[k][mask], filled[k][mask] + batch.shots
                gathered[k][mask, start : start + batch.shots] = piece[:, : gathered[k].shape[2]]
        experiments = [
            each.experiment(part) for each, part in zip(self.series, gathered, strict=True)
        ]

        calibration = self.calibration
        if calibration is None:
            rows = side_by_side([each.strata[0].rows for each in experiments[self.experiments :]])
            sites = [
                (reading.qubit, reading.instruction, layer)
                for layer, each in enumerate(self.series[self.experiments :])
                for reading in sorted(each.compiled.measurements, key=lambda m: m.bit or 0)
            ]
            qubits, instructions, layers = zip(*sites, strict=True)
            data = Shots(rows, self.bit0)
            calibration = Calibration(data, qubits, instructions, layers, self.backend, self.time)
        results = []
        for each, experiment in zip(self.series[: self.experiments], experiments, strict=False):
            steered = each.patterns is not None
            correction = correction_for(
                each.compiled, calibration, self.backend, self.choice, steered=steered
            )
            check_correction(correction)
            results.append(Result(experiment, correction, self.bit0, dict(each.compiled.registers)))

        def fill(shape: Any) -> Any:
            if isinstance(shape, list):
                return [fill(part) for part in shape]
            if isinstance(shape, dict):
                return observables.evaluate(shape, results)
            return calibration if shape == "calibration" else results[shape]

        return calibration, fill(self.answer)

    def record(self) -> dict[str, Any]:
        """As they are saved."""
        plain = ("adapter", "backend", "bit0", "experiments", "answer", "origin")
        return {name: getattr(self, name) for name in plain} | {
            "time": self.time.isoformat(),
            "series": [each.record() for each in self.series],
            "batches": [asdict(batch) for batch in self.batches],
            "calibration": self.calibration and self.calibration._record(),
            "model": choice_record(self.choice),
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Books:
        """From a file, checked."""
        calibration = record["calibration"] and Calibration._from_record(record["calibration"])
        series = tuple(map(Series.from_record, record["series"]))
        batches = tuple(Batch(**saved) for saved in record["batches"])
        planned = [np.zeros(len(each.flips), np.int64) for each in series]
        for batch in batches:
            for k, mask in zip(batch.series, batch.masks, strict=True):
                planned[k][mask] += batch.shots
        for each, shots in zip(series, planned, strict=True):
            archive.require((shots == each.shots).all(), "the batches")
        return cls(
            str(record["adapter"]),
            str(record["backend"]),
            bits.check_order(record["bit0"]),
            datetime.fromisoformat(record["time"]),
            series,
            int(record["experiments"]),
            batches,
            calibration,
            choice_from_record(record["model"], calibration),
            record["answer"],
            record["origin"],
        )
