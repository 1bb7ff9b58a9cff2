"""Named columns, from a table or from JSON records, as one experiment or several."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from bfa_core.errors import BFAError, brief
from bfa_core.files.entries import Entries, Place
from bfa_core.files.facts import fact_name, plain_name

_HEADINGS = {
    "mask": "mask masks flip flips flipmask bitflipmask xmask prepared preparedstate",
    "outcome": "outcome outcomes measurementoutcome measurementoutcomes read reads readout "
    "readouts bitstring bitstrings bits state states measured measuredstate measurement "
    "measurements result results memory sample samples computationalbasisstates",
    "count": "count counts frequency frequencies freq shots n occurrences numoccurrences hits",
    "probability": "probability probabilities prob p percent percentage share fraction",
    "experiment": "experiment experimentname experimentid",
}
_ROLE = {name: role for role, names in _HEADINGS.items() for name in names.split()}
_CONSTANT_FACTS = ("bit0", "flips_undone", "num_bits", "backend")


def role(heading: object) -> str | None:
    """What a column of this name holds, if the name is a known one."""
    return _ROLE.get(plain_name(heading))


def from_columns(
    columns: Sequence[tuple[str, Sequence[Any]]],
    place: Place,
    repeats: Sequence[int] | None,
    stated: Mapping[str, Any],
    name: tuple[str, ...] = (),
) -> list[Entries]:
    """The experiments in columns, of which one has the role "outcome"."""
    if any(plain_name(heading) in ("count", "counts", "frequency") for heading, _ in columns):
        columns = [each for each in columns if plain_name(each[0]) not in ("shots", "n")]
    by_role: dict[str | None, list[tuple[str, Sequence[Any]]]] = defaultdict(list)
    stated = dict(stated)
    for heading, cells in columns:
        fact = fact_name(heading)
        if fact in _CONSTANT_FACTS and cells.count(cells[0]) == len(cells):
            stated[fact] = cells[0]
        else:
            by_role[role(heading)].append((heading, cells))
    for kind in ("outcome", "mask"):
        if len(by_role[kind]) > 1:
            first, second = (brief(heading) for heading, _ in by_role[kind][:2])
            raise BFAError(
                f"both {first} and {second} could be the {kind}s. Rename the one that is not."
            )
    outcomes = by_role["outcome"][0][1]
    masks = by_role["mask"][0][1] if by_role["mask"] else None
    whole = Entries(outcomes, [1] * len(outcomes), place, masks, repeats, name, stated)
    amounts, others = by_role["count"] or by_role["probability"], by_role[None]
    if not amounts and (unknown := [each for each in others if _could_be_counts(*each)]):
        # Counts under an unknown heading must never be taken for one shot a row.
        amounts = [each for each in unknown if "count" in plain_name(each[0])]
        if not amounts and (len(unknown) == 1 or _repeats_itself(whole)):
            raise BFAError(
                f"the column {brief(unknown[0][0])} may or may not hold the counts. Name it "
                '"count", or remove it if each row is one shot.'
            )
        others = [each for each in others if not _could_be_counts(*each)]
        amounts = amounts or unknown
    found = [
        replace(whole, values=cells, name=(*name, heading) if len(amounts) > 1 else name)
        for heading, cells in amounts
    ] or [whole]
    labels = [cells for _, cells in by_role["experiment"]]
    return [part for each in found for part in split(each, labels, others)]


def split(
    whole: Entries, labels: list[Sequence[Any]], others: Sequence[tuple[str, Sequence[Any]]]
) -> list[Entries]:
    """One experiment for each label, and for each value of a column that sets rows apart.

    Repeated rows are added together, which would blend the points of a sweep.
    """
    varying = [(heading, list(map(str, cells))) for heading, cells in others]
    labels = labels + [
        [f"{heading}={cell}" for cell in cells]
        for heading, cells in varying
        if _sets_apart(whole, heading, cells, labels)
    ]
    if not labels:
        return [whole]
    groups = defaultdict(list)
    for row, names in enumerate(zip(*labels, strict=True)):
        groups[",".join(map(str, names))].append(row)
    return [whole.select(rows, name) for name, rows in groups.items()]


def _sets_apart(
    whole: Entries, heading: str, cells: list[str], labels: list[Sequence[Any]]
) -> bool:
    """Whether adding up rows that differ in this column could blend two experiments."""
    distinct = len(set(cells))
    if distinct == 1 or _is_index(heading):
        return False
    masks = list(map(str, whole.masks or [""] * len(cells)))
    if whole.masks and len(set(zip(cells, masks, strict=True))) == distinct:
        return False  # it numbers the circuits
    if distinct == len(cells) and all(value == 1 for value in whole.values):
        return False  # it numbers the shots
    rows = list(zip(masks, *(map(str, each) for each in (whole.outcomes, *labels)), strict=True))
    return len(set(zip(rows, cells, strict=True))) > len(set(rows))


def _repeats_itself(whole: Entries) -> bool:
    keys = zip(map(str, whole.outcomes), map(str, whole.masks or whole.outcomes), strict=True)
    return len(set(keys)) < sum(whole.repeats or [len(whole.outcomes)])


def _is_index(heading: str) -> bool:
    return plain_name(heading) in ("", "unnamed0", "index", "id", "row", "shot", "repetition")


def _could_be_counts(heading: str, cells: Sequence[Any]) -> bool:
    return not _is_index(heading) and not fact_name(heading) and str(cells[0])[:1].isdigit()
