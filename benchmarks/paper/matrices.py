"""Figures 2 to 4: how well each scheme learns a response matrix from a budget of shots."""

import functools

import numpy as np

import bfa_core as bfa
from bfa_core import paper

SCHEMES = {"full": "Full", "tpn": "TPN", "bfa": "BFA", "bfa+tpn": "BFA+TPN"}
GAMMA = 20
SHOTS_PER_STATE = 100
SWEEP = (2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000, 50_000, 100_000)
"""The budgets of Figure 3, in units of 2**n shots."""


def fitted(matrix, shots, rng):
    """Each scheme's model from `shots` calibration shots. BFA draws a mask for every shot."""
    size, width = len(matrix), len(matrix).bit_length() - 1
    index, ends = np.arange(size), [0, size - 1]
    full = _table(index, rng.multinomial(shots // size, matrix.T), width)
    tpn = _table(ends, rng.multinomial(shots // 2, matrix.T[ends]), width)
    reads = rng.multinomial(rng.multinomial(shots, np.full(size, 1 / size)), matrix.T)
    syndromes = np.bincount((index[:, None] ^ index).ravel(), reads.ravel())
    calibration = bfa.Calibration.from_counts(
        _counts(syndromes, width), bit0="right", flips_undone=True
    )
    return {
        "full": paper.Baseline.from_counts(full, "full", bit0="right"),
        "tpn": paper.Baseline.from_counts(tpn, "tpn", bit0="right"),
        "bfa": calibration.fit("dense"),
        "bfa+tpn": calibration.fit("independent"),
    }


def targets(matrix):
    """The matrix that each scheme tries to learn."""
    flipped = paper.symmetrise(matrix)
    return {"full": matrix, "tpn": matrix, "bfa": flipped, "bfa+tpn": flipped}


def infidelities(cases, repeats, rng):
    """For each scheme, an array (cases, repeats). A case is a matrix and a number of shots."""
    found = {scheme: np.zeros((len(cases), repeats)) for scheme in SCHEMES}
    for k, (matrix, shots) in enumerate(cases):
        exact = targets(matrix)
        for repeat in range(repeats):
            for scheme, model in fitted(matrix, shots, rng).items():
                found[scheme][k, repeat] = 1 - paper.fidelity(model.matrix(), exact[scheme])
    return found


def product_floors(matrix):
    """The infidelity that TPN and BFA+TPN reach with unlimited shots."""
    floors = {}
    for scheme in ("tpn", "bfa+tpn"):
        exact, width = targets(matrix)[scheme], len(matrix).bit_length() - 1
        ends = exact[:, [0, -1]]
        factors = [ends.reshape(2**k, 2, -1, 2).sum(axis=(0, 2)) for k in range(width)]
        floors[scheme] = 1 - paper.fidelity(functools.reduce(np.kron, factors), exact)
    return floors


def shots_to_reach(level, shots, means):
    """Where a curve of mean infidelity first falls to `level`, on logarithmic axes; else NaN."""
    below = np.flatnonzero(np.asarray(means) <= level)
    if not below.size or below[0] == 0 or level <= 0 or means[below[0]] <= 0:
        return np.nan
    pair = [below[0], below[0] - 1]
    return float(np.exp(np.interp(np.log(level), np.log(means[pair]), np.log(shots[pair]))))


def _counts(values, width):
    return {f"{k:0{width}b}": int(values[k]) for k in np.flatnonzero(values)}


def _table(states, reads, width):
    return {f"{s:0{width}b}": _counts(row, width) for s, row in zip(states, reads, strict=True)}
