"""A flat circuit with room for flips: its description and its calibration."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import cirq
import numpy as np

from bfa_cirq import _moments, _noise
from bfa_cirq._conditions import positions_read
from bfa_cirq._fingerprint import digest
from bfa_cirq._flattening import Record, registers
from bfa_cirq._template import CirqTemplate, with_mask
from bfa_cirq._vendors import vendor_of
from bfa_core import BFAError
from bfa_core.adapters import Compiled, Measurement, Tracker, brief, listing


@dataclass(frozen=True, eq=False)
class Reading:
    """How a qubit is read, so that a calibration can read it the same way.

    Attributes:
        key: Shared by the qubits of one measurement gate.
        confusion: The qubits and matrix of the entry of `confusion_map` that covers this qubit.
        flip: The gate that flips it; None for the one that the sampler takes by default.
    """

    qubit: cirq.Qid
    key: str = ""
    tags: tuple[Hashable, ...] = ()
    confusion: tuple[tuple[cirq.Qid, ...], np.ndarray] | None = None
    flip: cirq.Gate | None = None

    @property
    def instruction(self) -> str:
        tagged = f" tagged {digest(self.tags)[:12]}" if self.tags else ""
        if self.confusion is None:
            return "measure" + tagged
        qubits, matrix = self.confusion
        return f"measure{tagged} with confusion map {digest((qubits, matrix))[:12]}"


def track(circuit: cirq.Circuit, records: Sequence[Record]) -> dict[str, list[Measurement]]:
    """The readings of each key of a flat circuit. Their layers are not yet those of `describe`."""
    starts = itertools.accumulate((record.width for record in records), initial=0)
    bits = {
        record.sent: range(start, start + record.width)
        for record, start in zip(records, starts, strict=False)
    }
    tracker = Tracker()
    for operation in circuit.all_operations():
        if isinstance(operation.gate, cirq.MeasurementGate):
            mask = map(bool, operation.gate.full_invert_mask())
            own = zip(bits[operation.gate.key], _readings(operation), mask, strict=True)
            for bit, how, inverted in own:
                tracker.measure(
                    str(how.qubit), bit, instruction=how.instruction, inverted=inverted, native=how
                )
            continue
        steered_by = [
            bits[str(key)][position]
            for condition in operation.classical_controls
            for key in condition.keys
            for position in positions_read(condition, key, len(bits[str(key)]))
        ]
        tracker.gate(map(str, operation.qubits), steered_by=steered_by)
    by_bit = {each.bit: each for each in tracker.measurements()}
    return {key: [by_bit[bit] for bit in span] for key, span in bits.items()}


def split_final(
    circuit: cirq.Circuit, readings: dict[str, list[Measurement]]
) -> tuple[cirq.Circuit, list[cirq.Operation]]:
    """Take out the final measurement gates, to be put back at the end of a compiled circuit.

    One that a wait follows stays, since its qubits would decay for all of that time.
    """
    movable: set[str] = set()
    for moment in reversed(circuit):
        if _moments.has_wait(moment):
            break
        movable.update(_moments.keys(moment))
    return _split(circuit, {key: group for key, group in readings.items() if key in movable})


def _split(
    circuit: cirq.Circuit, readings: dict[str, list[Measurement]]
) -> tuple[cirq.Circuit, list[cirq.Operation]]:
    """Take out those of these gates on which nothing later depends, in the order of their bits."""
    controls = {str(key) for moment in circuit for key in cirq.control_keys(moment)}
    final: dict[str, cirq.Operation | None] = {
        key: None
        for key, group in readings.items()
        if key not in controls and all(each.terminal for each in group)
    }
    moments = []
    for moment in circuit:
        kept = []
        for operation in moment:
            if isinstance(operation.gate, cirq.MeasurementGate) and operation.gate.key in final:
                final[operation.gate.key] = operation
            else:
                kept.append(operation)
        if len(kept) == len(moment):
            moments.append(moment)
        elif kept:
            moments.append(cirq.Moment.from_ops(*kept, tags=moment.tags))
    body = cirq.Circuit.from_moments(*moments, tags=circuit.tags)
    return body, [operation for operation in final.values() if operation is not None]


def describe(
    circuit: cirq.Circuit,
    records: Sequence[Record],
    sampler: cirq.Sampler,
    x: cirq.Gate | None = None,
) -> Compiled:
    """Describe a flat circuit, and make room for its flips.

    The final measurements are one layer, wherever they stand. The others form a layer for each
    moment. `x` is the gate for a flip, if not the one that goes with the circuit's gates.
    """
    x = x or vendor_of(sampler).gates(circuit).flip
    readings = track(circuit, records)
    body, final = _split(circuit, readings)
    samplers = _moments.samplers_within(sampler)
    if final and len(final) == len(records) and any(map(_moments.reads_last, samplers)):
        circuit = cirq.Circuit.from_moments(*body, final, tags=circuit.tags)
    parts, records = _noise.separate(sampler, final, records)
    if len(parts) != len(final):
        circuit = _replaced(circuit, final, parts)
        readings = track(circuit, records)
    last = {cirq.measurement_key_name(each) for each in parts}
    moments, inverted = [], []
    layers: dict[str, int] = {}
    depth = 0
    for moment in circuit:
        operations, early = list(moment), []
        for place, operation in enumerate(moment):
            if not isinstance(gate := operation.gate, cirq.MeasurementGate):
                continue
            group = readings[gate.key]
            if gate.key not in last:
                early.append(gate.key)
            if any(gate.invert_mask) and not any(each.steers for each in group):
                # Cirq's simulators apply a terminal invert_mask before the confusion map and any
                # other after it. So unless a condition needs it, it is applied to the results.
                inverted += [bit for bit, on in enumerate(gate.invert_mask, _first(group)) if on]
                operations[place] = with_mask(operation, ())
        layers |= dict.fromkeys(early, depth)
        depth += bool(early)
        moments.append(cirq.Moment.from_ops(*operations, tags=moment.tags))
    measurements = tuple(
        dataclasses.replace(
            each, layer=layers.get(key, depth), native=dataclasses.replace(each.native, flip=x)
        )
        for key, group in readings.items()
        for each in group
    )
    qubits = {each.native.qubit for each in measurements}
    padded = any(_noise.reaches_idle_qubits(each, qubits) for each in samplers)
    timed = not padded and any(map(_moments.keeps_time, samplers))
    moments, flips = _moments.make_room(moments, readings, last, timed=timed)
    flips = {at: {i: x(*op.qubits) for i, op in room.items()} for at, room in flips.items()}
    steering: dict[int, dict[str, int]] = {}
    for index, moment in enumerate(moments):
        for key in _moments.keys(moment):
            if any(each.steers for each in readings[key]):
                steering.setdefault(index, {})[key] = _first(readings[key])
    roomy = cirq.Circuit.from_moments(*moments, tags=circuit.tags)
    return Compiled(
        circuit=CirqTemplate(roomy, flips, steering, padded),
        measurements=measurements,
        num_bits=len(measurements),
        registers=registers(records),
        readout={
            "keys": [[each.sent, each.width] for each in records],
            "order": [key for moment in moments for key in _moments.keys(moment)],
            "inverted": inverted,
        },
        parameters=tuple(sorted(cirq.parameter_names(circuit))),
        records_inverted=True,
    )


def _first(group: Sequence[Measurement]) -> int:
    return group[0].bit or 0


def _replaced(
    circuit: cirq.Circuit, final: Sequence[cirq.Operation], parts: Sequence[cirq.Operation]
) -> cirq.Circuit:
    """The circuit with each final measurement gate replaced by the parts on its qubits."""
    starting = {part.qubits[0]: part for part in parts}
    split = {id(old): [starting[q] for q in old.qubits if q in starting] for old in final}
    moments = (
        cirq.Moment([split.get(id(op), op) for op in moment], tags=moment.tags)
        for moment in circuit
    )
    return cirq.Circuit.from_moments(*moments, tags=circuit.tags)


def calibration(readings: Sequence[Reading], sampler: cirq.Sampler) -> Compiled:
    """One moment of measurements, in gates like those from which the readings came."""
    operations = _gates(readings, "calibration")
    if not vendor_of(sampler).has_room_for(operations):
        operations = _gates([dataclasses.replace(each, key="") for each in readings], "")
    keys = map(cirq.measurement_key_name, operations)
    records = [Record(key, key, len(op.qubits)) for key, op in zip(keys, operations, strict=True)]
    compiled = describe(cirq.Circuit.from_moments(operations), records, sampler, readings[0].flip)
    column = {each.native.qubit: bit for bit, each in enumerate(compiled.measurements)}
    columns = [column[each.qubit] for each in readings]
    if columns == sorted(columns):
        return compiled
    # The gates interleave, so the bits are put back in the order asked for.
    x = compiled.measurements[0].native.flip
    flips = {bit: x(each.qubit) for bit, each in enumerate(readings)}
    return dataclasses.replace(
        compiled,
        circuit=dataclasses.replace(compiled.circuit, flips={0: flips}),
        measurements=tuple(
            dataclasses.replace(compiled.measurements[old], bit=bit)
            for bit, old in enumerate(columns)
        ),
        registers={},
        readout=compiled.readout | {"columns": columns},
    )


def _gates(readings: Sequence[Reading], prefix: str) -> list[cirq.Operation]:
    """A measurement gate for each key and set of tags, under a numbered key of its own."""
    gates: dict[tuple[str, tuple[Hashable, ...]], list[Reading]] = {}
    for each in readings:
        gates.setdefault((each.key, each.tags), []).append(each)
    operations = []
    for number, ((_, tags), group) in enumerate(gates.items()):
        qubits = [each.qubit for each in group]
        confusion_map = {}
        for partners, matrix in filter(None, (each.confusion for each in group)):
            if not set(partners) <= set(qubits):
                raise BFAError(
                    f"One confusion map covers {listing(partners)}. Calibrate them together."
                )
            confusion_map[tuple(map(qubits.index, partners))] = matrix
        key = f"{prefix}{number}"
        operations.append(
            cirq.measure(*qubits, key=key, confusion_map=confusion_map).with_tags(*tags)
        )
    return operations


def _readings(operation: cirq.Operation) -> list[Reading]:
    gate, qubits = operation.gate, operation.qubits
    assert isinstance(gate, cirq.MeasurementGate)
    confusion: dict[cirq.Qid, tuple[tuple[cirq.Qid, ...], np.ndarray]] = {}
    for indices, entries in gate.confusion_map.items():
        partners, matrix = tuple(qubits[i] for i in indices), np.array(entries, dtype=float)
        if (
            matrix.shape != (2 ** len(indices),) * 2
            or not (matrix >= 0).all()
            or not np.allclose(matrix.sum(axis=1), 1)
        ):
            raise BFAError(
                f"The confusion map of the key {gate.key!r} at {brief(indices)} must be a "
                f"{2 ** len(indices)} by {2 ** len(indices)} matrix whose rows are probabilities."
            )
        for qubit in partners:
            if qubit in confusion:
                raise BFAError(
                    f"The confusion map of the key {gate.key!r} covers {qubit} twice, which Cirq "
                    "simulates in two different ways. Combine the entries into one matrix."
                )
            confusion[qubit] = partners, matrix
    return [Reading(qubit, gate.key, operation.tags, confusion.get(qubit)) for qubit in qubits]
