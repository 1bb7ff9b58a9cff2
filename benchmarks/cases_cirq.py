"""Cirq's side of the benchmarks that compare the SDKs."""

import functools

import cirq
import numpy as np

from benchmarks import hamiltonians


def _with_confusion(circuit, rates):
    """The circuit with a `confusion_map` on every measured qubit, by its LineQubit index."""

    def confuse(operation):
        gate = operation.gate
        if not isinstance(gate, cirq.MeasurementGate):
            return operation
        pairs = (rates[qubit.x] for qubit in operation.qubits)
        matrices = {(i,): np.array([[1 - a, a], [b, 1 - b]]) for i, (a, b) in enumerate(pairs)}
        return cirq.measure(
            *operation.qubits, key=gate.mkey, invert_mask=gate.invert_mask, confusion_map=matrices
        )

    return cirq.Circuit.from_moments(*([confuse(op) for op in moment] for moment in circuit))


@functools.lru_cache(maxsize=8192)
def _deferred(circuit, rates):
    """The final measurements of a dynamic circuit once deferred, and their exact distribution."""
    deferred = cirq.defer_measurements(_with_confusion(circuit, rates))
    readings = [op for op in deferred.all_operations() if cirq.is_measurement(op)]
    measured = [qubit for op in readings for qubit in op.qubits]
    rest = sorted(deferred.all_qubits() - set(measured))
    body = cirq.Circuit(op for op in deferred.all_operations() if not cirq.is_measurement(op))
    state = cirq.DensityMatrixSimulator().simulate(body, qubit_order=measured + rest)
    weights = state.final_density_matrix.diagonal().real.astype(float).clip(0)
    weights = weights.reshape(2 ** len(measured), -1).sum(axis=1)
    return readings, weights / weights.sum()


class _MisreadingSimulator(cirq.Simulator):
    """`cirq.Simulator` with a confusion map on every measurement, without its loop over shots.

    Cirq takes milliseconds a shot on a dynamic circuit. Here `cirq.defer_measurements` turns the
    confusion maps of mid-circuit readings into channels, which conditions see, and the shots are
    drawn from the density matrix. The maps of final readings are applied to all shots at once.
    """

    def __init__(self, rates, seed):
        super().__init__(seed=seed)
        self.readout_noise = rates

    def _run(self, circuit, param_resolver, repetitions):
        circuit = cirq.resolve_parameters(circuit, param_resolver)
        readings = [op for op in circuit.all_operations() if cirq.is_measurement(op)]
        if circuit.are_all_measurements_terminal() and not any(map(cirq.control_keys, circuit)):
            ideal = super()._run(circuit, param_resolver, repetitions)
            columns = [ideal[op.gate.key][:, 0] ^ op.gate.full_invert_mask() for op in readings]
            confused = [True] * len(readings)
        else:
            readings, weights = _deferred(circuit.freeze(), self.readout_noise)
            ends = np.cumsum([len(op.qubits) for op in readings])
            outcomes = self._prng.choice(len(weights), repetitions, p=weights)
            columns = np.split(outcomes[:, None] >> np.arange(ends[-1])[::-1] & 1, ends[:-1], 1)
            confused = [bool(op.gate.confusion_map) for op in readings]
        records = {}
        for op, bits, confuse in zip(readings, columns, confused, strict=True):
            if confuse:
                p01, p10 = np.transpose([self.readout_noise[qubit.x] for qubit in op.qubits])
                bits = bits ^ (self._prng.random(bits.shape) < np.where(bits, p10, p01))
            records.setdefault(op.gate.key, []).append(bits ^ op.gate.full_invert_mask())
        return {key: np.stack(each, axis=1).astype(np.int8) for key, each in records.items()}


def noisy_backend(num_qubits, seed):
    """A simulator on LineQubits whose unequal, biased readout errors average 5%."""
    spread = np.linspace(-1, 1, num_qubits) if num_qubits > 1 else np.zeros(1)
    p01, p10 = 0.02 - 0.008 * spread, 0.08 + 0.025 * spread
    return _MisreadingSimulator(tuple(zip(p01.tolist(), p10.tolist(), strict=True)), seed)


def ideal_backend(seed):
    return cirq.Simulator(seed=seed)


def dynamic_cases():
    """By name: a circuit, the figure to read from its result, and the figure's ideal value."""
    q = cirq.LineQubit.range(5)
    reset = cirq.Circuit.from_moments(
        [cirq.ry(angle).on(q[i]) for i, angle in enumerate([1.3, 1.9, 2.4])],
        [cirq.measure(q[i], key=f"m{i}") for i in range(3)],
        [cirq.X(q[i]).with_classical_controls(f"m{i}") for i in range(3)],
        cirq.measure(*q[:3], key="out"),
    )
    prepare = [cirq.ry(1.1), cirq.rz(0.7)]
    teleport = cirq.Circuit.from_moments(
        [prepare[0].on(q[0]), cirq.H(q[1])],
        [prepare[1].on(q[0]), cirq.CX(q[1], q[2])],
        cirq.CX(q[0], q[1]),
        cirq.H(q[0]),
        [cirq.measure(q[0], key="z"), cirq.measure(q[1], key="x")],
        cirq.X(q[2]).with_classical_controls("x"),
        cirq.Z(q[2]).with_classical_controls("z"),
        *(cirq.inverse(gate).on(q[2]) for gate in reversed(prepare)),
        cirq.measure(q[2], key="out"),
    )
    # Qubits 1 and 3 read the parities of their neighbours, and the outer qubits are corrected.
    fused = cirq.Circuit.from_moments(
        cirq.H.on_each(q[::2]),
        [cirq.CX(q[0], q[1]), cirq.CX(q[2], q[3])],
        [cirq.CX(q[2], q[1]), cirq.CX(q[4], q[3])],
        [cirq.measure(q[1], key="left"), cirq.measure(q[3], key="right")],
        [
            cirq.X(q[0]).with_classical_controls("left"),
            cirq.X(q[4]).with_classical_controls("right"),
        ],
        cirq.measure(*q[::2], key="out"),
    )
    return {
        "active reset": (reset, lambda result: result.register("out").probability("000"), 1.0),
        "teleportation": (teleport, lambda result: result.register("out").probability("0"), 1.0),
        "GHZ": (fused, lambda result: result.register("out").probability("000", "111"), 1.0),
    }


def energy_cases():
    """By name: a trial state, a Hamiltonian, and the energy from Cirq's state vector."""
    cases = {}
    for name, terms, gates in [
        ("H2", hamiltonians.H2_TERMS, hamiltonians.H2_GATES),
        ("Heisenberg", hamiltonians.HEISENBERG_TERMS, hamiltonians.HEISENBERG_GATES),
    ]:
        qubits = cirq.LineQubit.range(len(terms[0][1]))
        circuit = cirq.Circuit(
            (cirq.ry(angle) if gate == "ry" else {"x": cirq.X, "cx": cirq.CX}[gate]).on(
                *(qubits[i] for i in targets)
            )
            for gate, targets, angle in gates
        )
        observable = cirq.PauliSum.from_pauli_strings(
            [cirq.DensePauliString(letters, coefficient=c).on(*qubits) for c, letters in terms]
        )
        simulator = cirq.Simulator(dtype=np.complex128)
        (exact,) = simulator.simulate_expectation_values(circuit, observable)
        cases[name] = circuit, observable, float(exact.real)
    return cases


def mixture_circuit(states):
    """A circuit whose outcome is the even mixture of four basis states, picked by two ancillas."""
    states = np.asarray(states, dtype=bool)
    *qubits, high, low = cirq.LineQubit.range(states.shape[1] + 2)
    circuit = cirq.Circuit(cirq.H(high), cirq.H(low))
    for qubit, (a, b, c, d) in zip(qubits, states.T, strict=True):
        # The qubit's value, as a polynomial over GF(2) in the ancillas.
        gates = [cirq.X(qubit), cirq.CX(low, qubit), cirq.CX(high, qubit)]
        gates.append(cirq.CCX(high, low, qubit))
        present = [a, a ^ b, a ^ c, a ^ b ^ c ^ d]
        circuit.append(gate for gate, on in zip(gates, present, strict=True) if on)
    return circuit + cirq.Circuit(cirq.measure(*qubits, key="m"))


def ghz(num_qubits):
    qubits = cirq.LineQubit.range(num_qubits)
    return cirq.Circuit(
        cirq.H(qubits[0]), map(cirq.CX, qubits, qubits[1:]), cirq.measure(*qubits, key="m")
    )


def run_alone(circuit, backend, circuits, shots):
    """Run ready-made circuits with Cirq only. Its simulators need no compilation of `circuit`."""
    return [result.records for (result,) in backend.run_batch(circuits, repetitions=shots)]
