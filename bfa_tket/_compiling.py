"""From a user's circuit to a template on physical qubits. Compilation comes before any flip."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

from pytket.architecture import Architecture
from pytket.backends import Backend
from pytket.circuit import Bit, Circuit, Node, OpType, Qubit
from pytket.passes import AutoRebase, BasePass, DecomposeBoxes
from pytket.transform import Transform

from bfa_core import BFAError, BFAWarning
from bfa_core.adapters import Compiled, Measurement, brief, listing
from bfa_core.adapters._shared import angle, is_built_in, one_line
from bfa_tket import _backends
from bfa_tket._circuits import MEASURE, FlatCircuit, Instruction
from bfa_tket._flattening import flatten
from bfa_tket._flipping import TketTemplate
from bfa_tket._transpiling import for_backend
from bfa_tket._vendors import vendor_of

_MOST_POSITIONS = 10_000  # no backend is wider, so gaps below a higher index are not filled


def compile_circuit(circuit: Circuit, backend: Backend, *, compiler: object, seed: int) -> Compiled:
    """The seed goes unused: pytket's passes carry their own."""
    _backends.require_sampling(backend)
    return finish(compile_flat(flatten(circuit), backend, compiler), backend, symbols(circuit))


def measurement(backend: Backend, qubit: object) -> Measurement:
    _backends.require_sampling(backend)
    return Measurement(bit=0, qubit=str(_backends.find_qubit(backend, qubit)))


def calibration_circuit(backend: Backend, measurements: Sequence[Measurement]) -> Compiled:
    qubits = tuple(_backends.parse_qubit(str(each.qubit)) for each in measurements)
    bits = tuple(map(Bit, range(len(qubits))))
    steps = tuple(Instruction(MEASURE, (q,), bit) for q, bit in zip(qubits, bits, strict=True))
    return finish(FlatCircuit(qubits, bits, steps, {bit: bit for bit in bits}), backend, named=True)


def repeated_calibration(backend: Backend, measurements: Sequence[Measurement]) -> Compiled:
    qubits = tuple(_backends.parse_qubit(str(each.qubit)) for each in measurements)
    bits = tuple(map(Bit, range(2 * len(qubits))))
    steps = [Instruction(MEASURE, (q,), bit) for q, bit in zip(2 * qubits, bits, strict=True)]
    # Without this barrier, each qubit would be read as soon as it is ready.
    steps.insert(len(qubits), Instruction(None, qubits))
    flat = FlatCircuit(qubits, bits, tuple(steps), {bit: bit for bit in bits})
    template: TketTemplate = finish(flat, backend, named=True).circuit
    return describe(TketTemplate(template.flat, replace(template.native, held=True)))


def compile_flat(flat: FlatCircuit, backend: Backend, compiler: object) -> FlatCircuit:
    """Run the chosen compiler. The result's `places` still follow the user's bits."""
    if compiler is False:
        return flat
    if is_built_in(compiler):
        return _built_in(flat, backend, minimal=compiler is not None)
    if isinstance(compiler, BasePass | Transform):
        return _through(flat, lambda circuit: _applied(compiler, circuit))
    if callable(compiler):
        return _through(flat, compiler)
    raise BFAError(
        'compiler must be a pytket pass, a function from circuit to circuit, "minimal", False or '
        f"None, not {brief(compiler)}. Put a list of passes in a SequencePass."
    )


def _applied(step: BasePass | Transform, circuit: Circuit) -> Circuit:
    step.apply(circuit)
    return circuit


def _built_in(flat: FlatCircuit, backend: Backend, *, minimal: bool) -> FlatCircuit:
    """The least that makes a placed circuit valid; otherwise the backend's own compilation."""
    layout = _backends.architecture(backend)
    nodes: set[Qubit] = set(layout.nodes) if layout else set()
    if nodes and vendor_of(backend).by_position and not nodes.issuperset(flat.qubits):
        # Qubit i of a circuit meets the noise that the model gives qubit i, where links allow.
        numbered = _backends.positions(flat.qubits)
        flat = flat.renamed({qubit: Node(place) for qubit, place in numbered.items()})
    circuit = flat.circuit()
    if not _backends.unmet(backend, circuit):
        return flat
    if layout and nodes.issuperset(flat.qubits):
        rebased = _through(flat, lambda each: _rebased(each, backend, layout))
        if not _backends.unmet(backend, rebased.circuit()):
            return rebased
    symbolic = circuit.is_symbolic()
    readings = sum(step.bit is not None for step in flat.steps)
    if layout and symbolic and readings > len(flat.final_readings()):
        # Only tket's own router takes symbols, and on such circuits it can run for ever.
        raise BFAError(
            "A circuit with both symbols and mid-circuit measurements cannot be routed. Place it "
            "on linked nodes yourself, substitute the symbols, or pass a compiler= that routes it."
        )
    # Nothing can be appended to a discarded qubit, and its outgoing name has to be reset.
    fence = bool(layout and flat.final_readings())
    flat = replace(flat.fenced() if fence else flat, discarded=())
    compiled = _through(flat, lambda each: for_backend(each, backend, minimal=minimal))
    if fence and len(barriers := compiled.barriers()) == len(flat.barriers()):
        # The fence has done its work, and would now make each qubit wait for the slowest.
        return compiled.without([max(barriers)])
    return compiled


def _rebased(circuit: Circuit, backend: Backend, layout: Architecture) -> Circuit:
    """A placed circuit in the backend's gates, facing the way its links do. No qubit moves."""
    DecomposeBoxes().apply(circuit)
    backend.rebase_pass().apply(circuit)
    if _backends.unmet(backend, circuit):
        AutoRebase({OpType.CX, OpType.TK1}).apply(circuit)
        if circuit.valid_connectivity(layout, directed=False):
            Transform.DecomposeCXDirected(layout).apply(circuit)
        backend.rebase_pass().apply(circuit)
    return circuit


def _through(flat: FlatCircuit, compiler: Callable[[Circuit], Circuit]) -> FlatCircuit:
    try:
        circuit = compiler(flat.circuit())
    except (BFAError, BFAWarning):
        raise
    except Exception as error:
        raise BFAError(
            f"The circuit could not be compiled ({type(error).__name__}: {one_line(error)}). Check "
            "that it fits the backend, or pass a compiler= that can handle it."
        ) from error
    if not isinstance(circuit, Circuit):
        raise BFAError(f"The compiler must return a pytket Circuit, not {brief(circuit)}.")
    compiled = flatten(circuit)
    before = sorted(step.bit for step in flat.steps if step.bit is not None)
    after = [bit for bit, home in compiled.places.items() if home is not None]
    flattened = len(before) == len(after) and all(bit.reg_name == "c" for bit in circuit.bits)
    if before != after and not flattened:  # FlattenRegisters keeps the order of the bits
        raise BFAError(
            f"The compiler changed the measured bits from [{listing(before)}] to "
            f"[{listing(after)}]. Use one that keeps every measurement and its bit."
        )
    moved = {old: compiled.places[new] for old, new in zip(before, after, strict=True)}
    places = {bit: None if home is None else moved[home] for bit, home in flat.places.items()}
    # A pass that goes through Qiskit names the circuit by a counter, which differs on each call.
    return replace(compiled, places=places, name=flat.name)


def finish(
    flat: FlatCircuit, backend: Backend, parameters: Iterable[str] = (), *, named: bool = False
) -> Compiled:
    """Check a compiled circuit against the backend, with every flip present, and describe it.

    Args:
        named: Whether its qubits already have the names that they must keep.
    """
    native, vendor = _backends.native(backend), vendor_of(backend)
    if vendor.plain_bits:
        flat = flat.with_plain_bits()
    if vendor.drops_idle_qubits:
        flat = flat.padded(_backends.identity(backend))
    failed = []
    keep = named and any(qubit.reg_name != "q" for qubit in flat.qubits)
    for candidate in [flat] if keep else _namings(flat, backend):
        template = TketTemplate(candidate, native)
        count = len(template.measurements)
        failed = _backends.unmet(backend, template.flipped([True] * count, [False] * count))
        if not failed:
            return describe(template, parameters)
    names = sorted({type(each).__name__ for each in failed})
    remedy = "Compile it for this backend, or leave compiler=None."
    if {"NoFastFeedforwardPredicate", "NoClassicalControlPredicate"}.intersection(names):
        remedy = "The backend does not declare feed-forward: remove the conditions, or use another."
    elif "NoMidMeasurePredicate" in names:
        remedy = "The backend cannot measure mid-circuit: measure at the end, or use another."
    elif "MaxNQubitsPredicate" in names:
        remedy = "Use fewer qubits, or a larger backend (AerBackend takes n_qubits=)."
    raise BFAError(
        f"The circuit is not valid for {_backends.name(backend)}: it fails "
        f"{listing(names)}. {remedy}"
    )


def _namings(flat: FlatCircuit, backend: Backend) -> list[FlatCircuit]:
    """The circuit under each naming of its qubits that could suit the backend, best first.

    A backend without nodes knows a qubit by its position, so "b[0]" alone in a calibration
    circuit would not be the qubit that it is beside "a[0]". Naming by position, with no gaps,
    makes a label mean one qubit in every circuit.
    """
    if _backends.architecture(backend):
        return [flat]
    numbered = _backends.positions(flat.qubits)
    renamed = flat.renamed({qubit: Qubit(place) for qubit, place in numbered.items()})
    if vendor_of(backend).by_position:  # which fills the gaps itself
        return [renamed]
    size = max(numbered.values(), default=-1) + 1
    if size > _MOST_POSITIONS:
        return [flat]
    return [replace(renamed, qubits=tuple(map(Qubit, range(size)))), flat]


def describe(template: TketTemplate, parameters: Iterable[str] = ()) -> Compiled:
    places = template.flat.places
    registers = defaultdict(list)
    for column, bit in enumerate(places):
        registers[bit.reg_name].append(column)
    return Compiled(
        circuit=template,
        measurements=template.measurements,
        num_bits=len(places),
        registers={name: tuple(columns) for name, columns in registers.items()},
        readout={
            "homes": [None if home is None else home.to_list() for home in places.values()],
            "bits": [bit.to_list() for bit in sorted(template.flat.bits)],
        },
        parameters=tuple(sorted(parameters)),
    )


def symbols(circuit: Circuit) -> list[str]:
    """The names of a circuit's symbols. Compilation may drop some, and they can still be bound."""
    return [str(symbol) for symbol in circuit.free_symbols()]


def bind(compiled: Compiled, values: object) -> Compiled:
    """Substitute numbers, in half-turns, given by symbol or by name."""
    if not isinstance(values, Mapping):
        raise BFAError(
            f"Bind a pytket circuit with a dict from symbols or their names to numbers, not "
            f"{brief(values)}."
        )
    given = {str(symbol): angle(symbol, value) for symbol, value in values.items()}
    if len(given) != len(values) or given.keys() != set(compiled.parameters):
        raise BFAError(
            f"The circuit's symbols are [{listing(compiled.parameters)}], but the values given "
            f"are for [{listing(values)}]. Give one value for each symbol."
        )
    template: TketTemplate = compiled.circuit
    flat = replace(template.flat, steps=_bound(template.flat.steps, given))
    return describe(TketTemplate(flat, template.native))


def _bound(steps: Sequence[Instruction], values: Mapping[str, float]) -> tuple[Instruction, ...]:
    bound = []
    for step in steps:
        if step.op is not None and (free := step.op.free_symbols()):
            holder = Circuit(len(step.qubits)).add_gate(step.op, list(range(len(step.qubits))))
            try:
                holder.symbol_substitution({symbol: values[str(symbol)] for symbol in free})
                op = holder.get_commands()[0].op
                finite = not op.is_gate() or all(math.isfinite(each) for each in op.params)
            except (RuntimeError, TypeError):
                finite = False
            if not finite:
                raise BFAError(
                    f"The angle of {brief(step.op)} is not a real number at {brief(values)}. "
                    "Choose other values, or substitute them before compiling."
                )
            step = step._replace(op=op)
        bound.append(step)
    return tuple(bound)
