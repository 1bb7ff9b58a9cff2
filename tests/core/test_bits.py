import itertools

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import bfa_core as bfa
from bfa_core.data import bits, parities
from bfa_core.data.masks import balanced, default_count
from bfa_core.mitigators import solvers
from bfa_core.models import walsh
from bfa_core.models.span import Span

seeds = st.integers(0, 2**32)


def random_bits(seed, rows, width):
    return np.random.default_rng(seed).integers(2, size=(rows, width), dtype=bool)


@given(seeds, st.integers(1, 9000), st.integers(1, 200))
def test_packed_operations_match_plain_arrays(seed, rows, width):
    table = random_bits(seed, rows, width)
    packed = bits.pack(table)
    assert (bits.unpack(bits.transpose(packed, width), rows) == table.T).all()
    for chosen in (
        np.random.default_rng(seed).permutation(width)[:90],
        np.arange(width // 3, width),
    ):
        assert (bits.unpack(bits.take(packed, chosen), len(chosen)) == table[:, chosen]).all()
    doubled = np.concatenate([packed, packed[::2]])
    found, inverse = bits.distinct(doubled)
    assert (found[inverse] == doubled).all()
    assert len(found) == len(np.unique(packed, axis=0))


@given(seeds, st.integers(0, 10))
def test_transform_is_the_hadamard_matrix(seed, width):
    values = np.random.default_rng(seed).normal(size=2**width)
    before = values.copy()
    assert np.allclose(walsh.transform(values), scipy.linalg.hadamard(2**width) @ values)
    assert (values == before).all()


@given(seeds, st.integers(1, 6), st.integers(1, 130))
def test_a_span_holds_exactly_the_sums_of_its_rows(seed, count, width):
    rows = random_bits(seed, count, width)
    sums = {
        (np.array(pick) @ rows % 2).astype(bool).tobytes()
        for pick in itertools.product((0, 1), repeat=count)
    }
    span = Span.of(bits.pack(rows), width)
    assert {row.tobytes() for row in bits.unpack(span.elements(), width)} == sums
    index, rest = span.locate(span.elements())
    assert index.tolist() == list(range(len(sums))) and not rest.any()


@given(seeds, st.integers(1, 700), st.integers(2, 40), st.booleans())
def test_packed_parities_match_row_by_row_means(seed, shots, masks, as_counts):
    rng = np.random.default_rng(seed)
    flips, reads = (
        random_bits(seed, masks, 9)[rng.integers(masks, size=shots)],
        rng.random((shots, 9)) < 0.1,
    )
    data = bfa.Shots.from_arrays(flips, reads)
    if as_counts:
        nested = {}
        for mask, read in zip(map(tuple, flips.tolist()), map(tuple, reads.tolist()), strict=True):
            nested.setdefault(mask, {})[read] = nested.get(mask, {}).get(read, 0) + 1
        data = bfa.Shots.from_counts(nested)
    rows = data.rows
    (mean,), (variance,) = parities.means(rows, [[0, 3, 8]])
    assert mean == pytest.approx((1 - 2 * ((flips ^ reads)[:, [0, 3, 8]].sum(axis=1) % 2)).mean())
    assert variance == pytest.approx(rows.moments(1.0 * parities.signs(rows, [0, 3, 8])).variance)


@pytest.mark.parametrize("width", [15, 17, 21])
def test_a_long_transform_is_the_sum_that_defines_it(width):
    rng = np.random.default_rng(width)
    values, index = rng.normal(size=2**width), np.arange(2**width)
    found = walsh.transform(values)
    for z in rng.integers(2**width, size=8):
        assert found[z] == pytest.approx((-1.0) ** np.bitwise_count(index & z) @ values)


@given(seeds, st.integers(1, 60) | st.just(70_001))
def test_projection_meets_the_conditions_of_optimality(seed, size):
    values = np.random.default_rng(seed).normal(size=size)
    found = solvers.project(values)
    assert found.min() >= 0 and found.sum() == pytest.approx(1)
    level = (values - found)[found > 0]
    assert np.ptp(level) < 1e-12 and (values[found == 0] <= level[0] + 1e-12).all()


@pytest.mark.parametrize("width", [1, 3, 6])
def test_narrow_masks_are_complete(width):
    assert len(np.unique(bfa.balanced_masks(width, seed=1), axis=0)) == 2**width


@pytest.mark.parametrize("width", [7, 12, 16, 33])
def test_wide_masks_have_strength_three(width):
    signs = 1 - 2 * bfa.balanced_masks(width, seed=width).astype(int)
    assert not signs.sum(axis=0).any()
    assert (signs.T @ signs == len(signs) * np.eye(width)).all()
    assert not np.einsum("ki,kj,kl->ijl", signs, signs, signs).any()


@given(seeds, st.integers(1, 70), st.integers(1, 150))
def test_any_count_of_masks_keeps_complement_pairs(seed, width, count):
    masks = bfa.balanced_masks(width, count, seed)
    assert masks.shape == (count, width) and masks.dtype == bool
    assert (masks[1::2] == ~masks[: count - 1 : 2]).all()


def test_each_mask_is_uniform_even_beyond_the_strength_of_its_block():
    rng = np.random.default_rng(3)
    parity = [(-1.0) ** balanced(8, 16, rng).masks.sum(axis=1)[0] for _ in range(400)]
    assert abs(np.mean(parity)) < 4 / 400**0.5


def test_more_shots_get_more_blocks_up_to_the_cap():
    assert [default_count(12, shots) for shots in (8192, 102_400, 10**7)] == [64, 256, 1024]
    assert default_count(156, 10_240) == 512 and default_count(156, 9) == 10
