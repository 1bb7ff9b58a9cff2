"""A symbol for each angle of a swept circuit, and its value at each point.

The engine gets numbers in single precision and knows few functions. So every expression is worked
out here, and an angle arrives as it would in a circuit that had been bound.
"""

from __future__ import annotations

import weakref
from dataclasses import replace
from typing import Any, NamedTuple

import cirq
import sympy

from bfa_cirq._template import CirqTemplate


class _Form(NamedTuple):
    template: CirqTemplate
    expressions: dict[str, sympy.Expr]


# Both are slow to work out, and are asked for when planning, counting and sending.
_FORMS: weakref.WeakKeyDictionary[CirqTemplate, _Form | None] = weakref.WeakKeyDictionary()
_ROWS: weakref.WeakKeyDictionary[CirqTemplate, dict[str, float]] = weakref.WeakKeyDictionary()


class Angles:
    """Each method takes the template of one point."""

    def __init__(self, serializer: Any) -> None:
        self._serializer = serializer

    def symbolic(self, point: CirqTemplate) -> CirqTemplate | None:
        """What all points of its sweep share; None if it has to be sent with its numbers."""
        form = self._form(point)
        return form.template if form and len(self.row(point)) == len(form.expressions) else None

    def row(self, point: CirqTemplate) -> dict[str, float]:
        """The value of each symbol of `symbolic`, where that is a real number."""
        if (form := self._form(point)) is None:
            return {}
        if point not in _ROWS:
            resolver = cirq.ParamResolver(dict(point.values))
            found = {name: complex(resolver.value_of(x)) for name, x in form.expressions.items()}
            _ROWS[point] = {name: value.real for name, value in found.items() if not value.imag}
        return _ROWS[point]

    def _form(self, point: CirqTemplate) -> _Form | None:
        if (unbound := point.unbound) is None:
            return None
        if unbound not in _FORMS:
            _FORMS[unbound] = self._flattened(unbound)
        return _FORMS[unbound]

    def _flattened(self, unbound: CirqTemplate) -> _Form | None:
        operations = unbound.circuit.all_operations()
        if any(each.gate is None and cirq.is_parameterized(each) for each in operations):
            return None  # Cirq does not flatten what is in a subcircuit
        try:
            circuit, symbols = cirq.flatten(unbound.circuit)
            self._serializer.serialize(circuit)
        except (ValueError, TypeError):
            return None
        expressions = {str(symbol): expression for expression, symbol in symbols.items()}
        if expressions.keys() != cirq.parameter_names(circuit):
            return None
        return _Form(replace(unbound, circuit=circuit), expressions)
