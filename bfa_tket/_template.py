"""A compiled program, laid out so that the circuit for any mask is quick to build."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pytket.circuit import Circuit, Op, UnitID

from bfa_core.adapters import Measurement, Tracker
from bfa_tket._program import Program, Step


@dataclass(frozen=True)
class Native:
    """How to write circuits for a backend.

    Attributes:
        x: Its gates for an X.
        barriers: Whether it takes barriers.
        prune: Whether to leave out conditional gates that no reading can see. Aer fails on them.
        opgroup: A mark for the flips.
    """

    x: tuple[Op, ...]
    barriers: bool
    prune: bool = False
    opgroup: str | None = None


class Template:
    """Alternating stretches of gates and layers of readings.

    Attributes:
        measurements: The readings, in the order that masks follow.
        bits: The circuit's bit for each reading.
    """

    def __init__(self, program: Program, native: Native) -> None:
        self.program, self.native = program, native
        readings = [step for step in program.steps if step.bit is not None]
        self.bits = [step.bit for step in readings]
        self._readings = readings
        self._stages: dict[float, list[tuple[Step, list[tuple[int, int]]]]] = defaultdict(list)
        self._layers: dict[float, list[int]] = defaultdict(list)
        self.measurements = self._arrange()
        # No condition precedes the first layer, so those gates are the same under every mask.
        self._start = program.wires()
        for step, _ in self._stages.pop(0, []):
            step.add_to(self._start)

    def _arrange(self) -> tuple[Measurement, ...]:
        """Describe the readings, and put each gate before the first layer that it can precede."""
        tracker = Tracker()
        numbers = {bit: number for number, bit in enumerate(self.program.bits)}
        stage: dict[UnitID, int] = defaultdict(int)
        omitted = self.program.unseen_conditionals() if self.native.prune else set()
        for position, step in enumerate(self.program.steps):
            labels = [str(qubit) for qubit in step.qubits]
            if step.bit is not None:
                # A reading waits for the conditions that must still find its bit unwritten.
                depth = max(stage[step.qubits[0]], stage[step.bit])
                tracker.barrier(labels, depth)
                tracker.measure(labels[0], numbers[step.bit])
                stage[step.qubits[0]] = stage[step.bit] = depth + 1
                continue
            writers = [tracker.writer(numbers[bit]) for bit in step.condition]
            pairs = list(zip(step.condition, writers, strict=True))
            written = [bit for bit, writer in pairs if writer is not None]
            depth = max(stage[unit] for unit in [*step.qubits, *written])
            stage.update(dict.fromkeys(step.qubits, depth))
            stage.update({bit: max(stage[bit], depth) for bit, writer in pairs if writer is None})
            if step.op is None:
                tracker.barrier(labels)
            else:
                tracker.gate(labels, steered_by=[numbers[bit] for bit in written])
            if position not in omitted and (step.op is not None or self.native.barriers):
                reads = [(place, each) for place, each in enumerate(writers) if each is not None]
                self._stages[depth].append((step, reads))
        columns = {home: column for column, home in enumerate(self.program.places.values())}
        measurements = tuple(
            replace(each, bit=columns.get(bit))
            for each, bit in zip(tracker.measurements(), self.bits, strict=True)
        )
        for index, each in enumerate(measurements):
            last = each.terminal and not each.steers
            self._layers[math.inf if last else each.layer].append(index)
        return measurements

    def circuit(self, flips: Sequence[bool], inversions: Sequence[bool]) -> Circuit:
        """The circuit with these readings flipped, and these inverted for its conditions."""
        circuit = self._start.copy()
        for depth in sorted({*self._stages, *self._layers}):
            for step, reads in self._stages.get(depth, ()):
                change = sum(1 << place for place, reading in reads if inversions[reading])
                (step._replace(value=step.value ^ change) if change else step).add_to(circuit)
            if depth in self._layers:
                self._read(circuit, self._layers[depth], flips)
        return circuit

    def _read(self, circuit: Circuit, layer: list[int], flips: Sequence[bool]) -> None:
        # The first barrier keeps the flips in one layer. The second makes the readings
        # simultaneous, and keeps pytket's `postprocess` from turning a flip into a classical NOT.
        qubits = [self._readings[index].qubits[0] for index in layer]
        flipped = [index for index in layer if flips[index]]
        if self.native.barriers:
            circuit.add_barrier(qubits)
        self._flip(circuit, flipped)
        if self.native.barriers:
            circuit.add_barrier(qubits)
        for index in layer:
            self._readings[index].add_to(circuit)
        self._flip(circuit, [index for index in flipped if not self.measurements[index].terminal])

    def _flip(self, circuit: Circuit, readings: list[int]) -> None:
        options = {"opgroup": self.native.opgroup} if self.native.opgroup else {}
        for op in self.native.x:
            for index in readings:
                circuit.add_gate(op, self._readings[index].qubits, **options)
