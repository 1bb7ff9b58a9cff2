"""Google's virtual engine, through the `ProcessorSampler` that also drives its hardware."""

from types import SimpleNamespace

import cirq
import cirq_google
import numpy as np
import pytest

import bfa_core as bfa
from tests.cirq.support import (
    ADAPTER,
    Q,
    compile_,
    outcomes_under_every_mask,
    raw_bits,
    task,
    within,
)
from tests.versions import needs

A, B, C = cirq.GridQubit(4, 4), cirq.GridQubit(4, 5), cirq.GridQubit(4, 6)
NATIVE = cirq.Circuit(cirq.X(A), cirq.CZ(A, B), cirq.measure(A, B, key="m"))


def virtual(name="willow_pink"):
    engine = cirq_google.engine.create_default_noisy_quantum_virtual_machine(
        name, simulator_class=cirq.DensityMatrixSimulator
    )
    return engine.get_sampler(name)


@pytest.fixture(scope="module")
def willow():
    return virtual()


@pytest.fixture(scope="module")
def noiseless(willow):
    processor = cirq_google.engine.SimulatedLocalProcessor(
        processor_id="quiet",
        device=willow.processor.get_device(),
        validator=cirq_google.engine.engine_validator.create_engine_validator(),
        program_validator=cirq_google.engine.engine_validator.create_program_validator(),
    )
    return cirq_google.engine.SimulatedLocalEngine([processor]).get_sampler("quiet")


@pytest.mark.parametrize("name", ["willow_pink", "weber"])
def test_mitigated_with_valid_circuits_that_hold_their_flips(name):
    sampler = virtual(name)
    result = bfa.run(NATIVE, sampler, shots=20_000, seed=1)
    assert within(result.probability("10"), 1)
    assert not within(result.unmitigated().probability("10"), 1, sigmas=10)
    flips = set()
    for program in sampler.processor.list_programs():
        circuit = program.get_circuit()
        (job,) = program.list_jobs()
        _, (sweep,) = job.get_repetitions_and_sweeps()
        sampler.processor.get_device().validate_circuit(circuit)
        serializer = cirq_google.CIRCUIT_SERIALIZER
        received = serializer.deserialize(serializer.serialize(circuit))
        assert not any(received[-1][A].gate.invert_mask)
        for row in sweep:
            moment = cirq.resolve_parameters(received[-2], row)
            assert len(moment) == 2 and all(op.gate in (cirq.X, cirq.X**0) for op in moment)
            if received[:-2] == NATIVE[:-1]:
                flips.add(frozenset(op.qubits[0] for op in moment if op.gate == cirq.X))
    assert flips == {frozenset(each) for each in [(), [A], [B], [A, B]]}


def test_the_seed_reaches_the_simulator_inside(willow):
    tasks = [task(compile_(NATIVE, willow))]
    one, again, other = (raw_bits(tasks, willow, shots=4000, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(one, again)
    assert not np.array_equal(one, other)


def test_the_noise_model_does_not_merge_the_occurrences_of_a_key(willow):
    circuit = cirq.Circuit(
        cirq.X(A), cirq.Moment(cirq.measure(A, key="m"), cirq.measure(B, key="m"))
    )
    assert within(bfa.run(circuit, willow, shots=8000, seed=1).probability("10"), 1)


@pytest.mark.parametrize("qubits", [Q[:3], [A, B, C], [A, C, cirq.GridQubit(8, 6)]])
def test_the_default_compiler_places_routes_and_translates(noiseless, qubits):
    a, b, c = qubits
    circuit = cirq.Circuit(
        cirq.X(a), cirq.CX(a, b), cirq.CX(b, c), cirq.CX(a, c), cirq.measure(c, a, b, key="m")
    )
    assert outcomes_under_every_mask(circuit, noiseless) == {"011"}
    assert all(each.terminal for each in compile_(circuit, noiseless).measurements)


def test_gates_are_translated_without_moving_qubits_that_fit(noiseless):
    circuit = cirq.Circuit(
        cirq.H(C), cirq.CX(C, B), cirq.measure_single_paulistring(-cirq.X(B) * cirq.X(C), "p")
    )
    assert [each.qubit for each in compile_(circuit, noiseless).measurements] == [str(B)]
    assert outcomes_under_every_mask(circuit, noiseless) == {"1"}


def test_observables_follow_the_routing(noiseless):
    a, b, c = Q[:3]
    circuit = cirq.Circuit(
        cirq.H(a), cirq.CX(a, b), cirq.CX(b, c), cirq.CX(a, c), cirq.S(b), cirq.X(c)
    )
    observable = cirq.X(a) * cirq.Y(b) + 0.25 * cirq.Z(c)
    assert bfa.estimate(circuit, observable, noiseless, shots=64, seed=1).value == pytest.approx(
        0.75
    )


@pytest.mark.parametrize(
    ("operations", "options", "message"),
    [
        ([cirq.measure(A, key="m"), cirq.X(B).with_classical_controls("m")], {}, "controlled"),
        ([cirq.CX(A, B), cirq.measure(A)], {"compiler": False}, "rejects"),
        (cirq.measure(*cirq.LineQubit.range(106)), {}, "106 qubits"),
        ([[cirq.Moment(cirq.X(A))] * 9999, cirq.measure(A)], {}, "10,001 moments"),
    ],
)
def test_what_the_engine_would_reject_is_refused_first(noiseless, operations, options, message):
    before = len(noiseless.processor.list_programs())
    with pytest.raises(bfa.BFAError, match=message):
        bfa.run(cirq.Circuit(operations), noiseless, shots=64, **options)
    assert len(noiseless.processor.list_programs()) == before


def test_a_qubit_that_the_device_lacks_is_not_calibrated(willow):
    with pytest.raises(bfa.BFAError, match="not on device"):
        bfa.calibrate(willow, [cirq.GridQubit(0, 0)], shots=64)


@needs("cirq-google", "1.7", "jobs_per_batch")
def test_limits_follow_the_samplers_batching_and_the_size_of_a_program(noiseless, monkeypatch):
    sampler = cirq_google.ProcessorSampler(
        processor=noiseless.processor, jobs_per_batch=3, max_concurrent_jobs=2
    )
    compiled = [compile_(NATIVE, sampler) for _ in range(3)]  # more sweeps than go at once
    limits = ADAPTER.limits(sampler, compiled)
    assert (limits.circuits, limits.executions) == (6, 5_000_000)
    assert set(bfa.run(NATIVE, sampler, shots=64, seed=1).counts) == {"10"}
    sent = sampler.processor.list_programs()[-1].get_circuits()[0]
    size = cirq_google.CIRCUIT_SERIALIZER.serialize(sent).ByteSize()
    monkeypatch.setattr(cirq_google.engine.engine_validator, "MAX_MESSAGE_SIZE", 2 * size)
    assert ADAPTER.limits(sampler, compiled).circuits == 4
    monkeypatch.setattr(cirq_google.engine.engine_validator, "MAX_MESSAGE_SIZE", size - 1)
    with pytest.raises(bfa.BFAError, match="bytes"):
        ADAPTER.limits(sampler, compiled)


@pytest.mark.parametrize("capacity", [1, 3, 8])
def test_one_failed_job_loses_only_itself(capacity):
    sent = []

    def flaky(circuits, sweeps, repetitions):
        sent.append(sum(map(len, sweeps)))
        if len(sent) == 2:
            raise RuntimeError("The processor is down.")

    processor = cirq_google.engine.SimulatedLocalProcessor(processor_id="flaky", validator=flaky)
    engine = cirq_google.engine.SimulatedLocalEngine([processor])
    sampler = cirq_google.ProcessorSampler(
        processor=engine.get_processor("flaky"), max_concurrent_jobs=capacity
    )
    circuit = cirq.Circuit(cirq.X(A), cirq.measure(A, B, C, key="m"))
    with pytest.raises(bfa.JobError) as caught:
        bfa.run(circuit, sampler, shots=64, seed=1)
    caught.value.job.resubmit(sampler)
    assert caught.value.job.result(sampler).counts == {"100": 64}
    assert sum(sent) == 16 + sent[1] <= 24


def test_a_remote_processor_is_named_by_its_configuration_and_gets_only_what_serialises(noiseless):
    class Remote:
        processor_id = "remote"
        get_device = staticmethod(lambda: cirq.UNCONSTRAINED_DEVICE)
        run_sweep_async = noiseless.processor.run_sweep_async

    sampler = cirq_google.ProcessorSampler(
        processor=Remote(), run_name="monday", device_config_name="grid"
    )
    result = bfa.run(NATIVE, sampler, shots=64, seed=1)
    assert (result.counts, result.calibration.backend) == ({"10": 64}, "Google remote grid monday")
    with pytest.raises(bfa.BFAError, match="cannot be sent"):
        bfa.run(cirq.Circuit(cirq.CCX(A, B, C), cirq.measure(A)), sampler, shots=64)


def test_a_device_that_takes_no_power_of_x_gets_each_mask_as_a_circuit():
    class Strict(cirq.Device):
        def validate_operation(self, operation):
            if operation.gate != cirq.X and not cirq.is_measurement(operation):
                raise ValueError("Only X.")

    processor = cirq_google.engine.SimulatedLocalProcessor(processor_id="x", device=Strict())
    sampler = cirq_google.engine.SimulatedLocalEngine([processor]).get_sampler("x")
    circuit = cirq.Circuit(cirq.X(A), cirq.measure(A, B, key="m"))
    assert bfa.run(circuit, sampler, shots=64, seed=1).counts == {"10": 64}
    assert len(processor.list_programs()) == bfa.plan(circuit, sampler, shots=64).jobs == 8


def test_a_real_processor_gets_few_circuits(noiseless):
    remote = SimpleNamespace(processor_id="willow_pink", get_device=noiseless.processor.get_device)
    circuit = cirq.Circuit(cirq.measure(*sorted(remote.get_device().metadata.qubit_set)[:5]))
    plans = [
        bfa.plan(circuit, sampler, shots=4000)
        for sampler in (cirq_google.ProcessorSampler(processor=remote), noiseless)
    ]
    assert [len(each.circuits) for each in plans] == [16, 64] and plans[0].jobs == 2
