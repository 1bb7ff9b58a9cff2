"""Compiles a circuit once, and checks it against the backend."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

from qiskit.circuit import (
    CircuitInstruction,
    ClassicalRegister,
    Measure,
    Operation,
    QuantumCircuit,
    QuantumRegister,
)
from qiskit.exceptions import QiskitError
from qiskit.primitives import StatevectorSampler
from qiskit.transpiler import PassManager, Target
from qiskit.transpiler.basepasses import BasePass

from bfa_core import BFAError
from bfa_core.adapters import Compiled, Measurement, brief, listing, whole_number
from bfa_core.adapters._shared import is_built_in
from bfa_qiskit._backends import AnyBackend, Device
from bfa_qiskit._circuits import WAITS, extend, narrowed, registers_of
from bfa_qiskit._flattening import flatten, is_measurement, resets
from bfa_qiskit._flipping import describe
from bfa_qiskit._gates import native
from bfa_qiskit._transpiling import for_backend

MOST_QUBITS = 100_000  # beyond any device; a calibration circuit has a wire for each lower index


def compile_circuit(
    circuit: QuantumCircuit, backend: AnyBackend, *, compiler: object, seed: int
) -> Compiled:
    device, flat = Device(backend), flatten(circuit)
    if not any(map(is_measurement, flat.data)):
        raise BFAError("The circuit has no measurement. Add some, as with circuit.measure_all().")
    return finish(compile_flat(flat, device, compiler, seed), device, circuit)


def finish(compiled: QuantumCircuit, device: Device, original: QuantumCircuit) -> Compiled:
    """Describe a compiled circuit, under the registers and parameters that the user knows."""
    if isinstance(device.sampler, StatevectorSampler):
        # It knows no time, and takes a reading before a barrier or a delay for a mid-circuit one.
        untimed = (item for item in compiled.data if item.name not in WAITS)
        compiled = extend(compiled.copy_empty_like(), untimed)
    described = describe(
        device.vendor.adapted(compiled),
        functools.partial(native, device.target, "flip"),
        simulated=device.simulated,
        registers=registers_of(original),
        parameters=tuple(parameter.name for parameter in original.parameters),
    )
    if options := device.vendor.shot_options:
        described.readout["options"] = options
    return described


def compile_flat(
    flat: QuantumCircuit, device: Device, compiler: object, seed: int, *, phases: bool = False
) -> QuantumCircuit:
    """A flat circuit that the backend can run, and that the user holds no reference to.

    Args:
        phases: Whether a change of basis will go before the last readings, and see the phases.
    """
    placed = flat.layout is not None
    if device.num_qubits is not None and flat.num_qubits > device.num_qubits:
        if (narrow := narrowed(flat, device.num_qubits)) is None:
            raise BFAError(
                f"The circuit has {flat.num_qubits} qubits, and {device.backend.name} only "
                f"{device.num_qubits}. Use a larger backend."
            )
        flat = narrow
    if is_built_in(compiler) and _misfit(flat, device) is None:
        return flat.copy()
    try:
        compiled = _compiler(device, compiler, seed, placed, phases)(
            device.vendor.ordered(flat).copy()
        )
    except QiskitError as error:
        raise BFAError(
            f"Qiskit could not compile the circuit: {_reason(error)} "
            "Use instructions that the backend has, or pass your own compiler=."
        ) from error
    if not isinstance(compiled, QuantumCircuit):
        raise BFAError(f"compiler= must return one QuantumCircuit, not {brief(compiled)}.")
    compiled = flatten(compiled).copy()
    if compiled.num_clbits != flat.num_clbits or _written(compiled) != _written(flat):
        raise BFAError(
            "The compiler changed which classical bits the circuit has or measures. Compile the "
            "circuit beforehand, and pass what comes out."
        )
    # Aer runs gates that its target omits, such as those that its noise model does not name.
    if not device.vendor.unconstrained and (misfit := _misfit(compiled, device)):
        raise BFAError(
            f"{device.backend.name} cannot run {misfit}. Compile the circuit for that backend, or "
            "leave compiler= out."
        )
    return compiled


def _reason(error: QiskitError) -> str:
    """Its message, or that of its cause where a provider's pass left it empty."""
    return " ".join((error.message or str(error.__cause__ or "")).split())


def _written(circuit: QuantumCircuit) -> set[int]:
    items = filter(is_measurement, circuit.data)
    return {circuit.find_bit(item.clbits[0]).index for item in items}


def _compiler(
    device: Device, compiler: object, seed: int, placed: bool, phases: bool
) -> Callable[[QuantumCircuit], object]:
    if is_built_in(compiler):
        minimal = compiler is not None
        return functools.partial(
            for_backend, device=device, seed=seed, placed=placed, minimal=minimal, phases=phases
        )
    if compiler is False:
        return lambda circuit: circuit
    if isinstance(compiler, BasePass):
        return PassManager([compiler]).run
    if isinstance(compiler, PassManager):
        return compiler.run
    if callable(compiler):
        return compiler
    raise BFAError(
        "compiler= takes a PassManager, a transpiler pass, a function from circuit to circuit, "
        f'"minimal" or False, not {brief(compiler)}.'
    )


def _misfit(circuit: QuantumCircuit, device: Device, at: Sequence[int] | None = None) -> str | None:
    """The first instruction that the backend lacks. `at` places a block's qubits on the device."""
    if (target := device.target) is None:
        return None
    physical = dict(zip(circuit.qubits, at or range(circuit.num_qubits), strict=True))
    for item in circuit.data:
        if item.name in ("barrier", "break_loop", "continue_loop"):
            continue
        qubits = tuple(physical[qubit] for qubit in item.qubits)
        if item.is_control_flow():
            if item.name not in target:
                return item.name
            for block in item.operation.blocks:
                if misfit := _misfit(block, device, qubits):
                    return misfit
        elif not _supported(target, item, qubits):
            return f"{item.name} on qubits {listing(qubits)}"
    return None


def _supported(target: Target, item: CircuitInstruction, qubits: tuple[int, ...]) -> bool:
    if item.name not in target:
        return False
    # A backend may take a gate at some angles only.
    fixed = item.is_standard_gate() and not isinstance(target.operation_from_name(item.name), type)
    angles = item.params if fixed and item.params else None
    return bool(target.instruction_supported(item.name, qubits, parameters=angles))


def measurement(backend: AnyBackend, qubit: object) -> Measurement:
    return Measurement(bit=0, qubit=_find_qubit(Device(backend), qubit), native=Measure())


def _find_qubit(device: Device, qubit: object) -> int:
    index = whole_number(qubit, "A Qiskit qubit's index", least=0, most=MOST_QUBITS)
    target = None if device.vendor.unconstrained else device.target
    if target is not None and not target.instruction_supported("measure", (index,)):
        raise BFAError(
            f"{device.backend.name} cannot measure qubit {index}. Name physical qubits by their "
            f"index, from 0 to {target.num_qubits - 1}."
        )
    return index


def calibration_circuit(backend: AnyBackend, measurements: Sequence[Measurement]) -> Compiled:
    device = Device(backend)
    qubits = [_find_qubit(device, each.qubit) for each in measurements]
    circuit = QuantumCircuit(
        QuantumRegister(max(qubits) + 1, "q"), ClassicalRegister(len(qubits), "c"), name="bfa"
    )
    for bit, (qubit, each) in enumerate(zip(qubits, measurements, strict=True)):
        circuit.append(each.native or _instruction(device, each.instruction), [qubit], [bit])
    return finish(circuit, device, circuit)


def repeated_calibration(backend: AnyBackend, measurements: Sequence[Measurement]) -> Compiled:
    once: QuantumCircuit = calibration_circuit(backend, measurements).circuit.source
    if resetting := sorted({item.name for item in once.data if resets(item)}):
        raise BFAError(f"{listing(resetting)} resets the qubit that it reads.")
    count, readings = len(measurements), list(filter(is_measurement, once.data))
    circuit = QuantumCircuit(*once.qregs, ClassicalRegister(2 * count, "c"), name=once.name)
    for bit, item in enumerate(2 * readings):
        if bit == count:  # without it, each qubit would be read as soon as it is ready
            circuit.barrier([each.qubits[0] for each in readings])
        circuit.append(item.operation, item.qubits, [bit])
    compiled = finish(circuit, Device(backend), circuit)
    return replace(compiled, circuit=compiled.circuit.flipped_once())


def _instruction(device: Device, name: str) -> Operation:
    if name == "measure":
        return Measure()
    if device.target is None or name not in device.target:
        raise BFAError(f"The backend has no instruction {name!r} to calibrate. Use measure.")
    return device.target.operation_from_name(name)
