"""A sampler that fails partway costs only the circuits that failed, and noise is never shared."""

import copy
import multiprocessing
import os
import pickle
import signal
import threading
import warnings

import cirq
import cirq_google
import duet
import numpy as np
import pytest

import bfa_core as bfa
from bfa_cirq import BFASampler
from tests.cirq.support import ADAPTER, Q, Recorder, compile_, raw_bits, task
from tests.versions import needs

CIRCUIT = cirq.Circuit(cirq.X(Q[0]), cirq.measure(*Q[:3], key="m"))
COIN = cirq.Circuit(cirq.H(Q[0]), cirq.measure(Q[0]))
SHOTS = 80  # and as many again to calibrate


class Meter:
    """Counts the shots that ran. `faults` gives, by call, an error or the shots to add."""

    def __init__(self, faults=()):
        self.faults, self.calls, self.paid = dict(faults), 0, 0

    def bill(self, program, params, repetitions):
        fault = self.faults.get(self.calls, 0)
        self.calls += 1
        if not isinstance(fault, int):
            raise fault
        self.paid += repetitions + fault
        return cirq.Simulator(seed=self.calls).run_sweep(program, params, repetitions + fault)


class Blocking(Meter, cirq.Sampler):
    def run_sweep(self, program, params, repetitions=1):
        return self.bill(program, params, repetitions)


class Concurrent(Meter, cirq.Sampler):
    waiting = most = 0

    async def run_sweep_async(self, program, params, repetitions=1):
        self.waiting += 1
        self.most = max(self.most, self.waiting)
        await duet.sleep(0.001)
        self.waiting -= 1
        return self.bill(program, params, repetitions)


def google(meter, **options):
    processor = cirq_google.engine.SimulatedLocalProcessor(processor_id="paid", sampler=meter)
    engine = cirq_google.engine.SimulatedLocalEngine([processor])
    return cirq_google.ProcessorSampler(processor=engine.get_processor("paid"), **options)


@pytest.mark.parametrize("error", [ConnectionError, KeyboardInterrupt])
@pytest.mark.parametrize(
    ("kind", "wrap"),
    [
        (Blocking, lambda meter: meter),
        (Concurrent, lambda meter: meter),
        (Blocking, lambda meter: cirq_google.ValidatingSampler(sampler=meter)),
        (Blocking, lambda meter: google(meter, max_concurrent_jobs=1)),  # a job for each circuit
    ],
    ids=["blocking", "concurrent", "validating", "google"],
)
def test_no_circuit_is_paid_for_twice(kind, wrap, error):
    meter = kind({5: error()})
    with pytest.raises(bfa.JobError if error is ConnectionError else error) as caught:
        bfa.run(CIRCUIT, wrap(meter), shots=SHOTS, seed=1)
    if error is KeyboardInterrupt and kind is Blocking:  # one at a time
        assert meter.calls == 6
    caught.value.job.resubmit()
    assert caught.value.job.result().counts == {"100": SHOTS}
    assert meter.paid == 2 * SHOTS


def test_ctrl_c_while_waiting_keeps_the_circuits_that_came_back():
    class Queueing(Concurrent):
        started = 0

        async def run_sweep_async(self, program, params, repetitions=1):
            self.started += 1
            if self.started == 3:
                threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
                await duet.AwaitableFuture()  # a job that stays in the queue
            return self.bill(program, params, repetitions)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        entries = raw_bits([task(compile_(CIRCUIT))] * 4, Queueing())
    finally:
        signal.signal(signal.SIGINT, previous)
    assert [isinstance(each, KeyboardInterrupt) for each in entries] == [0, 0, 1, 0]


@needs("cirq-google", "1.7", "jobs_per_batch")
def test_a_failed_program_of_googles_loses_only_its_own_circuits():
    sampler = google(Blocking({3: RuntimeError()}), jobs_per_batch=3)
    entries = raw_bits([task(compile_(CIRCUIT)) for _ in range(8)], sampler)
    assert [k for k, each in enumerate(entries) if isinstance(each, Exception)] == [3, 4, 5]
    assert len(sampler.processor.list_programs()) == 3


def test_samplers_that_batch_or_run_concurrently_still_do():
    batching, concurrent = Recorder(cirq.Simulator()), Concurrent()
    for sampler in (batching, concurrent):
        raw_bits([task(compile_(CIRCUIT))] * 6, sampler)
    assert (list(map(len, batching.batches)), concurrent.most) == ([6], 6)


@pytest.mark.parametrize("extra", [-1, 2])
def test_shots_are_used_as_they_came(extra):
    meter = Blocking(dict.fromkeys(range(16), extra))
    result = bfa.run(CIRCUIT, meter, shots=SHOTS, seed=1)
    assert (result.shots, meter.calls) == (SHOTS + 8 * extra, 16)


def test_an_unusable_result_fails_alone():
    class Garbling(Blocking):
        def run_sweep(self, program, params, repetitions=1):
            results = self.bill(program, params, repetitions)
            other = cirq.ResultDict(records={"other": results[0].records["m"]})
            return {1: [], 3: [other]}.get(self.calls, results)

    entries = raw_bits([task(compile_(CIRCUIT))] * 4, Garbling())
    assert [isinstance(each, bfa.BFAError) for each in entries] == [True, False, True, False]


@pytest.mark.parametrize("call", ["run_batch", "sample"])
def test_the_wrapper_keeps_earlier_results_in_an_error_that_pickles(call):
    sampler = BFASampler(Blocking({16: ConnectionError()}), mitigate=False, seed=1)
    with pytest.raises(bfa.JobError) as caught:
        if call == "sample":
            sampler.sample(CIRCUIT, repetitions=SHOTS, params=[cirq.UnitSweep] * 2)
        else:
            sampler.run_batch([CIRCUIT] * 2, repetitions=[SHOTS, SHOTS // 2])
    ((first,),) = pickle.loads(pickle.dumps(caught.value)).finished
    assert first.histogram(key="m") == {0b100: SHOTS}
    assert BFASampler.mitigated(first).counts == {"100": SHOTS}


def test_the_wrapper_passes_on_a_short_result():
    sampler = BFASampler(Blocking(dict.fromkeys(range(16), -1)), mitigate=False, seed=1)
    with pytest.warns(bfa.BFAWarning):
        assert sampler.run(CIRCUIT, repetitions=SHOTS).histogram(key="m") == {0b100: SHOTS - 8}


class Tossing(cirq.Sampler):
    def __init__(self, source):
        self.source = source

    def run_sweep(self, program, params, repetitions=1):
        bits = self.source.random((repetitions, 1, 1)) < 0.5
        return [cirq.ResultDict(records={"q(0)": bits})]


class Copying(Recorder):
    def run_batch(self, programs, params_list=None, repetitions=1):
        return pickle.loads(pickle.dumps(self.inner)).run_batch(programs, params_list, repetitions)


@pytest.mark.parametrize(
    "sampler",
    [
        Recorder(Recorder(cirq.Simulator(seed=5))),
        Copying(cirq.Simulator(seed=5)),
        Tossing(np.random.default_rng(5)),
        Tossing(np.random.RandomState(5)),
    ],
)
def test_copies_of_a_sampler_follow_the_jobs_seed_and_not_their_own(sampler):
    tasks = [task(compile_(COIN))] * 2
    first, again, other = (raw_bits(tasks, copy.deepcopy(sampler), 64, s) for s in (1, 1, 2))
    assert np.array_equal(first, again)
    assert len({each.tobytes() for each in [*first, *other]}) == 4


class Rebuilding(cirq.Sampler):
    def __init__(self, seed):
        self.seed = seed

    def run_sweep(self, program, params, repetitions=1):
        return cirq.Simulator(seed=self.seed).run_sweep(program, params, repetitions)


def test_a_seed_that_cannot_be_changed_is_reported_before_any_shot():
    with pytest.warns(bfa.BFAWarning, match="Rebuilding has the fixed seed 4"):
        ADAPTER.limits(Recorder(Rebuilding(4)), [compile_(COIN)])


def warnings_of(sampler):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        bfa.run(COIN, sampler or cirq.Simulator(), shots=8)
    return [str(each.message) for each in seen]


def test_numpys_global_generator_is_reported_in_a_forked_worker_alone():
    assert not warnings_of(Rebuilding(None))
    with multiprocessing.get_context("fork").Pool(1) as pool:
        (message,), none = pool.map_async(warnings_of, [Rebuilding(None), None]).get(60)
    assert "global generator" in message
    assert not none
