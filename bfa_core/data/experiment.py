"""The shots behind a result."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from bfa_core.data import archive, bits
from bfa_core.data.bits import Array
from bfa_core.data.design import Design
from bfa_core.data.rows import Rows


@dataclass(frozen=True, eq=False)
class Stratum:
    """Shots that were allotted together.

    Attributes:
        importance: Where feed-forward patterns were drawn at random, one over the chance of each
            mask's pattern. None where all shots have the same pattern.
        seen: For each row, packed, what the conditions saw of each reading that steers them. None
            without feed-forward mitigation, or if one of those readings was overwritten.
    """

    rows: Rows
    importance: Array | None = None
    seen: Array | None = None

    def weigh(self, values: Array, part: slice = slice(None)) -> Array:
        """A value for each of these rows, times its importance."""
        if self.importance is None:
            return values
        return values * self.importance[self.rows.mask_of_row[part]]

    def shares(self) -> Array:
        """What each row adds to the observed distribution."""
        weights = self.rows.weights
        counts = np.ones(len(self.rows.outcomes)) if weights is None else weights
        return self.weigh(counts / self.rows.shots)


class Reads(NamedTuple):
    """What a score is a function of: packed outcomes, and their masks unless those are None."""

    outcomes: Array
    masks: Any = None

    def on(self, columns: Sequence[int]) -> tuple[Array, Array]:
        """As integers, each one's mask on these columns, and what the device read there."""
        mask = bits.take_index(self.masks, columns)
        return mask, bits.take_index(self.outcomes, columns) ^ mask

    def distinct(self, width: int) -> tuple[Reads, Array]:
        """The different ones among those of this width, and the index of each among them."""
        if self.masks is None:
            outcomes, index = bits.distinct(self.outcomes)
            return Reads(outcomes), index
        if width <= 32:  # one word is much quicker to match than two
            both, index = bits.distinct(self.outcomes | self.masks << 32)
            return Reads(both & 0xFFFFFFFF, both >> 32), index
        both, index = bits.distinct(np.hstack([self.outcomes, self.masks]))
        return Reads(*np.hsplit(both, 2)), index


class Patterns(NamedTuple):
    """The different rows of an experiment, so that work on equal shots is done once.

    Attributes:
        of_row: For each stratum, the pattern of each of its rows.
        shares: What each pattern adds to the observed distribution.
        masks: The different masks, if they are used, with that of the first row first.
    """

    reads: Reads
    of_row: list[Array]
    shares: Array
    masks: Any


@dataclass(frozen=True, eq=False)
class Experiment:
    """The shots behind a result.

    With feed-forward mitigation, each row has a further column for every reading that a condition
    depends on, which says whether it was inverted on purpose. An inversion acts as a misread does,
    so the noiseless value of anything is the ordinary inverse, taken where those columns are zero.
    A post-selected bit is such a fixed column too, relabelled so that the value wanted is zero.

    Attributes:
        num_bits: The width of an outcome, without the fixed columns.
        strata: The first holds the shots with no inversion. Estimates add over strata.
        selected: How many of the fixed columns, the first ones, are post-selected bits.
        spectators: How many columns follow the fixed ones. They hold bits that a marginal leaves
            out, but on whose states the errors of its own bits depend. Every estimate sums them.
    """

    num_bits: int
    strata: tuple[Stratum, ...]
    selected: int = 0
    spectators: int = 0
    _patterns: dict[bool, Patterns] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, rows: Rows) -> Experiment:
        """Shots with no feed-forward."""
        return cls(rows.num_bits, (Stratum(rows),))

    @property
    def width(self) -> int:
        """The width of a row."""
        return self.strata[0].rows.num_bits

    @property
    def fixed(self) -> range:
        """The columns past `num_bits`, which every estimate fixes at zero."""
        return range(self.num_bits, self.width - self.spectators)

    @property
    def shots(self) -> int:
        """All shots."""
        return sum(stratum.rows.shots for stratum in self.strata)

    @property
    def feed_forward(self) -> range:
        """The fixed columns that are not post-selected bits."""
        return self.fixed[self.selected :]

    @functools.cached_property
    def design(self) -> Design:
        """That of the shots with no inversion, on the bits that were really read."""
        rows = self.strata[0].rows
        if not self.feed_forward:
            return rows.design
        return rows.take([k for k in range(self.width) if k not in self.feed_forward]).design

    def reads(self, stratum: Stratum, masked: bool, part: slice = slice(None)) -> Reads:
        """Some rows of a stratum, with their masks if those are to be used.

        An inversion f turns the read r into s = r ⊕ f, which then has the weight M⁻¹[s, r]. That
        is the weight of finding 0 in a column that holds f under the mask s, and s is the flip XOR
        what the conditions saw.
        """
        rows = stratum.rows
        if not masked or rows.masks is None:
            return Reads(
                rows.outcomes[part], np.zeros_like(rows.outcomes[part]) if masked else None
            )
        masks = rows.masks.take(rows.mask_of_row[part], axis=0)
        if stratum.seen is not None:
            masks ^= bits.place(stratum.seen[part], self.feed_forward, self.width)
        return Reads(rows.outcomes[part], masks)

    def patterns(self, masked: bool) -> Patterns:
        """Its different outcomes or, if `masked`, its different pairs of outcome and mask."""
        if masked not in self._patterns:
            outcomes, masks = zip(*(self.reads(each, masked) for each in self.strata), strict=True)
            every = Reads(np.concatenate(outcomes), np.concatenate(masks) if masked else None)
            reads, index = every.distinct(self.width)
            shares = np.bincount(index, np.concatenate([each.shares() for each in self.strata]))
            of_row = np.split(index, np.cumsum([len(each) for each in outcomes[:-1]], dtype=int))
            different = None
            if masked:
                different, of_pattern = bits.distinct(reads.masks)
                different = np.roll(different, -of_pattern[index[0]], axis=0)
            self._patterns[masked] = Patterns(reads, of_row, shares, different)
        return self._patterns[masked]

    @property
    def passed(self) -> Array:
        """For each row with no inversion, whether its post-selected bits were read as wanted."""
        selected = bits.take(self.strata[0].rows.outcomes, self.fixed[: self.selected])
        return np.asarray(~selected.any(axis=1))

    @functools.cached_property
    def kept(self) -> Rows:
        """The raw shots that a user sees: those with no inversion that pass post-selection."""
        rows = self.strata[0].rows
        return (rows.select(self.passed) if self.selected else rows).take(range(self.num_bits))

    def take(
        self,
        positions: Sequence[int],
        wanted: Mapping[int, int] | None = None,
        spectators: Sequence[int] = (),
    ) -> Experiment:
        """The same shots on these bits and the fixed columns, post-selected on `wanted`."""
        wanted = wanted or {}
        columns = [*positions, *wanted, *self.fixed, *spectators]
        ones = [bit for bit in wanted if wanted[bit]]
        strata = tuple(
            replace(s, rows=(s.rows.relabelled(ones) if ones else s.rows).take(columns))
            for s in self.strata
        )
        return Experiment(len(positions), strata, self.selected + len(wanted), len(spectators))

    @functools.cached_property
    def uncorrected(self) -> Experiment:
        """The shots in which no reading was inverted on purpose, without the spectators."""
        rows = self.strata[0].rows.take(range(self.num_bits + self.selected))
        return Experiment(self.num_bits, (Stratum(rows),), self.selected)

    def record(self) -> dict[str, Any]:
        """The shots as a file holds them."""
        strata = [
            {"rows": archive.rows_record(s.rows), "importance": s.importance, "seen": s.seen}
            for s in self.strata
        ]
        columns = {"selected": self.selected, "spectators": self.spectators}
        return {"num_bits": self.num_bits, "strata": strata, **columns}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Experiment:
        """From a file, checked."""
        strata = tuple(
            Stratum(archive.rows_from_record(saved["rows"]), saved["importance"], saved.get("seen"))
            for saved in record["strata"]
        )
        selected, spectators = (int(record.get(name, 0)) for name in ("selected", "spectators"))
        experiment = cls(int(record["num_bits"]), strata, selected, spectators)
        archive.require(0 <= spectators <= experiment.width - experiment.num_bits, "the width")
        archive.require(0 <= experiment.selected <= len(experiment.fixed), "the width")
        for each in strata:
            archive.require(
                0 < experiment.num_bits <= each.rows.num_bits == experiment.width, "the width"
            )
            archive.require(
                each.importance is None or each.importance.shape == each.rows.sizes.shape,
                "the weights",
            )
            if each.seen is not None:
                steering = len(experiment.feed_forward)
                archive.require_bits(each.seen, len(each.rows.outcomes), steering)
        return experiment
