"""What the drop-in wrappers share: many orders in one job, and the choice of shots to hand out."""

from __future__ import annotations

import contextlib
import copy
import itertools
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar

import numpy as np

from bfa_core.adapters.contract import Status
from bfa_core.data.bits import Array
from bfa_core.errors import BFAError, brief, warn_as
from bfa_core.mitigators.result import Result
from bfa_core.running.compiling.request import Request, items_of, joined
from bfa_core.running.drawing import averaged_shots, mitigated_shots
from bfa_core.running.job import Job
from bfa_core.running.options import Precision
from bfa_core.running.runner import Runner

Delivered = TypeVar("Delivered")
Sample = tuple[Array, Result]
"""Shots to hand out, as booleans, (shots, bits), and the result behind them."""


class ShotChoice:
    """A wrapper's `mitigate=`."""

    def __init__(self, mitigate: object, wrapper: str) -> None:
        if not isinstance(mitigate, bool | np.bool_ | None):
            raise BFAError(f"mitigate must be True or False, not {brief(mitigate)}.")
        self.mitigate, self._wrapper, self._settled = bool(mitigate), wrapper, mitigate is not None

    def remind(self) -> None:
        """Warn once if no choice was made. That comes before any shot, in case it is raised."""
        if not self._settled:
            warn_as(
                UserWarning,
                f"The shots of this {self._wrapper} are averaged over flips but not mitigated, so "
                "what is computed from them keeps its readout error. Give it mitigate=True for "
                "shots from the mitigated distribution, or mitigate=False to keep these.",
            )
            self._settled = True


@dataclass(frozen=True)
class Order(Generic[Delivered]):
    """The work behind one of the SDK's results.

    Attributes:
        requests: From `Runner.compile`.
        shots: For each of their circuits; or the precision of requests that were weighted.
        deliver: Makes the SDK's result from a list with an answer for each circuit, or point of a
            sweep, of each request in turn. Where shots are handed out, each answer is a `Sample`.
    """

    requests: Sequence[Request]
    shots: int | Precision
    deliver: Callable[[list[Any]], Delivered]


def leading(results: list[Delivered | None]) -> list[Delivered | None]:
    """The results before the first that is missing."""
    return list(itertools.takewhile(lambda each: each is not None, results))


class Submission(Generic[Delivered]):
    """Orders that have been sent, with one job for all that have the same shots.

    Making one sends them. It waits for whatever is not in a queue, and raises that work's errors.
    Whatever it raises, then or later, has the attributes `finished` and `jobs`.

    Args:
        orders: They are all compiled, and so may be refused, before the first is sent.
        choice: Which shots to hand out; None for estimates.
        is_queued: Whether an adapter's handle is of a job that is not to be waited for yet.
        finished: Makes an error's `finished` from each order's result, or None where it has none.
    """

    def __init__(
        self,
        runner: Runner,
        orders: Iterable[Order[Delivered]],
        choice: ShotChoice | None = None,
        *,
        is_queued: Callable[[Any], bool] | None = None,
        finished: Callable[[list[Delivered | None]], object] = list,
    ) -> None:
        self._runner, self._choice, self._finished = runner, choice, finished
        self._results: list[Delivered | None] = []
        self._sent: dict[int | Precision, tuple[Job, np.random.Generator]] = {}
        self._cancelled: set[Job] = set()
        self._collecting = threading.Lock()
        with self._keeping():
            self._orders = list(orders)
            self._results = [None if each.requests else each.deliver([]) for each in self._orders]
            self._places: dict[int | Precision, list[int]] = {}
            for place, order in enumerate(self._orders):
                if order.requests:
                    self._places.setdefault(order.shots, []).append(place)
            if choice and self._places:
                choice.remind()
            # Only the shots with no reading inverted on purpose can be handed out as they are.
            extra = choice is not None and not choice.mitigate
            for shots, places in self._places.items():
                request = joined([each for k in places for each in self._orders[k].requests])
                job, _ = self._sent[shots] = runner.start(request, shots, extra, is_queued)
                if not any(run.state == "running" and run.error is None for run in job.runs):
                    self._deliver(shots, job.answer)

    @property
    def jobs(self) -> list[Job]:
        """The jobs, in the order sent."""
        return [job for job, _ in self._sent.values()]

    def job(self, place: int) -> Job:
        """The job that holds one order."""
        return self._sent[self._orders[place].shots][0]

    def ready(self, place: int) -> bool:
        """Whether this order's result is here."""
        return self._results[place] is not None

    def result(self, place: int) -> Delivered:
        """Wait for one order. After a failure it can be asked again, as `Job.result` can."""
        with self._collecting, self._keeping():
            if not self.ready(place):
                self._deliver(self._orders[place].shots, self.job(place).result)
        found = self._results[place]
        assert found is not None
        return found

    def results(self) -> list[Delivered]:
        """Wait for every order."""
        return [self.result(place) for place in range(len(self._orders))]

    def status(self, place: int | None = None) -> Status | Literal["cancelled"]:
        """Ask the backend about one order or all, without waiting."""
        jobs = self._open(place)
        if not jobs:
            return "done"
        if not self._collecting.acquire(blocking=False):  # another thread is waiting for a result
            return "running"
        try:
            states = {run.ask(self._runner.target) for job in jobs for run in job.runs}
        finally:
            self._collecting.release()
        if "running" in states or states == {"done"}:
            return "running" if "running" in states else "done"
        return "cancelled" if self._cancelled.intersection(jobs) else "failed"

    def cancel(self, cancel: Callable[[Any], None], place: int | None = None) -> None:
        """Call `cancel` on each of the adapter's handles that is still out, of one order or all."""
        for job in self._open(place):
            for run in job.runs:
                if (handle := run.handle) is not None:
                    cancel(handle)
                    self._cancelled.add(job)

    def _open(self, place: int | None) -> list[Job]:
        places = range(len(self._orders)) if place is None else [place]
        return list(dict.fromkeys(self.job(k) for k in places if not self.ready(k)))

    def _deliver(self, shots: int | Precision, fetch: Callable[[], list[Any]]) -> None:
        job, rng = self._sent[shots]
        rng = copy.deepcopy(rng)  # a second try draws the same shots
        try:
            answers = iter(fetch())
        finally:
            self._runner.keep(job)
        with job.attached():
            for place in self._places[shots]:
                order = self._orders[place]
                own = [next(answers) for request in order.requests for _ in items_of(request)]
                if self._choice is not None and isinstance(shots, int):
                    draw = mitigated_shots if self._choice.mitigate else averaged_shots
                    own = [(draw(result, shots, rng), result) for result in own]
                self._results[place] = order.deliver(own)

    @contextlib.contextmanager
    def _keeping(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            own = getattr(error, "job", None)
            jobs = self.jobs + [own] * (isinstance(own, Job) and own not in self.jobs)
            vars(error).update(finished=self._finished(self._results), jobs=jobs)
            raise
