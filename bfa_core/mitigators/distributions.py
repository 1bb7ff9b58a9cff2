"""Mitigated distributions: solving for one, and saying when it cannot be trusted."""

from __future__ import annotations

import math

import numpy as np

from bfa_core.data import bits
from bfa_core.data.bits import Array, BitOrder
from bfa_core.errors import BFAError, brief, warn
from bfa_core.limits import MAX_TABLE_BITS
from bfa_core.mitigators.solvers import Solve, project
from bfa_core.responses.distribution import Deconvolution

_ROUNDING = 1e-14
"""A value below this is what floating point leaves of zero."""

_SUSPECT_SIGMAS = 5
"""Just under the six standard errors at which a value out of its range draws a warning."""

_FEWEST_SHOTS = 16
"""With fewer, nobody takes the counts for a distribution, and no advice could be worked out."""

_MOSTLY_CLEAN, _SHOTS_PER_OUTCOME = 0.5, 5
"""If most shots are read right, and outcomes recur this often, there is nothing to look into."""

_CLEAN_SHOTS = 100
"""Where most shots are misread, this many that are not give each value to about a tenth."""

_CLEAR_COUNT, _CLEAR_SHARE = 4, 0.9
"""An outcome is clearly there if seen this often, and misreads explain a tenth of it at most."""

_MOST_LOST, _MOST_UNREPEATED = 0.05, 0.2
"""The weight that clear outcomes may lose to noise, and that may rest on outcomes seen once."""

_SHOTS_PER_LIKELY_OUTCOME = 10
"""The advice asks for enough shots to know each likely outcome to about a third."""


class Distribution(dict[str, float]):
    """Values by outcome. An outcome that is not listed has the value 0."""

    def __missing__(self, outcome: str) -> float:
        if (
            isinstance(outcome, str)
            and not outcome.strip("01")
            and len(outcome) == len(next(iter(self), outcome))
        ):
            return 0.0
        raise KeyError(outcome)


def solve(
    problem: Deconvolution, solver: Solve | None, iterations: int | None, bit0: BitOrder
) -> tuple[Distribution, list[str]]:
    """A solver's distribution, or for None the plain inverse.

    Returns:
        The values, and the outcome whose inverse is the most negative if that is suspicious.
    """
    values = inverse = problem.inverse
    if solver is not None:
        values = project(inverse)
    _check_shots(problem, inverse, values)
    if solver is not None:
        values = solver(problem, values, iterations)
    kept = ((values if solver else np.abs(values)) > _ROUNDING).nonzero()[0]
    kept = kept[(-values[kept]).argsort()]
    keys = bits.to_strings(problem.outcomes_at(kept), problem.num_bits, bit0)

    # No standard error is much below this noise, so only a value far beyond it is worth a check.
    k, suspects = inverse.argmin(), []
    noise = math.sqrt((abs(problem.observed[k]) + 1 / problem.shots) / problem.shots)
    if inverse[k] < -_SUSPECT_SIGMAS * noise:
        outcome = problem.outcomes_at(np.array([k]))
        if inverse[k] * problem.clean_chance(outcome) < -_SUSPECT_SIGMAS * noise:
            suspects = bits.to_strings(outcome, problem.num_bits, bit0)
    return Distribution(zip(keys, values[kept].tolist(), strict=True)), suspects


def _check_shots(problem: Deconvolution, inverse: Array, values: Array) -> None:
    """Warn where much of the answer rests on outcomes that were seen only once, or where the
    projection has handed the weight of outcomes that are clearly there to noise."""
    clean, shots, frequencies = problem.no_error_chance, problem.shots, problem.frequencies
    recurring = len(frequencies) * _SHOTS_PER_OUTCOME < shots
    if clean == 1 or shots < _FEWEST_SHOTS or (clean > _MOSTLY_CLEAN and recurring):
        return
    counts = frequencies * shots
    if problem.everywhere:
        inverse, values = problem.gather(inverse), problem.gather(values)
    often = np.flatnonzero(counts.round() >= _CLEAR_COUNT)
    own = inverse[often] * problem.clean_chance(problem.outcomes[often])
    there = often[own > _CLEAR_SHARE * frequencies[often]]
    lost = float(min(inverse[there].sum(), 1) - values[there].sum())
    repeated = values[counts.round() > 1].sum() > 1 - _MOST_UNREPEATED
    if repeated and lost < _MOST_LOST and (clean > _MOSTLY_CLEAN or clean * shots > _CLEAN_SHOTS):
        return
    # Two shots agree about once in as many pairs as there are likely outcomes.
    coincidences = float(counts @ np.maximum(counts - 1, 0))
    enough = max(
        _SHOTS_PER_LIKELY_OUTCOME * shots**2 / max(coincidences, 1) * clean,
        _CLEAN_SHOTS / max(clean, np.finfo(float).tiny),
        shots * max(2, (lost / _MOST_LOST) ** 2),
    )
    warn(
        f"{shots:,} shots are too few for this distribution: {len(counts):,} different outcomes "
        f"were seen, and only {clean:.2g} of shots are read without error. It would take "
        f"{'about' if coincidences > _CLEAR_COUNT else 'more than'} {enough:.1e} shots. Marginals "
        "on fewer bits, and parities, need far fewer."
    )


def covers_all(outcomes: object, num_bits: int, usual_bits: int) -> bool:
    """Read the user's `outcomes=`: whether to work on all 2**n, or on those seen."""
    if outcomes not in ("auto", "all", "seen"):
        raise BFAError(f'outcomes must be "auto", "all" or "seen", not {brief(outcomes)}.')
    if outcomes == "all" and num_bits > MAX_TABLE_BITS:
        raise BFAError(
            f'outcomes="all" is limited to {MAX_TABLE_BITS} bits. Use "seen" for {num_bits}.'
        )
    return outcomes == "all" or (outcomes == "auto" and num_bits <= usual_bits)
