"""The options that every way of running a circuit shares."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any, TypedDict

from bfa_core.data.masks import MaskChoice
from bfa_core.errors import BFAError, brief, listing, whole_number
from bfa_core.limits import MAX_SHOTS
from bfa_core.mitigators.experiment import check_choice
from bfa_core.models.calibration import Calibration
from bfa_core.models.model import Model


class Options(TypedDict, total=False):
    """Keyword options, described at `bfa.run`."""

    seed: Any
    masks: Any
    calibration: Calibration | None
    calibration_shots: int | None
    model: str | Model
    compiler: Any
    feed_forward: bool
    max_overhead: float


@dataclass(frozen=True, eq=False)
class Settings:
    """`Options`, checked, with their defaults."""

    masks: MaskChoice
    calibration: Calibration | None
    calibration_shots: int | None
    model: str | Model
    compiler: Any
    feed_forward: bool
    max_overhead: float

    @classmethod
    def parse(cls, options: Options) -> Settings:
        """Refuse a bad option before anything is compiled or run."""
        if unknown := set(options) - set(Options.__annotations__):
            raise BFAError(
                f"There is no option {listing(sorted(unknown))}. Besides shots, and max_age where "
                f"calibrations are kept, the options are: {listing(Options.__annotations__)}."
            )
        calibration, shots = options.get("calibration"), options.get("calibration_shots")
        if not isinstance(calibration, Calibration | None):
            raise BFAError(
                f"calibration must be a Calibration, not a {type(calibration).__name__}. Use "
                "bfa.calibrate, bfa.load or an earlier result.calibration."
            )
        feed_forward, overhead = options.get("feed_forward", True), options.get("max_overhead", 100)
        if feed_forward not in (True, False):
            raise BFAError(f"feed_forward must be True or False, not {brief(feed_forward)}.")
        if not isinstance(overhead, numbers.Real) or not float(overhead) >= 1:
            raise BFAError(f"max_overhead must be a number of at least 1, not {brief(overhead)}.")
        return cls(
            MaskChoice.parse(options.get("masks")),
            calibration,
            None if shots is None else check_shots(shots, "calibration_shots"),
            check_choice(options.get("model", "auto"), calibration),
            options.get("compiler"),
            bool(feed_forward),
            float(overhead),
        )


def check_shots(shots: object, name: str = "shots") -> int:
    """A number of shots that can be run."""
    return whole_number(shots, name, most=MAX_SHOTS)
