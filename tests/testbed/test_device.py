"""The testbed itself, against Cirq's simulator and against formulas."""

import gzip
import itertools
import json

import cirq
import numpy as np
import pytest

from testbed import Circuit, Cnot, Device, FlipIf, Read, Reset, Service, Turn, mixture
from testbed.circuits import Pulse, rx, ry
from testbed.drift import Ramp, Replay, Step
from testbed.sampler import from_cirq, to_cirq
from testbed.service import AT_FETCH, Flipped
from testbed.truth import Truth, pauli_mean

SHOTS = 100_000
PERFECT = Device(np.zeros(3), 0.0)
STARTS = np.array([0.05, 0.1, 0.2])
DYNAMIC = Circuit(
    (
        Turn(0, ry(1.1)),
        Turn(1, rx(0.7)),
        Cnot(0, 1),
        Turn(1, ry(0.5)),
        Read((1,), (0,), inverted=(0,)),
        Turn(2, ry(0.4)),
        FlipIf(0, 2),
        Reset(1),
        Cnot(2, 1),
        Turn(0, rx(0.9)),
        Turn(0, ry(0.6)),
        Turn(2, rx(-0.8)),
    )
)
MEASURED = DYNAMIC.measured([2, 0, 1], inverted=[1])
WORDS = ["".join(bits) for bits in itertools.product("01", repeat=4)]


def run(device, circuit, seed=1, **pulses):
    """The bits of one copy of a circuit, (shots, bits)."""
    rows = {name: np.array(each, bool) for name, each in pulses.items()}
    return Service(device).run([Flipped(circuit, **rows)], SHOTS, seed)[0]


def happen(events, chances):
    """Whether events, (shots, ...), are within 4.5 standard errors of their chances."""
    chances = np.clip(chances, 0, 1)
    stderrs = np.sqrt(chances * (1 - chances) / len(events))
    return (abs(events.mean(axis=0) - chances) <= 4.5 * stderrs + 1e-9).all()


def in_cirq(starts, *, measured):
    """The density matrix of `DYNAMIC` or `MEASURED`: three qubits, and then one for each bit."""
    a, b, c, *bits = qubits = cirq.LineQubit.range(7 if measured else 4)
    dephase = cirq.phase_damp(1)  # as the testbed's CNOTs and conditions do
    program = cirq.Circuit(
        [cirq.bit_flip(chance)(qubit) for qubit, chance in zip((a, b, c), starts, strict=True)],
        [cirq.ry(1.1)(a), cirq.rx(0.7)(b), dephase.on_each(a, b), cirq.CNOT(a, b)],
        [cirq.ry(0.5)(b), cirq.CNOT(b, bits[0]), cirq.X(bits[0])],
        [cirq.ry(0.4)(c), dephase(c), cirq.CNOT(bits[0], c)],
        [cirq.reset(b), dephase.on_each(c, b), cirq.CNOT(c, b)],
        [cirq.rx(0.9)(a), cirq.ry(0.6)(a), cirq.rx(-0.8)(c)],
    )
    if measured:
        program.append([*map(cirq.CNOT, (c, a, b), bits[1:]), cirq.X(bits[2])])
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    return simulator.simulate(program, qubit_order=qubits).final_density_matrix


@pytest.mark.parametrize("starts", [0 * STARTS, STARTS])
def test_the_truth_and_the_shots_of_a_dynamic_circuit_are_cirqs(starts):
    expected = in_cirq(starts, measured=True).diagonal().real.reshape(8, 16).sum(axis=0)
    truth = Truth(MEASURED, starts)
    assert [truth({word: 1}) for word in WORDS] == pytest.approx(expected, abs=1e-9)
    signs = [(-1) ** (word[0] + word[2]).count("1") for word in WORDS]
    assert truth({"ZIZI": 2, "IIII": 1}) == pytest.approx(2 * expected @ signs + 1)
    outcomes = run(PERFECT.but(preparation=starts), MEASURED) @ [8, 4, 2, 1]
    assert happen(outcomes[:, None] == np.arange(16), expected)


def test_every_pauli_mean_is_cirqs():
    state = in_cirq(STARTS, measured=False)
    for word in map("".join, itertools.product("IXYZ", repeat=3)):
        expected = np.trace(cirq.unitary(cirq.DensePauliString(word + "I")) @ state).real
        assert pauli_mean(DYNAMIC, {word: 2}, STARTS) == pytest.approx(2 * expected, abs=1e-9)


def test_each_qubit_has_its_own_rates_and_wrong_starts_wherever_it_is_recorded():
    p01 = np.array([0.01, 0.05, 0.1])
    p10 = np.array([0.2, 0.15, 0.3])
    device = Device(p01, p10, preparation=STARTS)
    order = [2, 0, 1]
    for flip, held in ((0, STARTS), (1, 1 - STARTS)):
        bits = run(device, Circuit(()).measured(order), before=[flip] * 3)
        assert happen(bits, (held * (1 - p10) + (1 - held) * p01)[order])


@pytest.mark.parametrize("seen", [0, 0.3, 1])
def test_decay_and_excitation_show_in_part_at_once_and_in_full_later(seen):
    device = Device(np.zeros(2), 0.0, decay=0.2, excitation=0.1, seen=seen)
    changed = run(device, mixture([[1, 0]]).measured([0, 1])) ^ np.array([1, 0, 1, 0], bool)
    there = np.array([0.2, 0.1])
    back = there[::-1]
    assert happen(changed[:, :2], seen * there)
    assert happen(changed[:, 2:], there * (1 - seen * back) + (1 - there) * seen * there)


def test_bits_flip_together_on_top_of_their_own_errors():
    bits = run(Device([0.1, 0, 0], 0.0, together={(0, 2): 0.2}), mixture([[0, 0, 1]]))
    assert happen(bits, [0.1 * 0.8 + 0.9 * 0.2, 0, 0.8])
    assert happen(bits[:, 0] == bits[:, 2], 0.1)


@pytest.mark.parametrize(("cause", "victim"), list(itertools.product((0, 1), repeat=2)))
def test_a_victim_flips_while_its_cause_holds_1_however_that_is_read(cause, victim):
    device = Device([0, 0, 0.3], [0, 0, 0.3], by_state={(2, 0): 0.2})
    state = np.array([victim, 1, cause], bool)
    assert happen(run(device, mixture([state])) ^ state, [0.2 * cause, 0, 0.3])


@pytest.mark.parametrize("overturn", [0, 0.2, -0.2])
def test_an_over_rotated_pulse_errs_in_first_order_on_the_equator(overturn):
    device = Device([0.0], 0.0, overturn=overturn)
    equator = Circuit((Turn(0, rx(np.pi / 2)),))
    assert happen(run(device, equator.measured([0]), before=[1]), (1 - np.sin(overturn)) / 2)
    assert happen(run(device, equator.measured([0]), before=[0]), 0.5)
    assert happen(run(device, mixture([[0]]), before=[1]), np.cos(overturn / 2) ** 2)
    echo = equator.then(Pulse(0), Turn(0, rx(np.pi / 2))).measured([0])
    assert happen(run(device, echo), np.sin(overturn / 2) ** 2)


def test_noise_acts_on_the_physical_qubit_before_an_inversion():
    circuit = Circuit((Turn(1, rx(np.pi)),)).measured([0, 1], inverted=[0, 1])
    assert happen(run(Device([0.05, 0.05], 0.3), circuit), [0.95, 0.3])


def test_a_condition_sees_what_was_recorded_unless_it_is_inverted():
    device = Device([0.05, 0], [0.3, 0])
    circuit = Circuit(()).measured([0], inverted=[0]).then(FlipIf(0, 1)).measured([1])
    plain = run(device, circuit)
    opposite = run(device, circuit, inversions=[1, 0])
    assert happen(plain, [0.95, 0.95]) and (plain[:, 0] == plain[:, 1]).all()
    assert happen(opposite, [0.95, 0.05])
    truth = Truth(circuit, misread=[device.p01, device.p10])
    assert [truth({"1I": 1}), truth({"I1": 1})] == pytest.approx([1, 0.95])


def errors_in_time(device, count):
    """Which bits of 01 are misread in circuits that run in turn, (shots, circuits, bits)."""
    found = Service(device).run([Flipped(mixture([[0, 1]]))] * count, SHOTS, 2)
    return np.stack(found, axis=1) ^ np.array([0, 1], bool)


@pytest.mark.parametrize(
    ("drift", "factors"),
    [
        (Step(2 * SHOTS, np.array([3, 0.5])), [[1, 1], [1, 1], [3, 0.5], [3, 0.5]]),
        (Ramp(2 * SHOTS, np.array([3, 0.6])), [[1.5, 0.9], [2.5, 0.7], [3, 0.6], [3, 0.6]]),
    ],
)
def test_each_circuit_meets_the_rates_at_the_middle_of_its_own_time(drift, factors):
    device = Device([0.05, 0.01], [0.3, 0.2], drift=drift)
    assert happen(errors_in_time(device, 4), np.multiply(factors, [0.05, 0.2]))


def test_a_replay_goes_through_the_measured_snapshots_and_stays_at_the_last(shared):
    path = shared / "devices" / "fez_drift.json.gz"
    saved = json.loads(gzip.decompress(path.read_bytes()))
    rates = np.transpose([np.array(saved["p01"])[:, 3], np.array(saved["p10"])[:, 0]])
    device = Device(np.zeros(2), 0.0, drift=Replay.read(path, SHOTS, [3, 0]))
    assert happen(errors_in_time(device, len(rates) + 1), [*rates, rates[-1]])


JOB = [Flipped(mixture([state])) for state in np.eye(3)]


def test_a_sound_job_is_paid_in_full_and_takes_its_time():
    service = Service()
    number = service.submit(JOB, 30, 1)
    assert service.status(number) == "done"
    assert np.array_equal(service.fetch(number), np.repeat(np.eye(3)[:, None], 30, axis=1))
    assert service.sent == [(3, 30)] and service.paid == service.clock == 90
    assert [circuit for circuit, _ in service.delivered] == JOB


@pytest.mark.parametrize(
    ("fault", "error"), [("refused", ConnectionError), ("interrupt", KeyboardInterrupt)]
)
def test_a_job_that_is_not_accepted_costs_nothing(fault, error):
    service = Service(faults=[fault])
    with pytest.raises(error):
        service.submit(JOB, 30, 1)
    assert not service.jobs and service.paid == service.clock == 0
    assert len(service.run(JOB, 30, 1)) == 3


def test_a_job_that_crashes_costs_nothing():
    service = Service(faults=["crash"])
    number = service.submit(JOB, 30, 1)
    with pytest.raises(RuntimeError, match="crashed"):
        service.fetch(number)
    assert service.status(number) == "failed" and service.sent == [(3, 30)] and not service.paid


@pytest.mark.parametrize(
    ("fault", "shots"), [("one fails", 0), ("empty", 0), ("short", 10), ("long", 60)]
)
def test_a_fault_of_one_circuit_is_paid_by_the_shots_that_came(fault, shots):
    service = Service(faults=[fault])
    found = service.run(JOB, 30, 1)
    arrays = {k: each for k, each in enumerate(found) if not isinstance(each, RuntimeError)}
    assert len(arrays) == 3 - (fault == "one fails")
    assert all((bits == np.eye(3)[k]).all() for k, bits in arrays.items())
    assert sum(map(len, arrays.values())) == service.paid == 60 + shots
    assert len(service.delivered) == 2 + bool(shots)


@pytest.mark.parametrize(("fault", "misplaced", "distinct"), [("repeat", 1, 2), ("reorder", 3, 3)])
def test_results_in_the_wrong_place_are_paid_in_full(fault, misplaced, distinct):
    service = Service(faults=[fault])
    sources = [bits[0].argmax() for bits in service.run(JOB, 30, 1)]
    assert (sources != np.arange(3)).sum() == misplaced and len(set(sources)) == distinct
    assert service.paid == 90


@pytest.mark.parametrize(
    ("fault", "error"),
    [
        ("dropped", ConnectionError),
        ("interrupted fetch", KeyboardInterrupt),
        ("no status", ConnectionError),
    ],
)
def test_a_failed_question_waits_for_its_kind_of_call_and_loses_nothing(fault, error):
    service = Service(faults=[fault])
    number = service.submit(JOB, 30, 1)
    with pytest.raises(error):
        (service.fetch if fault in AT_FETCH else service.status)(number)
    assert service.status(number) == "done" and len(service.fetch(number)) == 3
    assert service.paid == 90


def test_none_lets_one_call_go_well():
    service = Service(faults=[None, None, "refused"])
    service.run(JOB, 30, 1)
    with pytest.raises(ConnectionError):
        service.submit(JOB, 30, 1)
    assert service.paid == 90 and not service.faults


def test_a_circuit_comes_back_from_cirq_with_the_same_readings_and_distribution():
    back, keys = from_cirq(to_cirq(MEASURED))
    assert keys == {"m0": [0], "m1": [1, 2, 3]}
    assert back.reads == MEASURED.reads and len(back.steps) == len(MEASURED.steps)
    expected = [Truth(MEASURED, STARTS)({word: 1}) for word in WORDS]
    assert [Truth(back, STARTS)({word: 1}) for word in WORDS] == pytest.approx(expected)
