"""Parities from tables of counts are the scorer's, with the same warnings."""

import warnings

import numpy as np
import pytest

import bfa_core as bfa
from benchmarks.devices import biased, by_mask, draw
from bfa_core.data import bits, parities
from testbed import Device

WIDTH = 10
SUPPORTS = [[4], [1], [7, 1], [1, 2, 3], [0, 5, 9], [9, 0, 3, 4, 6], range(8)]


def data(noise, states, count, rng, *, counted):
    arrays = draw(noise, states, 6007, rng, bfa.balanced_masks(WIDTH, count, rng))
    return bfa.Shots.from_counts(by_mask(*arrays)) if counted else bfa.Shots.from_arrays(*arrays)


def with_warnings(work, *arguments):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        return work(*arguments), {str(each.message).split("comes out")[-1] for each in heard}


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize("model", ["auto", "independent", "pairwise"])
@pytest.mark.parametrize("masks", [(8, 8), (1, 64), (8, 64), (64, 8), (64, 64), (2, 2)])
@pytest.mark.filterwarnings("ignore::bfa_core.BFAWarning")
def test_a_tabulated_parity_is_the_scored_one(masks, model, counted):
    rng = np.random.default_rng(masks)
    noise = Device.biased(WIDTH, together={(1, 7): 0.04, (7, 3): 0.04, (0, 9): 0.03})
    shots = data(noise, rng.integers(2, size=(3, WIDTH)), masks[0], rng, counted=counted)
    zeros = data(noise, np.zeros((1, WIDTH)), masks[1], rng, counted=counted)
    result = bfa.mitigate(shots, bfa.Calibration.from_shots(zeros), model)
    assert not np.isnan(result.estimator.parities(SUPPORTS[:5])[0]).any()
    for support, among_others in zip(SUPPORTS, result.expectations(SUPPORTS), strict=True):
        label = "".join("IZ"[bit in support] for bit in range(WIDTH))
        scored, doubts = with_warnings(result.expectation, {label: 1})
        assert among_others == pytest.approx(scored, rel=1e-9)
        assert with_warnings(result.expectation, label)[1] == doubts


@pytest.mark.parametrize("width", [1, 3, 6, 9])
def test_histograms_count_each_outcome_under_each_mask(width):
    rng = np.random.default_rng(width)
    rows = data(biased(WIDTH), rng.integers(2, size=(50, WIDTH)), 8, rng, counted=False).rows
    supports = np.array([rng.permutation(WIDTH)[:width] for _ in range(3)])
    for support, found in zip(supports, parities.histograms(rows, supports), strict=True):
        expected = np.zeros_like(found)
        np.add.at(expected, (rows.mask_of_row, bits.take_index(rows.outcomes, support)), 1)
        assert (found == expected).all()


@pytest.mark.parametrize("each", [2**30, 10**12])
def test_parities_of_counts_beyond_32_bits(each):
    shots = bfa.Shots.from_counts({"00": {"00": each, "10": each, "11": each}})
    means, _ = parities.means(shots.rows, [[0], [1]])
    assert sorted(means) == pytest.approx([-1 / 3, 1 / 3])
