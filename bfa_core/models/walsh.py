"""The Walsh-Hadamard transform, as products with a small Hadamard matrix."""

from __future__ import annotations

import functools

import numpy as np

from bfa_core.data.bits import Array

_AT_ONCE, _CACHED = 16, 2**16


@functools.cache
def _hadamard(size: int) -> Array:
    index = np.arange(size)
    return signs(index[:, None] & index)


def signs(words: Array) -> Array:
    """+1 where an integer has an even number of bits set, otherwise -1."""
    return 1.0 - 2.0 * (np.bitwise_count(words) & 1)


def transform(values: Array, *, overwrite: bool = False) -> Array:
    """The unnormalised transform of a vector: entry z is Σ_s (-1)^(z·s) values[s].

    A long vector is passed over twice, in pieces that fit the cache: for its low bits, then for
    its high ones. With `overwrite` it may be transformed in place.
    """
    if len(values) <= _CACHED:
        return _short(values)
    rows = (values if overwrite else values.astype(float)).reshape(-1, _CACHED)
    for row in rows:
        row[:] = _short(row)
    width = max(16, _CACHED // len(rows))
    for start in range(0, _CACHED, width):
        block, done = rows[:, start : start + width], 1
        while done < len(rows):
            size = min(_AT_ONCE, len(rows) // done)
            block, done = _hadamard(size) @ block.reshape(done, size, -1), done * size
        rows[:, start : start + width] = block.reshape(len(rows), width)
    return rows.reshape(-1)


def _short(values: Array) -> Array:
    """Each product transforms the highest bits and moves them lowest; the last restores order."""
    if len(values) <= 4 * _AT_ONCE:
        return _hadamard(len(values)).dot(values)
    done = 1
    while done < values.size:
        size = min(_AT_ONCE, values.size // done)
        values, done = values.reshape(size, -1).T @ _hadamard(size), done * size
    return values.reshape(-1)


def inverse_transform(spectrum: Array) -> Array:
    """The vector whose transform is `spectrum`."""
    values = transform(spectrum)
    values /= len(values)
    return values


def convolve(first: Array, second: Array) -> Array:
    """Entry x is Σ_y first[x ⊕ y] second[y]."""
    return inverse_transform(transform(first) * transform(second))
