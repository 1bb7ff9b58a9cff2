"""Jobs on Google's engine: started without waiting, held by their ids, and never too many."""

from __future__ import annotations

import concurrent.futures
import contextlib
import secrets
import time
import weakref
from collections.abc import Callable, Sequence
from http import HTTPStatus
from typing import Any

import cirq

from bfa_cirq._vendors.generic import Queued
from bfa_core import BFAError
from bfa_core.adapters import Status, brief, run_each

_PAUSE = 1.0  # seconds between questions about a job, as in the client
_BRIEF_PAUSE = 0.1
_PATIENCE = 600  # brief pauses, after which a request that has not arrived is left to its stream
_ENDS: dict[str, Status] = {"SUCCESS": "done", "FAILURE": "failed", "CANCELLED": "failed"}

_OUT: weakref.WeakKeyDictionary[object, list[Job]] = weakref.WeakKeyDictionary()
"""By processor, the jobs that this process started and has not seen end, oldest first."""


class Job(Queued):
    """A job, known by its project, its program and its own id.

    Its result comes over the client's stream if this process started it, and otherwise, or once
    that stream is cut, by asking for it.

    Attributes:
        tried: Whether this process began to send it.
        ended: Whether it was last seen done or failed.
    """

    def __init__(self, processor: Any, name: str) -> None:
        from cirq_google import EngineJob

        if len(ids := name.split("/")) != 3:
            raise BFAError(f"{brief(name)} names no job of Google's. The saved file is damaged.")
        project, program, job = ids
        self.name = name
        self.tried = False
        self.ended = False
        self._by_id = EngineJob(project, program, job, processor.context)
        self._started: Any = None
        self._error: BaseException | None = None

    @classmethod
    def new(cls, processor: Any) -> Job:
        """A job that has its ids before it is sent, so that a lost reply loses nothing."""
        ids = (f"{kind}-{secrets.token_hex(12)}" for kind in ("prog", "job"))
        return cls(processor, "/".join([processor.project_id, *ids]))

    def start(self, run: Callable[..., Any]) -> None:
        """Send it by `run`. An error is raised only if the engine is known not to have it."""
        self.tried = True
        try:
            self._started = run(program_id=self._by_id.program_id, job_id=self._by_id.job_id)
        except Exception as error:
            self._error = error
            self._raise_if_absent(error)

    def status(self) -> Status:
        pending = self._pending
        # A job that the engine does not know, and that is not on its way there, never ran.
        unknown: Status = "running" if pending else "failed"
        state: Status = "done" if self._delivered() else self._ask() or unknown
        self.ended = state != "running"
        return state

    def wait(self) -> None:
        """Return once it has ended."""
        if (stream := self._stream) is not None:
            # Not by the client's own wait, in which Ctrl-C would cancel the job.
            with contextlib.suppress(concurrent.futures.CancelledError):
                stream.exception()
        while self.status() == "running":
            time.sleep(_PAUSE)

    def results(self) -> Sequence[cirq.Result]:
        self.wait()
        if self._delivered():
            return self._started.results()
        if self._error is not None:
            self._raise_if_absent(self._error)
        return self._by_id.results()

    def is_on_its_way(self) -> bool:
        """Whether its request is still with the client, and would die with this process."""
        return self._pending and self._ask() is None

    @property
    def _stream(self) -> concurrent.futures.Future[Any] | None:
        return getattr(self._started, "_job_result_future", None)

    @property
    def _pending(self) -> bool:
        return self._stream is not None and not self._stream.done()

    def _delivered(self) -> bool:
        """Whether the stream has brought the result."""
        from cirq_google.cloud import quantum

        stream = self._stream
        if stream is None or not stream.done() or stream.cancelled():
            return False
        self._error = stream.exception()
        return self._error is None and isinstance(stream.result(), quantum.QuantumResult)

    def _ask(self) -> Status | None:
        """The engine's word on the job; None if it has no such job."""
        from cirq_google.engine import EngineException

        try:
            return _ENDS.get(self._by_id.status(), "running")
        except EngineException as error:
            if HTTPStatus.NOT_FOUND in (getattr(e, "code", None) for e in (error, error.__cause__)):
                return None
            raise

    def _raise_if_absent(self, error: BaseException) -> None:
        absent = False
        with contextlib.suppress(Exception):  # with no word from the engine, it may be running
            absent = self._ask() is None
        if absent:
            raise error


def start_all(
    processor: object, runs: Sequence[Callable[..., Any]], most: int
) -> list[Job | BaseException]:
    """Start a job by each of `runs`, once that leaves at most `most` out at a time.

    All the waiting comes first, so none of it falls between a job's start and the saving of its id.
    """
    out = _OUT.setdefault(processor, [])
    out[:] = [job for job in out if not job.ended]
    while out and len(out) + len(runs) > most:
        out[0].wait()
        del out[0]
    pairs = [(Job.new(processor), run) for run in runs]
    errors = run_each(lambda pair: pair[0].start(pair[1]), pairs)
    # A job that was interrupted on its way may have arrived, and so is kept.
    found = [
        job if error is None or (job.tried and not isinstance(error, Exception)) else error
        for (job, _), error in zip(pairs, errors, strict=True)
    ]
    out += [each for each in found if isinstance(each, Job)]
    return found


def flush(processor: object) -> None:
    """Wait until the engine has every job, so that this process may end."""
    pauses = 0
    with contextlib.suppress(Exception):  # the ids are on record, and the fetch will report it
        for job in _OUT.get(processor, []):
            while pauses < _PATIENCE and job.is_on_its_way():
                time.sleep(_BRIEF_PAUSE)
                pauses += 1
