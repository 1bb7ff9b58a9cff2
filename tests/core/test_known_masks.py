"""The response that knows each shot's mask, against dense solves and finite differences."""

import functools
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bfa_core as bfa
import testbed
from benchmarks import devices
from benchmarks.devices import biased, calibration_of, shots_of, text
from bfa_core.models.assignment import Assignment, Joined
from bfa_core.models.links import FALSE_LINK_RATE
from bfa_core.responses import distribution, kernels, wide
from testbed import Device, Mix
from testbed.device import biased_rates


def states_of(width):
    return np.arange(2**width)[:, None] >> np.arange(width) & 1


def matrices(width):
    up, down = biased_rates(width, 0.03, 0.08)
    return np.array([[1 - up, down], [up, 1 - down]]).transpose(2, 0, 1)


def whole(factors):
    return functools.reduce(np.kron, factors[::-1])


def with_crosstalk(width=4):
    """Bit 2 is misread far more often while bit 0 holds 1."""
    matrix, index = whole(matrices(width)), np.arange(2**width)
    return np.where(index & 1, 0.85 * matrix + 0.15 * matrix[index ^ 4], matrix)


def counts_of(matrix, ideal, masks, shots, rng):
    keys, index = [text(s) for s in states_of(len(matrix).bit_length() - 1)], np.arange(len(matrix))
    return {
        keys[m]: dict(zip(keys, rng.multinomial(shots, matrix @ ideal[index ^ m]), strict=True))
        for m in masks
    }


def zeros_of(matrix, masks, shots, rng):
    return counts_of(matrix, np.eye(len(matrix))[0], masks, shots, rng)


def table_of(counts):
    return np.array([list(reads.values()) for reads in counts.values()], float).T


def quiet(work, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bfa.BFAWarning)
        return work(*arguments)


def unflipped(noise, states, shots, rng):
    counts = shots_of(noise, states, shots, rng, np.zeros((1, noise.num_bits), bool)).counts
    return bfa.Shots.from_counts(counts, flipped=False)


def ends(noise, shots, rng):
    return calibration_of(noise, shots, rng, np.repeat([[False], [True]], noise.num_bits, axis=1))


@given(st.lists(st.integers(0, 15), min_size=1, max_size=6, unique=True), st.integers(0, 99))
def test_every_number_is_the_dense_solve_of_each_mask(masks, seed):
    rng, index, matrix = np.random.default_rng(seed), np.arange(16), with_crosstalk()
    zeros = zeros_of(matrix, index, 3000, rng)
    counts = counts_of(matrix, rng.dirichlet(np.ones(16)), masks, 2000, rng)
    solved = np.linalg.solve(table_of(zeros) / 3000, table_of(counts) / 2000)
    exact = np.mean([solved[index ^ m, k] for k, m in enumerate(masks)], axis=0)
    result = quiet(bfa.mitigate, counts, bfa.Calibration.from_counts(zeros), "dense")
    bits, keys = states_of(4), [text(state) for state in states_of(4)]

    assert [result.quasi_probabilities()[key] for key in keys] == pytest.approx(exact)
    assert quiet(result.probability, keys[3], keys[10]).value == pytest.approx(exact[[3, 10]].sum())
    parity = quiet(result.expectation, "ZIZI")
    assert parity.value == pytest.approx(exact @ (-1) ** (bits[:, 0] + bits[:, 2]))
    function = quiet(result.mean, lambda b: 1 - 2.0 * (b[:, 0] ^ b[:, 2]))
    assert function == pytest.approx(parity, rel=0.02)
    alone = result.marginal([2])
    assert alone.quasi_probabilities()["1"] == pytest.approx(exact @ bits[:, 2])
    assert quiet(alone.probability, "1").value == pytest.approx(exact @ bits[:, 2])
    assert quiet(alone.mean, lambda b: b[:, 0]).value == pytest.approx(exact @ bits[:, 2])
    given_one = result.postselect({0: 1}).marginal([1])
    wanted = exact @ (bits[:, 0] & bits[:, 2]) / (exact @ bits[:, 0])
    assert quiet(given_one.probability, "1").value == pytest.approx(wanted)
    assert quiet(given_one.quasi_probabilities)["1"] == pytest.approx(wanted)


def test_the_influence_of_a_shot_on_joined_groups_is_the_derivative():
    rng = np.random.default_rng(1)
    counts, slope = rng.uniform(1, 9, (8, 8)) + 200 * np.eye(8), rng.normal(size=(8, 8))

    def joined(counts):
        tensor = counts.reshape((2,) * 6)
        outer = Assignment.from_counts((3, 7), tensor.sum(axis=(1, 4)).reshape(4, 4))
        middle = Assignment.from_counts((5,), tensor.sum(axis=(0, 2, 3, 5)))
        return Joined.of((3, 5, 7), [outer, middle], counts)

    base, steps = joined(counts), 1e-4 * np.eye(64).reshape(64, 8, 8)
    numeric = [((joined(counts + step).matrix - base.matrix) * slope).sum() for step in steps]
    expected = np.reshape(numeric, (8, 8)) * counts.sum() / 1e-4
    assert base.influence(slope) == pytest.approx(expected, abs=1e-4)


def test_crosstalk_is_found_and_followed_into_a_saved_marginal(tmp_path):
    rng, matrix, ideal = np.random.default_rng(2), with_crosstalk(), np.eye(16)[0b1011]
    calibration = bfa.Calibration.from_counts(zeros_of(matrix, range(16), 4000, rng))
    counts = counts_of(matrix, ideal, [0], 40_000, rng)["0000"]
    result = bfa.mitigate(bfa.Shots.from_counts(counts, flipped=False), calibration)
    assert result.model.groups == ((0, 2), (1,), (3,))
    assert "outside the groups of bits (0, 2)" in str(result)
    result.marginal([2]).save(tmp_path / "one.bfa")
    for found in (result.expectation([2]), bfa.load(tmp_path / "one.bfa").expectation("Z")):
        assert abs(found.value - 1) < 4 * found.stderr < 0.1
    blind = bfa.mitigate(result.data, calibration, "independent").expectation([2])
    assert blind.value < 1 - 10 * blind.stderr


def test_errors_made_together_are_found_in_two_states():
    noise, rng = Device.biased(6, together={(1, 4): 0.06}), np.random.default_rng(3)
    state = np.array([[1, 1, 0, 1, 0, 0]])
    result = bfa.mitigate(unflipped(noise, state, 50_000, rng), ends(noise, 50_000, rng))
    assert (1, 4) in result.model.groups
    for found in (result.probability("110100"), -result.expectation([1, 4])):
        assert abs(found.value - 1) < 4 * found.stderr < 0.04


@pytest.mark.parametrize("masks", ["none", "matrices", 2, 8])
def test_error_bars_are_neither_narrow_nor_wide(masks):
    noise, rng, scores = biased(8, 0.02, 0.06), np.random.default_rng(4), []
    states = np.array([[1, 1, 0, 1, 0, 0, 1, 0], [1, 0, 0, 0, 1, 1, 1, 0]])
    for _ in range(100):
        if isinstance(masks, int):
            own = [bfa.balanced_masks(8, masks, rng) for _ in range(2)]
            shots = shots_of(noise, states, 4000, rng, own[0])
            calibration = calibration_of(noise, 2000, rng, own[1])
        else:
            shots, calibration = unflipped(noise, states, 4000, rng), ends(noise, 2000, rng)
        if masks == "matrices":
            up, down = rng.binomial(1000, biased_rates(8, 0.02, 0.06)) / 1000
            table = np.array([[1 - up, down], [up, 1 - down]]).transpose(2, 0, 1)
            calibration = bfa.Calibration.from_matrices(table, shots=1000)
        result = quiet(bfa.mitigate, shots, calibration)
        found = quiet(result.expectation, range(8)), result.probability(text(states[0]))
        scores.append([(f.value - e) / f.stderr for f, e in zip(found, (1, 0.5), strict=True)])
    # The mean of 100 scores has a standard error of 0.1, and their spread one of 0.07.
    assert np.abs(np.mean(scores, axis=0)).max() < 0.4
    assert np.std(scores, axis=0) == pytest.approx([0.95, 0.95], abs=0.28)


@pytest.mark.parametrize("count", [1, 8])
@pytest.mark.parametrize("method", ["inverse", "least_squares", "bayesian"])
def test_the_wide_product_agrees_with_the_dense_one(count, method, monkeypatch):
    noise, rng = Device.biased(15, together={(3, 9): 0.03}), np.random.default_rng(5)
    masks = bfa.balanced_masks(15, count, rng) & (count > 1)
    shots = shots_of(noise, rng.integers(2, size=(3, 15)), 8000, rng, masks)
    result = quiet(bfa.mitigate, shots, calibration_of(noise, 20_000, rng))
    dense, quasi = result.probabilities(method), result.quasi_probabilities(outcomes="seen")
    monkeypatch.setattr(kernels.TensorProduct, "dense_bits", 0)
    monkeypatch.setattr(distribution, "_TRANSFORM_COST", np.inf)
    monkeypatch.setattr(distribution, "_ALWAYS_EXACT", 0)
    monkeypatch.setattr(wide, "_INDEX_COST", -np.inf)
    monkeypatch.setattr(wide, "_STORED_PAIRS", 1 << 14)
    assert devices.distance(result.probabilities(method), dense) < 0.005
    # What is dropped is below a tenth of the largest shot noise, and far below for most outcomes.
    errors = [abs(v - quasi[k]) for k, v in result.quasi_probabilities(outcomes="seen").items()]
    assert max(errors) < 0.05 / 8000**0.5
    assert np.median(errors) < (0.02 if count == 1 else 0.25) / 8000


@pytest.mark.parametrize("counts", [(8, 8), (1, 64), (64, 8)])
def test_the_quick_path_to_parities_gives_what_the_general_one_does(counts):
    noise, rng = Device.biased(70, together={(3, 66): 0.04}), np.random.default_rng(15)
    ours, theirs = (bfa.balanced_masks(70, count, rng) for count in counts)
    shots = shots_of(noise, rng.integers(2, size=(2, 70)), 4000, rng, ours)
    result = quiet(bfa.mitigate, shots, calibration_of(noise, 4000, rng, theirs))
    supports = [[5], [66, 9], [3, 4, 66], range(0, 70, 5)]
    for support, quick in zip(supports, result.expectations(supports), strict=True):
        label = "".join("IZ"[bit in support] for bit in range(70))
        assert quick == pytest.approx(result.expectation({label: 1}), rel=1e-9)


def test_a_wide_state_without_flips():
    noise, rng, states = biased(60), np.random.default_rng(6), np.repeat([[0], [1]], 60, axis=1)
    result = bfa.mitigate(unflipped(noise, states, 20_000, rng), ends(noise, 20_000, rng))
    weight = result.probability("0" * 60, "1" * 60)
    assert abs(weight.value - 1) < 4 * weight.stderr
    assert result.quasi_probabilities()["1" * 60] == pytest.approx(result.probability("1" * 60)[0])


@pytest.mark.parametrize("count", [1, 8])
def test_drawn_corrections_have_the_errors_of_the_exact_ones(count, monkeypatch):
    noise, rng = Device.biased(7, together={(4, 6): 0.05}), np.random.default_rng(12)
    masks = bfa.balanced_masks(7, count, rng) & (count > 1)
    shots = shots_of(noise, [[1, 1, 0, 1, 0, 0, 1]], 20_000, rng, masks)
    result = quiet(bfa.mitigate, shots, calibration_of(noise, 2000, rng)).postselect({6: 1})
    exact = result.mean(lambda bits: bits.sum(axis=1) ** 2)
    monkeypatch.setattr("bfa_core.mitigators.questions._TABLE_BITS", 0)
    drawn = result.mean(lambda bits: bits.sum(axis=1) ** 2)
    # The small calibration gives most of each error, and all of that cancels.
    assert abs((drawn - exact).value) < 4 * (drawn - exact).stderr < 2 * exact.stderr
    assert drawn.stderr == pytest.approx(exact.stderr, rel=0.1)


def test_matrices_are_a_calibration(tmp_path):
    rng, table = np.random.default_rng(7), matrices(3)
    counts = counts_of(whole(table), rng.dirichlet(np.ones(8)), [0], 5000, rng)
    exact = np.linalg.solve(whole(table), table_of(counts)[:, 0] / 5000)
    calibration = bfa.Calibration.from_matrices(table[[2, 0, 1]], qubits=[9, 4, 6], shots=500)
    calibration.save(tmp_path / "matrices.bfa")
    ordered = bfa.load(tmp_path / "matrices.bfa").subset([4, 6, 9])
    shots = bfa.Shots.from_counts(counts["000"], flipped=False)
    counted, same = bfa.mitigate([shots, shots], ordered, ordered.fit())
    certain = bfa.mitigate(shots, bfa.Calibration.from_matrices(table))
    assert counted.probability("110").value == pytest.approx(exact[3])
    assert certain.probability("110").value == pytest.approx(exact[3])
    assert certain.expectation("ZII").stderr < counted.expectation("ZII").stderr
    assert (counted.expectation("ZII") - same.expectation("ZII")).stderr < 0.01
    assert "count as exact" in " ".join(certain.assumptions)
    assert certain.model.overhead == pytest.approx(
        np.abs(np.linalg.inv(whole(table))).sum(0).max() ** 2
    )


def test_matrices_correct_a_run_with_flips():
    noise = bfa.simulation.ReadoutNoise.from_rates(*biased_rates(3, 0.03, 0.08))
    calibration = bfa.Calibration.from_matrices(matrices(3))
    result = bfa.run(
        np.array([[1, 1, 0]]), testbed.backend(noise), shots=8000, calibration=calibration, seed=8
    )
    found = result.probability("110")
    assert abs(found.value - 1) < 4 * found.stderr < 0.05


def test_no_masks_runs_the_circuit_once_as_it_is():
    backend = testbed.backend(Device.biased(5))
    result = bfa.run(np.array([[1, 1, 0, 1, 0]]), backend, shots=8000, masks="none", seed=9)
    sent = [each for each, _ in backend.backend.delivered]
    assert [each.before.any() for each in sent if isinstance(each.circuit.steps[0], Mix)] == [False]
    found = result.probability("11010")
    assert abs(found.value - 1) < 4 * found.stderr < 0.06
    assert "no flips" in result.assumptions[0]


def test_what_cannot_serve_counts_without_flips_is_refused():
    counts, zeros = {"01": 90, "11": 10}, {"00": 95, "10": 5}
    shots = bfa.Shots.from_counts(counts, flipped=False)
    with pytest.raises(bfa.BFAError, match=r"flipped=False.*flips_undone=True"):
        bfa.Shots.from_counts(counts)
    with pytest.raises(bfa.BFAError, match="only the one that is true"):
        bfa.Shots.from_counts(counts, flipped=False, flips_undone=True)
    with pytest.raises(bfa.BFAError, match="did not keep its masks"):
        bfa.mitigate(shots, bfa.Calibration.from_counts(zeros, flips_undone=True))
    with pytest.raises(bfa.BFAError, match="qubits 1 in only one state"):
        bfa.mitigate(shots, bfa.Calibration.from_counts({"00": zeros, "10": {"10": 100}}))
    with pytest.raises(bfa.BFAError, match="every state"):
        bfa.mitigate(shots, bfa.Calibration.from_counts({"00": zeros, "11": {"11": 99}}), "dense")
    with pytest.raises(bfa.BFAError, match="transpose"):
        bfa.Calibration.from_matrices(matrices(2).transpose(0, 2, 1))
    backend = testbed.backend(Device.biased(2))
    with pytest.raises(bfa.BFAError, match="did not keep its masks"):
        blind = bfa.Calibration.from_counts(zeros, flips_undone=True)
        bfa.run(np.array([[0, 1]]), backend, shots=99, masks="none", calibration=blind)
    assert not backend.backend.jobs


def test_a_dead_qubit_spoils_only_what_reads_it():
    table = matrices(3)
    table[1] = [[0.6, 0.59], [0.4, 0.41]]
    counts = counts_of(whole(table), np.eye(8)[1], [0], 4000, np.random.default_rng(10))["000"]
    calibration = bfa.Calibration.from_matrices(table, shots=4000)
    result = bfa.mitigate(bfa.Shots.from_counts(counts, flipped=False), calibration)
    for ask in (result.probabilities, lambda: result.expectation("ZZI")):
        with pytest.raises(bfa.BFAError, match="bit 1 "):
            ask()
    assert result.marginal([0, 2]).probabilities()["10"] > 0.95


def test_crosstalk_that_cannot_be_corrected_draws_a_warning():
    rng, matrix = np.random.default_rng(11), with_crosstalk(6)
    masks = [m for m in range(64) if m & 5 != 5]
    calibration = bfa.Calibration.from_counts(zeros_of(matrix, masks, 500, rng))
    counts = counts_of(matrix, np.eye(64)[7], [0], 1000, rng)["000000"]
    result = bfa.mitigate(bfa.Shots.from_counts(counts, flipped=False), calibration)
    with pytest.warns(bfa.BFAWarning, match="crosstalk between bits 0 and 2"):
        result.expectation([2])


@pytest.mark.parametrize(("width", "count"), [(9, 64), (12, 256), (70, 512)])
def test_balanced_masks_are_recognised_as_their_blocks_in_any_order(width, count):
    rng = np.random.default_rng(13)
    masks, size = bfa.balanced_masks(width, count, rng), 2 << (width - 1).bit_length()
    drawn, counts = {}, {}
    for k in rng.permutation(count):
        drawn.setdefault(text(masks[k]), set()).add(k // size)
        counts[text(masks[k])] = {text(masks[k]): 100 * len(drawn[text(masks[k])])}
    clusters = bfa.Shots.from_counts(counts).rows.clusters
    assert clusters.balanced and clusters.of_mask.max() + 1 == count // size
    blocks = list(drawn.values())
    for found in range(count // size):
        assert set.intersection(*(blocks[k] for k in np.flatnonzero(clusters.of_mask == found)))


def test_pairs_that_were_drawn_one_by_one_are_not_taken_for_blocks():
    half = np.random.default_rng(14).integers(2, size=(64, 12), dtype=bool)
    counts = {text(mask): {text(mask): 100} for mask in [*half, *~half]}
    assert not bfa.Shots.from_counts(counts).rows.clusters.balanced


def test_few_masks_say_what_they_hide_and_a_marginal_blames_no_other_bit():
    device = Device.biased(20, by_state={(7, 0): 0.06})
    rng = np.random.default_rng(16)
    linked = 0
    blamed = 0
    for _ in range(8):
        own = [bfa.balanced_masks(20, 8, rng) for _ in range(2)]
        shots = shots_of(device, np.eye(20)[:1], 8000, rng, own[0])
        result = bfa.mitigate(shots, calibration_of(device, 8000, rng, own[1]))
        marginal = result.marginal([0, 1])
        part = quiet(marginal.expectation, "ZI")
        full = quiet(result.expectation, [0])
        if any({0, 1} <= set(group) for group in marginal.model.groups):
            linked += 1
            assert abs(part.value - full.value) < 4 * (part - full).stderr
        else:
            assert part == pytest.approx(full)
        assert "always together" in marginal.assumptions[0]
        # A cause is sought only from 16 masks on. These make bit 1 look as guilty as bit 7.
        masks = bfa.balanced_masks(20, 32, rng)
        masks[:, 1] = masks[:, 7]
        calibration = calibration_of(device, 8000, rng, masks)
        plain = bfa.mitigate(unflipped(device, np.eye(20)[:1], 1000, rng), calibration)
        blamed += bool(plain.marginal([0, 1]).model.links)
    # The marginal's one pair may be linked by chance, in each search for links that is made.
    assert linked <= stats.binom.isf(1e-4, 8, FALSE_LINK_RATE)
    assert blamed <= stats.binom.isf(1e-4, 8, 2 * FALSE_LINK_RATE)
