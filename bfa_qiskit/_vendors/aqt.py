"""AQT, through qiskit-aqt-provider."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any
from uuid import UUID

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import JobStatus, JobV1

from bfa_core import BFAError
from bfa_core.adapters import Compiled, Limits, Task
from bfa_core.adapters._shared import is_a, is_exactly
from bfa_qiskit._circuits import extend
from bfa_qiskit._flipping import trace
from bfa_qiskit._results import ShotsByQubit
from bfa_qiskit._vendors.generic import Options, Vendor
from bfa_qiskit._vendors.rehearsing import check_each

_STATES = {"finished": JobStatus.DONE, "error": JobStatus.ERROR, "cancelled": JobStatus.CANCELLED}
_ADVICE = (
    "AQT measures only at the end, and takes 2,000 operations, flips included. To bring angles "
    "into its range, bind them and call transpile(circuit, backend); pass the points of a sweep "
    "as a list of such circuits."
)


class AQT(Vendor):
    @property
    def takes_seed(self) -> bool:
        return hasattr(self.backend, "simulator")

    def passed_on(self, sampler: BaseSamplerV2) -> Options | None:
        """Its sampler would also transpile each circuit again."""
        own = is_exactly(sampler, "qiskit_aqt_provider.primitives", "AQTSampler")
        return {} if own else super().passed_on(sampler)

    def ordered(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """It reads all ions at once, and takes no gate, so no flip, after the first reading."""
        found = trace(circuit)
        if not all(each.terminal for each in found.measurements):
            return circuit  # which `rehearse` refuses
        readings = [circuit.data[place] for place in found.places]
        gates = (item for item in circuit.data if item.name != "measure")
        together = extend(circuit.copy_empty_like(), gates)
        together.barrier()
        return extend(together, readings)

    @property
    def _direct(self) -> bool:
        return is_a(self.backend, "qiskit_aqt_provider._direct.resource", "DirectAccessResource")

    def limits(self, circuits: Sequence[Compiled], options: Options) -> Limits:
        """Under direct access a list of circuits is sent one by one, and lost to any failure."""
        declared = super().limits(circuits, options)
        return replace(declared, circuits=None, one_job_each=True) if self._direct else declared

    def rehearse(self, tasks: Iterable[Task], options: Options) -> None:
        from qiskit_aqt_provider._transformers import circuits_to_aqt_job

        def check(circuit: QuantumCircuit) -> None:
            circuits_to_aqt_job([circuit], 1)

        check_each(tasks, check, "qiskit-aqt-provider", _ADVICE)

    def run(self, circuits: list[QuantumCircuit], shots: int, options: Options) -> JobV1:
        if self._direct and len(circuits) == 1:  # as a list, it would have no id to be fetched by
            return self.backend.run(circuits[0], shots=shots, **options)
        return super().run(circuits, shots, options)

    @property
    def finder(self) -> Callable[[str], JobV1] | None:
        cloud = is_a(self.backend, "qiskit_aqt_provider._cloud.resource", "CloudResource")
        return functools.partial(_CloudJob, self.backend) if cloud else None


class _CloudJob(JobV1):
    """A job found by its id alone. The provider's `restore_job` needs its circuits in a store."""

    def submit(self) -> None:
        """The provider has."""

    def status(self) -> JobStatus:
        return _STATES.get(self._state().status.value, JobStatus.RUNNING)

    def result(self) -> list[ShotsByQubit] | BFAError:
        self.wait_for_final_state()
        state = self._state()
        if state.status.value != "finished":
            reason = getattr(state, "message", None) or "no reason given"
            return BFAError(f"AQT's job ended as {state.status.value}: {reason}.")
        tables = [np.asarray(state.result[place], bool) for place in range(len(state.result))]
        return [ShotsByQubit(range(table.shape[1]), table) for table in tables]

    def _state(self) -> Any:
        from aqt_connector import fetch_job_state

        return fetch_job_state(self.backend()._arnica, UUID(self.job_id()))  # noqa: SLF001
