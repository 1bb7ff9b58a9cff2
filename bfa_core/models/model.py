"""A model of readout error under flips: a product of tables."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from bfa_core.data import archive, bits
from bfa_core.data.bits import Array
from bfa_core.data.rows import Rows
from bfa_core.data.shots import Shots
from bfa_core.errors import BFAError, as_floats, listing
from bfa_core.limits import MAX_TABLE_BITS
from bfa_core.models import walsh
from bfa_core.models.assignment import by_read_and_state
from bfa_core.models.span import Span
from bfa_core.models.table import Table, spectrum

MAX_MATRIX_BITS = 12


class Link(NamedTuple):
    """Two bits whose errors are correlated beyond chance.

    `p_value` is already multiplied by the number of pairs tested.
    """

    first: int
    second: int
    correlation: float
    p_value: float


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Groups of bits that err independently of each other. `Calibration.fit` makes one.

    Attributes:
        name: "independent", "grouped", "pairwise" or "dense": for "auto", what it chose.
        num_bits: The number of bits that it covers.
        links: The correlated pairs that were found, strongest first, where any were sought.
        reasons: The evidence for the groups and tables, a sentence each.
    """

    name: str
    num_bits: int
    tables: tuple[Table, ...]
    source: Rows | None = None
    """The shots that it was fitted to; None for a model that is known exactly."""
    links: tuple[Link, ...] = ()
    reasons: tuple[str, ...] = ()
    source_bits: tuple[int | None, ...] | None = None
    """For the model of a result, the calibration's bit behind each of its own, or None for a bit
    that needs no correction. Otherwise bit i is the calibration's bit i."""
    inverse_norm: float | None = None
    """For a result that corrects each shot under its own mask, the largest 1-norm of that inverse.
    The tables then hold its response averaged over all masks."""
    doubt: str | None = None
    """A warning for whatever rests on the tables, if they leave out something that was found."""
    memo: dict[Hashable, Any] = field(default_factory=dict, init=False)
    """What has been worked out from it, for the results that share it."""

    @classmethod
    def from_probabilities(cls, probabilities: npt.ArrayLike) -> Model:
        """A dense model that is known exactly. Bit i of an entry's index says bit i is misread."""
        values = as_floats(probabilities, "probabilities")
        width = values.size.bit_length() - 1
        if values.shape != (2**width,) or not 1 <= width <= MAX_TABLE_BITS:
            raise BFAError(f"Give 2**n probabilities, with n from 1 to {MAX_TABLE_BITS}.")
        if not (values.min() >= 0 and abs(values.sum() - 1) < 1e-6):
            raise BFAError("Syndrome probabilities must be non-negative and sum to 1.")
        return cls("dense", width, (Table(tuple(range(width)), Span.whole(width), values),))

    @property
    def groups(self) -> tuple[tuple[int, ...], ...]:
        """The groups, as indices of bits."""
        return tuple(sorted(tuple(sorted(table.bits)) for table in self.tables))

    @property
    def num_parameters(self) -> int:
        """How many numbers were fitted."""
        return sum(table.num_parameters for table in self.tables)

    @functools.cached_property
    def error_rates(self) -> Array:
        """The chance that each bit is misread."""
        rates = np.zeros(self.num_bits)
        for table in self.tables:
            for k, bit in enumerate(table.bits):
                rates[bit] = (1 - table.eigenvalue([k])) / 2
        return bits.frozen(rates)

    @property
    def overhead(self) -> float:
        """The square of the inverse's 1-norm, (Σ|q|)², which bounds the variance of mitigation.

        From N shots, a mitigated parity or probability has a shot-noise variance of at most
        `overhead` / N. The calibration's error and the spread between masks come on top. It is no
        bound on the cost against perfect readout, under which a value near ±1 hardly varies.
        """
        self._require_invertible()
        with np.errstate(over="ignore"):
            if self.inverse_norm is not None:
                return float(np.square(self.inverse_norm))
            return float(np.prod([np.abs(table.power(-1)).sum() ** 2 for table in self.tables]))

    def probabilities(self) -> Array:
        """The chance of each syndrome, indexed as in `from_probabilities`."""
        return np.maximum(walsh.inverse_transform(self._spectrum(MAX_TABLE_BITS)), 0)

    def inverse_column(self) -> Array:
        """The first column of the inverse response matrix, which holds all of its entries."""
        self._require_invertible()
        return walsh.inverse_transform(1 / self._spectrum(MAX_TABLE_BITS))

    def matrix(self) -> Array:
        """The response matrix, M[read, prepared], for up to 12 bits."""
        self._spectrum(MAX_MATRIX_BITS)
        return by_read_and_state(self.probabilities())

    def log_likelihood(self, shots: Shots) -> float:
        """The mean log-probability, in nats a shot, of the `data` of another calibration.

        Each table is mixed with one shot's worth of the uniform distribution, so that a syndrome
        that the fit never saw is unlikely but not impossible.
        """
        if not isinstance(shots, Shots) or shots.num_bits != self.num_bits:
            raise BFAError(f"Give the Shots of a calibration of {self.num_bits} bits.")
        rows, counts = shots.rows.tally
        share = 1 / (self.calibration_shots + 1)
        total = 0.0
        for table in self.tables:
            chances = np.append(table.probabilities, 0)[
                table.span.index(bits.take(rows, table.bits))
            ]
            with np.errstate(divide="ignore"):
                total += counts @ np.log((1 - share) * chances + share * 0.5 ** len(table.bits))
        return float(total / shots.shots)

    @property
    def calibration_shots(self) -> float:
        return np.inf if self.source is None else self.source.shots

    def _spectrum(self, most: int) -> Array:
        if self.num_bits > most:
            raise BFAError(
                f"This array is limited to {most} bits, and the model has {self.num_bits}. Fit a "
                "subset of the calibration."
            )
        return spectrum(self.tables, self.num_bits)

    def _require_invertible(self) -> None:
        shots = self.calibration_shots
        if weak := [bit for table in self.tables for bit in table.weak_bits(shots)]:
            raise unresolved_error(weak)

    def on(self, renamed: Mapping[int, int]) -> Model:
        """Its marginal on the bits that `renamed` keeps, under their new names."""
        tables = tuple(filter(None, (table.restrict(renamed) for table in self.tables)))
        links = tuple(renamed_links(self.links, renamed))
        return replace(self, num_bits=len(renamed), tables=tables, links=links, source_bits=None)

    def record(self) -> dict[str, Any]:
        tables = [
            {
                "bits": t.bits,
                "basis": t.span.basis,
                "probabilities": t.probabilities,
                "free": t.free,
                "pairs": t.pairs,
            }
            for t in self.tables
        ]
        head = {"name": self.name, "num_bits": self.num_bits, "exact": self.source is None}
        return head | {"tables": tables, "links": self.links, "reasons": self.reasons}

    @classmethod
    def from_record(cls, record: Mapping[str, Any], source: Rows | None) -> Model:
        tables = []
        for saved in record["tables"]:
            span = Span.of(saved["basis"], len(saved["bits"]), MAX_TABLE_BITS)
            archive.require(span and saved["probabilities"].shape == (2**span.rank,), "a table")
            assert span is not None
            free, pairs = float(saved["free"]), tuple((int(j), int(k)) for j, k in saved["pairs"])
            whole = span.rank == span.width and all(0 <= j < k < span.width for j, k in pairs)
            archive.require(free == 1 or (0 <= free < 1 and whole), "a table")
            tables.append(Table(tuple(saved["bits"]), span, saved["probabilities"], free, pairs))
        covered = sorted(bit for table in tables for bit in table.bits)
        archive.require(covered == list(range(len(covered))), "the groups")
        archive.require(len(covered) == record["num_bits"], "the groups")
        links = tuple(Link(*link) for link in record["links"])
        source = None if record["exact"] else source
        return cls(
            record["name"], len(covered), tuple(tables), source, links, tuple(record["reasons"])
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"memo": {}}

    def __repr__(self) -> str:
        joined = [group for group in self.groups if len(group) > 1]
        groups = f", groups {listing(joined, 6)}" if joined and self.name != "dense" else ""
        return f"<Model: {self.name}, {self.num_bits} bits{groups}>"


def renamed_links(links: Iterable[Link], renamed: Mapping[int, int]) -> list[Link]:
    """The links between the bits that `renamed` keeps, under their new names."""
    return [
        link._replace(first=renamed[link.first], second=renamed[link.second])
        for link in links
        if link.first in renamed and link.second in renamed
    ]


def unresolved_error(weak: Sequence[int], *, few_masks: bool = False) -> BFAError:
    """The refusal for a parity that readout has erased."""
    return BFAError(
        f"The calibration cannot tell the eigenvalue of bit{'s' * (len(weak) > 1)} "
        f"{listing(sorted(weak))} from zero, so nothing that depends on it can be mitigated. Take "
        "a marginal that leaves such bits out, or calibrate with more "
        f"{'masks, since these few disagree' if few_masks else 'shots'}."
    )
