import stim
from bfa_stim import StimBackend

from bfa_core.testing import Conformance

GATES = {"x": "X", "h": "H", "s": "S", "cx": "CX", "measure": "M", "reset": "R"}


class TestStim(Conformance):
    def backend(self, p01, p10):
        return StimBackend(p01, p10)

    def circuit(self, recipe):
        circuit = stim.Circuit()
        for step in recipe.steps:
            if step.gate == "x_if":
                offset = step.bit - circuit.num_measurements
                circuit.append("CX", [stim.target_rec(offset), *step.qubits])
            else:
                circuit.append(GATES[step.gate], step.qubits)
        return circuit

    def execute(self, backend, circuits, shots):
        return backend.run(circuits, shots, seed=1)
