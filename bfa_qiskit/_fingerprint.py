"""Text that identifies a circuit in any process. QPY cannot serve: it holds random identifiers."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.circuit import (
    AnnotatedOperation,
    Bit,
    ClassicalRegister,
    Clbit,
    Operation,
    QuantumCircuit,
)
from qiskit.circuit.classical import expr
from qiskit.circuit.library import Initialize, StatePreparation, UnitaryGate
from qiskit.quantum_info import Clifford

from bfa_qiskit._circuits import final_wires, registers_of
from bfa_qiskit._flattening import flatten

_COUNTED_NAME = re.compile(r"circuit-\d+(-\d+)?")  # Qiskit numbers unnamed circuits as they come
_SETTLED_BY_PARAMS = (Initialize, StatePreparation, UnitaryGate)  # and slow to define
_FIRST_INSTRUCTION = 3  # among the lines of a circuit, after its two widths and its phase


def fingerprint(circuit: QuantumCircuit) -> str:
    names = [parameter.name for parameter in circuit.parameters]
    return repr((final_wires(circuit), names, registers_of(circuit), _circuit(flatten(circuit))))


class BoundFingerprints:
    """`fingerprint` of one circuit at many points, for which only the angles are written anew.

    It must have no control flow, and parameters only in standard gates or the global phase.
    """

    def __init__(self, circuit: QuantumCircuit) -> None:
        self._flat = flatten(circuit).copy()
        lines: list[Any] = _circuit(self._flat)
        self._start = f"({final_wires(circuit)!r}, [], {registers_of(circuit)!r}, ["
        self._lines = list(map(repr, lines))
        self._open = []
        for place, item in enumerate(self._flat.data):
            if item.is_standard_gate() and item.is_parameterized():
                (name, label, _), wires = lines[_FIRST_INSTRUCTION + place]
                self._open.append((place, f"([{name!r}, {label!r}, ", f"], {wires!r})"))

    def at(self, values: Sequence[float]) -> str:
        """For values in the order of the circuit's parameters."""
        bound = self._flat.assign_parameters(values)
        items = bound.data
        lines = self._lines.copy()
        lines[_FIRST_INSTRUCTION - 1] = repr(str(bound.global_phase))
        for place, before, after in self._open:
            angles = list(map(str, items[place].params))
            lines[_FIRST_INSTRUCTION + place] = f"{before}{angles!r}{after}"
        return f"{self._start}{', '.join(lines)}])"


def _circuit(circuit: QuantumCircuit) -> list[object]:
    at = {bit: i for bits in (circuit.qubits, circuit.clbits) for i, bit in enumerate(bits)}
    lines: list[object] = [circuit.num_qubits, circuit.num_clbits, str(circuit.global_phase)]
    for item in circuit.data:
        if item.is_standard_gate():
            what = [item.name, item.label, _value(item.params, at)]
        else:
            what = _operation(item.operation, at)
        lines.append((what, [at[bit] for bit in (*item.qubits, *item.clbits)]))
    return lines


def _operation(operation: Operation, at: dict[Bit, int]) -> list[object]:
    if isinstance(operation, AnnotatedOperation):
        return [_operation(operation.base_op, at), repr(operation.modifiers)]
    if isinstance(operation, Clifford):
        return ["clifford", _value(operation.tableau, at)]
    parts: list[object] = [_COUNTED_NAME.sub("circuit", operation.name)]
    fields = ["params", "label", "condition", "unit" if operation.name == "delay" else "ctrl_state"]
    if not isinstance(operation, _SETTLED_BY_PARAMS):
        fields.append("definition")
    return parts + [_value(getattr(operation, name, None), at) for name in fields]


def _value(value: object, at: dict[Bit, int]) -> object:
    if isinstance(value, QuantumCircuit):
        return _circuit(value)
    if isinstance(value, np.ndarray):
        return value.shape, hashlib.sha256(value.astype(complex).tobytes()).hexdigest()
    if isinstance(value, Clbit):
        return f"bit {at[value]}"
    if isinstance(value, list | tuple | ClassicalRegister):
        return [_value(each, at) for each in value]
    if isinstance(value, expr.Stretch):
        return f"stretch {value.name}"
    if isinstance(value, expr.Expr):
        fields = ("op", "type", "var", "value", "operand", "left", "right", "target", "index")
        return [_value(getattr(value, name, None), at) for name in fields]
    return str(value)
