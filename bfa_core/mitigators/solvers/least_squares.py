"""Constrained least squares, as in the paper."""

from __future__ import annotations

import math

import numpy as np

from bfa_core.data.bits import Array
from bfa_core.errors import warn
from bfa_core.mitigators.solvers.inverse import project
from bfa_core.responses.distribution import Deconvolution

_MOST_STEPS = 5000
"""Steps grow as one over the least eigenvalue, so more are needed only if that is near zero."""

_SETTLED, _ADEQUATE = 1e-13, 1e-8
"""A step that is lost in rounding, and one far below any shot noise."""


def solve(problem: Deconvolution, nearest: Array, iterations: int | None) -> Array:
    """The distribution p that minimises |M p − c|².

    This is accelerated projected gradient descent, restarted whenever momentum points uphill.
    """
    gram, target = problem.normal_equations()
    step = 1 / gram(np.ones(len(nearest))).max()
    current = ahead = nearest
    momentum = 1.0
    for _ in range(_MOST_STEPS):
        following = project(ahead - step * (gram(ahead) - target))
        correction, change = ahead - following, following - current
        if np.abs(correction).max() < _SETTLED:
            return following
        if correction @ change > 0:
            momentum = 1.0
        previous, momentum = momentum, (1 + math.sqrt(1 + 4 * momentum**2)) / 2
        current, ahead = following, following + (previous - 1) / momentum * change
    if np.abs(correction).max() > _ADEQUATE:
        warn(
            f"Least squares did not settle in {_MOST_STEPS:,} steps, because readout nearly erases "
            "some parity. Take a marginal without the worst bits."
        )
    return current
