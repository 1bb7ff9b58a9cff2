"""Compiles a circuit once, before any flip is in it."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import Any

import cirq
import networkx
import numpy as np
import sympy

from bfa_cirq import _backends
from bfa_cirq._flatten import Record, flatten
from bfa_cirq._template import describe, fully_flipped, split_final, track
from bfa_core import BFAError
from bfa_core.adapters import Compiled, brief, listing, warn

_TO_Z = {"X": cirq.Y**-0.5, "Y": cirq.X**0.5}
# The same rotations as a PhasedXZGate's x_exponent and axis_phase_exponent.
_EXPONENTS = {"X": (-0.5, 0.5), "Y": (0.5, 0.0)}


def compile_circuit(circuit: cirq.AbstractCircuit, sampler: Any, compiler: Any) -> Compiled:
    """Flatten, compile, describe, and check against the sampler's device."""
    flat, records = flatten(circuit)
    _check_order(flat)
    device = _backends.device(sampler)
    if _is_needed(compiler, flat, device):
        flat = _compile(flat, records, device, compiler)
    return checked(describe(flat, records, sampler), device)


def _check_order(flat: cirq.Circuit) -> None:
    """Warn where keys follow their qubits, yet the measurements have slid into another order."""
    gates = [op for op in flat.all_operations() if isinstance(op.gate, cirq.MeasurementGate)]
    qubits = [qubit for op in gates for qubit in op.qubits]
    if len(set(qubits)) < len(qubits) or qubits == sorted(qubits):
        return
    by_key = sorted(gates, key=lambda op: (len(key := cirq.measurement_key_name(op)), key))
    meant = [qubit for op in by_key for qubit in op.qubits]
    if meant == sorted(qubits) and not any(map(cirq.control_keys, flat)):
        warn(
            f"The circuit measures its qubits in the order {listing(qubits)}, so outcomes and "
            "parities list them in that order too. Cirq moves each measurement to the earliest "
            "moment: use one cirq.measure(*qubits), or put them all in one cirq.Moment."
        )


def compile_bases(
    circuit: cirq.AbstractCircuit,
    sampler: Any,
    qubits: Sequence[Any],
    bases: Sequence[str],
    compiler: Any,
) -> list[Compiled]:
    """The circuit with its final measurements replaced by one of `qubits` in each basis."""
    flat, records = flatten(circuit, keep_state=True)
    readings = track(flat, records)
    rotated = {q for basis in bases for q, p in zip(qubits, basis, strict=True) if p in _TO_Z}
    collapsed = [
        each.qubit
        for each in itertools.chain(*readings.values())
        if each.terminal and not each.steers and each.native.qubit in rotated
    ]
    if collapsed:
        raise BFAError(
            f"The circuit ends by measuring {listing(collapsed)}, which destroys the X or Y that "
            "the observable asks for. Remove those measurements."
        )
    body, final = split_final(flat, readings)
    dropped = {cirq.measurement_key_name(each) for each in final}
    key = "observable"
    while any(key in (each.key, each.sent) for each in records):
        key += "'"
    records = (*(r for r in records if r.sent not in dropped), Record(key, key, len(qubits)))

    def ending(gates: Sequence[cirq.Gate | None]) -> cirq.Circuit:
        turns = [gate.on(qubit) for gate, qubit in zip(gates, qubits, strict=True) if gate]
        last: list[cirq.OP_TREE] = [*filter(None, [turns]), cirq.measure(*qubits, key=key)]
        return cirq.Circuit.from_moments(*body, *last, tags=body.tags)

    device = _backends.device(sampler)
    circuits = [ending([_TO_Z.get(letter) for letter in basis]) for basis in bases]
    if any(_is_needed(compiler, each, device) for each in circuits):
        # Symbols stand for the rotations while compiling. With none there, a compiler would be
        # free to drop the phases that come last, on which X and Y depend.
        symbols = [sympy.symbols(f"_bfa_turn{i} _bfa_axis{i}") for i in range(len(qubits))]
        turns = [
            cirq.PhasedXZGate(x_exponent=turn, z_exponent=0, axis_phase_exponent=axis)
            if qubit in rotated
            else None
            for qubit, (turn, axis) in zip(qubits, symbols, strict=True)
        ]
        compiled = _compile(ending(turns), records, device, compiler)
        circuits = [_in_basis(compiled, symbols, basis) for basis in bases]
    return [checked(describe(each, records, sampler), device) for each in circuits]


def _in_basis(circuit: cirq.Circuit, symbols: Sequence[Any], basis: str) -> cirq.Circuit:
    values = {
        symbol.name: value
        for pair, letter in zip(symbols, basis, strict=True)
        for symbol, value in zip(pair, _EXPONENTS.get(letter, (0.0, 0.0)), strict=True)
    }
    resolver = cirq.ParamResolver(values)

    def resolve(operation: cirq.Operation) -> list[cirq.Operation]:
        if values.keys().isdisjoint(cirq.parameter_names(operation)):
            return [operation]
        resolved = cirq.resolve_parameters(operation, resolver)
        matrix = cirq.unitary(resolved, None) if len(resolved.qubits) == 1 else None
        return [] if matrix is not None and np.allclose(matrix, np.eye(2)) else [resolved]

    moments = (cirq.Moment(map(resolve, moment), tags=moment.tags) for moment in circuit)
    return cirq.Circuit.from_moments(*moments, tags=circuit.tags)


def checked(compiled: Compiled, device: cirq.Device | None) -> Compiled:
    """Refuse a circuit that the device would reject, with its flips or without."""
    if device is not None and (reason := _backends.objection(device, fully_flipped(compiled))):
        raise BFAError(
            f"The device rejects the circuit: {reason} Use its qubits and gates, or pass a "
            "compiler= that does."
        )
    return compiled


def _is_needed(compiler: Any, circuit: cirq.Circuit, device: cirq.Device | None) -> bool:
    if compiler is None:
        return _backends.objection(device, circuit) is not None
    return compiler is not False


def _compile(
    flat: cirq.Circuit, records: Sequence[Record], device: cirq.Device | None, compiler: Any
) -> cirq.Circuit:
    body, final = split_final(flat, track(flat, records))
    if compiler is None:
        compiled = _for_device(body, final, device)
    else:
        whole = cirq.Circuit.from_moments(*body, *filter(None, [final]), tags=body.tags)
        if isinstance(compiler, cirq.CompilationTargetGateset):
            compiled = cirq.optimize_for_target_gateset(whole, gateset=compiler)
        elif callable(compiler):
            compiled = compiler(whole)
        else:
            raise BFAError(
                "compiler must be None, False, a cirq.CompilationTargetGateset or a function from "
                f"circuit to circuit, not {brief(compiler)}."
            )
    if not isinstance(compiled, cirq.AbstractCircuit):
        raise BFAError(f"The compiler must return a Cirq circuit, not {brief(compiled)}.")
    flat, found = flatten(compiled)
    before = Counter((each.sent, each.width) for each in records)
    after = Counter((each.key, each.width) for each in found)
    if before != after:
        keys = sorted({repr(key) for key, _ in (before - after) + (after - before)})
        raise BFAError(
            f"Compiling added, removed or split the measurements with keys {listing(keys)}, so "
            "their bits cannot be followed. Compile the circuit first, and pass in the result."
        )
    return flat


def _for_device(body: cirq.Circuit, final: list[cirq.Operation], device: Any) -> cirq.Circuit:
    """Route if the qubits or pairs are not the device's, then translate to its gates."""
    for operation in body.all_operations():
        if operation.classical_controls and (
            reason := _backends.objection(device, cirq.Circuit(operation))
        ):
            raise BFAError(
                f"The device rejects a classically controlled operation: {reason} Remove the "
                "condition, or use a sampler that supports feed-forward."
            )
    metadata = device.metadata
    gatesets = getattr(metadata, "compilation_target_gatesets", ())
    try:
        if gatesets and _off_graph(body, final, metadata.nx_graph):
            body = cirq.optimize_for_target_gateset(body, gateset=gatesets[0])
            body, final = _route(body, final, metadata.nx_graph)
        if gatesets and _backends.objection(device, body):
            body = cirq.optimize_for_target_gateset(body, gateset=gatesets[0])
    except ValueError as error:
        raise BFAError(
            f"The circuit cannot be compiled for the device: {error}. Write it on the device's "
            "qubits and gates, or pass your own compiler=."
        ) from error
    return cirq.Circuit.from_moments(*body, *filter(None, [final]), tags=body.tags)


def _off_graph(body: cirq.Circuit, final: list[cirq.Operation], graph: networkx.Graph) -> bool:
    for operation in itertools.chain(body.all_operations(), final):
        if not all(qubit in graph for qubit in operation.qubits):
            return True
        if len(operation.qubits) > 1 and not cirq.is_measurement(operation):
            pieces = cirq.decompose(operation, keep=_is_small, on_stuck_raise=None)
            if any(len(p.qubits) == 2 and not graph.has_edge(*p.qubits) for p in pieces):
                return True
    return False


def _is_small(operation: cirq.Operation) -> bool:
    return len(operation.qubits) <= 2


def _route(
    body: cirq.Circuit, final: list[cirq.Operation], graph: networkx.Graph
) -> tuple[cirq.Circuit, list[cirq.Operation]]:
    """Route the body alone, so that no swap can follow a final measurement."""
    if any(operation.classical_controls for operation in body.all_operations()):
        raise ValueError("Cirq's router does not keep conditions in order")
    qubits = sorted(body.all_qubits().union(*(each.qubits for each in final)))
    if len(qubits) > len(graph):
        raise ValueError(f"it has {len(qubits)} qubits, and the device has {len(graph)}")
    mapper = None
    if all(qubit in graph for qubit in qubits) and networkx.is_connected(graph.subgraph(qubits)):
        mapper = cirq.HardCodedInitialMapper({qubit: qubit for qubit in qubits})
    padded = cirq.Circuit.from_moments(cirq.I.on_each(qubits), *body)
    routed, start, swaps = cirq.RouteCQC(graph).route_circuit(padded, initial_mapper=mapper)
    moved = [each.transform_qubits(lambda qubit: swaps[start[qubit]]) for each in final]
    return cirq.Circuit(op for op in routed.all_operations() if op.gate != cirq.I), moved
