"""IonQ, through qiskit-ionq and through cirq-ionq."""

from types import SimpleNamespace

import cirq
import cirq_ionq
import pytest
from qiskit import QuantumCircuit
from qiskit_ionq import ErrorMitigation

import bfa_core as bfa
from tests.vendors.device import SHOTS, assert_mitigated, qiskit_state
from tests.vendors.ionq_service import Service

Q = cirq.LineQubit.range(5)


def cirq_state():
    gates = cirq.X(Q[0]), cirq.H(Q[1]), cirq.CNOT(Q[1], Q[2])
    return cirq.Circuit(gates, cirq.Moment(cirq.measure(*Q[:2], key="a"), cirq.measure(*Q[2:])))


@pytest.fixture
def service(monkeypatch):
    return Service(monkeypatch)


ROUTES = {
    "qiskit": (Service.backend, qiskit_state, [(16, 500)]),
    "qiskit, native": (lambda each: each.backend(gateset="native"), qiskit_state, [(16, 500)]),
    "cirq": (Service.sampler, cirq_state, [(1, 500)] * 16),
}


@pytest.mark.parametrize(("route", "state", "jobs"), ROUTES.values(), ids=ROUTES)
def test_biased_readout_is_mitigated_with_debiasing_off(service, route, state, jobs):
    assert bfa.plan(state(), route(service), shots=SHOTS).jobs == len(jobs)
    assert_mitigated(bfa.run(state(), route(service), shots=SHOTS, seed=1))
    assert service.sizes == jobs
    assert all(job["settings"]["error_mitigation"] == {"debiasing": False} for job in service.jobs)


@pytest.mark.parametrize("name", ["qiskit", "cirq"])
def test_a_saved_job_pays_again_only_for_the_job_that_failed(service, tmp_path, name):
    route, state, jobs = ROUTES[name]
    service.fails = {len(jobs) - 1}
    bfa.submit(state(), route(service), shots=SHOTS, seed=1, save_to=tmp_path / "job")
    job = bfa.load(tmp_path / "job")
    assert job.batches == ("running",) * len(jobs)
    job.resubmit(route(service), state())
    assert_mitigated(job.result())
    assert service.sizes == [*jobs, jobs[-1]]


def test_a_native_cirq_circuit_gets_native_flips_and_rotations(service):
    # GPI2(φ) turns 0 to +X at φ = 1/4, and to +Y at φ = 1/2.
    gates = cirq_ionq.GPI2Gate(phi=0.25)(Q[0]), cirq_ionq.GPI2Gate(phi=0.5)(Q[1])
    circuit = cirq.Circuit(gates, cirq_ionq.GPIGate(phi=0)(Q[2]))
    observable = cirq.X(Q[0]) + 2 * cirq.Y(Q[1]) + 4 * cirq.Z(Q[2])
    found = bfa.estimate(circuit, observable, service.sampler(), shots=SHOTS, seed=1)
    assert abs(found.value + 1) < 4 * found.stderr < 0.5
    assert {job["input"]["gateset"] for job in service.jobs} == {"native"}


def test_cirq_waits_longer_than_its_clients_two_hours(service, monkeypatch):
    monkeypatch.setattr(cirq_ionq.job, "time", SimpleNamespace(sleep=lambda seconds: None))
    service.queued = 8000
    calibration = bfa.calibrate(service.sampler(), Q[:1], shots=400, run_options={"name": "mine"})
    assert calibration.shots == 400 and [job["name"] for job in service.jobs] == ["mine"] * 2


def test_the_most_shots_of_a_circuit_are_kept(service):
    for name in ("qiskit", "cirq"):
        route, state, _ = ROUTES[name]
        assert bfa.plan(state(), route(service), shots=160_000).shots == 10_000


def test_a_dynamic_circuit_goes_in_a_job_of_its_own(service):
    circuit = QuantumCircuit(1, 2)
    circuit.measure(0, 0)
    circuit.reset(0)
    circuit.measure(0, 1)
    job = bfa.submit(circuit, service.backend(), shots=400)
    assert len(job.batches) == len(service.jobs) == 8
    assert sum(each["type"] == "ionq.qasm3.v1" for each in service.jobs) == 4


def test_what_would_move_qubits_or_cannot_run_is_refused_before_any_job(service):
    debias = {"error_mitigation": {"debiasing": True}}
    dynamic = cirq.Circuit(cirq.measure(Q[0], key="a"), cirq.X(Q[0]), cirq.measure(Q[0], key="b"))
    twice = QuantumCircuit(1, 2)
    twice.measure([0, 0], [0, 1])
    for backend, circuit, options, message in [
        (service.backend(), twice, {}, "copies one reading"),
        (service.backend(error_mitigation=ErrorMitigation.DEBIASING), qiskit_state(), {}, "ebias"),
        (service.backend(), qiskit_state(), {"job_settings": debias}, "ebias"),
        (service.backend(), qiskit_state(), {"dry_run": True}, "dry_run"),
        (service.sampler(job_settings=debias), cirq_state(), {}, "ebias"),
        (service.sampler(), cirq_state(), debias, "ebias"),
        (service.sampler(), cirq_state(), {"colour": "red"}, "colour"),
        (service.sampler(), dynamic, {}, "end of circuit"),
        (service.sampler(), cirq.Circuit(cirq.CZ(*Q[:2]), cirq.measure(*Q)), {}, "serialized"),
    ]:
        with pytest.raises(bfa.BFAError, match=message):
            bfa.run(circuit, backend, shots=400, run_options=options)
    assert not service.jobs
