import math

import numpy as np
import pytest
from scipy import stats

import bfa_core as bfa
from benchmarks import devices
from benchmarks.paper import bound
from bfa_core import paper
from bfa_core.simulation import ReadoutNoise
from tests.paper.support import correlated


def formula(entries, accuracy=0.05, failure=0.01):
    return math.ceil((entries**0.5 + (2 * math.log(1 / failure)) ** 0.5) ** 2 / accuracy**2)


def test_the_worst_case():
    assert bfa.calibration_shots(5) == formula(32) == 30_219
    assert bfa.calibration_shots(12, 0.02, 0.001) == formula(4096, 0.02, 0.001)
    assert paper.full_calibration_shots(5) == 32 * 30_219


@pytest.mark.parametrize(("width", "rate"), [(5, 0.02), (20, 0.02), (50, 0.03), (100, 0.01)])
def test_the_typical_case(width, rate):
    weight = int(stats.binom.isf(0.05, width, rate))
    entries = 2 ** (width * stats.entropy([weight, width - weight], base=2))
    assert bfa.calibration_shots(width, error_rate=rate) == pytest.approx(formula(entries), 1e-12)
    exact = sum(math.comb(width, k) for k in range(weight + 1))
    assert paper.likely_syndromes(width, rate) == exact
    assert entries / math.sqrt(8 * weight * (1 - weight / width)) <= exact <= entries


def test_the_typical_case_rises_with_the_rate_up_to_the_worst():
    shots = [bfa.calibration_shots(8, error_rate=rate) for rate in np.linspace(0, 0.49, 50)]
    assert shots == sorted(shots)
    assert (shots[0], shots[-1]) == (formula(1), formula(256))


def test_a_tail_equal_to_the_accuracy_is_kept():
    assert paper.likely_syndromes(1, 0.05, accuracy=0.05) == 2


def test_budgets_pass_the_range_of_a_float():
    assert math.log2(bfa.calibration_shots(10_000)) == pytest.approx(10_000 + math.log2(400))
    assert math.log2(paper.parity_shots(10_000, 0.25, 0.5)) == pytest.approx(20_003)


@pytest.mark.parametrize(
    ("syndromes", "rate"),
    [
        (np.full(64, 1 / 64), None),
        (paper.symmetrise(correlated(5))[:, 0], None),
        (paper.symmetrise(correlated(5))[:, 0], 0.12),
    ],
)
def test_the_bound_holds_in_simulation(syndromes, rate):
    shots = bfa.calibration_shots(len(syndromes).bit_length() - 1, error_rate=rate)
    rng = np.random.default_rng(1)
    assert (bound.distances(syndromes, shots, 2000, rng) > 0.05).mean() <= 0.01
    assert (bound.distances(syndromes, shots // 50, 2000, rng) > 0.05).mean() > 0.01


def test_the_rule_of_thumb():
    assert paper.dense_is_tractable(70, 0.02)  # H(0.02) is 0.1414
    assert not paper.dense_is_tractable(71, 0.02)


def test_parity_shots_give_the_precision_asked_for():
    assert paper.parity_shots(3, 0, 0.01) == 10_000
    shots, rng = paper.parity_shots(6, 0.05, 0.01), np.random.default_rng(2)
    noise = ReadoutNoise.from_rates([0.02] * 6, [0.08] * 6)
    data = devices.shots_of(noise, [[1, 1, 0, 1, 0, 0]], shots, rng)
    found = bfa.mitigate(data, devices.calibration_of(noise, shots, rng)).expectation(range(6))
    assert found.stderr == pytest.approx(0.01, rel=0.05)


@pytest.mark.parametrize(
    "bad",
    [
        {"num_bits": 0},
        {"num_bits": 10**9},
        {"accuracy": 5},
        {"accuracy": 0},
        {"accuracy": "0.05"},
        {"failure_probability": math.nan},
        {"error_rate": 0.5},
        {"error_rate": -0.1},
        {"error_rate": [0.1]},
    ],
)
def test_bad_input_is_refused_by_name(bad):
    with pytest.raises(bfa.BFAError, match=next(iter(bad))):
        bfa.calibration_shots(**{"num_bits": 5} | bad)
