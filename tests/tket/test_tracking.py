"""Flips through mid-circuit measurements and classical control, with no noise."""

import itertools
import operator
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytket import Bit, Circuit, OpType, Qubit
from pytket.circuit import (
    CircBox,
    Conditional,
    Op,
    if_not_bit,
    reg_eq,
    reg_geq,
    reg_gt,
    reg_leq,
    reg_lt,
    reg_neq,
)

from bfa_core import BFAError
from tests.tket.support import (
    ADAPTER,
    IDEAL,
    compiled,
    every_task,
    line_backend,
    task,
    unflipped,
)

QUBITS = st.permutations(range(3))


@st.composite
def dynamic_circuits(draw, gates):
    """Circuits that Aer can run untouched, with up to four readings into three bits."""
    circuit = Circuit(3)
    pair, lone = circuit.add_c_register("pair", 2), circuit.add_c_register("a", 1)
    bits = [pair[0], pair[1], lone[0]]
    conditions = st.one_of(
        st.just({}),
        st.builds(
            lambda bit, value: {"condition_bits": [bit], "condition_value": value},
            st.sampled_from(bits),
            st.integers(0, 1),
        ),
        st.integers(0, 3).map(lambda v: {"condition_bits": bits[:2], "condition_value": v}),
    )
    circuit.X(0)
    for _ in range(draw(st.integers(2, 4))):
        for gate in draw(st.lists(st.sampled_from(gates), max_size=3)):
            qubits = draw(QUBITS)[: 2 if gate == OpType.CX else 1]
            circuit.add_gate(gate, qubits, **draw(conditions))
        circuit.Measure(Qubit(draw(QUBITS)[0]), draw(st.sampled_from(bits)))
    return circuit


def by_aer(circuit, shots):
    """Aer's own run. It fails on a condition whose bit nothing has written, and on a conditional
    gate that reaches no reading. So a 0 is first read into each bit, and all is read at the end.
    """
    cleared = Circuit(3)
    for bit in circuit.bits:
        cleared.add_bit(bit)
        cleared.Measure(Qubit(0), bit)
    cleared.append(circuit)
    cleared.measure_register(cleared.get_q_register("q"), "end")
    return IDEAL.run_circuit(cleared, shots, seed=1).get_counts(circuit.bits)


@settings(max_examples=20)
@given(dynamic_circuits([OpType.X, OpType.CX, OpType.Reset]))
def test_every_mask_gives_the_outcome_of_the_untouched_circuit(circuit):
    expected = by_aer(circuit, 2)
    assert all(each == expected for each in unflipped(every_task(compiled(circuit)), shots=2))


@settings(max_examples=8)
@given(dynamic_circuits([OpType.H, OpType.SX, OpType.CX, OpType.Reset]))
def test_every_mask_gives_the_distribution_of_the_untouched_circuit(circuit):
    expected = by_aer(circuit, 2000)
    for counts in unflipped(every_task(compiled(circuit)), shots=200):
        assert counts.keys() <= expected.keys()
        for outcome, count in expected.items():
            # 4.5 standard errors at their largest, as some hundreds of values are compared.
            assert (
                abs(counts[outcome] / 200 - count / 2000) < 4.5 * 0.5 * (1 / 200 + 1 / 2000) ** 0.5
            )


LINE = line_backend(3, readout=False)


@settings(max_examples=8)
@given(dynamic_circuits([OpType.X, OpType.CX]))
def test_tracking_survives_optimisation_and_routing(circuit):
    expected = by_aer(circuit, 2)
    form = compiled(circuit, LINE, compiler=LINE.get_compiled_circuit)
    assert all(each == expected for each in unflipped(every_task(form), LINE, shots=2))


def scratch(circuit, index=0):
    bit = Bit("tk_SCRATCH_BIT", index)
    circuit.add_bit(bit)
    return bit


def through(write):
    """Control by a working bit that a classical operation writes."""

    def build(circuit, a, b):
        bit = scratch(circuit)
        write(circuit, a, b, bit)
        circuit.Ry(1, 4, condition=bit)

    return build


def when(condition, gate=(OpType.Ry, 1)):
    return lambda circuit, a, b: circuit.add_gate(*gate, [4], condition=condition(a, b))


def nested(circuit, a, b):
    circuit.add_gate(
        Conditional(Conditional(Op.create(OpType.X), 1, 0), 1, 1), [a[1], b[0], Qubit(4)]
    )


def boxed(circuit, a, b):
    inner = Circuit(1, 1).X(0, condition_bits=[0], condition_value=0)
    circuit.add_circbox(CircBox(inner), [Qubit(4), b[1]], condition=a[0])


def registerwise(circuit, a, b):
    work = circuit.add_c_register("work", 2)
    circuit.add_c_copyreg(a, work).add_c_xor_to_registers(b, work, work)
    circuit.Ry(1, 4, condition=reg_eq(work, 1)).add_c_setreg(0, work)


def transformed(circuit, a, b):
    low, high = scratch(circuit, 0), scratch(circuit, 1)
    circuit.add_c_copybits(a.to_list(), [low, high]).add_c_transform([1, 2, 3, 0], [low, high])
    circuit.Ry(1, 4, condition=high)


def ranged(test, reference):
    return when(lambda a, b: test(a, 1)), lambda a, b: reference(a, 1)


CONSTRUCTS = {
    "not": (when(lambda a, b: if_not_bit(a[1])), lambda a, b: a < 2),
    "reg_eq": ranged(reg_eq, operator.eq),
    "reg_neq": ranged(reg_neq, operator.ne),
    "reg_lt": ranged(reg_lt, operator.lt),
    "reg_leq": ranged(reg_leq, operator.le),
    "reg_gt": ranged(reg_gt, operator.gt),
    "reg_geq": ranged(reg_geq, operator.ge),
    "bits of two registers": (
        lambda c, a, b: c.X(4, condition_bits=[b[1], a[0]], condition_value=1),
        lambda a, b: b >= 2 and a % 2 == 0,
    ),
    "and, or": (
        when(lambda a, b: a[0] & b[1] | a[1]),
        lambda a, b: (a % 2 and b >= 2) or a >= 2,
    ),
    "parity": (
        when(lambda a, b: if_not_bit(a[0] ^ a[1] ^ b[0]), (OpType.X,)),
        lambda a, b: (a.bit_count() + b) % 2 == 0,
    ),
    "sum": (when(lambda a, b: reg_eq(a + b, 1)), lambda a, b: (a + b) % 4 == 1),
    "difference": (when(lambda a, b: reg_gt(a - b, 1)), lambda a, b: (a - b) % 4 > 1),
    "shift": (when(lambda a, b: reg_eq((a >> 1) ^ b, 1)), lambda a, b: (a >> 1) ^ b == 1),
    "add_c_not": (through(lambda c, a, b, out: c.add_c_not(b[0], out)), lambda a, b: b % 2 == 0),
    "add_c_predicate": (
        through(
            lambda c, a, b, out: c.add_c_predicate([False, True, False, False], [a[0], b[1]], out)
        ),
        lambda a, b: a % 2 == 1 and b < 2,
    ),
    "add_c_modifier": (
        through(
            lambda c, a, b, out: c.add_c_copybits([a[1]], [out]).add_c_modifier(
                [False, True, False, False], [b[0]], out
            )
        ),
        lambda a, b: b % 2 == 1 and a < 2,
    ),
    "conditional write": (
        through(lambda c, a, b, out: c.add_c_setbits([True], [out], condition=b[1])),
        lambda a, b: b >= 2,
    ),
    "nested": (nested, lambda a, b: a >= 2 and b % 2 == 0),
    "box": (boxed, lambda a, b: a % 2 == 1 and b < 2),
    "whole registers": (registerwise, lambda a, b: a ^ b == 1),
    "add_c_transform": (transformed, lambda a, b: (a + 1) % 4 >= 2),
}


@pytest.mark.parametrize("name", CONSTRUCTS)
def test_classical_control_sees_the_corrected_bits(name):
    """Aer runs few of these untouched, so the reference is the same logic in Python."""
    build, reference = CONSTRUCTS[name]
    circuit = Circuit(5).H(0).H(1).H(2).H(3)
    a, b = circuit.add_c_register("a", 2), circuit.add_c_register("b", 2)
    for qubit, bit in enumerate([*a, *b]):
        circuit.Measure(Qubit(qubit), bit)
    build(circuit, a, b)
    circuit.Measure(Qubit(4), circuit.add_c_register("c", 1)[0])
    form = compiled(circuit)
    masks = np.random.default_rng(3).integers(2, size=(2, 5))
    seen = set().union(*unflipped([task(form, m) for m in [*masks, *(1 - masks)]], shots=100))
    assert {outcome[:5] for outcome in seen} == {
        (a % 2, a // 2, b % 2, b // 2, int(bool(reference(a, b))))
        for a, b in itertools.product(range(4), repeat=2)
    }


def only_outcome(circuit):
    (outcome,) = set().union(*unflipped(every_task(compiled(circuit))))
    return outcome


def test_a_test_keeps_its_value_when_its_bits_are_overwritten():
    circuit = Circuit(3, 2).X(0).Measure(0, 0).Measure(1, 1)
    kept = scratch(circuit)
    circuit.add_c_range_predicate(1, 1, [Bit(0), Bit(1)], kept)
    circuit.Measure(1, 0).X(2, condition=kept).Measure(2, 1)
    assert only_outcome(circuit) == (0, 1)


def test_a_condition_finds_an_unwritten_bit_zero_though_it_could_be_read_sooner():
    circuit = Circuit(3, 2).X(0).X(1).Measure(0, 0)
    circuit.X(2, condition_bits=[0, 1], condition_value=1).Measure(1, 1).CX(1, 0)
    circuit.Measure(Qubit(2), circuit.add_c_register("d", 1)[0])
    assert only_outcome(circuit) == (1, 1, 1)
    assert [each.steers for each in compiled(circuit).measurements].count(True) == 1


def test_a_qubit_read_twice_in_a_row_has_two_layers():
    circuit = Circuit(1, 2).X(0).Measure(0, 0).Measure(0, 1)
    assert [(m.layer, m.terminal) for m in compiled(circuit).measurements] == [
        (0, False),
        (1, True),
    ]
    assert only_outcome(circuit) == (1, 1)


def test_measurements_inside_a_box_are_flipped():
    box = CircBox(Circuit(2, 1).X(0).Measure(0, 0).X(1, condition_bits=[0], condition_value=1))
    circuit = Circuit(2, 3).add_circbox(box, [Qubit(1), Qubit(0), Bit(1)]).Measure(0, 0)
    assert only_outcome(circuit) == (1, 1, 0)


def test_a_conditional_gate_that_reaches_no_reading_does_not_break_aer():
    circuit = Circuit(2, 2).X(0).Measure(0, 0).Ry(0.3, 1, condition=Bit(0)).Measure(0, 1)
    assert only_outcome(circuit) == (1, 1)


def test_inversions_are_apart_from_flips():
    circuit = Circuit(2, 2).Measure(0, 0).X(1, condition=Bit(0)).Measure(1, 1)
    form = compiled(circuit)
    assert [(each.terminal, each.steers) for each in form.measurements] == [
        (True, True),
        (True, False),
    ]
    tasks = [task(form, [flip, 0], extra=[1, 0]) for flip in (0, 1)]
    assert unflipped(tasks) == [Counter({(0, 1): 4})] * 2


def test_a_flat_condition_gains_only_x_gates_and_barriers():
    circuit = Circuit(2, 2).H(0).Measure(0, 0).X(1, condition=Bit(0)).H(0).Measure(1, 1)
    before = Counter(command.op.type for command in circuit)
    flipped = ADAPTER.flip(task(compiled(circuit), [1, 1]))
    after = Counter(command.op.type for command in flipped)
    assert after - before == {OpType.X: 3, OpType.Barrier: 4}
    assert flipped.bits == circuit.bits


def test_equality_on_a_wide_register_needs_no_table():
    circuit = Circuit(21, 20).X(3)
    for qubit in range(20):
        circuit.Measure(qubit, qubit)
    circuit.X(20, condition=reg_eq(circuit.get_c_register("c"), 8))
    circuit.Measure(Qubit(20), circuit.add_c_register("d", 1)[0])
    (counts,) = unflipped([task(compiled(circuit), np.arange(21) % 3 == 0)], shots=1)
    assert [place for place, bit in enumerate(next(iter(counts))) if bit] == [3, 20]


def measured(size):
    return Circuit(size).measure_all()


def random_number(circuit):
    return circuit.get_rng_num(circuit.add_c_register("r", 32))


def overflowing(circuit):
    register = circuit.get_c_register("c")
    return circuit.X(0, condition=reg_eq((register + register) >> 1, 1))


def unequal(circuit):
    return circuit.X(0, condition=reg_neq(circuit.get_c_register("c"), 1))


@pytest.mark.parametrize(
    ("circuit", "message"),
    [
        (measured(2).Measure(0, 0, condition=Bit(1)), "conditional measurement of q.0."),
        (measured(2).add_c_not(0, 1), r"c\[1\] is written by a classical operation"),
        (measured(2).add_c_copybits([0], [1]), r"c\[1\] is written by a classical operation"),
        (random_number(measured(1)), "RNGNum"),
        (overflowing(measured(2)), "RegRsh .* can overflow"),
        (unequal(measured(9)), "511 cases"),
        (unequal(measured(13)), "13 measurements"),
    ],
)
def test_what_cannot_be_tracked_is_refused_by_name(circuit, message):
    with pytest.raises(BFAError, match=message):
        compiled(circuit)
