"""Results from Braket's own tasks.

The provider's job takes the order of the bits for granted, loses a whole program set to one
failure, and looks a task up with the default AWS credentials.
"""

from __future__ import annotations

import contextlib
import json
import posixpath
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from qiskit.providers import JobStatus, JobV1

from bfa_core import BFAError
from bfa_qiskit._results import ShotsByQubit

_ENDED = frozenset({"COMPLETED", "FAILED", "CANCELLED", "CANCELLING"})
_DIVIDER = ";"  # between the tasks of a job's id, as the provider has it


class BraketJob(JobV1):
    """A program set, or a task for each circuit. One that was not created has an exception."""

    def __init__(self, backend: Any, tasks: Sequence[Any]) -> None:
        self._tasks = tasks
        self._created = [task for task in tasks if not isinstance(task, BaseException)]
        if not self._created:
            raise tasks[0]
        super().__init__(backend, _DIVIDER.join(getattr(task, "id", "") for task in tasks))
        for task in self._created:
            if session := getattr(task, "_aws_session", None):
                task._aws_session = _Session(session)  # noqa: SLF001

    @classmethod
    def find(cls, backend: Any, session: Any, name: str) -> BraketJob:
        """The job with this id, through the credentials of `session`."""
        from braket.aws import AwsQuantumTask, AwsSession

        def task(arn: str) -> Any:
            if not arn:
                return BFAError("the request failed")
            region = arn.split(":")[3]
            near = session if region == session.region else AwsSession.copy_session(session, region)
            return AwsQuantumTask(arn, aws_session=near)

        return cls(backend, list(map(task, name.split(_DIVIDER))))

    def submit(self) -> None:
        """The provider has."""

    def cancel(self) -> None:
        for task in self._created:
            task.cancel()

    def status(self) -> JobStatus:
        """Done once every task has ended: a program set that failed still has results."""
        ended = all(task.state() in _ENDED for task in self._created)
        return JobStatus.DONE if ended else JobStatus.RUNNING

    def result(self) -> list[ShotsByQubit | BFAError]:
        return [piece for task in self._tasks for piece in self._pieces(task)]

    def _pieces(self, task: Any) -> Iterator[ShotsByQubit | BFAError]:
        if isinstance(task, BaseException):
            yield BFAError(f"Braket did not create a task: {task}")
            return
        while (result := task.result()) is None:  # Braket gives up waiting after five days
            if (state := task.state()) in _ENDED and (result := task.result()) is None:
                yield BFAError(f"Braket's task ended as {state}{_reason(task)}.")
                return
        labels = self.backend().qubit_labels
        entries = [program[0] for program in result] if hasattr(result, "entries") else [result]
        for entry in entries:
            if not hasattr(entry, "measurements"):
                yield BFAError(f"Braket failed a circuit: {entry.failureMetadata.failureReason}")
                continue
            wires = {label: wire for wire, label in enumerate(labels or ())}
            qubits = [wires.get(q) if labels else int(q) for q in entry.measured_qubits]
            yield ShotsByQubit(qubits, np.asarray(entry.measurements, bool))


def _reason(task: Any) -> str:
    with contextlib.suppress(Exception):  # the failure counts, whether or not its cause can be had
        return f": {task.metadata()['failureReason']}"
    return ""


class _Session:
    """An AWS session that gives a program set's result in one piece.

    That result names further files, which Braket's SDK would fetch with the default credentials.
    """

    def __init__(self, session: Any) -> None:
        self._session = session

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_session"), name)

    def retrieve_s3_object_body(self, bucket: str, key: str) -> str:
        text: str = self._session.retrieve_s3_object_body(bucket, key)
        result = json.loads(text)
        if not (location := result.pop("s3Location", None)):
            return text
        bucket, root = location

        def load(folder: str, part: Any) -> Any:
            if not isinstance(part, str):
                return part
            return json.loads(self._session.retrieve_s3_object_body(bucket, f"{folder}/{part}"))

        def program(part: Any) -> Any:
            found = load(root, part)
            folder = posixpath.dirname(f"{root}/{part}")
            found["source"] = load(folder, found["source"])
            found["executableResults"] = [load(folder, each) for each in found["executableResults"]]
            return found

        result["taskMetadata"] = load(root, result["taskMetadata"])
        result["programResults"] = list(map(program, result["programResults"]))
        return json.dumps(result)
