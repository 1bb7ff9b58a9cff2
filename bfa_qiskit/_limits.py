"""What one job may hold, and the options and constructs that are refused before it is sent."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from qiskit.circuit import ClassicalRegister, Clbit, QuantumCircuit, Qubit
from qiskit.circuit.classical import expr
from qiskit.primitives import StatevectorSampler
from qiskit.result import MeasLevel

from _bfa_vendors.aer import AER_SEED_SPACING
from _bfa_vendors.ibm import (
    IBM_EXECUTIONS,
    IBM_TRANSFER_BUDGET,
    IBM_TRANSFER_OVERHEAD,
    check_ibm_options,
    ibm_reset_in_branch,
)
from bfa_core import BFAError
from bfa_core.adapters import Compiled, Limits
from bfa_core.adapters._shared import SHARES_NOISE, check_keywords, is_a, refuse_options
from bfa_qiskit._backends import Device, gate_errors
from bfa_qiskit._conditions import operands, walk
from bfa_qiskit._flattening import is_measurement
from bfa_qiskit._jobs import SEED_NAMES, check_seed, flips_are_parameters

# IBM's limits on the size of a job's circuits.
IBM_INSTRUCTIONS_PER_QUBIT = 26_800_000
IBM_INPUT_BYTES = 300_000_000
IBM_OPERAND_BITS = 32
# Control instructions for each operation, and for the reset that starts a shot.
_IBM_COSTS = {"barrier": 0, "rz": 1, "delay": 1, "sx": 2, "x": 2, "measure": 10, "reset": 17}
_IBM_OTHER_COST, _IBM_START_COST, _IBM_FLIP_COST = 5, 50, 10
_INSTRUCTIONS_PER_FLIP = 6  # two barriers, and two gates each for a flip and its undoing
_BYTES_PER_INSTRUCTION = 100  # more than QPY takes before compression
_TWIRL_SHOTS = 64  # the fewest that IBM's gate twirling gives each of its random circuits


def limits(device: Device, circuits: Sequence[Compiled]) -> Limits:
    _check_options(device, circuits)
    check_seed(device)
    for compiled in circuits:
        if isinstance(device.sampler, StatevectorSampler):
            _check_for_statevector(compiled)
        if device.runtime and device.sampler.options.twirling.enable_gates and _dynamic(compiled):
            raise BFAError(
                "IBM's gate twirling cannot keep mid-circuit measurements and conditions in "
                "their places. Set sampler.options.twirling.enable_gates = False."
            )
        if device.ibm:
            _check_for_ibm(compiled.circuit.source)
    shots = AER_SEED_SPACING if device.simulated and _shot_by_shot(device, circuits) else None
    if device.runtime:
        most = min((_ibm_circuits(device, compiled) for compiled in circuits), default=None)
        least = _twirled_shots(device)
        executions = IBM_EXECUTIONS // (2 if least else 1)  # its rounding can nearly double shots
        return Limits(circuits=most, shots=shots, executions=executions, least_shots=least)
    if device.backend is None:
        return Limits()
    declared = device.vendor.limits(circuits, device.backend_options or {})
    return replace(declared, shots=min(filter(None, (shots, declared.shots)), default=None))


def _twirled_shots(device: Device) -> int | None:
    """The multiple to which IBM's gate twirling rounds up the few shots of a mask, if it is on."""
    twirling = device.sampler.options.twirling
    if not twirling.enable_gates:
        return None
    fixed = (twirling.num_randomizations, twirling.shots_per_randomization)
    return next((each for each in fixed if isinstance(each, int)), _TWIRL_SHOTS)


def _check_options(device: Device, circuits: Sequence[Compiled]) -> None:
    refuse_options(device.run_options, dict.fromkeys(SEED_NAMES, SHARES_NOISE))
    if device.backend_options is None:
        check_keywords(device.sampler.run, device.run_options)
        device.vendor.check_sampler(device.sampler)
        refuse_options(device.run_options, {"dry_run": "gives no shots"})
    else:
        check_keywords(device.backend.run, device.run_options)
    if device.option("meas_level") not in (None, MeasLevel.CLASSIFIED):
        raise BFAError("Analogue readout gives no bits to flip back. Set meas_level=2.")
    if not device.runtime:
        return
    conditions = any(each.circuit.source.has_control_flow_op() for each in circuits)
    # In local mode, the older sampler ignores decoupling.
    decouples = device.ibm or not is_a(
        device.sampler, "qiskit_ibm_runtime.base_primitive", "BasePrimitiveV2"
    )
    check_ibm_options(
        device.sampler.options, "sampler.options", conditions=conditions and decouples
    )
    twirling = device.sampler.options.twirling
    fixed = (twirling.num_randomizations, twirling.shots_per_randomization)
    if twirling.enable_gates and all(isinstance(each, int) for each in fixed):
        raise BFAError(
            "With num_randomizations and shots_per_randomization both set, IBM's twirling would "
            'decide the shots of every mask. Set one of them to "auto".'
        )


def _shot_by_shot(device: Device, circuits: Sequence[Compiled]) -> bool:
    """False only where Aer is sure to compute one state and sample it."""
    if device.backend.name == "basic_simulator":
        return False
    model = device.option("noise_model")
    if not device.unconstrained or (model is not None and gate_errors(model)):
        return True
    return any(
        _dynamic(compiled)
        or not all(
            item.is_standard_gate() or item.name in ("measure", "barrier", "unitary")
            for item in compiled.circuit.source.data
        )
        for compiled in circuits
    )


def _dynamic(compiled: Compiled) -> bool:
    plain = all(each.terminal and each.instruction == "measure" for each in compiled.measurements)
    return not plain or compiled.circuit.source.has_control_flow_op()


def _check_for_statevector(compiled: Compiled) -> None:
    source = compiled.circuit.source
    if _dynamic(compiled):
        raise BFAError(
            "StatevectorSampler cannot run mid-circuit measurements or conditions. Use "
            "qiskit_aer.AerSimulator."
        )
    entangled: set[Qubit] = set()
    for item in source.data:
        if item.name in ("reset", "initialize") and entangled.intersection(item.qubits):
            raise BFAError(
                "StatevectorSampler draws one outcome of a reset for all shots, so the error "
                "bars would be wrong. Use qiskit_aer.AerSimulator."
            )
        if len(item.qubits) > 1 and item.name != "barrier":
            entangled.update(item.qubits)


def _check_for_ibm(circuit: QuantumCircuit) -> None:
    """Refuse what a device's target lets through, and the device does not."""
    for item in circuit.data:
        if not item.is_control_flow():
            continue
        if item.name != "if_else":
            raise BFAError(
                f"IBM's devices cannot run a {item.name} that breaks early. Use if_test."
            )
        if any(block.has_control_flow_op() for block in item.operation.blocks):
            raise BFAError(
                "IBM's devices cannot run nested conditions. Join them with expr.logic_and."
            )
        if any(each.name == "reset" for block in item.operation.blocks for each in block.data):
            raise ibm_reset_in_branch()
        condition = item.operation.condition
        if any(_width(operand) > IBM_OPERAND_BITS for operand in operands(condition)):
            raise BFAError(
                f"IBM's devices cannot test a register of more than {IBM_OPERAND_BITS} bits. "
                "Split the register."
            )
        if {"ADD", "SUB", "MUL", "DIV"}.intersection(_operators(condition)):
            raise BFAError("IBM's devices cannot do arithmetic in a condition. Use comparisons.")


def _width(operand: Clbit | ClassicalRegister) -> int:
    return operand.size if isinstance(operand, ClassicalRegister) else 1


def _operators(node: object) -> Iterator[str]:
    if isinstance(node, expr.Binary):
        yield str(node.op).rpartition(".")[2].upper()
    if isinstance(node, expr.Expr):
        for name in ("operand", "left", "right", "target"):
            yield from _operators(getattr(node, name, None))


def _ibm_circuits(device: Device, compiled: Compiled) -> int:
    """How many masks of this circuit fit in one of IBM's jobs, each counted as a full circuit."""
    source = compiled.circuit.source
    per_qubit: Counter[Qubit] = Counter()
    size = transfers = 0
    for item in source.data:
        inner = [item]
        if item.is_control_flow():
            inner = [each for block in item.operation.blocks for each in walk(block)]
            if item.name == "if_else":
                widths = map(_width, operands(item.operation.condition))
                transfers += sum(IBM_TRANSFER_OVERHEAD + width for width in widths)
        cost = sum(_IBM_COSTS.get(each.name, _IBM_OTHER_COST) for each in inner)
        if is_measurement(item):
            cost = _IBM_COSTS["measure"] + _IBM_COSTS["reset"] * (item.name != "measure")
            cost += _IBM_FLIP_COST
        size += len(inner)
        for qubit in item.qubits:
            per_qubit[qubit] += cost
    fits = [IBM_INSTRUCTIONS_PER_QUBIT // (_IBM_START_COST + max(per_qubit.values(), default=0))]
    if transfers:
        fits.append(IBM_TRANSFER_BUDGET // transfers)
    if transfers or not flips_are_parameters(device, compiled):
        size += _INSTRUCTIONS_PER_FLIP * len(compiled.measurements)
        fits.append(IBM_INPUT_BYTES // (_BYTES_PER_INSTRUCTION * size))
    return max(1, min(fits))
