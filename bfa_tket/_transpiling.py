"""A backend's own compilation, applied one pass at a time so that it can be watched."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping
from typing import Any

from pytket.backends import Backend
from pytket.circuit import Circuit, OpType, Qubit
from pytket.passes import AutoRebase, BasePass, DecomposeBoxes, SequencePass

from bfa_core.adapters import warn_if_cancelled
from bfa_tket import _backends
from bfa_tket._vendors import vendor_of

# Passes that only take gates away. A backend's level 0 may end with them, as IBM's does.
_CANCELLING = frozenset(
    {"RemoveRedundancies", "AutoSquash", "SquashCustom", "SquashRzPhasedX", "SquashTK1"}
    | {"SynthesiseTket", "SynthesiseTK", "SimplifyInitial", "RemoveBarriers"}
)


def for_backend(circuit: Circuit, backend: Backend, *, minimal: bool) -> Circuit:
    """Compile `circuit` in place, and warn if that cancels much of it.

    Args:
        minimal: Whether to place, route and translate only.
    """
    symbolic = circuit.is_symbolic()
    steps = list(_steps(_default_pass(backend, minimal=minimal, symbolic=symbolic)))
    if minimal:
        for step in steps:
            if _name(step) not in _CANCELLING:
                _apply(step, circuit)
        if _backends.unmet(backend, circuit):  # a pass left out may have translated as well
            backend.rebase_pass().apply(circuit)
        return circuit
    # The count is lowest before routing adds its swaps.
    written = kept = _cx_count(circuit)
    for step in steps:
        before = circuit.n_2qb_gates()
        _apply(step, circuit)
        if circuit.n_2qb_gates() != before:
            kept = min(kept, _cx_count(circuit))
    warn_if_cancelled(written, kept)
    return circuit


def _default_pass(backend: Any, *, minimal: bool, symbolic: bool) -> BasePass:
    if not symbolic:
        return backend.default_compilation_pass(*([0] if minimal else []))
    # Optimising symbolic angles is slow, and gives expressions that are undefined at some values.
    make = vendor_of(backend).device.default_compilation_pass
    routed = "allow_symbolic" in inspect.signature(make).parameters
    return make(0, allow_symbolic=True) if routed else make(0)


def _steps(whole: BasePass) -> Iterator[BasePass]:
    if isinstance(whole, SequencePass):
        for part in whole.get_sequence():
            yield from _steps(part)
    else:
        yield whole


def _name(step: BasePass) -> str | None:
    try:
        return step.to_dict().get("StandardPass", {}).get("name")
    except RuntimeError:  # a pass that holds a function has no serialised form
        return None


def _apply(step: BasePass, circuit: Circuit) -> None:
    """Apply a pass, and forget how it renamed the outgoing qubits.

    Nothing reads those names. A router would restore them with swaps after the final
    measurements, which would then be final no more.
    """
    step.apply(circuit)
    if circuit.has_implicit_wireswaps:
        ends = circuit.implicit_qubit_permutation()
        circuit.append(permutation({end: start for start, end in ends.items()}))


def permutation(ends: Mapping[Qubit, Qubit]) -> Circuit:
    """A circuit with no gates, whose implicit permutation is `ends`."""
    swaps, left = Circuit(), dict(ends)
    for qubit in sorted(left):
        swaps.add_qubit(qubit)
    for qubit in sorted(left):
        while (end := left[qubit]) != qubit:
            swaps.SWAP(qubit, end)
            left[qubit], left[end] = left[end], end
    swaps.replace_SWAPs()
    return swaps


def _cx_count(circuit: Circuit) -> int:
    """The CX gates that a circuit takes, with each gate translated alone.

    A swap counts as one, since a compiler drops it by renaming qubits and cancels nothing.
    """
    plain = circuit.copy()
    DecomposeBoxes().apply(plain)
    swaps = plain.n_gates_of_type(OpType.SWAP)
    AutoRebase({OpType.CX, OpType.TK1}).apply(plain)
    return plain.n_2qb_gates() - 2 * swaps
