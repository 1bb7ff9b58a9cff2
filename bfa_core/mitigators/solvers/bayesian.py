"""Iterative Bayesian unfolding, which approaches the most likely distribution."""

from __future__ import annotations

import math

import numpy as np

from bfa_core.data.bits import Array
from bfa_core.mitigators.solvers.inverse import project
from bfa_core.responses.distribution import Deconvolution

_MOST_STEPS, _LEAST_GAIN = 1000, 1e-4
"""It stops after so many steps, or at a gain in log-likelihood that no test could see."""

_CLEAR_SIGMAS = 3
"""An outcome is clearly there if its clean shots stand this far above its shot noise."""

_ROUNDING = 1e-14
"""A predicted frequency below this share of the largest is only rounding."""


def solve(problem: Deconvolution, nearest: Array, iterations: int | None) -> Array:
    """Repeat p ← p × Mᵀ(c / M p), from a prior that is uniform on the outcomes allowed.

    At width most shots are unique. The likelihood would call each a true outcome if allowed to,
    and a misread peak if not. So only the outcomes that are clearly there are unfolded, within the
    total that the inverse gives them.
    """
    observed, (forward, back) = problem.right_side(), problem.forward_and_back()
    noise = np.sqrt(np.abs(observed) / problem.shots)
    clean = 1.0 if problem.everywhere else problem.clean_chance(problem.outcomes)
    allowed = problem.everywhere | (nearest * clean > _CLEAR_SIGMAS * noise)
    allowed[nearest.argmax()] = True
    observed, rest = (
        project(observed) if observed.min() < 0 else observed,
        np.where(allowed, 0, nearest),
    )
    seen, share = observed > 0, 1 - rest.sum()
    current, score = allowed * (share / allowed.sum()), -math.inf
    for _ in range(iterations or _MOST_STEPS):
        predicted = forward(current + rest)[seen]
        predicted = np.maximum(predicted, _ROUNDING * predicted.max())
        earlier, score = score, float(observed[seen] @ np.log(predicted))
        if iterations is None and (score - earlier) * problem.shots < _LEAST_GAIN:
            break
        ratio = np.zeros(len(observed))
        ratio[seen] = observed[seen] / predicted
        current = current * np.maximum(back(ratio), 0)
        current *= share / current.sum()
    return current + rest
