"""The service in front of the device: it runs jobs, keeps their results, and counts its pay."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bfa_core.adapters import Limits
from testbed.circuits import Circuit
from testbed.device import Device

AT_SUBMIT = (
    "refused",  # the job is not accepted
    "interrupt",  # Ctrl-C before it is accepted
    "crash",  # it is accepted, and fails as a whole
    "one fails",
    "short",  # one circuit gets a third of its shots
    "long",  # or twice as many
    "empty",
    "repeat",  # one circuit's result stands for its neighbour's too
    "reorder",
)
AT_FETCH = ("dropped", "interrupted fetch")
AT_STATUS = ("no status",)


class Flipped(NamedTuple):
    """A circuit with its X pulses and inversions, for each bit, as `Device.run` takes them."""

    circuit: Circuit
    before: np.ndarray | None = None
    after: np.ndarray | None = None
    inversions: np.ndarray | None = None


class Job(NamedTuple):
    """What was sent, and what became of it: bits or an error for each circuit; None for a crash."""

    circuits: list
    shots: int
    results: list | None


@dataclass(eq=False)
class Service:
    """A queue that is never slow.

    Attributes:
        device: None for a perfect one of any width.
        lasting: Whether a job can be found again by its number.
        faults: What goes wrong next. Each call meets the first of them, if that is of its own kind;
            None lets one call of any kind go well.
        clock: The shots that have been run, which is the device's time. Add to it to wait.
    """

    device: Device | None = None
    limits: Limits = field(default_factory=Limits)
    name: str = "testbed"
    lasting: bool = False
    faults: list = field(default_factory=list)
    jobs: list = field(default_factory=list)
    clock: float = 0

    @property
    def sent(self):
        """For each job that was accepted, its number of circuits and the shots asked of each."""
        return [(len(job.circuits), job.shots) for job in self.jobs]

    @property
    def delivered(self):
        """Each circuit that gave shots, and so was paid for, with their number."""
        return [
            (circuit, len(bits))
            for job in self.jobs
            for circuit, bits in zip(job.circuits, job.results or (), strict=False)
            if isinstance(bits, np.ndarray) and len(bits)
        ]

    @property
    def paid(self):
        """All the shots that were paid for."""
        return sum(shots for _, shots in self.delivered)

    def run(self, circuits, shots, seed=None):
        """Send a job and fetch it."""
        return self.fetch(self.submit(circuits, shots, seed))

    def submit(self, circuits, shots, seed=None):
        """Run a job of `Flipped` circuits in order, and give its number."""
        fault = self._meet(AT_SUBMIT)
        if fault in ("refused", "interrupt"):
            raise ConnectionError("no route") if fault == "refused" else KeyboardInterrupt()
        rng = np.random.default_rng(seed)
        results = self._execute(circuits, shots, rng)
        victim = int(rng.integers(len(circuits)))
        if fault == "one fails":
            results[victim] = RuntimeError("the circuit failed")
        elif fault in ("short", "empty"):
            results[victim] = results[victim][: shots // 3 if fault == "short" else 0]
        elif fault == "long":
            results[victim] = self._execute([circuits[victim]], 2 * shots, rng)[0]
        elif fault == "repeat":
            results[victim] = results[victim - 1]
        elif fault == "reorder":
            results = results[1:] + results[:1]
        self.jobs.append(Job(list(circuits), shots, None if fault == "crash" else results))
        return len(self.jobs) - 1

    def status(self, number):
        if self._meet(AT_STATUS):
            raise ConnectionError("no route")
        return "failed" if self.jobs[number].results is None else "done"

    def fetch(self, number):
        if fault := self._meet(AT_FETCH):
            raise ConnectionError("no route") if fault == "dropped" else KeyboardInterrupt()
        if self.jobs[number].results is None:
            raise RuntimeError("the job crashed")
        return self.jobs[number].results

    def _meet(self, kinds):
        if self.faults and self.faults[0] in (None, *kinds):
            return self.faults.pop(0)
        return None

    def _execute(self, circuits, shots, rng):
        """All copies of one circuit are simulated at once, each at its own time."""
        times = self.clock + shots * (np.arange(len(circuits)) + 0.5)
        self.clock += shots * len(circuits)
        copies, results = {}, [None] * len(circuits)
        for place, each in enumerate(circuits):
            copies.setdefault(each.circuit, []).append(place)
        for circuit, places in copies.items():
            device = self.device or Device(np.zeros(circuit.qubits[-1] + 1), 0.0)
            _, *columns = zip(*(circuits[place] for place in places), strict=True)
            pulses = [None if each[0] is None else np.array(each) for each in columns]
            found = device.run(circuit, shots, rng, times[places], *pulses)
            for place, bits in zip(places, found, strict=True):
                results[place] = bits
        return results
