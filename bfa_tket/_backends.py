"""What a pytket backend offers: its name, qubits and gates."""

from __future__ import annotations

import hashlib
import json
import numbers
import re
from collections.abc import Sequence

from pytket.architecture import Architecture
from pytket.backends import Backend
from pytket.backends.backendinfo import BackendInfo
from pytket.circuit import Circuit, Node, Op, OpType, Qubit
from pytket.predicates import GateSetPredicate, NoBarriersPredicate, NoSymbolsPredicate, Predicate

from bfa_core import BFAError
from bfa_core.adapters import brief, listing, whole_number
from bfa_core.adapters._shared import flipped_twice, is_a
from bfa_tket._fingerprint import without_ids
from bfa_tket._flipping import NativeGates
from bfa_tket._vendors import vendor_of

_LABEL = re.compile(r"([^][\d][^][]*)(?:\[(\d{1,9}(?:, ?\d{1,9})*)\])?", re.ASCII)


def require_sampling(backend: Backend) -> None:
    """Refuse a backend that does not give readings as the device took them."""
    if is_a(backend, "bfa_tket._wrappers", "BFABackend"):
        raise flipped_twice("BFABackend")
    if not (backend.supports_shots or backend.supports_counts):
        raise BFAError(
            f"{type(backend).__name__} gives neither shots nor counts, so it has no readout to "
            "mitigate. Use a backend that samples, such as AerBackend."
        )


def _info(backend: Backend) -> BackendInfo | None:
    try:
        return backend.backend_info
    except NotImplementedError:
        return None


def name(backend: Backend) -> str:
    """The class and the device, and for a noisy simulator a digest of its noise."""
    info = _info(backend)
    text = type(backend).__name__ + (f":{info.device_name}" if info and info.device_name else "")
    noise: Sequence[object] | None = None
    if (model := getattr(backend, "_noise_model", None)) is not None and hasattr(model, "to_dict"):
        errors = without_ids(model.to_dict(serializable=True)).get("errors", [])
        listed = sorted(json.dumps(each, sort_keys=True, default=str) for each in errors)
        noise = [*listed, repr(getattr(backend, "_crosstalk_params", None))]
    elif info and info.all_readout_errors and not backend.persistent_handles:
        noise = sorted((str(node), str(rates)) for node, rates in info.all_readout_errors.items())
    if noise is None:
        return text
    return f"{text}#{hashlib.sha256(json.dumps(noise).encode()).hexdigest()[:12]}"


def architecture(backend: Backend) -> Architecture | None:
    """The backend's named nodes and their links; None if any qubit can meet any other."""
    info = _info(backend)
    found = info.architecture if info else None
    return found if isinstance(found, Architecture) and found.nodes else None


def unmet(backend: Backend, circuit: Circuit) -> list[Predicate]:
    """The backend's requirements that a circuit fails, apart from having its symbols bound."""
    return [
        each
        for each in backend.required_predicates
        if not isinstance(each, NoSymbolsPredicate) and not each.verify(circuit)
    ]


def _takes(backend: Backend, circuit: Circuit) -> bool:
    return all(
        each.verify(circuit)
        for each in backend.required_predicates
        if isinstance(each, GateSetPredicate | NoBarriersPredicate)
    )


def gates_for(backend: Backend, gate: OpType) -> tuple[Op, ...]:
    """A one-qubit gate in the backend's own gates."""
    circuit = Circuit(1).add_gate(gate, [0])
    if not _takes(backend, circuit):
        backend.rebase_pass().apply(circuit)
    return tuple(command.op for command in circuit if command.qubits)


def identity(backend: Backend) -> tuple[Op, ...]:
    """Gates of the backend's own that do nothing to a qubit."""
    for gate, angles in ((OpType.Rz, [0]), (OpType.PhasedX, [0, 0]), (OpType.Rx, [0])):
        if _takes(backend, circuit := Circuit(1).add_gate(Op.create(gate, angles), [0])):
            return (circuit.get_commands()[0].op,)
    return 2 * gates_for(backend, OpType.X)


def native(backend: Backend) -> NativeGates:
    return NativeGates(
        x=gates_for(backend, OpType.X),
        barriers=_takes(backend, Circuit(1).add_barrier([0])),
        prune=vendor_of(backend).on_aer,
        in_turn=vendor_of(backend).reorders_readings,
    )


def positions(qubits: Sequence[Qubit]) -> dict[Qubit, int]:
    """Where a simulator puts each qubit: registers in order of name, with their gaps kept."""
    found: dict[Qubit, int] = {}
    register, start, end = None, 0, 0
    for qubit in sorted(qubits):
        if qubit.reg_name != register:
            register, start = qubit.reg_name, end
        found[qubit] = start + qubit.index[0] if len(qubit.index) == 1 else end
        end = found[qubit] + 1
    return found


def parse_qubit(label: str) -> Qubit:
    """The inverse of `str(qubit)`."""
    if not (match := _LABEL.fullmatch(label)):
        raise _not_a_qubit(label)
    return Qubit(match[1], [int(each) for each in re.findall(r"\d+", match[2] or "")])


def _not_a_qubit(value: object) -> BFAError:
    return BFAError(
        f"{brief(value)} is not a qubit. Give an index, a pytket Node or Qubit, or a name such "
        'as "node[3]".'
    )


def find_qubit(backend: Backend, qubit: object) -> Qubit:
    """The physical qubit meant by an index, a Qubit or Node, or its printed name."""
    if isinstance(qubit, str):
        qubit = parse_qubit(qubit)
    layout = architecture(backend)
    nodes = sorted(layout.nodes) if layout else []
    if isinstance(qubit, numbers.Integral):
        index = [whole_number(qubit, "A qubit's index", least=0, most=2**31 - 1)]
        matches = [node for node in nodes if node.index == index]
        qubit = matches[0] if len(matches) == 1 else Node(index[0]) if nodes else Qubit(index[0])
    if not isinstance(qubit, Qubit):
        raise _not_a_qubit(qubit)
    if vendor_of(backend).by_position and qubit.reg_name in ("q", "node") and len(qubit.index) == 1:
        qubit = Node(qubit.index[0]) if nodes else Qubit(qubit.index[0])
    if nodes and qubit not in set(nodes):
        raise BFAError(f"{name(backend)} has no qubit {qubit}. It has {listing(nodes)}.")
    if (
        vendor_of(backend).by_position
        and not nodes
        and (qubit.reg_name != "q" or len(qubit.index) != 1)
    ):
        raise BFAError(
            f"Aer knows qubits by position, so {qubit} could be any of them. Give its position "
            "among the circuit's sorted qubits."
        )
    return qubit
