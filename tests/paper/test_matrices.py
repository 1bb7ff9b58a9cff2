import numpy as np
import pytest

from bfa_core import BFAError, paper
from tests.paper.support import correlated, product


def test_symmetrising_averages_over_every_mask():
    matrix, index = correlated(3), np.arange(8)
    expected = np.mean([matrix[np.ix_(index ^ mask, index ^ mask)] for mask in index], axis=0)
    assert paper.symmetrise(matrix) == pytest.approx(expected)


def test_fidelity_is_the_mean_over_columns():
    assert paper.fidelity(np.eye(2), [[0.81, 0.36], [0.19, 0.64]]) == pytest.approx(0.85)
    assert paper.fidelity(correlated(3), correlated(3)) == pytest.approx(1)


def gain(boosted, matrix, read, prepared):
    ratios = boosted[:, prepared] / matrix[:, prepared]
    return ratios[read] / ratios[prepared]


def test_the_papers_example_is_boosted_twice():
    boosted = paper.boost(product(5), 20)
    assert gain(boosted, product(5), 0b01001, 0b10100) == pytest.approx(400)
    assert boosted.sum(axis=0) == pytest.approx(np.ones(32))


def test_a_pair_listed_both_ways_counts_once():
    matrix = product(3)
    boosted = paper.boost(matrix, 7, [(0, 2), (2, 0), (1, 0)])
    gains = [gain(boosted, matrix, 1 ^ syndrome, 1) for syndrome in range(8)]
    assert gains == pytest.approx([1, 1, 1, 7, 1, 7, 1, 49])
    assert paper.boost(matrix, 7, []) == pytest.approx(matrix)


def test_a_huge_gamma_does_not_overflow():
    assert paper.boost(product(4), 1e300) == pytest.approx(np.eye(16)[::-1])
    assert paper.boost(np.eye(16), 1e300) == pytest.approx(np.eye(16))


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (product(2).T, "transpose"),
        (np.full((2, 2), np.nan), "sum to 1"),
        (np.eye(3), "shape"),
        ([], "shape"),
        ([[1], [0, 1]], "real numbers"),
        (np.eye(2, dtype=complex), "real numbers"),
        (np.broadcast_to(2.0**-13, (2**13, 2**13)), "limited to 12 bits"),
    ],
)
def test_a_bad_matrix_is_refused(matrix, message):
    with pytest.raises(BFAError, match=message):
        paper.symmetrise(matrix)


@pytest.mark.parametrize("gamma", [0, -1, np.nan, np.inf, "20", 10**400])
def test_a_bad_gamma_is_refused(gamma):
    with pytest.raises(BFAError, match="gamma"):
        paper.boost(product(2), gamma)


@pytest.mark.parametrize("coupling", [[(0, 3)], [(1, 1)], [(0, 1, 2)], [0, 1], 3])
def test_a_bad_coupling_is_refused(coupling):
    with pytest.raises(BFAError, match="bit"):
        paper.boost(product(3), 20, coupling)


def test_fidelity_needs_equal_sizes():
    with pytest.raises(BFAError, match="one size"):
        paper.fidelity(product(2), product(3))
