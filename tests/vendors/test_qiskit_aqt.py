"""AQT's cloud and direct access through Qiskit: what is sent, refused, and found again."""

import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit_aqt_provider._transformers import circuits_to_aqt_job
from qiskit_aqt_provider.primitives import AQTSampler

import bfa_core as bfa
from tests.vendors.device import SHOTS, assert_mitigated, qiskit_state
from tests.vendors.qiskit_aqt_service import Service


def through_sampler(service):
    return AQTSampler(backend=service.cloud())


@pytest.mark.parametrize(
    ("route", "sizes"), [(Service.cloud, [32]), (through_sampler, [32]), (Service.direct, [1] * 16)]
)
def test_the_plan_is_what_is_sent(route, sizes):
    service = Service()
    plan = bfa.plan(qiskit_state(), route(service), shots=SHOTS, seed=1)
    assert_mitigated(bfa.run(qiskit_state(), route(service), shots=SHOTS, seed=1))
    assert list(map(len, service.jobs)) == sizes and plan.jobs == len(sizes)
    planned = circuits_to_aqt_job(plan.circuits, plan.shots).model_dump(mode="json")
    assert planned["payload"]["circuits"] == [each for job in service.jobs for each in job]


@pytest.mark.parametrize("route", [Service.cloud, through_sampler])
def test_a_file_finds_a_queued_job(tmp_path, route):
    service = Service()
    service.states[0] = "queued"
    bfa.submit(qiskit_state(), route(service), shots=SHOTS, seed=1, save_to=tmp_path / "job")
    job = bfa.load(tmp_path / "job")
    assert job.status(route(service)) == "running"
    service.states.clear()
    assert_mitigated(job.result())
    assert len(service.jobs) == 1


def test_a_loaded_job_puts_each_ion_in_its_bit(tmp_path):
    circuit = QuantumCircuit(4, 4)
    circuit.x(3)
    circuit.measure([3, 0, 1], [0, 3, 1])
    service = Service()
    bfa.submit(circuit, service.cloud(), shots=SHOTS, seed=1, save_to=tmp_path / "job")
    found = bfa.load(tmp_path / "job").result(service.cloud()).probability("0001")
    assert abs(found.value - 1) < 4 * found.stderr < 0.1


@pytest.mark.parametrize("state", ["error", "cancelled"])
def test_a_loaded_job_that_failed_is_sent_again_and_one_out_of_reach_is_not(tmp_path, state):
    service = Service()
    bfa.submit(qiskit_state(), service.cloud(), shots=SHOTS, seed=1, save_to=tmp_path / "job")
    job = bfa.load(tmp_path / "job")
    service.drops.add(0)
    with pytest.raises(bfa.JobError, match="could not be fetched"):
        job.result(service.cloud())
    service.states[0] = state
    with pytest.raises(bfa.JobError, match=f"ended as {state}"):
        job.result()
    job.resubmit(service.cloud(), qiskit_state())
    assert_mitigated(job.result())
    assert len(service.jobs) == 2


def test_under_direct_access_a_failure_costs_one_circuit_and_a_lost_connection_none():
    service = Service()
    service.states[5] = "error"
    service.drops.add(9)
    with pytest.raises(bfa.JobError, match="14 of 16 circuits") as caught:
        bfa.submit(qiskit_state(), service.direct(), shots=SHOTS, seed=1)
    job = caught.value.job
    job.resubmit()
    assert_mitigated(job.result())
    assert len(service.jobs) == 17


def test_one_bad_angle_of_a_sweep_is_refused_with_advice_that_works():
    circuit = QuantumCircuit(1)
    circuit.r(Parameter("turn"), 0, 0)
    circuit.measure_all()
    points = [[0.5], [-3.1]]
    service = Service()
    with pytest.raises(bfa.BFAError, match=r"bind them and call transpile"):
        bfa.run(circuit, service.cloud(), shots=400, sweep=points)
    assert not service.jobs
    bound = [transpile(circuit.assign_parameters(each), service.cloud()) for each in points]
    found = bfa.run(bound, service.cloud(), shots=SHOTS, seed=1)[1].probability("1")
    assert abs(found.value - 1) < 4 * found.stderr < 0.1


def test_a_circuit_that_only_its_flips_make_too_long_is_refused():
    circuit = QuantumCircuit(2)
    for _ in range(1998):
        circuit.rz(0.1, 0)
    circuit.measure_all()
    service = Service()
    with pytest.raises(bfa.BFAError, match="flips included"):
        bfa.run(circuit, service.cloud(), shots=400, seed=1)
    assert not service.jobs
