"""One schedule on its way through a backend."""

from __future__ import annotations

import functools

from bfa_core.running.answers import Measured
from bfa_core.running.assembling.results import assemble
from bfa_core.running.executing.batches import BatchRun, Note
from bfa_core.running.planning.schedule import Schedule


class Stage:
    """A schedule, and what has become of each of its batches.

    Attributes:
        runnable: False for a schedule from a file, until it has been given its circuits.
    """

    def __init__(self, schedule: Schedule, number: int, note: Note, *, runnable: bool) -> None:
        self.schedule = schedule
        self.runnable = runnable
        # Copies of a job that lost touch may each plan a stage of this number, with other masks.
        self.name = f"{number}@{schedule.time.isoformat()}"
        self.runs = [
            BatchRun(schedule, batch, f"{self.name}/{k}", note)
            for k, batch in enumerate(schedule.batches)
        ]

    @property
    def done(self) -> bool:
        """Whether every circuit has come back."""
        return not any(run.missing for run in self.runs)

    @functools.cached_property
    def measured(self) -> Measured:
        """All that it measured, once it is done."""
        return self.so_far()

    def so_far(self) -> Measured:
        """What the circuits that have come back measured."""
        return assemble(self.schedule, [run.reads for run in self.runs])

    def restore(self, schedule: Schedule) -> None:
        """Take the same schedule with its circuits."""
        self.schedule = schedule
        self.runnable = True
        for run in self.runs:
            run.schedule = schedule
