"""The options that every way of running a circuit shares."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypedDict, cast, get_args

from bfa_core.adapters.contract import Fee, Limits
from bfa_core.data.masks import MaskChoice, Seed
from bfa_core.errors import BFAError, brief, listing, whole_number
from bfa_core.limits import MAX_SHOTS
from bfa_core.models.calibration import Calibration
from bfa_core.models.model import Model
from bfa_core.responses.binding import check_choice

DEFAULT_MAX_OVERHEAD = 100
"""Past this factor in shots, feed-forward mitigation makes error bars ten times as wide."""

MOST_CIRCUITS = 2**53
"""It stands for no `max_circuits`."""


class Options(TypedDict, total=False):
    """Keyword options, described at `bfa.run`."""

    seed: Seed
    masks: Any
    calibration: Calibration | None
    calibration_shots: int | None
    preparation: Literal["separate"] | None
    model: str | Model
    compiler: Any
    feed_forward: bool
    max_overhead: float
    max_circuits: int | None
    limits: Limits | None
    run_options: Mapping[str, Any] | None


@dataclass(frozen=True)
class Precision:
    """The standard error that is wanted in place of a number of shots, and the most to spend."""

    stderr: float
    max_shots: int | None = None

    @classmethod
    def parse(cls, precision: object, max_shots: object = None) -> Precision:
        """The user's `precision=` and `max_shots=`, checked."""
        real = isinstance(precision, numbers.Real) and not isinstance(precision, bool)
        if not (real and 0 < cast(float, precision) < math.inf):
            raise BFAError(
                f"No number of shots gives a precision of {brief(precision)}. Ask for a positive "
                "standard error, such as 0.01."
            )
        most = None if max_shots is None else whole_number(max_shots, "max_shots")
        return cls(float(cast(float, precision)), most)

    @classmethod
    def instead_of(cls, shots: object, precision: object, max_shots: object) -> Precision | None:
        """The precision of a call that may give shots instead; None if it gives none."""
        if precision is None and max_shots is not None:
            raise BFAError("max_shots limits the search for a precision. Give precision= too.")
        if precision is not None and shots is not None:
            raise BFAError("Give shots or precision, not both. To limit the cost, use max_shots.")
        return None if precision is None else cls.parse(precision, max_shots)


@dataclass(frozen=True, eq=False)
class Settings:
    """The shots and `Options` of one call, checked, but for seed, compiler and run options.

    Attributes:
        extra: Whether feed-forward mitigation adds to `shots` instead of sharing them.
        separate: Whether a calibration reads each qubit twice, to measure preparation error.
        preparation: For a runner's new calibrations: qubits, each with its stated preparation
            error and the standard error of that.
    """

    shots: int
    masks: MaskChoice
    calibration: Calibration | None = None
    calibration_shots: int | None = None
    model: str | Model = "auto"
    feed_forward: bool = True
    max_overhead: float = DEFAULT_MAX_OVERHEAD
    extra: bool = False
    limits: Limits = field(default_factory=Limits)
    separate: bool = False
    max_circuits: int = MOST_CIRCUITS
    preparation: Sequence[tuple[Any, float, float]] = ()

    @property
    def description(self) -> tuple[object, ...]:
        """All that decides which circuits are run, with a repr that never varies."""
        own = None if self.masks.own is None else self.masks.own.tobytes()
        calibrating = self.calibration is None and (self.calibration_shots or self.shots)
        usual = self.shots, self.masks.kind, self.masks.count, own, calibrating, self.feed_forward
        return (*usual, "separate") if self.separate and calibrating else usual

    @classmethod
    def parse(cls, shots: object, options: Options) -> Settings:
        """Refuse a bad option before anything is compiled or run."""
        if unknown := set(options) - set(Options.__annotations__):
            raise BFAError(
                f"There is no option {listing(sorted(unknown))}. Besides shots, and max_age where "
                f"calibrations are kept, the options are: {listing(Options.__annotations__)}."
            )
        calibration, own_shots = options.get("calibration"), options.get("calibration_shots")
        if not isinstance(calibration, Calibration | None):
            raise BFAError(
                f"calibration must be a Calibration, not a {type(calibration).__name__}. Use "
                "bfa.calibrate, bfa.load or an earlier result.calibration."
            )
        feed_forward = options.get("feed_forward", True)
        overhead = options.get("max_overhead", DEFAULT_MAX_OVERHEAD)
        if feed_forward not in (True, False):
            raise BFAError(f"feed_forward must be True or False, not {brief(feed_forward)}.")
        if not isinstance(overhead, numbers.Real) or not float(overhead) >= 1:
            raise BFAError(f"max_overhead must be a number of at least 1, not {brief(overhead)}.")
        return cls(
            check_shots(shots),
            MaskChoice.parse(options.get("masks")),
            calibration,
            None if own_shots is None else check_shots(own_shots, "calibration_shots"),
            check_choice(options.get("model", "auto"), calibration),
            bool(feed_forward),
            float(overhead),
            limits=_check_limits(options.get("limits")),
            separate=_separates(options.get("preparation"), calibration),
            max_circuits=check_circuits(options.get("max_circuits")),
        )


def _separates(preparation: object, calibration: Calibration | None) -> bool:
    if preparation is None:
        return False
    if not (isinstance(preparation, str) and preparation == "separate"):
        raise BFAError(
            f'preparation must be "separate" or None, not {brief(preparation)}. Rates that are '
            "known go in calibration.with_preparation_errors."
        )
    if calibration is not None and calibration.preparation is None:
        raise BFAError(
            'The calibration was taken without preparation="separate", so it cannot tell '
            "preparation error from readout error. Leave it out, or pass "
            "calibration.with_preparation_errors(rates)."
        )
    return True


def _check_limits(limits: object) -> Limits:
    if limits is None:
        return Limits()
    if not isinstance(limits, Limits):
        raise BFAError(
            f"limits must be a bfa.adapters.Limits, such as Limits(circuits=100, shots=2000), not "
            f"{brief(limits)}."
        )
    if limits.fee not in (None, *get_args(Fee)):
        raise BFAError(f'Limits.fee must be "none", "job" or "circuit", not {brief(limits.fee)}.')
    counts: dict[str, Any] = {
        name: whole_number(value, f"Limits.{name}")
        for name in ("circuits", "shots", "executions", "least_shots")
        if (value := getattr(limits, name)) is not None
    }
    return replace(limits, **counts, one_job_each=bool(limits.one_job_each))


def check_circuits(most: object, default: int = MOST_CIRCUITS) -> int:
    """The user's `max_circuits=`."""
    return default if most is None else whole_number(most, "max_circuits")


def check_shots(shots: object, name: str = "shots") -> int:
    """A number of shots that can be run."""
    return whole_number(shots, name, most=MAX_SHOTS)
