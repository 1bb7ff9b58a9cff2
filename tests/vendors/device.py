"""The small device behind every stand-in service, and the state that the tests run on it."""

import numpy as np

from testbed import Device

# Each physical qubit's chance of reading 0 as 1, and 1 as 0.
P01 = np.array([0.010, 0.030, 0.020, 0.040, 0.015, 0.050, 0.025, 0.035])
P10 = np.array([0.080, 0.050, 0.110, 0.070, 0.130, 0.060, 0.090, 0.120])
DEVICE = Device(P01, P10)
SHOTS = 4000


def misread(held, qubits, rng):
    """What the device reads when `qubits` hold these bits, (shots, qubits)."""
    read, _ = DEVICE.measure(np.asarray(held, bool)[None], list(qubits), np.zeros(1), rng)
    return read[0]


def sample(gates, measured, shots, rng):
    """Ideal shots of (matrix, qubits) pairs. A matrix's first qubit is its high bit."""
    width = 1 + max([*measured, *(qubit for _, qubits in gates for qubit in qubits)])
    state = np.zeros((2,) * width, complex)
    state[(0,) * width] = 1
    for matrix, qubits in gates:
        size = len(qubits)
        tensor = np.reshape(matrix, (2,) * 2 * size)
        state = np.tensordot(tensor, state, (range(size, 2 * size), qubits))
        state = np.moveaxis(state, range(size), qubits)
    chances = abs(state.ravel()) ** 2
    drawn = rng.choice(len(chances), shots, p=chances / chances.sum())
    return drawn[:, None] >> (width - 1 - np.array(measured)) & 1


def assert_mitigated(result):
    """Check five bits that hold 10000 or 11100 evenly, bit 0 first."""
    order = slice(None, None, 1 if result.bit0 == "left" else -1)
    outcomes = ["10000"[order], "11100"[order]]
    for ask, truth in [
        (lambda each: each.probability(*outcomes), 1),
        (lambda each: each.expectation("ZZZZZ"), -1),
        (lambda each: each.expectation("ZZZII"[order]), -1),
    ]:
        found, raw = ask(result), ask(result.unmitigated())
        assert abs(found.value - truth) < 4 * found.stderr < abs(raw.value - truth)


def qiskit_state():
    from qiskit import QuantumCircuit

    circuit = QuantumCircuit(5)
    circuit.x(0)
    circuit.h(1)
    circuit.cx(1, 2)
    circuit.measure_all()
    return circuit


def tket_state():
    from pytket import Circuit

    return Circuit(5).X(0).H(1).CX(1, 2).measure_all()
