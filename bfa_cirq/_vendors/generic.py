"""How a sampler is driven when nothing is known of it but Cirq's own interface."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np

from bfa_cirq._backends import batches_as, objection
from bfa_cirq._batching import concurrently, one_each
from bfa_cirq._template import flip
from bfa_core import BFAError
from bfa_core.adapters import Compiled, Limits, Status, Task, run_each
from bfa_core.adapters._shared import check_keywords, is_a

Options = Mapping[str, Any]

_AT_ONCE = 16
"""The circuits that an asynchronous sampler runs together, and so the most that a kill can lose."""


class Gates(NamedTuple):
    """The gate that flips a qubit, and those that turn the X or the Y axis onto Z."""

    flip: cirq.Gate
    turns: Mapping[str, cirq.Gate]


PLAIN = Gates(cirq.X, {"X": cirq.Y**-0.5, "Y": cirq.X**0.5})
PHASED = Gates(
    cirq.PhasedXPowGate(phase_exponent=0),
    {
        "X": cirq.PhasedXPowGate(phase_exponent=-0.5, exponent=0.5),
        "Y": cirq.PhasedXPowGate(phase_exponent=0, exponent=0.5),
    },
)


class Queued:
    """A job in a service's queue, where another process can find it by its name."""

    name: str

    def status(self) -> Status:
        raise NotImplementedError

    def results(self) -> Sequence[cirq.Result]:
        """Wait for the result of each of its circuits, however long that takes."""
        raise NotImplementedError


class Place(NamedTuple):
    """Which of a queued job's `size` results belongs to one circuit."""

    job: Queued
    number: int = 0
    size: int = 1


class Vendor:
    """One sampler. A vendor's subclass overrides what its client does differently.

    Attributes:
        one_by_one: Whether every circuit has to go through `run`.
    """

    one_by_one = False

    def __init__(self, sampler: Any) -> None:
        self.sampler = sampler

    def runner(self) -> object:
        """The sampler that runs the circuits, behind any that only checks them."""
        return self.sampler

    def label(self) -> str | None:
        """What names the device, if the sampler's class does not."""
        return None

    def device(self) -> cirq.Device | None:
        """The device against which the sampler checks circuits, if it has one."""
        held = getattr(self.sampler, "device", None) or getattr(self.sampler, "_device", None)
        return constraining(held)

    def gates(self, circuit: cirq.AbstractCircuit) -> Gates:
        """Gates that may stand beside those of this circuit."""
        target = self.device()
        qubits = sorted(circuit.all_qubits())[:1]
        for each in (PLAIN, PHASED):
            if objection(target, cirq.Circuit(map(each.flip, qubits))) is None:
                return each
        return PLAIN

    def has_room_for(self, measurements: Sequence[cirq.Operation]) -> bool:
        """Whether a job can carry the keys of these measurement gates."""
        return True

    def limits(self, circuits: Sequence[Compiled], options: Options) -> Limits:
        """What it charges for. Circuits and options that it cannot take are refused here."""
        batches = not batches_as(self.sampler, "Sampler")
        check_keywords(self.sampler.run_batch if batches else self.sampler.run_sweep, options)
        simulators = cirq.SimulatesSamples | cirq.StabilizerSampler | cirq.ZerosSampler
        if isinstance(self.sampler, simulators) or is_a(self.sampler, "stimcirq", "StimSampler"):
            return Limits(fee="none")
        at_once = inspect.iscoroutinefunction(self.sampler.run_sweep_async) and not batches
        return Limits(circuits=_AT_ONCE if at_once else None, fee="job", one_job_each=not batches)

    def rehearse(self, tasks: Iterable[Task]) -> None:
        """Refuse any task that the sampler would, and send nothing."""
        if (target := self.device()) is not None:
            for task in tasks:
                check_on(target, flip(task))

    def count_jobs(self, tasks: Iterable[Task]) -> int | None:
        """The jobs that `send` makes of these tasks; None if its limits say it."""
        return None

    def send(
        self, tasks: Sequence[Task], shots: int, options: Options, rng: np.random.Generator
    ) -> list[object]:
        """For each task, what `run_sweep` gave, its `Place` in a queue, or what stopped it."""
        sampler = self.sampler
        circuits = list(map(flip, tasks))
        if not self.one_by_one:
            if not batches_as(sampler, "Sampler"):
                results = sampler.run_batch(circuits, repetitions=shots, **options)
                return one_each(results, len(circuits))
            # Cirq's stand-in for this method is no coroutine.
            if inspect.iscoroutinefunction(sampler.run_sweep_async) and not options:
                return concurrently(sampler, circuits, shots, 1)

        def run(circuit: cirq.Circuit) -> object:
            return self.run(circuit, shots, options, int(rng.integers(2**31)))

        return list(run_each(run, circuits))

    def run(
        self, circuit: cirq.Circuit, shots: int, options: Options, seed: int
    ) -> Sequence[cirq.Result] | cirq.Result | Place:
        """Run one circuit, or queue it."""
        return self.sampler.run_sweep(circuit, None, shots, **options)

    def flush(self) -> None:
        """Wait until the service has every job that the client is sending in the background."""

    def find(self, name: str) -> Queued:
        """The job that was queued under this name."""
        raise BFAError(f"This sampler cannot look up the job {name}. Pass the one it was sent to.")


def constraining(device: object) -> cirq.Device | None:
    """The device, if it is one that can reject a circuit."""
    if isinstance(device, cirq.Device) and device is not cirq.UNCONSTRAINED_DEVICE:
        return device
    return None


def check_on(device: cirq.Device | None, circuit: cirq.AbstractCircuit) -> None:
    """Refuse a circuit that the device would reject."""
    if reason := objection(device, circuit):
        raise BFAError(
            f"The device rejects the circuit: {reason} Use its qubits and gates, or pass a "
            "compiler= that does."
        )
