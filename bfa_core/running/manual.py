"""The bill of a call, and its circuits for a user to execute in their own way."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from bfa_core.errors import BFAError
from bfa_core.running.assembling.results import assemble, check
from bfa_core.running.executing.batches import pack
from bfa_core.running.planning.layout import Layout
from bfa_core.running.planning.schedule import Schedule


class Plan:
    """What a call would cost, and the flipped circuits that it would send. `bfa.plan` makes one.

    For a precision, the figures are an upper estimate of the shots, in three rounds. Where
    feed-forward mitigation waits for a calibration, the circuits that it adds are left out.

    Attributes:
        bases: The bases that an observable is measured in.
        jobs: The jobs in which the backend takes the circuits, within its limits and the user's.
        total_circuits: All circuits, those of the calibration included.
        total_shots: All shots, likewise.
    """

    def __init__(
        self, stages: Sequence[Schedule], layout: Layout, *, waits: bool, rounds: bool
    ) -> None:
        if not stages[0].batches:
            raise BFAError("The observable is a constant, so there is nothing to run or to plan.")
        self._schedule = stages[0]
        self._target = layout.compiler.target
        self._waits = waits
        self._rounds = rounds
        self.bases = tuple(dict.fromkeys(layout.request.labels))
        self.total_circuits = sum(each.size for each in stages)
        self.total_shots = sum(each.shots for each in stages)
        self.jobs = (waits and not layout.limits.one_job_each) * len(stages) + sum(
            self._target.adapter.count_jobs(self._target.backend, each.tasks(batch))
            or (len(batch.circuits) if layout.limits.one_job_each else 1)
            for each in stages
            for batch in each.batches
        )

    @functools.cached_property
    def circuits(self) -> list[Any]:
        """The SDK's circuits, calibration interleaved.

        Run them in this order and as they are: compiling them again may remove the flips.

        Raises:
            BFAError: If some of them depend on the results of others.
        """
        if self._rounds:
            raise BFAError(
                "With a precision, each round's circuits depend on the results before it, so this "
                "plan only shows the cost. Give bfa.estimate a function that runs circuits."
            )
        if self._waits:
            raise BFAError(
                "Feed-forward mitigation needs a calibration before it can plan its circuits. Run "
                "a plan with feed_forward=False first, and pass its result.calibration."
            )
        return [self._target.adapter.flip(circuit.task(mask)) for circuit, mask in self._entries]

    @property
    def shots(self) -> Any:
        """The shots that every circuit should get; if they differ, a list with those of each.

        Where the pieces of a long mask differ by one shot, all get the larger number.
        """
        each = [batch.shots for batch in self._schedule.batches for _ in batch.circuits]
        return max(each) if max(each) - min(each) <= 1 else each

    def result(self, results: Any) -> Any:
        """Undo the flips in the SDK's results.

        Args:
            results: What the SDK gave for `circuits`, in order. A circuit that got fewer or more
                shots is used as it came.

        Returns:
            What `bfa.run` would have returned.
        """
        schedule = self._schedule
        adapter = self._target.adapter
        readouts = [circuit.compiled.readout for circuit, _ in self._entries]
        entries = adapter.read(adapter.in_order(results, self.circuits), readouts)
        if len(entries) != len(readouts):
            raise BFAError(
                f"{len(entries)} results came back for {len(readouts)} circuits. Give the result "
                "of every circuit, in order."
            )
        rest = iter(entries)
        parts: list[Any] = [
            pack(list(itertools.islice(rest, len(batch.circuits))), self._target, schedule, batch)
            for batch in schedule.batches
        ]
        for place, entry in enumerate(itertools.chain(*parts)):
            if not isinstance(entry, np.ndarray):
                raise BFAError(f"The plan's circuit {place} has no usable result: {entry}")
        check(measured := assemble(schedule, parts))
        return schedule.answer.evaluate(measured)

    @property
    def _entries(self) -> list[Any]:
        return [each for batch in self._schedule.batches for each in self._schedule.entries(batch)]

    def __repr__(self) -> str:
        bases = f"{len(self.bases):,} {'bases' if len(self.bases) > 1 else 'basis'}, "
        bound = "up to about " if self._rounds else "at least " if self._waits else ""
        equal = isinstance(self.shots, int) and not bound
        each = f" of {_counted(self.shots, 'shot')} each" if equal else ""
        return (
            f"<Plan: {bases if self.bases else ''}{bound}{_counted(self.jobs, 'job')}, "
            f"{_counted(self.total_circuits, 'circuit')}{each}, "
            f"{_counted(self.total_shots, 'shot')} in all>"
        )


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)
