"""Turns observed frequencies into a distribution, given products with the response matrix."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from bfa_core.data.bits import Array
from bfa_core.errors import warn

Kernel = Callable[[Array], Array]

_SHORT, _LONG = 64, 4096
_MOST_STEPS = 5000
_MOST_UNFOLDINGS = 1000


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


def least_squares(gram: Kernel, target: Array, start: Array) -> Array:
    """The distribution p that minimises |M p − c|², given MᵀM and Mᵀc.

    This is accelerated projected gradient descent, restarted whenever momentum points uphill.
    """
    step = 1 / gram(np.ones(len(start))).max()
    current = ahead = start
    momentum = 1.0
    for _ in range(_MOST_STEPS):
        following = project(ahead - step * (gram(ahead) - target))
        correction, change = ahead - following, following - current
        if np.abs(correction).max() < 1e-13:
            return following
        if correction @ change > 0:
            momentum = 1.0
        previous, momentum = momentum, (1 + math.sqrt(1 + 4 * momentum**2)) / 2
        current, ahead = following, following + (previous - 1) / momentum * change
    if np.abs(correction).max() > 1e-8:
        warn(
            f"Least squares did not settle in {_MOST_STEPS:,} steps, because readout nearly erases "
            "some parity. Take a marginal without the worst bits."
        )
    return current


def unfold(
    response: Kernel,
    observed: Array,
    allowed: Array,
    rest: Array,
    shots: int,
    iterations: int | None,
) -> Array:
    """Iterative Bayesian unfolding from a prior that is uniform on the outcomes allowed.

    The others keep their values in `rest`. With no number of iterations, it stops once a step adds
    less than 0.0001 to the log-likelihood of all the shots.
    """
    seen, share = observed > 0, 1 - rest.sum()
    current, score = allowed * (share / allowed.sum()), -math.inf
    for _ in range(iterations or _MOST_UNFOLDINGS):
        predicted = response(current + rest)[seen]
        predicted = np.maximum(predicted, 1e-14 * predicted.max())  # below this it is rounding
        earlier, score = score, float(observed[seen] @ np.log(predicted))
        if iterations is None and (score - earlier) * shots < 1e-4:
            break
        ratio = np.zeros(len(observed))
        ratio[seen] = observed[seen] / predicted
        current = current * np.maximum(response(ratio), 0)
        current *= share / current.sum()
    return current + rest
