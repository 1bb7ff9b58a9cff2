"""The methods of `Result.probabilities`. A new one is a new file, and a row in `SOLVERS`."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from bfa_core.data.bits import Array
from bfa_core.errors import BFAError, brief, listing, whole_number
from bfa_core.mitigators.solvers import bayesian, inverse, least_squares
from bfa_core.mitigators.solvers.inverse import project
from bfa_core.responses.distribution import Deconvolution

__all__ = ["SOLVERS", "Solve", "choose", "project"]

Solve = Callable[[Deconvolution, Array, int | None], Array]
"""From the equations, the distribution nearest their inverse and `iterations=`, a distribution."""


class Solver(NamedTuple):
    solve: Solve
    takes_iterations: bool = False


SOLVERS = {
    "inverse": Solver(inverse.solve),
    "least_squares": Solver(least_squares.solve),
    "bayesian": Solver(bayesian.solve, takes_iterations=True),
}


def choose(method: object, iterations: object) -> tuple[Solve, int | None]:
    """The user's `method=` and `iterations=`, checked."""
    if not isinstance(method, str) or method not in SOLVERS:
        raise BFAError(f"There is no method {brief(method)}. Use: {listing(SOLVERS)}.")
    if iterations is None:
        return SOLVERS[method].solve, None
    if not SOLVERS[method].takes_iterations:
        takers = (f'method="{name}"' for name, each in SOLVERS.items() if each.takes_iterations)
        raise BFAError(f"iterations applies only to {listing(takers)}. Leave it out.")
    return SOLVERS[method].solve, whole_number(iterations, "iterations")
