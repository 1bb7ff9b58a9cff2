"""Each qubit's two error rates, for calibrations whose bias is corrected instead of averaged."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bfa_core.data import bits
from bfa_core.data.bits import Array
from bfa_core.data.rows import Rows
from bfa_core.models.links import rates_by_state
from bfa_core.models.matrices import Matrices

Measured = Rows | Matrices


@dataclass(frozen=True, eq=False)
class StateRates:
    """How often each bit is misread while it holds 0, and while it holds 1.

    Attributes:
        rates: (2, bits); NaN for a state that was never held.
        held: The shots behind each rate; infinite for matrices that count as exact.
        spread: The variance between independent masks of each rate and of the bias, (3, bits).
    """

    rates: Array
    held: Array
    spread: Array

    @classmethod
    def of(cls, measured: Measured) -> StateRates:
        """From matrices, or from shots that kept their masks."""
        if isinstance(measured, Matrices):
            rates = measured.values[:, [1, 0], [0, 1]].T
            held = np.full(rates.shape, measured.shots or np.inf, float)
            return cls(rates, held, np.zeros((3, measured.num_bits)))
        rates, share = np.array(rates_by_state(measured)), flipped_shares(measured)
        held = np.where(np.isnan(rates), np.nan, np.array([1 - share, share]) * measured.shots)
        return cls(rates, held, _mask_spread(measured, rates, held))

    @property
    def noise(self) -> Array:
        """The variance of each rate from shot noise alone."""
        return self.rates * (1 - self.rates) / self.held

    def eigenvalues(self) -> tuple[Array, Array]:
        """Each bit's λ = 1 − p01 − p10, and its variance."""
        return 1 - self.rates.sum(axis=0), np.maximum(self.noise, self.spread[:2]).sum(axis=0)


def corrects_bias(measured: Measured) -> bool:
    """Whether mitigation uses each qubit's two rates, because the masks do not average them."""
    if isinstance(measured, Matrices):
        return True
    return not measured.design.averaged and not measured.design.constant


def has_two_states(measured: Measured) -> bool:
    """Whether this is matrices, or one state and its complement, such as all 0 and all 1."""
    if isinstance(measured, Matrices):
        return True
    return measured.design.count == 2 and corrects_bias(measured)


def flipped_shares(measured: Measured) -> Array:
    """The share of shots in which each bit was flipped; one half where there are no masks."""
    if isinstance(measured, Matrices):
        return np.full(measured.num_bits, 0.5)
    return measured.design.flipped


def _mask_spread(rows: Rows, rates: Array, held: Array) -> Array:
    """The variance between independent masks of p01, of p10 and of the bias: (3, bits)."""
    spread = np.zeros((3, rows.num_bits))
    if rows.clusters is None or rows.masks is None:
        return spread
    masks = bits.transpose(rows.masks, rows.num_bits)
    for part in bits.slices(rows.num_bits, len(rows.outcomes)):
        wrong = bits.unpack(rows.columns[part], len(rows.outcomes))
        counted = wrong if rows.weights is None else wrong * rows.weights
        errors = np.add.reduceat(counted, rows.starts[:-1], axis=1, dtype=float)
        flipped = bits.unpack(masks[part], len(rows.sizes))
        residues = (errors - rates[:, part, None] * rows.sizes) * np.array([~flipped, flipped])
        zero, one = residues * (rows.shots / held[:, part, None])
        deviations = rows.clusters.deviations(np.array([zero, one, one - zero]), rows.sizes)
        spread[:, part] = (deviations**2).sum(axis=-1)
    return spread
