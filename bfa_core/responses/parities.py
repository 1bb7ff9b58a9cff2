"""What readout does to a parity: it shrinks it by an eigenvalue λ, which may be too small to use.

Under enough balanced masks, λ is the calibration's own mean of that parity. So the score of a shot
is its sign over λ, which rests on no model, and whose sums come from packed columns.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bfa_core.data import parities
from bfa_core.data.bits import Array, Numbers
from bfa_core.data.parities import Support
from bfa_core.data.rows import Rows
from bfa_core.data.uncertainty import Scores
from bfa_core.errors import BFAError, listing
from bfa_core.models import walsh
from bfa_core.models.model import unresolved_error
from bfa_core.models.table import unresolved

SHAKY = 0.1
"""Past this relative error in an eigenvalue, dividing by it is far from linear."""

_SHRUNK, _FEWEST_CLEAN_SHOTS = 0.5, 16
"""Readout is to blame for a useless error bar, ±0.25 or more, if it has halved a parity."""

_TABLE_BITS = 16
"""Up to this width, a table of all outcomes costs less than a few passes over the shots."""


class Eigenvalues(NamedTuple):
    """For each of some parities, λ and how well the calibration knows it.

    Attributes:
        variances: The relative variance of each, Var λ / λ².
        noises: What those would be if the masks did not differ.
    """

    supports: Sequence[Support]
    values: Array
    variances: Array
    noises: Array

    @classmethod
    def of(cls, zeros: Rows, supports: Sequence[Support]) -> Eigenvalues:
        """From a calibration's own parities.

        Raises:
            BFAError: If one cannot be told from zero. It names the bits that are to blame alone.
        """
        found = parities.moments(zeros, supports)
        for k in np.flatnonzero(unresolved(found.mean, found.variance))[:1]:
            alone = unresolved(*parities.means(zeros, [[bit] for bit in supports[k]]))
            raise _erased(zeros, np.array(supports[k])[alone].tolist() or supports[k])
        squares = found.mean**2
        return cls(supports, found.mean, found.variance / squares, found.noise / squares)

    def doubts(self, shots: int, calibration_shots: float) -> list[str]:
        """Warnings of the λ that is known most roughly, and of the one that is smallest."""
        found = []
        k = int(self.variances.argmax())
        if self.variances[k] > SHAKY**2:
            enough = ample_shots(calibration_shots, self.noises[k])
            remedy = f"About {enough:,.0f} calibration shots, over balanced masks, would be enough."
            if enough <= calibration_shots:
                remedy = "It has enough shots, but too few masks: use more, or the default number."
            found.append(
                f"The calibration gives the eigenvalue of bits {listing(self.supports[k])} only to "
                f"{self.variances[k] ** 0.5:.0%}, so that parity may be biased and its error bar "
                f"too small. {remedy}"
            )
        k = int(np.abs(self.values).argmin())
        size = abs(self.values[k])
        if size < _SHRUNK and shots * size**2 < _FEWEST_CLEAN_SHOTS:
            found.append(
                f"Readout shrinks the parity of bits {listing(self.supports[k])} to {size:.2g} of "
                f"its size, which {shots:,} shots cannot resolve. About "
                f"{200 / max(size**2, 1e-300):.3g} shots would give ±0.1, with as many to "
                "calibrate."
            )
        return found


def ample_shots(shots: float, variance: float) -> float:
    """The calibration shots that are ample for a λ to which so many give this relative variance."""
    return shots * variance / (SHAKY / 2) ** 2


def signed_sum(rows: Rows, supports: Sequence[Support], weights: Array) -> Scores:
    """For each row, the sum of these weights, each times the row's sign in its parity."""

    def scores(part: slice) -> Numbers:
        if len(supports) > 1 and rows.num_bits <= _TABLE_BITS:  # one transform serves all terms
            index = [sum(1 << bit for bit in support) for support in supports]
            table = walsh.transform(np.bincount(index, weights, 2**rows.num_bits))
            return table[rows.outcomes[part, 0].view(np.int64)]
        pairs = zip(weights, supports, strict=True)
        return sum(weight * parities.signs(rows, support, part) for weight, support in pairs)

    return scores


def _erased(zeros: Rows, weak: Support) -> BFAError:
    found = parities.moments(zeros, [weak])
    return unresolved_error(weak, few_masks=not unresolved(found.mean, found.noise).any())
