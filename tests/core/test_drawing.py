"""Shots drawn from a mitigated distribution."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bfa_core as bfa
import testbed
from benchmarks.devices import distance, mixture, text
from bfa_core.running.drawing import mitigated_shots, systematic_sample
from testbed import Device, active_reset

STATES = np.array([[1, 0, 0, 1, 1], [0, 1, 0, 0, 1], [0, 1, 0, 0, 1]])


def drawn(states, shots, seed=1, circuit=np.asarray):
    noise = Device.biased(states.shape[1], 0.02, 0.05, together={(0, 1): 0.03})
    result = bfa.run(circuit(states), testbed.backend(noise), shots=shots, seed=seed)
    return mitigated_shots(result, shots, np.random.default_rng(seed))


@given(st.lists(st.floats(1e-6, 1), min_size=1, max_size=30), st.integers(1, 500), st.integers(0))
def test_each_outcome_is_drawn_within_one_of_its_share(weights, count, seed):
    chances = np.array(weights) / sum(weights)
    found = systematic_sample(chances, count, np.random.default_rng(seed))
    assert len(found) == count
    assert np.all(abs(np.bincount(found, minlength=len(chances)) - count * chances) < 1 + 1e-9)


def test_an_outcome_too_rare_for_one_shot_still_has_its_chance():
    rng, trials = np.random.default_rng(1), 4000
    rare = sum(systematic_sample(np.array([0.98, 0.02]), 10, rng).sum() for _ in range(trials))
    assert abs(rare - 0.2 * trials) < 4 * (0.2 * 0.8 * trials) ** 0.5


def test_the_shots_follow_the_ideal_distribution_in_random_order():
    shots = drawn(STATES, 20_001)
    assert shots.shape == (20_001, 5)
    found = {key: count / len(shots) for key, count in Counter(map(text, shots * 1)).items()}
    assert distance(found, mixture(STATES)) < 0.025
    assert abs(np.corrcoef(shots[1:, 0], shots[:-1, 0])[0, 1]) < 4 / len(shots) ** 0.5


def test_misread_conditions_are_mitigated_in_the_shots():
    shots = drawn(STATES[:, :2], 20_000, circuit=active_reset)
    assert len(shots) == 20_000
    assert shots[:, 2:].any(axis=1).mean() < 0.02


@pytest.mark.filterwarnings("ignore:.*too few for this distribution")
@pytest.mark.parametrize("width", [12, 30])
def test_a_distribution_too_broad_for_its_shots_warns(width):
    states = (np.random.default_rng(1).random((5000, width)) < 0.25).astype(int)
    with pytest.warns(bfa.BFAWarning, match="too broad"):
        drawn(states, 2000)


@pytest.mark.parametrize(("width", "ones"), [(4, 0.5), (6, 0.2), (30, 0)])
def test_one_that_its_shots_resolve_does_not(width, ones):
    states = (np.random.default_rng(1).random((5000, width)) < ones).astype(int)
    error = drawn(states, 8000).mean(axis=0) - states.mean(axis=0)
    assert abs(error).max() < 4 * 0.6 / 8000**0.5


def test_a_handful_of_shots_warns():
    result = bfa.run(STATES[:, :1], testbed.backend(), shots=4, seed=1)
    with pytest.warns(bfa.BFAWarning, match="keep most of their readout error"):
        assert len(mitigated_shots(result, 3, np.random.default_rng(1))) == 3
