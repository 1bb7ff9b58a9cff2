"""Weighted sums, functions and post-selection, against a dense solve and against the truth."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bfa_core as bfa
import testbed
from benchmarks.devices import biased, calibration_of, shots_of
from bfa_core.mitigators import questions
from bfa_core.responses import sampling
from testbed import Device, active_reset


def near(estimate, truth, widest):
    return abs(estimate.value - truth) < 4 * estimate.stderr < 4 * widest


def dense_problem(seed, width, bit0):
    """A result, every outcome's bits, and the solution of the full linear system."""
    rng, index = np.random.default_rng(seed), np.arange(2**width)
    errors = rng.multinomial(4000, rng.dirichlet(np.full(2**width, 0.5))) + 36_000 * (index == 0)
    matrix = errors[index[:, None] ^ index] / errors.sum()
    seen = rng.multinomial(10**6, matrix @ rng.dirichlet(np.full(2**width, 2.0)))
    rows = (index[:, None] >> np.arange(width) & 1).astype(bool)
    keys = [f"{k:0{width}b}"[:: -1 if bit0 == "left" else 1] for k in index]
    shots, calibration = (
        kind.from_counts(
            dict(zip(keys, counts.tolist(), strict=True)), flips_undone=True, bit0=bit0
        )
        for kind, counts in ((bfa.Shots, seen), (bfa.Calibration, errors))
    )
    return bfa.mitigate(shots, calibration, "dense"), rows, np.linalg.solve(matrix, seen / 10**6)


@given(st.integers(0, 999), st.integers(3, 8), st.sampled_from(["left", "right"]))
def test_everything_agrees_with_a_dense_solve(seed, width, bit0):
    result, rows, solution = dense_problem(seed, width, bit0)
    rng, step = np.random.default_rng(seed), 1 if bit0 == "left" else -1
    weights = {"".join(rng.choice(list("IZ01"), width)): rng.normal() for _ in range(4)}
    factors = {"I": [1, 1], "Z": [1, -1], "0": [1, 0], "1": [0, 1]}

    def function(bits):
        return sum(
            weight
            * np.prod(
                [np.take(factors[x], bits[:, k]) for k, x in enumerate(label[::step])], axis=0
            )
            for label, weight in weights.items()
        )

    summed, averaged = result.expectation(weights), result.mean(function)
    assert summed.value == pytest.approx(solution @ function(rows), abs=1e-12)
    assert averaged.value == pytest.approx(summed.value, abs=1e-12)
    assert (summed - averaged).stderr < 1e-3  # only the allowance for unseen events is left

    kept = rows[:, 2] & ~rows[:, 0]
    selected, conditional = result.postselect({2: 1, 0: 0}), solution[kept] / solution[kept].sum()
    rest = np.delete(rows[kept], [0, 2], axis=1)
    keys = ["".join("01"[bit] for bit in row.tolist())[::step] for row in rest]
    quasi = selected.quasi_probabilities()
    assert [quasi[key] for key in keys] == pytest.approx(conditional, abs=1e-12)
    assert selected.probability(keys[1]).value == pytest.approx(conditional[1], abs=1e-12)
    assert selected.expectation([0]).value == pytest.approx(conditional @ (1 - 2 * rest[:, 0]))
    assert selected.mean(lambda b: b.sum(axis=1) ** 2).value == pytest.approx(
        conditional @ rest.sum(axis=1) ** 2
    )
    again = result.postselect({0: 0}).postselect({1: 1})
    assert tuple(again.probability(keys[1])) == pytest.approx(tuple(selected.probability(keys[1])))


def test_a_histogram_has_every_outcome_with_its_error_bar():
    result, _, solution = dense_problem(1, 3, "left")
    found = result.estimates()
    assert [each.value for each in found.values()] == pytest.approx(sorted(solution, reverse=True))
    assert all(each == result.probability(key) for key, each in found.items())
    assert list(result.estimates(top=2)) == list(found)[:2]
    assert sum(found.values()).stderr < 0.3 * found["000"].stderr


def test_a_post_selected_result_shows_the_shots_kept_and_can_be_saved(tmp_path):
    states = np.array([[1, 1, 0], [0, 0, 1], [1, 0, 0]])
    whole = bfa.run(states, testbed.backend(Device.biased(3, 0.03, 0.09)), shots=24_000, seed=2)
    selected = whole.postselect({1: 0})
    assert selected.counts == {k[::2]: n for k, n in whole.counts.items() if k[1] == "0"}
    assert (
        selected.shots == sum(selected.mitigated_counts().values()) == sum(selected.counts.values())
    )
    assert selected.unmitigated().probability("10").value == pytest.approx(
        selected.counts["10"] / selected.shots
    )
    assert near(selected.marginal([1]).probability("1"), 0.5, 0.01) and "2 bits" in str(selected)
    selected.save(tmp_path / "selected.bfa")
    assert bfa.load(tmp_path / "selected.bfa").expectation("ZZ") == selected.expectation("ZZ")
    with pytest.warns(bfa.BFAWarning, match="cannot be told from zero"):
        whole.postselect({1: 1, 2: 1}).probability("0")


def cut(bits):
    return (bits[:, 1:] != bits[:, :-1]).sum(axis=1)


@pytest.mark.parametrize("counted", [False, True])
def test_a_function_by_drawn_corrections_has_an_honest_error_bar(monkeypatch, counted):
    monkeypatch.setattr(questions, "_TABLE_BITS", 0)
    monkeypatch.setattr(sampling, "_FEWEST_DRAWS", 1)
    rng = np.random.default_rng(3)
    noise, states = Device.biased(6, together={(2, 5): 0.02}), rng.integers(2, size=(2, 6)) > 0
    found = []
    for _ in range(60):
        shots = shots_of(noise, states, 2048, rng)
        shots = bfa.Shots.from_counts(shots.counts, flips_undone=True) if counted else shots
        found.append(tuple(bfa.mitigate(shots, calibration_of(noise, 2048, rng)).mean(cut)))
    values, stderrs = np.transpose(found)
    assert abs(values.mean() - cut(states).mean()) < 4 * values.std() / 60**0.5
    assert stderrs.mean() / values.std() == pytest.approx(1, abs=4 / 120**0.5)


@pytest.mark.parametrize("sampled", [False, True])
def test_all_of_it_works_under_feed_forward(monkeypatch, sampled):
    states = np.array([[1, 0, 1], [0, 1, 1], [1, 1, 0], [1, 1, 1]])
    noise = Device.biased(3, 0.03, 0.06, together={(0, 2): 0.03})
    result = bfa.run(active_reset(states), testbed.backend(noise), shots=60_000, seed=4)
    selected = result.postselect({0: 1, 3: 0})
    exact = [result.mean(cut), selected.mean(cut)]
    if sampled:
        monkeypatch.setattr(questions, "_TABLE_BITS", 0)
    whole = np.hstack([states, 0 * states])
    truths = cut(whole).mean(), cut(whole[whole[:, 0] == 1][:, [1, 2, 4, 5]]).mean()
    for each, dense, truth in zip((result, selected), exact, truths, strict=True):
        found = each.mean(cut)
        assert near(found, truth, 0.02) and 0.9 < found.stderr / dense.stderr < 1.3
        assert (found - dense).stderr < 0.6 * dense.stderr
    assert near(result.expectation({"1IIZZZ": 2, "IIIIII": 1}), 2.5, 0.05)
    assert near(selected.estimates()["0100"], 1 / 3, 0.02)
    assert abs(result.mean(cut).unmitigated().value - truths[0]) > 0.1


def test_a_function_is_not_called_again_when_its_closure_has_moved_on():
    rng = np.random.default_rng(5)
    for width in (5, 22):
        noise, states = biased(width), np.tri(3, width)
        result = bfa.mitigate(shots_of(noise, states, 4000, rng), calibration_of(noise, 4000, rng))
        late = [result.mean(lambda bits: bits.sum(axis=1) == k) for k in range(1, 7)]  # noqa: B023
        first = result.mean(lambda bits: bits.sum(axis=1) == 1)
        assert (late[0] - first).stderr < 0.2 * first.stderr
        assert late[0].unmitigated() == first.unmitigated()


def test_a_function_of_very_many_noisy_bits_points_to_something_cheaper():
    rng, noise = np.random.default_rng(6), biased(100)
    states = rng.integers(2, size=(1, 100)) > 0
    result = bfa.mitigate(shots_of(noise, states, 2048, rng), calibration_of(noise, 2048, rng))
    with pytest.warns(bfa.BFAWarning, match="weighted sum"):
        assert near(result.mean(cut), cut(states)[0], 3)


@pytest.mark.parametrize(
    ("slip", "cause"),
    [
        (lambda r: r.expectation({}), "no terms"),
        (lambda r: r.expectation({"ZZ": 1}), "2 letters"),
        (lambda r: r.expectation({"ZX0": 1}), "ZX0"),
        (lambda r: r.expectation({"ZZI": 1j}), "real number"),
        (lambda r: r.expectation({"ZZI": np.nan}), "real number"),
        (lambda r: r.mean("ZZI"), "takes a function"),
        (lambda r: r.mean(lambda bits: bits.sum()), "axis 1"),
        (lambda r: r.mean(lambda bits: np.where(bits.all(axis=1), np.inf, 0)), "not finite"),
        (lambda r: r.postselect([0, 1]), "bit: 0 or 1"),
        (lambda r: r.postselect({0: 2}), "bit: 0 or 1"),
        (lambda r: r.postselect({3: 1}), "from 0 to 2"),
        (lambda r: r.postselect({0: 1, 1: 1, 2: 0}), "leaves none"),
        (lambda r: r.postselect({2: 1}), "No shot"),
        (lambda r: bfa.covariance(r.expectation("ZII")), "list of estimates"),
        (lambda r: bfa.covariance(r.estimates()), "list of estimates"),
    ],
)
def test_slips_are_refused(slip, cause):
    with pytest.raises(bfa.BFAError, match=cause):
        slip(bfa.run(np.array([[1, 1, 0]]), testbed.backend(), shots=80, seed=7))
