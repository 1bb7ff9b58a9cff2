"""How a run is cut into IBM's jobs, kept together, checked first, and finished after faults."""

import json
from pathlib import Path

import numpy as np
import pytest
import qiskit_ibm_runtime
from qiskit import QuantumCircuit, QuantumRegister, qasm3, transpile
from qiskit.circuit import ClassicalRegister, Parameter, Qubit
from qiskit.primitives import BaseSamplerV2
from qiskit_ibm_runtime import Batch, SamplerV2, Session
from qiskit_ibm_runtime.utils.backend_decoder import configuration_from_server_data

import bfa_core as bfa
from bfa_core.adapters import Limits
from bfa_qiskit._conditions import walk
from tests.qiskit.service import Client, connected, ibm_backend
from tests.qiskit.support import basis_state, near
from tests.versions import needs

pytestmark = needs("qiskit-ibm-runtime", "0.52", "the stand-in for IBM's service")
DECOUPLED = {"dynamical_decoupling": {"enable": True}}


@pytest.fixture
def backend(tmp_path):
    return ibm_backend(tmp_path)


def executions(backend):
    return [p.shots * sum(item.size() for item in p.items) for p in backend.client.programs]


@pytest.mark.parametrize(
    ("usual", "options", "wait", "shots", "allowed"),
    [
        (4e-3, {}, 0, 2_000_000, 10_800),
        (4e-3, {"max_execution_time": 50_000}, 0, 2_000_000, 10_800),
        (25e-5, {"max_execution_time": 30}, 0, 100_000, 30),
        (25e-5, {"max_execution_time": 30, "execution": {"rep_delay": 5e-4}}, 0, 100_000, 30),
        (25e-5, {"max_execution_time": 30}, 3e-3, 20_000, 30),
    ],
)
def test_no_job_outlasts_its_time(backend, usual, options, wait, shots, allowed):
    backend.client.runs = False
    backend.configuration().default_rep_delay = usual
    circuit = QuantumCircuit(2)
    circuit.delay(wait, 0, unit="s")
    circuit.measure_all()
    bfa.submit(circuit, SamplerV2(backend, options=options), shots=shots, seed=1)
    shot = options.get("execution", {}).get("rep_delay", usual) + wait
    assert allowed / 3 < 2 + max(executions(backend)) * shot < allowed
    assert sum(executions(backend)) == 2 * shots


def test_a_delay_in_seconds_keeps_its_length(backend):
    """The request holds a delay's number without its unit."""
    circuit = QuantumCircuit(1, 1)
    circuit.delay(Parameter("wait"), 0, unit="us")
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.delay(2, 0, unit="us")
    bfa.submit(circuit, backend, shots=80, seed=1, sweep=[[100], [0.5]], feed_forward=False)
    sent = (each for item in backend.client.programs[0].items for each in walk(item.circuit))
    lengths = {each.params[0] * backend.dt for each in sent if each.name == "delay"}
    assert sorted(lengths) == pytest.approx([0.5e-6, 2e-6, 100e-6], rel=1e-3)


def test_a_time_that_holds_no_shot_is_refused(backend):
    with pytest.raises(bfa.BFAError, match="max_execution_time"):
        bfa.run(basis_state("1"), SamplerV2(backend, options={"max_execution_time": 2}), shots=8)
    assert not backend.client.programs


def test_a_job_that_ran_out_of_time_says_what_to_change(tmp_path):
    backend = ibm_backend(tmp_path, failing=[0])
    usual = backend.client.job_get
    late = {"state": {"status": "Cancelled", "reason": "ran too long", "reason_code": 1305}}
    backend.client.job_get = lambda job_id, **_: usual(job_id) | (late if job_id == "job-0" else {})
    with pytest.raises(bfa.JobError, match="larger max_execution_time") as caught:
        bfa.run(basis_state("1"), SamplerV2(backend, {"max_execution_time": 9}), shots=800, seed=1)
    caught.value.job.resubmit(SamplerV2(backend, {"max_execution_time": 90}))
    assert near(caught.value.job.result().probability("1"), 1)


@pytest.mark.parametrize("split", [{"calibration_shots": 1600}, {"limits": Limits(circuits=4)}])
def test_the_jobs_of_a_run_share_a_batch_that_is_then_closed(backend, split):
    sampler = SamplerV2(backend, options={"execution": {"rep_delay": 4e-4}})
    assert near(
        bfa.run(basis_state("01"), sampler, shots=800, seed=1, **split).probability("01"), 1
    )
    client = backend.client
    assert client.sessions == ["batch"] * 2 and client.expired == {"batch"}
    assert [each["options"]["rep_delay"] for each in client.requests] == [4e-4] * 2
    assert sampler.mode is None


def test_no_batch_is_opened_for_one_job_or_inside_the_users_own(backend):
    bfa.submit(basis_state("01"), backend, shots=80, seed=1)
    earlier = SamplerV2(backend)
    with Session(backend) as session:
        for given in (session, backend, earlier):
            bfa.submit(basis_state("01"), given, shots=80, calibration_shots=160, seed=1)
        assert not backend.client.expired
    assert backend.client.sessions == [None] + ["dedicated"] * 6


def test_a_run_goes_on_where_no_batch_can_be_opened(backend):
    backend.client.create_session = None
    with pytest.warns(bfa.BFAWarning, match="opened no batch"):
        bfa.run(basis_state("01"), backend, shots=80, calibration_shots=160, seed=1)
    assert backend.client.sessions == [None, None]


@pytest.mark.parametrize("mode", [Batch, Session])
@pytest.mark.parametrize("closed_by", ["user", "service"])
def test_resubmit_works_once_the_users_batch_has_closed(tmp_path, mode, closed_by):
    backend = ibm_backend(tmp_path, failing=[0])
    opened = mode(backend)
    sampler = SamplerV2(opened, options={"execution": {"rep_delay": 4e-4}})
    job = bfa.submit(basis_state("01"), sampler, shots=800, seed=1)
    if closed_by == "user":
        opened.close()
    backend.client.expired.add(opened.session_id)
    with pytest.warns(bfa.BFAWarning, match="has closed"):
        job.resubmit()
    assert near(job.result().probability("01"), 1)
    assert backend.client.sessions == [opened.session_id, None]
    assert backend.client.requests[1]["options"]["rep_delay"] == 4e-4


def test_the_samplers_options_are_not_dropped_in_silence(tmp_path):
    backend = ibm_backend(tmp_path, failing=[0])
    sampler = SamplerV2(backend, options={"execution": {"rep_delay": 4e-4}})
    job = bfa.submit(basis_state("01"), sampler, shots=80, seed=1)
    with pytest.raises(bfa.BFAWarning, match=r"rep_delay=0\.0004"):
        job.resubmit(backend)
    assert len(backend.client.programs) == 1
    job.resubmit(sampler)
    assert job.status() == "done"


@pytest.mark.parametrize("body", ["", "no items"])
def test_an_empty_answer_is_asked_for_again_and_not_paid_for_again(backend, tmp_path, body):
    job = bfa.submit(basis_state("01"), backend, shots=800, seed=1)
    whole = backend.client.job_results("job-0")
    backend.client.job_get = lambda job_id, **_: {"id": job_id, "state": {"status": "Completed"}}
    (tmp_path / "job-0").write_text(body and json.dumps(json.loads(whole) | {"data": []}))
    for _ in range(2):
        with pytest.raises(bfa.JobError, match=r"could not be fetched.*force=True"):
            job.result()
        job.resubmit()
    (tmp_path / "job-0").write_text(whole)
    assert near(job.result().probability("01"), 1)
    assert len(backend.client.programs) == 1


def test_the_client_side_sampler_is_known_where_it_is_not_samplerv2(backend, monkeypatch):
    """As in qiskit-ibm-runtime 0.50 and 0.51."""
    from qiskit_ibm_runtime.executor_sampler import Sampler

    for name in ("Sampler", "SamplerV2"):
        monkeypatch.setattr(qiskit_ibm_runtime, name, type(name, (), {}))
    with pytest.raises(bfa.BFAError, match="init_qubits"):
        bfa.run(basis_state("1"), Sampler(backend, {"execution": {"init_qubits": False}}), shots=8)
    assert bfa.plan(basis_state("01"), Sampler(backend), shots=6_000_000).jobs == 2
    bfa.run(basis_state("01"), Sampler(backend), shots=80, seed=1)
    assert [len(each.items) for each in backend.client.programs] == [2]


def test_a_sampler_of_the_users_own_keeps_ibms_limits_and_lasting_jobs(backend, tmp_path):
    class Logged(BaseSamplerV2):
        def __init__(self):
            self.backend = backend

        def run(self, pubs, *, shots=None):
            return SamplerV2(backend).run(pubs, shots=shots)

    assert bfa.plan(basis_state("01"), Logged(), shots=6_000_000).jobs == 2
    bfa.submit(basis_state("01"), Logged(), shots=800, seed=1).save(tmp_path / "saved.bfa")
    assert near(bfa.load(tmp_path / "saved.bfa").result(Logged()).probability("01"), 1)


@pytest.mark.parametrize("wires", ["named", "two registers", "loose", "OpenQASM 3"])
def test_decoupling_takes_qubits_in_any_registers(backend, wires):
    parts = {
        "two registers": [QuantumRegister(1, "q"), QuantumRegister(1, "ancilla")],
        "loose": [[Qubit(), Qubit()]],
    }
    circuit = QuantumCircuit(*parts.get(wires, [QuantumRegister(2, "data")]))
    circuit.x(1)
    circuit.delay(8000, 1)
    circuit.measure_all()
    if wires == "OpenQASM 3":
        circuit = qasm3.loads(qasm3.dumps(transpile(circuit, backend, optimization_level=0)))
    result = bfa.run(circuit, SamplerV2(backend, options=DECOUPLED), shots=800, seed=1)
    assert near(result.probability("10"), 1)
    assert (
        max(item.circuit.count_ops().get("x", 0) for item in backend.client.programs[0].items) > 2
    )


@pytest.mark.parametrize(("name", "options"), [("q", DECOUPLED), ("lambda", {})])
def test_a_register_that_ibm_cannot_take_is_refused(backend, name, options):
    circuit = QuantumCircuit(QuantumRegister(1, "data"), ClassicalRegister(1, name))
    circuit.measure(0, 0)
    with pytest.raises(bfa.BFAError, match="register"):
        bfa.run(circuit, SamplerV2(backend, options=options), shots=8)
    assert not backend.client.programs


@pytest.fixture
def fractional(tmp_path):
    """Makes the stand-in's device with or without rzz, as the service would."""

    def make(use_fractional_gates):
        client = Client(tmp_path)
        raw = json.loads((Path(client.fake.dirname) / client.fake.conf_filename).read_text())
        cx = next(gate for gate in raw["gates"] if gate["name"] == "cx")
        raw["gates"].append(cx | {"name": "rzz", "parameters": ["theta"]})
        raw["basis_gates"].append("rzz")
        own = configuration_from_server_data(raw, use_fractional_gates=use_fractional_gates)
        return connected(client, own, use_fractional_gates)

    return make


def coupled(*, steered=False):
    circuit = QuantumCircuit(3, 1)
    if steered:
        circuit.measure(2, 0)
        with circuit.if_test((0, 1)):
            circuit.x(2)
    circuit.h([0, 1])
    circuit.rzz(2 * Parameter("angle"), 0, 1)
    return circuit


@pytest.mark.parametrize("steered", [False, True])
@pytest.mark.parametrize("angle", [-0.2, 0.9])
def test_an_angle_that_the_device_lacks_is_refused_before_any_shot(fractional, steered, angle):
    backend = fractional(True)
    with pytest.raises(bfa.BFAError, match="use_fractional_gates=False"):
        bfa.estimate(coupled(steered=steered), "IIX", backend, shots=64, sweep=[[0.3], [angle]])
    assert not backend.client.programs


@pytest.mark.parametrize(("rzz", "angles"), [(True, [0.1, 0.7]), (False, [-0.2, 0.9])])
def test_angles_in_range_run_and_so_do_all_without_fractional_gates(fractional, rzz, angles):
    backend = fractional(rzz)
    found = bfa.estimate(coupled(), "IIX", backend, shots=3200, seed=1, sweep=np.c_[angles])
    assert all(map(near, found, np.cos(2 * np.array(angles))))
    assert (
        any("rzz" in item.circuit.count_ops() for item in backend.client.programs[0].items) == rzz
    )


def test_what_ibms_twirling_cannot_take_is_refused_before_any_shot(fractional):
    backend = fractional(True)
    sampler = SamplerV2(backend, options={"twirling": {"enable_gates": True}})
    with pytest.raises(bfa.BFAError, match="cannot twirl"):
        bfa.estimate(coupled(), "IIX", sampler, shots=640, sweep=[[0.3]])
    assert not backend.client.programs


def test_least_shots_gives_longer_rows(backend):
    wide = basis_state("10101")
    assert bfa.plan(wide, backend, shots=512).shots == 16
    assert bfa.plan(wide, backend, shots=512, limits=Limits(least_shots=64)).shots == 64
