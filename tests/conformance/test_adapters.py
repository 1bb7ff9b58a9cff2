"""Our three adapters pass the suite, found through their entry points as a stranger's would be."""

import pickle

import cirq
import numpy as np
import pytest
import pytket
import qiskit
import sympy
from pytket.extensions.qiskit import AerBackend
from pytket.pauli import Pauli, QubitPauliString
from pytket.unit_id import Node
from pytket.utils import QubitPauliOperator
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

from bfa_core.testing import Conformance
from tests.qiskit import service as runtime_service
from tests.tket import ibm_service


class OneProcess:
    # A new process takes long to import three SDKs, so tests/processes asks one for all of them.
    test_another_process_agrees = None


def aer_noise(p01, p10):
    model = NoiseModel(basis_gates=["x", "h", "s", "sdg", "ry", "cx"])
    for qubit, (up, down) in enumerate(zip(p01, p10, strict=True)):
        if up or down:
            model.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [qubit])
    return model


class Misreading(cirq.Simulator):
    """Cirq's simulator, with a confusion map on every measurement."""

    def __init__(self, p01, p10):
        super().__init__(seed=5)
        self.rates = tuple(zip(p01, p10, strict=True))

    def _run(self, circuit, param_resolver, repetitions):
        noisy = cirq.Circuit.from_moments(*(map(self._confused, moment) for moment in circuit))
        return super()._run(noisy if np.any(self.rates) else circuit, param_resolver, repetitions)

    def _confused(self, op):
        if not isinstance(op.gate, cirq.MeasurementGate):
            return op
        pairs = (self.rates[qubit.x] for qubit in op.qubits)
        maps = {(i,): np.array([[1 - a, a], [b, 1 - b]]) for i, (a, b) in enumerate(pairs)}
        return cirq.measure(
            *op.qubits, key=op.gate.mkey, invert_mask=op.gate.invert_mask, confusion_map=maps
        )


class TestCirq(OneProcess, Conformance):
    def backend(self, p01, p10):
        return Misreading(p01, p10)

    def qubit(self, index):
        return cirq.LineQubit(index)

    def circuit(self, recipe):
        gates = {"x": cirq.X, "h": cirq.H, "s": cirq.S, "cx": cirq.CX, "reset": cirq.reset}

        def operation(step):
            qubits = map(cirq.LineQubit, step.qubits)
            if step.gate == "measure":
                return cirq.measure(*qubits, key=f"m{step.bit}")
            if step.gate == "x_if":
                return cirq.X(*qubits).with_classical_controls(f"m{step.bit}")
            if step.gate == "ry":
                return cirq.ry(sympy.Symbol(step.parameter))(*qubits)
            return gates[step.gate](*qubits)

        return cirq.Circuit.from_moments(*map(operation, recipe.steps))

    def execute(self, backend, circuits, shots):
        return backend.run_batch(circuits, repetitions=shots)

    def settings(self, backend):
        return pickle.dumps(backend._prng)

    def observable(self, terms):
        strings = [cirq.DensePauliString(letters, coefficient=c) for c, letters in terms]
        return cirq.PauliSum.from_pauli_strings([s.on(*cirq.LineQubit.range(4)) for s in strings])


class TestTket(OneProcess, Conformance):
    def backend(self, p01, p10):
        if not any(p01 + p10):
            return AerBackend(n_qubits=4)
        # pytket's device has only the qubits that the model names, so each gets a gate error.
        model = aer_noise(p01, p10)
        for qubit in range(4):
            model.add_quantum_error(depolarizing_error(1e-9, 1), "t", [qubit])
        return AerBackend(model, n_qubits=4)

    def circuit(self, recipe):
        circuit = pytket.Circuit(0, recipe.num_bits)
        circuit.add_q_register("node", recipe.num_qubits)
        for step in recipe.steps:
            qubits = map(Node, step.qubits)
            if step.gate == "measure":
                circuit.Measure(*qubits, pytket.Bit(step.bit))
            elif step.gate == "x_if":
                circuit.X(*qubits, condition=pytket.Bit(step.bit))
            elif step.gate == "ry":
                circuit.Ry(sympy.Symbol(step.parameter) / np.pi, *qubits)
            else:
                getattr(circuit, "Reset" if step.gate == "reset" else step.gate.upper())(*qubits)
        return circuit

    def qubit(self, index):
        return Node(index)

    @pytest.fixture(autouse=True)
    def _surroundings(self, tmp_path, monkeypatch):
        self.folder, self.monkeypatch = tmp_path, monkeypatch

    def lasting_backend(self):
        self.monkeypatch.setattr(ibm_service, "noise_model", lambda *_: None)
        service = ibm_service.Service(self.folder)
        self.monkeypatch.setattr(ibm_service.SAMPLER, service.sampler())
        return service.connect()

    def reconnect(self, backend):
        return ibm_service.Service(self.folder).connect()

    def execute(self, backend, circuits, shots):
        return backend.run_circuits(circuits, n_shots=shots)

    def values(self, angles):
        return {sympy.Symbol(name): angle for name, angle in angles.items()}

    def observable(self, terms):
        def string(letters):
            return QubitPauliString({Node(i): Pauli[p] for i, p in enumerate(letters)})

        return QubitPauliOperator({string(letters): weight for weight, letters in terms})


class TestQiskit(OneProcess, Conformance):
    def backend(self, p01, p10):
        return AerSimulator(
            noise_model=aer_noise(p01, p10), seed_simulator=5, max_parallel_threads=1
        )

    def circuit(self, recipe):
        circuit = qiskit.QuantumCircuit(recipe.num_qubits, recipe.num_bits)
        names = {step.parameter for step in recipe.steps if step.parameter}
        angles = {name: qiskit.circuit.Parameter(name) for name in names}
        for step in recipe.steps:
            if step.gate == "measure":
                circuit.measure(*step.qubits, step.bit)
            elif step.gate == "x_if":
                with circuit.if_test((circuit.clbits[step.bit], 1)):
                    circuit.x(*step.qubits)
            elif step.gate == "ry":
                circuit.ry(angles[step.parameter], *step.qubits)
            else:
                getattr(circuit, step.gate)(*step.qubits)
        return circuit

    def execute(self, backend, circuits, shots):
        return backend.run(circuits, shots=shots).result()

    def settings(self, backend):
        return repr(backend.options)

    @pytest.fixture(autouse=True)
    def _surroundings(self, tmp_path, monkeypatch):
        self.folder, self.monkeypatch = tmp_path, monkeypatch

    def lasting_backend(self):
        self.monkeypatch.setattr(runtime_service, "readout_model", lambda *_: None)
        return runtime_service.ibm_backend(self.folder)

    def reconnect(self, backend):
        return runtime_service.ibm_backend(self.folder)

    def observable(self, terms):
        return SparsePauliOp.from_list([(letters[::-1], weight) for weight, letters in terms])
