"""Work sent to a backend, which outlives failures, interrupts and the process itself."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from bfa_core.adapters.registry import Adapted, resolve
from bfa_core.data import archive
from bfa_core.data.bits import Array
from bfa_core.errors import BFAError, listing
from bfa_core.models.calibration import Calibration
from bfa_core.running import layers
from bfa_core.running.books import Books
from bfa_core.running.compiling import Compiler
from bfa_core.running.progress import progress

State = Literal["unsent", "running", "done", "failed"]


class JobError(BFAError):
    """A job could not be finished.

    Attributes:
        job: The job, with all the work that did finish.
    """

    def __init__(self, message: str, job: Job) -> None:
        super().__init__(message)
        self.job = job


@dataclass(eq=False)
class _Slot:
    """What has become of one batch. An error may quote a credential, so it is never saved."""

    state: State = "unsent"
    token: Any = None
    raw: Array | None = None
    handle: Any = field(default=None, repr=False)
    error: Exception | None = None


class Job:
    """Circuits sent in one or more batches. `bfa.submit` makes one, and `bfa.load` brings it back.

    A `KeyboardInterrupt` that passes through it gains the attribute `job`.
    """

    def __init__(
        self, books: Books, target: Adapted | None, path: archive.PathLike | None = None
    ) -> None:
        self._books, self._target, self._path = books, target, path
        self._slots = [_Slot() for _ in books.batches]
        self._settled: tuple[Calibration, Any] | None = None

    @property
    def batches(self) -> tuple[State, ...]:
        """The last known state of each batch: "unsent", "running", "done" or "failed"."""
        return tuple(slot.state for slot in self._slots)

    def status(self, backend: Any = None) -> State:
        """Ask the backend, without waiting; a loaded job given none answers from its file.

        Returns:
            "failed" or "unsent" if any batch is, in which case `resubmit` can finish the job;
            "running" while any batch is; otherwise "done".
        """
        states = set()
        asking = backend is not None or self._target is not None
        for slot in self._slots:
            state = slot.state
            if state == "running" and asking:
                target = self._connect(backend)
                state = self._ask(target, slot)
            states.add(state)
        order: tuple[State, ...] = ("failed", "unsent", "running", "done")
        return next(state for state in order if state in states)

    def result(self, backend: Any = None) -> Any:
        """Wait for every batch, and return what `bfa.run` would have. It never sends anything.

        Args:
            backend: Needed by a loaded job that still has batches to fetch.

        Raises:
            JobError: If a batch failed or was not sent. All the others are kept.
        """
        waiting = [k for k, slot in enumerate(self._slots) if slot.state == "running"]
        if waiting:
            target = self._connect(backend)
            with self._watched("Collecting", waiting) as batches:
                for k in batches:
                    self._collect(target, k)
        self._raise_if_stuck(("unsent", "running", "failed"))
        if self._settled is None:
            try:
                self._settled = self._books.settle(
                    [s.raw for s in self._slots if s.raw is not None]
                )
            except BFAError as error:
                raise JobError(f"{error} The shots are kept in this error's .job.", self) from error
        return self._settled[1]

    def resubmit(self, backend: Any = None, circuits: Any = None, *, compiler: Any = None) -> None:
        """Send again, and so pay again for, the batches that failed or were never sent.

        Args:
            backend: Needed by a loaded job.
            circuits: A file holds no circuits, so a loaded job needs those that it was made
                from; for `bfa.calibrate`, the qubits.
            compiler: For a loaded job, the user's own compiler if one was used.
        """
        target = self._connect(backend)
        for slot in self._slots:
            if slot.state == "running":
                self._ask(target, slot)
        if {"unsent", "failed"} & set(self.batches):
            if self._books.series[0].compiled.circuit is None:
                self._books = _recompiled(self._books, target, circuits, compiler)
            target.adapter.limits(target.backend, [each.compiled for each in self._books.series])
            self._send(target)

    def save(self, path: archive.PathLike) -> None:
        """Write a file for `bfa.load`, atomically: the masks, the finished bits, and job names."""
        slots = [
            {"state": "unsent" if s.state == "running" and s.token is None else s.state}
            | {"token": s.token, "raw": s.raw}
            for s in self._slots
        ]
        archive.write(path, "job", {"books": self._books.record(), "batches": slots})

    @classmethod
    def _from_record(cls, record: Mapping[str, Any]) -> Job:
        job = cls(Books.from_record(record["books"]), None)
        job._slots = [
            _Slot(saved["state"], saved["token"], saved["raw"]) for saved in record["batches"]
        ]
        for batch, slot in zip(job._books.batches, job._slots, strict=True):
            archive.require(slot.state in ("unsent", "running", "done", "failed"), "a batch")
            shape = job._books.raw_shape(batch) if slot.state == "done" else None
            archive.require(getattr(slot.raw, "shape", None) == shape, "a batch")
        return job

    def _send(self, target: Adapted) -> None:
        self._checkpoint()  # a path that cannot be written is refused before any shot is spent
        due = [k for k, slot in enumerate(self._slots) if slot.state in ("unsent", "failed")]
        with self._watched("Running", due) as batches:
            for k in batches:
                batch, adapter = self._books.batches[k], target.adapter
                try:
                    tasks = self._books.tasks(batch)
                    handle = adapter.submit(
                        target.backend, tasks, shots=batch.shots, seed=batch.seed
                    )
                    slot = self._slots[k] = _Slot("running", handle=handle)
                    slot.token = adapter.token(target.backend, handle)
                except Exception as error:
                    if self._slots[k].state != "running":
                        self._slots[k] = _Slot("failed", error=error)
                        continue
                if slot.token is None:
                    self._collect(target, k)

    def _collect(self, target: Adapted, k: int) -> None:
        batch, slot = self._books.batches[k], self._slots[k]
        try:
            readouts = self._books.readouts(batch)
            arrays = target.adapter.collect(target.backend, self._handle(target, slot), readouts)
            self._slots[k] = _Slot("done", slot.token, self._books.pack(batch, arrays, target))
        except Exception as error:
            slot.error = error
            if slot.token is None:
                slot.state = "failed"
            else:  # a lost connection is no failure: the job may be fetched later, unpaid
                with contextlib.suppress(BFAError):
                    self._ask(target, slot)

    def _handle(self, target: Adapted, slot: _Slot) -> Any:
        if slot.handle is None:
            slot.handle = target.adapter.restore(target.backend, slot.token)
        return slot.handle

    def _ask(self, target: Adapted, slot: _Slot) -> State:
        if slot.token is None:
            return "running"
        try:
            state = target.adapter.status(target.backend, self._handle(target, slot))
        except Exception as error:
            raise JobError(
                f"The backend did not give the job's state ({error}). Ask again.", self
            ) from error
        if state == "failed":
            slot.state, slot.handle = "failed", None
        return state

    @contextlib.contextmanager
    def _watched(self, label: str, batches: Sequence[int]) -> Iterator[Iterator[int]]:
        """Go through batches with a progress bar, saving after each and on an interrupt."""
        sizes = [len(self._books.batches[k].series) for k in batches]
        with progress(label, sum(sizes)) as advance:

            def steps() -> Iterator[int]:
                for k, size in zip(batches, sizes, strict=True):
                    yield k
                    self._checkpoint()
                    advance(size)

            try:
                yield steps()
            except KeyboardInterrupt as interrupt:
                interrupt.job = self  # type: ignore[attr-defined]
                interrupt.add_note(f"The work so far is kept in this exception's .job: {self!r}")
                self._checkpoint()
                raise

    def _checkpoint(self) -> None:
        if self._path is not None:
            try:
                self.save(self._path)
            except BFAError as error:
                raise JobError(f"{error} The job is kept in this error's .job.", self) from error

    def _raise_if_stuck(self, states: Sequence[State]) -> None:
        stuck = [k for k, slot in enumerate(self._slots) if slot.state in states]
        if not stuck:
            return
        cause = next((error for k in stuck if (error := self._slots[k].error)), None)
        why = f" ({type(cause).__name__}: {' '.join(str(cause).split())})" if cause else ""
        if all(self._slots[k].state == "running" for k in stuck):
            what, remedy = (
                "could not be fetched",
                "Call .job.result() again; nothing needs resending",
            )
        else:
            what, remedy = "failed or was not sent", ".job.resubmit() sends only what is missing"
        raise JobError(
            f"Batch {listing(k + 1 for k in stuck)} of {len(self._slots)} {what}{why}. Any others "
            f"are kept in this error's .job, which can be saved. {remedy}.",
            self,
        ) from cause

    def _connect(self, backend: Any) -> Adapted:
        if backend is None and self._target is not None:
            return self._target
        if backend is None:
            raise BFAError(f"A loaded job needs its backend, {self._books.backend}. Pass it in.")
        target = resolve(backend)
        if (target.plugin.name, target.name) != (self._books.adapter, self._books.backend):
            raise BFAError(
                f"The job was sent to {self._books.backend} through {self._books.adapter}, not to "
                f"{target.name} through {target.plugin.name}. Pass that backend."
            )
        self._target = target
        return target

    def __repr__(self) -> str:
        states = listing(f"{self.batches.count(s)} {s}" for s in dict.fromkeys(self.batches))
        return f"<Job on {self._books.backend}: batches {states}>"


def _recompiled(books: Books, target: Adapted, source: Any, own_compiler: Any) -> Books:
    """A loaded job's books with their circuits put back, checked to be the ones first sent."""
    if books.origin is None:
        raise BFAError(
            "A sweep or an estimate can be resubmitted only from the process that made it. Its "
            "running batches can still be collected here; otherwise run it again."
        )
    if source is None:
        raise BFAError(
            "A saved job holds no circuits. Give resubmit the circuits that the job was made from, "
            "or for a calibration the qubits."
        )
    compiler = Compiler(target, own_compiler, books.origin["seed"])
    experiments = []
    if not books.origin["circuits"]:
        wanted = [compiler.readings(source)]
    else:
        circuits = compiler.as_list(source)[0]
        if list(map(compiler.digest, circuits)) != books.origin["circuits"]:
            raise BFAError(
                "These are not the circuits that the job was made from. Give those, in order."
            )
        experiments = compiler.bind(list(map(compiler.compile, circuits)), None)
        wanted = [] if books.calibration else layers.to_calibrate(experiments)
    compiled = experiments[: books.experiments] + compiler.calibration_circuits(wanted)
    if [each.measurements for each in compiled] != [
        each.compiled.measurements for each in books.series
    ]:
        raise BFAError(
            "Compiled again, the circuits measure other qubits than they did at first. Pass the "
            "same compiler=, with the same release of the SDK, or run the job afresh."
        )
    pairs = zip(books.series, compiled, strict=True)
    return replace(books, series=tuple(replace(old, compiled=new) for old, new in pairs))
