"""The trials that are known to fail, each with its cause. One that no longer fails is an error."""

from typing import NamedTuple


class Known(NamedTuple):
    """Cells that match `pattern` may get this verdict, and at least one of them must."""

    pattern: dict
    verdict: str
    cause: str


_DRIFT = "Drift within a job, or since a calibration, is in no error bar."

KNOWN = (
    Known({"device": ["step", "ramp"]}, "narrow", _DRIFT),
    Known({"device": ["decaying"]}, "narrow", "A mid-circuit reading changes its qubit."),
    Known({"device": ["overturned"]}, "narrow", "A flip that turns too far mixes ⟨Y⟩ into ⟨Z⟩."),
)
