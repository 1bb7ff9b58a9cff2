"""The channels that correct the columns of an experiment, with the evidence for them."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar, cast

import numpy as np

from bfa_core.data.experiment import Experiment
from bfa_core.data.rows import Rows
from bfa_core.data.uncertainty import unseen, unseen_each
from bfa_core.errors import BFAError
from bfa_core.models.assignment import Assignment
from bfa_core.models.calibration import Calibration
from bfa_core.models.crosstalk import Crosstalk
from bfa_core.models.matrices import Matrices
from bfa_core.models.model import Model, unresolved_error
from bfa_core.models.preparation import Rates, lacking_rates
from bfa_core.models.table import Table
from bfa_core.responses.binding import Correction
from bfa_core.responses.channels import Channel, Effect, MatrixChannel, SymmetricChannel
from bfa_core.responses.kernels import Operator
from bfa_core.responses.wide import Product

Value = TypeVar("Value")

_SHARED_ENTRIES = 1 << 16
"""Results share the products of channels with no more entries than this: half a megabyte."""


class _Shared(Generic[Value]):
    """A property that is worked out once for all the readouts with one `memo`."""

    def __init__(self, method: Callable[[Readout], Value]) -> None:
        self._method = method
        self.__doc__ = method.__doc__

    def __get__(self, readout: Readout, owner: type) -> Value:
        if self not in readout.memo:
            readout.memo[self] = self._method(readout)
        return readout.memo[self]


@dataclass(frozen=True, eq=False)
class Readout:
    """How an experiment was read. `choice.py` decides which kind it gets.

    Attributes:
        matrices: Where each qubit's two error rates are used, matrices on all the columns.
            Otherwise the channels are the tables of the correction's model, which is fitted only
            once it is needed.
        masked: Whether each shot is corrected under its own mask. If not, matrices are twirled.
        model_free: Whether a parity is divided by the calibration's own, corrected in the same way.
            That is 1 if the model is right. If not, it cancels whatever the masks have averaged.
        gap: A warning, if the matrices leave out crosstalk that was found.
    """

    correction: Correction
    matrices: Crosstalk | None = None
    masked: bool = False
    model_free: bool = False
    gap: str | None = None
    memo: dict[Hashable, Any] = field(default_factory=dict)

    @_Shared
    def evidence(self) -> Rows | Matrices | None:
        """What it rests on, with a column for each of the experiment's; None if it is exact."""
        found = self.correction.evidence
        columns = [self.correction.source_of.get(k, 0) for k in range(self.correction.width)]
        return (
            found.subset(columns) if isinstance(found, Matrices) else found and found.take(columns)
        )

    @property
    def rows(self) -> Rows:
        """The evidence, where that is known to be shots."""
        assert isinstance(self.evidence, Rows)
        return self.evidence

    @_Shared
    def zeros(self) -> Experiment:
        """Those shots, as an experiment that the scorer can take."""
        return Experiment.of(self.rows)

    @property
    def calibration(self) -> Calibration:
        """The calibration, where there is known to be one."""
        assert self.correction.calibration is not None
        return self.correction.calibration

    @property
    def shots(self) -> float:
        """The calibration's shots of each bit; infinite if it is exact."""
        if isinstance(self.evidence, Matrices):
            return 2 * (self.evidence.shots or np.inf)
        return np.inf if self.evidence is None else self.evidence.shots

    @_Shared
    def unseen_misread(self) -> float:
        """The allowance for misreads of a bit that the calibration missed, for a step of 1."""
        shots = self.evidence.effective_shots if isinstance(self.evidence, Rows) else self.shots
        return unseen(1.0, shots, unseen_each(self.calibration.error_rates * self.shots))

    def further(self, effects: Iterable[Effect]) -> dict[Hashable, float]:
        """The calibration's errors that its shots do not show, by bit and state."""
        evidence = self.evidence
        assert evidence is not None
        found: dict[Hashable, float] = defaultdict(float)
        for bit, state, step in (each for effect in effects for each in effect.misreads()):
            size = self.unseen_misread
            if isinstance(evidence, Matrices):  # each of its rates is binomial, on half the shots
                binomial = evidence.values[bit, :, state].prod() / evidence.shots
                size = math.sqrt(size**2 + binomial / 4)
            found[evidence.names[bit], state] += step * size
        return found

    @property
    def model(self) -> Model:
        """Its groups and their errors on average over all masks, as a user sees them."""
        return self._model or cast(Model, self.correction.choice)

    @_Shared
    def _model(self) -> Model | None:
        """None for the user's own model, whose memo would otherwise hold it in a cycle."""
        correction = self.correction
        origins = tuple(map(correction.source_of.get, range(correction.width)))
        if self.matrices is None:
            found = _symmetric_model(correction, origins)
            return None if found is correction.choice else found
        groups = self.matrices.groups
        name = "grouped" if len(groups) < correction.width else "independent"
        return Model(
            "dense" if correction.choice == "dense" else name,
            correction.width,
            tuple(group.table for group in groups),
            correction.rows,
            tuple(self.matrices.links),
            tuple(self.matrices.reasons),
            origins,
            math.prod(map(self._inverse_norm, self._twirled(self.fitted))),
        )

    @property
    def doubts(self) -> list[str]:
        """Warnings for whatever rests on the channels alone."""
        doubt = self.model.doubt if self.matrices is None else self.gap
        return [doubt] if doubt else []

    @_Shared
    def fitted(self) -> Sequence[Channel]:
        """The channels as the calibration saw them, under its own masks if they are matrices."""
        measured = self.correction.source_of if self.shots < np.inf else ()
        if self.matrices is None:
            tables = self.model.tables
            return [SymmetricChannel.of(t, exact=t.bits[0] not in measured) for t in tables]
        return [MatrixChannel.of(g, exact=g.bits[0] not in measured) for g in self.matrices.groups]

    @_Shared
    def channels(self) -> Sequence[Channel]:
        """The channels to invert: without any preparation errors that the calibration knows."""
        channels = self._twirled(self.fitted)
        if self.rates is None:
            return channels
        return [each.without_preparation(self.chances(each.bits)) for each in channels]

    @property
    def rates(self) -> Rates | None:
        """The calibration's preparation errors, if it knows any."""
        return self.calibration.preparation_rates if self.correction.calibration else None

    def chances(self, columns: Iterable[int]) -> list[float]:
        """The preparation error of each of these columns; 0 where there is none to take out."""
        rates = self.rates
        found = map(self.correction.source_of.get, columns)
        known = [rates.values[bit] if rates and bit is not None else 0.0 for bit in found]
        return [0.0 if math.isnan(chance) else float(chance) for chance in known]

    @property
    def products(self) -> dict[Operator, Product]:
        """Where distributions keep the products of its channels."""
        return self.memo.setdefault("products", {}) if self._small else {}

    def require(self, channels: Iterable[Channel], columns: Iterable[int]) -> None:
        """Refuse if readout has erased a parity of one of these channels, or if one of these
        columns should have a preparation error and has none."""
        if self.rates is not None:
            used = [self.correction.source_of.get(column) for column in sorted(columns)]
            if lost := [k for k in used if k is not None and math.isnan(self.rates.values[k])]:
                raise BFAError(lacking_rates([self.calibration.qubits[k] for k in lost]))
        if self._weak and (weak := [bit for each in channels for bit in self._weak.get(each, ())]):
            exact = self.matrices and self.evidence is None
            cause = "The response matrix is singular. " if exact else ""
            raise BFAError(f"{cause}{unresolved_error(weak)}")

    def overhead(self, columns: Sequence[int]) -> float:
        """The factor in shots that inverting these columns costs."""
        if not columns:
            return 1.0
        return replace(self.model.on({k: k for k in columns}), inverse_norm=None).overhead

    @_Shared
    def _weak(self) -> dict[Channel, list[int]]:
        found = ((each, each.table.weak_bits(self.shots)) for each in self.channels)
        return {channel: weak for channel, weak in found if weak}

    @_Shared
    def _small(self) -> bool:
        return sum(each.entries.size for each in self.channels) <= _SHARED_ENTRIES

    def _twirled(self, channels: Sequence[Channel]) -> Sequence[Channel]:
        return channels if self.masked else [each.twirled for each in channels]

    def _inverse_norm(self, channel: Channel) -> float:
        if channel.table.weak_bits(np.inf):  # the model's overhead refuses, naming the bits
            return math.inf
        if not isinstance(channel, MatrixChannel):
            return float(np.abs(channel.table.power(-1)).sum())
        try:
            return float(np.abs(channel.inverse).sum(axis=0).max())
        except BFAError:
            return math.inf


@functools.lru_cache(maxsize=16)
def uncorrected(width: int) -> Readout:
    """The readout that leaves so many columns as they are."""
    return Readout(Correction(width, None, "auto", ()), model_free=True)


def perfect(bit: int, masked: bool) -> Channel:
    """A channel that makes no error, in either storage."""
    channel = MatrixChannel.of(Assignment((bit,), np.eye(2)), exact=True)
    return channel if masked else channel.twirled


def _symmetric_model(correction: Correction, origins: tuple[int | None, ...]) -> Model:
    """A model of each layer, renamed to the experiment's columns, as one model."""
    calibration = correction.calibration
    width = correction.width
    parts = []
    reasons: list[str] = []
    for layer in correction.layers:
        columns = sorted(layer)
        if isinstance(correction.choice, Model):
            found = correction.choice
            renamed = {bit: column for column, bit in layer.items()}
        else:
            assert calibration is not None
            found = calibration.fit_bits(correction.choice, tuple(layer[k] for k in columns))
            renamed = dict(enumerate(columns))
        if origins == tuple(range(found.num_bits)) and (calibration or found).num_bits == width:
            return found
        parts.append(found.on(renamed))
        reasons += along(list(renamed.values()), width, found.reasons)
    exact = [Table.single(bit, 0.0) for bit, origin in enumerate(origins) if origin is None]
    return Model(
        min({each.name for each in parts} - {"independent"}, default="independent"),
        width,
        (*(table for each in parts for table in each.tables), *exact),
        correction.rows,
        tuple(link for each in parts for link in each.links),
        tuple(reasons),
        origins,
        doubt=next((each.doubt for each in parts if each.doubt), None),
    )


def along(columns: list[int], width: int, reasons: Iterable[str]) -> list[str]:
    """The reasons of a fit that counted these columns from 0."""
    note = "" if columns == list(range(width)) else f"With bits counted along {columns}: "
    return [note + reason for reason in reasons]
