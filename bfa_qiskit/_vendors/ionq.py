"""IonQ, through qiskit-ionq."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterable, Sequence

from qiskit.circuit import QuantumCircuit, QuantumRegister
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import JobV1

from _bfa_vendors.ionq import IONQ_SHOTS, check_ionq_options
from bfa_core import BFAError
from bfa_core.adapters import Compiled, Limits, Task
from bfa_core.adapters._shared import is_a
from bfa_qiskit._circuits import WAITS, extend, unused_name
from bfa_qiskit._flipping import fully_flipped
from bfa_qiskit._gates import blank, there_and_back
from bfa_qiskit._vendors.generic import Options, Vendor
from bfa_qiskit._vendors.ionq_job import IonQJob
from bfa_qiskit._vendors.rehearsing import check_each

_ADVICE = "Use the backend's own gates, and give no register a name that OpenQASM 3 reserves."


class IonQ(Vendor):
    @property
    def _hardware(self) -> bool:
        return not is_a(self.backend, "qiskit_ionq.ionq_backend", "IonQSimulatorBackend")

    @property
    def qubits_alike(self) -> bool:
        return True

    def check_sampler(self, sampler: BaseSamplerV2) -> None:
        if self._hardware:
            raise BFAError(
                f"Through a {type(sampler).__name__}, IonQ's debiasing cannot be turned off, and "
                "it moves the circuit from ion to ion. Pass the backend itself."
            )

    def limits(self, circuits: Sequence[Compiled], options: Options) -> Limits:
        """Each circuit is priced alone. One that resets or reuses a qubit needs its own job."""
        from qiskit_ionq import helpers

        settings = {**self.backend.options, **options}
        check_ionq_options(settings, settings.get("job_settings"))
        is_dynamic = getattr(helpers, "circuit_requires_qasm3", lambda _: False)
        for compiled in circuits:
            qubits = [each.qubit for each in compiled.measurements]
            if len(set(qubits)) < len(qubits) and not is_dynamic(compiled.circuit.source):
                raise BFAError(
                    "qiskit-ionq copies one reading into both bits when a qubit is measured twice "
                    'with no gate between. Measure it once, and leave out preparation="separate".'
                )
        alone = any(is_dynamic(fully_flipped(each)) for each in circuits)
        return Limits(
            circuits=1 if alone else self.backend.max_circuits,
            shots=IONQ_SHOTS if self._hardware else None,
            fee="circuit",
        )

    def rehearse(self, tasks: Iterable[Task], options: Options) -> None:
        from qiskit_ionq.helpers import qiskit_to_ionq

        metadata = {**self.backend.options, **options}.get("extra_metadata")

        def check(circuit: QuantumCircuit) -> None:
            sent = self._with_a_gate(circuit)
            qiskit_to_ionq(sent, self.backend, {"shots": 1}, extra_metadata=metadata)

        check_each(tasks, check, "qiskit-ionq", _ADVICE)

    def _with_a_gate(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """IonQ may fail a circuit that has no gate, as a calibration with no flips has none.

        Among native gates nothing is free, so the pulses go to an ion that is not read.
        """
        if not circuit.count_ops().keys() <= {*WAITS, "measure", "id"}:
            return circuit
        readings = circuit.get_instructions("measure")
        read = {circuit.find_bit(item.qubits[0]).index for item in readings}
        qubit = min(read)
        if not (gates := blank(self.target, qubit)):
            qubit = next(
                itertools.filterfalse(read.__contains__, range(self.backend.num_qubits)), qubit
            )
            gates = there_and_back(self.target, qubit)
        padded = circuit.copy_empty_like()
        if qubit == circuit.num_qubits:
            padded.add_register(QuantumRegister(1, unused_name(circuit, "bfa_idle")))
        for gate in gates:
            padded.append(gate, [qubit])
        return extend(padded, circuit.data)

    def run(self, circuits: list[QuantumCircuit], shots: int, options: Options) -> JobV1:
        from qiskit_ionq import ErrorMitigation

        if self._hardware:
            options = {**options, "error_mitigation": ErrorMitigation.NO_DEBIASING}
        sent = list(map(self._with_a_gate, circuits))
        if len(sent) == 1:
            return self.backend.run(sent[0], shots=shots, **options)
        # Results are matched by name, and the points of a sweep share theirs.
        named = [each.copy(f"{each.name}_{place}") for place, each in enumerate(sent)]
        return IonQJob(self.backend, self.backend.run(named, shots=shots, **options).job_id())

    @property
    def finder(self) -> Callable[[str], JobV1] | None:
        return functools.partial(IonQJob, self.backend)
