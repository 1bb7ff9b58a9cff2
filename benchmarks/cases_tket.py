"""pytket's side of the benchmarks that run through every SDK."""

import numpy as np
from pytket import Circuit, Qubit
from pytket.circuit import Node
from pytket.extensions.qiskit import AerBackend
from pytket.pauli import Pauli, QubitPauliString
from pytket.utils import QubitPauliOperator
from qiskit_aer.noise import NoiseModel, ReadoutError

from benchmarks import hamiltonians


def readout_rates(num_qubits):
    """Each qubit's chances of reading 0 as 1 and 1 as 0: unequal, biased, and 5% on average."""
    scale = np.linspace(0.7, 1.3, num_qubits) if num_qubits > 1 else np.ones(1)
    return 0.02 * scale[::-1], 0.08 * scale


def noise_model(p01, p10):
    model = NoiseModel()
    for qubit, (up, down) in enumerate(zip(p01, p10, strict=True)):
        model.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [qubit])
    return model


def noisy_backend(num_qubits, seed):
    """`seed` is unused: an AerBackend takes its seed with each job, from `bfa.run`."""
    return AerBackend(noise_model(*readout_rates(num_qubits)), n_qubits=max(40, num_qubits))


def ideal_backend(seed):
    return AerBackend(n_qubits=128)


def dynamic_cases():
    reset = Circuit(3)
    first, out = reset.add_c_register("first", 3), reset.add_c_register("out", 3)
    for qubit in range(3):
        reset.H(qubit).Measure(Qubit(qubit), first[qubit]).X(qubit, condition=first[qubit])
        reset.Measure(Qubit(qubit), out[qubit])

    # The state is undone at the far end, so the figure is the fidelity.
    teleport = Circuit(3)
    bell, out = teleport.add_c_register("bell", 2), teleport.add_c_register("out", 1)
    teleport.Ry(0.35, 0).Rz(0.2, 0).H(1).CX(1, 2).CX(0, 1).H(0)
    teleport.Measure(Qubit(0), bell[0]).Measure(Qubit(1), bell[1])
    teleport.X(2, condition=bell[1]).Z(2, condition=bell[0])
    teleport.Rz(-0.2, 2).Ry(-0.35, 2).Measure(Qubit(2), out[0])

    # Qubits 1 and 3 measure the parities of their neighbours.
    fused = Circuit(5)
    checks, out = fused.add_c_register("checks", 2), fused.add_c_register("out", 3)
    fused.H(0).H(2).H(4).CX(0, 1).CX(2, 1).CX(2, 3).CX(4, 3)
    fused.Measure(Qubit(1), checks[0]).Measure(Qubit(3), checks[1])
    fused.X(2, condition=checks[0]).X(4, condition=checks[0] ^ checks[1])
    for place, qubit in enumerate((0, 2, 4)):
        fused.Measure(Qubit(qubit), out[place])

    return {
        "active reset": (reset, lambda result: result.register("out").probability("000"), 1.0),
        "teleportation": (teleport, lambda result: result.register("out").probability("0"), 1.0),
        "GHZ": (fused, lambda result: result.register("out").probability("000", "111"), 1.0),
    }


def pauli_sum(terms):
    def string(letters):
        return QubitPauliString({Qubit(i): Pauli[letter] for i, letter in enumerate(letters)})

    return QubitPauliOperator({string(letters): weight for weight, letters in terms})


def energy_cases():
    cases = {}
    for name, terms, gates in [
        ("H2", hamiltonians.H2_TERMS, hamiltonians.H2_GATES),
        ("Heisenberg", hamiltonians.HEISENBERG_TERMS, hamiltonians.HEISENBERG_GATES),
    ]:
        circuit, operator = Circuit(len(terms[0][1])), pauli_sum(terms)
        for gate, qubits, angle in gates:
            if gate == "ry":
                circuit.Ry(angle / np.pi, *qubits)
            else:
                getattr(circuit, gate.upper())(*qubits)
        exact = operator.state_expectation(circuit.get_statevector(), circuit.qubits)
        cases[name] = (circuit, operator, float(exact.real))
    return cases


def mixture_circuit(states):
    """Two unmeasured qubits, in an even superposition, choose among the four states."""
    states = np.asarray(states, dtype=bool)
    width = states.shape[1]
    circuit = Circuit(width + 2, width).H(width).H(width + 1)
    for qubit, (none, first, second, both) in enumerate(states.T):
        if none:
            circuit.X(qubit)
        if none ^ first:
            circuit.CX(width, qubit)
        if none ^ second:
            circuit.CX(width + 1, qubit)
        if none ^ first ^ second ^ both:
            circuit.CCX(width, width + 1, qubit)
        circuit.Measure(qubit, qubit)
    return circuit


def ghz(num_qubits):
    circuit = Circuit(num_qubits).H(0)
    for qubit in range(1, num_qubits):
        circuit.CX(qubit - 1, qubit)
    return circuit.measure_all()


def run_alone(circuit, backend, circuits, shots):
    """Compiles as little as `bfa.run` does here. The default pass spends seconds searching the
    all-to-all layout of a noisy AerBackend, which would flatter the ratio."""
    placed = circuit.copy()
    placed.rename_units({qubit: Node(qubit.index[0]) for qubit in circuit.qubits})
    backend.rebase_pass().apply(placed)
    shots = np.asarray(shots).tolist()
    return [result.get_shots() for result in backend.run_circuits(circuits, n_shots=shots, seed=1)]
