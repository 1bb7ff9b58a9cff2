"""Aer, its sampler, and the fake devices that run on it."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Sequence
from typing import Any

from qiskit.circuit import CONTROL_FLOW_OP_NAMES, QuantumCircuit, Qubit
from qiskit.exceptions import QiskitError
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import JobV1
from qiskit.result import Result
from qiskit.transpiler import Target

from bfa_core import BFAError
from bfa_core.adapters import Compiled, Task
from bfa_core.adapters._shared import is_a
from bfa_qiskit._binding import as_row, distinct
from bfa_qiskit._flipping import is_dynamic
from bfa_qiskit._noise import digest, gate_errors
from bfa_qiskit._vendors.generic import Options, Packed, Vendor


class Aer(Vendor):
    @property
    def _bare(self) -> bool:
        """Whether it stands for no device. Its own target then says too little."""
        aer = is_a(self.backend, "qiskit_aer", "AerSimulator")
        return aer and not self.backend._from_backend  # noqa: SLF001

    @property
    def _own_sampler(self) -> bool:
        return is_a(self.given, "qiskit_aer.primitives", "SamplerV2")

    def name(self) -> str:
        """A fake device makes its noise model on its first run, so that cannot be in its name."""
        name = str(self.backend.name)
        if is_a(self.backend, "qiskit.providers.fake_provider", "GenericBackendV2"):
            readout = self.backend.target["measure"].values()  # its errors are random
            return f"{name} (noise {digest([getattr(each, 'error', None) for each in readout])})"
        if is_a(self.backend, "qiskit_ibm_runtime.fake_provider.fake_backend", "FakeBackendV2"):
            return name
        return super().name()

    @functools.cached_property
    def unconstrained(self) -> bool:
        return self._bare and self.backend.configuration().coupling_map is None

    @functools.cached_property
    def target(self) -> Target:
        """Aer's own omits its option `coupling_map`.

        It also states the width of a state vector that fits in memory, although other methods run
        wider circuits.
        """
        own = self.backend.target
        if not self._bare:
            return own
        edges = [tuple(edge) for edge in self.backend.configuration().coupling_map or ()]
        width = 1 + max(map(max, edges)) if edges else None
        places = {1: [(qubit,) for qubit in range(width or 0)], 2: edges}
        target = Target(num_qubits=width)
        for name in sorted(own.operation_names):
            operation = own.operation_from_name(name)
            if not edges or name in CONTROL_FLOW_OP_NAMES:
                target.add_instruction(operation, name=name)
            elif not isinstance(operation, type) and operation.num_qubits in places:
                target.add_instruction(operation, dict.fromkeys(places[operation.num_qubits]), name)
        return target

    @property
    def transpiler_options(self) -> Options:
        return {"target": self.target} if self._bare else super().transpiler_options

    @property
    def _may_have_gate_errors(self) -> bool:
        model = self.option("noise_model")
        return not is_a(self.backend, "qiskit_aer", "AerSimulator") or bool(
            model is not None and gate_errors(model)
        )

    def shot_by_shot(self, circuits: Sequence[Compiled]) -> bool:
        """False only where Aer is sure to compute one state and sample it."""
        if not self.unconstrained or self._may_have_gate_errors:
            return self.takes_seed
        return any(
            is_dynamic(compiled)
            or not all(
                item.is_standard_gate() or item.name in ("measure", "barrier", "unitary")
                for item in compiled.circuit.source.data
            )
            for compiled in distinct(circuits)
        )

    def passed_on(self, sampler: BaseSamplerV2) -> Options | None:
        return {} if self._own_sampler else super().passed_on(sampler)

    def packed(self, tasks: Sequence[Task]) -> Packed:
        """With a circuit first that is simulated as a density matrix, if any is.

        Aer picks a method for each circuit. If it has prepared its noise for state vectors by the
        time that it comes to a density matrix, it prepares it a second time on top of the first.
        """
        packed = super().packed(tasks)
        if not self._may_have_gate_errors or self.option("method") not in (None, "automatic"):
            return packed
        efforts = []
        known: dict[object, tuple[bool, int]] = {}
        for task, (circuit, _) in zip(tasks, packed, strict=True):
            at_the_end = all(each.terminal for each in task.compiled.measurements)
            key = as_row(task.compiled)[0], at_the_end or task.flips.tobytes()
            if key not in known:
                known[key] = _effort(circuit)
            efforts.append(known[key])
        packed.insert(0, packed.pop(efforts.index(min(efforts))))
        return packed

    @property
    def call(self) -> Callable[..., Any]:
        return self.sampler.run if self._own_sampler else super().call

    def run(self, circuits: list[QuantumCircuit], shots: int, options: Options) -> JobV1:
        if not self._own_sampler:
            return super().run(circuits, shots, options)
        sampler = copy.copy(self.sampler)  # it takes no seed for one run
        sampler._seed = options["seed_simulator"]  # noqa: SLF001
        return sampler.run(circuits, shots=shots, **self.run_options)

    def ends_here(self, job: object) -> bool:
        return self._own_sampler or super().ends_here(job)

    def explained(self, error: BaseException) -> BaseException:
        if isinstance(error, QiskitError) and "unknown instruction" in error.message:
            return BFAError(
                f"Aer stopped at an {error.message}. It runs neither measure_2 nor measure_reset, "
                "and for a device, only the gates in its noise model's basis_gates."
            )
        return error

    @property
    def finder(self) -> Callable[[str], JobV1] | None:
        return None if self._own_sampler else super().finder


def _effort(circuit: QuantumCircuit) -> tuple[bool, int]:
    """Whether its shots must be simulated one by one, and the qubits that its readings depend on.

    Aer takes a density matrix for a circuit that it can sample, and that is narrow for its shots.
    """
    one_by_one = False
    needed: set[Qubit] = set()
    changed: set[Qubit] = set()
    for item in reversed(circuit.data):
        if item.name == "measure":
            one_by_one |= item.qubits[0] in changed
            needed.update(item.qubits)
        elif item.is_control_flow():
            one_by_one = True
        elif item.name != "barrier" and needed.intersection(item.qubits):
            needed.update(item.qubits)
            changed.update(item.qubits)
    return one_by_one, len(needed)


def check_methods(results: object) -> None:
    """Refuse the result of a job in which Aer prepared its noise twice."""
    for result in results if isinstance(results, list | tuple) else [results]:
        listed = result.results if isinstance(result, Result) else ()
        notes = (getattr(each, "metadata", None) for each in listed)
        forms = [each.get("noise") for each in notes if isinstance(each, dict)]
        if "superop" in forms and "kraus" in forms[: forms.index("superop")]:
            raise BFAError(
                "Aer simulated some circuits of one job as state vectors and later ones as density "
                "matrices, which makes it apply too much noise to those. Run them with the "
                'option method="statevector".'
            )
