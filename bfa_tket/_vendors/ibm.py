"""pytket-qiskit's `IBMQBackend`. It opens a session, which is billed by the clock."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping, Sequence

from pytket.backends import ResultHandle, StatusEnum
from pytket.backends.backendresult import BackendResult
from pytket.circuit import Circuit, OpType

from _bfa_vendors.ibm import (
    IBM_EXECUTIONS,
    IBM_TRANSFERS,
    check_ibm_options,
    executions_in_time,
    ibm_reset_in_branch,
)
from bfa_core import BFAError
from bfa_core.adapters import Limits
from bfa_core.adapters._shared import option
from bfa_core.adapters.support import wait_while
from bfa_tket._circuits import FlatCircuit
from bfa_tket._vendors.generic import Options, Vendor

_ENDED = {StatusEnum.COMPLETED, StatusEnum.ERROR, StatusEnum.CANCELLED}
_CLOSED = {"Closed", "In progress, not accepting new jobs"}

_STEP_SECONDS = 2e-6
"""pytket knows no durations, so each step counts as about the longest one, a reading."""


class IBM(Vendor):
    """A batch is one job of IBM's sampler."""

    may_forget = True

    def __init__(self, backend: object) -> None:
        super().__init__(backend)
        self._ended: set[Hashable] = set()

    def limits(self, circuits: Sequence[FlatCircuit], options: Options) -> Limits:
        steered = [step.op for flat in circuits for step in flat.steps if step.condition]
        if any(op is not None and op.type == OpType.Reset for op in steered):
            raise ibm_reset_in_branch()
        checked = self._sampler_options(options, conditions=bool(steered))
        most = super().limits(circuits, options).circuits
        if transfers := max(map(_transfers, circuits), default=0):
            most = max(1, min(most or IBM_TRANSFERS, IBM_TRANSFERS // transfers))
        seconds = _STEP_SECONDS * max(map(_depth, circuits), default=0)
        fitting = executions_in_time(self.backend._backend, checked, "sampler_options", seconds)  # noqa: SLF001
        return Limits(circuits=most, executions=min(fitting, IBM_EXECUTIONS), fee="job")

    def check(self, circuit: Circuit) -> None:
        from pytket.extensions.qiskit import tk_to_qiskit

        super().check(circuit)
        tk_to_qiskit(circuit)

    def send(
        self, circuits: Sequence[Circuit], shots: int, seed: int, options: Options
    ) -> list[ResultHandle | BaseException]:
        # The backend would keep its first session for ever, but IBM closes one that is idle or old.
        session = getattr(self.backend, "_session", None)
        if session is not None and session.status() in _CLOSED:
            self.backend._session = None  # noqa: SLF001
        own = {**options, "sampler_options": self._sampler_options(options)}
        return super().send(circuits, shots, seed, own)

    def job_of(self, handle: ResultHandle) -> Hashable:
        return handle[0]

    def result(self, handle: ResultHandle) -> BackendResult:
        """On a job that is still running, `get_result` would sleep 10 s past its end."""
        if (job := self.job_of(handle)) not in self._ended:
            wait_while(lambda: self.backend.circuit_status(handle).status not in _ENDED)
            self._ended.add(job)
        return super().result(handle)

    def _sampler_options(self, given: Options, *, conditions: bool = False) -> object:
        """A copy of the options for IBM's sampler, that is safe to run under flips."""
        options = copy.deepcopy(given.get("sampler_options") or self.backend._sampler_options)  # noqa: SLF001
        check_ibm_options(options, "sampler_options", conditions=conditions)
        if option(options, "twirling.enable_gates"):
            raise BFAError(
                "IBM's gate twirling changes the number of shots that each mask gets. Set "
                "sampler_options.twirling.enable_gates = False."
            )
        if option(options, "dynamical_decoupling.enable") and _schedules_on_client():
            raise BFAError(
                "This release of IBM's sampler cannot add dynamical decoupling to pytket's "
                "circuits, whose register is not named q. Set "
                "sampler_options.dynamical_decoupling.enable = False, or run through Qiskit."
            )
        # On a fake device, this seed would give every circuit the same noise.
        if isinstance(option(options, "simulator.seed_simulator"), int):
            group = options["simulator"] if isinstance(options, Mapping) else options.simulator
            if isinstance(group, dict):
                del group["seed_simulator"]
            else:  # None, or an older runtime's Unset
                group.seed_simulator = type(group)().seed_simulator
        return options


def _schedules_on_client() -> bool:
    """Whether the sampler that pytket uses prepares its jobs here, and not on IBM's side."""
    from pytket.extensions.qiskit.backends.ibm import SamplerV2

    return any("executor" in kind.__module__ for kind in SamplerV2.__mro__)


def _depth(flat: FlatCircuit) -> int:
    """The steps of the longest path through a circuit."""
    depths: dict[Hashable, int] = {}
    for step in flat.steps:
        depth = 1 + max((depths.get(qubit, 0) for qubit in step.qubits), default=0)
        depths.update(dict.fromkeys(step.qubits, depth))
    return max(depths.values(), default=0)


def _transfers(flat: FlatCircuit) -> int:
    """The readings that a circuit sends to conditions, counted in started bytes."""
    return sum(-(-len(step.condition) // 8) for step in flat.steps)
