"""Braket through Qiskit: what is sent, when it is on record, and whose credentials fetch it."""

import contextlib
import json
import re
from dataclasses import replace

import boto3
import numpy as np
import pytest
from braket.aws import AwsQuantumTask, AwsSession
from braket.circuits import gates
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from qiskit_braket_provider import BraketAwsBackend, BraketSampler, to_braket
from qiskit_ionq import MSGate

import bfa_core as bfa
from bfa_qiskit._vendors.braket import Braket
from tests.vendors.braket_service import Session, header
from tests.vendors.device import SHOTS, assert_mitigated, misread, qiskit_state, sample

pytestmark = pytest.mark.filterwarnings("ignore:(Barrier is not|Device does not):UserWarning")


def backend_of(session):
    return BraketAwsBackend(device=session.device())


def sources(session):
    return [source for some, _ in session.tasks for source in some]


def by_qubit(source):
    """The statements on each qubit. The converter interleaves them as it likes."""
    return [[line for line in source.splitlines() if f"${qubit}" in line] for qubit in range(7)]


class Ions(Session):
    """An IonQ device, on which each pulse turns its ion over with the chance `slip`."""

    slip = 0.0

    def get_device(self, arn):
        device = super().get_device(arn)
        known = json.loads(device["deviceCapabilities"])
        del known["provider"]
        known |= header("device_schema.ionq.ionq_device_capabilities")
        known["paradigm"]["nativeGateSet"] = ["GPI", "GPI2", "MS"]
        known["paradigm"]["connectivity"] = {"fullyConnected": True, "connectivityGraph": {}}
        return device | {"providerName": "IonQ", "deviceCapabilities": json.dumps(known)}

    def _run(self, source, shots):
        kinds = {"gpi": gates.GPi, "gpi2": gates.GPi2, "ms": gates.MS}
        steps = [
            (
                kinds[name](*json.loads(f"[{angles}]")).to_matrix(),
                json.loads(f"[{on.replace('$', '')}]"),
            )
            for name, angles, on in re.findall(r"(\w+)\((.*)\) (.*);", source)
        ]
        measured = [int(each) for each in re.findall(r"measure \$(\d+)", source)]
        pulses = [sum(qubit in on for _, on in steps) for qubit in measured]
        assert all(pulses)
        slips = self._rng.binomial(pulses, self.slip, (shots, len(measured))) % 2
        read = misread(sample(steps, measured, shots, self._rng) ^ slips, measured, self._rng)
        return {"measurements": read.astype(int).tolist(), "measuredQubits": measured}


@pytest.mark.parametrize(
    ("kind", "set_size", "sampler", "jobs"),
    [
        (Session, 100, False, 1),
        (Session, 100, True, 1),
        (Session, 5, False, 4),
        (Session, None, False, 16),
        (Ions, None, False, 16),
    ],
)
def test_the_plan_is_what_is_sent(monkeypatch, kind, set_size, sampler, jobs):
    session = kind(monkeypatch, set_size=set_size)
    backend = backend_of(session)
    route = BraketSampler(backend) if sampler else backend
    plan = bfa.plan(qiskit_state(), route, shots=SHOTS, seed=1)
    assert_mitigated(bfa.run(qiskit_state(), route, shots=SHOTS, seed=1))
    assert plan.jobs == len(session.tasks) == jobs
    planned = to_braket(
        plan.circuits, target=backend.target, qubit_labels=backend.qubit_labels, verbatim=True
    )
    written = [each.to_ir("OPENQASM").source for each in planned]
    assert list(map(by_qubit, written)) == list(map(by_qubit, sources(session)))


def test_each_task_is_on_record_before_the_next_and_none_is_waited_for(monkeypatch, tmp_path):
    session = Session(monkeypatch, set_size=None)
    create = session.create_quantum_task
    on_record = []

    def noting(**task):
        on_record.append(bfa.load(tmp_path / "job").batches.count("running"))
        return create(**task)

    monkeypatch.setattr(session, "create_quantum_task", noting)
    monkeypatch.setattr(session, "get_quantum_task", lambda arn: pytest.fail("it waits"))
    bfa.submit(qiskit_state(), backend_of(session), shots=SHOTS, seed=1, save_to=tmp_path / "job")
    assert on_record == list(range(16))


@pytest.mark.parametrize("one_batch", [False, True], ids=["new", "from an older file"])
def test_a_task_that_cannot_be_created_costs_no_other(monkeypatch, tmp_path, one_batch):
    session = Session(monkeypatch, set_size=None)
    create = session.create_quantum_task
    calls = []

    def failing_once(**task):
        calls.append(task)
        if len(calls) == 12:
            raise ConnectionError("the line is down")
        return create(**task)

    with monkeypatch.context() as patch:
        patch.setattr(session, "create_quantum_task", failing_once)
        patch.setattr(session, "get_quantum_task", lambda arn: pytest.fail("it waits"))
        if one_batch:
            limits = Braket.limits
            patch.setattr(Braket, "limits", lambda *args: replace(limits(*args), circuits=16))
        with (
            contextlib.nullcontext() if one_batch else pytest.raises(bfa.JobError, match="12 of 16")
        ):
            bfa.submit(
                qiskit_state(), backend_of(session), shots=SHOTS, seed=1, save_to=tmp_path / "j"
            )
    job = bfa.load(tmp_path / "j")
    assert len(job.batches) == (1 if one_batch else 16) and len(session.tasks) == 15
    job.resubmit(backend_of(session), qiskit_state())
    assert_mitigated(job.result())
    assert len(session.tasks) == 16


class InFiles(Session):
    """Keeps the result of a program set as a tree of files."""

    def retrieve_s3_object_body(self, bucket, key):
        arn, _, path = key.partition("/files/")
        whole = json.loads(super().retrieve_s3_object_body(bucket, arn))
        if "programResults" not in whole:
            return json.dumps(whole)
        files = {
            "metadata.json": header("task_result.program_set_task_metadata") | whole["taskMetadata"]
        }
        names = []
        for place, program in enumerate(whole["programResults"]):
            names.append(f"programs/{place}/results.json")
            files[f"programs/{place}/source.json"] = program["source"]
            files[f"programs/{place}/executables/0.json"] = program["executableResults"][0]
            parts = {"source": "source.json", "executableResults": ["executables/0.json"]}
            files[names[-1]] = header("task_result.program_result") | program | parts
        location = [bucket, arn.removesuffix("/results.json") + "/files"]
        top = {"programResults": names, "taskMetadata": "metadata.json", "s3Location": location}
        return json.dumps(files[path] if path else whole | top)


@pytest.mark.parametrize("set_size", [None, 16])
@pytest.mark.parametrize("loaded", [False, True])
def test_results_are_fetched_with_the_backends_credentials(monkeypatch, tmp_path, set_size, loaded):
    def refuse(*args, **kwargs):
        pytest.fail("the default credentials were used")

    session = InFiles(monkeypatch, set_size=set_size)
    monkeypatch.setattr(AwsQuantumTask, "_aws_session_for_task_arn", refuse)
    monkeypatch.setattr(boto3, "client", refuse)
    job = bfa.submit(
        qiskit_state(), backend_of(session), shots=SHOTS, seed=1, save_to=tmp_path / "j"
    )
    assert_mitigated((bfa.load(tmp_path / "j") if loaded else job).result(backend_of(session)))


def test_a_task_is_fetched_in_its_own_region(monkeypatch, tmp_path):
    session = Session(monkeypatch, set_size=16)
    backend = backend_of(session)
    bfa.submit(qiskit_state(), backend, shots=SHOTS, seed=1, save_to=tmp_path / "job")
    session.region = "us-west-2"
    regions = []
    monkeypatch.setattr(AwsSession, "copy_session", lambda own, to: regions.append(to) or own)
    assert_mitigated(bfa.load(tmp_path / "job").result(backend))
    assert regions == ["eu-north-1"]


def test_on_ionq_a_flip_is_one_pulse_and_the_padding_is_not_taken_for_readout_error(monkeypatch):
    session = Ions(monkeypatch, set_size=None)
    session.slip = 0.02
    circuit = QuantumCircuit(1)
    circuit.append(backend_of(session).target.operation_from_name("gpi").base_class(0.0), [0])
    found = bfa.estimate(circuit, SparsePauliOp("Z"), backend_of(session), shots=40_000, seed=1)
    # What is left is the error of the user's one pulse.
    assert abs(found.value + 1 - 2 * session.slip) < 4 * found.stderr < 0.03
    assert {source.count("gpi") for source in sources(session)} == {2, 3, 4}


def test_one_bad_angle_of_a_sweep_is_refused_before_any_task(monkeypatch):
    session = Ions(monkeypatch, set_size=None)
    circuit = QuantumCircuit(2)
    circuit.append(MSGate(0, 0, Parameter("turns")), [0, 1])
    circuit.measure_all()
    with pytest.raises(bfa.BFAError, match="within the device's range"):
        bfa.run(circuit, backend_of(session), shots=400, sweep=[[0.1], [0.4]])
    assert not session.tasks
    (result,) = bfa.run(circuit, backend_of(session), shots=SHOTS, seed=1, sweep=[[0.1]])
    found = result.probability("11")
    assert abs(found.value - np.sin(0.1 * np.pi) ** 2) < 4 * found.stderr < 0.05


@pytest.mark.parametrize("compiler", [None, "minimal"])
def test_a_seed_settles_the_ions_so_that_a_loaded_job_knows_its_circuits(monkeypatch, compiler):
    backend = backend_of(Ions(monkeypatch))
    plans = [
        bfa.plan(qiskit_state(), backend, shots=400, seed=1, compiler=compiler) for _ in range(10)
    ]
    assert all(plan.circuits == plans[0].circuits for plan in plans)
