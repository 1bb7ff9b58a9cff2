"""Estimates how much of a circuit fits in one of IBM's jobs, by size and by time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

from qiskit.circuit import Bit, CircuitInstruction, QuantumCircuit, Qubit
from qiskit.transpiler import Target

from _bfa_vendors.ibm import IBM_TRANSFER_BUDGET, IBM_TRANSFER_OVERHEAD
from bfa_core.adapters import Compiled
from bfa_qiskit._conditions import operands, walk
from bfa_qiskit._flattening import is_measurement
from bfa_qiskit._vendors.ibm.conditions import width
from bfa_qiskit._vendors.ibm.delays import SECONDS

INSTRUCTIONS_PER_QUBIT = 26_800_000
INPUT_BYTES = 300_000_000

# Control instructions for each operation.
_COSTS = {"barrier": 0, "rz": 1, "delay": 1, "sx": 2, "x": 2, "measure": 10, "reset": 17}
_OTHER_COST = 5
_START_COST = 50  # for the reset that starts a shot
_FLIP_COST = 10
_INSTRUCTIONS_PER_FLIP = 6  # two barriers, and two gates each for a flip and its undoing
_BYTES_PER_INSTRUCTION = 100  # more than QPY takes before compression
_BYTES_PER_VALUE = 11  # a double in base 64

_UNSTATED_SECONDS = 5e-6  # for a condition, or an instruction whose duration the target omits
_FLIP_SECONDS = 4e-7  # more than four pulses take, for a flip and its undoing


def circuits_in_a_job(compiled: Compiled, as_rows: bool) -> int:
    """How many masks or points of this circuit fit in a job, each counted as a full circuit.

    Args:
        as_rows: Whether they are sent as rows of parameters.
    """
    source = compiled.circuit.source
    per_qubit: Counter[Qubit] = Counter()
    size = 0
    transfers = 0
    for item in source.data:
        inner = [item]
        if item.is_control_flow():
            inner = [each for block in item.operation.blocks for each in walk(block)]
            if item.name == "if_else":
                widths = map(width, operands(item.operation.condition))
                transfers += sum(IBM_TRANSFER_OVERHEAD + each for each in widths)
        cost = sum(_COSTS.get(each.name, _OTHER_COST) for each in inner)
        if is_measurement(item):
            cost = _COSTS["measure"] + _COSTS["reset"] * (item.name != "measure") + _FLIP_COST
        size += len(inner)
        for qubit in item.qubits:
            per_qubit[qubit] += cost
    fits = [INSTRUCTIONS_PER_QUBIT // (_START_COST + max(per_qubit.values(), default=0))]
    sent = _BYTES_PER_VALUE * (source.num_parameters + len(compiled.measurements))
    if transfers:
        fits.append(IBM_TRANSFER_BUDGET // transfers)
    if transfers or not as_rows:
        size += _INSTRUCTIONS_PER_FLIP * len(compiled.measurements)
        sent += _BYTES_PER_INSTRUCTION * size
    return max(1, min(*fits, INPUT_BYTES // sent))


def seconds_of_a_shot(compiled: Compiled, target: Target) -> float:
    """The reset that starts it, and the longest path through the circuit and its flips."""
    source = compiled.circuit.source
    resets = target["reset"].values() if "reset" in target else ()
    start = max((getattr(each, "duration", None) or 0.0 for each in resets), default=0.0)
    return (start or _UNSTATED_SECONDS) + _length(source, range(source.num_qubits), target)


def _length(circuit: QuantumCircuit, at: Sequence[int], target: Target) -> float:
    """`at` places the circuit's qubits on the device."""
    physical = dict(zip(circuit.qubits, at, strict=True))
    ends: dict[Bit, float] = dict.fromkeys((*circuit.qubits, *circuit.clbits), 0.0)
    for item in circuit.data:
        wires = (*item.qubits, *item.clbits)
        start = max(map(ends.__getitem__, wires), default=0.0)
        ends.update(dict.fromkeys(wires, start + _duration(item, physical, target)))
    return max(ends.values(), default=0.0)


def _duration(item: CircuitInstruction, physical: Mapping[Qubit, int], target: Target) -> float:
    name = item.name
    if name == "barrier":
        return 0.0
    qubits = tuple(map(physical.__getitem__, item.qubits))
    if item.is_control_flow():
        longest = max(_length(block, qubits, target) for block in item.operation.blocks)
        return _UNSTATED_SECONDS + longest
    if name == "delay":
        unit = SECONDS.get(item.operation.unit, target.dt or SECONDS["ns"])
        length = item.params[0]
        return length * unit if isinstance(length, int | float) else 0.0  # a stretch fills a gap
    stated = getattr(target[name].get(qubits), "duration", None) if name in target else None
    return (_UNSTATED_SECONDS if stated is None else stated) + _FLIP_SECONDS * bool(item.clbits)
