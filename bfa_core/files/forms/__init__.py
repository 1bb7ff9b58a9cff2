"""The forms in which files hold counts. A file's content decides its form, never its name."""

import re
from collections.abc import Callable

from bfa_core.errors import BFAError
from bfa_core.files import literal
from bfa_core.files.forms import (
    circuits,
    columns,
    executor,
    matrices,
    outcomes,
    sdk,
    table,
    twirled,
)
from bfa_core.files.forms.node import METADATA, Found, Node, is_key, kinds, labels_in, leaves
from bfa_core.files.literal import Json
from bfa_core.files.records import facts
from bfa_core.files.records.entries import Entries

FORMS: tuple[tuple[type, Callable[[Node], Found]], ...] = (
    (str, table.rows),
    (dict, sdk.saved_result),
    (dict, executor.packed_registers),
    (dict, twirled.registers_with_flips),
    (dict, outcomes.counts_by_outcome),
    (dict, circuits.counts_by_mask),
    (dict, columns.named_columns),
    (dict, circuits.named_parts),
    (list, outcomes.single_shots),
    (list, outcomes.pairs),
    (list, circuits.circuits_with_masks),
    (list, columns.records),
    (list, circuits.results_in_order),
)
"""Each form, and the type that it looks at. They are tried in order at every depth of a document,
until one finds something. A form gives [] for what is not its own, and refuses what is damaged."""

_LABEL = re.compile(r"\s*+(?:(?!(?i:[\w ]*qubits))([^\W\d][\w ]*+)[:=]\s*+)?")
_HEAD_LENGTH = 2**16
"""Titles above a document lie within this many characters."""


def read_experiments(text: str) -> Found:
    """Every experiment in the text of a file."""
    document, above = _parse(text, "outcome")
    del text  # a large one need not stay in memory beside its document
    root = Node(document, (), _search)
    if found := matrices.per_qubit(root) or _search(root) or sdk.outside_result(root):
        return [each.within(above) for each in found]
    if document and isinstance(document, list) and kinds(document) <= {int, float}:
        raise BFAError(
            "it is a list of numbers, which could be single shots or a histogram. Save "
            "{outcome: count}, or a string of bits for each shot."
        )
    raise BFAError("it holds no counts. Save {mask: {read: count}}, with keys as strings of bits.")


def read_masks(text: str) -> Entries:
    """A list or a column of masks, bare or under the name "masks", in the place of outcomes."""
    document, above = _parse(text, "mask")
    if isinstance(document, str):
        return table.rows(Node(text, (), _search), "mask")[0]
    named = document if isinstance(document, dict) else {"masks": document}
    if not (masks := circuits.masks_in(named)):
        raise BFAError("it holds no list of masks. Write one with `bfa masks`.")
    return _described([Entries(masks, (), lambda row: f"mask {row}")], named)[0].within(above)


def _parse(text: str, needed: str) -> tuple[Json, facts.Stated]:
    """JSON or printed data, and the facts in any titles above it; or else the text as a table."""
    at, head = len(text) - len(text.lstrip()), text[:_HEAD_LENGTH].split("\n")[: table.TITLE_LINES]
    if literal.OPENING.match(text, at):
        return literal.parse(text, at), {}
    at = 0
    for k, line in enumerate(() if table.find_header(head, needed) else head):
        label = _LABEL.match(line)
        start = at + label.end() if label and not facts.fact_name(label[1]) else at
        if literal.OPENING.match(text, start):
            return literal.parse(text, start), facts.stated_in_lines(head[:k])
        if not table.is_title(line):
            break
        at += len(line) + 1
    return text, {}


def _search(node: Node) -> Found:
    """The experiments in the first form that fits, with the metadata beside them."""
    items = node.value.items() if isinstance(node.value, dict) else ()
    named = {key: value for key, value in items if not is_key(key)}
    # A newer format is refused before any form can misread it.
    facts.stated_in(each for each in named.items() if facts.fact_name(each[0]))
    tried = (form(node) for kind, form in FORMS if node.value and isinstance(node.value, kind))
    found: Found = next(filter(None, tried), [])
    return _described(found, {key: value for key, value in named.items() if key not in node.used})


def _described(found: Found, metadata: dict[Json, Json]) -> Found:
    """Qubits and bit order count at any depth; other facts, here or under a key like "metadata"."""
    if not found or not metadata:
        return found
    stated = facts.about_bits(facts.stated_in(leaves(metadata).items()))
    for key, value in metadata.items():
        if facts.plain_name(key) in METADATA and isinstance(value, dict):
            stated |= facts.stated_in(value.items())
    stated, labels = stated | facts.stated_in(metadata.items()), labels_in(metadata)
    return [each.within(stated, labels) for each in found]
