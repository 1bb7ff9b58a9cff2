"""Binds a calibration to the columns of a result, once, by qubit, instruction and layer."""

from __future__ import annotations

import functools
import weakref
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bfa_core.data.rows import Rows
from bfa_core.errors import BFAError
from bfa_core.models.calibration import Calibration
from bfa_core.models.fitters import check_name
from bfa_core.models.matrices import Matrices
from bfa_core.models.model import Model


def check_choice(choice: object, calibration: Calibration | None) -> str | Model:
    """The user's `model=`: a name, or a model whose bit i is the calibration's bit i."""
    if not isinstance(choice, Model):
        return check_name(choice)
    if calibration is None:
        raise BFAError("A fitted model needs its calibration too. Pass that as calibration=.")
    if isinstance(calibration.measured, Matrices):
        rates, own = choice.error_rates, calibration.error_rates
        if len(choice.tables) == len(rates) == len(own) and np.allclose(rates, own):
            return "independent"
        raise _other_calibration()
    rows, whole = calibration.data.rows, list(range(calibration.num_bits))
    order = [-1 if bit is None else bit for bit in choice.source_bits or range(choice.num_bits)]
    source = choice.source
    if order == whole and (source is None or source.same_as(rows)):
        return choice
    if choice.source_bits is not None and source is not None and -1 not in order:
        if sorted(order) == whole and source.same_as(rows):
            return choice.on(dict(enumerate(order)))
        if source.take(order).same_as(rows):  # a subset of the calibration, in the model's order
            return replace(choice, source=rows, source_bits=None)
    if choice.source_bits is not None:
        raise BFAError(
            "This is a result's own model, whose bits are not those of the calibration. Give a "
            "model's name, or a model from calibration.fit."
        )
    raise _other_calibration()


def _other_calibration() -> BFAError:
    return BFAError(
        "The model was fitted to another calibration. Fit it to the one that is passed, or "
        "give a model's name."
    )


@dataclass(frozen=True, eq=False)
class Correction:
    """Which calibrated bit corrects each column of an experiment, and under which model.

    Attributes:
        choice: A model's name, or a model of the whole calibration.
        layers: For each layer of readings, the calibration's bit for each column. Layers err
            independently, and may share calibrated bits. A column in none is exact.
    """

    width: int
    calibration: Calibration | None
    choice: str | Model
    layers: tuple[Mapping[int, int], ...]

    @functools.cached_property
    def source_of(self) -> dict[int, int]:
        """The calibration's bit for each column that is corrected."""
        return {column: bit for layer in self.layers for column, bit in layer.items()}

    @functools.cached_property
    def evidence(self) -> Rows | Matrices | None:
        """What the model rests on, on the calibration's bits; None if it is known exactly."""
        if isinstance(self.choice, Model):
            return self.choice.source
        return self.calibration.evidence if self.calibration else None

    @property
    def rows(self) -> Rows | None:
        """The evidence, if that is shots."""
        return self.evidence if isinstance(self.evidence, Rows) else None

    @property
    def memo(self) -> dict[Hashable, Any]:
        """Where all equal corrections keep what they have worked out."""
        layers = tuple(tuple(layer.items()) for layer in self.layers)
        if isinstance(self.choice, Model):  # it goes with the model, whose tables may be large
            key = self.calibration and weakref.ref(self.calibration)
            return self.choice.memo.setdefault((key, self.width, layers), {})
        if self.calibration is None:
            return {}
        return self.calibration.memo.setdefault((self.choice, self.width, layers), {})

    def take(self, columns: Sequence[int]) -> Correction:
        """The correction of these columns alone, in this order."""
        layers = (
            {new: layer[old] for new, old in enumerate(columns) if old in layer}
            for layer in self.layers
        )
        return replace(self, width=len(columns), layers=tuple(layer for layer in layers if layer))


def choice_record(choice: str | Model) -> Any:
    """The user's `model=` as it is saved."""
    return choice.record() if isinstance(choice, Model) else choice


def choice_from_record(record: Any, calibration: Calibration | None) -> str | Model:
    """The user's `model=` from a file."""
    if isinstance(record, str):
        return check_name(record)
    model = Model.from_record(record, calibration.data.rows if calibration else None)
    return model if calibration is None else check_choice(model, calibration)
