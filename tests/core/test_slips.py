"""Ordinary slips of users, each of which would otherwise give a plausible wrong number."""

import copy

import numpy as np
import pytest

import bfa_core as bfa
import testbed
from bfa_core.simulation import ReadoutNoise, with_readout_noise
from testbed import Service

NOISE = ReadoutNoise.from_rates([0.01, 0.03, 0.08], [0.02, 0.09, 0.26])
STATE = np.array([[1, 1, 0]])


@pytest.fixture(scope="module")
def result():
    return bfa.run(STATE, testbed.backend(NOISE), shots=20_000, seed=1)


def test_numpy_takes_the_values_of_estimates():
    estimates = [bfa.Estimate(-1.0, 0.02), bfa.Estimate(-1.2, 0.5), bfa.Estimate(-0.8, 0.01)]
    assert np.mean(estimates) == pytest.approx(-1)
    assert np.argmin(estimates) == 1
    assert f"{estimates[0]:+.2f}|{estimates[0]:>15}" == "-1.00 ± 0.02| -1.000 ± 0.020"


def test_a_results_shots_know_their_qubits(result):
    later = bfa.calibrate(testbed.backend(NOISE), [2, 0, 1], shots=20_000, seed=2)
    unnamed = bfa.Calibration.from_counts(later.data.counts, flips_undone=True)
    with pytest.warns(bfa.BFAWarning, match="qubits 2, 0, 1, but are corrected as 0, 1, 2"):
        bfa.mitigate(result.data.subset([2, 0, 1]), unnamed)
    found = bfa.mitigate(result.data.subset([2, 0, 1]), later).expectation("IZI")
    assert abs(found.value + 1) < 4 * found.stderr
    with pytest.raises(bfa.BFAError, match="different qubits"):
        result.data.merge(result.data.subset([2, 0, 1]))


def test_an_assumed_bit_order_is_doubted_beside_the_other_order(result):
    reverse = {key[::-1]: n for key, n in result.calibration.data.counts.items()}
    calibration = bfa.Calibration.from_counts(reverse, flips_undone=True, bit0="right")
    with pytest.warns(bfa.BFAWarning, match="assumed to be on the left for the shots"):
        bfa.mitigate(bfa.Shots.from_counts(result.counts, flips_undone=True), calibration)
    stated = bfa.Shots.from_counts(result.counts, flips_undone=True, bit0="left")
    found = bfa.mitigate(stated, calibration).probability("110")
    assert abs(found.value - 1) < 4 * found.stderr


@pytest.mark.parametrize(
    "ask",
    [
        lambda r: r.probabilities(),
        lambda r: r.quasi_probabilities(outcomes="seen"),
        lambda r: r.probability("010"),
        lambda r: r.expectations(["IZI", "ZII"]),
    ],
)
def test_an_impossible_value_names_the_likely_causes(result, ask):
    shots = bfa.Shots.from_counts(result.counts, flips_undone=True)
    ask(bfa.mitigate(shots, result.calibration))
    with pytest.warns(bfa.BFAWarning, match="impossible.*same bit order"):
        ask(bfa.mitigate(shots, result.calibration.subset([2, 1, 0])))


@pytest.mark.parametrize("seed", range(12))
def test_results_out_of_a_plans_order_are_doubted(seed):
    plan = bfa.plan(STATE, testbed.backend(), shots=800, seed=seed)
    results = Service().run(plan.circuits, plan.shots)
    assert plan.result(results).counts == {"110": 800}
    if np.array_equal(results, results[::-1]):  # eight masks can happen to mirror each other
        return
    with pytest.warns(bfa.BFAWarning) as caught:
        plan.result(results[::-1])
    assert any("in their order" in str(each.message) for each in caught)


def test_a_paired_backend_points_to_the_sdks_own():
    backend = testbed.backend()
    assert copy.copy(backend).backend is backend.backend
    with pytest.raises(AttributeError, match=r"its \.backend"):
        backend.run(STATE)


def test_swapped_arguments_and_classes_are_named():
    cirq = pytest.importorskip("cirq")
    with pytest.raises(bfa.BFAError, match="backend comes after the circuit"):
        bfa.run(cirq.Simulator(), cirq.Circuit(), shots=8)
    with pytest.raises(bfa.BFAError, match="Simulator is a class"):
        bfa.run(cirq.Circuit(), cirq.Simulator, shots=8)


def test_a_calibration_merged_with_itself_is_doubted(result):
    with pytest.warns(bfa.BFAWarning, match="counting them twice"):
        result.calibration.merge(result.calibration.subset([2, 0, 1]))


@pytest.mark.parametrize(
    "slip",
    [
        lambda r: bfa.Calibration.from_shots(r.counts),
        lambda r: bfa.Calibration.from_shots(r.data, qubits=3),
        lambda r: r.save(None),
        lambda r: bfa.Model.from_probabilities(r.counts),
        lambda r: r.expectation("ZII").interval("95%"),
        lambda r: ReadoutNoise.from_rates(["2%"], ["5%"]),
        lambda r: ReadoutNoise.from_matrix([[1, 0], [0]]),
        lambda r: with_readout_noise(testbed.backend(), NOISE, qubits=3),
    ],
)
def test_arguments_of_the_wrong_kind_are_refused(result, slip):
    with pytest.raises(bfa.BFAError):
        slip(result)


def test_a_run_warns_of_a_calibration_whose_order_was_only_assumed(monkeypatch):
    table, backend = {"00": {"00": 99, "01": 1}, "11": {"11": 90, "10": 10}}, testbed.backend()
    monkeypatch.setattr(backend.adapter, "bit0", "right")
    state, unsaid = np.array([[1, 0]]), bfa.Calibration.from_counts(table)
    with pytest.raises(bfa.BFAWarning, match="Give bit0= for the calibration"):
        bfa.run(state, backend, shots=100, calibration=unsaid, masks="none")
    assert not backend.backend.jobs
    said = bfa.Calibration.from_counts(table, bit0="right")
    assert bfa.run(state, backend, shots=100, calibration=said, masks="none").counts == {"01": 100}


def test_a_slip_in_making_a_calibration_names_a_remedy_that_works():
    zeros, ones = {"00": 99, "01": 1}, {"11": 90, "10": 10}
    for counts, remedy in [
        (zeros, "all 0 and all 1 are enough"),
        ([zeros, ones], "the state that was prepared"),
        ({"0": zeros, "1": ones}, "Write out every bit"),
    ]:
        with pytest.raises(bfa.BFAError, match=remedy):
            bfa.Calibration.from_counts(counts)
    calibration = bfa.Calibration.from_counts({"00": zeros, "11": ones})
    with pytest.raises(bfa.BFAError, match="swapped"):
        bfa.mitigate(calibration, bfa.Shots.from_counts(zeros, flipped=False))
