"""Each kind of number that a result gives: estimated, then checked against its possible range."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import numpy.typing as npt

from bfa_core.data import bits
from bfa_core.data.bits import Array
from bfa_core.data.parities import Support
from bfa_core.errors import BFAError, brief, listing, warn
from bfa_core.mitigators.estimates import Estimate, measured
from bfa_core.responses.estimator import Estimator, Linearised, Observable, masks_doubt
from bfa_core.responses.scorer import Term

_TABLE_BITS = 20
"""Up to this width a function is evaluated on every outcome, which is exact and takes a second."""

SIGMAS = 6.0
"""Chance moves a value this many standard errors once in a billion tries."""

_ROUNDING = 1e-9
"""The share of its range by which floating point can put an exact value outside it."""

Parts = Sequence[tuple[float, Estimator, Observable]]
"""A weighted sum of means, of one experiment or several."""


def linearise(parts: Parts) -> Linearised:
    """The value and the error of such a sum."""
    return Linearised.sum([(weight, own.mean(observable)) for weight, own, observable in parts])


def estimate(parts: Parts, offset: float = 0.0, found: Linearised | None = None) -> Estimate:
    """A constant plus such a sum, which may have been `found` already, with its warnings given."""
    found = found or linearise(parts)
    masked = any(own.readout.masked for _, own, _ in parts)
    _give([*found.doubts, *(masks_doubt(found.uncertainty) if masked else ())])
    return measured(offset + found.value, found.uncertainty, lambda: estimate(_raw(parts), offset))


def acceptance(estimator: Estimator) -> Estimate:
    """The chance that the post-selected bits truly have the values wanted."""
    found = estimator.acceptance
    _give(found.doubts)
    return measured(found.value, found.uncertainty, lambda: acceptance(estimator.unmitigated))


def probability(estimator: Estimator, projectors: Sequence[Term], name: Iterable[str]) -> Estimate:
    """The chance of any of several different outcomes."""
    found = estimate([(1.0, estimator, projectors)])
    if _overshoot(found, 0, 1) > 0:
        _warn_of_range(found, f"The probability of {brief(listing(name))}")
    return found


def weighted_sum(estimator: Estimator, terms: Sequence[Term]) -> Estimate:
    """A sum of terms."""
    offset = sum(term.coefficient for term in terms if not (term.fixed or term.parity))
    terms = [term for term in terms if term.fixed or term.parity]
    reach = sum(abs(term.coefficient) for term in terms)
    found = estimate([normalised(estimator, terms)] if reach else [], offset)
    return checked(found, "The sum", offset - reach, offset + reach)


def normalised(estimator: Estimator, terms: Sequence[Term]) -> tuple[float, Estimator, list[Term]]:
    """A sum of terms as a part whose largest coefficient is 1, so that no square overflows."""
    scale = max(abs(term.coefficient) for term in terms) or 1.0
    return scale, estimator, [term._replace(coefficient=term.coefficient / scale) for term in terms]


def function_mean(estimator: Estimator, function: Callable[[Array], npt.ArrayLike]) -> Estimate:
    """The mean of the user's function.

    The function is never called later: by then a closure in a loop would mean something else.
    """
    if not callable(function):
        raise BFAError(
            f"mean takes a function from booleans, (rows, bits), to a number for each row; not "
            f"{brief(function)}. For a weighted sum of parities, use expectation."
        )
    experiment = estimator.experiment
    width = experiment.num_bits
    if experiment.width <= _TABLE_BITS:
        table = _evaluate(
            function, bits.unpack(np.arange(2**width, dtype=bits.WORD)[:, None], width)
        )
        offset = float(np.clip(0, table.min(), table.max()))
        scale = float(np.abs(table - offset).max()) or 1.0
        found = estimate([(scale, estimator, (table - offset) / scale)], offset)
        return checked(found, "The function's mean", table.min(), table.max())
    # Its value on the commonest outcome is taken out, which keeps the noise of the draws down.
    outcomes, counts = experiment.kept.tally
    some = _evaluate(function, bits.unpack(outcomes[np.argsort(-counts)[:1024]], width))
    offset = float(some[0])
    scale = float(np.ptp(some)) or 1.0
    parts = [(scale, estimator, lambda outcomes: (_evaluate(function, outcomes) - offset) / scale)]
    drawn = linearise(parts)
    _give(drawn.doubts)
    raw = linearise(_raw(parts))
    unmitigated: Estimate = measured(offset + raw.value, raw.uncertainty, lambda: unmitigated)
    return measured(offset + drawn.value, drawn.uncertainty, lambda: unmitigated)


def parities(estimator: Estimator, supports: Sequence[Support]) -> list[Estimate]:
    """Many parities, by the estimator's fast path where it has one."""
    if not supports:
        return []
    asked = [[(1.0, estimator, [Term(1.0, parity=each)])] if each else [] for each in supports]
    values, stderrs, doubts = estimator.parities(supports)
    _give(doubts)
    found = list(map(_known, asked, values.tolist(), stderrs.tolist()))
    k = max(range(len(found)), key=lambda k: _overshoot(found[k], -1, 1))
    checked(found[k], f"The parity of bits {listing(supports[k])}", -1, 1)
    return found


def checked(found: Estimate, what: str, lowest: float, highest: float) -> Estimate:
    """The estimate, with a warning if it lies many standard errors outside its range."""
    if _overshoot(found, lowest, highest) > 0:
        _warn_of_range(found, what)
    return found


def _known(parts: Parts, value: float, stderr: float) -> Estimate:
    """What `estimate` would give, from the figures of a fast path unless they are NaN."""
    if not parts:
        return Estimate(1.0, 0.0)
    if math.isnan(value):
        return estimate(parts)
    return measured(
        value, lambda: linearise(parts).uncertainty, lambda: estimate(_raw(parts)), stderr
    )


def _raw(parts: Parts) -> Parts:
    return [(weight, own.unmitigated, observable) for weight, own, observable in parts]


def _give(doubts: Iterable[str]) -> None:
    for doubt in dict.fromkeys(doubts):
        warn(doubt)


def _overshoot(found: Estimate, lowest: float, highest: float) -> float:
    """How far a value lies outside its range, beyond what chance and rounding explain."""
    allowed = SIGMAS * found.stderr + _ROUNDING * max(abs(lowest), abs(highest))
    return max(found.value - highest, lowest - found.value) - allowed


def _warn_of_range(found: Estimate, what: str) -> None:
    warn(
        f"{what} comes out as {found}, which is impossible, so the calibration does not describe "
        "these shots. Check that both have the same qubits in the same bit order, that the device "
        "has not drifted, and that the model holds its correlations. A small excess can also be "
        "qubits that started in 1, which count as misread unless you calibrate with "
        'preparation="separate" (see docs/preparation.md).'
    )


def _evaluate(function: Callable[[Array], npt.ArrayLike], outcomes: Array) -> Array:
    values = np.asarray(function(outcomes.copy()))
    if values.shape != (len(outcomes),) or values.dtype.kind not in "biuf":
        raise BFAError(
            f"The function must give a real number for each row. For {len(outcomes):,} rows it "
            f"gave the shape {values.shape} and the type {values.dtype}. Work along axis 1, as in "
            "bits.sum(axis=1)."
        )
    if not np.isfinite(values).all():
        row = outcomes[np.isfinite(values).argmin()]
        raise BFAError(
            f"The function is not finite on the bits {brief(row.astype(int).tolist())}. Mitigation "
            "needs its value on outcomes that were not seen too, so define it on all of them."
        )
    return values.astype(float)
