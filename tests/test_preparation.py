"""Preparation error in each SDK, on that SDK's own noise channels."""

import cirq
import numpy as np
import pytest
from pytket import Circuit
from pytket.extensions.qiskit import AerBackend, tk_to_qiskit
from pytket.predicates import NoMidMeasurePredicate
from qiskit import QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, pauli_error, reset_error
from qiskit_aer.primitives import SamplerV2

import bfa_core as bfa
from bfa_core.simulation import ReadoutNoise, with_readout_noise

STARTS, DECAYS = np.array([0.09, 0.04, 0.07]), [0.02, 0.05, 0.03]
MISREADS = [
    np.array([[1 - up, up], [down, 1 - down]])
    for up, down in [(0.01, 0.05), (0.03, 0.06), (0.02, 0.08)]
]


def aer_noise():
    """Aer starts in 0 without a gate, so each circuit is given a noisy reset first."""
    model = NoiseModel()
    for qubit, (start, decay, misread) in enumerate(zip(STARTS, DECAYS, MISREADS, strict=True)):
        model.add_quantum_error(pauli_error([("X", start), ("I", 1 - start)]), "reset", [qubit])
        model.add_quantum_error(reset_error(decay), "measure", [qubit])
        model.add_readout_error(ReadoutError(misread), [qubit])
    return model


class ResettingAer(AerSimulator):
    def run(self, circuits, parameter_binds=None, **options):
        started = []
        for circuit in circuits:
            start = circuit.copy_empty_like()
            start.reset(start.qubits)
            started.append(start.compose(circuit))
        return super().run(started, parameter_binds, **options)


def qiskit_case():
    circuit = QuantumCircuit(3, 3)
    circuit.x([0, 1])
    circuit.measure([2, 0, 1], [0, 1, 2])
    return circuit, ResettingAer(noise_model=aer_noise()), 8000


def tket_case():
    backend = AerBackend(aer_noise())
    backend._qiskit_backend = ResettingAer()
    return Circuit(3, 3).X(0).X(1).Measure(2, 0).Measure(0, 1).Measure(1, 2), backend, 8000


class NoisyCirq(cirq.DensityMatrixSimulator):
    """Qubits start wrong, and decay before they are first read, which Cirq samples quickly."""

    def run_sweep_iter(self, program, params, repetitions=1):
        qubits = sorted(program.all_qubits())
        first = next(k for k, moment in enumerate(program) if cirq.is_measurement(moment))
        noisy = cirq.Circuit.from_moments(
            [cirq.bit_flip(STARTS[q.x])(q) for q in qubits],
            *program[:first],
            [cirq.amplitude_damp(DECAYS[q.x])(q) for q in qubits],
            *program[first:],
        )
        return super().run_sweep_iter(noisy, params, repetitions)


def cirq_case():
    a, b, c = cirq.LineQubit.range(3)
    confusion = {(bit,): MISREADS[q.x] for bit, q in enumerate((c, a, b))}
    circuit = cirq.Circuit(cirq.X(a), cirq.X(b), cirq.measure(c, a, b, confusion_map=confusion))
    return circuit, NoisyCirq(), 4000


@pytest.mark.parametrize("case", [qiskit_case, tket_case, cirq_case])
def test_the_answer_is_of_the_state_really_prepared(case):
    circuit, backend, shots = case()
    result = bfa.run(circuit, backend, shots=shots, seed=1, preparation="separate")
    starts, found = (
        STARTS[[2, 0, 1]],
        result.probability("110" if result.bit0 == "right" else "011"),
    )
    misses = result.calibration.preparation_errors - starts
    assert all(abs(misses) < 4 * (3 * starts / shots) ** 0.5)
    assert abs(found.value - np.prod(1 - starts)) < 4 * found.stderr < 0.08


def test_an_estimate_on_the_simulated_device():
    noise = ReadoutNoise.from_rates([0.01, 0.03], [0.05, 0.08])
    backend = with_readout_noise(AerSimulator(), noise, preparation=STARTS[:2], decay=0.02)
    circuit = QuantumCircuit(2)
    circuit.h(0)
    observable = SparsePauliOp(["ZX", "ZI"], [1, 0.5])
    found = bfa.estimate(circuit, observable, backend, shots=8000, seed=1, preparation="separate")
    truth = (1 - 2 * STARTS[1]) * (1.5 - 2 * STARTS[0])
    assert abs(found.value - truth) < 4 * found.stderr < 0.1


def test_ibms_sampler_gets_one_flip_before_both_readings():
    plain = bfa.adapters.resolve(AerSimulator())
    readings = [plain.adapter.measurement(plain.backend, qubit) for qubit in (2, 0)]
    template = plain.adapter.repeated_calibration(plain.backend, readings).circuit
    flips = np.array([[1, 0, 1, 0], [0, 1, 0, 1]], bool)
    pub = template.as_pub(flips, np.zeros(4, bool), np.zeros((2, 0)))
    counts = SamplerV2().run([pub], shots=5).result()[0].data.c
    assert [counts.get_counts(k) for k in range(2)] == [{"0101": 5}, {"1010": 5}]
    assert pub[0].count_ops()["sx"] == 4


@pytest.mark.parametrize("case", [qiskit_case, tket_case])
def test_all_qubits_are_flipped_once_and_then_read_together_twice(case):
    circuit, backend, _ = case()
    for each in bfa.plan(circuit, backend, shots=80, seed=1, preparation="separate").circuits:
        flat = each if isinstance(each, QuantumCircuit) else tk_to_qiskit(each)
        layers = [layer["graph"].count_ops() for layer in circuit_to_dag(flat).layers()]
        if flat.num_clbits == 6:
            assert [ops for ops in layers if "measure" in ops] == [{"measure": 3}] * 2
            assert not any("x" in ops for ops in layers[layers.index({"measure": 3}) :])
            assert all(len(item.qubits) == 3 for item in flat.data if item.name == "barrier")


def test_devices_that_cannot_read_twice_are_refused_with_the_other_way():
    class FinalOnly(AerBackend):
        required_predicates = (NoMidMeasurePredicate(),)

    class FinalOnlyDevice(cirq.Device):
        def validate_circuit(self, circuit):
            if not circuit.are_all_measurements_terminal():
                raise ValueError("Measurements must be terminal.")

    sampler = cirq.Simulator()
    sampler.device = FinalOnlyDevice()
    for backend in (StatevectorSampler(), FinalOnly(), sampler):
        with pytest.raises(bfa.BFAError, match=r"nothing was run.*with_preparation_errors"):
            bfa.calibrate(backend, [0, 1], shots=100, preparation="separate")


def test_a_noise_model_of_cirq_acts_once_before_each_reading():
    class BeforeReading(cirq.NoiseModel):
        def noisy_operation(self, operation):
            flips = cirq.bit_flip(0.2).on_each(operation.qubits)
            return [flips, operation] if cirq.is_measurement(operation) else operation

    simulator = cirq.Simulator(noise=BeforeReading())
    calibration = bfa.calibrate(simulator, [0, 1], shots=240, seed=1, preparation="separate")
    cells, spread = calibration.preparation_rates.cells, 4 * (0.16 / 480) ** 0.5
    assert calibration.error_rates.mean() == pytest.approx(0.2, abs=spread)
    assert np.isin(cells % 4, [1, 2]).mean() == pytest.approx(0.2, abs=spread)


def test_a_function_may_return_the_counts_of_both_readings():
    def counts(circuits, shots):
        results = (cirq.Simulator().run(each, repetitions=1).measurements for each in circuits)
        return [{"".join(map(str, np.hstack([*bits.values()])[0])): shots} for bits in results]

    qubits = cirq.LineQubit.range(3)
    calibration = bfa.calibrate(counts, qubits, shots=160, seed=1, preparation="separate")
    assert not calibration.error_rates.any() and not calibration.preparation_errors.any()
