"""Each source of error is counted once, wherever its data go, and a budget names them."""

import pickle
import warnings

import numpy as np
import pytest

import bfa_core as bfa
import testbed
from testbed import Circuit, Device, FlipIf, Mix

STATES = np.array([[1, 1, 0], [1, 0, 0], [0, 1, 1], [1, 1, 0]])
DEVICE = Device.biased(3, 0.03, 0.08)
BACKEND = testbed.backend(DEVICE)


def scatter_matches(estimates, widest=1.0):
    """Whether stated over real error is from 1 to `widest`, within 4σ of such a ratio."""
    values, stderrs = np.transpose(list(map(tuple, estimates)))
    slack = 4 / (2 * len(values)) ** 0.5
    return 1 - slack < np.mean(stderrs**2) ** 0.5 / values.std() < widest * (1 + slack)


@pytest.mark.parametrize("masks", [None, 8, "none"])
def test_the_squares_of_a_budget_add_up_to_the_variance(masks):
    device = Device.biased(8, 0.03, 0.08, by_state={(2, 1): 0.05})
    backend, states = testbed.backend(device), np.tile(STATES, 3)[:, :8]
    calibration = bfa.calibrate(backend, range(8), shots=20_000, seed=1)
    calibration = calibration.with_preparation_errors(0.01, stderr=0.003)
    result = bfa.run(states, backend, shots=4000, calibration=calibration, masks=masks, seed=2)
    one, other = result.expectation([0, 2]), result.probability("11011011")
    for each in (one, other, one / other, *result.expectations([[0], [3, 4]])):
        parts = list(each.budget.values())
        assert {"shots", "calibration", "preparation"} <= each.budget.keys()
        assert np.linalg.norm(parts) == pytest.approx(each.stderr, rel=1e-9)
        assert parts == sorted(parts, reverse=True)
    assert one.unmitigated().budget.keys() <= {"shots", "masks"}
    assert bfa.Estimate(1.0, 0.25).budget == {"unknown": 0.25}


def test_each_part_of_a_budget_is_the_scatter_from_taking_that_part_again():
    first = bfa.run(STATES, BACKEND, shots=4000, calibration_shots=1000, seed=0)
    again = [
        bfa.run(STATES, BACKEND, shots=4000, calibration_shots=1000, seed=seed)
        for seed in range(1, 201)
    ]
    repeats = {
        "shots": [bfa.mitigate(each.data, first.calibration) for each in again],
        "calibration": [bfa.mitigate(first.data, each.calibration) for each in again],
    }
    for kind, results in repeats.items():
        found = [each.probability("110") for each in results]
        assert scatter_matches([(each.value, each.budget[kind]) for each in found], 1.1)


def test_a_merged_calibration_errs_together_with_each_of_its_parts():
    data = bfa.run(STATES, BACKEND, shots=40_000, seed=0).data
    differences = []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        one, other = (bfa.calibrate(BACKEND, range(3), shots=2000, seed=rng) for _ in range(2))
        merged = pickle.loads(pickle.dumps(one.merge(other)))
        part, whole = (bfa.mitigate(data, each).expectation("IIZ") for each in (one, merged))
        differences.append(part - whole)
    # Taken as independent, the two would give √3 times the real error.
    assert scatter_matches(differences)


def test_merged_shots_are_correlated_with_a_part_and_share_the_error_of_its_masks():
    backend = testbed.backend(Device.biased(8, by_state={(1, 0): 0.1}))
    calibration = bfa.calibrate(backend, range(8), shots=200_000, seed=0)
    state = np.tile(STATES, 3)[:, :8]
    one, other = (
        bfa.run(state, backend, shots=2048, calibration=calibration, seed=k) for k in (1, 2)
    )
    merges = one.data, one.data.merge(other.data), other.data.merge(one.data)
    part, whole, again = (bfa.mitigate(each, calibration).expectation([2]) for each in merges)
    matrix = bfa.covariance([part, whole])
    assert matrix[0, 1] / (part.stderr * whole.stderr) == pytest.approx(0.5**0.5, abs=0.03)
    assert (whole + again).stderr == pytest.approx(2 * whole.stderr, rel=0.01)


def test_a_parity_under_many_masks_is_unbiased_by_a_calibration_under_few():
    """Bit 0 errs more while bit 1 holds 1, which 8 masks cannot fit and the divisor must cancel."""
    device = Device(np.linspace(0.01, 0.02, 8), np.linspace(0.25, 0.2, 8), by_state={(1, 0): 0.1})
    backend, found = testbed.backend(device), []
    data = bfa.run(np.tile(STATES[1:2], 3)[:, :8], backend, shots=512_000, seed=0).data
    with warnings.catch_warnings(action="ignore"):
        for seed in range(40):
            calibration = bfa.calibrate(backend, range(8), shots=40_000, masks=8, seed=seed)
            flips = calibration.data.masks
            if len(set(flips[:, 0] ^ flips[:, 1])) == 2:  # otherwise the masks tie the two
                result = bfa.mitigate(data, calibration)
                found += [result.expectation([0, 1])] * ((0, 1) not in result.model.groups)
    mean = sum(found) / len(found)
    assert abs(mean.value + 1) < 4 * np.hypot(
        mean.budget["shots"], np.std([e.value for e in found]) / len(found) ** 0.5
    )


def test_the_same_few_masks_on_both_sides_are_pointed_out():
    device = Device.biased(8, together={(2, 5): 0.04})
    rng, state = np.random.default_rng(0), np.tile(STATES[0], 3)[:8].astype(bool)
    masks = bfa.balanced_masks(8, 8, rng).repeat(1000, axis=0)
    calibration = bfa.Calibration.from_arrays(masks, device.read(masks, rng))
    with pytest.warns(bfa.BFAWarning, match="same few masks"):
        result = bfa.mitigate(
            bfa.Shots.from_arrays(masks, device.read(masks ^ state, rng)), calibration
        )
    assert any("same few masks" in each for each in result.assumptions)


def test_stated_rates_are_shared_on_one_device_and_not_between_two():
    def parity(name, seed):
        backend = testbed.backend(DEVICE, name=name)
        calibration = bfa.calibrate(backend, range(3), shots=4000, seed=seed)
        known = calibration.with_preparation_errors(0.01, stderr=0.005)
        result = bfa.run(STATES[:1], backend, shots=4000, calibration=known, seed=seed)
        return result.expectation("ZZZ")

    here, again, there = parity("here", 1), parity("here", 2), parity("there", 3)
    each = 3 * 2 * 0.005  # three factors of 1 − 2p
    assert here.budget["preparation"] == pytest.approx(each, rel=0.15)
    assert (here - again).budget["preparation"] < 0.15 * each
    assert (here - there).budget["preparation"] == pytest.approx(each * 2**0.5, rel=0.15)


@pytest.mark.parametrize("width", [6, 24])
def test_the_mean_of_an_event_that_was_not_seen_has_the_error_bar_of_its_probability(width):
    states = np.tile(STATES[:1], 8)[:, :width]
    backend = testbed.backend(Device.biased(width, 0.002, 0.006))
    result = bfa.run(states, backend, shots=640, seed=1)
    unseen = 1 - states[0]
    mean = result.mean(lambda bits: (bits == unseen).all(axis=1))
    probability = result.probability("".join(map(str, unseen)))
    assert mean.stderr == pytest.approx(probability.stderr, rel=0.05)
    assert mean.stderr > 1 / 640


def test_two_wide_functions_with_equal_raw_means_are_still_two():
    states = np.zeros((2, 24), bool)
    states[[0, 1], [0, 1]] = True
    reads = states.repeat(500, axis=0)
    masks = np.random.default_rng(0).random(reads.shape) < 0.5
    calibration = bfa.calibrate(testbed.backend(Device.biased(24)), range(24), shots=4000, seed=0)
    result = bfa.mitigate(bfa.Shots.from_arrays(masks, reads ^ masks), calibration)
    difference = result.mean(lambda bits: bits[:, 0]) - result.mean(lambda bits: bits[:, 1])
    exact = (result.expectation([1]) - result.expectation([0])) / 2
    assert difference.stderr == pytest.approx(exact.stderr, rel=0.05)
    raw = result.unmitigated()
    difference = raw.mean(lambda bits: bits[:, 0]) - raw.mean(lambda bits: bits[:, 1])
    assert tuple(difference) == pytest.approx((0, 1000**-0.5), rel=0.01)


def test_errors_that_a_calibration_missed_do_not_average_away_between_its_users():
    quiet = testbed.backend(Device([0.0002], [0.0004]))
    calibration = bfa.Calibration.from_counts({"0": 1000}, flips_undone=True)
    results = bfa.run([np.array([[1]])] * 100, quiet, shots=2000, seed=1)
    found = [bfa.mitigate(each.data, calibration).expectation("Z") for each in results]
    mean = sum(found) / len(found)
    assert mean.budget["calibration"] == pytest.approx(found[0].budget["calibration"], rel=0.01)
    assert abs(mean.value + 1) < 2 * mean.stderr


def test_few_masks_under_feed_forward_use_both_rates_of_a_lopsided_device():
    """Twirled over four pairs of masks, such a device would leave a wide spread between them."""
    state = Circuit((Mix(tuple(range(6)), np.tile(STATES[:1], 2).astype(bool)),))
    circuit = state.measured([0]).then(FlipIf(0, 1)).measured(range(6))
    backend = testbed.backend(Device(np.linspace(0.002, 0.006, 6), np.linspace(0.08, 0.14, 6)))

    def parity(masks, seed):
        return bfa.run(circuit, backend, shots=6400, masks=masks, seed=seed).expectation([2, 3])

    few = [parity(8, seed) for seed in range(100)]
    values, stderrs = np.transpose(list(map(tuple, few)))
    assert abs(values.mean() - 1) < 4 * values.std() / 100**0.5
    assert scatter_matches(few, 1.25)
    assert stderrs.mean() < 1.5 * parity(None, 0).stderr
