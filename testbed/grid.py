"""Every option that changes a number, and a few dozen cells that hold every pair of their values.

To add an option, give `Cell` a field and `OPTIONS` its values, and act on it in `experiment.py`.
"""

import functools
from typing import NamedTuple

import covertable


class Cell(NamedTuple):
    """One value of each option. Every question is asked in every cell that can answer it."""

    route: str = "run"
    masks: str = "default"
    fee: str = "none"
    calibration: str = "own"
    model: str = "auto"
    preparation: str = "none"
    feed_forward: str = "absent"
    precision: str = "shots"
    bases: str = "few"
    storage: str = "memory"
    sdk: str = "testbed"
    width: int = 3
    device: str = "biased"

    def __str__(self):
        """The options that are not at their defaults."""
        own = self._asdict().items()
        odd = (f"{name}={value}" for name, value in own if value != self._field_defaults[name])
        return ",".join(odd) or "defaults"

    @classmethod
    def parse(cls, text):
        pairs = dict(part.split("=") for part in text.split(",") if part != "defaults")
        return cls(**{name: int(v) if v.isdigit() else v for name, v in pairs.items()})

    @property
    def estimates(self):
        """Whether it measures observables, and so gives no `Result`."""
        return self.route == "estimate" or self.precision == "precision"

    def matches(self, pattern):
        """Whether each option that the pattern names has one of the values given there."""
        return all(getattr(self, name) in values for name, values in pattern.items())


OPTIONS = {
    "route": ("run", "estimate", "Runner", "plan", "wrapper", "mitigate"),
    "masks": ("default", "eight", "independent", "per_shot", "own", "none"),
    "fee": ("none", "job", "circuit"),
    "calibration": ("own", "given", "matrices", "subset", "merged", "file", "undone"),
    "model": ("auto", "independent", "grouped", "pairwise", "dense", "fitted"),
    "preparation": ("none", "separate", "stated"),
    "feed_forward": ("absent", "corrected", "tracked"),
    "precision": ("shots", "precision"),
    "bases": ("few", "many"),
    "storage": ("memory", "saved", "pickled"),
    "sdk": ("testbed", "cirq"),
    "width": (3, 8, 22),
    "device": ("biased", "lopsided", "crosstalk", "quiet"),
}

_UNSTEADY = {
    "route": ("run", "Runner"),
    "masks": ("default", "eight"),
    "feed_forward": ("absent", "corrected"),
    "device": ("decaying", "overturned", "step", "ramp"),
}
"""These devices have cells of their own, so that their failures hide no pair of other options."""

_MASKS_MATTER = Cell(
    "mitigate", "independent", calibration="undone", width=8, device="strong_crosstalk"
)
"""Elsewhere shot noise hides the spread between masks, so that no trial would miss it."""

_MEANINGLESS = (
    {"route": ["wrapper"], "sdk": ["testbed"]},
    {"route": ["mitigate"], "sdk": ["cirq"]},
    {"route": ["mitigate"], "fee": ["job", "circuit"]},
    {"route": ["mitigate"], "feed_forward": ["corrected", "tracked"]},
    {"route": ["mitigate"], "calibration": ["own"], "preparation": ["separate"]},
    {"route": ["run", "plan", "wrapper", "mitigate"], "precision": ["precision"]},
    {"route": ["run", "Runner", "plan", "wrapper", "mitigate"], "precision": ["shots"]}
    | {"bases": ["many"]},
    {"route": ["Runner"], "precision": ["precision"], "storage": ["saved", "pickled"]},
    {"calibration": ["own"], "preparation": ["stated"]},
    {"calibration": ["own"], "model": ["fitted"]},
)
"""What cannot even be asked for."""

_SLOW = (
    {"model": ["dense"], "width": [22]},
    {"sdk": ["cirq"], "masks": ["independent", "per_shot"]},
    {"sdk": ["cirq"], "bases": ["many"], "fee": ["none", "job"]},
    {"masks": ["per_shot"], "bases": ["many"]},
    {"masks": ["per_shot"], "precision": ["precision"], "feed_forward": ["corrected"]},
)
"""What takes a second or more for each trial."""

_REFUSED = (
    {"route": ["plan"], "calibration": ["own"], "masks": ["own", "none"]},
    {"route": ["plan"], "calibration": ["own"], "feed_forward": ["corrected"]},
    {"masks": ["own", "none"], "precision": ["precision"]},
    {"masks": ["none"], "feed_forward": ["corrected"]},
    {"masks": ["none"], "calibration": ["undone"]},
    {"masks": ["none"], "model": ["dense"], "width": [8]},
    {"calibration": ["matrices", "undone"], "preparation": ["separate"]},
    {"calibration": ["matrices"], "model": ["dense"]},
)
"""What the library is known to refuse. A refused cell would cover none of its other pairs."""

_UNTRUE = (
    {"device": ["crosstalk"], "model": ["independent"]},
    {"device": ["crosstalk"], "calibration": ["matrices"]},
)
"""Where the user tells the library that there is no crosstalk, and there is."""

EXCLUDED = (*_MEANINGLESS, *_SLOW, *_REFUSED, *_UNTRUE)


def served():
    """Cells that hold every pair of values which the library serves, on a steady device."""
    return [*_covering("served"), _MASKS_MATTER]


def unsteady():
    """Cells on devices that drift, disturb their qubits, or flip them imperfectly."""
    return _covering("unsteady")


def unscreened():
    """Cells that hold every pair of values which can be asked for, refused or not."""
    return _covering("unscreened")


@functools.cache
def _covering(name):
    options, excluded = {
        "served": (OPTIONS, EXCLUDED),
        "unsteady": (_UNSTEADY, ()),
        "unscreened": (OPTIONS, (*_MEANINGLESS, *_SLOW)),
    }[name]
    constraints = [
        {
            "operator": "not",
            "condition": {
                "operator": "and",
                "conditions": [
                    {"operator": "in", "left": option, "values": values}
                    for option, values in pattern.items()
                ],
            },
        }
        for pattern in excluded
    ]
    factors = {option: list(values) for option, values in options.items()}
    return [Cell(**row) for row in covertable.make(factors, constraints=constraints)]
