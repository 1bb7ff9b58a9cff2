"""Whether a set of masks can have averaged the bias of readout."""

from __future__ import annotations

import numpy as np

from bfa_core.data import bits
from bfa_core.data.bits import Array
from bfa_core.errors import listing, warn


def lopsided_bits(masks: Array, sizes: Array, num_bits: int) -> list[int]:
    """The bits that packed masks, with `sizes` shots each, leave biased beyond the error bars."""
    total = float(sizes.sum())
    if total < 16:
        return []
    flipped = bits.column_sums(masks, num_bits, None if sizes.max() == 1 else sizes) / total
    if np.abs(flipped - 0.5).max() < 0.01:
        return []
    # Independent masks stray by this much, and the spread between them then covers it.
    chance = 0.5 * np.sqrt((bits.tally(masks, sizes)[1] ** 2).sum()) / total
    return np.flatnonzero(np.abs(flipped - 0.5) > min(5 * chance, 0.45)).tolist()


def warn_lopsided(lopsided: list[int], what: str) -> None:
    """Warn of any such bits."""
    if lopsided:
        warn(
            f"The masks of {what} cannot have averaged the bias of bits {listing(lopsided)}: they "
            "are flipped in far more or far fewer than half of the shots, so mitigated values may "
            "be wrong beyond their error bars. Use bfa.balanced_masks, with equal shots for each."
        )
