"""Aer applies too much noise to a density matrix that follows a state vector in the same job."""

import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, amplitude_damping_error
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import SamplerV2 as RuntimeSampler

import bfa_core as bfa
from tests.qiskit.support import near

DECAY = 0.1
ROUTES = [lambda aer: aer, SamplerV2.from_backend, lambda aer: BackendSamplerV2(backend=aer)]


def decaying():
    model = NoiseModel(basis_gates=["x", "sx", "rz", "cx"])
    model.add_all_qubit_quantum_error(amplitude_damping_error(DECAY), "measure")
    return AerSimulator(noise_model=model)


def midway():
    circuit = QuantumCircuit(2, 2)
    circuit.measure(0, 0)
    circuit.cx(0, 1)
    circuit.measure(1, 1)
    return circuit


def wide():
    """Too wide for a density matrix, which its calibration is not."""
    circuit = QuantumCircuit(10, 1)
    circuit.cx(range(9), range(1, 10))
    circuit.measure(9, 0)
    return circuit


@pytest.mark.parametrize("route", [*ROUTES, RuntimeSampler])
@pytest.mark.parametrize("make", [midway, wide])
def test_the_calibration_sees_the_noise_once(route, make):
    result = bfa.run(make(), route(decaying()), shots=2000, seed=1, masks=4)
    assert result.calibration.error_rates == pytest.approx(DECAY / 2, abs=0.02)
    assert near(result.marginal([0]).expectation("Z"), 1)


def test_masks_that_decide_the_method():
    """Only where a flip stands between the two readings does Aer go shot by shot."""
    circuit = QuantumCircuit(1, 2)
    circuit.measure(0, 0)
    circuit.measure(0, 1)
    calibration = bfa.calibrate(decaying(), [0], shots=4000, seed=1)
    for seed in range(4):
        result = bfa.run(circuit, decaying(), shots=2000, seed=seed, calibration=calibration)
        assert near(result.marginal([0]).expectation("Z"), 1)


def test_results_that_the_user_got_in_such_a_job_are_refused():
    backend = decaying()
    plan = bfa.plan(midway(), backend, shots=2000, seed=1)
    with pytest.raises(bfa.BFAError, match='method="statevector"'):
        plan.result(backend.run(plan.circuits, shots=plan.shots, seed_simulator=1).result())
    job = backend.run(plan.circuits, shots=plan.shots, seed_simulator=1, method="statevector")
    assert near(plan.result(job.result()).marginal([0]).expectation("Z"), 1)
