"""What a job runs next, given the stages that have finished."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from bfa_core.adapters.contract import Limits
from bfa_core.data import archive
from bfa_core.data.masks import MaskChoice
from bfa_core.running.answers import Measured, Returned, TheCalibration, answer_from_record
from bfa_core.running.compiling.compiler import Compiler
from bfa_core.running.compiling.request import Request
from bfa_core.running.options import Settings
from bfa_core.running.planning.layout import Layout
from bfa_core.running.planning.schedule import Schedule


@dataclass(eq=False)
class Strategy:
    """Fixed shots: in one stage or, where feed-forward needs a calibration first, in two.

    Its subclass `Goal` reaches a precision.

    Attributes:
        request: In a loaded job it holds no circuits, until the user gives them again.
        seed: It decides every stage after the first, so that all copies of a job plan alike.
        can_be_left: Whether `bfa.submit` returns while a stage that is not the last is queued.
    """

    request: Request
    settings: Settings
    seed: int = 0
    can_be_left: ClassVar[bool] = False

    def first(self, layout: Layout) -> Schedule:
        """The first stage, from the layout of its request and settings."""
        schedule = layout.equal()
        masks = layout.masks(self.settings.masks, self.settings.shots) if layout.waits else None
        self.settings = replace(self.settings, masks=masks or self.settings.masks)
        self.seed = int(layout.rng.integers(2**63))
        return schedule

    def goes_on(self, last: Schedule) -> bool:
        """Whether a stage may follow this one."""
        return bool(self.request.digests) and not last.experiments

    def is_over(self, finished: Sequence[Measured]) -> bool:
        """Whether these stages are enough, although it `goes_on`."""
        return False

    def next(self, compiler: Compiler, finished: Sequence[Measured]) -> Schedule | None:
        """The stage after these, or None if the user's limits leave no room for one."""
        settings = replace(self.left(finished), calibration=finished[-1].calibration)
        return Layout(compiler, self.request, settings, np.random.default_rng(self.seed)).equal()

    def forecast(self, layout: Layout) -> list[Schedule]:
        """The stages that it is likely to take, from a layout that does not wait."""
        return [self.first(layout)]

    def answer(self, finished: Sequence[Measured]) -> Returned:
        """What the user asked for. If the experiments were refused, it is the calibration."""
        refused = self.request.digests and not finished[-1].results
        return (TheCalibration() if refused else self.request.answer).evaluate(finished[-1])

    def headline(self, finished: Sequence[Measured]) -> str:
        """How a progress bar begins."""
        return ""

    def left(self, finished: Sequence[Measured]) -> Settings:
        """Its settings, with the circuits that these stages have taken off `max_circuits`."""
        spent = sum(each.schedule.size for each in finished)
        return replace(self.settings, max_circuits=self.settings.max_circuits - spent)

    def record(self) -> dict[str, Any]:
        """As a file holds it. A calibration and a fitted model are in the first schedule."""
        model = self.settings.model
        plain = replace(self.settings, calibration=None, model="")
        return {
            "digests": self.request.digests,
            "labels": self.request.labels,
            "answer": self.request.answer.record(),
            "settings": asdict(plain) | {"model": model if isinstance(model, str) else None},
            "seed": self.seed,
            "precision": None,
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any], first: Schedule, *further: Any) -> Self:
        """From a file, checked."""
        answer = answer_from_record(record["answer"])
        archive.require(answer == first.answer or not first.experiments, "the answer")
        saved = record["settings"]
        settings = saved | {
            "masks": MaskChoice(**saved["masks"]),
            "limits": Limits(**saved["limits"]),
            "calibration": first.calibration,
            "model": saved["model"] or first.model,
        }
        request = Request([], list(record["digests"]), answer, first.origin, record["labels"])
        return cls(request, Settings(**settings), int(record["seed"]), *further)
