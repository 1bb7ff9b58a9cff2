"""The distribution nearest to the exact inverse, from which the other solvers start too."""

from __future__ import annotations

import math

import numpy as np

from bfa_core.data.bits import Array
from bfa_core.responses.distribution import Deconvolution

_SHORT, _LONG = 64, 4096
"""Lengths below which sorting in Python is quickest, and past which a first pass in pieces pays."""


def solve(problem: Deconvolution, nearest: Array, iterations: int | None) -> Array:
    return nearest


def project(values: Array) -> Array:
    """The nearest distribution: subtract one level from every entry, and clip at zero."""
    kept = values
    if len(values) > 16 * _LONG:  # a few large entries set a level that rules out most others
        pieces = values[: len(values) // _LONG * _LONG].reshape(_LONG, -1)
        kept = values[values > _level(pieces.max(axis=1))]
    clipped = values - _level(kept)
    return np.maximum(clipped, 0, out=clipped)


def _level(kept: Array) -> float:
    """The level for these entries. More entries could only raise it."""
    while len(kept) > _SHORT:  # Michelot's method: what falls below a rising level stays out
        level = (kept.sum() - 1) / len(kept)
        above = kept[kept > level]
        if len(above) in (0, len(kept)):
            return float(level)
        kept = above
    level = -math.inf
    total = -1.0
    for count, value in enumerate(sorted(kept.tolist(), reverse=True), 1):
        if value <= level:
            break
        total += value
        level = total / count
    return float(level)
