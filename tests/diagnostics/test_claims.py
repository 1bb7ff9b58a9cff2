"""What the diagnostics state is true, and what they advise works."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bfa_core as bfa
from benchmarks import devices
from bfa_core.diagnostics import drift, report
from bfa_core.simulation import ReadoutNoise
from testbed.device import biased_rates
from tests.diagnostics.support import exact, flat, layered, sampled


def said(calibration, model="auto"):
    return flat(report(calibration, model).text())


def undone(counts, **labels):
    return bfa.Calibration.from_counts(counts, flips_undone=True, **labels)


def with_complements(masks):
    return np.concatenate([masks, ~masks])


@pytest.mark.parametrize("seed", range(5))
def test_the_stated_variance_bounds_every_observable_in_every_state(seed):
    rates = np.random.default_rng(seed).uniform(0.01, 0.1, (2, 3))
    calibration = sampled(*rates, seed=seed, events={(0, 2): 0.05})
    stated = float(re.search(r"variance of at most ([\d.]+) times 1/shots", said(calibration))[1])
    matrix = calibration.fit().matrix()
    # Variance is convex in the observable, so the largest is at one with all values ±1.
    observables = 1 - 2 * (np.arange(256)[:, None] >> np.arange(8) & 1)
    largest = ((observables @ np.linalg.inv(matrix)) ** 2 @ matrix).max()
    assert largest <= stated
    assert 0 <= stated - calibration.fit().overhead < 0.01


@pytest.mark.parametrize("value", [0, 0.5, 0.9])
def test_a_parity_costs_what_the_report_says(value):
    calibration, shots = exact([0.05, 0.1]), 10**6
    listed = report(calibration).to_dict()["layers"][0]["overhead"]["parities"][-1]["overhead"]
    assert "(that − v²) / (1 − v²) times" in said(calibration)
    even = round(shots * (1 + 0.9 * 0.8 * value) / 2)
    data = bfa.Shots.from_counts({"00": even, "10": shots - even}, flips_undone=True)
    variance = bfa.mitigate(data, calibration).expectation("ZZ").stderr ** 2
    assert variance * shots == pytest.approx(listed - value**2, rel=0.02)


def test_a_noisy_qubit_doubles_the_shots():
    below, above = (report(exact([rate])).to_dict() for rate in (0.146, 0.147))
    assert [each["qubits"][0]["status"] for each in (below, above)] == ["good", "noisy"]
    assert below["layers"][0]["overhead"]["bound"] < 2 < above["layers"][0]["overhead"]["bound"]


def test_a_marginal_without_an_unusable_qubit_is_mitigated():
    rates = [0.02, 0, 0.01], [0.06, 1, 0.09]
    calibration = sampled(*rates)
    assert "a marginal without it" in said(calibration)
    result = bfa.mitigate(sampled(*rates, seed=1).data, calibration)
    with pytest.raises(bfa.BFAError):
        result.expectation("ZZI")
    value, stderr = result.marginal([0, 2]).probability("00")
    assert abs(value - 1) < 4 * stderr < 0.03


@pytest.mark.parametrize("masks, shots", [(64, 256), (4, 256)], ids=["averaged", "corrected"])
def test_the_advised_calibration_is_precise_enough(masks, shots):
    rates = np.linspace(0.005, 0.02, 8), np.linspace(0.2, 0.1, 8)

    def costs(times):
        chosen = bfa.balanced_masks(8, masks * times, seed=times)
        made = report(sampled(*rates, shots * times, masks=chosen))
        return made.to_dict()["layers"][0]["overhead"]["parities"], flat(made.text())

    first, text = costs(1)
    rough = next(k for k, each in enumerate(first) if each["calibration_error"] > 0.1)
    times = int(re.search(r"about (\d+) times the shots", text)[1])
    assert costs(times)[0][rough]["calibration_error"] < 0.1


def test_the_model_advised_for_a_misfit_fits():
    counts = {"000": 730_000} | dict.fromkeys(["100", "010", "001"], 80_000)
    calibration = undone(counts | dict.fromkeys(["110", "101", "011"], 10_000))
    advised = re.search(r'fits under model="(\w+)"', said(calibration))[1]
    assert report(calibration, advised).to_dict()["layers"][0]["fit"]["fits"]
    assert bfa.mitigate(calibration.data, calibration).expectation("ZZZ").value == pytest.approx(1)


def test_a_marginal_takes_an_ignored_pair_into_account():
    calibration = undone({"000": 950_000, "101": 50_000})
    assert 'marginal on a few qubits under model="auto"' in said(calibration, "independent")
    marginal = bfa.mitigate(calibration.data, calibration).marginal([0, 2])
    assert marginal.probability("00").value == pytest.approx(1)


@pytest.mark.filterwarnings("ignore::bfa_core.BFAWarning")
def test_the_pairwise_model_is_advised_only_where_it_can_be_inverted():
    heavy = exact([0.2, 0.22, 0.24, 0.21, 0.23], 2000)
    pair = undone({"00": 5000, "10": 2500, "01": 2500})
    assert "cannot be inverted" in said(pair, "dense") and "pairwise" not in said(pair, "dense")
    assert 'With model="pairwise"' in said(heavy, "dense")
    for calibration, model in [(heavy, "dense"), (pair, "pairwise")]:
        with pytest.raises(bfa.BFAError, match="from zero"):
            bfa.mitigate(calibration.data, calibration, model).probabilities()
    assert bfa.mitigate(heavy.data, heavy, "pairwise").probabilities()["00000"] > 0.9


def test_masks_that_lock_two_qubits_are_named_and_balanced_ones_cure_it():
    rates = [0.01, 0.02, 0.005, 0.01], [0.03, 0.12, 0.04, 0.1]
    free = bfa.balanced_masks(3, seed=0)
    locked = sampled(*rates, 400_000, masks=np.c_[free, ~free[:, 1]], qubits=list("abcd"))
    assert "note: The masks flip qubits b, d always together or always opp" in said(locked)
    assert "No fault" in said(locked) and "None differs beyond chance" in said(locked)
    balanced = sampled(*rates, masks=bfa.balanced_masks(4, seed=0), qubits=list("abcd"))
    assert "crosstalk can pass for drift" in flat(drift(locked, balanced).text())
    assert "crosstalk" not in drift(locked, locked).text() + said(balanced)


def test_few_complement_pairs_do_not_pass_for_drift():
    """Masks that flip two biased qubits together make them err together, on any device."""
    rng, trials = np.random.default_rng(0), 20
    noise = ReadoutNoise.from_rates(np.linspace(0.005, 0.015, 12), np.linspace(0.12, 0.08, 12))
    balanced = devices.calibration_of(noise, 50_000, rng)
    alarms = 0
    for _ in range(trials):
        masks = with_complements(rng.random((4, 12)) < 0.5)
        alarms += drift(balanced, devices.calibration_of(noise, 50_000, rng, masks)).alarm
    assert alarms <= stats.binom.ppf(0.999, trials, 0.05)


def test_a_mask_and_its_complement_are_one_draw():
    """Bias cancels within a pair. As two draws, they would widen the error bars tenfold."""
    rates, shots = (np.linspace(0.005, 0.015, 8), np.linspace(0.12, 0.08, 8)), 128_000
    masks = with_complements(np.random.default_rng(0).random((16, 8)) < 0.5)
    before, after = (sampled(*rates, shots, seed, masks=masks) for seed in (1, 2))
    rate = np.mean(rates, axis=0)
    noise = np.sqrt(rate * (1 - rate) / shots)
    for each in report(before).to_dict()["qubits"]:
        width = each["error_rate"]["high"] - each["error_rate"]["low"]
        assert 0.9 < width / (2 * 1.96 * noise[each["bit"]]) < 2
    for each in drift(before, after).to_dict()["qubits"]:
        assert 0.9 < each["stderr"] / (np.sqrt(2) * noise[each["bit"]]) < 2


def test_drift_does_not_depend_on_the_order_of_bits():
    rates, names = biased_rates(5), [7, 2, 11, 4, 9]
    before = sampled(*rates, qubits=names, events={(0, 1): 0.01, (2, 3): 0.01})
    after = sampled(*rates, seed=1, qubits=names, events={(0, 2): 0.01, (1, 3): 0.01, (4,): 0.02})
    data = drift(before, after).to_dict()
    assert [each["qubit"] for each in data["qubits"] if each["moved"]] == [9]
    assert [7, 11] in [each["qubits"] for each in data["pairs"]]
    assert drift(before, after.subset([11, 9, 7, 4, 2])).to_dict() == data


def test_labels_are_advised_only_where_they_differ():
    plain = exact([0.02], qubits=[3])
    twice = layered(exact([0.02, 0.03, 0.04, 0.05]), [3, 4, 3, 5], [0, 0, 1, 1])
    for other in (replace(plain, instructions=("measure_2",)), twice):
        with pytest.raises(bfa.BFAError, match="qubit 3 by different instructions, or in"):
            drift(plain, other)
    with pytest.raises(bfa.BFAError, match="with qubits="):
        drift(plain, exact([0.02]))
    assert not drift(plain, exact([0.02], qubits=[3])).alarm
