"""How a sampler is driven when nothing is known of it but Cirq's own interface."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import cirq

from bfa_cirq._backends import batches_as, device, is_local, objection
from bfa_core import BFAError
from bfa_core.adapters import Limits, Status
from bfa_core.adapters._shared import check_keywords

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
    """A circuit that waits in a service's queue, where another process can find it."""

    name: str

    def status(self) -> Status:
        raise NotImplementedError

    def result(self) -> cirq.Result:
        """Wait for it, however long that takes."""
        raise NotImplementedError


class Vendor:
    """One sampler. A vendor's subclass overrides what its client does differently.

    Attributes:
        one_by_one: Whether every circuit has to go through `run`.
    """

    one_by_one = False

    def __init__(self, sampler: Any) -> None:
        self.sampler = sampler

    def gates(self, circuit: cirq.AbstractCircuit) -> Gates:
        """Gates that may stand beside those of this circuit."""
        target, qubits = device(self.sampler), sorted(circuit.all_qubits())[:1]
        for each in (PLAIN, PHASED):
            if objection(target, cirq.Circuit(map(each.flip, qubits))) is None:
                return each
        return PLAIN

    def limits(self, circuits: Iterable[cirq.Circuit], options: Options) -> Limits:
        """What it charges for. Circuits and options that it cannot take are refused here."""
        batches = not batches_as(self.sampler, "Sampler")
        check_keywords(self.sampler.run_batch if batches else self.sampler.run_sweep, options)
        if is_local(self.sampler):
            return Limits(fee="none")
        at_once = inspect.iscoroutinefunction(self.sampler.run_sweep_async) and not batches
        return Limits(circuits=_AT_ONCE if at_once else None, fee="job", one_job_each=not batches)

    def run(
        self, circuit: cirq.Circuit, shots: int, options: Options, seed: int
    ) -> Sequence[cirq.Result] | cirq.Result | Queued:
        """Run one circuit, or queue it."""
        return self.sampler.run_sweep(circuit, None, shots, **options)

    def find(self, name: str) -> Queued:
        """The circuit that was queued under this name."""
        raise BFAError(f"This sampler cannot look up the job {name}. Pass the one it was sent to.")
