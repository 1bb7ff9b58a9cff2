"""Sums over all outcomes that differ in at most two groups, without listing the pairs.

A move misreads one group. Two outcomes are two moves apart exactly when one move from each leads
to the same point, so the sum is a scatter to those points and a gather back. Points are matched
by sorting a hash that is linear over GF(2): a move then changes it by a fixed XOR. At least 44
bits are compared, and a false match would shift a value by less than one shot.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bfa_core.data.bits import WORD, Array

_PART = 1 << 16
"""Points sorted at once: few enough to stay in cache."""


@dataclass(frozen=True, eq=False)
class Moves:
    """Every syndrome of every group. Entry 0 stands for no move.

    Attributes:
        ratios: The kernel at a move, over the kernel at no move.
        direct: `ratios`, less what two moves within one group add to a scatter and gather.
    """

    hashes: Array
    ratios: Array
    direct: Array


class Neighbours:
    """The kernel between different outcomes at most two moves apart, over its value at zero."""

    def __init__(self, hashes: Array, moves: Moves) -> None:
        self._size = len(hashes)
        row, move, first = _meetings(hashes, moves.hashes)
        self._row, self._point, self._ratio = row, first.cumsum() - 1, moves.ratios[move]
        self._points = int(first.sum())
        self._own = np.bincount(row, self._ratio**2, self._size)
        occupant = np.full(self._points, -1)
        occupant[self._point[move == 0]] = row[move == 0]
        target = occupant[self._point]
        near = np.flatnonzero((target >= 0) & (move > 0))
        self._one_move = target[near], row[near], moves.direct[move[near]]

    def __call__(self, vector: Array) -> Array:
        scattered = np.bincount(self._point, self._ratio * vector[self._row], self._points)
        gathered = np.bincount(self._row, self._ratio * scattered[self._point], self._size)
        target, origin, ratio = self._one_move
        one_move = np.bincount(target, ratio * vector[origin], self._size)
        return one_move + (gathered - self._own * vector) / 2


def _meetings(hashes: Array, moves: Array) -> tuple[Array, Array, Array]:
    """Each (outcome, move) whose point another reaches too, by point, and where a point starts."""
    depth = max(0, min(len(hashes) * len(moves) // _PART, len(hashes) // 128).bit_length())
    part_of, move_part = ((keys & (2**depth - 1)).astype(np.intp) for keys in (hashes, moves))
    # Outcomes are shelved by the low bits of their hash; junk that matches nothing fills the gaps.
    order = np.argsort(part_of.astype(np.uint16 if depth <= 16 else np.uint32), kind="stable")
    lengths = np.bincount(part_of, minlength=2**depth)
    length = int(lengths.max())
    filled = np.arange(length) < lengths[:, None]
    shelves = np.random.default_rng(1).integers(2**64, size=filled.shape, dtype=WORD)
    owners = np.full(filled.shape, -1, np.int32)
    shelves[filled], owners[filled] = hashes[order], order

    place_bits = (length - 1).bit_length()
    tag_bits = place_bits + (len(moves) - 1).bit_length()
    high = WORD.type(2**64 - 2**tag_bits)
    shelves = shelves & high | np.arange(length, dtype=WORD)
    tagged = moves & high | np.arange(len(moves), dtype=WORD) << place_bits
    found = []
    for part in range(2**depth):
        keys = shelves[move_part ^ part]
        keys ^= tagged[:, None]
        keys = keys.reshape(-1)
        keys.sort()
        same = np.zeros(len(keys) + 1, bool)
        np.less(keys[1:] ^ keys[:-1], 2**tag_bits, out=same[1:-1])
        shared = np.flatnonzero(same[1:] | same[:-1])
        tags = (keys[shared] & ~high).view(np.int64)
        move = tags >> place_bits
        row = owners[move_part[move] ^ part, tags & (2**place_bits - 1)]
        found.append((row, move.astype(np.int32), ~same[shared]))
    row, move, first = (np.concatenate(parts) for parts in zip(*found, strict=True))
    real = row >= 0
    if real.all():
        return row.astype(np.intp), move, first
    point = first.cumsum()[real]
    return row[real].astype(np.intp), move[real], np.diff(point, prepend=0) > 0
