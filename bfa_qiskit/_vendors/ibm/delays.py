"""Delays in the device's own steps. On the way to IBM, a delay loses any other unit."""

from __future__ import annotations

from qiskit.circuit import CircuitInstruction, Delay, QuantumCircuit

from bfa_qiskit._circuits import extend
from bfa_qiskit._conditions import walk

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}


def in_steps(circuit: QuantumCircuit, dt: float | None) -> QuantumCircuit:
    """The circuit with each delay that is given in seconds rounded to steps of `dt`."""
    if not dt or not any(map(_is_in_seconds, walk(circuit))):
        return circuit
    items = []
    for item in circuit.data:
        if item.is_control_flow():
            blocks = [in_steps(block, dt) for block in item.operation.blocks]
            item = item.replace(operation=item.operation.replace_blocks(blocks))
        elif _is_in_seconds(item):
            steps = round(item.params[0] * SECONDS[item.operation.unit] / dt)
            item = CircuitInstruction(Delay(steps), item.qubits)
        items.append(item)
    return extend(circuit.copy_empty_like(), items)


def _is_in_seconds(item: CircuitInstruction) -> bool:
    return item.name == "delay" and item.operation.unit in SECONDS
