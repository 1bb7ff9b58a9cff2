"""Circuits for a user to execute in their own way."""

from __future__ import annotations

from typing import Any

from bfa_core.adapters.registry import Adapted
from bfa_core.errors import BFAError, warn
from bfa_core.running.books import Books


class Plan:
    """Hands out flipped circuits, and takes back the SDK's results. `bfa.plan` makes one.

    Attributes:
        circuits: The SDK's circuits, calibration interleaved. Run them in this order and as they
            are: compiling them again may remove the flips.
        shots: The shots that each circuit must get.
    """

    def __init__(self, books: Books, target: Adapted) -> None:
        if len(books.batches) > 1:
            raise BFAError(
                "A plan gives every circuit the same shots, and these options would not. Leave out "
                "calibration_shots, or pass a calibration and plan one circuit at a time."
            )
        self._books, self._target, self._batch = books, target, books.batches[0]
        self.circuits: list[Any] = [target.adapter.flip(task) for task in books.tasks(self._batch)]
        self.shots: int = self._batch.shots

    def result(self, results: Any) -> Any:
        """What `bfa.run` would have returned, from the SDK's results for `circuits`, in order."""
        arrays = self._target.adapter.read(results, self._books.readouts(self._batch))
        raw = self._books.pack(self._batch, arrays, self._target)
        calibration, answer = self._books.settle([raw])
        if self._books.calibration is None and calibration.error_rates.mean() > 0.3:
            warn(
                f"The calibration's circuits misread {calibration.error_rates.mean():.0%} of their "
                "bits. Check that these are the results of this plan's circuits, in their order."
            )
        return answer

    def __repr__(self) -> str:
        return f"<Plan: {len(self.circuits):,} circuits of {self.shots:,} shots each>"
