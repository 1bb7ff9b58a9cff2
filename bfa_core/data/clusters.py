"""Works out which masks count as independent draws, where nothing says how they were drawn."""

from __future__ import annotations

import numpy as np
from scipy import special

from bfa_core.data import bits
from bfa_core.data.bits import Array
from bfa_core.data.blocks import find_blocks
from bfa_core.data.design import Clusters, complement_pairs

_MANY_MASKS = 4096
"""So many masks of one shot each can only have been drawn shot by shot, and are not searched."""

_UNEVEN_P_VALUE = 1e-3
"""Shots are taken to be uneven over masks only on strong evidence, since that widens error bars."""


def infer_clusters(masks: Array, num_bits: int, sizes: Array) -> Clusters | None:
    """Clusters for masks that come with no word on how they were drawn, erring on the wide side.

    Blocks from `balanced_masks` are recognised. Otherwise a mask and its complement are one
    cluster: they cancel each other's bias on single bits, but on a pair of bits they have the same.

    None means that shot noise is all that can be counted: every mask ran equally often, or
    each shot had its own, or there is one cluster and so no spread.
    """
    if len(masks) > _MANY_MASKS and sizes.max() == 1:
        return None
    rows, of_mask = bits.distinct(masks)
    shots = np.bincount(of_mask, sizes)
    if len(rows) == 1 or shots.max() == 1:
        return None
    if len(rows) == 2**num_bits and _averaged_by_shot(shots):
        return None
    if (blocks := find_blocks(masks, num_bits, sizes)) is not None:
        return Clusters(blocks, balanced=True)
    pair = complement_pairs(rows, num_bits)
    even = not np.bincount(pair, np.where(rows[:, 0] & 1, shots, -shots)).any()
    if len(rows) == 2**num_bits and not even:  # nothing is left out, so only the weights err
        return Clusters(of_mask, balanced=False)
    return Clusters(pair[of_mask], balanced=False) if pair.any() else None


def _averaged_by_shot(shots: Array) -> bool:
    """Whether all masks ran at least as evenly as if each shot had drawn its own."""
    statistic = ((shots - shots.mean()) ** 2).sum() / shots.mean()
    return bool(special.chdtrc(len(shots) - 1, statistic) > _UNEVEN_P_VALUE)
