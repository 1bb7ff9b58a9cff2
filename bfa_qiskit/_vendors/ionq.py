"""IonQ, through qiskit-ionq."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import JobV1

from _bfa_vendors.ionq import IONQ_SHOTS, check_ionq_options
from bfa_core import BFAError
from bfa_core.adapters import Compiled, Limits
from bfa_core.adapters._shared import is_a, rehearsal
from bfa_qiskit._flipping import fully_flipped
from bfa_qiskit._vendors.generic import Options, Vendor


class IonQ(Vendor):
    @property
    def _hardware(self) -> bool:
        return not is_a(self.backend, "qiskit_ionq.ionq_backend", "IonQSimulatorBackend")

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
        flipped = list(map(fully_flipped, circuits))
        with rehearsal("qiskit-ionq"):
            for circuit in flipped:
                helpers.qiskit_to_ionq(circuit, self.backend, {"shots": 1})
        is_dynamic = getattr(helpers, "circuit_requires_qasm3", lambda _: False)
        for compiled in circuits:
            qubits = [each.qubit for each in compiled.measurements]
            if len(set(qubits)) < len(qubits) and not is_dynamic(compiled.circuit.source):
                raise BFAError(
                    "qiskit-ionq copies one reading into both bits when a qubit is measured twice "
                    'with no gate between. Measure it once, and leave out preparation="separate".'
                )
        alone = any(map(is_dynamic, flipped))
        return Limits(
            circuits=1 if alone else self.backend.max_circuits,
            shots=IONQ_SHOTS if self._hardware else None,
            fee="circuit",
        )

    def run(self, circuits: list[QuantumCircuit], shots: int, options: Options) -> JobV1:
        from qiskit_ionq import ErrorMitigation

        if self._hardware:
            options = {**options, "error_mitigation": ErrorMitigation.NO_DEBIASING}
        given = circuits[0] if len(circuits) == 1 else circuits
        return self.backend.run(given, shots=shots, **options)
