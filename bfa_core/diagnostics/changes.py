"""Whether something happens more often in one calibration than in another."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from bfa_core.data.bits import Array
from bfa_core.data.shots import Rows
from bfa_core.diagnostics.rates import inflation


@dataclass(frozen=True, eq=False)
class Frequencies:
    """Rates measured in one calibration, with their variances as `Rows.mean` defines them.

    Attributes:
        chances: The chances for each event in one shot.
    """

    rows: Rows
    rates: Array
    variances: Array
    chances: int = 1

    @property
    def trials(self) -> Array:
        """The independent trials that would give the same variance."""
        total = float(self.rows.shots * self.chances)
        return total / inflation(self.rates, self.variances, total)

    @property
    def doubt(self) -> Array:
        """The term of Satterthwaite's formula for a variance that rests on few sets of masks."""
        units = self.rows.units
        if units is None:
            return np.zeros_like(self.variances)
        known = self.rates * (1 - self.rates) / (self.rows.shots * self.chances) * units.balanced
        return np.maximum(self.variances - known, 0) ** 2 / max(int(units.of_mask.max()), 1)


def compare(before: Frequencies, after: Frequencies, slack: Array | float = 0.0) -> Array:
    """Two-sided p-values of equal rates, allowing for a difference of `slack` made by the masks.

    It is the likelihood-ratio test with Yates's correction, whose far tail, unlike a normal
    test's, holds for rare errors and unequal shots.
    """
    first, second = before.trials, after.trials
    pooled = (before.rates * first + after.rates * second) / (first + second)
    gap = np.abs(after.rates - before.rates) - slack - 0.5 / first - 0.5 / second
    gap = np.maximum(gap, 0) * np.sign(after.rates - before.rates) / (first + second)
    statistic = np.zeros_like(pooled)
    for trials, rate in ((first, pooled - gap * second), (second, pooled + gap * first)):
        rate = np.clip(rate, 0, 1)
        statistic += (
            2 * trials * (special.kl_div(rate, pooled) + special.kl_div(1 - rate, 1 - pooled))
        )
    doubt, variance = before.doubt + after.doubt, before.variances + after.variances
    freedom = np.divide(variance**2, doubt, out=np.full_like(doubt, np.inf), where=doubt > 0)
    return 2 * special.stdtr(np.minimum(freedom, 1e9), -np.sqrt(np.maximum(statistic, 0)))
