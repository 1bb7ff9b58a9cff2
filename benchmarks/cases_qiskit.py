"""Qiskit's side of the benchmarks that compare the SDKs."""

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError

from benchmarks import hamiltonians

THETA, PHI = 1.1, 0.7  # the teleported state, off every axis


def noisy_backend(num_qubits, seed):
    """Aer with readout errors that average 5%, differ between qubits, and favour reading 0."""
    means = np.linspace(0.04, 0.06, num_qubits) if num_qubits > 1 else [0.05]
    model = NoiseModel(basis_gates=["x", "z", "h", "sx", "ry", "rz", "cx"])
    for qubit, mean in enumerate(means):
        p01 = mean * (0.3 + 0.1 * (qubit % 3))
        p10 = 2 * mean - p01
        model.add_readout_error(ReadoutError([[1 - p01, p01], [p10, 1 - p10]]), [qubit])
    return AerSimulator(noise_model=model, seed_simulator=seed, max_parallel_threads=1)


def ideal_backend(seed):
    return AerSimulator(seed_simulator=seed, max_parallel_threads=1)


def dynamic_cases():
    """Each circuit, the figure to read from its result, and that figure's ideal value."""
    return {
        "active reset": (_active_reset(), lambda r: r.register("out").probability("000"), 1.0),
        "teleportation": (_teleportation(), lambda r: r.register("out").probability("0"), 1.0),
        "GHZ": (_measured_ghz(), lambda r: r.register("out").probability("000", "111"), 1.0),
    }


def _blank(qubits, steering, out):
    registers = ClassicalRegister(steering, "mid"), ClassicalRegister(out, "out")
    return QuantumCircuit(QuantumRegister(qubits, "q"), *registers), *registers


def _active_reset():
    circuit, mid, out = _blank(3, 3, 3)
    for qubit, angle in enumerate([1.2, 1.9, 2.6]):
        circuit.ry(angle, qubit)
    circuit.measure(range(3), mid)
    for qubit in range(3):
        with circuit.if_test((mid[qubit], 1)):
            circuit.x(qubit)
    circuit.measure(range(3), out)
    return circuit


def _teleportation():
    """It ends by undoing the preparation, so the chance of reading 0 is the fidelity."""
    circuit, mid, out = _blank(3, 2, 1)
    circuit.ry(THETA, 0)
    circuit.rz(PHI, 0)
    circuit.h(1)
    circuit.cx(1, 2)
    circuit.cx(0, 1)
    circuit.h(0)
    circuit.measure([0, 1], mid)
    with circuit.if_test((mid[1], 1)):
        circuit.x(2)
    with circuit.if_test((mid[0], 1)):
        circuit.z(2)
    circuit.rz(-PHI, 2)
    circuit.ry(-THETA, 2)
    circuit.measure(2, out)
    return circuit


def _measured_ghz():
    """Qubits 1 and 3 read the parities of their neighbours, and those correct qubits 0 and 4."""
    circuit, mid, out = _blank(5, 2, 3)
    circuit.h([0, 2, 4])
    circuit.cx([0, 2, 2, 4], [1, 1, 3, 3])
    circuit.measure([1, 3], mid)
    for bit, qubit in zip(mid, [0, 4], strict=True):
        with circuit.if_test((bit, 1)):
            circuit.x(qubit)
    circuit.measure([0, 2, 4], out)
    return circuit


def energy_cases():
    """Each trial state, its Hamiltonian, and the exact energy."""
    return {
        "H2": _energy(hamiltonians.H2_GATES, hamiltonians.H2_TERMS),
        "Heisenberg": _energy(hamiltonians.HEISENBERG_GATES, hamiltonians.HEISENBERG_TERMS),
    }


def _energy(gates, terms):
    observable = SparsePauliOp.from_list([(letters[::-1], weight) for weight, letters in terms])
    circuit = QuantumCircuit(observable.num_qubits)
    for name, qubits, angle in gates:
        getattr(circuit, name)(*([] if angle is None else [angle]), *qubits)
    return circuit, observable, float(Statevector(circuit).expectation_value(observable).real)


def mixture_circuit(states):
    """The even mixture of four basis states. Two unmeasured qubits choose among them."""
    a, b, c, d = np.asarray(states, bool)
    width = len(a)
    first, second = width, width + 1
    circuit = QuantumCircuit(width + 2, width)
    circuit.h([first, second])
    for qubit in range(width):
        if a[qubit]:
            circuit.x(qubit)
        if (a ^ b)[qubit]:
            circuit.cx(first, qubit)
        if (a ^ c)[qubit]:
            circuit.cx(second, qubit)
        if (a ^ b ^ c ^ d)[qubit]:
            circuit.ccx(first, second, qubit)
    circuit.measure(range(width), range(width))
    return circuit


def ghz(num_qubits):
    circuit = QuantumCircuit(num_qubits, num_qubits)
    circuit.h(0)
    for qubit in range(1, num_qubits):
        circuit.cx(qubit - 1, qubit)
    circuit.measure(range(num_qubits), range(num_qubits))
    return circuit


def run_alone(circuit, backend, circuits, shots):
    """What Qiskit alone needs: compile once, run the ready-made circuits, fetch their counts."""
    transpile(circuit, backend)
    result = backend.run(list(circuits), shots=shots).result()
    return [result.data(index)["counts"] for index in range(len(circuits))]
