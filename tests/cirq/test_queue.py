"""A user's own functions, around a service that gives each job an id."""

import uuid

import cirq
import pytest

import bfa_core as bfa
from bfa_core.adapters import Queue

Q = cirq.LineQubit.range(3)
CIRCUIT = cirq.Circuit(cirq.X(Q[0]), cirq.measure(*Q, key="m"))


class Service:
    def __init__(self, states=(), name=str):
        self.jobs, self.states, self.name = {}, list(states), name
        self.queue = Queue(self.submit, self.status, self.jobs.__getitem__, "device")

    def submit(self, circuits, shots):
        job = self.name(uuid.UUID(int=len(self.jobs)))
        self.jobs[job] = cirq.Simulator().run_batch(circuits, repetitions=shots)
        return job

    def status(self, job):
        state = self.states.pop(0) if self.states else "done"
        if isinstance(state, Exception):
            raise state
        return state


def test_a_saved_job_is_collected_through_a_lost_connection_without_paying_again(tmp_path):
    service = Service(["running", "running", OSError("no route"), OSError("no route")])
    bfa.submit(CIRCUIT, service.queue, shots=80, save_to=tmp_path / "job.bfa")
    job = bfa.load(tmp_path / "job.bfa")
    assert job.status(service.queue) == "running"
    with pytest.raises(bfa.JobError, match="nothing needs resending"):
        job.result()
    assert job.result().counts == {"100": 80} and len(service.jobs) == 1


def test_a_job_that_failed_is_sent_again_and_an_unknown_state_is_no_failure():
    service = Service(["QUEUED", "QUEUED", "failed", "failed"])
    with pytest.raises(bfa.JobError, match="not 'QUEUED'") as caught:
        bfa.run(CIRCUIT, service.queue, shots=80)
    assert caught.value.job.batches == ("running",)
    with pytest.raises(bfa.JobError, match="failed or was not sent"):
        caught.value.job.result()
    caught.value.job.resubmit()
    assert caught.value.job.result().counts == {"100": 80} and len(service.jobs) == 2


def test_an_id_that_a_file_cannot_hold_loses_no_shot():
    service = Service(name=lambda job: job)
    with pytest.warns(bfa.BFAWarning, match="Return its id as text"):
        assert bfa.submit(CIRCUIT, service.queue, shots=80).batches == ("done",)


def test_slips_are_refused_before_any_shot():
    service = Service()
    with pytest.raises(bfa.BFAError, match="does not take"):
        bfa.run(CIRCUIT, service.queue, shots=80, run_options={"priority": 1})
    with pytest.raises(bfa.BFAError, match="takes the functions"):
        Queue(service.submit, "done", service.jobs.get, "device")
    assert not service.jobs
