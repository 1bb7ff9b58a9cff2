"""Which qubits to flip in each circuit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bfa_core.data.bits import Array, as_bits, check_size
from bfa_core.errors import BFAError, brief, whole_number
from bfa_core.limits import MAX_BITS, MAX_CIRCUITS

Seed = int | np.random.Generator | None

COMPLETE_BITS = 6
"""Up to this width every mask is used."""

FEWEST_MASKS, MOST_MASKS, SHOTS_PER_MASK = 64, 1024, 400
"""Enough masks to measure their spread; no more than a job holds; and few enough that each is
worth loading. At 400 shots a mask, the bias that the masks leave stays below shot noise."""


@dataclass(frozen=True, eq=False)
class Draw:
    """Masks, (count, bits), and the independently drawn block of each where there are several."""

    masks: Array
    blocks: Array | None = None


def generator(seed: Seed) -> np.random.Generator:
    """A private generator from an integer or None, or the generator given."""
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    return np.random.default_rng(whole_number(seed, "seed", least=0))


def block_size(num_bits: int) -> int:
    """The masks in one balanced block: always a power of two."""
    return 2**num_bits if num_bits <= COMPLETE_BITS else 2 << (num_bits - 1).bit_length()


def default_count(num_bits: int, shots: int) -> int:
    """All masks where they are few; otherwise whole blocks, about one mask for 400 shots."""
    block = block_size(num_bits)
    if num_bits <= COMPLETE_BITS:
        return block
    wanted = max(FEWEST_MASKS, shots // SHOTS_PER_MASK)
    return min(-(-wanted // block) * block, MOST_MASKS, shots + shots % 2)


def balanced_masks(num_bits: int, count: int | None = None, seed: Seed = None) -> Array:
    """Masks that cancel readout bias far better than as many independent ones.

    A block holds every mask up to 6 bits. Beyond that it is an orthogonal array of strength 3,
    with 2 × `num_bits` rows rounded up to a power of two. Blocks are drawn independently, and
    rows 2k and 2k + 1 are always complements. Run every mask for the same number of shots.

    Args:
        num_bits: The number of measured bits.
        count: The number of masks; by default one block, and beyond 6 bits at least 64.
        seed: An integer or a NumPy generator.

    Returns:
        Booleans, (count, num_bits). Column i is bit i, and True asks for an X gate.
    """
    num_bits = whole_number(num_bits, "num_bits", most=MAX_BITS)
    if count is None:
        count = default_count(num_bits, FEWEST_MASKS * SHOTS_PER_MASK)
    return balanced(
        num_bits, whole_number(count, "count", most=MAX_CIRCUITS), generator(seed)
    ).masks


def balanced(num_bits: int, count: int, rng: np.random.Generator) -> Draw:
    """Balanced masks, with their blocks."""
    check_size(count, num_bits, "the masks")
    size = block_size(num_bits)
    if num_bits <= COMPLETE_BITS and count % size == 0:
        columns = np.concatenate([[0], 1 << np.arange(num_bits - 1)])
        return Draw(np.tile(_block(columns, size // 2, size, rng), (count // size, 1)))
    order = 1 << (num_bits - 1).bit_length()
    blocks = [
        _block(rng.permutation(order)[:num_bits], order, min(2 * order, count - start), rng)
        for start in range(0, count, 2 * order)
    ]
    several = count >= 4 * order
    return Draw(np.concatenate(blocks), np.arange(count) // (2 * order) if several else None)


def _block(columns: Array, order: int, rows: int, rng: np.random.Generator) -> Array:
    """Shuffled rows of some columns of a Hadamard matrix, offset, each beside its complement."""
    chosen = rng.permutation(order)[: -(-rows // 2)].astype(np.uint16)
    half = (np.bitwise_count(chosen[:, None] & columns.astype(np.uint16)) & 1).astype(bool)
    half ^= rng.integers(2, size=len(columns), dtype=bool)
    return np.stack([half, ~half], axis=1).reshape(-1, len(columns))[:rows]


@dataclass(frozen=True, eq=False)
class MaskChoice:
    """The user's `masks=` option, checked: a kind, and a count or an array where one was given.

    The kind "scarce" is the library's own: very few independent masks, each a block by itself.
    """

    kind: str
    count: int | None = None
    own: Array | None = None

    @classmethod
    def parse(cls, option: Any) -> MaskChoice:
        """Read None, a count, "independent", "per_shot", "none" or an array."""
        if option is None:
            return cls("balanced")
        if isinstance(option, str):
            if option not in ("independent", "per_shot", "none"):
                raise BFAError(
                    f'masks must be a count, an array, "independent", "per_shot" or "none", not '
                    f"{brief(option)}."
                )
            return cls(option)
        if np.isscalar(option):
            return cls("balanced", whole_number(option, "masks", most=MAX_CIRCUITS))
        own = as_bits(option, "masks").astype(bool)
        return cls("own", len(own), own)

    def count_for(self, num_bits: int, shots: int) -> int:
        """How many masks to run."""
        if self.kind == "none":
            return 1
        if self.kind == "per_shot":
            return shots
        if self.kind == "independent":
            return min(shots, MOST_MASKS)
        return self.count or default_count(num_bits, shots)

    def draw(self, num_bits: int, count: int, rng: np.random.Generator) -> Draw:
        """The masks for one circuit."""
        if self.own is not None:
            if self.own.shape[1] != num_bits:
                raise BFAError(
                    f"The masks have {self.own.shape[1]} columns, but the circuit takes "
                    f"{num_bits} readings. Give one column for each, in the order of their bits."
                )
            return Draw(self.own)
        if self.kind == "balanced":
            return balanced(num_bits, count, rng)
        check_size(count, num_bits, "the masks")
        if self.kind == "none":
            return Draw(np.zeros((count, num_bits), bool))
        drawn = rng.integers(2, size=(count, num_bits), dtype=bool)
        return Draw(drawn, np.arange(count) if self.kind == "scarce" else None)
