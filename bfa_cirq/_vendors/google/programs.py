"""Gathers tasks into sweeps: a circuit goes once, and its masks and its points are rows.

Every flip is raised to a symbol that is 0 or 1, in a calibration as in an experiment, with a
sweep or without. So an unflipped qubit gets the same gate in all of them.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import cirq
import numpy as np
import sympy

from bfa_cirq._backends import objection
from bfa_cirq._template import CirqTemplate, flip
from bfa_cirq._vendors.google.angles import Angles
from bfa_core.adapters import Compiled, Task

Columns = dict[str, list[float]]


@dataclass
class Program:
    """What one job runs: each of some circuits at every row of one sweep.

    Attributes:
        places: For each result in the engine's order, circuit by circuit, the number of its task.
    """

    circuits: list[cirq.Circuit]
    columns: Columns
    places: list[int]

    @property
    def code(self) -> Any:
        """What the processor is given to run."""
        return self.circuits if len(self.circuits) > 1 else self.circuits[0]

    @property
    def sweep(self) -> cirq.Sweep:
        points = [cirq.Points(name, column) for name, column in self.columns.items()]
        return cirq.Zip(*points) if points else cirq.UnitSweep

    def takes(self, other: Program) -> bool:
        """Whether one sweep can serve the circuits of both."""
        rows = {len(each.places) // len(each.circuits) for each in (self, other)}
        shared = self.columns.keys() & other.columns.keys()
        return len(rows) == 1 and all(self.columns[k] == other.columns[k] for k in shared)


class Packer:
    """Makes the programs for one device.

    Args:
        serializer: The one with which the client will send them.
    """

    def __init__(self, device: cirq.Device | None, serializer: Any) -> None:
        self._device = device
        self._angles = Angles(serializer)

    def shared(self, compiled: Compiled) -> CirqTemplate | None:
        """The template that is sent once for all its masks and points; None if each goes alone."""
        template: CirqTemplate = compiled.circuit
        if template.steering or not self._sweeps_flips(template):
            return None
        return self._angles.symbolic(template) or template

    def width(self, compiled: Compiled) -> int:
        """The most numbers in one of its rows."""
        return len(compiled.measurements) + len(self._angles.row(compiled.circuit))

    def largest(self, compiled: Compiled) -> cirq.Circuit:
        """The circuit as it is sent, with room for any flip."""
        ones = np.ones(len(compiled.measurements), bool)
        return self._program([Task(compiled, ones, ~ones)], [0], self.shared(compiled)).circuits[0]

    def programs(self, tasks: Sequence[Task], together: int, most: int) -> list[Program]:
        """Programs of up to `together` circuits, and no more than `most` if that can be done."""
        shared = {each: self.shared(each) for each in {task.compiled for task in tasks}}
        groups: dict[Hashable, list[int]] = {}
        for place, task in enumerate(tasks):
            groups.setdefault(shared[task.compiled] or place, []).append(place)
        swept = (self._program(tasks, g, shared[tasks[g[0]].compiled]) for g in groups.values())
        found = _joined(swept, together)
        if len(found) <= most or together == 1:
            return found
        # Circuits of one row each can always share a program.
        singles = (self._program(tasks, [place], None) for place in range(len(tasks)))
        return min(found, _joined(singles, together), key=len)

    def _program(
        self, tasks: Sequence[Task], places: list[int], shared: CirqTemplate | None
    ) -> Program:
        rows = [tasks[place] for place in places]
        first = rows[0]
        own: CirqTemplate = first.compiled.circuit
        if shared is None and not self._sweeps_flips(own):
            return Program([flip(first)], {}, places)
        template = shared or own
        symbols = _exponents(places[0], len(first.flips))
        flips = np.array([row.flips for row in rows], float).T.tolist()
        flipped = {bit for room in template.flips.values() for bit in room}
        columns = {symbols[bit].name: flips[bit] for bit in sorted(flipped)}
        if template is not own:
            points = [self._angles.row(row.compiled.circuit) for row in rows]
            columns |= {name: [point[name] for point in points] for name in points[0]}
        return Program([template.swept(symbols, first.inversions)], columns, places)

    def _sweeps_flips(self, template: CirqTemplate) -> bool:
        """Whether the device takes a flip's gate to any power, as all of Google's do."""
        x: Any = next(x for room in template.flips.values() for x in room.values())
        powers = cirq.Circuit(x**0, x**1, x ** sympy.Symbol("power"))
        return objection(self._device, powers) is None


def _exponents(circuit: int, bits: int) -> list[sympy.Symbol]:
    return [sympy.Symbol(f"bfa_flip_{circuit}_{bit}") for bit in range(bits)]


def _joined(programs: Iterable[Program], together: int) -> list[Program]:
    found: list[Program] = []
    unfilled: list[Program] = []
    for program in programs:
        host = next((each for each in unfilled if each.takes(program)), None)
        if host is None:
            found.append(program)
            unfilled.append(program)
        else:
            host.circuits += program.circuits
            host.columns |= program.columns
            host.places += program.places
        unfilled = [each for each in unfilled if len(each.circuits) < together]
    return found
