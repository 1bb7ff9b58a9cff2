"""A compiled circuit, cut at its measurements so that flips are quick to insert."""

from __future__ import annotations

import itertools
import zlib
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import numpy.typing as npt
from qiskit.circuit import (
    Barrier,
    CircuitInstruction,
    ClassicalRegister,
    Clbit,
    Measure,
    Operation,
    ParameterVector,
    QuantumCircuit,
)
from qiskit.circuit.library import RZGate, SXGate
from qiskit.primitives import SamplerPubLike

from bfa_core.adapters import Compiled, Measurement, Task, Tracker, group_readings
from bfa_core.adapters._shared import Bits
from bfa_qiskit._circuits import WAITS, extend, unused_name
from bfa_qiskit._conditions import bits_read, lowered, operands, seeing_inverted
from bfa_qiskit._flattening import is_measurement, resets

Gates = Sequence[CircuitInstruction]
Values = npt.NDArray[np.float64]


@dataclass(frozen=True)
class _Reading:
    index: int
    item: CircuitInstruction
    flip: Gates
    undo: bool


@dataclass(frozen=True)
class _Operation:
    """An instruction, and for each bit that its conditions read, the reading held there."""

    item: CircuitInstruction
    sources: Mapping[Clbit, int]
    _forms: dict[frozenset[Clbit], Gates] = field(default_factory=dict)

    def under(self, inversions: Bits) -> Gates:
        inverted = frozenset(bit for bit, index in self.sources.items() if inversions[index])
        if not inverted:
            return [self.item]
        if inverted not in self._forms:
            self._forms[inverted] = lowered(seeing_inverted(self.item, inverted))
        return self._forms[inverted]


@dataclass(frozen=True)
class _Group:
    """Readings that the circuit takes side by side, and the instructions up to the next ones."""

    readings: Sequence[_Reading]
    barrier: CircuitInstruction
    after: list[_Operation]


@dataclass(frozen=True, eq=False)
class QiskitTemplate:
    """What `Compiled.circuit` holds.

    Attributes:
        source: The compiled circuit, as it was before it was cut.
        pulses: For each measured qubit, the backend's gates that make an X.
        simulated: Whether it is built for a simulator.
    """

    source: QuantumCircuit
    pulses: Mapping[int, Sequence[Operation]]
    simulated: bool
    _head: QuantumCircuit
    _groups: Sequence[_Group]
    _tail: Gates

    def flipped(self, flips: Bits, inversions: Bits) -> QuantumCircuit:
        """The circuit for one pair of masks."""
        chosen = flips.tolist()
        circuit = self._build(
            lambda reading: reading.flip if chosen[reading.index] else (), inversions
        )
        # A result carries its circuit's name, which then shows whether it is in the right place.
        circuit.name += f"_{zlib.crc32(flips.tobytes() + inversions.tobytes()):08x}"
        return circuit

    def as_pub(self, flips: Bits, inversions: Bits, values: Values) -> SamplerPubLike:
        """One PUB for all the rows of `flips`. No parameter can stand in a condition.

        sx, rz(θ), sx is X at θ = 0. At θ = π it is Z, which commutes with the measurement.

        Args:
            values: For each row, those of the circuit's own parameters.
        """
        own = tuple(self.source.parameters)
        name = "bfa_flip"
        while any(each.name.startswith(name) for each in own):
            name += "_"
        angles = ParameterVector(name, flips.shape[1])

        def block(reading: _Reading) -> Gates:
            gates = (SXGate(), RZGate(angles[reading.index]), SXGate()) if reading.flip else ()
            return [CircuitInstruction(gate, reading.item.qubits) for gate in gates]

        used = sorted(each.index for group in self._groups for each in group.readings if each.flip)
        circuit = self._build(block, inversions)
        # No shot shows the phase, and a parameter that only it holds is lost on the way to IBM.
        circuit.global_phase = 0
        left = set(circuit.parameters)
        kept = [place for place, each in enumerate(own) if each in left]
        keys = (*(own[place] for place in kept), *(angles[k] for k in used))
        return circuit, {keys: np.hstack([values[:, kept], np.where(flips[:, used], 0.0, np.pi)])}

    def flipped_once(self) -> QiskitTemplate:
        """For a circuit that reads each qubit twice: the first flip stays for both readings."""

        def held(reading: _Reading) -> _Reading:
            return replace(reading, flip=reading.flip if reading.undo else (), undo=False)

        groups = [replace(each, readings=list(map(held, each.readings))) for each in self._groups]
        return replace(self, _groups=groups)

    def _build(self, gates_for: Callable[[_Reading], Gates], inversions: Bits) -> QuantumCircuit:
        items: list[CircuitInstruction] = []
        for group in self._groups:
            flips = [gates_for(reading) for reading in group.readings]
            # The first barrier keeps a later optimiser from merging the flips into other gates.
            # The second has the qubits read together, whichever of them are flipped.
            items += [group.barrier, *itertools.chain.from_iterable(flips), group.barrier]
            items += [reading.item for reading in group.readings]
            for reading, gates in zip(group.readings, flips, strict=True):
                items += gates if reading.undo else ()
            for each in group.after:
                items += each.under(inversions) if each.sources else (each.item,)
        return extend(self._head.copy(), [*items, *self._tail])


def flip(task: Task) -> QuantumCircuit:
    return task.compiled.circuit.flipped(task.flips, task.inversions)


def is_dynamic(compiled: Compiled) -> bool:
    """Whether it has a condition, or any reading but a plain one at the end."""
    plain = all(each.terminal and each.instruction == "measure" for each in compiled.measurements)
    return not plain or compiled.circuit.source.has_control_flow_op()


def fully_flipped(compiled: Compiled) -> QuantumCircuit:
    """The largest circuit that `compiled` can become."""
    ones = np.ones(len(compiled.measurements), dtype=bool)
    return compiled.circuit.flipped(ones, ~ones)


@dataclass(frozen=True)
class Trace:
    """The readings of a flat circuit. Keys and `places` are positions in `circuit.data`.

    Attributes:
        places: Where each reading stands.
        sources: For each control-flow instruction, the reading held by each bit that it reads.
        last_gate: For each qubit, the last instruction on it that is not a reading or a wait.
    """

    measurements: tuple[Measurement, ...]
    places: Sequence[int]
    sources: Mapping[int, Mapping[Clbit, int]]
    last_gate: Mapping[int | str, int]


def trace(circuit: QuantumCircuit) -> Trace:
    """Follow the measurements and conditions of a flat circuit."""
    qubit_at = {qubit: index for index, qubit in enumerate(circuit.qubits)}
    bit_at = {bit: index for index, bit in enumerate(circuit.clbits)}
    tracker = Tracker(in_place=True)
    places, sources = [], {}
    last_gate: dict[int | str, int] = {}
    for place, item in enumerate(circuit.data):
        qubits = [qubit_at[qubit] for qubit in item.qubits]
        if item.name in WAITS:
            tracker.barrier(qubits)
            continue
        read = bits_read(item) if item.is_control_flow() else set()
        if item.clbits and is_measurement(item):
            bit = bit_at[item.clbits[0]]
            tracker.measure(qubits[0], bit, instruction=item.name, native=item.operation)
            places.append(place)
            continue
        tracker.gate(qubits, steered_by=[bit_at[bit] for bit in read])
        last_gate.update(dict.fromkeys(qubits, place))
        if item.is_control_flow():
            writers = {bit: tracker.writer(bit_at[bit]) for bit in read}
            sources[place] = {bit: index for bit, index in writers.items() if index is not None}
    return Trace(tracker.measurements(), places, sources, last_gate)


def describe(
    circuit: QuantumCircuit,
    pulse_for: Callable[[int], Sequence[Operation]],
    *,
    simulated: bool,
    registers: Mapping[str, tuple[int, ...]],
    parameters: tuple[str, ...] = (),
) -> Compiled:
    """Cut a flat, compiled circuit at its readings. `pulse_for` gives a qubit's gates for an X."""
    found = trace(circuit)
    pulses = {int(each.qubit): pulse_for(int(each.qubit)) for each in found.measurements}
    # An overwritten reading that no gate follows gets a bit of its own. Aer, sampling all readings
    # at the end, would apply the readout errors of both to the one bit.
    spare = {
        place: Clbit()
        for place, each in zip(found.places, found.measurements, strict=True)
        if each.bit is None and not each.steers and found.last_gate.get(each.qubit, -1) < place
    }
    # Aer drops a qubit that no reading depends on, and then fails on any condition that acts on it.
    steered = {qubit for place in found.sources for qubit in circuit.data[place].qubits}
    unread = [q for i, q in enumerate(circuit.qubits) if q in steered and i not in pulses]
    tail = [CircuitInstruction(Measure(), [qubit], [Clbit()]) for qubit in unread if simulated]
    extra = [*spare.values(), *(item.clbits[0] for item in tail)]
    head, returned = _frame(circuit, extra, found.sources)

    items = list(circuit.data)
    for place, bit in spare.items():
        items[place] = items[place].replace(clbits=(bit,))
    wires = [(*item.qubits, *item.clbits) for item in items]
    for place in found.sources:
        wires[place] += tuple(bits_read(items[place]))
    readings = {}
    for index, (place, each) in enumerate(zip(found.places, found.measurements, strict=True)):
        item = items[place]
        flip = [CircuitInstruction(gate, item.qubits) for gate in pulses[int(each.qubit)]]
        readings[place] = _Reading(index, item, flip, undo=not each.terminal and not resets(item))

    groups: list[_Group] = []
    for places in group_readings(wires, {place: items[place].name for place in readings}):
        first = places[0]
        if first in readings:
            barrier = CircuitInstruction(Barrier(len(places)), [items[p].qubits[0] for p in places])
            groups.append(_Group([readings[place] for place in places], barrier, []))
        elif groups:
            groups[-1].after.append(_Operation(items[first], found.sources.get(first, {})))
        else:
            extend(head, [items[first]])
    return Compiled(
        circuit=QiskitTemplate(circuit, pulses, simulated, head, groups, tail),
        measurements=found.measurements,
        num_bits=circuit.num_clbits,
        registers=registers,
        readout={
            "bits": circuit.num_clbits,
            "registers": [[r.name, r.size] for r in returned],
            "qubits": [[each.qubit, each.bit] for each in found.measurements],
        },
        parameters=parameters,
    )


def _frame(
    circuit: QuantumCircuit, spare: list[Clbit], control_flow: Collection[int]
) -> tuple[QuantumCircuit, list[ClassicalRegister]]:
    """An empty circuit to build on, and the registers that together hold its bits in order.

    Samplers return registers only, and misread one whose bits are not adjacent. So unless the
    user's registers tile the bits, one register over all of them takes their place.
    """
    if [bit for register in circuit.cregs for bit in register] == circuit.clbits and all(
        register.size for register in circuit.cregs
    ):
        frame = circuit.copy_empty_like()
        frame.metadata = {}
        if spare:
            frame.add_register(ClassicalRegister(bits=spare, name=unused_name(frame, "bfa_spare")))
        return frame, list(frame.cregs)
    tests = [circuit.data[place].operation for place in control_flow]
    named = [each for test in tests if test.name == "if_else" for each in operands(test.condition)]
    whole = ClassicalRegister(bits=[*circuit.clbits, *spare], name=unused_name(circuit, "bfa_bits"))
    kept = [register for register in circuit.cregs if register in named]
    frame = QuantumCircuit(circuit.qubits, *circuit.qregs, whole, *kept, name=circuit.name)
    frame.global_phase = circuit.global_phase
    for stretch in circuit.iter_stretches():
        frame.add_stretch(stretch)
    return frame, [whole]
