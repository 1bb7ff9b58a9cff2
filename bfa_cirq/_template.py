"""A circuit with room for its flips, and the circuits that are made from it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import cirq
import numpy as np
import sympy

from bfa_core.adapters import Compiled, Task
from bfa_core.adapters._shared import Bits

Room = dict[int, cirq.Operation]


@dataclass(frozen=True, eq=False)
class CirqTemplate:
    """A circuit with room for its flips. Bit i of the result is entry i of every mask.

    Attributes:
        flips: By moment, the X gate that goes there for each bit: a flip, or its undoing.
        steering: By moment, the first bit of each measurement gate that steers, by its key.
        padded: Whether a measured qubit that is not flipped gets an identity gate instead.
        unbound: For one point of a sweep, the template that still has the symbols.
        values: The number that each of those symbols was given, by its name.
    """

    circuit: cirq.Circuit
    flips: dict[int, Room]
    steering: dict[int, dict[str, int]]
    padded: bool
    unbound: CirqTemplate | None = None
    values: Mapping[str, Any] = field(default_factory=dict)

    def flipped(self, flips: Bits, inversions: Bits) -> cirq.Circuit:
        """The circuit under a mask. A moment of flips stays when empty, so depth never varies."""

        def gates(room: Room) -> list[cirq.Operation]:
            idle = [cirq.I(*x.qubits) for i, x in room.items() if self.padded and not flips[i]]
            return [*(x for i, x in room.items() if flips[i]), *idle]

        return self._filled(gates, inversions)

    def swept(self, exponents: Sequence[sympy.Symbol], inversions: Bits) -> cirq.Circuit:
        """The circuit under any mask: each flip is raised to a symbol, which is to be 0 or 1."""
        return self._filled(lambda room: [x ** exponents[i] for i, x in room.items()], inversions)

    def _filled(self, gates: Callable[[Room], list[Any]], inversions: Bits) -> cirq.Circuit:
        moments = list(self.circuit)
        for index, firsts in self.steering.items():
            moments[index] = _inverted(moments[index], firsts, inversions)
        for index, room in self.flips.items():
            moment = moments[index]
            moments[index] = cirq.Moment.from_ops(*moment, *gates(room), tags=moment.tags)
        return cirq.Circuit.from_moments(*moments, tags=self.circuit.tags)


def flip(task: Task) -> cirq.Circuit:
    return task.compiled.circuit.flipped(task.flips, task.inversions)


def fully_flipped(compiled: Compiled) -> cirq.Circuit:
    """The largest circuit that `compiled` can become."""
    ones = np.ones(len(compiled.measurements), dtype=bool)
    return compiled.circuit.flipped(ones, ~ones)


def _inverted(moment: cirq.Moment, firsts: dict[str, int], inversions: Bits) -> cirq.Moment:
    """Toggle the invert masks, which every kind of condition sees."""
    operations = list(moment)
    for place, operation in enumerate(moment):
        gate = operation.gate
        if not isinstance(gate, cirq.MeasurementGate) or gate.key not in firsts:
            continue
        first = firsts[gate.key]
        toggles = inversions[first : first + gate.num_qubits()]
        if toggles.any():
            own = np.array([bool(each) for each in gate.full_invert_mask()])
            operations[place] = with_mask(operation, tuple((own ^ toggles).tolist()))
    return cirq.Moment.from_ops(*operations, tags=moment.tags)


def with_mask(operation: cirq.Operation, mask: tuple[bool, ...]) -> cirq.Operation:
    gate = operation.gate
    assert isinstance(gate, cirq.MeasurementGate)
    new = cirq.MeasurementGate(gate.num_qubits(), gate.mkey, mask, confusion_map=gate.confusion_map)
    return new.on(*operation.qubits).with_tags(*operation.tags)
