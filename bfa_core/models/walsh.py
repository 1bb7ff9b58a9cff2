"""The Walsh-Hadamard transform, as products with a small Hadamard matrix."""

from __future__ import annotations

import functools

import numpy as np

from bfa_core.data.bits import Array

_BITS_AT_ONCE = 4


@functools.cache
def _hadamard(num_bits: int) -> Array:
    index = np.arange(2**num_bits)
    return signs(index[:, None] & index)


def signs(words: Array) -> Array:
    """+1 where an integer has an even number of bits set, otherwise -1."""
    return 1.0 - 2.0 * (np.bitwise_count(words) & 1)


def transform(values: Array) -> Array:
    """The unnormalised transform of a vector: entry z is Σ_s (-1)^(z·s) values[s].

    Each product transforms the highest bits and moves them lowest, so that every step is one
    BLAS call and the last restores the order.
    """
    remaining = len(values).bit_length() - 1
    source, spare = np.asarray(values, float), None
    while remaining:
        step = min(_BITS_AT_ONCE, remaining)
        target = np.empty(len(values)) if spare is None else spare
        np.matmul(source.reshape(2**step, -1).T, _hadamard(step), out=target.reshape(-1, 2**step))
        source, spare = target, None if source is values else source
        remaining -= step
    return source.copy() if source is values else source


def inverse_transform(spectrum: Array) -> Array:
    """The vector whose transform is `spectrum`."""
    values = transform(spectrum)
    values /= len(values)
    return values


def convolve(first: Array, second: Array) -> Array:
    """Entry x is Σ_y first[x ⊕ y] second[y]."""
    return inverse_transform(transform(first) * transform(second))
