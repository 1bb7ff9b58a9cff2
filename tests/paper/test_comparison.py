import subprocess
import sys

import numpy as np
import pytest

import bfa_core as bfa
import testbed
from bfa_core import paper
from bfa_core.adapters import Limits
from bfa_core.simulation import ReadoutNoise, with_readout_noise
from tests.paper.support import correlated, product

SCHEMES = ("full", "tpn", "bfa", "bfa+tpn")
STATE = np.array([[1, 1, 0]])
NOISE = ReadoutNoise.from_matrix(product(3))


def near(estimate, value):
    return abs(estimate.value - value) < 4 * estimate.stderr < 0.15


@pytest.mark.parametrize("n", [2, 3, 5])
def test_table_i(n):
    backend = testbed.backend(ReadoutNoise.from_matrix(product(n)))
    found = paper.compare(np.zeros((1, n)), backend, shots=2**n, seed=1)
    parameters = [found[scheme].model.num_parameters for scheme in SCHEMES]
    assert parameters == [2**n * (2**n - 1), 2 * n, 2**n - 1, n]
    assert [found[scheme].model.num_states for scheme in SCHEMES[:2]] == [2**n, 2]
    assert backend.backend.paid == 2 * 2**n + 3 * 100 * 2**n


def test_only_the_product_models_miss_a_correlation():
    backend = testbed.backend(
        ReadoutNoise.from_matrix(correlated(3)), limits=Limits(circuits=3, shots=7000)
    )
    found = paper.compare(STATE, backend, shots=50_000, calibration_shots=80_000, seed=2)
    with pytest.warns(bfa.BFAWarning, match="impossible"):
        right = {scheme: near(result.expectation("ZZI"), 1) for scheme, result in found.items()}
        assert str(found).splitlines()[1].startswith("110")
    assert right == {"raw": False, "full": True, "tpn": False, "bfa": True, "bfa+tpn": False}


def on_cirq():
    import cirq

    q = cirq.LineQubit.range(3)
    circuits = [
        cirq.Circuit(cirq.X(q[2]), cirq.measure(*(q[k] for k in order), key="m"))
        for order in ([2, 0, 1], [0, 1, 2])
    ]
    return circuits, cirq.Simulator(), ["100", "001"]


def on_qiskit():
    from qiskit import QuantumCircuit
    from qiskit_aer import AerSimulator

    circuits = [QuantumCircuit(3, 4), QuantumCircuit(3, 3)]
    for circuit, clbits in zip(circuits, ([2, 0, 3], [1, 2, 0]), strict=True):
        circuit.x(2)
        circuit.measure([0, 1, 2], clbits)
    return circuits, AerSimulator(), ["1000", "001"]


def on_tket():
    from pytket import Circuit
    from pytket.extensions.qiskit import AerBackend

    circuit = Circuit(3, 3).X(2).Measure(2, 0).Measure(0, 1).Measure(1, 2)
    return [circuit], AerBackend(), ["100"]


@pytest.mark.parametrize("sdk", [on_cirq, on_qiskit, on_tket])
def test_every_scheme_corrects_the_qubits_really_measured(sdk):
    circuits, ideal, outcomes = sdk()
    backend = with_readout_noise(ideal, NOISE)
    found = paper.compare(circuits, backend, shots=3000, calibration_shots=6000, seed=3)
    for comparison, outcome in zip(found, outcomes, strict=True):
        assert near(comparison["raw"].probability(outcome), product(3)[4, 4])
        for scheme in SCHEMES:
            result, parity = comparison[scheme], outcome.replace("0", "I").replace("1", "Z")
            assert near(result.probability(outcome), 1)
            assert near(result.expectation(parity), -1)
            assert result.probabilities("least_squares")[outcome] > 0.9


def test_circuits_that_the_baselines_cannot_serve_are_refused():
    import cirq

    a, b = cirq.LineQubit.range(2)
    midway = cirq.Circuit(cirq.measure(a, key="m"), cirq.H(a), cirq.measure(a, key="n"))
    with pytest.raises(bfa.BFAError, match="mid-circuit"):
        paper.compare(midway, cirq.Simulator(), shots=10)
    with pytest.raises(bfa.BFAError, match="one at a time"):
        paper.compare([cirq.Circuit(cirq.measure(q)) for q in (a, b)], cirq.Simulator(), shots=10)


@pytest.mark.parametrize(
    ("width", "budget", "message"), [(13, None, "limited to 12"), (4, 15, "16 states")]
)
def test_a_refusal_spends_no_shot(width, budget, message):
    backend = testbed.backend()
    with pytest.raises(bfa.BFAError, match=message):
        paper.compare(np.zeros((1, width)), backend, shots=10, calibration_shots=budget)
    assert not backend.backend.jobs


def test_a_failed_comparison_can_be_finished_and_loaded(tmp_path):
    options, path = {"shots": 400, "seed": 4}, tmp_path / "job.bfa"
    expected = paper.compare(STATE, testbed.backend(NOISE), **options)
    with pytest.raises(bfa.JobError, match="from_job") as caught:
        paper.compare(
            STATE, testbed.backend(NOISE, faults=[None, "refused"]), save_to=path, **options
        )
    caught.value.job.resubmit()
    for job in (caught.value.job, bfa.load(path)):
        assert str(paper.Comparison.from_job(job)) == str(expected)
        assert job.result().counts == expected["bfa"].counts


def test_another_job_is_not_taken_for_a_comparison():
    with pytest.raises(bfa.BFAError, match="that compare made"):
        paper.Comparison.from_job(bfa.submit([STATE] * 4, testbed.backend(), shots=8))


def test_the_main_path_does_not_import_the_baselines():
    code = "import sys, bfa_core; sys.exit('bfa_core.paper' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
