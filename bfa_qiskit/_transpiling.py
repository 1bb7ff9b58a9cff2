"""The two compilers that need no input from the user: the default, and the minimal one."""

from __future__ import annotations

from collections.abc import Hashable

from qiskit import generate_preset_pass_manager, transpile
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import CXGate
from qiskit.converters import dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.exceptions import QiskitError
from qiskit.synthesis import TwoQubitBasisDecomposer
from qiskit.transpiler import Target
from qiskit.transpiler.basepasses import BasePass
from qiskit.transpiler.passes import HighLevelSynthesis

from bfa_core.adapters import warn_if_cancelled
from bfa_qiskit._backends import Device

_DEFAULT_LEVEL = 2  # Qiskit's own default
_LIKE_CX = ("cx", "cz", "ecr")  # each is one CX, up to one-qubit gates
_CX_IN_A_SWAP = 3
_DECOMPOSER = TwoQubitBasisDecomposer(CXGate())


def for_backend(
    circuit: QuantumCircuit, device: Device, seed: int, *, placed: bool, minimal: bool, phases: bool
) -> QuantumCircuit:
    """A circuit on the backend's qubits and gates.

    Args:
        placed: Whether its wires are physical qubits already. It is then not optimised.
        minimal: Whether to leave every gate in, even where it has to be placed.
        phases: Whether the phases before the last readings must be kept.
    """
    options = {**device.vendor.transpiler_options, "seed_transpiler": seed}
    if phases and device.vendor.exact_scheduling:
        options["scheduling_method"] = device.vendor.exact_scheduling
    if device.vendor.unconstrained:
        return transpile(circuit, optimization_level=0, **options)
    if placed:
        wires = list(range(circuit.num_qubits))
        return transpile(circuit, optimization_level=0, initial_layout=wires, **options)
    if device.vendor.qubits_alike and _unlinked(circuit) > 1:
        # Qiskit would place those qubits differently each time, whatever the seed, and a loaded
        # job would not know its circuits again.
        options["layout_method"] = "trivial"
    if minimal:
        # Level 0 puts wire i on qubit i, however many swaps that takes. Level 1 searches.
        manager = generate_preset_pass_manager(0, **options)
        manager.layout = generate_preset_pass_manager(1, **options).layout
        return manager.run(circuit)
    watch = _Watch(circuit)
    compiled = transpile(circuit, optimization_level=_DEFAULT_LEVEL, callback=watch, **options)
    counts = compiled.count_ops()
    warn_if_cancelled(
        written := _cx_count(watch.written, {}),
        sum(counts.get(name, 0) for name in _LIKE_CX) - _CX_IN_A_SWAP * watch.swaps,
        recount=lambda: _kept_without_routing(watch.written, device.target, seed, written),
    )
    return compiled


def _unlinked(circuit: QuantumCircuit) -> int:
    """How many qubits no gate links to another. The transpiler drops a swap."""
    links = (item for item in circuit.data if item.name not in ("barrier", "swap"))
    linked = {qubit for item in links if len(item.qubits) > 1 for qubit in item.qubits}
    return circuit.num_qubits - len(linked)


class _Watch:
    """A transpiler's callback, which notes what the count of cancelled gates needs.

    Attributes:
        written: The circuit once its wide gates are synthesised. How many CX gates they take
            depends on the spare qubits, so their definitions would give too many.
        swaps: The most swaps that the circuit held at any stage.
    """

    def __init__(self, circuit: QuantumCircuit) -> None:
        self.written, self.swaps = circuit, 0
        self._synthesised = False

    def __call__(self, pass_: BasePass, dag: DAGCircuit, **_: object) -> None:
        self.swaps = max(self.swaps, dag.count_ops().get("swap", 0))
        if isinstance(pass_, HighLevelSynthesis) and not self._synthesised:
            self.written, self._synthesised = dag_to_circuit(dag, copy_operations=False), True


def _kept_without_routing(circuit: QuantumCircuit, device: Target, seed: int, written: int) -> int:
    """The CX gates that the default compiler would keep if any two qubits were linked by one."""
    linked = Target(num_qubits=None)
    linked.add_instruction(CXGate())
    for name in sorted(device.operation_names):
        operation = device.operation_from_name(name)
        if isinstance(operation, type) or operation.num_qubits < 2:
            linked.add_instruction(operation, name=name)
    try:
        unrouted = transpile(
            circuit, target=linked, optimization_level=_DEFAULT_LEVEL, seed_transpiler=seed
        )
    except QiskitError:  # a gate that only the device knows; the circuit itself did compile
        return written
    return _cx_count(unrouted, {})


def _cx_count(circuit: QuantumCircuit, known: dict[Hashable, int]) -> int:
    """The CX gates that a circuit takes, with each gate translated alone and as well as can be.

    A swap counts as one, since the transpiler drops it by renaming qubits and cancels nothing.
    """
    count = 0
    for item in circuit.data:
        if item.name in (*_LIKE_CX, "swap"):
            count += 1
        elif len(item.qubits) < 2 or item.is_directive():
            continue
        elif item.is_control_flow():
            count += sum(_cx_count(block, known) for block in item.operation.blocks)
        elif len(item.qubits) == 2 and item.is_standard_gate() and not item.is_parameterized():
            if (key := (item.name, *item.params)) not in known:
                known[key] = _DECOMPOSER.num_basis_gates(item.matrix)
            count += known[key]
        elif len(item.qubits) == 2 and item.name == "unitary":
            count += _DECOMPOSER.num_basis_gates(item.matrix)
        elif (definition := getattr(item.operation, "definition", None)) is not None:
            count += _cx_count(definition, known)
    return count
