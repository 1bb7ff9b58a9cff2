"""Work sent to a backend, which outlives failures, interrupts and the process itself."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bfa_core.adapters.registry import Adapted, reconnect
from bfa_core.adapters.support import FAILURES_IN_A_ROW
from bfa_core.data import archive, old_jobs
from bfa_core.data.bits import Array
from bfa_core.errors import BFAError, listing, warn
from bfa_core.mitigators.mitigate import mitigate
from bfa_core.mitigators.result import Result
from bfa_core.models.calibration import Calibration
from bfa_core.running.answers import Measured, Returned
from bfa_core.running.assembling.results import check
from bfa_core.running.compiling.compiler import Compiler
from bfa_core.running.executing.batches import BatchRun, State
from bfa_core.running.executing.ledger import Ledger
from bfa_core.running.executing.progress import progress
from bfa_core.running.planning import recompiling
from bfa_core.running.seeds import watching_forks

_TIMELINE = np.dtype("i8, i8, i8, i8, f8, f8")
_TIMELINE.names = "stage", "circuit", "mask", "shots", "sent", "collected"


class JobError(BFAError):
    """A job could not be finished.

    Attributes:
        job: The job, with all the work that did finish.
    """

    def __init__(self, message: str, job: Job) -> None:
        super().__init__(message)
        self.job = job

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (str(self), self.job), vars(self)


class Job:
    """Circuits sent in one or more batches. `bfa.submit` makes one, and `bfa.load` brings it back.

    Any exception that passes through a job gains the attribute `job`, a `KeyboardInterrupt` and a
    warning that was turned into an error included. Pickling a job is like saving and loading it.
    Threads may share a job, and processes may share its file.
    """

    def __init__(self, ledger: Ledger, target: Adapted | None = None) -> None:
        self.ledger = ledger
        self.unattended = False  # whether it was left in a queue, and so goes on when it is asked
        self._target = target
        self._answer: Returned | None = None
        self._checked = 0
        self._busy = threading.RLock()

    @property
    def batches(self) -> tuple[State, ...]:
        """The last known state of each batch: "unsent", "running", "done" or "failed".

        A batch has failed if any of its circuits has. Experiments that wait for the calibration of
        feed-forward mitigation count as one more batch, unsent, and so does a round that a
        precision may still need.
        """
        waiting: list[State] = ["unsent"] * self.ledger.goes_on
        return (*(run.state for run in self._all_runs), *waiting)

    @property
    def timeline(self) -> Array:
        """A row for each circuit that has come back, in the order in which they were sent.

        Its fields are `stage`; `circuit`, among those of the stage, with the calibration's last;
        `mask`; `shots`; and when it was `sent` and `collected`, in seconds since 1970. The times
        are NaN in a job from before format 3.
        """
        rows = [
            (number, run.batch.circuits[k], run.batch.masks[k], len(read), *run.times[k])
            for number, stage in enumerate(self.ledger.stages)
            for run in stage.runs
            for k, read in enumerate(run.reads)
            if read is not None
        ]
        table = np.array(rows, _TIMELINE)
        return table[np.argsort(table["sent"], kind="stable")]

    def status(self, backend: Any = None) -> State:
        """Ask the backend, without waiting.

        For a precision that `bfa.submit` has left in a queue, this also sends the next round once
        the last has finished.

        Args:
            backend: For a loaded job, which otherwise answers from its file.

        Returns:
            "failed" or "unsent" if any batch is, in which case `resubmit` can finish the job;
            "running" while any batch is; otherwise "done". Single circuits that failed in a batch
            show only once `result` or `resubmit` has fetched it.
        """
        target = self._target if backend is None else self._connect(backend)
        with self._sending(wait=False) as free:
            if not free:
                return "running"
            states = {self._ask(target, run) for run in self.runs}
            if target and self.ledger.goes_on and states <= {"done"}:
                self._fetch([run for run in self.runs if run.fetchable])
                if self._needs_stage() and self.unattended and self._plan_stage():
                    self._send()
                states = {run.state for run in self.runs}
            if self.ledger.goes_on and "running" not in states:
                states.add("unsent")
        order: tuple[State, ...] = ("failed", "unsent", "running")
        return next((state for state in order if state in states), "done")

    def result(self, backend: Any = None) -> Any:
        """Wait for every batch. This never sends a circuit again, and can be repeated at no cost.

        For a precision that `bfa.submit` has left in a queue, it runs the rounds that remain.

        Args:
            backend: Needed by a loaded job that still has batches to fetch.

        Returns:
            What `bfa.run`, `bfa.estimate` or `bfa.calibrate` would have returned.

        Raises:
            JobError: If a circuit failed, was not sent or could not be fetched. All else is kept.
        """
        self._collect(backend)
        if self.unattended and self.ledger.goes_on and self.ledger.stages[-1].done:
            self.advance()
        return self.answer()

    def results(self, backend: Any = None) -> list[Result]:
        """Wait for every batch, and return the data, even where `result` cannot give its answer.

        Circuits that failed are left out, with a warning.

        Args:
            backend: Needed by a loaded job that still has batches to fetch.

        Returns:
            The `Result` of every circuit in the order run: for each point of a sweep, each circuit,
            and for an estimate each basis; with a precision, all of that for each round. A job that
            has only calibrated gives the one result of its all-zero state.
        """
        self._collect(backend)
        with self.attached():
            found = self._finished
            if not (last := self.ledger.stages[-1]).done:
                try:
                    found.append(last.so_far())
                    loss = (
                        f"{sum(len(run.missing) for run in last.runs):,} of the job's circuits "
                        "have no shots, so the masks are not balanced and the error bars are wider"
                    )
                except BFAError:
                    if not found:
                        raise
                    loss = "The last stage is unfinished, and left out"
                warn(f"{loss}. Finish the job with .resubmit().")
            with contextlib.suppress(BFAError):  # the results raise it where it matters
                self._check(found)
            results = [result for each in found for result in each.results]
            zeros = found[-1].calibration
            return results if results or zeros is None else [mitigate(zeros.data, zeros)]

    def resubmit(
        self,
        backend: Any = None,
        circuits: Any = None,
        *,
        compiler: Any = None,
        observable: Any = None,
        sweep: Any = None,
        run_options: Mapping[str, Any] | None = None,
        force: bool = False,
    ) -> None:
        """Send, and so pay for, the circuits that failed or were never sent, and no others.

        Under feed-forward mitigation it waits for the calibration, and then sends the experiments.
        With a precision, it goes on through all the rounds that are still needed. While another
        thread or process is sending the same job, it waits, and then sends only what is left.

        Args:
            backend: Needed by a loaded job.
            circuits: A file holds no circuits, so a loaded job needs those that it was made
                from; for `bfa.calibrate`, the qubits.
            compiler: For a loaded job, the user's own compiler if one was used.
            observable: For a loaded job, the observable if it had one.
            sweep: For a loaded job, the sweep if it had one.
            run_options: For a loaded job, the run options if it had any.
            force: Also sends the circuits whose results cannot be fetched, and so may pay twice.

        Raises:
            BFAError: If a loaded job would run other circuits than it began with.
        """
        target = self._connect(backend, run_options)
        with self._sending():
            out = [run for run in self.runs if run.fetchable]
            self._fetch(
                [r for r in out if r.token is None or force or self._ask(target, r) == "done"]
            )
            for run in out:
                if force and run.state == "running":
                    run.fail()
            self._needs_stage()
            if not {"unsent", "failed"} & set(self.batches):
                return
            first = self.ledger.stages[0]
            strategy = self.ledger.strategy
            saved = first.schedule.circuits
            if not first.runnable:
                given = recompiling.Arguments(circuits, observable, sweep, compiler)
                schedule, strategy.request = recompiling.recompile(
                    first.schedule, strategy.request, target, given
                )
                first.restore(schedule)
            # What the adapter noted at first may show that the backend's options have changed.
            pairs = zip(first.schedule.circuits, saved, strict=True)
            compiled = [replace(now.compiled, readout=then.compiled.readout) for now, then in pairs]
            target.adapter.limits(target.backend, [*compiled, *strategy.request.circuits])
        self.advance()

    def save(self, path: archive.PathLike) -> None:
        """Write a file for `bfa.load`, atomically: the masks, the finished bits, and job names.

        Args:
            path: A file to create or replace. If it holds this job, it loses nothing that it has.
        """
        self.ledger.save(path)

    # The rest serves the library's own calls.

    @property
    def runs(self) -> list[BatchRun]:
        """Those of the present stage."""
        return self.ledger.stages[-1].runs

    def advance(self, is_queued: Callable[[Any], bool] | None = None, *, wait: bool = True) -> None:
        """The one loop: send what is due, wait for it, and ask the strategy what is next.

        It returns once the last stage has been sent, or when something has failed.

        Args:
            is_queued: Whether a job that has no token is still not to be fetched at once.
            wait: False leaves a stage that is in a queue there, if the strategy allows.
        """
        while True:
            with self._sending():
                if self._needs_stage() and not self._plan_stage():
                    return
                self._send(is_queued)
            queued = any(run.state == "running" for run in self.runs)
            if queued and not wait and self.ledger.strategy.can_be_left:
                self.unattended = True
                return
            if not self.ledger.goes_on:
                return
            self.wait()
            if not self.ledger.stages[-1].done:
                return

    def wait(self) -> None:
        """Fetch the batches that have not been tried yet."""
        with self._busy, self.attached():
            self._fetch([run for run in self.runs if run.fetchable and run.error is None])

    def calibration(self) -> Calibration | None:
        """The largest calibration that the job has used."""
        found = [self.ledger.stages[0].schedule.calibration]
        found += [each.calibration for each in self._finished]
        own = [each for each in found if each is not found[0]] or found
        return max(filter(None, own), key=lambda each: each.shots or 0, default=None)

    def answer(self) -> Any:
        """As `result`, from what has been fetched already."""
        with self._busy, self.attached():
            self.raise_for([run for run in self.runs if run.state != "done"])
            if self._needs_stage():
                raise JobError(
                    "All that was sent has finished, and what had to wait for it has not been "
                    "sent. This error's .job.resubmit() goes on.",
                    self,
                )
            if self._answer is None:
                self._check(self._finished)
                self._answer = self.ledger.strategy.answer(self._finished)
            if "collected" not in self.ledger.records:
                self.ledger.note("collected", {})
            return self._answer

    def raise_for(self, stuck: Sequence[BatchRun]) -> None:
        """Raise a `JobError`, with the remedy, if any batches are named."""
        if not stuck:
            return
        cause = next((run.error for run in stuck if run.error), None)
        why = f" ({type(cause).__name__}: {' '.join(str(cause).split())})" if cause else ""
        what = "failed or was not sent"
        remedy = ".job.resubmit() sends only what is missing"
        if all(run.state == "running" for run in stuck):
            what = "could not be fetched"
            remedy = (
                "Call .job.result() again; nothing needs resending, unless the backend has lost "
                "the results for good, which takes .job.resubmit(force=True)"
            )
        runs = {run: number for number, run in enumerate(self._all_runs, 1)}
        raise JobError(
            f"Batch {listing(map(runs.get, stuck))} of {len(runs)} {what}{why}. This error's .job "
            f"keeps the {len(self.timeline):,} of {sum(len(run.reads) for run in runs):,} circuits "
            f"that have come back and any that are running, and can be saved. {remedy}.",
            self,
        ) from cause

    @contextlib.contextmanager
    def attached(self) -> Iterator[None]:
        """Make whatever is raised inside carry this job."""
        try:
            yield
        except BaseException as error:
            if getattr(error, "job", None) is self:
                raise
            if isinstance(error, BFAError):
                kept = "This error's .job keeps any shots, and .job.results() gives them."
                raise JobError(f"{error} {kept}", self) from error
            vars(error)["job"] = self
            error.add_note(f"The work so far is kept in this exception's .job: {self!r}")
            raise

    @classmethod
    def from_record(cls, records: Mapping[str, Any], path: archive.PathLike | None) -> Job:
        """The job that the file at `path` holds, in any format."""
        return cls(
            Ledger.load(records if "stage/0" in records else old_jobs.as_journal(records), path)
        )

    @property
    def _all_runs(self) -> list[BatchRun]:
        return [run for stage in self.ledger.stages for run in stage.runs]

    @property
    def _finished(self) -> list[Measured]:
        return [stage.measured for stage in self.ledger.stages if stage.done]

    @contextlib.contextmanager
    def _sending(self, *, wait: bool = True) -> Iterator[bool]:
        """`Ledger.sending`, which also keeps out other threads."""
        if not self._busy.acquire(wait):
            yield False
            return
        try:
            with self.attached(), self.ledger.sending(wait=wait) as free:
                yield free
        finally:
            self._busy.release()

    def _needs_stage(self) -> bool:
        """Whether all that was planned has finished, and the strategy wants more."""
        ledger = self.ledger
        if not (ledger.goes_on and ledger.stages[-1].done):
            return False
        if ledger.strategy.is_over(self._finished):
            ledger.note("over", {})
        return ledger.goes_on

    def _plan_stage(self) -> bool:
        """Whether there was room for another stage. A refusal ends the job with what it has."""
        try:
            schedule = self.ledger.strategy.next(Compiler(self._connect(None)), self._finished)
        except BFAError as error:
            self.ledger.note("over", {})
            has = "value so far" if any(each.results for each in self._finished) else "calibration"
            raise JobError(f"{error} This error's .job.result() is the {has}.", self) from error
        if schedule is None:
            self.ledger.note("over", {})
        else:
            self.ledger.add_stage(schedule)
        return schedule is not None

    def _send(self, is_queued: Callable[[Any], bool] | None = None) -> None:
        """Submit every circuit that has no bits and is not running, each batch on record at once.

        A batch that would die with the process is fetched at once, unless its handle `is_queued`.
        """
        target = self._connect(None)
        stage = self.ledger.stages[-1]
        due = [run for run in stage.runs if run.state in ("unsent", "failed")]
        if due and not stage.runnable:
            stage.restore(recompiling.filled(stage.schedule, self.ledger.strategy.request, target))
        failures = 0
        together = target.adapter.together(target.backend, len(due))
        with watching_forks(), together as backend, self._progress("running", due) as count:
            for run in due:
                self.ledger.require_saved(whole=run is due[0])
                size = len(run.missing)
                run.send(replace(target, backend=backend))
                mortal = run.state == "running" and run.token is None
                if mortal and not (is_queued and is_queued(run.handle)):
                    run.fetch(target)
                count(size)
                failures = failures + 1 if run.error and len(run.missing) == size else 0
                if failures == FAILURES_IN_A_ROW:
                    break

    def _collect(self, backend: Any) -> None:
        with self._busy:
            with self.attached():
                self.ledger.catch_up()
            if out := [run for run in self.runs if run.fetchable]:
                self._connect(backend)
                with self.attached():
                    self._fetch(out)

    def _fetch(self, runs: Sequence[BatchRun]) -> None:
        with self._progress("collecting", runs) as count:
            for run in runs:
                run.fetch(self._connect(None))
                count(len(run.places))
        if error := self.ledger.unsaved:
            warn(f"{error} Its newest shots are only in memory, until .save(path) keeps the job.")

    def _progress(self, verb: str, runs: Sequence[BatchRun]) -> Any:
        earlier = [stage.measured for stage in self.ledger.stages[:-1]]
        label = self.ledger.strategy.headline(earlier) + verb
        return progress(label.capitalize(), sum(len(run.missing) for run in runs))

    def _check(self, found: Sequence[Measured]) -> None:
        """Check each stage once, so that `results` gives the data after a warning was raised."""
        while self._checked < len(found):
            self._checked += 1
            check(found[self._checked - 1])

    def _ask(self, target: Adapted | None, run: BatchRun) -> State:
        try:
            return run.ask(target) if target and run.token is not None else run.state
        except Exception as error:
            message = f"The backend did not give the job's state ({error}). Ask again."
            raise JobError(message, self) from error

    def _connect(self, backend: Any, run_options: Mapping[str, Any] | None = None) -> Adapted:
        schedule = self.ledger.stages[0].schedule
        if self._target is not None:
            if backend is None and run_options is None:
                return self._target
            backend = self._target if backend is None else backend
            run_options = self._target.run_options if run_options is None else run_options
        if backend is None:
            raise BFAError(f"A loaded job needs its backend, {schedule.backend}. Pass it in.")
        target = reconnect(backend, schedule.adapter).with_run_options(run_options)
        if (target.plugin.name, target.name) != (schedule.adapter, schedule.backend):
            raise BFAError(
                f"The job was sent to {schedule.backend} through {schedule.adapter}, not to "
                f"{target.name} through {target.plugin.name}. Pass that backend."
            )
        self._target = target
        return target

    def __reduce__(self) -> tuple[object, ...]:
        file = self.ledger.file
        return Job.from_record, (dict(self.ledger.records), file and file.path)

    def __repr__(self) -> str:
        batches = self.batches
        states = ", ".join(f"{batches.count(s)} {s}" for s in dict.fromkeys(batches))
        return f"<Job on {self.ledger.stages[0].schedule.backend}: batches {states or 'none'}>"
