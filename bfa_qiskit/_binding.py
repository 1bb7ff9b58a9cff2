"""The points of a sweep. Each is a compiled circuit and a row of values, until more is needed."""

from __future__ import annotations

import functools
import numbers
import weakref
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit.circuit import (
    CircuitInstruction,
    Operation,
    ParameterExpression,
    ParameterVector,
    QuantumCircuit,
)
from qiskit.primitives import SamplerPubLike

from bfa_core import BFAError
from bfa_core.adapters import Compiled, brief, listing
from bfa_core.adapters._shared import Bits, angle
from bfa_qiskit._fingerprint import BoundFingerprints
from bfa_qiskit._flipping import QiskitTemplate, Values, describe


@dataclass(frozen=True, eq=False)
class Point:
    """What `Compiled.circuit` holds at one point. It serves as a `QiskitTemplate` does.

    Attributes:
        unbound: The circuit that all points share.
        values: In the order of the parameters that are left in it.
    """

    unbound: Compiled
    values: Values
    sweep: _Sweep

    @functools.cached_property
    def _template(self) -> QiskitTemplate:
        return _bound(self.unbound, self.values).circuit

    @property
    def source(self) -> QuantumCircuit:
        return self._template.source

    @property
    def pulses(self) -> Mapping[int, Sequence[Operation]]:
        return self.unbound.circuit.pulses

    def flipped(self, flips: Bits, inversions: Bits) -> QuantumCircuit:
        return self._template.flipped(flips, inversions)

    def as_pub(self, flips: Bits, inversions: Bits, values: Values) -> SamplerPubLike:
        return self._template.as_pub(flips, inversions, values)


class _Sweep:
    """What is worked out once for all the points of a circuit.

    Attributes:
        columns: Where each parameter that is left stands among the user's. Compilation can remove
            one, as that of a rotation about Z before a measurement.
        gates: The names of the instructions that hold them.
        in_rows: Whether those are all standard gates outside any branch, as every sampler needs.
        fingerprints: None with conditions, which Qiskit may spell anew when it binds a circuit.
    """

    def __init__(self, compiled: Compiled) -> None:
        source = compiled.circuit.source
        places = {name: place for place, name in enumerate(compiled.parameters)}
        self.columns = np.array([places[each.name] for each in source.parameters], int)
        holders = list(filter(_has_parameters, source.data))
        self.gates = frozenset(item.name for item in holders)
        self.in_rows = all(item.is_standard_gate() for item in holders)
        self.fingerprints = None
        if self.in_rows and not source.has_control_flow_op():
            none = np.zeros(len(compiled.measurements), bool)
            self.fingerprints = BoundFingerprints(compiled.circuit.flipped(none, none))


def _has_parameters(item: CircuitInstruction) -> bool:
    if item.is_control_flow():
        return any(block.num_parameters for block in item.operation.blocks)
    return item.is_parameterized()


_SWEEPS: weakref.WeakKeyDictionary[Compiled, _Sweep] = weakref.WeakKeyDictionary()


def bind(compiled: Compiled, values: object) -> Compiled:
    """Bind a mapping, or a sequence in the order of the user's `circuit.parameters`."""
    row = _row(compiled.parameters, values)
    if not compiled.parameters:
        return compiled
    if (sweep := _SWEEPS.get(compiled)) is None:
        sweep = _SWEEPS[compiled] = _Sweep(compiled)
    if not sweep.in_rows:
        return _bound(compiled, row[sweep.columns])
    point = Point(compiled, row[sweep.columns], sweep)
    return replace(compiled, circuit=point, parameters=())


def _bound(compiled: Compiled, values: Values) -> Compiled:
    template: QiskitTemplate = compiled.circuit
    bound = describe(
        template.source.assign_parameters(values.tolist()),
        template.pulses.__getitem__,
        simulated=template.simulated,
        registers=compiled.registers,
    )
    return replace(bound, readout=compiled.readout)


def as_row(compiled: Compiled) -> tuple[Compiled, Values]:
    """The circuit that it shares with the other points of its sweep, and its own values."""
    own = compiled.circuit
    return (own.unbound, own.values) if isinstance(own, Point) else (compiled, np.empty(0))


def open_gates(compiled: Compiled) -> frozenset[str]:
    """The names of the gates whose angles `as_row` takes out."""
    own = compiled.circuit
    return own.sweep.gates if isinstance(own, Point) else frozenset()


def distinct(circuits: Iterable[Compiled]) -> list[Compiled]:
    """Each circuit once, with all the points of a sweep as their unbound circuit."""
    return list(dict.fromkeys(as_row(each)[0] for each in circuits))


def quick_fingerprint(compiled: Compiled) -> str | None:
    """That of a point without flips, if it can be had without building its circuit."""
    own = compiled.circuit
    if not isinstance(own, Point) or own.sweep.fingerprints is None:
        return None
    return own.sweep.fingerprints.at(own.values.tolist())


def _row(names: Sequence[str], values: Any) -> Values:
    """A finite value for each name."""
    floats = isinstance(values, np.ndarray) and values.dtype == float
    if floats or (isinstance(values, list | tuple) and set(map(type, values)) == {float}):
        row = np.array(values)
        if row.shape == (len(names),) and np.isfinite(row).all():
            return row
    named = _by_name(names, values)
    return np.array([named[name] for name in names], float)


def _by_name(names: Sequence[str], values: Any) -> dict[str, float]:
    pairs: list[tuple[object, object]] = []
    for key, value in values.items() if _is_labelled(values) else [(tuple(names), values)]:
        keys = list(key) if isinstance(key, ParameterVector | tuple) else [key]
        row = np.atleast_1d(np.asarray(value, dtype=object))
        if row.shape != (len(keys),) or _is_labelled(value):
            raise BFAError(
                f"A binding needs one value for each of {len(keys)} parameters "
                f"({listing(keys)}), not {brief(value)}."
            )
        pairs += zip(keys, row, strict=True)
    named = {str(getattr(key, "name", key)): _angle(key, value) for key, value in pairs}
    if len(named) < len(pairs):
        raise BFAError(f"The binding {brief(values)} names a parameter twice. Give it one value.")
    if missing := [name for name in names if name not in named]:
        raise BFAError(f"The parameters {listing(missing)} are unbound. Give each a value.")
    if unknown := sorted(named.keys() - set(names)):
        raise BFAError(f"The circuit has no parameter {listing(unknown)}. Leave it out.")
    return named


def _is_labelled(values: Any) -> bool:
    """Whether values go by name, as in a mapping or in a table's row, and not by position."""
    if isinstance(values, Mapping):
        return True
    labels = values.keys() if hasattr(values, "items") else ()
    return not all(isinstance(label, numbers.Integral) for label in labels)


def _angle(key: object, value: object) -> float:
    if isinstance(value, ParameterExpression) and not value.parameters:
        value = value.numeric()
    return angle(key, value)
