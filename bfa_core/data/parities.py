"""The means of parities, from packed columns: a few XORs and a population count each."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bfa_core.data import bits
from bfa_core.data.bits import Array
from bfa_core.data.design import Moments
from bfa_core.data.rows import Rows

Support = Sequence[int]
"""The bits of a parity."""

_CACHED_WORDS = 1 << 17
"""Packed words that are worked on at once: few enough to stay in the processor's cache."""


def _packed(rows: Rows, supports: Sequence[Support]) -> Array:
    """The parity of each support, packed over the rows."""
    columns = rows.columns
    parities = np.zeros((len(supports), columns.shape[1]), bits.WORD)
    for parity, support in zip(parities, supports, strict=True):
        for bit in support:
            parity ^= columns[bit]
    return parities


def signs(rows: Rows, support: Support, part: slice = slice(None)) -> Array:
    """+1 for each of these rows in which the bits have even parity, otherwise −1."""
    start, stop, _ = part.indices(len(rows.outcomes))
    words = np.bitwise_xor.reduce(rows.columns[list(support), start // 64 : stop // 64 + 1])
    odd = bits.unpack(words[None], stop - start // 64 * 64)[0, start % 64 :]
    return 1 - 2 * odd.view(np.int8)


def _planes(rows: Rows) -> list[tuple[int, Array | None]]:
    """The rows' counts in binary: each place value, with the packed rows that have it set."""
    if rows.counts is None:
        return [(1, None)]
    places = int(rows.counts.max()).bit_length()
    columns = bits.transpose(rows.counts.astype(bits.WORD)[:, None], places)
    return [(1 << place, column) for place, column in enumerate(columns)]


def _count_between(packed: Array, bounds: Array) -> Array:
    """The bits set between each two neighbouring bounds, for each packed column."""
    word = np.minimum(bounds[:-1] // 64, packed.shape[1] - 1)
    whole = np.add.reduceat(np.bitwise_count(packed), word, axis=1, dtype=np.int32)
    whole[:, :-1][:, word[:-1] == word[1:]] = 0
    lower = (1 << (bounds[:-1] % 64).astype(bits.WORD)) - 1
    before = np.bitwise_count(packed.take(word, axis=1) & lower)
    whole -= before
    whole[:, :-1] += before[:, 1:]
    return whole


def ones_by_mask(rows: Rows) -> Array:
    """The rows in which each bit is 1 under each mask, (bits, masks)."""
    return _count_between(rows.columns, rows.starts)


def moments(rows: Rows, supports: Sequence[Support]) -> Moments:
    """`Rows.moments` of the signs of each parity, as arrays, but without the deviations."""
    bounds = rows.bounds
    planes = _planes(rows)
    shots = rows.unscaled.sizes if len(bounds) > 2 else np.array([rows.shots])
    found = np.empty((3, len(supports)))
    freedom = np.inf
    for part in bits.slices(len(supports), max(rows.columns.shape[1], len(bounds)), _CACHED_WORDS):
        packed = _packed(rows, supports[part])
        odd = np.zeros((len(packed), len(bounds) - 1))
        for value, plane in planes:
            counted = _count_between(packed if plane is None else packed & plane, bounds)
            odd += float(value) * counted  # the product may not fit in 32 bits
        *found[:, part], freedom, _ = rows.pool(shots - 2 * odd, shots)
    return Moments(found[0], found[1], found[2], freedom)


def means(rows: Rows, supports: Sequence[Support]) -> tuple[Array, Array]:
    """The mean of each parity, and the variance of that mean."""
    found = moments(rows, supports)
    return found.mean, found.variance


def histograms(rows: Rows, supports: Array) -> Array:
    """The shots of each outcome on each of (parities, k) bits: (parities, masks, 2**k)."""
    length = len(rows.outcomes)
    masks = len(rows.starts) - 1
    size = 2 ** supports.shape[1]
    words = rows.columns.shape[1]
    if rows.counts is not None or size * (words + 32 * masks) > 2.5 * length:
        # Neighbouring rows are counted apart, since adding to one cell again and again stalls.
        lanes = 4 if 8 * masks * size < length else 1
        first = (np.arange(length) % lanes * masks + rows.mask_of_row) * size
        first = first.astype(np.min_scalar_type(lanes * masks * size))
        found = np.empty((len(supports), masks, size))
        for own, support in zip(found, supports, strict=True):
            cells = first + bits.spelled(bits.unpack(rows.columns[support], length))
            counts = np.bincount(cells, rows.counts, lanes * own.size)
            own[:] = counts.reshape(lanes, masks, size).sum(axis=0)
        return found
    # First the shots with all of each subset of the bits set, and then those with no others.
    found = np.empty((size, len(supports), masks))
    found[0] = np.diff(rows.starts)
    for part in bits.slices(len(supports), size * words, _CACHED_WORDS):
        sets = np.empty((size, len(supports[part]), words), bits.WORD)
        for place, column in enumerate(rows.columns[supports[part].T]):
            sets[1 << place] = column
            np.bitwise_and(sets[1 : 1 << place], column, out=sets[1 + (1 << place) : 2 << place])
        counts = _count_between(sets[1:].reshape(-1, words), rows.starts)
        found[1:, part] = counts.reshape(size - 1, -1, masks)
    for place in range(supports.shape[1]):
        halves = found.reshape(size >> place + 1, 2, -1)
        halves[:, 0] -= halves[:, 1]
    return found.transpose(1, 2, 0).copy()
