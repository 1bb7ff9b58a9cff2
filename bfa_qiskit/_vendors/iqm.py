"""IQM, through iqm-client."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import Target

from bfa_core import BFAError
from bfa_core.adapters import Compiled, Limits, Task
from bfa_core.adapters._shared import MOVES_QUBITS, is_a, option, refuse_options
from bfa_qiskit._conditions import testing_for_one
from bfa_qiskit._vendors.generic import Options, Vendor
from bfa_qiskit._vendors.rehearsing import check_each

_ADVICE = (
    "Use the device's gates, and give each measurement a bit of its own. Write a condition as "
    "if_test((bit, value)) on one measured bit, around one-qubit gates, on qubits that have cc_prx."
)


class IQM(Vendor):
    exact_scheduling = "only_move_routing_keep"  # the default carries phases through barriers

    @property
    def local(self) -> bool:
        return is_a(self.backend, "iqm.qiskit_iqm.fake_backends.iqm_fake_backend", "IQMFakeBackend")

    @property
    def target(self) -> Target:
        """A Star device's usual target leaves out its resonator, and the gate `move`."""
        star = self.backend.has_resonators()
        return self.backend.get_real_target() if star else self.backend.target

    def adapted(self, circuit: QuantumCircuit) -> QuantumCircuit:
        return testing_for_one(circuit)

    def limits(self, circuits: Sequence[Compiled], options: Options) -> Limits:
        refuse_options(options, {"qubit_index_to_name": MOVES_QUBITS})
        cycles = option(options, "circuit_compilation_options.active_reset_cycles")
        if isinstance(cycles, int) and cycles < 1:
            raise BFAError(
                "Without a reset between shots, each shot's flips would carry over into the next. "
                "Set active_reset_cycles to None, or to 1 or more."
            )
        return super().limits(circuits, options)

    def rehearse(self, tasks: Iterable[Task], options: Options) -> None:
        from iqm.iqm_client import models
        from iqm.qiskit_iqm.iqm_circuit_validation import validate_circuit

        moves = option(options, "circuit_compilation_options.move_gate_validation")

        def check(circuit: QuantumCircuit) -> None:
            validate_circuit(circuit, self.backend, moves)
            if not self.local:
                models.validate_circuit(self.backend.serialize_circuit(circuit))

        check_each(tasks, check, "iqm-client", _ADVICE)
