import itertools
from datetime import UTC, datetime

import numpy as np
import pytest

import bfa_core as bfa
from benchmarks import devices
from benchmarks.devices import biased, calibration_of, shots_of
from testbed import Device


def test_auto_finds_planted_pairs_at_device_width():
    rng = np.random.default_rng(1)
    pairs = [tuple(sorted(pair)) for pair in rng.permutation(156)[:40].reshape(20, 2).tolist()]
    noise = Device.biased(156, together=dict(zip(pairs, rng.uniform(0.004, 0.01, 20), strict=True)))
    model = calibration_of(noise, 32_768, rng).fit()
    assert {group for group in model.groups if len(group) > 1} == set(pairs)
    assert model.name == "grouped" and "20 of 12,090" in model.reasons[0]


def test_masks_that_tie_two_bits_do_not_make_them_look_correlated():
    rng = np.random.default_rng(2)
    masks = bfa.balanced_masks(4, seed=rng)
    masks[:, 1] = masks[:, 0]
    masks[:, 3] = ~masks[:, 2]
    noise = biased(4, 0.08, 0.12)
    assert calibration_of(noise, 400_000, rng, masks).fit().name == "independent"
    planted = Device.reading_as(noise, together={(0, 1): 0.01})
    assert calibration_of(planted, 400_000, rng, masks).fit().groups == ((0, 1), (2,), (3,))


def test_the_pairwise_table_is_the_product_of_its_events():
    events = {0b001: 0.02, 0b010: 0.05, 0b100: 0.03, 0b011: 0.01, 0b110: 0.04}
    exact = np.eye(8)[0]
    for flip, rate in events.items():
        exact = (1 - rate) * exact + rate * exact[np.arange(8) ^ flip]
    counts = {k: round(p * 1e12) for k, p in enumerate(exact)}
    calibration = bfa.Calibration.from_counts(counts, flips_undone=True, num_bits=3, bit0="right")
    for model in (calibration.fit("pairwise"), calibration.fit("pairwise", groups=[[0, 1, 2]])):
        assert np.allclose(model.probabilities(), exact, atol=1e-10)
    assert calibration.fit("pairwise").num_parameters == 5


def test_auto_prefers_pair_events_for_a_chain_and_a_table_for_a_triple():
    rng = np.random.default_rng(3)
    chain = Device.biased(8, together={(k, k + 1): 0.01 for k in range(7)})
    triple = Device.biased(8, together={(1, 4, 6): 0.02})
    for noise, worse in ((chain, "dense"), (triple, "pairwise")):
        fitted, fresh = calibration_of(noise, 20_000, rng), calibration_of(noise, 200_000, rng).data
        assert fitted.fit().log_likelihood(fresh) > fitted.fit(worse).log_likelihood(fresh)
        assert "held-out" in fitted.fit().reasons[-1]


def test_a_group_too_large_loses_its_weakest_links_and_says_so():
    rates = {(k, k + 1): 0.008 if k % 8 == 7 else 0.03 for k in range(31)}
    calibration = calibration_of(
        Device.biased(32, together=rates), 50_000, np.random.default_rng(4)
    )
    with pytest.warns(bfa.BFAWarning, match="3 weaker links were cut"):
        model = calibration.fit()
    assert model.groups == tuple(tuple(range(k, k + 8)) for k in range(0, 32, 8))


def test_named_groups_are_used_and_checked():
    calibration = calibration_of(biased(4), 4000, np.random.default_rng(5))
    assert calibration.fit("grouped", groups=[[2, 1]]).groups == ((0,), (1, 2), (3,))
    for groups, cause in (
        ([[0, 1], [1, 2]], "overlap"),
        ([[0, 9]], "from 0 to 3"),
        ([1, 2], "list"),
    ):
        with pytest.raises(bfa.BFAError, match=cause):
            calibration.fit("grouped", groups=groups)


def test_subsets_and_merges_follow_physical_qubits():
    early, late = (datetime(2026, 1, day, tzinfo=UTC) for day in (1, 2))
    make = bfa.Calibration.from_counts
    one = make({"000": 80, "100": 20}, flips_undone=True, qubits=[7, 2, 11], backend="a", time=late)
    other = make({"000": 90, "001": 10}, flips_undone=True, qubits=[11, 2, 7], time=early)
    assert one.subset([11, 7]).error_rates.tolist() == [0, 0.2]
    merged = one.merge(other)
    assert merged.error_rates.tolist() == [0.15, 0, 0]
    assert (merged.shots, merged.backend, merged.time) == (200, "a", early)
    with pytest.raises(bfa.BFAError, match="no qubit 5"):
        one.subset([5])
    with pytest.raises(bfa.BFAError, match="differ on qubits 2"):
        one.merge(other.subset([7, 11]))
    with pytest.raises(bfa.BFAError, match="different backends"):
        one.merge(make({"000": 1}, flips_undone=True, qubits=[7, 2, 11], backend="b"))


def test_merged_shots_keep_their_masks():
    rng = np.random.default_rng(6)
    one, other = (calibration_of(biased(9), 6400, rng) for _ in range(2))
    merged = one.merge(other)
    assert len(merged.data.masks) == len(one.data.masks) + len(other.data.masks)
    assert np.allclose(merged.error_rates, (one.error_rates + other.error_rates) / 2)


def test_auto_is_as_good_as_the_best_model_on_melbourne(shared):
    counts, rng = devices.measured_counts("melbourne_14q_run0"), np.random.default_rng(7)
    half = rng.binomial(list(counts.values()), 0.5)
    fitted, fresh = (
        bfa.Calibration.from_counts(dict(zip(counts, part, strict=True)), flips_undone=True)
        for part in (half, list(counts.values()) - half)
    )
    names = ("auto", "independent", "grouped", "pairwise", "dense")
    scores = {name: fitted.fit(name).log_likelihood(fresh.data) for name in names}
    assert max(scores, key=scores.get) == "auto"


@pytest.mark.parametrize(
    "ask",
    [lambda r: r.expectation("ZZZZZ"), lambda r: r.marginal([4, 0, 2, 1]).probability("0101")],
)
def test_pairwise_error_bars_match_the_scatter_between_calibrations(ask):
    """The experiment is fixed and huge, so all the scatter is the calibration's."""
    events = dict.fromkeys(itertools.combinations(range(5), 2), 0.015)
    noise, rng, trials = Device.biased(5, together=events), np.random.default_rng(6), 200
    seen = shots_of(noise, [[1, 1, 0, 1, 0]], 200_000, rng).counts
    shots = bfa.Shots.from_counts({key: n * 10**4 for key, n in seen.items()}, flips_undone=True)
    found = []
    for _ in range(trials):
        calibration = calibration_of(noise, 8192, rng)
        model = calibration.fit("pairwise", groups=[range(5)])
        found.append(tuple(ask(bfa.mitigate(shots, calibration, model))))
    values, stderrs = np.transpose(found)
    assert values.std() / stderrs.mean() == pytest.approx(1, abs=4 / np.sqrt(2 * trials))
