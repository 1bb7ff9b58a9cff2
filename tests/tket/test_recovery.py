"""A backend that fails in part costs only the circuits that failed."""

import copy
import pickle

import pytest
from pytket.backends import CircuitNotRunError, CircuitStatus, ResultHandle, StatusEnum
from pytket.circuit import Circuit

import bfa_core as bfa
from bfa_tket import BFABackend
from tests.tket.support import ADAPTER, IDEAL, Stranger, compiled, task

CIRCUIT = Circuit(3).X(0).measure_all()
SHOTS = 80  # and as many again to calibrate
LASTING = pytest.mark.parametrize("lasting", [False, True])


class Service(Stranger):
    """Bills each circuit that it accepts. Faults are given by the number of the circuit."""

    def __init__(self, lasting=False, *, refusals=(), states=(), drops=(), extra=0):
        super().__init__()
        self._persistent_handles, self.extra = lasting, extra
        self.refusals, self.states, self.drops = dict(refusals), dict(states), set(drops)
        self.stored, self.fetched, self.calls = [], [], []

    def process_circuits(self, circuits, n_shots=None, valid_check=True, **kwargs):
        self.calls.append(len(circuits))
        handles = []
        for circuit in circuits:
            if error := self.refusals.pop(len(self.stored), None):
                raise error
            handles.append(ResultHandle(*(len(self.stored), "job")[: len(self._result_id_type)]))
            self.stored.append(IDEAL.run_circuit(circuit, n_shots + self.extra, False, seed=1))
        IDEAL.empty_cache()
        return handles

    def circuit_status(self, handle):
        return CircuitStatus(self.states.get(handle[0], StatusEnum.COMPLETED))

    def get_result(self, handle, **kwargs):
        if handle[0] in self.drops or handle[0] in self.states:
            raise RuntimeError("no result")
        self.fetched.append(handle[0])
        return self.stored[handle[0]]


@LASTING
@pytest.mark.parametrize(
    ("faults", "raised", "paid"),
    [
        ({"states": {5: StatusEnum.ERROR}}, bfa.JobError, 17),
        ({"states": dict.fromkeys(range(4), StatusEnum.CANCELLED)}, bfa.JobError, 20),
        ({"refusals": {5: ConnectionError()}}, bfa.JobError, 16),
        ({"refusals": {5: KeyboardInterrupt()}}, KeyboardInterrupt, 16),
    ],
)
def test_only_what_failed_is_sent_again(lasting, faults, raised, paid):
    backend = Service(lasting, **faults)
    with pytest.raises(raised) as caught:
        bfa.run(CIRCUIT, backend, shots=SHOTS, seed=1)
    caught.value.job.resubmit()
    assert caught.value.job.result().counts == {"100": SHOTS}
    assert len(backend.stored) == paid


@LASTING
def test_a_failed_fetch_is_repeated_for_nothing_and_from_where_it_stopped(lasting):
    backend = Service(lasting, drops=[5])
    with pytest.raises(bfa.JobError) as caught:
        bfa.run(CIRCUIT, backend, shots=SHOTS, seed=1)
    backend.drops.clear()
    assert caught.value.job.result().counts == {"100": SHOTS}
    assert (len(backend.stored), sorted(backend.fetched)) == (16, list(range(16)))


def test_an_interrupt_does_not_wait_for_the_circuits_that_are_queued():
    backend = Service(True, refusals={5: KeyboardInterrupt()}, states={0: StatusEnum.QUEUED})
    with pytest.raises(KeyboardInterrupt) as caught:
        bfa.run(CIRCUIT, backend, shots=SHOTS, seed=1)
    assert caught.value.job.batches[:5] == ("running",) * 5 and len(backend.stored) == 5


def test_a_saved_job_knows_which_circuits_were_accepted(tmp_path):
    backend = Service(True, refusals={5: ConnectionError()})
    with pytest.raises(bfa.JobError, match="Batch 6 of 16"):
        bfa.submit(CIRCUIT, backend, shots=SHOTS, seed=1, save_to=tmp_path / "job.bfa")
    job = bfa.load(tmp_path / "job.bfa")
    with pytest.raises(bfa.JobError):
        job.result(backend)
    job.resubmit(backend, CIRCUIT)
    assert (job.result().counts, len(backend.stored)) == ({"100": SHOTS}, 16)


@pytest.mark.parametrize(
    ("states", "expected"),
    [("ERROR COMPLETED", "done"), ("ERROR QUEUED", "running"), ("ERROR CANCELLED", "failed")],
)
def test_a_job_has_failed_only_if_no_circuit_will_have_a_result(states, expected):
    backend = Service(True, states=enumerate(StatusEnum[name] for name in states.split()))
    tasks = [task(compiled(CIRCUIT, backend), [0, 0, 1])] * 2
    assert ADAPTER.status(backend, ADAPTER.submit(backend, tasks, shots=2, seed=1)) == expected


def test_a_backend_that_puts_circuits_in_one_job_gets_them_in_one_call():
    class Batching(Service):
        _result_id_type = (int, str)

    backend = Batching(True)
    assert bfa.run(CIRCUIT, backend, shots=SHOTS, seed=1).counts == {"100": SHOTS}
    assert backend.calls == [16]


@pytest.mark.parametrize("extra", [-1, 2])
def test_shots_are_used_as_they_came(extra):
    backend = Service(extra=extra)
    assert bfa.run(CIRCUIT, backend, shots=SHOTS, seed=1).shots == SHOTS + 8 * extra
    assert len(backend.stored) == 16


def test_the_wrapper_passes_on_a_short_result():
    with pytest.warns(bfa.BFAWarning):
        result = BFABackend(Service(extra=-1), mitigate=False, seed=1).run_circuit(CIRCUIT, SHOTS)
    assert result.get_counts() == {(1, 0, 0): SHOTS - 8}


def test_the_wrapper_keeps_earlier_results_in_an_error_that_pickles():
    backend = BFABackend(Service(states={24: StatusEnum.ERROR}), mitigate=False, seed=1)
    with pytest.raises(bfa.JobError) as caught:
        backend.run_circuits([CIRCUIT] * 3, [SHOTS, SHOTS // 2, SHOTS])
    first, second, third = pickle.loads(pickle.dumps(caught.value)).finished
    assert second is None
    assert first.get_counts() == {(1, 0, 0): SHOTS}
    assert third.mitigated.counts == {"100": SHOTS}


@LASTING
def test_the_wrapper_returns_handles_before_the_queue_does(lasting):
    service = Service(lasting, states={3: StatusEnum.QUEUED})
    backend = BFABackend(service, mitigate=True, seed=1)
    first, second = backend.process_circuits([CIRCUIT, Circuit(2).X(1).measure_all()], SHOTS)
    assert not service.fetched and backend.circuit_status(first).status == StatusEnum.RUNNING
    assert set(backend.job(first).batches) == {"running"}
    with pytest.raises(CircuitNotRunError):
        copy.deepcopy(backend).get_result(first)
    service.states.clear()
    assert backend.circuit_status(first).status == StatusEnum.COMPLETED
    assert backend.get_result(second).get_counts() == {(0, 1): SHOTS}
    assert backend.get_result(first).get_counts() == {(1, 0, 0): SHOTS}
    assert sorted(service.fetched) == list(range(len(service.stored)))


def test_the_wrapper_cancels_and_can_still_finish():
    service = Service(lasting=True)
    service.cancel = lambda handle: service.states.update({handle[0]: StatusEnum.CANCELLED})
    backend = BFABackend(service, mitigate=True, seed=1)
    backend.cancel(handle := backend.process_circuit(CIRCUIT, SHOTS))
    assert backend.circuit_status(handle).status == StatusEnum.CANCELLED
    with pytest.raises(bfa.JobError) as caught:
        backend.get_result(handle)
    caught.value.job.resubmit()
    assert backend.get_result(handle).get_counts() == {(1, 0, 0): SHOTS}


def test_a_seed_that_cannot_be_changed_is_reported_before_any_shot():
    backend = Service()
    backend.seed = 4
    with pytest.warns(bfa.BFAWarning, match="fixed seed"):
        ADAPTER.limits(backend, [compiled(CIRCUIT, backend)])
