"""The fewest shots that keep several variances within their bounds.

A unit is something that takes shots: a basis or, in the last place, the calibration.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bfa_core.data.bits import Array

_STEPS = 64
"""Enough to bring a list of observables within about 1% of its fewest shots."""


@dataclass(frozen=True, eq=False)
class Demand:
    """For each observable, the bound Σ_units (load / shots + rare / shots²) ≤ 1.

    Attributes:
        loads: A unit's variance for one shot, over the variance allowed, (observables, units).
        costs: The shots paid for one shot of each unit: for a calibration, its layers.
        rare: Likewise, the allowance for outcomes that did not occur.
    """

    loads: sparse.csr_array
    costs: Array
    rare: sparse.csr_array

    def scaled(self, factor: float) -> Demand:
        """The demand that so many times the shots meet."""
        return Demand(self.loads * factor, self.costs, self.rare * factor**2)

    def shortfall(self, shots: Array) -> float:
        """The factor by which these shots of each unit must all grow to meet every bound."""
        half = self.loads @ _inverse(shots) / 2
        return float((half + np.sqrt(half**2 + self.rare @ _inverse(shots) ** 2)).max())

    def fewest(self) -> Array:
        """The cheapest shots of each unit.

        For one observable they go as √(load / cost). For several, the loads are summed with
        Lagrange multipliers, each of which grows until its own bound is met.
        """
        multipliers = np.ones(self.loads.shape[0])
        for _ in range(_STEPS if len(multipliers) > 1 else 1):
            shots = np.sqrt(self.loads.T @ multipliers / self.costs)
            multipliers *= self.loads @ _inverse(shots)
        return shots * self.shortfall(shots)


def _inverse(shots: Array) -> Array:
    return np.divide(1.0, shots, out=np.zeros(len(shots)), where=shots > 0)
