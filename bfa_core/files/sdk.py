"""Results that an SDK saved, read by its adapter. An ordinary file imports no SDK."""

from __future__ import annotations

import importlib.util
from collections.abc import Mapping, Sequence
from typing import Any

from bfa_core.adapters.registry import registry
from bfa_core.data.bits import BitOrder
from bfa_core.errors import BFAError, brief

Saved = tuple[Sequence[Mapping[str, int]], BitOrder]

# Importing an SDK takes seconds, so the keys of a document pick the one adapter to ask.
_SIGNS = (
    ("cirq", {"cirq_type", "records"}),
    ("cirq", {"cirq_type", "measurements"}),
    ("qiskit", {"__type__", "__value__"}),
    ("qiskit", {"results", "success"}),
    ("qiskit", {"results", "backend_name"}),
    ("tket", {"qubits", "bits"}),
)


def read_marked(node: dict[Any, Any]) -> Saved | None:
    """The counts in a dictionary that bears the signs of one of the three SDKs."""
    name = next((name for name, keys in _SIGNS if node.keys() >= keys), None)
    if name is None or not _is_a_result(name, node):
        return None
    return _ask(name, node)


def read_unmarked(document: Any) -> Saved | None:
    """The counts in a document of no known form, if an outside adapter knows it."""
    ours = {name for name, _ in _SIGNS}
    for name, plugin in registry().plugins.items():
        installed = name not in ours and importlib.util.find_spec(plugin.sdk) is not None
        if installed and (saved := _ask(name, document)):
            return saved
    return None


def _is_a_result(name: str, node: dict[Any, Any]) -> bool:
    """Tell an SDK's result from a user's own file with keys of the same names."""
    if name == "tket":
        return isinstance(node["bits"], list) and all(isinstance(b, list) for b in node["bits"])
    if name == "qiskit" and "__type__" in node:
        return str(node["__type__"]).endswith(("Result", "DataBin", "BitArray"))
    if name == "qiskit":
        results = node["results"]
        return isinstance(results, list) and all(
            isinstance(r, dict) and "data" in r for r in results
        )
    return True


def _ask(name: str, document: Any) -> Saved | None:
    try:
        adapter = registry().load(name)
    except BFAError as error:
        raise BFAError(f"reading it needs the {name} adapter. {error}") from error
    try:
        tables = adapter.saved_counts(document)
    except (BFAError, MemoryError):
        raise
    except Exception as error:  # a damaged file can break an adapter in any way
        raise BFAError(
            f"the {name} adapter could not read it ({brief(error)}). Save the result again."
        ) from error
    return (tables, adapter.bit0) if tables else None
