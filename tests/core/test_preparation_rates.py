"""The chance that a qubit starts in 1, from a calibration that reads it twice."""

import itertools
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bfa_core as bfa
import testbed
from bfa_core.adapters import Adapter
from bfa_core.data import bits
from bfa_core.data.rows import Rows
from bfa_core.diagnostics import report
from bfa_core.models.preparation import SecondReadings
from bfa_core.simulation import ReadoutNoise, with_readout_noise
from testbed import Device, ServiceAdapter

DEVICE, STATE = Device.unsteady(4, 0.03), np.array([[1, 1, 0, 1]])
CELLS = np.array(list(itertools.product((0, 1), repeat=3)))  # the flip and the two reads


def calibrate(device=DEVICE, shots=20_000, seed=1, **options):
    qubits = range(len(device.p01))
    return bfa.calibrate(
        testbed.backend(device), qubits, shots=shots, seed=seed, preparation="separate", **options
    )


def stderrs(calibration):
    errors = map(calibration.preparation_rates.uncertainty, ({k: 1} for k in calibration.qubits))
    return np.array([each.budget()["calibration"] for each in errors])


def exact_counts(start, p01, p10, decay, excitation, seen):
    """The counts of 10¹² shots under each flip, from the matrices of one qubit's readings."""
    misread = np.array([[1 - p01, p10], [p01, 1 - p10]])
    moves = np.array([[1 - excitation, decay], [excitation, 1 - decay]])
    step = moves * (seen * misread[:, :, None] + (1 - seen) * misread[:, None])  # read, to, from
    states = np.array([[1 - start, start], [start, 1 - start]])
    return np.array([1e12 * (step[b] @ step[a] @ states[flip]).sum() for flip, a, b in CELLS])


def rates_of(counts):
    first, second = (bits.pack((CELLS[:, [k]] ^ CELLS[:, :1]).astype(bool)) for k in (1, 2))
    masks = bits.pack(np.array([[False], [True]]))
    return SecondReadings(second).rates(Rows.of(1, first, counts, masks, np.array([4, 4])))


chances = st.floats(0.001, 0.12)


@given(chances, chances, chances, chances, st.floats(0, 1))
def test_the_rate_is_exact_whenever_and_however_much_a_qubit_decays(start, p01, p10, decay, seen):
    rates = rates_of(exact_counts(start, p01, p10, decay, 0, seen))
    assert rates.values[0] == pytest.approx(start, abs=1e-9) and abs(rates.shifts[0]) < 1e-9


@pytest.mark.parametrize("seen", [0, 0.5, 1])
def test_excitation_is_bracketed(seen):
    rates = rates_of(exact_counts(0.01, 0.01, 0.03, 0.02, 0.002, seen))
    assert rates.shifts[0] == pytest.approx(0.001, rel=0.1)
    assert rates.values[0] - 0.01 == pytest.approx((2 * seen - 1) * rates.shifts[0], abs=1e-4)


@given(chances, chances, chances, chances, st.integers(0, 7))
def test_a_shots_influence_is_the_rates_derivative(start, p01, p10, decay, cell):
    counts = exact_counts(start, p01, p10, decay, 0.01, 0.3) * np.repeat([1, 2], 4)
    more = counts + 1e-7 * counts.sum() * (np.arange(8) == cell)
    change = (rates_of(more).values[0] - rates_of(counts).values[0]) / 1e-7
    rates = rates_of(counts)
    assert rates.influences[0, rates.cells[0, cell]] == pytest.approx(change, abs=1e-4)


def test_the_rates_vary_as_much_as_is_stated():
    device = Device.unsteady(150, 0.02)
    calibration = calibrate(device, 16_384, masks=64)
    pulls = (calibration.preparation_errors - device.preparation) / stderrs(calibration)
    assert abs(pulls.mean()) < 4 / 150**0.5 and 0.75 < pulls.std() < 1.2


def test_the_default_reads_once_and_has_no_rates():
    backend = testbed.backend(DEVICE)
    assert bfa.run(STATE, backend, shots=160, seed=1).calibration.preparation_errors is None
    assert {each.circuit.num_bits for each in backend.backend.jobs[0].circuits} == {4}


def test_the_second_readings_cost_no_job_circuit_or_shot():
    sent = []
    for preparation in (None, "separate"):
        backend = testbed.backend(DEVICE)
        bfa.run(STATE, backend, shots=1600, seed=1, preparation=preparation)
        sent.append(backend.backend.sent)
    assert sent[0] == sent[1] == [(32, 100)]


def test_the_rates_follow_their_qubits_through_subsets_merges_and_files(tmp_path):
    one, other = calibrate(seed=1), calibrate(seed=2)
    rates = one.preparation_errors
    assert one.subset([3, 0]).preparation_errors == pytest.approx(rates[[3, 0]])
    both = one.merge(other.subset([2, 0, 3, 1]))
    assert both.preparation_errors == pytest.approx((rates + other.preparation_errors) / 2, 0.01)
    given = one.with_preparation_errors([0.01, 0.02, 0.03, 0.04], stderr=0.001)
    assert given.subset([3, 0]).preparation_errors.tolist() == [0.04, 0.01]
    for calibration in (both, given):
        calibration.save(tmp_path / "saved.bfa")
        loaded = bfa.load(tmp_path / "saved.bfa").preparation_rates
        assert loaded.values.tolist() == calibration.preparation_errors.tolist()
        assert loaded.shifts.tolist() == calibration.preparation_rates.shifts.tolist()
    for unlike in (given, one.with_preparation_errors(None)):
        with pytest.raises(bfa.BFAError, match="differ in how they treat preparation"):
            other.merge(unlike)


def test_a_saved_job_sends_its_second_readings_again(tmp_path):
    down = testbed.backend(DEVICE, faults=["refused"])
    with pytest.raises(bfa.JobError) as caught:
        bfa.run(STATE, down, shots=20_000, seed=1, preparation="separate")
    caught.value.job.save(tmp_path / "job.bfa")
    job = bfa.load(tmp_path / "job.bfa")
    job.resubmit(testbed.backend(DEVICE), STATE)
    calibration = job.result().calibration
    assert all(abs(calibration.preparation_errors - DEVICE.preparation) < 4 * stderrs(calibration))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"preparation": "separate", "masks": 1}, "both flipped and not"),
        ({"preparation": True}, 'must be "separate" or None'),
        ({"preparation": np.array([0.01, 0.01])}, "with_preparation_errors"),
    ],
)
@pytest.mark.filterwarnings("ignore::bfa_core.BFAWarning")
def test_what_cannot_give_rates_is_refused_before_any_shot(options, message):
    backend = testbed.backend(DEVICE)
    with pytest.raises(bfa.BFAError, match=message):
        bfa.calibrate(backend, range(3), shots=100, **options)
    assert not backend.backend.jobs


def test_an_adapter_that_cannot_read_twice_is_refused_with_the_other_way():
    class ReadsOnce(ServiceAdapter):
        repeated_calibration = Adapter.repeated_calibration

    backend = testbed.backend(adapter=ReadsOnce)
    with pytest.raises(bfa.BFAError, match="with_preparation_errors"):
        bfa.run(STATE, backend, shots=100, preparation="separate")
    assert not backend.backend.jobs
    plain = bfa.calibrate(backend, range(4), shots=160)
    with pytest.raises(bfa.BFAError, match="taken without"):
        bfa.run(STATE, backend, shots=100, preparation="separate", calibration=plain)


@pytest.mark.parametrize("rates", [1, [0.01] * 3, [[0.01] * 4], "low", np.nan, {0: 0.01}])
def test_given_rates_are_checked(rates):
    with pytest.raises(bfa.BFAError):
        calibrate(shots=160).with_preparation_errors(rates)


def test_a_reading_that_destroys_the_state_gives_no_rate():
    device = DEVICE.but(decay=np.array([0.01, 1, 0.01, 0.01]), seen=0)
    calibration = calibrate(device)
    assert np.isnan(calibration.preparation_errors).tolist() == [False, True, False, False]
    found = report(calibration)
    assert "gives no preparation error for qubit 1" in " ".join(found.text().split())
    assert (
        json.loads(json.dumps(found.to_dict(), allow_nan=False))["preparation"][1]["rate"] is None
    )


def test_the_report_shows_the_rates():
    calibration = calibrate()
    found = report(calibration)
    assert [each["rate"] for each in found.to_dict()["preparation"]] == list(
        calibration.preparation_errors
    )
    assert f"{100 * calibration.preparation_errors[2]:.3f} ±" in found.text()
    plain = report(calibration.with_preparation_errors(None))
    assert plain.to_dict()["preparation"] is None and "Preparation error" not in plain.text()


def test_the_simulated_device_starts_wrong_decays_and_excites():
    p01, p10, start, decay, rise = chances = np.array(
        [[0.02, 0.01], [0.05, 0.08], [0.03, 0.06], [0.1, 0.04], [0.02, 0.05]]
    )
    backend = with_readout_noise(
        testbed.backend(),
        ReadoutNoise.from_rates(p01, p10),
        preparation=start,
        decay=decay,
        excitation=rise,
    )
    calibration = bfa.calibrate(backend, [1, 0], shots=200_000, seed=1, preparation="separate")
    for cells, qubit in zip(calibration.preparation_rates.cells, (1, 0), strict=True):
        expected = exact_counts(*chances[[2, 0, 1, 3, 4], qubit], 0.5) / 1e7
        found = np.bincount(cells)[CELLS @ [4, 1, 2]]
        assert (abs(found - expected) < 4 * expected**0.5).all()
    with pytest.raises(bfa.BFAError, match="between 0 and 1"):
        with_readout_noise(testbed.backend(), ReadoutNoise.from_rates(p01, p10), decay=2)
