"""Flips and changes of basis, in a backend's own gates."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qiskit import transpile
from qiskit.circuit import Gate, Operation, QuantumCircuit
from qiskit.circuit.library import HGate, RGate, RXGate, RZGate, SXGate, XGate
from qiskit.exceptions import QiskitError
from qiskit.transpiler import Target

from bfa_core import BFAError

# Ways to flip a qubit, and to turn the X or Y axis onto Z. The first that the backend has is used,
# so flips of one pulse come first.
_SPELLINGS: dict[str, list[list[Gate]]] = {
    "flip": [[XGate()], [RGate(math.pi, 0.0)], [RXGate(math.pi)], [SXGate(), SXGate()]],
    "X": [[HGate()], [RZGate(math.pi / 2), SXGate()], [RGate(math.pi / 2, 1.5 * math.pi)]],
    "Y": [[SXGate()], [RGate(math.pi / 2, 0.0)]],
    "Z": [[]],
}


def native(target: Target | None, purpose: str, qubit: int) -> Sequence[Operation]:
    """The backend's own gates that flip a qubit, or that turn a Pauli axis onto Z."""
    spellings = _SPELLINGS[purpose]
    for gates in spellings:
        if target is None or all(
            target.instruction_supported(gate.name, (qubit,), parameters=gate.params or None)
            for gate in gates
        ):
            return gates
    assert target is not None
    if purpose == "flip" and (pulse := _gpi(target, qubit, 0.0)):
        return pulse
    local = Target(num_qubits=1)
    for name in sorted(target.operation_names):
        operation = target.operation_from_name(name)
        if not isinstance(operation, type) and target.instruction_supported(name, (qubit,)):
            local.add_instruction(operation, name=name)
    wanted = QuantumCircuit(1)
    wanted.append(spellings[0][0], [0])
    try:
        return [item.operation for item in transpile(wanted, target=local, optimization_level=1)]
    except QiskitError as error:
        raise BFAError(
            f"The backend has no gates that make {wanted.data[0].name} on qubit {qubit}, which "
            "its measurement needs. Use another qubit."
        ) from error


def blank(target: Target, qubit: int) -> Sequence[Operation]:
    """A gate that turns a qubit by no angle, and so drives no pulse, if the backend has one."""
    for gate in (RZGate(0.0), RGate(0.0, 0.0), RXGate(0.0)):
        if target.instruction_supported(gate.name, (qubit,), parameters=gate.params):
            return [gate]
    return []


def there_and_back(target: Target, qubit: int) -> Sequence[Operation]:
    """Two flips. On IonQ they turn opposite ways, so that an error in their angle cancels."""
    flip = native(target, "flip", qubit)
    return [*flip, *(_gpi(target, qubit, 0.5) or flip)]


def _gpi(target: Target, qubit: int, turns: float) -> Sequence[Operation]:
    """IonQ's native flip, about the axis at this phase, if the backend has it."""
    if not target.instruction_supported("gpi", (qubit,)):
        return []
    return [target.operation_from_name("gpi").base_class(turns)]
