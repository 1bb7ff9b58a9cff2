"""Noise that is not shared by accident, error bars that count it, and advice that works."""

import copy
import multiprocessing
import pickle
import re

import numpy as np
import pytest

import bfa_core as bfa
import testbed
from benchmarks.devices import biased, calibration_of, shots_of
from bfa_core.simulation import ReadoutNoise
from testbed import Device

STATE = np.array([[1, 1, 0]])
BACKEND = testbed.backend(ReadoutNoise.from_rates([0.05, 0.04, 0.06], [0.06, 0.05, 0.07]))
RUNNERS = [bfa.Runner(BACKEND, shots=4000, seed=seed) for seed in (None, 1)]


def test_a_calibration_and_a_run_with_one_seed_do_not_share_noise():
    found = []
    for seed in range(150):
        calibration = bfa.calibrate(BACKEND, range(3), shots=800, seed=seed)
        result = bfa.run(STATE, BACKEND, shots=800, calibration=calibration, seed=seed)
        found.append(tuple(result.expectation("ZZZ")))
    values, stderrs = np.transpose(found)
    assert values.std() / stderrs.mean() == pytest.approx(1, abs=4 / 300**0.5)


def test_different_circuits_with_one_seed_do_not_share_noise():
    values = [
        [
            bfa.run(s, BACKEND, shots=400, seed=seed).expectation("IIZ").value
            for s in (STATE, 0 * STATE)
        ]
        for seed in range(150)
    ]
    assert abs(np.corrcoef(np.transpose(values))[0, 1]) < 4 / 150**0.5


def in_worker(k):
    return str(RUNNERS[k].run(STATE).counts)


@pytest.mark.parametrize("k", range(2))
def test_forked_workers_and_copies_draw_their_own_numbers(k):
    with multiprocessing.get_context("fork").Pool(2, maxtasksperchild=1) as pool:
        seen = pool.map(in_worker, [k] * 3, 1)
    frozen = pickle.dumps(RUNNERS[k])
    copies = [f(RUNNERS[k]) for f in (copy.copy, copy.deepcopy, copy.deepcopy)]
    for runner in (*copies, pickle.loads(frozen), pickle.loads(frozen), RUNNERS[k]):
        seen.append(str(runner.run(STATE).counts))
    assert len(set(seen)) == 9


def test_a_deep_copy_of_a_seeded_runner_repeats():
    one, other = (copy.deepcopy(bfa.Runner(BACKEND, shots=800, seed=2)) for _ in range(2))
    assert one.run(STATE).counts == other.run(STATE).counts


@pytest.mark.filterwarnings("ignore:.*which is impossible")
@pytest.mark.parametrize("count", [4, 6])
def test_a_few_complement_pairs_give_intervals_that_hold(count):
    """A state that flipping every bit leaves alone has the same bias under both masks of a pair."""
    noise, rng = biased(8, 0.03, 0.06), np.random.default_rng(3)
    calibration = calibration_of(noise, 400_000, rng, bfa.balanced_masks(8, 256, rng))
    ghz = np.array([[1, 0, 0, 1, 1, 0, 1, 0], [0, 1, 1, 0, 0, 1, 0, 1]])
    held = 0
    for _ in range(60):
        shots = shots_of(noise, ghz, 48_000, rng, bfa.balanced_masks(8, count, rng))
        low, high = bfa.mitigate(shots, calibration).expectation("Z" * 8).interval()
        held += low < 1 < high
    assert held >= 51  # 95% of 60, less three and a half standard deviations


def test_a_single_pair_warns_wherever_it_is_used():
    noise, rng, pair = biased(3), np.random.default_rng(4), bfa.balanced_masks(3, 2, seed=4)
    for masks, what in (((pair, None), "experiment"), ((None, pair), "calibration")):
        with pytest.warns(bfa.BFAWarning, match=f"the {what} are one mask and its complement"):
            shots = shots_of(noise, STATE, 800, rng, masks[0])
            bfa.mitigate(shots, calibration_of(noise, 800, rng, masks[1]))
    backend = testbed.backend(noise)
    with pytest.raises(bfa.BFAWarning, match="one mask and its complement"):
        bfa.run(STATE, backend, shots=800, masks=2)
    assert not backend.backend.jobs
    assert bfa.run(STATE[:, :1], backend, shots=800, masks=2).shots == 800  # those are all masks


@pytest.mark.parametrize(
    "ask",
    [lambda r: r.expectation("Z"), lambda r: r.probability("0"), lambda r: r.probabilities()],
)
def test_a_small_excess_of_many_standard_errors_warns(ask):
    calibration = bfa.Calibration.from_counts(
        {"0": 978 * 10**4, "1": 22 * 10**4}, flips_undone=True
    )
    shots = bfa.Shots.from_counts({"0": 980 * 10**4, "1": 20 * 10**4}, flips_undone=True)
    with pytest.warns(bfa.BFAWarning, match="impossible"):
        ask(bfa.mitigate(shots, calibration))
    ask(bfa.mitigate(calibration.data, calibration))


def test_masks_that_disagree_ask_for_more_masks_and_not_for_more_shots():
    """A bit is misread more often where it differs from its neighbour."""
    states = np.arange(256)[:, None] >> np.arange(8) & 1
    rates = np.where(np.roll(states, 1, axis=1) == states, 0.01, np.linspace(0.02, 0.09, 8))
    matrix = np.where(states[:, None] == states, 1 - rates, rates).prod(axis=2)
    backend = testbed.backend(ReadoutNoise.from_matrix(matrix))
    state, rng = np.array([[1, 0, 0, 1, 1, 0, 1, 1]]), np.random.default_rng(5)
    with pytest.warns(bfa.BFAWarning, match="More masks would help"):
        bfa.run(state, backend, shots=80_000, masks=8, seed=rng).expectation("Z" * 8)
    found = bfa.run(state, backend, shots=80_000, seed=rng).expectation("Z" * 8)
    assert abs(found.value + 1) < 4 * found.stderr < 0.08


def test_few_masks_warn_where_nothing_else_would_show_their_bias():
    noise, rng = Device.biased(8, together={(1, 2): 0.05}), np.random.default_rng(6)
    shots = shots_of(noise, np.eye(8)[:1], 4000, rng, bfa.balanced_masks(8, 4, rng))
    calibration = calibration_of(noise, 4000, rng)
    with pytest.warns(bfa.BFAWarning, match="two masks and their complements"):
        result = bfa.mitigate(shots, calibration)
    assert "assume no crosstalk" in str(result)
    with pytest.warns(bfa.BFAWarning, match="tie each of bits"):
        bfa.mitigate(shots, bfa.Calibration.from_counts(calibration.data.counts, flips_undone=True))


def test_the_shots_advised_are_enough_and_not_many_times_more():
    noise, rng = biased(12, 0.04, 0.08), np.random.default_rng(6)
    state, masks = np.ones((1, 12)), bfa.balanced_masks(12, 64, rng)
    shots = shots_of(noise, state, 200_000, rng)
    with pytest.warns(bfa.BFAWarning, match="calibration shots") as caught:
        bfa.mitigate(shots, calibration_of(noise, 1024, rng, masks)).expectation("Z" * 12)
    advised = int(re.search(r"About ([\d,]+)", str(caught[0].message))[1].replace(",", ""))
    found = bfa.mitigate(shots, calibration_of(noise, advised, rng)).expectation("Z" * 12)
    assert 0.025 < found.stderr < 0.1
