"""Arithmetic on estimates keeps the covariance of the shots and the calibration that they share."""

import copy
import gc
import json
import pickle
import weakref

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bfa_core as bfa
import testbed
from benchmarks import arithmetic
from benchmarks.devices import biased, calibration_of, shots_of
from bfa_core.data.uncertainty import Influence
from bfa_core.mitigators import calculus
from testbed import Device

STATES = np.array([[1, 1, 0], [1, 1, 0], [1, 1, 0], [1, 0, 0], [0, 1, 1]])
NOISE = biased(3, 0.03, 0.09)
LABELS = ["ZII", "IZI", "ZZI", "IZZ", "ZZZ"]


@pytest.fixture(scope="module")
def result():
    return bfa.run(STATES, testbed.backend(NOISE), shots=40_000, calibration_shots=4000, seed=1)


def test_an_estimate_is_still_a_pair(result):
    a = result.expectation("ZII") / 2
    value, stderr = a
    assert (a[0], a[1]) == (value, stderr) == a == bfa.Estimate(value=value, stderr=stderr)
    assert json.loads(json.dumps(a)) == [value, stderr] and hash(a) == hash((value, stderr))
    assert a._asdict() == {"value": value, "stderr": stderr} and a._replace(value=1) == (1, stderr)
    assert pickle.loads(pickle.dumps(a)) == a and len(pickle.dumps(a)) < 200
    assert min([-a, a]) is a and a < (0, 0) and a < 0 < -a and round(a, 1) == -0.3


def test_an_estimate_less_itself_is_exactly_zero(result):
    a, b = result.expectation("ZII"), result.probability("110")
    for nothing in (
        a - a,
        b - b,
        a - result.expectation([0]),
        (a + b) - (b + a),
        a - copy.deepcopy(a),
    ):
        assert nothing == (0, 0)
    assert a / a == (1, 0) and (a + a).stderr == pytest.approx(2 * a.stderr)


def test_the_fast_path_equals_the_general_one():
    rng = np.random.default_rng(2)
    noise, states = biased(70), rng.integers(2, size=(2, 70))
    supports = [[0], [3, 69], range(60, 68), range(0, 70, 9)]
    masks = bfa.balanced_masks(70, 128, rng)
    counted = bfa.Shots.from_counts(shots_of(noise, states, 4000, rng).counts, flips_undone=True)
    for shots in (shots_of(noise, states, 4000, rng, masks), counted):
        result = bfa.mitigate(shots, calibration_of(noise, 4000, rng))
        labels = ["".join("IZ"[bit in each] for bit in range(70)) for each in supports]
        for label, quick in zip(labels, result.expectations(supports), strict=True):
            assert tuple(quick) == pytest.approx(tuple(result.expectation({label: 1})), rel=1e-9)


@given(st.lists(st.floats(-3, 3).map(lambda x: round(x, 2)), min_size=5, max_size=5))
def test_a_sum_a_weighted_sum_and_the_covariance_agree(result, weights):
    parts = result.expectations(LABELS)
    added = sum(weight * part for weight, part in zip(weights, parts, strict=True))
    assert tuple(added) == pytest.approx(
        tuple(result.expectation(dict(zip(LABELS, weights, strict=True)))), abs=1e-12
    )
    matrix = bfa.covariance(parts)
    assert added.stderr**2 == pytest.approx(np.array(weights) @ matrix @ weights, abs=1e-15)


def test_the_covariance_is_that_of_many_trials():
    rng, values, stated = np.random.default_rng(3), [], []
    for _ in range(150):
        calibration = calibration_of(NOISE, 500, rng)
        one, other = (
            bfa.mitigate(shots_of(NOISE, s, 4000, rng), calibration) for s in (STATES, STATES[:1])
        )
        found = [
            one.expectation("ZZI"),
            one.probability("110"),
            other.marginal([1, 0]).expectation("ZZ"),
        ]
        values.append([each.value for each in found])
        stated.append(bfa.covariance(found))
    real, mean = np.cov(np.transpose(values)), np.mean(stated, axis=0)
    scale = np.sqrt(np.outer(real.diagonal(), real.diagonal()))
    assert np.abs((mean - real) / scale).max() < 4 * (2 / 150) ** 0.5
    assert mean[0, 2] / scale[0, 2] > 0.3


def test_derived_numbers_have_honest_error_bars():
    count = 60
    for name, bias, real, stated, _ in arithmetic.honesty(arithmetic.trial, count, seed=1):
        assert abs(bias) < 4 * real / count**0.5, name
        honest = abs(np.log(stated / real)) < 4 / (2 * count) ** 0.5
        assert honest != ("quadrature" in name), name


def test_a_covariance_over_blocks_of_masks_is_positive_with_the_stated_diagonal():
    states = np.random.default_rng(4).integers(2, size=(3, 9))
    result = bfa.run(states, testbed.backend(Device.biased(9)), shots=6400, seed=4)
    a, b = result.expectations([[0, 1], range(9)])
    found = [a, b, a - b, result.probability(next(iter(result.probabilities()))), 2.0]
    matrix = bfa.covariance(found)
    assert matrix.diagonal() == pytest.approx([*(each.stderr**2 for each in found[:4]), 0])
    assert np.linalg.eigvalsh(matrix).min() > -1e-15


def test_a_calibration_is_recognised_after_saving_and_a_subset(tmp_path, result):
    subset = result.calibration.subset([1, 0])
    other = bfa.run(
        STATES[:1, :2], testbed.backend(NOISE), shots=40_000, seed=5, calibration=subset
    )
    first, second = result.expectation("ZZI"), other.expectation("ZZ")
    live = first - second
    # Both were divided by one eigenvalue, whose relative error is that of the raw calibration's.
    eigenvalue = bfa.mitigate(subset.data, subset).expectation("ZZ").unmitigated()
    shared = first.value * second.value * (eigenvalue.stderr / eigenvalue.value) ** 2
    assert bfa.covariance([first, second])[0, 1] == pytest.approx(shared, rel=0.05)
    result.save(tmp_path / "result.bfa")
    loaded = bfa.load(tmp_path / "result.bfa").expectation("ZZI")
    assert tuple(loaded - other.expectation("ZZ")) == pytest.approx(tuple(live))


def test_counts_that_could_be_equal_by_chance_are_not_taken_for_the_same_shots():
    exact = bfa.Model.from_probabilities([0.98, 0.02])
    a, b = (
        bfa.mitigate(
            bfa.Shots.from_counts({"0": 700, "1": 300}, flips_undone=True), None, exact
        ).expectation("Z")
        for _ in range(2)
    )
    assert (a - b).stderr == pytest.approx(2**0.5 * a.stderr)


@pytest.mark.parametrize("function", calculus.RULES, ids=lambda each: each.__name__)
def test_each_function_carries_the_error_by_its_numerical_slope(result, function):
    operands = [result.probability("110"), result.expectation("IIZ")][: function.nin]
    values = np.array([each.value for each in operands])
    slopes = np.array(
        [(function(*values + h) - function(*values - h)) / 2e-6 for h in 1e-6 * np.eye(len(values))]
    )
    found = function(*operands)
    assert isinstance(found, bfa.Estimate) and found.value == pytest.approx(function(*values))
    assert found.stderr**2 == pytest.approx(slopes @ bfa.covariance(operands) @ slopes, rel=1e-6)


def test_numpys_numbers_and_arrays_keep_the_error_bar(result):
    a = result.expectation("ZII")
    for found in (np.float64(2) * a, a * np.int32(2), np.float32(2) * a, a / 0.5, a - -a):
        assert tuple(found) == pytest.approx((2 * a.value, 2 * a.stderr))
    assert list(np.array([1.0, 2.0]) * a) == list(a * np.array([1.0, 2.0])) == [a, 2 * a]
    assert (2**a).value == pytest.approx(2**a.value)
    assert (a**2).stderr == pytest.approx(-2 * a.value * a.stderr)
    assert np.isfinite(a) and np.isclose(a, a.value)
    with pytest.warns(bfa.BFAWarning, match="drops an estimate's error bar"):
        assert np.floor(a) == -1
    with pytest.raises(TypeError):
        a + "1"


def test_an_estimate_that_has_lost_its_shots_says_so(result):
    a = result.expectation("ZII")
    for lost in (pickle.loads(pickle.dumps(a)), bfa.Estimate(*a), 2 * bfa.Estimate(*a) / 2):
        assert lost - lost == (0, 0) and (lost + 1).stderr == a.stderr
        with pytest.warns(bfa.BFAWarning, match="taken to be independent"):
            assert (lost - a).stderr == pytest.approx(2**0.5 * a.stderr)
        with pytest.warns(bfa.BFAWarning, match="taken to be independent"):
            bfa.covariance([lost, a])
        with pytest.raises(bfa.BFAError, match="does not know its shots"):
            lost.unmitigated()


def test_a_first_order_error_bar_that_cannot_hold_warns(result):
    a, nothing = result.expectation("ZII"), result.probability("001")
    for slip, cause in (
        (lambda: a / nothing, "from zero"),
        (lambda: nothing**2, "far from linear"),
    ):
        with pytest.warns(bfa.BFAWarning, match=cause):
            slip()
    with pytest.raises(bfa.BFAError, match="no value"):
        np.log(a)


def test_unmitigated_repeats_the_arithmetic_on_the_raw_shots(result):
    def figure(r):
        shared = r.expectation("ZZI") + 2
        selected = r.postselect({0: 1}).mean(lambda bits: bits[:, 0])
        return np.sqrt(r.probability("110")) * shared / shared**2 - selected

    assert tuple(figure(result).unmitigated()) == pytest.approx(tuple(figure(result.unmitigated())))
    assert figure(result).unmitigated() != figure(result)


def test_a_long_sum_takes_a_few_passes_over_the_shots_for_each_term(monkeypatch):
    result = bfa.run(STATES, testbed.backend(NOISE), shots=80, seed=6)
    terms = [result.probability("110") * k for k in range(1, 50)]
    passes, values = [], Influence.values
    monkeypatch.setattr(
        Influence, "values", lambda own, part: passes.append(len(own.scores)) or values(own, part)
    )
    total = sum(terms)
    assert sum(passes) <= 2 * 5 * len(terms)  # for the experiment, and for the calibration
    deep = sum([0] * 1100, total)  # more steps than Python allows nested calls
    assert deep.unmitigated().value == pytest.approx(result.counts["110"] / 80 * 50 * 49 / 2)


def test_nothing_keeps_a_result_alive_once_its_estimates_are_gone():
    result = bfa.run(STATES, testbed.backend(NOISE), shots=800, seed=7)
    value, alive = (
        (result.expectation("ZII") - result.probability("110")).value,
        weakref.ref(result.data.rows),
    )
    del result
    gc.collect()
    assert value < -1 and alive() is None
