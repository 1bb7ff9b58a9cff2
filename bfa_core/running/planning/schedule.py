"""Everything that a job runs, in order, described without any SDK."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

import numpy as np

from bfa_core.adapters.contract import Limits, Task
from bfa_core.data import archive, bits
from bfa_core.data.bits import Array, BitOrder
from bfa_core.errors import BFAError
from bfa_core.limits import MAX_CIRCUITS
from bfa_core.models.calibration import Calibration
from bfa_core.models.model import Model
from bfa_core.responses.binding import choice_from_record, choice_record
from bfa_core.running.answers import Answer, answer_from_record
from bfa_core.running.compiling.request import Origin
from bfa_core.running.planning.twirling import TwirledCircuit
from bfa_core.running.seeds import SDK_SEEDS


@dataclass(frozen=True, eq=False)
class Batch:
    """One job of the backend.

    Attributes:
        circuits: For each place in the batch, the index of a twirled circuit.
        masks: For each place, the index of one of that circuit's masks.
        shots: The shots asked for at every place.
    """

    circuits: Array
    masks: Array
    shots: int
    seed: int

    def part(self, places: Sequence[int]) -> Batch:
        """These places alone. Their seed is new, or they would repeat the noise of the others."""
        if len(places) == len(self.circuits):
            return self
        seed = int(np.random.default_rng([self.seed, len(places), *places]).integers(SDK_SEEDS))
        return Batch(self.circuits[list(places)], self.masks[list(places)], self.shots, seed)


def make_batches(
    circuits: Sequence[TwirledCircuit], limits: Limits, rng: np.random.Generator, *, alone: bool
) -> list[Batch]:
    """Interleave all circuits evenly, and cut them into jobs that respect the limits.

    Backends want one number of shots a job. A mask with more shots than a circuit may have is run
    in pieces, whose sizes differ by at most one.

    Args:
        alone: Whether no calibration runs between them, which would show a wrong order of results.
    """
    most = min(limits.shots or np.inf, limits.executions or np.inf)
    by_shots: dict[int, list[tuple[Array, Array, Array]]] = {}
    total = 0
    for k, each in enumerate(circuits):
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
                masks = np.tile(_telling_order(each.flips) if alone else np.arange(count), repeats)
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
            seed = int(rng.integers(SDK_SEEDS))
            batches.append(Batch(owners[chosen], masks[chosen], shots, seed))
    return batches


def _telling_order(flips: Array) -> Array:
    """An order of masks in which results that come back reversed disagree with each other.

    If reversal changed one bit of every mask, they would look like those of another state. No
    order of four masks or fewer avoids that.
    """
    order = np.arange(len(flips))
    if len(flips) > 4 and (flips ^ flips[::-1]).all(axis=0).any():
        order[:2] = 1, 0
    return order


@dataclass(frozen=True, eq=False)
class Schedule:
    """What a job runs, and what is to be made of it.

    Attributes:
        circuits: The experiments, then the layers of the calibration unless one was given.
        experiments: How many of the circuits are experiments.
        model: The user's `model=`.
        preparation: For each bit of its own calibration, a stated rate and its standard error.
    """

    adapter: str
    backend: str
    bit0: BitOrder
    time: datetime
    circuits: tuple[TwirledCircuit, ...]
    experiments: int
    batches: tuple[Batch, ...]
    calibration: Calibration | None
    model: str | Model
    answer: Answer
    origin: Origin | None
    preparation: Sequence[Sequence[float]] | None = None

    @property
    def size(self) -> int:
        """The circuits that it sends."""
        return sum(len(batch.circuits) for batch in self.batches)

    @property
    def shots(self) -> int:
        """The shots that it asks for."""
        return sum(len(batch.circuits) * batch.shots for batch in self.batches)

    def entries(self, batch: Batch) -> list[tuple[TwirledCircuit, int]]:
        """The circuit and the mask at each place in a batch."""
        pairs = zip(batch.circuits.tolist(), batch.masks.tolist(), strict=True)
        return [(self.circuits[k], mask) for k, mask in pairs]

    def tasks(self, batch: Batch) -> Iterator[Task]:
        """What an adapter is given for each place in a batch."""
        return (circuit.task(mask) for circuit, mask in self.entries(batch))

    def record(self) -> dict[str, Any]:
        """The schedule as a file holds it."""
        plain = ("adapter", "backend", "bit0", "experiments", "preparation")
        return {name: getattr(self, name) for name in plain} | {
            "time": self.time.isoformat(),
            "circuits": [each.record() for each in self.circuits],
            "batches": [asdict(batch) for batch in self.batches],
            "calibration": self.calibration and self.calibration.record(),
            "model": choice_record(self.model),
            "answer": self.answer.record(),
            "origin": self.origin and asdict(self.origin),
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Schedule:
        """A schedule from a file, checked."""
        calibration = record["calibration"] and Calibration.from_record(record["calibration"])
        circuits = tuple(map(TwirledCircuit.from_record, record["circuits"]))
        batches = tuple(Batch(**saved) for saved in record["batches"])
        planned = [np.zeros(len(each.flips), np.int64) for each in circuits]
        for batch in batches:
            for k, mask in zip(batch.circuits, batch.masks, strict=True):
                planned[k][mask] += batch.shots
        for each, shots in zip(circuits, planned, strict=True):
            archive.require((shots == each.shots).all(), "the batches")
        widths = [each.compiled.num_bits for each in circuits]
        return cls(
            str(record["adapter"]),
            str(record["backend"]),
            bits.check_order(record["bit0"]),
            datetime.fromisoformat(record["time"]),
            circuits,
            int(record["experiments"]),
            batches,
            calibration,
            choice_from_record(record["model"], calibration),
            answer_from_record(record["answer"], widths[: record["experiments"]]),
            record["origin"] and Origin(**record["origin"]),
            record.get("preparation"),
        )
