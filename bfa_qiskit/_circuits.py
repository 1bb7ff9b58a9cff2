"""Builds circuits, and reads their registers and where the transpiler put their qubits."""

from __future__ import annotations

from collections.abc import Iterable

from qiskit.circuit import Barrier, CircuitInstruction, QuantumCircuit, QuantumRegister

WAITS = ("barrier", "delay")


def extend(circuit: QuantumCircuit, items: Iterable[CircuitInstruction]) -> QuantumCircuit:
    """Add instructions by Qiskit's documented fast path, which checks and copies nothing."""
    for item in items:
        circuit._append(item)  # noqa: SLF001
    return circuit


def registers_of(circuit: QuantumCircuit) -> dict[str, tuple[int, ...]]:
    """The result bits of each classical register."""
    return {
        register.name: tuple(circuit.find_bit(bit).index for bit in register)
        for register in circuit.cregs
        if register.size
    }


def unused_name(circuit: QuantumCircuit, name: str) -> str:
    """`name`, lengthened until no register of the circuit has it."""
    taken = {register.name for register in (*circuit.qregs, *circuit.cregs)}
    while name in taken:
        name += "_"
    return name


def final_wires(circuit: QuantumCircuit) -> list[int] | None:
    """The wire on which each qubit of the original ends; None if it was never transpiled."""
    if (layout := circuit.layout) is None:
        return None
    try:
        return list(layout.final_index_layout())
    except AttributeError:  # on qubits outside any register, such as OpenQASM 3's $0
        inputs = sorted(layout.input_qubit_mapping, key=layout.input_qubit_mapping.get)
        starts = [layout.initial_layout[qubit] for qubit in inputs]
        if layout.final_layout is None:
            return starts
        return [layout.final_layout[circuit.qubits[wire]] for wire in starts]


def on_one_register(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit with its wires in the one register "q", as the transpiler leaves them."""
    if [(each.name, list(each)) for each in circuit.qregs] == [("q", circuit.qubits)]:
        return circuit
    return narrowed(circuit, circuit.num_qubits)


def narrowed(circuit: QuantumCircuit, width: int) -> QuantumCircuit | None:
    """The circuit on its first `width` wires; None if it uses any other.

    Transpiling for Aer pads a circuit to the widest state that fits in memory, whatever the
    coupling map says.
    """
    register = QuantumRegister(width, "q" if all(r.name != "q" for r in circuit.cregs) else "bfa_q")
    kept = dict(zip(circuit.qubits, register, strict=False))
    narrow = QuantumCircuit(register, circuit.clbits, *circuit.cregs, name=circuit.name)
    narrow.global_phase = circuit.global_phase
    for stretch in circuit.iter_stretches():
        narrow.add_stretch(stretch)
    for item in circuit.data:
        qubits = [kept[qubit] for qubit in item.qubits if qubit in kept]
        if len(qubits) == len(item.qubits):
            extend(narrow, [item.replace(qubits=qubits)])
        elif item.name not in WAITS:
            return None
        elif qubits:
            narrow.append(Barrier(len(qubits), item.label), qubits)
    return narrow
