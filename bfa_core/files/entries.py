"""The rows of one experiment as a file wrote them, and the choice among several experiments."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from bfa_core.errors import BFAError, brief, listing

Place = Callable[[int], str]


@dataclass(frozen=True, eq=False)
class Entries:
    """Rows not yet checked, whatever form of file they came from.

    Attributes:
        place: Where a row stands in the file, for messages.
        masks: The mask of each row, where the file has masks.
        repeats: How often each row was written, where equal rows were collapsed.
        name: The keys that lead to this experiment.
        stated: What the file says about it. See `Facts`.
        circuits: For a list with a result for each circuit, those results; the rows are then empty.
        sets: How many distributions the values form, should they be probabilities.
    """

    outcomes: Sequence[Any]
    values: Sequence[Any]
    place: Place
    masks: Sequence[Any] | None = None
    repeats: Sequence[int] | None = None
    name: tuple[str, ...] = ()
    stated: Mapping[str, Any] = field(default_factory=dict)
    circuits: Sequence[Entries] = ()
    sets: int | None = None

    def select(self, rows: Sequence[int], name: str) -> Entries:
        """Some of the rows, as an experiment of their own."""
        return replace(
            self,
            outcomes=[self.outcomes[row] for row in rows],
            values=[self.values[row] for row in rows],
            masks=self.masks and [self.masks[row] for row in rows],
            repeats=self.repeats and [self.repeats[row] for row in rows],
            place=lambda row: self.place(rows[row]),
            name=(*self.name, name[:100]),
            sets=None,
        )


def under_masks(whole: Entries, circuits: Sequence[Entries], masks: Sequence[Any]) -> Entries:
    """The rows of several circuits, each under its mask, with the name and facts of `whole`."""
    lengths = [len(circuit.outcomes) for circuit in circuits]
    starts = [0, *itertools.accumulate(lengths)]

    def place(row: int) -> str:
        index = bisect.bisect_right(starts, row) - 1
        return circuits[index].place(row - starts[index])

    if 0 in lengths:
        raise BFAError(
            f"the mask {brief(masks[lengths.index(0)])} has no counts, so a circuit is missing. "
            "Run it again, or remove it together with its complement."
        )
    flat = itertools.chain.from_iterable
    return Entries(
        list(flat(circuit.outcomes for circuit in circuits)),
        list(flat(circuit.values for circuit in circuits)),
        place,
        masks=list(flat(map(itertools.repeat, masks, lengths))),
        repeats=list(flat(c.repeats or [1] * len(c.outcomes) for c in circuits)),
        name=whole.name,
        stated=whole.stated,
        sets=len(circuits),
    )


def choose(found: Sequence[Entries], wanted: str | int | None, has_masks: bool) -> Entries:
    """The only experiment, or the one named. Without masks, each circuit is an experiment."""
    listed = any(len(each.circuits) > 1 for each in found) and not has_masks
    if not has_masks:
        found = [circuit for each in found for circuit in each.circuits or [each]]
    if wanted is None and len(found) == 1:
        return found[0]
    names = _names([each.name for each in found])
    known = listing(map(brief, names))
    if wanted is None:
        hint = ""
        if listed:
            hint = " If they are one circuit under different masks, give masks= instead."
        elif all(name.isdigit() for name in names):
            hint = " If these are masks, write them as strings of bits, as wide as the outcomes."
        raise BFAError(
            f"it holds {len(found):,} experiments: {known}. Choose one with experiment=.{hint}"
        )
    matches = [each for each, name in zip(found, names, strict=True) if name == str(wanted)] or [
        each for each in found if str(wanted) in (*each.name, "/".join(each.name))
    ]
    if len(matches) != 1:
        choices = f"Choose from: {known}" if len(found) > 1 else "Leave out experiment="
        raise BFAError(f"it has no single experiment named {brief(wanted)}. {choices}.")
    return matches[0]


def _names(paths: list[tuple[str, ...]]) -> list[str]:
    """Each path without the keys that all of them start or end with."""
    for end, rest in ((0, slice(1, None)), (-1, slice(-1))):
        while min(map(len, paths)) > 1 and len({path[end] for path in paths}) == 1:
            paths = [path[rest] for path in paths]
    return ["/".join(path) for path in paths]
