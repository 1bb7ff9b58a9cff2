"""Compiles a circuit once, before any flip is in it, and binds its parameters."""

from __future__ import annotations

import cmath
import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from typing import Any

import cirq

from bfa_cirq import _backends
from bfa_cirq._backends import objection
from bfa_cirq._flattening import Record, flatten
from bfa_cirq._flipping import Reading, calibration, describe, split_final, track
from bfa_cirq._repeating import read_twice
from bfa_cirq._template import fully_flipped
from bfa_cirq._transpiling import for_backend
from bfa_cirq._vendors import vendor_of
from bfa_cirq._vendors.generic import check_on
from bfa_core import BFAError
from bfa_core.adapters import Compiled, Measurement, brief, listing, warn
from bfa_core.adapters._shared import is_built_in

READ_BY_KEY = ContextVar("read_by_key", default=False)
"""Set while the shots are for Cirq's keyed results, to which the order of bits is nothing."""


def compile_circuit(
    circuit: cirq.AbstractCircuit, backend: cirq.Sampler, *, compiler: object, seed: int
) -> Compiled:
    """Flatten, compile, describe, and check against the sampler's device."""
    flat, records = flatten(circuit)
    if not READ_BY_KEY.get() and (message := order_warning(flat)):
        warn(message)
    device = vendor_of(backend).device()
    if needs_compiling(compiler, flat, device):
        flat = compile_flat(flat, records, device, compiler)
    return checked(describe(flat, records, backend), device)


def order_warning(flat: cirq.Circuit) -> str | None:
    """What to say where a measurement may have slid ahead of one on an earlier qubit.

    Keys play no part. An order within one gate or moment is the user's own, and so is that of a
    measurement which could have stood earlier, or after which its qubit is used again.
    """
    qubits: list[cirq.Qid] = []
    slid: dict[cirq.Qid, int] = {}  # the moment of each measurement that may have slid
    last_used: dict[cirq.Qid, int] = {}
    for index, moment in enumerate(flat):
        for op in moment:
            if isinstance(op.gate, cirq.MeasurementGate):
                qubits += op.qubits
                if index == 1 + max(last_used.get(qubit, -1) for qubit in op.qubits):
                    slid.update(dict.fromkeys(op.qubits, index))
            last_used.update(dict.fromkeys(op.qubits, index))
    if len(set(qubits)) < len(qubits):
        return None
    moments = [slid[qubit] for qubit in sorted(slid) if slid[qubit] == last_used[qubit]]
    if moments != sorted(moments) and not any(map(cirq.control_keys, flat)):
        return (
            f"The circuit measures its qubits in the order {listing(qubits)}, so outcomes and "
            "parities list them in that order too. Cirq moves each measurement to the earliest "
            "moment: use one cirq.measure(*qubits), or put them all in one cirq.Moment."
        )
    return None


def checked(compiled: Compiled, device: cirq.Device | None) -> Compiled:
    """Refuse a circuit that the device would reject, with its flips or without."""
    if device is not None:
        check_on(device, fully_flipped(compiled))
    return compiled


def needs_compiling(compiler: object, circuit: cirq.Circuit, device: cirq.Device | None) -> bool:
    """The built-in compilers leave alone a circuit that the device takes."""
    if is_built_in(compiler):
        return objection(device, circuit) is not None
    return compiler is not False


def compile_flat(
    flat: cirq.Circuit, records: Sequence[Record], device: cirq.Device | None, compiler: object
) -> cirq.Circuit:
    body, final = split_final(flat, track(flat, records))
    if is_built_in(compiler):
        compiled = for_backend(body, final, device, minimal=compiler is not None)
    else:
        whole = cirq.Circuit.from_moments(*body, *filter(None, [final]), tags=body.tags)
        if isinstance(compiler, cirq.CompilationTargetGateset):
            compiled = cirq.optimize_for_target_gateset(whole, gateset=compiler)
        elif callable(compiler):
            compiled = compiler(whole)
        else:
            raise BFAError(
                'compiler must be None, "minimal", False, a cirq.CompilationTargetGateset or a '
                f"function from circuit to circuit, not {brief(compiler)}."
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


def measurement(backend: cirq.Sampler, qubit: object) -> Measurement:
    reading = Reading(_backends.find_qubit(qubit))
    return Measurement(bit=0, qubit=str(reading.qubit), native=reading)


def calibration_circuit(backend: cirq.Sampler, measurements: Sequence[Measurement]) -> Compiled:
    if any(each.native is None and each.instruction != "measure" for each in measurements):
        raise BFAError("Tags and confusion maps are not saved. Pass the circuit again.")
    readings = [m.native or Reading(_backends.find_qubit(m.qubit)) for m in measurements]
    return checked(calibration(readings, backend), vendor_of(backend).device())


def repeated_calibration(backend: cirq.Sampler, measurements: Sequence[Measurement]) -> Compiled:
    once = calibration_circuit(backend, measurements)
    return checked(read_twice(once, backend), vendor_of(backend).device())


def bind(compiled: Compiled, values: object) -> Compiled:
    if not (values is None or isinstance(values, cirq.ParamResolver | Mapping)):
        raise BFAError(
            "Parameter values must be a cirq.ParamResolver or a dict from symbol to number, "
            f"not {brief(values)}."
        )
    try:
        resolver = cirq.ParamResolver(dict(values) if isinstance(values, Mapping) else values)
        numbers_of = {name: resolver.value_of(name) for name in compiled.parameters}
        if lacking := [name for name, value in numbers_of.items() if not _is_finite(value)]:
            raise BFAError(
                f"Give a finite number for the parameters {listing(lacking)}; the values "
                f"given were {brief(values)}."
            )
        circuit = cirq.resolve_parameters(compiled.circuit.circuit, resolver)
    except (TypeError, ValueError, RecursionError) as error:
        raise BFAError(f"The values {brief(values)} cannot be bound: {error}") from error
    template = dataclasses.replace(
        compiled.circuit, circuit=circuit, unbound=compiled.circuit, values=numbers_of
    )
    return dataclasses.replace(compiled, circuit=template, parameters=())


def _is_finite(value: Any) -> bool:
    try:
        return not isinstance(value, str) and cmath.isfinite(complex(value))
    except TypeError:
        return False
