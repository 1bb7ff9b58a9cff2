"""A sweep as rows of one circuit, which must be the circuits that binding each point gives."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import bfa_core as bfa
from bfa_core.adapters import Adapter
from bfa_qiskit._vendors.ibm import capacity
from tests.qiskit.service import ibm_backend
from tests.qiskit.support import ADAPTER, compiled_for, near, noisy
from tests.versions import needs

ENERGY = SparsePauliOp(["ZZI", "IXX", "IIZ"], [1.0, 0.5, -0.7])


def ansatz():
    """Its names sort on both sides of those of the flips, and one is the same as theirs."""
    many = ParameterVector("t", 11)
    circuit = QuantumCircuit(3, global_phase=Parameter("phase") / 3)
    circuit.ry(Parameter("a"), 0)
    circuit.rx(Parameter("bfa_flip[0]"), 1)
    for place, angle in enumerate(many):
        circuit.ry(angle / (place + 1), place % 3)
    circuit.cx([0, 1], [1, 2])
    circuit.p(many[0] * many[10] + many[2], 1)
    return circuit


def points(circuit, count=3):
    return np.random.default_rng(4).uniform(-3, 3, (count, circuit.num_parameters))


@pytest.mark.parametrize("route", ["device", "decoupled", "local"])
def test_each_point_gets_its_own_values(tmp_path, route):
    circuit = ansatz()
    backend = SamplerV2(noisy()) if route == "local" else ibm_backend(tmp_path)
    options = {"dynamical_decoupling": {"enable": True}}
    given = SamplerV2(backend, options=options) if route == "decoupled" else backend
    found = bfa.estimate(circuit, ENERGY, given, shots=6400, seed=1, sweep=points(circuit))
    for estimate, row in zip(found, points(circuit), strict=True):
        exact = Statevector(circuit.assign_parameters(row)).expectation_value(ENERGY)
        assert near(estimate, exact.real)
    if route != "local":
        (program,) = backend.client.programs
        assert len(program.items) == 3  # two bases and the calibration


@needs("qiskit-ibm-runtime", "0.52", "twirling in local mode")
def test_rows_go_through_ibms_gate_twirling():
    circuit = ansatz()
    sampler = SamplerV2(noisy(), options={"twirling": {"enable_gates": True}})
    found = bfa.estimate(circuit, "ZZI", sampler, shots=2048, seed=1, sweep=points(circuit))
    for estimate, row in zip(found, points(circuit), strict=True):
        state = Statevector(circuit.assign_parameters(row))
        assert near(estimate, state.expectation_value(SparsePauliOp("ZZI")).real)


@pytest.mark.parametrize("inside", [False, True])
def test_a_sweep_with_feed_forward(tmp_path, inside):
    angle = Parameter("angle")
    circuit = QuantumCircuit(2, 2)
    circuit.ry(np.pi if inside else angle, 0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.ry(angle if inside else np.pi, 1)
    circuit.measure(1, 1)
    found = bfa.run(circuit, ibm_backend(tmp_path), shots=3200, seed=1, sweep=[[0.6], [2.4]])
    for result, value in zip(found, (0.6, 2.4), strict=True):
        assert near(result.expectation("ZI"), np.cos(value))


@pytest.mark.parametrize("make", [noisy, FakeManilaV2])
@pytest.mark.parametrize("dynamic", [False, True])
def test_the_quick_fingerprint_is_that_of_the_bound_circuit(make, dynamic):
    """Saved jobs hold its hash."""
    circuit = ansatz()
    circuit.measure_all()
    if dynamic:
        with circuit.if_test((0, 1)):
            circuit.x(1)
        circuit.rx(Parameter("late"), 1, label="it's")
        circuit.measure(1, 1)
    compiled = compiled_for(circuit, make())
    whole = [-0.0, 2, 1e-20, *range(circuit.num_parameters - 3)]
    for row in (*points(circuit, 20), whole, np.zeros(circuit.num_parameters)):
        bound = ADAPTER.bind(compiled, row)
        assert ADAPTER.compiled_fingerprint(bound) == Adapter.compiled_fingerprint(ADAPTER, bound)


def test_a_loaded_sweep_is_sent_again_only_with_the_same_points(tmp_path):
    backend = ibm_backend(tmp_path, failing=[0])
    circuit = ansatz()
    circuit.measure_all()
    bfa.submit(circuit, backend, shots=80, seed=1, sweep=points(circuit)).save(tmp_path / "a.bfa")
    job = bfa.load(tmp_path / "a.bfa")
    with pytest.raises(bfa.BFAError, match="not the circuits"):
        job.resubmit(backend, circuit, sweep=points(circuit) + 1e-9)
    job.resubmit(backend, circuit, sweep=points(circuit).tolist())
    assert len(job.result()) == 3


def test_the_rows_count_towards_the_size_of_a_job(tmp_path, monkeypatch):
    monkeypatch.setattr(capacity, "INPUT_BYTES", 4000)
    backend = ibm_backend(tmp_path)
    circuit = ansatz()
    circuit.measure_all()
    bfa.run(circuit, backend, shots=80, seed=1, sweep=points(circuit, 8))
    sizes = [sum(i.circuit_arguments.nbytes for i in p.items) for p in backend.client.programs]
    assert max(sizes) < 4000 < sum(sizes)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_row_that_is_not_finite_is_refused(value):
    circuit = ansatz()
    with pytest.raises(bfa.BFAError, match="finite"):
        bfa.estimate(circuit, ENERGY, noisy(), shots=8, sweep=points(circuit) + value)
