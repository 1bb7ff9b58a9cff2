"""Compilation comes once, before the flips, and readings name the qubits really measured."""

import pytest
import sympy
from pytket import Bit, Circuit, OpType, Qubit
from pytket.circuit import CircBox, Node
from pytket.extensions.qiskit import AerBackend, AerStateBackend
from pytket.passes import (
    CustomPass,
    FlattenRegisters,
    FullPeepholeOptimise,
    RemoveRedundancies,
    SequencePass,
    SimplifyMeasured,
)
from pytket.utils import prepare_circuit

from benchmarks.cases_tket import noise_model, noisy_backend
from bfa_core import BFAError
from tests.tket.support import (
    ADAPTER,
    IDEAL,
    Stranger,
    compiled,
    every_task,
    line_backend,
    task,
    unflipped,
)

LINE = line_backend(5, readout=False)


def star():
    circuit = Circuit(5).X(0).X(3)
    for target in range(1, 5):
        circuit.CX(0, target)
    return circuit.measure_all()


def places(form):
    return {each.bit: each.qubit for each in form.measurements}


def test_a_routed_star_keeps_terminal_readings_on_the_nodes_it_names():
    form = compiled(star(), LINE)
    assert all(each.terminal and each.layer == 0 for each in form.measurements)
    tasks = every_task(form)[::5]
    assert all(counts == {(1, 1, 1, 0, 1): 4} for counts in unflipped(tasks, LINE))
    for each in tasks:
        circuit = ADAPTER.flip(each)
        readings = circuit.commands_of_type(OpType.Measure)
        assert LINE.valid_circuit(circuit)
        assert {c.bits[0].index[0]: str(c.qubits[0]) for c in readings} == places(form)


def test_implicit_swaps_are_followed():
    circuit = Circuit(3).X(0).SWAP(0, 2).measure_all()
    circuit.replace_SWAPs()
    form = compiled(circuit)
    assert places(form) == {0: "q[2]", 1: "q[1]", 2: "q[0]"}
    assert unflipped([task(form, [1, 1, 0])]) == [{(0, 0, 1): 4}]


@pytest.mark.parametrize("gate", [OpType.CX, OpType.CH])
def test_a_placed_circuit_stays_on_its_nodes(gate):
    circuit = Circuit(2).X(0).add_gate(gate, [0, 1]).measure_all()
    circuit.rename_units({Qubit(0): Node(4), Qubit(1): Node(3)})
    assert places(compiled(circuit, LINE)) == {0: "node[4]", 1: "node[3]"}


def test_a_flip_is_not_cancelled_against_the_circuits_own_x():
    form = compiled(Circuit(1).X(0).measure_all(), compiler=RemoveRedundancies())
    assert ADAPTER.flip(task(form, [1])).n_gates_of_type(OpType.X) == 2


def test_postprocessing_cannot_remove_a_flip():
    circuit = ADAPTER.flip(task(compiled(Circuit(2).H(0).measure_all()), [1, 1]))
    quantum, classical = prepare_circuit(circuit, allow_classical=False)
    assert (quantum.n_gates_of_type(OpType.X), classical.n_gates) == (2, 0)


def test_the_users_passes_run_once_and_on_a_copy():
    calls = []
    counting = CustomPass(lambda circuit: calls.append(1) or circuit)
    circuit = Circuit(2).H(0).H(0).X(1).measure_all()
    form = compiled(circuit, compiler=SequencePass([RemoveRedundancies(), counting]))
    assert ADAPTER.flip(task(form, [0, 0])).n_gates_of_type(OpType.H) == 0
    assert calls == [1]
    assert circuit == Circuit(2).H(0).H(0).X(1).measure_all()


def registers():
    circuit = Circuit()
    z, a = circuit.add_q_register("z", 2), circuit.add_q_register("a", 1)
    late, early = circuit.add_c_register("late", 3), circuit.add_c_register("early", 1)
    return circuit.X(z[1]).Measure(z[1], late[2]).Measure(a[0], early[0])


@pytest.mark.parametrize(
    ("backend", "compiler"),
    [
        (IDEAL, None),
        (IDEAL, FlattenRegisters()),
        (LINE, LINE.default_compilation_pass(1)),
        (Stranger(), None),
        (Stranger(gives="shots"), None),
    ],
)
def test_registers_unwritten_bits_and_idle_qubits(backend, compiler):
    form = compiled(registers(), backend, compiler)
    assert form.registers == {"early": (0,), "late": (1, 2, 3)}
    expected = IDEAL.run_circuit(registers(), 4).get_counts()
    assert all(counts == expected for counts in unflipped(every_task(form), backend))


@pytest.mark.parametrize("make", [AerBackend, Stranger])
def test_a_label_means_the_same_qubit_in_a_calibration(make):
    """The simulator's third qubit always reads 1, whatever the circuit calls it."""
    model = noise_model([], [])
    model.add_readout_error([[0, 1], [0, 1]], [2])
    backend = make(model)
    form = compiled(registers(), backend)
    (third,) = [each for each in form.measurements if each.bit == 3]
    calibration = ADAPTER.calibration_circuit(backend, [third])
    assert unflipped([task(calibration, [0])], backend) == [{(1,): 4}]


def test_bits_with_gaps_or_two_indices():
    circuit = Circuit(2).X(1)
    for qubit, bit in enumerate([Bit("a", [0, 1]), Bit("b", 2)]):
        circuit.add_bit(bit)
        circuit.Measure(Qubit(qubit), bit)
    assert unflipped([task(compiled(circuit), [1, 0])]) == [{(0, 1): 4}]


def simplified(circuit):
    circuit.qubit_discard_all()
    SimplifyMeasured().apply(circuit)
    return circuit


@pytest.mark.parametrize(
    ("backend", "compiler", "message"),
    [
        (LINE, False, "ConnectivityPredicate"),
        (Stranger(), FullPeepholeOptimise(), "GateSetPredicate"),
        (IDEAL, [RemoveRedundancies()], "SequencePass"),
        (IDEAL, lambda circuit: True, "must return a pytket Circuit"),
        (IDEAL, lambda circuit: Circuit(5, 5).Measure(0, 0), "changed the measured bits"),
        (IDEAL, simplified, "SimplifyMeasured"),
        (line_backend(2), None, "could not be compiled"),
        (AerBackend(n_qubits=3), None, "n_qubits"),
        (AerStateBackend(), None, "neither shots nor counts"),
    ],
)
def test_bad_compilation_is_refused(backend, compiler, message):
    with pytest.raises(BFAError, match=message):
        compiled(star(), backend, compiler)


@pytest.mark.parametrize("backend", [IDEAL, LINE, Stranger()])
def test_symbols_are_bound_after_routing(backend):
    turn, unseen = sympy.symbols("turn unseen")
    circuit = Circuit(4).Ry(2 * turn, 0).CX(0, 1).CX(0, 2).CX(0, 3).X(1).Rz(unseen, 2).measure_all()
    form = compiled(circuit, backend)
    assert form.parameters == ("turn", "unseen")
    for value, outcome in [(0, (0, 1, 0, 0)), (sympy.Rational(1, 2), (1, 0, 1, 1))]:
        bound = ADAPTER.bind(form, {turn: value, "unseen": 0.3})
        assert bound.measurements == form.measurements
        assert unflipped([task(bound, [1, 0, 0, 1])], backend) == [{outcome: 4}]


def test_a_dynamic_circuit_with_symbols_runs_unless_it_needs_routing():
    circuit = Circuit(3, 2).Ry(sympy.Symbol("t"), 0).CX(0, 1).Measure(0, 0)
    circuit.CX(1, 2, condition=Bit(0)).Measure(2, 1)
    form = ADAPTER.bind(compiled(circuit, LINE), {"t": 1})
    assert all(counts == {(1, 1): 4} for counts in unflipped(every_task(form), LINE))
    with pytest.raises(BFAError, match="symbols and mid-circuit measurements"):
        compiled(circuit.CX(0, 2), LINE)


@pytest.mark.parametrize(
    "values", [[0.5], {}, {"t": 1, "u": 1}, {"t": "1"}, {"t": 1j}, {"t": float("nan")}, {"t": 0}]
)
def test_bad_values_are_refused(values):
    form = compiled(Circuit(1).Ry(1 / sympy.Symbol("t"), 0).measure_all())
    with pytest.raises(BFAError):
        ADAPTER.bind(form, values)


def test_qubits_are_named_by_index_object_or_label():
    noisy = noisy_backend(3, 0)
    for name in (2, Node(2), Qubit(2), "node[2]"):
        assert ADAPTER.measurement(noisy, name).qubit == "node[2]"
        assert ADAPTER.measurement(IDEAL, name).qubit == "q[2]"
    for name in (3, -1, True, 1.5, "2", Bit(0), Qubit("a", 0)):
        with pytest.raises(BFAError):
            ADAPTER.measurement(noisy, name)


def test_names_follow_the_noise_and_fingerprints_the_circuit():
    backends = [noisy_backend(2, 0), noisy_backend(3, 0), IDEAL, line_backend(3), Stranger()]
    assert len({ADAPTER.backend_name(each) for each in backends}) == 5
    assert ADAPTER.backend_name(line_backend(3)) == ADAPTER.backend_name(backends[3])

    def boxed(angle):
        return ADAPTER.fingerprint(Circuit(1).add_circbox(CircBox(Circuit(1).Rx(angle, 0)), [0]))

    assert boxed(0.1) == boxed(0.1) != boxed(0.2)
