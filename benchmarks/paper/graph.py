"""Figure 5: the fidelity of a linear graph state, from Cirq circuits run through `compare`."""

import cirq
import numpy as np

from bfa_core import paper
from bfa_core.simulation import ReadoutNoise, with_readout_noise

SHOTS = 100_000
CURVES = ("raw", "exact", "full", "tpn", "bfa", "bfa+tpn")
METHODS = ("least_squares", "inverse")


class StateSampler(cirq.Sampler):
    """Simulates each different circuit once with Cirq, and draws fresh shots from its state.

    `cirq.Simulator` gives the same distribution, but spends microseconds on every shot, and this
    figure takes 140 million.
    """

    def __init__(self, rng):
        self._rng, self._known = rng, {}

    def run_sweep(self, program, params, repetitions=1):
        program = program.freeze()
        if program not in self._known:
            self._known[program] = _simulated(program)
        chances, records = self._known[program]
        drawn = self._rng.choice(len(chances), repetitions, p=chances)
        return [cirq.ResultDict(measurements={key: rows[drawn] for key, rows in records.items()})]


def _simulated(circuit):
    """The chance of each basis state, and what each measurement would record for it."""
    assert circuit.are_all_measurements_terminal()
    qubits = sorted(circuit.all_qubits())
    state = circuit.final_state_vector(qubit_order=qubits, ignore_terminal_measurements=True)
    digits = np.arange(len(state))[:, None] >> np.arange(len(qubits))[::-1] & 1
    records = {
        gate.key: digits[:, list(map(qubits.index, op.qubits))] != gate.full_invert_mask()
        for _, op, gate in circuit.findall_operations_with_gate_type(cirq.MeasurementGate)
    }
    return np.abs(state) ** 2 / np.sum(np.abs(state) ** 2), records


def circuits(num_qubits):
    """Circuit k measures X on the qubits k, k + 2 and so on, and Z on the others."""
    qubits = cirq.LineQubit.range(num_qubits)
    state = cirq.Circuit(cirq.H.on_each(qubits), map(cirq.CZ, qubits, qubits[1:]))
    return [
        state + cirq.Circuit(cirq.H.on_each(qubits[k::2]), cirq.measure(*qubits, key="m"))
        for k in (0, 1)
    ]


def mean_generator(distributions):
    """The mean of Z X Z over the chain, from the distribution of each of the two circuits."""
    values = []
    for k, distribution in enumerate(distributions):
        digits = np.array([list(outcome) for outcome in distribution]) == "1"
        chances = np.array(list(distribution.values()))
        for centre in range(k, digits.shape[1], 2):
            odd = digits[:, max(centre - 1, 0) : centre + 2].sum(axis=1) % 2
            values.append(chances @ (1 - 2 * odd))
    return float(np.mean(values))


def fidelities(matrices, repeats, rng, shots=SHOTS):
    """For each method and curve, an array (matrices, repeats)."""
    found = {m: {curve: np.zeros((len(matrices), repeats)) for curve in CURVES} for m in METHODS}
    for k, matrix in enumerate(matrices):
        exact = paper.Baseline.from_matrix(matrix)
        backend = with_readout_noise(StateSampler(rng), ReadoutNoise.from_matrix(matrix))
        for repeat in range(repeats):
            pair = paper.compare(circuits(exact.num_bits), backend, shots=shots, seed=rng)
            pair = [{**each, "exact": paper.mitigate(each["raw"].counts, exact)} for each in pair]
            for curve in CURVES:
                solved = [each[curve].probabilities("least_squares") for each in pair]
                inverted = [each[curve].quasi_probabilities() for each in pair]
                found["least_squares"][curve][k, repeat] = mean_generator(solved)
                found["inverse"][curve][k, repeat] = mean_generator(inverted)
    return found


def errors(curves):
    """Each repeat's distance from the mean of exact mitigation."""
    centre = curves["exact"].mean(axis=1, keepdims=True)
    return {curve: np.abs(values - centre) for curve, values in curves.items()}


def rms(values):
    return np.sqrt(np.mean(values**2, axis=-1))
