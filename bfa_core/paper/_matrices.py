"""Operations on whole response matrices."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Iterable

import numpy as np
import numpy.typing as npt

from bfa_core.data.bits import Array
from bfa_core.data.shots import check_positions
from bfa_core.errors import BFAError, brief
from bfa_core.models.model import MAX_MATRIX_BITS


def symmetrise(matrix: npt.ArrayLike) -> Array:
    """The response matrix under flips (Eq. 7): each entry is the mean chance of its syndrome.

    Its first column is what `Model.from_probabilities` takes.
    """
    table = checked(matrix)
    syndromes = _syndromes(len(table))
    return np.take_along_axis(table, syndromes, axis=0).mean(axis=1)[syndromes]


def fidelity(first: npt.ArrayLike, second: npt.ArrayLike) -> float:
    """The response-matrix fidelity (Eq. 18): the mean over columns of Σ √(p q)."""
    one, other = checked(first), checked(second)
    if one.shape != other.shape:
        raise BFAError(
            f"The matrices have the shapes {one.shape} and {other.shape}. Compare two of one size."
        )
    return float(np.sqrt(one * other).sum() / len(one))


def boost(
    matrix: npt.ArrayLike, gamma: float, coupling: Iterable[Iterable[int]] | None = None
) -> Array:
    """A matrix with stronger correlations, as in the paper's section IV C.

    Each entry is multiplied by `gamma` once for every coupled pair whose bits are both misread,
    and each column is normalised again.

    Args:
        coupling: Pairs of bit indices; by default a chain. A pair counts once, even if it is
            listed in both directions.
    """
    table = checked(matrix)
    width = len(table).bit_length() - 1
    if not isinstance(gamma, numbers.Real) or not sys.float_info.max > abs(gamma) == gamma != 0:
        raise BFAError(f"gamma must be a positive number, not {brief(gamma)}. The paper uses 20.")
    index, pairs = np.arange(len(table)), np.zeros(len(table))
    for first, second in _edges(coupling, width):
        pairs += index >> first & index >> second & 1
    with np.errstate(divide="ignore"):  # logarithms, as a power of gamma may overflow
        logs = np.log(table) + (pairs * math.log(gamma))[_syndromes(len(table))]
    boosted = np.exp(logs - logs.max(axis=0))
    return boosted / boosted.sum(axis=0)


def checked(matrix: npt.ArrayLike) -> Array:
    """A response matrix as floats, with columns that sum to 1 to rounding."""
    try:
        table = np.asarray(matrix)
    except ValueError:
        table = np.asarray(None)
    if table.dtype.kind not in "fiub":
        raise BFAError(
            f"A response matrix is a square array of real numbers, not {brief(matrix)}. For a "
            "model, pass model.matrix()."
        )
    width = (table.size.bit_length() - 1) // 2
    if width < 1 or table.shape != (2**width, 2**width):
        raise BFAError(f"A response matrix has the shape (2**n, 2**n), not {table.shape}.")
    check_width(width)
    if not (table.min() >= 0 and table.max() < 2 and np.allclose(table.sum(axis=0), 1)):
        raise BFAError(
            "Each column of M[read, prepared] must be non-negative and sum to 1. If the rows do, "
            "transpose it."
        )
    return table / table.sum(axis=0, dtype=float)


def check_width(num_bits: int) -> None:
    """Refuse a width whose matrix would be too large."""
    if num_bits > MAX_MATRIX_BITS:
        raise BFAError(
            f"The baselines and whole response matrices are limited to {MAX_MATRIX_BITS} bits, and "
            f"this has {num_bits}. Use fewer bits here; bfa.run has no such limit."
        )


def _syndromes(size: int) -> Array:
    index = np.arange(size)
    return index[:, None] ^ index


def _edges(coupling: Iterable[Iterable[int]] | None, width: int) -> set[tuple[int, ...]]:
    if coupling is None:
        return {(bit, bit + 1) for bit in range(width - 1)}
    if isinstance(coupling, Iterable):
        edges = {tuple(sorted(check_positions(pair, width))) for pair in coupling}
        if all(len(edge) == 2 for edge in edges):
            return edges
    raise BFAError(f"coupling must list pairs of bits, such as [(0, 1)], not {brief(coupling)}.")
