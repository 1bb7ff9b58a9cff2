"""Whether something happens more often in one calibration than in another."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bfa_core.data.bits import Array
from bfa_core.data.design import Clusters
from bfa_core.data.uncertainty import unseen
from bfa_core.diagnostics.statistics.qubits import effective_trials

FALSE_ALARM_RATE = 0.05  # of all the tests in one comparison together
_NORMAL_FREEDOM = 1e9  # degrees of freedom at which Student's t is the normal distribution


@dataclass(frozen=True, eq=False)
class Rates:
    """Rates measured in one calibration, each with its `Moments.variance`."""

    values: Array
    variances: Array
    shots: Array | float  # infinite for matrices that count as exact
    clusters: Clusters | None = None
    per_shot: int = 1  # the trials of each event in one shot


@dataclass(frozen=True)
class Change:
    """A rate in both calibrations. `p_value` already allows for all the tests made.

    It and `stderr` are None where a calibration's shots are not known, so that there is no test.
    """

    before: float
    after: float
    change: float
    stderr: float | None
    p_value: float | None
    moved: bool


def compare(old: Rates, new: Rates, allowance: Array, tests: float) -> list[Change]:
    """Test each rate for a change beyond the `allowance` that different masks explain.

    It is the likelihood-ratio test, G = 2 Σ n KL(p ‖ pooled p), with Yates's correction: its far
    tail, unlike a normal test's, holds for rare errors and unequal shots. √G is taken as Student's
    t, with Satterthwaite's degrees of freedom, and p is multiplied by `tests` (Bonferroni).
    """
    if np.isinf(old.shots).any() or np.isinf(new.shots).any():
        both = zip(old.values.tolist(), new.values.tolist(), strict=True)
        return [Change(a, b, b - a, None, None, False) for a, b in both]
    n, m = (effective_trials(r.values, r.variances, r.shots * r.per_shot) for r in (old, new))
    change, pooled = new.values - old.values, (old.values * n + new.values * m) / (n + m)
    gap = np.sign(change) * np.maximum(np.abs(change) - allowance - 0.5 / n - 0.5 / m, 0)
    corrected = np.clip([pooled - gap * m / (n + m), pooled + gap * n / (n + m)], 0, 1)
    divergence = special.kl_div(corrected, pooled) + special.kl_div(1 - corrected, 1 - pooled)
    g = np.maximum(2 * (n * divergence[0] + m * divergence[1]), 0)
    variance, terms = old.variances + new.variances, _satterthwaite(old) + _satterthwaite(new)
    freedom = np.divide(variance**2, terms, out=np.full_like(terms, np.inf), where=terms > 0)
    p_values = 2 * tests * special.stdtr(np.minimum(freedom, _NORMAL_FREEDOM), -np.sqrt(g))
    missed = sum(unseen(1 / each.per_shot, each.shots) ** 2 for each in (old, new))
    stderrs = np.sqrt(variance + allowance**2 + missed)
    table = np.transpose([old.values, new.values, change, stderrs, np.minimum(p_values, 1)])
    return [Change(a, b, c, d, p, p < FALSE_ALARM_RATE) for a, b, c, d, p in table.tolist()]


def _satterthwaite(rates: Rates) -> Array:
    """v² / (k − 1), for the part v of a variance that is estimated from k independent masks."""
    if (clusters := rates.clusters) is None:
        return np.zeros_like(rates.variances)
    known = rates.values * (1 - rates.values) / (rates.shots * rates.per_shot) * clusters.balanced
    return np.maximum(rates.variances - known, 0) ** 2 / max(int(clusters.of_mask.max()), 1)
