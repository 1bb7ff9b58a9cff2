"""Finds the counts in parsed JSON, among whatever else was saved with them."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from bfa_core.errors import BFAError, brief
from bfa_core.files import facts, sdk
from bfa_core.files.cells import is_bits, is_prefixed, keeps_zeros, spelling
from bfa_core.files.columns import from_columns, role, split
from bfa_core.files.entries import Entries, under_masks
from bfa_core.files.facts import fact_name, plain_name
from bfa_core.files.text import check_values

Path = tuple[str, ...]
Stated = Mapping[str, Any]

_KEY = re.compile(r"[\s|(\['=-]*+[0-9]")
_RIVAL = re.compile(r"count|calib|experiment|run")
_METADATA = ("metadata", "meta", "header", "info")


def find_counts(document: Any) -> list[Entries]:
    """Every experiment in a document."""
    found = _find(document, (), {})
    if not found and (saved := sdk.read_unmarked(document)):
        found = [_from_sdk(saved, (), {})]
    if not found and document and isinstance(document, list) and _kinds(document) <= {int, float}:
        raise BFAError(
            "it is a list of numbers, which could be single shots or a histogram. Save "
            "{outcome: count}, or a string of bits for each shot."
        )
    if not found:
        raise BFAError(
            "it holds no counts. Save {mask: {read: count}}, with masks and reads as strings of "
            "bits."
        )
    return found


def find_masks(document: Any) -> Entries:
    """A list of masks, bare or under the key "masks", in the place of outcomes."""
    masks, stated = document, {}
    if isinstance(document, dict):
        stated = facts.stated_in(document)
        masks = next((value for key, value in document.items() if role(key) == "mask"), None)
    if not isinstance(masks, list) or not masks:
        raise BFAError("it holds no list of masks. Write one with `bfa masks`.")
    return Entries(masks, [1] * len(masks), lambda row: f"mask {row}", stated=stated)


def _find(node: Any, path: Path, stated: Stated) -> list[Entries]:
    if isinstance(node, dict):
        return _in_dictionary(node, path, stated)
    return _in_list(node, path, stated) if isinstance(node, list) and node else []


def _in_dictionary(node: dict[Any, Any], path: Path, stated: Stated) -> list[Entries]:
    named = {key: value for key, value in node.items() if not _is_key(key)}
    if saved := sdk.read_marked(named):
        return [_from_sdk(saved, path, stated)]
    for key, value in named.items():
        if plain_name(key) in _METADATA and isinstance(value, dict):
            stated = {**stated, **facts.stated_in(value)}
    stated = {**stated, **facts.stated_in(named)}
    facts.check_version(stated)
    if len(named) < len(node):
        # Beside keys of bits, a number under a name that states nothing is a damaged entry.
        data = {
            key: value
            for key, value in node.items()
            if key not in named or (type(value) in (int, float) and not fact_name(key))
        }
        if not all(isinstance(node[key], dict | list) for key in node.keys() - named.keys()):
            if any(isinstance(value, dict) for value in data.values()):
                odd = next(key for key, value in data.items() if not isinstance(value, dict))
                raise BFAError(f"{_at(path, odd)}: a mask must hold its reads and their counts.")
            return [_table(data, path, stated), *_in_children(named, path, stated)]
        circuits = {key: value for key, value in node.items() if key not in named}
        if (nested := _nested(circuits, path, stated)) is not None:
            return [nested, *_in_children(named, path, stated)]
    elif columns := _columns(named):
        return from_columns(columns, lambda row: _at(path, row), None, stated, path)
    elif path and role(path[-1]) == "count" and node and _kinds(node.values()) <= {int, float}:
        return [_table(node, path, stated)]
    return _in_children(node, path, stated)


def _in_children(node: dict[Any, Any], path: Path, stated: Stated) -> list[Entries]:
    masks = next((value for key, value in node.items() if role(key) == "mask"), None)
    children = {
        key: value
        for key, value in node.items()
        if isinstance(value, dict | list)
        and not (role(key) == "mask" and isinstance(value, list))
        and plain_name(key) not in _METADATA
        and fact_name(key) in (None, "shots")
    }
    if any(plain_name(key) == "counts" for key in children):
        children = {key: each for key, each in children.items() if _RIVAL.search(plain_name(key))}
    if children and (joined := _with_own_masks(list(children.values()), path, stated)):
        return joined
    found = [
        each
        for key, child in children.items()
        for each in _find(child, (*path, str(key)[:100]), stated)
    ]
    if not isinstance(masks, list):
        return found
    return [pair(each, masks) if each.circuits else each for each in found]


def pair(results: Entries, masks: Sequence[Any]) -> Entries:
    """Give each circuit of a list of results its mask."""
    circuits = results.circuits or [results]
    if len(circuits) != len(masks):
        raise BFAError(
            f"it has results for {len(circuits):,} circuits, but there are {len(masks):,} masks. "
            "Give one mask for each circuit, in the order that they ran."
        )
    return under_masks(results, circuits, masks)


def _in_list(node: list[Any], path: Path, stated: Stated) -> list[Entries]:
    kinds = _kinds(node)
    if str in kinds:
        shots = _shots(node, path, stated)
        return [shots] if any(map(_is_key, shots.outcomes[:2])) and not _is_date(node[0]) else []
    if kinds == {list} and all(node):
        cells = _kinds(itertools.chain.from_iterable(node))
        if cells <= {int, bool} and set(itertools.chain.from_iterable(node)) <= {0, 1}:
            return [_shots(list(map(tuple, node)), path, stated)]
        if all(len(row) == 2 and type(row[1]) in (int, float) for row in node):
            keys, values = zip(*node, strict=True)
            if isinstance(keys[0], list) or (isinstance(keys[0], str) and _is_key(keys[0])):
                return [Entries(keys, values, lambda row: _at(path, row), name=path, stated=stated)]
    if kinds == {dict}:
        if joined := _with_own_masks(node, path, stated):
            return joined
        if columns := _records(node):
            return from_columns(columns, lambda row: _at(path, row), None, stated, path)
    if not kinds & {dict, list}:
        return []
    found = [_find(item, path + _label(item, k), stated) for k, item in enumerate(node)]
    flat = list(itertools.chain.from_iterable(found))
    if not flat or any(len(each) > 1 or (each and each[0].masks) for each in found):
        return flat
    if [] in found:
        raise BFAError(
            f"{_at(path, found.index([]))}: this item holds no counts, as the others do. Check "
            "whether its circuit failed."
        )
    circuits = [circuit for each in flat for circuit in each.circuits or [each]]
    return [_series(circuits, path, stated)]


def _series(circuits: list[Entries], path: Path, stated: Stated) -> Entries:
    """Results in a list. What all of them state about their bits holds for the whole."""
    shared = dict(stated)
    for fact in ("bit0", "flips_undone", "num_bits", "qubits", "backend"):
        values = [circuit.stated.get(fact) for circuit in circuits]
        if values[0] is not None and values.count(values[0]) == len(values):
            shared[fact] = values[0]
    shots = [circuit.stated.get("shots") for circuit in circuits]
    if shots.count(shots[0]) == len(shots) and shots[0] not in (None, stated.get("shots")):
        shared["shots_per_mask"] = shots[0]
    return Entries((), (), str, name=path, stated=shared, circuits=circuits)


def _with_own_masks(records: list[Any], path: Path, stated: Stated) -> list[Entries]:
    """Circuits saved as {"mask": ..., "counts": ...}."""
    masks = []
    for record in records:
        own = (
            [v for k, v in record.items() if role(k) == "mask"] if isinstance(record, dict) else []
        )
        if len(own) != 1 or not _is_one_key(own[0]):
            return []
        if not any(isinstance(v, dict | list) and not _is_one_key(v) for v in record.values()):
            return []  # a row of a table, with one outcome
        masks.append(own[0])
    found = [_find(record, (*path, str(k)), stated) for k, record in enumerate(records)]
    for index, each in enumerate(found):
        if len(each) != 1 or each[0].masks or len(each[0].circuits) > 1:
            raise BFAError(f"{_at(path, index)}: a circuit must hold one set of counts.")
    circuits = [(each[0].circuits or each)[0] for each in found]
    whole = under_masks(_series(circuits, path, stated), circuits, masks)
    names = [
        key
        for key, value in records[0].items()
        if not isinstance(value, dict | list)
        and role(key) in (None, "experiment")
        and not fact_name(key)
    ]
    check_values(len(names) * len(whole.outcomes))
    columns = [
        (str(key), [r.get(key) for r, c in zip(records, circuits, strict=True) for _ in c.outcomes])
        for key in names
    ]
    labels: list[Sequence[Any]] = [cells for key, cells in columns if role(key)]
    return split(whole, labels, [each for each in columns if not role(each[0])])


def _nested(node: dict[Any, Any], path: Path, stated: Stated) -> Entries | None:
    """{mask: {read: count}}, unless the outer keys name experiments."""
    circuits = []
    for key, value in node.items():
        where = (*path, str(key)[:100])
        if isinstance(value, dict) and value and all(map(_is_key, value)):
            if _kinds(value.values()) & {dict, list}:
                return None
            found = [_table(value, where, {})]
        elif _is_shallow(value):
            found = _find(value, where, {}) or [_table({}, where, {})]
        else:
            return None
        if len(found) != 1 or found[0].masks or len(found[0].circuits) > 1:
            return None
        circuits.append((found[0].circuits or found)[0])
    reads = itertools.chain.from_iterable(each.outcomes for each in circuits)
    sample = [spelling(read) for read in itertools.islice(reads, 1000)]
    if not sample or not _are_masks([spelling(key) for key in node], sample):
        return None
    return under_masks(_series(circuits, path, stated), circuits, list(node))


def _is_shallow(node: Any, depth: int = 6) -> bool:
    """Whether this could be one circuit's result. It keeps a deep file from being searched twice
    at every level."""
    if not isinstance(node, dict | list):
        return True
    children = node.values() if isinstance(node, dict) else node
    if not _kinds(children) & {dict, list}:
        return True
    return depth > 0 and all(_is_shallow(child, depth - 1) for child in children)


def _are_masks(keys: list[str], reads: list[str]) -> bool:
    """Masks are written as the reads are. Otherwise keys such as 0, 1 or 1024 name experiments."""
    if any(is_prefixed(key) or (is_bits(key) and keeps_zeros(key)) for key in keys):
        return True
    widths = set(map(len, reads))
    if any(map(is_prefixed, reads)):
        return all(map(is_bits, keys)) and len(set(map(len, keys))) == 1 < len(keys[0])
    if any(map(keeps_zeros, reads)) or (len(widths) == 1 and all(map(is_bits, reads))):
        return all(is_bits(key) and len(key) in widths for key in keys)
    return all(map(str.isdigit, keys)) and (all(map(is_bits, keys)) or not all(map(is_bits, reads)))


def _columns(node: dict[Any, Any]) -> list[tuple[str, Sequence[Any]]]:
    """{"mask": [...], "outcome": [...], "count": [...]}, if the dictionary is that."""
    lists = {
        key: list(value.values()) if isinstance(value, dict) else value
        for key, value in node.items()
        if isinstance(value, list) or (isinstance(value, dict) and "0" in value)
    }
    outcomes = next((cells for key, cells in lists.items() if role(key) == "outcome"), None)
    partners = [
        cells for key, cells in lists.items() if role(key) in ("mask", "count", "probability")
    ]
    if not outcomes or not partners or not _is_one_key(outcomes[0]):
        return []
    if odd := [cells for cells in partners if len(cells) != len(outcomes)]:
        raise BFAError(
            f"it lists {len(outcomes):,} outcomes beside {len(odd[0]):,} masks or counts. Give "
            "one for each outcome, or a list of outcomes for each mask."
        )
    return [
        (str(key), cells)
        for key, cells in lists.items()
        if len(cells) == len(outcomes) and fact_name(key) != "qubits"
    ]


def _records(rows: list[dict[Any, Any]]) -> list[tuple[str, Sequence[Any]]]:
    """[{"mask": ..., "outcome": ..., "count": ...}, ...] as columns, if the list is that."""
    if not any(role(key) == "outcome" and _is_one_key(value) for key, value in rows[0].items()):
        return []
    names = dict.fromkeys(itertools.chain.from_iterable(rows))
    check_values(len(rows) * len(names))
    return [(str(key), [row.get(key) for row in rows]) for key in names]


def _table(node: Mapping[Any, Any], path: Path, stated: Stated) -> Entries:
    keys = list(node)
    return Entries(
        keys, list(node.values()), lambda row: _at(path, keys[row]), name=path, stated=stated
    )


def _shots(node: list[Any], path: Path, stated: Stated) -> Entries:
    """One outcome for each shot."""
    if _kinds(node) & {list, dict}:
        node = [str(item) if isinstance(item, list | dict) else item for item in node]
    counts = Counter(node)
    keys = list(counts)
    table = _table(counts, path, stated)
    return replace(table, place=lambda row: _at(path, node.index(keys[row])))


def _from_sdk(saved: sdk.Saved, path: Path, stated: Stated) -> Entries:
    tables, bit0 = saved
    stated = {**stated, "bit0": bit0}
    circuits = [
        _table(table, (*path, str(k)) if len(tables) > 1 else path, stated)
        for k, table in enumerate(tables)
    ]
    return _series(circuits, path, stated)


def _label(item: Any, index: int) -> Path:
    """What a user would call an item of a list."""
    names = (item.get(key) for key in ("experiment", "name")) if isinstance(item, dict) else ()
    return (str(index), *[name[:100] for name in names if isinstance(name, str)][:1])


def _is_key(key: Any) -> bool:
    """Whether this was meant as an outcome or a mask, even if it is damaged."""
    return _KEY.match(key) is not None if isinstance(key, str) else key is not None


def _is_one_key(value: Any) -> bool:
    if isinstance(value, list):
        return bool(value) and _kinds(value) <= {int, bool} and set(value) <= {0, 1}
    return type(value) in (str, int, float) and _is_key(value)


def _is_date(value: Any) -> bool:
    return re.match(r"\d+[-./:]\d", str(value)[:30]) is not None and "e" not in str(value).lower()


def _kinds(values: Any) -> set[type]:
    return set(map(type, values))


def _at(path: Path, last: Any) -> str:
    return "at " + "".join(f"[{brief(step, 30)}]" for step in (*path, last))
