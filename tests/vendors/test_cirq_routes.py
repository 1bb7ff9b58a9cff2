"""What IonQ, AQT and any other sampler are sent through Cirq, and what becomes of their jobs."""

import cirq
import cirq_ionq
import pytest
import sympy

import bfa_core as bfa
from tests.vendors import aqt_service, ionq_service
from tests.vendors.device import SHOTS, assert_mitigated

Q = cirq.LineQubit.range(5)
T = sympy.Symbol("t")
READINGS = cirq.Moment(cirq.measure(*Q[:2], key="a"), cirq.measure(*Q[2:], key="b"))
ABSTRACT = cirq.Circuit(cirq.X(Q[0]), cirq.H(Q[1]), cirq.CNOT(Q[1], Q[2]), READINGS)
PULSES = cirq.Circuit(
    cirq.PhasedXPowGate(phase_exponent=0)(Q[0]), cirq.XX(Q[1], Q[2]) ** 0.5, READINGS
)
CALL = {"shots": SHOTS, "seed": 1}


@pytest.fixture
def ionq(monkeypatch):
    return ionq_service.Service(monkeypatch)


@pytest.fixture
def aqt(monkeypatch):
    return aqt_service.Service(monkeypatch)


def test_ionq_is_sent_the_plan(ionq):
    plan = bfa.plan(ABSTRACT, ionq.sampler(), **CALL)
    bfa.run(ABSTRACT, ionq.sampler(), **CALL)
    serialized = map(cirq_ionq.Serializer().serialize_single_circuit, plan.circuits)
    assert [job["input"] for job in ionq.jobs] == [each.input for each in serialized]
    assert ionq.sizes == [(1, plan.shots)] * plan.jobs


def test_aqt_is_sent_the_plan_with_one_pulse_for_a_flip(aqt):
    plan = bfa.plan(PULSES, aqt.sampler(), **CALL)
    assert_mitigated(bfa.run(PULSES, aqt.sampler(), **CALL))
    assert [each["repetitions"] for each in aqt.circuits] == [plan.shots] * plan.jobs
    for planned, posted in zip(plan.circuits, aqt.circuits, strict=True):
        gates = cirq.Circuit(op for op in planned.all_operations() if not cirq.is_measurement(op))
        sent = aqt_service.as_cirq(posted).all_operations()
        assert cirq.Circuit(op for op in sent if op.gate != cirq.Z**0) == gates


class Plain(cirq.Sampler):
    def __init__(self):
        self.jobs = []

    def run_sweep(self, program, params, repetitions=1):
        self.jobs.append([program])
        return cirq.Simulator(seed=len(self.jobs)).run_sweep(program, params, repetitions)


class Concurrent(Plain):
    async def run_sweep_async(self, program, params, repetitions=1):
        return self.run_sweep(program, params, repetitions)


class Batching(Plain):
    def run_batch(self, programs, params_list=None, repetitions=1):
        self.jobs.append(list(programs))
        return cirq.Simulator(seed=len(self.jobs)).run_batch(programs, params_list, repetitions)

    def execute(self, circuits, shots):
        return self.run_batch(circuits, None, shots)


@pytest.mark.parametrize(
    ("kind", "function", "counts"),
    [
        (Plain, False, (16, 16)),
        (Concurrent, False, (16, 16)),
        (Batching, False, (1, 64)),
        (Batching, True, (1, 16)),
    ],
)
def test_any_other_sampler_or_a_function_is_sent_the_plan(kind, function, counts):
    sampler = kind()
    backend = sampler.execute if function else sampler
    plan = bfa.plan(ABSTRACT, backend, **CALL)
    bfa.run(ABSTRACT, backend, **CALL)
    assert [circuit for job in sampler.jobs for circuit in job] == plan.circuits
    assert (len(sampler.jobs), len(plan.circuits)) == (plan.jobs, plan.total_circuits) == counts


def test_a_samplers_device_is_asked_about_every_mask_before_the_first_shot():
    class Paired(cirq.Device):
        def validate_moment(self, moment):
            if moment == cirq.Moment(cirq.X(Q[1])):
                raise ValueError("That X cannot stand alone.")

    sampler = Plain()
    sampler.device = Paired()
    with pytest.raises(bfa.BFAError, match="stand alone"):
        bfa.run(cirq.Circuit(cirq.measure(*Q[:2])), sampler, **CALL)
    assert not sampler.jobs


@pytest.mark.parametrize("width", [23, 24, 36])
@pytest.mark.parametrize("gate", [cirq.X, cirq_ionq.GPIGate(phi=0)])
def test_ionq_has_room_for_the_calibration_of_any_keys_that_it_takes(ionq, width, gate):
    ions = cirq.LineQubit.range(width)[::-1]
    circuit = cirq.Circuit.from_moments(gate(ions[0]), cirq.measure_each(*ions))
    plan = bfa.plan(circuit, ionq.sampler(), **CALL)
    for each in plan.circuits:
        cirq_ionq.Serializer().serialize_single_circuit(each)
        assert {op.gate for op in each.all_operations() if not cirq.is_measurement(op)} <= {gate}

    def ideal(each):
        ones = [op.qubits[0] for op in each.all_operations() if op.gate == gate]
        readings = filter(cirq.is_measurement, each.all_operations())
        outcome = "".join(str(ones.count(ion) % 2) for op in readings for ion in op.qubits)
        return {outcome: plan.shots}

    result = plan.result(list(map(ideal, plan.circuits)))
    assert result.probability("1" + "0" * (width - 1)).value == pytest.approx(1)


def test_ionq_is_not_sent_native_gates_among_others(ionq):
    mixed = cirq.Circuit(cirq_ionq.GPIGate(phi=0)(Q[0]), cirq.H(Q[1]), READINGS)
    with pytest.raises(bfa.BFAError, match="cannot mix"):
        bfa.run(mixed, ionq.sampler(), **CALL)
    assert not ionq.jobs


def test_ionqs_id_is_held_though_the_job_cannot_be_looked_up(ionq, monkeypatch):
    def down(url, **_):
        raise ConnectionError("The network is down.")

    settings = {"compilation": {"opt": 0}}
    with monkeypatch.context() as patch, pytest.raises(bfa.JobError, match="fetched") as caught:
        patch.setattr(ionq, "get", down)
        bfa.run(ABSTRACT, ionq.sampler(job_settings=settings), **CALL)
    caught.value.job.resubmit()
    assert_mitigated(caught.value.job.result())
    assert len(ionq.jobs) == 16 and settings == {"compilation": {"opt": 0}}


def test_aqts_ids_are_saved_and_only_a_failed_job_is_paid_for_again(aqt, tmp_path):
    aqt.down = True
    aqt.fails = {3}
    with pytest.raises(bfa.JobError, match="could not be fetched"):
        bfa.submit(PULSES, aqt.sampler(), save_to=tmp_path / "job", **CALL).result()
    aqt.down = False
    job = bfa.load(tmp_path / "job")
    job.resubmit(aqt.sampler(), PULSES)
    assert_mitigated(job.result())
    assert aqt.circuits[16:] == [aqt.circuits[3]]


def test_aqt_gets_the_request_that_its_own_client_makes(aqt):
    bfa.run(PULSES, aqt.sampler(), **CALL)
    aqt.sampler().run(aqt_service.as_cirq(aqt.circuits[0]), repetitions=SHOTS // 8)
    for _, body, _ in aqt.posts:
        del body["label"]
    assert aqt.posts[-1] == aqt.posts[0]


@pytest.mark.parametrize("phase", [-0.75, 0, 0.25, 1])
def test_any_angle_of_a_rotation_reaches_aqt_in_its_range_as_one_pulse(aqt, phase):
    gate = cirq.PhasedXPowGate(phase_exponent=phase, exponent=T)
    circuit = cirq.Circuit(gate(Q[0]), cirq.measure(Q[0]))
    call = {"sweep": cirq.Points("t", [-1.5, -0.3, 0.4, 1, 1.7, 2.5]), **CALL}
    bfa.run(circuit, aqt.sampler(), **call)
    plan = bfa.plan(circuit, aqt.sampler(), **call)
    for planned, posted in zip(plan.circuits, aqt.circuits, strict=True):
        sent = aqt_service.as_cirq(posted)
        assert cirq.allclose_up_to_global_phase(sent.unitary(), planned.unitary())
        pulses = [step for step in posted["quantum_circuit"] if step["operation"] == "R"]
        assert len(pulses) == len(list(planned.all_operations())) - 1


def test_an_entangling_angle_that_aqt_lacks_is_refused_before_the_first_shot(aqt):
    circuit = cirq.Circuit(cirq.XX(*Q[:2]) ** T, cirq.measure(*Q[:2]))
    with pytest.raises(bfa.BFAError, match=r"0\.7, outside"):
        bfa.run(circuit, aqt.sampler(), sweep=cirq.Points("t", [0.2, 0.7]), **CALL)
    assert not aqt.posts
