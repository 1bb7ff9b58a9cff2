"""What the Qiskit tests share. `ADAPTER` is driven directly where a test needs chosen masks."""

from collections import Counter

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError

from bfa_core.adapters import Task, resolve

ADAPTER = resolve(AerSimulator()).adapter
P01 = [0.02, 0.05, 0.01, 0.04, 0.03]
P10 = [0.10, 0.15, 0.07, 0.20, 0.12]


def readout_model(p01=P01, p10=P10, basis_gates=("x", "h", "sx", "rz", "ry", "cx")):
    model = NoiseModel(basis_gates=basis_gates and list(basis_gates))
    for qubit, (up, down) in enumerate(zip(p01, p10, strict=True)):
        model.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [qubit])
    return model


def noisy(**options):
    return AerSimulator(noise_model=readout_model(), **options)


class Counting(AerSimulator):
    """Keeps the circuits of each job. Copies share the record."""

    def __init__(self, most=None, **options):
        super().__init__(**options)
        self.jobs, self.most = [], most

    @property
    def max_circuits(self):
        return self.most

    def run(self, circuits, **options):
        self.jobs.append(list(circuits))
        return super().run(circuits, **options)


def basis_state(outcome):
    """Prepares and measures an outcome, written as Qiskit prints it."""
    circuit = QuantumCircuit(len(outcome), len(outcome))
    for qubit, digit in enumerate(reversed(outcome)):
        if digit == "1":
            circuit.x(qubit)
    circuit.measure(circuit.qubits, circuit.clbits)
    return circuit


def star():
    """A star of CX gates, which a line must route. It gives 01000 and 10111, evenly."""
    circuit = QuantumCircuit(5, 5)
    circuit.h(0)
    circuit.cx(0, [1, 2, 3, 4])
    circuit.x(3)
    circuit.measure(range(5), range(5))
    return circuit


def compiled_for(circuit, backend, compiler=None):
    return ADAPTER.compile(circuit, backend, compiler=compiler, seed=1)


def tracked(compiled, flips):
    flips = np.asarray(flips, bool)
    return Task(compiled, flips, flips & [each.steers for each in compiled.measurements])


def run_tasks(backend, tasks, shots, seed=1):
    """The raw bits of each task."""
    handle = ADAPTER.submit(backend, tasks, shots=shots, seed=seed)
    return ADAPTER.collect(backend, handle, [task.compiled.readout for task in tasks])


def undone(task, bits):
    """Counts in Qiskit's order, with the flips undone."""
    mask = np.zeros(task.compiled.num_bits, bool)
    for flip, each in zip(task.flips, task.compiled.measurements, strict=True):
        if each.bit is not None:
            mask[each.bit] = flip
    return Counter("".join(map(str, row[::-1])) for row in (bits ^ mask).astype(int))


def own_counts(circuit, shots, backend=None):
    """What Aer gives for the untouched circuit."""
    result = (backend or AerSimulator()).run(circuit, shots=shots, seed_simulator=5).result()
    counts = result.data(0)["counts"]
    return {f"{int(key, 16):0{circuit.num_clbits}b}": count for key, count in counts.items()}


def near(estimate, truth, slack=0.0):
    """Whether an estimate is within four error bars of the truth, and those are not vast."""
    return abs(estimate.value - truth) <= 4 * estimate.stderr + slack and estimate.stderr < 0.1
