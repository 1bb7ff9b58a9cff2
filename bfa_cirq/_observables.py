"""Reads Cirq's Pauli operators, and ends a circuit with measurements in their bases."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import cirq
import numpy as np
import sympy

from bfa_cirq._compiling import checked, compile_flat, needs_compiling
from bfa_cirq._flattening import Record, flatten
from bfa_cirq._flipping import describe, split_final, track
from bfa_cirq._vendors import vendor_of
from bfa_core.adapters import Compiled, listing, warn
from bfa_core.adapters._shared import coefficient, refuse_measured

OBSERVABLES = (cirq.PauliSum, cirq.PauliString, cirq.MutablePauliString)

# The rotations of X and Y onto Z, as a PhasedXZGate's x_exponent and axis_phase_exponent.
_EXPONENTS = {"X": (-0.5, 0.5), "Y": (0.5, 0.0)}


def pauli_terms(
    observable: cirq.PauliSum | cirq.PauliString, circuit: cirq.AbstractCircuit
) -> Sequence[tuple[complex, Mapping[Hashable, str]]]:
    strings = list(observable) if isinstance(observable, cirq.PauliSum) else [observable]
    qubits = {qubit for string in strings for qubit, _ in string.items()}
    if absent := sorted(qubits - circuit.all_qubits()):
        warn(
            f"The observable acts on {listing(absent)}, which the circuit never touches, so "
            "they are measured in the state 0. If that is meant, put cirq.I on them."
        )
    return [
        (coefficient(string.coefficient), {qubit: str(pauli) for qubit, pauli in string.items()})
        for string in strings
    ]


def compile_bases(
    circuit: cirq.AbstractCircuit,
    backend: cirq.Sampler,
    qubits: Sequence[Any],
    bases: Sequence[str],
    *,
    compiler: object,
    seed: int,
) -> list[Compiled]:
    """The circuit with its final measurements replaced by one of `qubits` in each basis."""
    flat, records = flatten(circuit, keep_state=True)
    _check_routing(flat, qubits)
    readings = track(flat, records)
    rotated = {q for basis in bases for q, p in zip(qubits, basis, strict=True) if p != "Z"}
    collapsed = [
        each.qubit
        for each in itertools.chain(*readings.values())
        if each.terminal and not each.steers and each.native.qubit in rotated
    ]
    refuse_measured(collapsed)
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

    vendor = vendor_of(backend)
    device = vendor.device()
    to_z = vendor.gates(flat).turns
    circuits = [ending([to_z.get(letter) for letter in basis]) for basis in bases]
    if any(needs_compiling(compiler, each, device) for each in circuits):
        # Symbols stand for the rotations while compiling. With none there, a compiler would be
        # free to drop the phases that come last, on which X and Y depend.
        symbols = [sympy.symbols(f"_bfa_turn{i} _bfa_axis{i}") for i in range(len(qubits))]
        turns = [
            cirq.PhasedXZGate(x_exponent=turn, z_exponent=0, axis_phase_exponent=axis)
            if qubit in rotated
            else None
            for qubit, (turn, axis) in zip(qubits, symbols, strict=True)
        ]
        compiled = compile_flat(ending(turns), records, device, compiler)
        circuits = [_in_basis(compiled, symbols, basis) for basis in bases]
    return [checked(describe(each, records, backend), device) for each in circuits]


def _check_routing(flat: cirq.Circuit, observed: Sequence[cirq.Qid]) -> None:
    """Warn if a router's swaps moved the observable's qubits. They are all that a router leaves."""
    holds: dict[cirq.Qid, cirq.Qid] = {}
    for operation in flat.all_operations():
        if operation.gate == cirq.SWAP and cirq.RoutingSwapTag() in operation.tags:
            a, b = operation.qubits
            holds[a], holds[b] = holds.get(b, b), holds.get(a, a)
    if moved := [qubit for qubit in observed if holds.get(qubit, qubit) != qubit]:
        warn(
            f"A router's swaps leave other states on {listing(moved)}, and the observable is "
            "taken to be on the qubits as they are at the end. That is right only if you mapped "
            "it through both of the router's maps. To leave no doubt, pass the circuit from "
            "before routing, with the router as compiler=."
        )


def _in_basis(
    circuit: cirq.Circuit, symbols: Sequence[Sequence[sympy.Symbol]], basis: str
) -> cirq.Circuit:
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
