"""Runs circuits on one backend, keeping calibrations and compiled circuits between calls."""

from __future__ import annotations

import contextlib
import numbers
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any, Unpack

import numpy as np

from bfa_core.adapters.registry import Adapted
from bfa_core.data.archive import PathLike
from bfa_core.data.journal import Folder
from bfa_core.errors import BFAError, brief
from bfa_core.mitigators.result import Result
from bfa_core.models.calibration import Calibration
from bfa_core.models.preparation import Rates
from bfa_core.running.compiling import layers
from bfa_core.running.compiling.request import Request
from bfa_core.running.drawing import averaged_shots
from bfa_core.running.job import Job
from bfa_core.running.options import Options, Precision, check_circuits, check_shots
from bfa_core.running.pipeline import Pipeline, finish

_OUTGROWN = 2
"""A call with this many times a calibration's shots would get most of its error from it."""

_WATCHED = 16
"""The latest unfinished jobs, whose calibration is taken up if they are recovered."""


class Runner:
    """`bfa.run` and `bfa.estimate` for loops: it compiles each circuit once, and calibrates once.

    It calibrates again only for qubits that it has not calibrated, for a call with more than twice
    the calibration's shots, or when the calibration is too old. It may be shared between threads.
    A copy, or the runner in a forked worker, draws random numbers of its own.

    Args:
        backend: As for `bfa.run`.
        shots: The default for each call.
        max_age: Seconds, or a timedelta, after which a calibration is replaced; None for never.
            New calibrations treat preparation error as the one that was given does.
        save_to: A folder, which gets the job of every call as a file for `bfa.load`.
        **options: As for `bfa.run`.
    """

    def __init__(
        self,
        backend: Any,
        *,
        shots: int = 10_000,
        max_age: float | timedelta | None = None,
        save_to: PathLike | None = None,
        **options: Unpack[Options],
    ) -> None:
        self._pipeline = Pipeline(backend, shots, options, cache=True)
        settings = self._pipeline.settings
        seconds = max_age.total_seconds() if isinstance(max_age, timedelta) else max_age
        if seconds is not None and not (isinstance(seconds, numbers.Real) and seconds >= 0):
            raise BFAError(f"max_age must be seconds or a timedelta, not {brief(max_age)}.")
        if seconds is not None and not isinstance(settings.model, str):
            raise BFAError("A fitted model cannot follow new calibrations. With max_age, name one.")
        self._max_age = seconds
        self._held = [settings.calibration] if settings.calibration else []
        self._pipeline.settings = replace(settings, **_preparation_of(settings.calibration))
        self._unfinished: deque[Job] = deque(maxlen=_WATCHED)
        self._folder = None if save_to is None else Folder(save_to)
        self._lock = threading.RLock()

    @property
    def calibrations(self) -> tuple[Calibration, ...]:
        """The calibrations that it holds, oldest first."""
        with self._lock:
            for job in [self._unfinished.popleft() for _ in range(len(self._unfinished))]:
                with contextlib.suppress(BFAError):  # a damaged file stops no later call
                    job.ledger.catch_up()
                    self.keep(job)
            return tuple(self._held)

    def run(self, circuits: Any, *, shots: int | None = None, sweep: Any = None) -> Any:
        """As `bfa.run`, with the runner's backend and options."""
        with self._lock:
            return self._finish(self._job(self._pipeline.compile(circuits, None, sweep), shots))

    def estimate(
        self,
        circuit: Any,
        observable: Any,
        *,
        shots: int | None = None,
        precision: float | None = None,
        max_shots: int | None = None,
        max_circuits: int | None = None,
        sweep: Any = None,
    ) -> Any:
        """As `bfa.estimate`, with the runner's backend and options.

        With a `precision`, a calibration that it holds is used if that costs fewer shots than a
        new one, and its `shots` and `calibration_shots` do not apply.
        """
        goal = Precision.instead_of(shots, precision, max_shots)
        with self._lock:
            request = self._pipeline.compile(
                circuit, observable, sweep, weighted=bool(goal), estimates=True
            )
            most = check_circuits(max_circuits, self._pipeline.settings.max_circuits)
            return self._finish(self._job(request, goal or shots, max_circuits=most))

    def sample(self, circuits: Any, *, shots: int | None = None, sweep: Any = None) -> Any:
        """As `run`, but each result comes as a pair, `(bits, result)`.

        `bits` holds booleans, (shots, bits), with the flips undone and the masks shuffled together.
        They are averaged, not mitigated. Shots for feed-forward mitigation come on top. There are
        fewer rows only if the backend gave fewer, and then a warning says so.
        """
        with self._lock:
            wanted = self._shots(shots)
            job = self._job(self._pipeline.compile(circuits, None, sweep), wanted, extra=True)
            answer, rng = self._finish(job), self._pipeline.seeds.for_request("shuffle")
            with job.attached():
                return _with_bits(answer, wanted, rng)

    # The next four serve the drop-in wrappers.

    @property
    def target(self) -> Adapted:
        """The backend with its adapter, once a circuit has been compiled."""
        return self._pipeline.target

    def compile(
        self, circuits: Any, observable: Any = None, sweep: Any = None, *, weighted: bool = False
    ) -> Request:
        """The request of `run` or, given an observable, that of `estimate`."""
        with self._lock:
            return self._pipeline.compile(circuits, observable, sweep, weighted=weighted)

    def start(
        self,
        request: Request,
        shots: int | Precision,
        extra: bool,
        is_queued: Callable[[Any], bool] | None,
    ) -> tuple[Job, np.random.Generator]:
        """Send a request, as `Job.advance` does. The generator is for drawing its shots."""
        with self._lock:
            job = self._job(request, shots, extra=extra)
            try:
                job.advance(is_queued, wait=is_queued is None)
            finally:
                self.keep(job)
            return job, self._pipeline.seeds.for_request("shuffle")

    def keep(self, job: Job) -> None:
        """Hold on to a calibration that was paid for. An unfinished job may yet bring one."""
        calibration = job.calibration()
        with self._lock:
            if calibration is not None and calibration not in self._held:
                self._held.append(calibration)
            if set(job.batches) - {"done"} and job not in self._unfinished:
                self._unfinished.append(job)

    def _shots(self, given: object) -> int:
        return self._pipeline.settings.shots if given is None else check_shots(given)

    def _job(self, request: Request, spend: int | Precision | None, **changes: Any) -> Job:
        settings = self._pipeline.settings
        goal = spend if isinstance(spend, Precision) else None
        shots = 1 if goal else self._shots(spend)
        calibration = self._usable(request, 0 if goal else settings.calibration_shots or shots)
        settings = replace(settings, shots=shots, calibration=calibration, **changes)
        path = self._folder.new_path() if self._folder else None
        return self._pipeline.job(self._pipeline.strategy(request, goal, settings), path)

    def _finish(self, job: Job) -> Any:
        try:
            return finish(job)
        finally:
            self.keep(job)

    def _usable(self, request: Request, shots: int) -> Calibration | None:
        """The calibration to use. One that the user gave is refused later if it does not suit."""
        settings = self._pipeline.settings
        now = datetime.now(UTC)
        limit = self._max_age
        self._held = [
            each
            for each in self.calibrations
            if limit is None or (each.time and (now - each.time).total_seconds() < limit)
        ]
        if settings.calibration in self._held:
            return settings.calibration
        name = self._pipeline.target.name
        for calibration in reversed(self._held):
            try:
                for circuit in request.circuits:
                    layers.match(circuit.measurements, calibration, name)
            except BFAError:
                continue
            if _OUTGROWN * calibration.shots >= shots:
                return calibration
        return None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_lock": None, "_unfinished": deque(maxlen=_WATCHED)}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _lock=threading.RLock())


def _preparation_of(given: Calibration | None) -> dict[str, Any]:
    """The settings under which a new calibration treats preparation error as this one does."""
    if given is None or given.preparation is None:
        return {}
    if not isinstance(rates := given.preparation, Rates):
        return {"separate": True}
    stated = zip(given.qubits, rates.values.tolist(), rates.shifts.tolist(), strict=True)
    return {"separate": False, "preparation": list(stated)}


def _with_bits(answer: Result | list[Any], shots: int, rng: np.random.Generator) -> Any:
    """Each result beside so many of its shots, in random order."""
    if isinstance(answer, list):
        return [_with_bits(part, shots, rng) for part in answer]
    return averaged_shots(answer, shots, rng), answer
