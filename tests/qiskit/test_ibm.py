"""The hardware path: qiskit-ibm-runtime's own client code, against a stand-in for the service."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.classical import expr
from qiskit.providers import JobStatus
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import Batch, SamplerV2, Session
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import bfa_core as bfa
from benchmarks import cases_qiskit as cases
from bfa_qiskit._vendors.ibm import runtime
from tests.qiskit.service import INSTANCE, ibm_backend
from tests.qiskit.support import ADAPTER, basis_state, compiled_for, near, noisy, star, tracked
from tests.versions import needs


@pytest.fixture
def backend(tmp_path):
    return ibm_backend(tmp_path)


def test_an_ibm_backend_gets_one_job_of_two_templates(backend):
    result = bfa.run(star(), backend, shots=6400, seed=1)
    assert result.unmitigated().probability("01000", "10111").value < 0.7
    assert near(result.probability("01000", "10111"), 1)
    (program,) = backend.client.programs  # the stand-in has checked them against the device
    assert len(program.items) == 2
    for item in program.items:
        assert (
            len({flips_in(item.circuit.assign_parameters(r)) for r in item.circuit_arguments}) == 32
        )


def flips_in(circuit):
    """Whether the gates between its last two barriers flip each measured qubit."""
    gates = {}
    for qubit in (item.qubits[0] for item in circuit if item.name == "measure"):
        own = [item for item in circuit if qubit in item.qubits]
        first, second = [place for place, item in enumerate(own) if item.name == "barrier"][-2:]
        gates[qubit] = np.eye(2)
        for item in own[first + 1 : second]:
            gates[qubit] = Operator(item.operation).data @ gates[qubit]
    chances = [abs(gate[1, 0]) ** 2 for gate in gates.values()]
    assert chances == pytest.approx(np.round(chances))
    return tuple(np.round(chances))


@pytest.mark.parametrize(("mode", "name"), [(Batch, "batch"), (Session, "dedicated")])
def test_jobs_stay_in_the_users_batch_or_session(backend, mode, name):
    with mode(backend) as opened:
        for given in (SamplerV2(mode=opened), opened, backend):
            assert near(bfa.run(basis_state("01"), given, shots=800, seed=1).probability("01"), 1)
    assert backend.client.sessions == [name] * 3


def test_the_runtime_sampler_in_local_mode():
    result = bfa.run(basis_state("011"), SamplerV2(FakeManilaV2()), shots=4000, seed=1)
    assert result.counts["011"] < 0.9 * result.shots
    assert near(result.probability("011"), 1, slack=0.002)


COLLECT = """
import json, sys
folder = sys.argv[1]
import bfa_core as bfa
from tests.qiskit.service import ibm_backend
from tests.qiskit.support import ADAPTER, noisy, star
result = bfa.load(folder + "/saved.bfa").result(ibm_backend(folder))
names = [ADAPTER.backend_name(noisy()), ADAPTER.fingerprint(star())]
print(json.dumps([dict(result.counts), list(result.probability("01000")), names]))
"""


def test_another_process_collects_a_saved_job(backend, tmp_path):
    backend.client.queued = True
    job = bfa.submit(star(), backend, shots=640, seed=1)
    assert job.status() == "running"
    job.save(tmp_path / "saved.bfa")
    command = [sys.executable, "-c", COLLECT, str(tmp_path)]
    counts, estimate, names = json.loads(
        subprocess.check_output(command, cwd=Path(__file__).parents[2])
    )
    backend.client.queued = False
    assert job.status() == "done"
    assert counts == job.result().counts
    assert estimate == pytest.approx(list(job.result().probability("01000")))
    assert names == [ADAPTER.backend_name(noisy()), ADAPTER.fingerprint(star())]
    assert len(list(tmp_path.glob("job-*"))) == 1


def test_a_token_names_the_job_and_nothing_of_the_account(backend):
    task = tracked(compiled_for(basis_state("1"), backend), [1])
    token = ADAPTER.token(backend, ADAPTER.submit(backend, [task], shots=4, seed=1))
    assert token["job"] == "job-0"
    assert INSTANCE not in json.dumps([token, ADAPTER.backend_name(backend)])
    for damaged in (None, {}, token | {"order": [3]}, token | {"shots": 0}):
        with pytest.raises(bfa.BFAError, match="damaged"):
            ADAPTER.restore(backend, damaged)
    with pytest.raises(bfa.BFAError, match="cannot look up"):
        ADAPTER.restore(AerSimulator(), token)


def test_a_failure_in_the_second_of_three_jobs_loses_only_that_one(tmp_path, monkeypatch):
    monkeypatch.setattr(runtime, "IBM_EXECUTIONS", 1500)
    backend = ibm_backend(tmp_path, failing=[1])
    with pytest.raises(bfa.JobError) as caught:
        bfa.run(basis_state("011"), backend, shots=2000, seed=1)
    assert caught.value.job.batches == ("done", "failed", "done")
    caught.value.job.save(tmp_path / "saved.bfa")
    job = bfa.load(tmp_path / "saved.bfa")
    job.resubmit(backend, basis_state("011"))
    assert near(job.result().probability("011"), 1)
    sizes = [p.shots * sum(item.size() for item in p.items) for p in backend.client.programs]
    assert sizes == [sizes[0], sizes[1], sizes[2], sizes[1]]
    assert max(sizes) <= 1500


def test_any_backend_with_retrieve_job_has_lasting_jobs(tmp_path):
    jobs = {}

    class Remote(AerSimulator):
        def run(self, circuits, **options):
            job = super().run(circuits, **options)
            jobs[job.job_id()] = job
            return job

        def retrieve_job(self, job_id):
            return jobs[job_id]

    bfa.submit(basis_state("01"), Remote(), shots=8, seed=1).save(tmp_path / "saved.bfa")
    (sent,) = jobs.values()
    sent.result()
    assert sent.status() == JobStatus.DONE
    loaded = bfa.load(tmp_path / "saved.bfa")
    assert (loaded.status(), loaded.status(Remote())) == ("running", "done")
    assert loaded.result(Remote()).counts == {"01": 8}


def test_ibms_limits(backend):
    def limits(circuit):
        return ADAPTER.limits(backend, [compiled_for(circuit, backend)])

    assert limits(basis_state("01")).executions == 10_000_000
    deep = QuantumCircuit(2)
    deep.cx([0] * 2000, 1)
    deep.measure_all()
    assert 2500 < limits(deep).circuits <= 26_800_000 // (2000 * 5)
    assert 700 < limits(cases.dynamic_cases()["active reset"][0]).circuits <= 2400 // 3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"twirling": {"enable_measure": True}}, "enable_measure"),
        ({"execution": {"meas_type": "kerneled"}}, "Analogue"),
        ({"execution": {"init_qubits": False}}, "init_qubits"),
        ({"twirling": {"enable_gates": True}}, "enable_gates"),
        ({"dynamical_decoupling": {"enable": True}}, "dynamical decoupling"),
        (
            {
                "twirling": {
                    "enable_gates": 1,
                    "num_randomizations": 2,
                    "shots_per_randomization": 9,
                }
            },
            "num_randomizations",
        ),
    ],
)
def test_options_that_would_spoil_the_flips_are_refused(backend, options, cause):
    with pytest.raises(bfa.BFAError, match=cause):
        bfa.run(cases.dynamic_cases()["GHZ"][0], SamplerV2(backend, options=options), shots=64)
    assert not backend.client.programs


@needs("qiskit-ibm-runtime", "0.52", "twirling in local mode")
def test_gate_twirling_keeps_the_flips_and_its_extra_shots():
    circuit = QuantumCircuit(2)
    circuit.x(1)
    circuit.cx(0, 1)
    circuit.measure_all()
    sampler = SamplerV2(noisy(), options={"twirling": {"enable_gates": True}})
    result = bfa.run(circuit, sampler, shots=2000, seed=1)
    assert result.shots == 4 * 512  # each mask's 500 are rounded up
    assert near(result.probability("10"), 1)


def test_gate_twirling_gets_no_more_masks_than_its_shots_fill(backend):
    sampler = SamplerV2(backend, options={"twirling": {"enable_gates": True}})
    plan = bfa.plan(star(), sampler, shots=512)
    assert (len(plan.circuits), plan.shots) == (16, 64)


@needs("qiskit-ibm-runtime", "0.52", "twirling in local mode")
def test_a_plan_refuses_results_taken_with_measurement_twirling():
    plan = bfa.plan(basis_state("1"), noisy(), shots=8, seed=1)
    sampler = SamplerV2(noisy(), options={"twirling": {"enable_measure": True}})
    with pytest.raises(bfa.BFAError, match="enable_measure"):
        plan.result(sampler.run(plan.circuits, shots=plan.shots).result())


def test_flat_conditions_stay_within_what_the_hardware_accepts(backend):
    circuit, figure, ideal = cases.dynamic_cases()["teleportation"]
    assert near(figure(bfa.run(circuit, backend, shots=2000, seed=1)), ideal)
    entangling = ADAPTER.flip(tracked(compiled_for(circuit, backend), [0] * 3)).count_ops()["cx"]
    for item in backend.client.programs[-1].items:
        counts = item.circuit.count_ops()
        assert set(counts) <= {"rz", "sx", "x", "cx", "barrier", "measure", "if_else"}
        assert (counts["cx"], counts["if_else"]) == (entangling, 2)
        for test in (each.operation for each in item.circuit if each.name == "if_else"):
            assert isinstance(test.condition, tuple)
            assert not test.blocks[0].has_control_flow_op()


def test_switches_and_loops_reach_the_hardware_as_flat_conditions(backend):
    circuit = QuantumCircuit(2, 2)
    with circuit.for_loop(range(3)):
        circuit.x(0)
        circuit.measure(0, 0)
    with circuit.switch(circuit.cregs[0]) as case:
        with case(1):
            circuit.x(1)
        with case(case.DEFAULT):
            circuit.x(0)
    circuit.measure(1, 1)
    names = ADAPTER.flip(tracked(compiled_for(circuit, backend), [1] * 4)).count_ops()
    assert set(names) == {"x", "barrier", "measure", "if_else"}
    assert near(bfa.run(circuit, backend, shots=2000, seed=1).probability("11"), 1)


@pytest.mark.parametrize("cause", ["nested", "32 bits", "arithmetic", "cannot reset"])
def test_conditions_that_the_hardware_lacks_are_refused(backend, cause):
    circuit = QuantumCircuit(2, 33 if cause == "32 bits" else 2)
    circuit.measure(0, 0)
    register = circuit.cregs[0]
    test = expr.equal(expr.add(register, 1), 2) if cause == "arithmetic" else (register, 1)
    with circuit.if_test(test):
        circuit.x(1)
        if cause == "cannot reset":
            circuit.reset(1)
        if cause == "nested":
            with circuit.if_test((0, 1)):
                circuit.x(1)
    circuit.measure(1, 1)
    with pytest.raises(bfa.BFAError, match=cause):
        bfa.run(circuit, backend, shots=64)
    assert not backend.client.programs


@pytest.mark.parametrize(("name", "outcome"), [("measure_2", "11"), ("measure_reset", "01")])
def test_ibms_own_measurements_are_calibrated_apart(backend, name, outcome):
    """The stand-in gives them nearly three times the error of `measure` on that qubit."""
    circuit = QuantumCircuit(1, 2)
    circuit.x(0)
    circuit.append(backend.target.operation_from_name(name), [0], [0])
    circuit.measure(0, 1)
    compiled = compiled_for(circuit, backend)
    assert [each.instruction for each in compiled.measurements] == [name, "measure"]
    result = bfa.run(circuit, backend, shots=4000, seed=1)
    assert result.unmitigated().expectation("IZ").value == pytest.approx(-0.68, abs=0.05)
    assert near(result.expectation("IZ"), -1)
    assert near(result.probability(outcome), 1)
