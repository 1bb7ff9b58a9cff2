"""Google's engine: its jobs, its configurations and its sweeps."""

import concurrent.futures
from types import SimpleNamespace

import cirq
import cirq_google
import numpy as np
import pytest
import sympy
from google.api_core import exceptions

import bfa_core as bfa
from bfa_cirq._vendors.google import jobs
from bfa_core.adapters import Limits
from tests.vendors.device import SHOTS, assert_mitigated
from tests.vendors.google_service import ROW, Service, only

A, B = ROW[:2]
T = sympy.Symbol("t")
STATE = cirq.Circuit(
    cirq.X(A), cirq.H.on_each(ROW[1:3]), cirq.CZ(*ROW[1:3]), cirq.H(ROW[2]), cirq.measure(*ROW)
)
ANSATZ = cirq.Circuit(cirq.ry(T).on(A), cirq.H(B), cirq.CZ(A, B), cirq.H(B))
ENERGY = cirq.Z(A) + 0.5 * cirq.X(A) * cirq.X(B)
CUT = exceptions.Aborted("The stream was cut.")


@pytest.fixture
def service():
    found = Service()
    yield found
    found.close()


def without_idle_flips(circuit):
    """In the engine's own spelling, which has no global phases."""
    serializer = cirq_google.CIRCUIT_SERIALIZER
    circuit = serializer.deserialize(serializer.serialize(circuit))
    moments = ([op for op in moment if op.gate != cirq.X**0] for moment in circuit)
    return cirq.Circuit.from_moments(*map(cirq.Moment, moments))


def assert_sent_as_planned(plan, service):
    assert plan.jobs == len(service.jobs)
    assert {job.shots for job in service.jobs.values()} == {plan.shots}
    sent = list(map(without_idle_flips, service.rows))
    for circuit in map(without_idle_flips, plan.circuits):
        sent.remove(next(each for each in sent if cirq.approx_eq(each, circuit, atol=1e-6)))
    assert not sent


@pytest.mark.parametrize(
    ("options", "limits", "count"),
    [
        ({}, None, 2),
        ({}, Limits(circuits=1), 16),
        ({}, Limits(circuits=6), 6),
        ({"max_concurrent_jobs": 1}, None, 16),
        ({"jobs_per_batch": 4}, None, 1),
        ({"jobs_per_batch": 16}, None, 1),
        ({"jobs_per_batch": 3, "max_concurrent_jobs": 1}, None, 6),
    ],
)
def test_a_run_is_mitigated_and_sent_as_planned(service, options, limits, count):
    call = {"shots": SHOTS, "seed": 1, "limits": limits}
    plan = bfa.plan(STATE, service.sampler(**options), **call)
    assert_mitigated(bfa.run(STATE, service.sampler(**options), **call))
    assert_sent_as_planned(plan, service)
    assert plan.jobs == count
    assert all(
        len(job.circuits) <= options.get("jobs_per_batch", 1) for job in service.jobs.values()
    )


@pytest.mark.parametrize(("together", "count"), [(1, 3), (2, 2), (3, 2)])
def test_a_sweep_goes_as_a_sweep(service, together, count):
    angles = np.linspace(0.2, 3, 10)
    sampler = service.sampler(jobs_per_batch=together)
    call = {"shots": SHOTS, "seed": 1, "sweep": cirq.Points("t", angles)}
    found = bfa.estimate(ANSATZ, ENERGY, sampler, **call)
    for each, angle in zip(found, angles, strict=True):
        assert abs(each.value - np.cos(angle) - 0.5 * np.sin(angle)) < 4 * each.stderr < 0.12
    assert (len(service.jobs), len(service.rows)) == (count, 84)
    assert_sent_as_planned(bfa.plan(ANSATZ, sampler, observable=ENERGY, **call), service)


def test_circuits_share_a_sweep_only_where_their_values_agree(service):
    circuits = [cirq.Circuit(cirq.X(each) ** T, cirq.measure(A, B)) for each in (A, B)]
    sampler = service.sampler(jobs_per_batch=4)
    call = {"shots": 400, "seed": 1, "sweep": [{"t": 0}, {"t": 1}], "limits": Limits(circuits=3)}
    found = [each for point in bfa.run(circuits, sampler, **call) for each in point]
    assert [max(each.counts, key=each.counts.get) for each in found] == ["00", "00", "10", "01"]
    assert_sent_as_planned(bfa.plan(circuits, sampler, **call), service)


@pytest.mark.parametrize(
    ("operation", "points", "count"),
    [
        (cirq.X(A) ** sympy.sin(T), [0, np.pi / 2], 2),
        (cirq.X(A) ** (T - 5e9), [5e9, 5e9 + 1], 2),  # equal in the engine's single precision
        (cirq.CircuitOperation(cirq.FrozenCircuit(cirq.X(A) ** (2 * T))), [0, 0.5], 3),
    ],
)
def test_each_angle_is_worked_out_here(operation, points, count):
    processor = cirq_google.engine.SimulatedLocalProcessor(processor_id="any")
    sampler = cirq_google.engine.SimulatedLocalEngine([processor]).get_sampler("any")
    circuit = cirq.Circuit(operation, cirq.measure(A))
    found = bfa.run(circuit, sampler, shots=400, seed=1, sweep=cirq.Points("t", points))
    assert [each.counts for each in found] == [{"0": 400}, {"1": 400}]
    sent = [job for program in processor.list_programs() for job in program.list_jobs()]
    sweeps = [sweep for job in sent for sweep in job.get_repetitions_and_sweeps()[1]]
    assert {row[name] for sweep in sweeps for row in sweep for name in row} == {0, 1}
    assert len(sent) == count


def test_a_calibration_has_the_same_gates_before_its_readings_as_an_experiment(service):
    sampler = service.sampler()
    calibration = bfa.calibrate(sampler, ROW, shots=400, seed=1)
    bfa.run(STATE, sampler, shots=400, seed=1, calibration=calibration)
    circuit = ANSATZ + cirq.Circuit(cirq.measure(*ROW))
    bfa.run(circuit, sampler, shots=400, seed=1, sweep=[{T: 1}, {T: 2}])
    for row in service.rows:
        assert row[-2].qubits == set(ROW)
        assert all(op.gate in (cirq.X, cirq.X**0) for op in row[-2])
    assert {len(row) for row in next(iter(service.jobs.values())).rows} == {2}


def test_ids_are_saved_before_any_result_and_another_client_collects(service, tmp_path):
    service.moving.clear()
    bfa.submit(STATE, service.sampler(), shots=SHOTS, seed=1, save_to=tmp_path / "job")
    assert len(service.jobs) == 2
    job = bfa.load(tmp_path / "job")
    job.resubmit(service.sampler(), STATE)
    assert job.batches == ("running",)
    service.moving.set()
    assert_mitigated(job.result(service.sampler()))
    assert len(service.jobs) == 2


def test_submit_returns_only_when_the_engine_has_the_jobs_and_saves_them_first(
    service, tmp_path, monkeypatch
):
    saved = []

    def pause(seconds):
        saved.append(bfa.load(tmp_path / "job").batches)
        service.arriving.set()

    service.arriving.clear()
    service.moving.clear()
    monkeypatch.setattr(jobs, "time", SimpleNamespace(sleep=pause))
    bfa.submit(STATE, service.sampler(), shots=400, seed=1, save_to=tmp_path / "job")
    assert len(service.jobs) == 2 and saved[0] == ("running",)


@pytest.mark.parametrize("streaming", [True, False])
def test_a_lost_connection_buys_nothing_twice(service, streaming):
    sampler = service.processor(enable_streaming=streaming).get_sampler()
    calibration = bfa.calibrate(sampler, ROW, shots=SHOTS, seed=1)
    service.cut = CUT
    service.down = True
    with pytest.raises(bfa.JobError, match="could not be fetched") as caught:
        bfa.run(STATE, sampler, shots=SHOTS, seed=1, calibration=calibration)
    service.down = False
    caught.value.job.resubmit()
    assert_mitigated(caught.value.job.result())
    assert len(service.jobs) == 2


@pytest.mark.parametrize("streaming", [True, False])
def test_a_job_that_never_arrived_is_sent_again_and_the_error_says_why(service, streaming):
    sampler = service.processor(enable_streaming=streaming).get_sampler()
    calibration = bfa.calibrate(sampler, ROW, shots=SHOTS, seed=1)
    service.deaf = True
    with pytest.raises(bfa.JobError, match=r"No reservation.*resubmit\(\) sends only") as caught:
        bfa.run(STATE, sampler, shots=SHOTS, seed=1, calibration=calibration)
    service.deaf = False
    sampler = service.sampler()
    caught.value.job.resubmit(sampler)
    assert_mitigated(caught.value.job.result())
    assert len(service.jobs) == 2


@pytest.mark.parametrize("loaded", [False, True])
def test_a_failed_job_alone_is_paid_for_again(service, tmp_path, loaded):
    service.fails = {1}
    job = bfa.submit(STATE, service.sampler(), shots=SHOTS, seed=1, save_to=tmp_path / "job")
    job = bfa.load(tmp_path / "job") if loaded else job
    with pytest.raises(bfa.JobError, match="failed"):
        job.result(service.sampler())
    job.resubmit(service.sampler(), STATE)
    assert_mitigated(job.result())
    assert [len(each.rows) for each in service.jobs.values()] == [8, 8, 8]


def test_ctrl_c_cancels_no_job(service, monkeypatch):
    def interrupt(future, timeout=None):
        raise KeyboardInterrupt

    service.moving.clear()
    job = bfa.submit(STATE, service.sampler(), shots=SHOTS, seed=1)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(concurrent.futures.Future, "exception", interrupt)
        job.result()
    service.moving.set()
    assert_mitigated(job.result())
    assert len(service.jobs) == 2 and not service.cancelled


def test_ctrl_c_while_a_job_is_on_its_way_keeps_its_id(service, monkeypatch):
    processor = service.processor(enable_streaming=False)
    send = processor.run_sweep_async

    async def interrupted(**arguments):
        await send(**arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as caught:
        patch.setattr(processor, "run_sweep_async", interrupted)
        bfa.run(STATE, processor.get_sampler(), shots=SHOTS, seed=1)
    caught.value.job.resubmit()
    assert_mitigated(caught.value.job.result())
    assert len(service.jobs) == 2


@pytest.mark.parametrize("together", [1, 2])
def test_no_more_jobs_are_out_than_the_sampler_allows(service, together):
    # With no stream, a job counts as running until the client has asked about it.
    sampler = cirq_google.ProcessorSampler(
        processor=service.processor(enable_streaming=False),
        run_name="current",
        device_config_name="default",
        max_concurrent_jobs=3,
        jobs_per_batch=together,
    )
    circuits = [cirq.Circuit(cirq.X(each), cirq.measure(*ROW)) for each in ROW[:4]]
    found = bfa.run(circuits, sampler, shots=400, seed=1)
    assert [max(each.counts, key=each.counts.get).index("1") for each in found] == [0, 1, 2, 3]
    assert service.most == 3
    assert_sent_as_planned(bfa.plan(circuits, sampler, shots=400, seed=1), service)


def test_a_queue_outlasts_the_clients_time_out(service, monkeypatch):
    sampler = service.processor(enable_streaming=False, timeout=0).get_sampler()
    service.moving.clear()
    monkeypatch.setattr(jobs, "time", SimpleNamespace(sleep=lambda _: service.moving.set()))
    assert_mitigated(bfa.run(STATE, sampler, shots=SHOTS, seed=1))


@pytest.mark.parametrize("revision", [{"run_name": "monday"}, {"snapshot_id": "monday"}])
def test_circuits_keep_to_the_samplers_configuration(service, revision):
    service.configurations["monday", "row"] = only(ROW)
    sampler = service.sampler(**{"run_name": "", "device_config_name": "row"} | revision)
    line = cirq.LineQubit.range(3)
    circuit = cirq.Circuit(cirq.X(line[0]), cirq.CX(line[0], line[2]), cirq.measure(*line))
    found = bfa.run(circuit, sampler, shots=SHOTS, seed=1).probability("101")
    assert abs(found.value - 1) < 4 * found.stderr
    assert all(row.all_qubits() <= set(ROW) for row in service.rows)
    outside = cirq.GridQubit(4, 4)
    for refused in (
        lambda: bfa.calibrate(sampler, [outside], shots=64),
        lambda: bfa.run(cirq.Circuit(cirq.measure(outside)), sampler, shots=64, compiler=False),
        lambda: bfa.run(STATE, service.sampler(device_config_name="other"), shots=64),
    ):
        with pytest.raises(bfa.BFAError, match=r"not on device|no configuration 'other'"):
            refused()
    assert len(service.jobs) == 2


def test_a_validating_sampler_is_asked_about_every_point_before_the_first_shot(service):
    def validator(circuits, sweeps, repetitions):
        if any(op.gate == cirq.X**0.75 for each in circuits for op in each.all_operations()):
            raise ValueError("Not that angle.")

    sampler = cirq_google.ValidatingSampler(validator=validator, sampler=service.sampler())
    circuit = cirq.Circuit(cirq.X(A) ** T, cirq.measure(A))
    call = {"shots": 64, "seed": 1, "limits": Limits(circuits=1)}
    with pytest.raises(bfa.BFAError, match="Not that angle"):
        bfa.run(circuit, sampler, sweep=[{T: 0}, {T: 0.75}], **call)
    assert not service.jobs
    plan = bfa.plan(STATE, sampler, shots=SHOTS, seed=1)
    assert_mitigated(bfa.run(STATE, sampler, shots=SHOTS, seed=1))
    assert_sent_as_planned(plan, service)


def test_a_bound_angle_that_the_device_lacks_is_refused_before_the_first_shot(service):
    circuit = cirq.Circuit(cirq.FSimGate(0, T).on(A, B), cirq.measure(A, B))
    with pytest.raises(bfa.BFAError, match="rejects"):
        bfa.run(circuit, service.sampler(), shots=64, sweep=[{T: np.pi}, {T: 1}], compiler=False)
    assert not service.jobs


def test_a_subclass_with_its_own_way_to_run_is_not_bypassed(service):
    class Logging(cirq_google.ProcessorSampler):
        calls = 0

        async def run_sweep_async(self, program, params, repetitions=1):
            self.calls += 1
            return await super().run_sweep_async(program, params, repetitions)

    sampler = Logging(
        processor=service.processor(),
        run_name="current",
        device_config_name="default",
        jobs_per_batch=3,
    )
    assert_mitigated(bfa.run(STATE, sampler, shots=SHOTS, seed=1))
    assert sampler.calls == 6
    assert_sent_as_planned(bfa.plan(STATE, sampler, shots=SHOTS, seed=1), service)
