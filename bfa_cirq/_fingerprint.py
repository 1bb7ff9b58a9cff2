"""A hash of what a circuit or a noise model holds, the same in every process.

Neither of Cirq's own forms will do: `to_json` refuses a user's classes, and their `repr` is often
just an address.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import numbers
import types
from collections.abc import Mapping, Set
from typing import Any

import cirq
import numpy as np
import sympy

PACKAGES = ("cirq", "cirq_google")
_DEEPEST = 100


def fingerprint(circuit: cirq.AbstractCircuit) -> str:
    return digest((list(circuit), circuit.tags))


def digest(value: object) -> str:
    """Hexadecimal text that depends on the contents of `value`, and not on where it lives."""
    return _hash(_Describer().text(value, 0).encode(errors="backslashreplace"))


def is_from_cirq(kind: type) -> bool:
    """Whether a class is Cirq's or Google's own, and not a user's subclass."""
    return kind.__module__.partition(".")[0] in PACKAGES


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


class _Describer:
    def __init__(self) -> None:
        # Each value is kept beside its text, so that no temporary's id is used again.
        self._seen: dict[int, tuple[object, str]] = {}

    def text(self, value: Any, depth: int) -> str:
        if value is None or isinstance(value, str | bytes):
            return repr(value)
        if isinstance(value, np.generic):
            return self.text(value.item(), depth)
        if isinstance(value, int | float):
            return hex(int(value)) if isinstance(value, int) or value.is_integer() else repr(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "itself"
            if depth < _DEEPEST:
                text = self._contents(value, depth + 1)
                short = text if len(text) < 200 else _hash(text.encode(errors="backslashreplace"))
                self._seen[id(value)] = value, short
        return self._seen[id(value)][1]

    def _contents(self, value: Any, depth: int) -> str:
        if isinstance(value, list | tuple):
            return f"[{','.join(self.text(each, depth) for each in value)}]"
        if isinstance(value, type | types.ModuleType):
            return value.__name__
        kind = type(value)
        name = f"{kind.__module__}.{kind.__qualname__}"
        if isinstance(value, cirq.devices.NoiseProperties):
            # The JSON of Google's noise lists its tables in an order that varies by process.
            return name + self.text(_attributes(value), depth)
        if is_from_cirq(kind) and hasattr(value, "_json_dict_"):
            # Some values that Cirq runs have no JSON, such as a confusion matrix given as lists.
            with contextlib.suppress(ValueError, TypeError, AttributeError):
                return name + self.text(value._json_dict_(), depth)
        if isinstance(value, Mapping | Set):
            members = value.items() if isinstance(value, Mapping) else value
            return f"{{{','.join(sorted(self.text(each, depth) for each in members))}}}"
        if isinstance(value, np.ndarray):
            return self.text(value.tolist(), depth)
        if isinstance(value, sympy.Basic):
            return str(sympy.srepr(value))
        if isinstance(value, numbers.Number):
            return repr(value)
        if (parts := _code_parts(value)) is not None:
            return name + self.text(parts, depth)
        state = _attributes(value)
        if state or hasattr(value, "__dict__"):
            methods = {} if is_from_cirq(kind) else _methods(kind)
            return name + self.text((state, methods), depth)
        return name if " at 0x" in repr(value) else name + repr(value)


def _code_parts(value: Any) -> tuple[Any, ...] | None:
    """What decides the behaviour of a function, globals apart."""
    if isinstance(value, types.FunctionType):
        cells = [cell for cell in value.__closure__ or () if cell != types.CellType()]
        closure = [cell.cell_contents for cell in cells]
        return value.__code__, value.__defaults__, value.__kwdefaults__, closure
    if isinstance(value, types.CodeType):
        return value.co_code, value.co_consts, value.co_names
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    return None


def _attributes(value: Any) -> dict[str, Any]:
    """An object's fields, without the caches that fill as it is used."""
    kind = type(value)
    slots = [
        name
        for base in kind.__mro__
        for name, member in vars(base).items()
        if isinstance(member, types.MemberDescriptorType) and not name.startswith("__")
    ]
    fields = {name: getattr(value, name, None) for name in slots} | getattr(value, "__dict__", {})
    return {
        name: each
        for name, each in fields.items()
        if "cache" not in name
        and name != "_hash"
        and not isinstance(getattr(kind, name, None), functools.cached_property)
    }


def _methods(kind: type) -> dict[str, Any]:
    return {name: each for name, each in vars(kind).items() if isinstance(each, types.FunctionType)}
