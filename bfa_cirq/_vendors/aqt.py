"""AQT, through cirq-aqt, which takes no measurement gate and reads every ion at the end."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import cirq

from bfa_cirq._template import flip, fully_flipped
from bfa_cirq._vendors.aqt_jobs import Job, keyed
from bfa_cirq._vendors.generic import PHASED, Gates, Options, Place, Queued, Vendor
from bfa_core import BFAError
from bfa_core.adapters import Compiled, Limits, Task
from bfa_core.adapters._shared import check_keywords, is_a, rehearsal

# The service's limits, as AQT's other clients declare them. cirq-aqt checks neither.
_SHOTS = 2000
_WIDEST_XX = 0.5


class AQT(Vendor):
    one_by_one = True

    @property
    def _is_local(self) -> bool:
        return is_a(self.sampler, "cirq_aqt", "AQTSamplerLocalSimulator")

    def gates(self, circuit: cirq.AbstractCircuit) -> Gates:
        return PHASED

    def limits(self, circuits: Sequence[Compiled], options: Options) -> Limits:
        check_keywords(self.sampler.run_sweep, options)
        for each in circuits:
            self._check(fully_flipped(each))
        return Limits(fee="none") if self._is_local else Limits(shots=_SHOTS, one_job_each=True)

    def rehearse(self, tasks: Iterable[Task]) -> None:
        for task in tasks:
            self._check(flip(task))

    def run(
        self, circuit: cirq.Circuit, shots: int, options: Options, seed: int
    ) -> cirq.Result | Place:
        gates = _as_sent(circuit)
        readings: list[Any] = list(filter(cirq.is_measurement, circuit.all_operations()))
        ions = {cirq.measurement_key_name(op): [ion.x for ion in op.qubits] for op in readings}
        calls = self.sampler.run_sweep, self.sampler._send_json  # noqa: SLF001
        if all(getattr(each, "__qualname__", "").startswith("AQTSampler.") for each in calls):
            width = len(gates.all_qubits())
            return Place(Job.start(self.sampler, self._steps(gates), width, ions, shots))
        # The simulator, or a subclass with its own way to send.
        (result,) = self.sampler.run_sweep(gates, None, shots, **options)
        (read,) = result.measurements.values()
        return keyed(read, ions)

    def find(self, name: str) -> Queued:
        return Job(self.sampler, name)

    def _steps(self, gates: cirq.Circuit) -> list[Any]:
        """The gates in the service's form, by the client's own converter."""
        text = self.sampler._generate_json(gates, None)  # noqa: SLF001
        return self.sampler._parse_legacy_circuit_json(text)  # noqa: SLF001

    def _check(self, circuit: cirq.Circuit) -> None:
        on_ions = all(isinstance(q, cirq.LineQubit) and q.x >= 0 for q in circuit.all_qubits())
        if not on_ions or not circuit.are_all_measurements_terminal():
            raise BFAError(
                "cirq-aqt measures only at the end of a circuit, and numbers its qubits from "
                "cirq.LineQubit(0). Write the circuit in that way."
            )
        with rehearsal("cirq-aqt"):
            steps = self._steps(_as_sent(circuit))
            for step in () if self._is_local else steps:
                if step["operation"] == "RXX" and not 0 <= step["theta"] <= _WIDEST_XX:
                    raise ValueError(
                        f"an XX gate has the exponent {step['theta']:g}, outside 0 to {_WIDEST_XX}"
                    )


def _as_sent(circuit: cirq.Circuit) -> cirq.Circuit:
    """Its gates alone, with a turn of no angle, which takes no pulse, on each ion that has none."""
    operations: list[Any] = list(circuit.all_operations())
    gates = cirq.Circuit(_in_range(each) for each in operations if not cirq.is_measurement(each))
    # The client counts the qubits that have a gate, and takes them to be the first ions.
    ions = cirq.LineQubit.range(1 + max(qubit.x for each in operations for qubit in each.qubits))
    return cirq.Circuit((cirq.Z(ion) ** 0 for ion in ions if ion not in gates.all_qubits()), gates)


def _in_range(operation: Any) -> cirq.OP_TREE:
    """The same pulse in the service's ranges: an exponent from 0 to 1, and a phase from 0 to 2."""
    gate = operation.gate
    if not isinstance(gate, cirq.PhasedXPowGate):
        return operation
    exponent = gate.exponent % 2
    phase = gate.phase_exponent
    if exponent > 1:
        exponent = 2 - exponent
        phase += -1 if phase > 0 else 1
    if phase >= 0:
        return cirq.PhasedXPowGate(phase_exponent=phase, exponent=exponent).on(*operation.qubits)
    # Cirq keeps a phase between -1 and 1, so the other half is reached by turning the frame.
    opposite = cirq.PhasedXPowGate(phase_exponent=phase + 1, exponent=exponent)
    return [each.on(*operation.qubits) for each in (cirq.Z, opposite, cirq.Z)]
