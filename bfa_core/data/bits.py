"""Packed bits. A row is a run of 64-bit words, with bit i at place i % 64 of word i // 64."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np
import numpy.typing as npt

from bfa_core.errors import BFAError, brief, whole_number
from bfa_core.limits import MAX_BITS, MAX_CELLS

Array = npt.NDArray[Any]
Numbers = Any
"""A float, or an array of them."""
BitOrder = Literal["left", "right"]
WORD = np.dtype("<u8")

_PADDED_CELLS, _FEWEST_PADDED_ROWS = 1 << 17, 512
"""NumPy packs one long run far faster than many short rows, so those are padded in pieces."""


def check_order(bit0: object) -> BitOrder:
    """Return `bit0` if it names an end of a string."""
    if isinstance(bit0, str) and bit0 in ("left", "right"):
        return "left" if bit0 == "left" else "right"
    raise BFAError(f'bit0 must be "left" or "right" (as Qiskit prints), not {brief(bit0)}.')


def check_size(rows: int, num_bits: int, name: str) -> None:
    """Refuse a table of bits that is past the limits."""
    if not 1 <= num_bits <= MAX_BITS:
        whole_number(num_bits, f"The number of bits in {name}", most=MAX_BITS)
    if rows * num_bits > MAX_CELLS:
        raise BFAError(
            f"{name} would hold {rows:,} rows of {num_bits:,} bits, above the limit of "
            f"{MAX_CELLS:,} bits in all. Use fewer rows or bits."
        )


def as_bits(values: npt.ArrayLike, name: str) -> Array:
    """Check that `values` is a table of zeros and ones, and return it as booleans or bytes."""
    try:
        table = np.asarray(values)
    except ValueError:
        raise BFAError(f"The rows of {name} differ in length. Give every row every bit.") from None
    if table.ndim != 2 or not table.size:
        raise BFAError(f"{name} must have the shape (rows, bits), not empty; it has {table.shape}.")
    check_size(len(table), table.shape[1], name)
    if table.dtype == bool:
        return table
    if table.dtype.kind in "iu" and table.min() >= 0 and table.max() <= 1:
        return table.astype(np.uint8, copy=False)
    if table.dtype.kind == "f" and ((table == 0) | (table == 1)).all():
        return table.astype(bool)
    raise BFAError(f"{name} may hold only 0 and 1. Convert signs, text or analogue values first.")


def num_words(num_bits: int) -> int:
    """The words that hold a row of this width."""
    return max(1, -(-num_bits // 64))


def pack(bits: Array) -> Array:
    """(rows, bits) of zeros and ones to (rows, words)."""
    rows, width = bits.shape
    packed = np.zeros((rows, 8 * num_words(width)), np.uint8)
    if rows > _FEWEST_PADDED_ROWS and 0 < bits.strides[0] < bits.strides[1] and bits.itemsize == 1:
        for start in range(0, width, 8):  # it is stored by column, and so is read by column
            packed[:, start // 8] = spelled(bits.T[start : start + 8])
        return packed.view(WORD)
    step = _PADDED_CELLS // (8 * packed.shape[1])
    if not _FEWEST_PADDED_ROWS <= step < rows:
        packed[:, : -(-width // 8)] = np.packbits(bits, axis=1, bitorder="little")
        return packed.view(WORD)
    padded = np.zeros((step, 8 * packed.shape[1]), bool)
    for start in range(0, rows, step):
        part = padded[: rows - start]
        part[:, :width] = bits[start : start + step]
        packed[start : start + step] = np.packbits(part, bitorder="little").reshape(len(part), -1)
    return packed.view(WORD)


def unpack(words: Array, num_bits: int) -> Array:
    """(rows, words) to booleans, (rows, bits)."""
    octets = np.ascontiguousarray(words).view(np.uint8)
    return np.unpackbits(octets, axis=1, count=num_bits, bitorder="little").view(bool)


def slices(rows: int, width: int, cells: int = 1 << 21) -> Iterator[slice]:
    """Ranges of rows that keep a temporary table of this width to about `cells` entries."""
    step = max(1, cells // max(1, width))
    return (slice(start, start + step) for start in range(0, rows, step))


def take(words: Array, positions: Sequence[int]) -> Array:
    """Packed rows whose bit k is the bit `positions[k]` of `words`."""
    taken = np.zeros((len(words), num_words(len(positions))), WORD)
    k = 0
    while k < len(positions):
        start, run = int(positions[k]), 1
        room = min(64 - start % 64, 64 - k % 64, len(positions) - k)
        while run < room and positions[k + run] == start + run:
            run += 1
        piece = (words[:, start // 64] >> (start % 64)) & ((1 << run) - 1)
        taken[:, k // 64] |= piece << (k % 64)
        k += run
    return taken


def take_index(words: Array, positions: Sequence[int]) -> Array:
    """The bits at fewer than 64 positions as an integer for each row, the first one lowest."""
    if len(positions) == 1:
        word, shift = divmod(int(positions[0]), 64)
        index = words[:, word].view(np.int64) >> shift
        return np.bitwise_and(index, 1, out=index)
    return take(words, positions)[:, 0].view(np.int64)


def spelled(columns: Array) -> Array:
    """The integer that a few bits, (bits, rows) of one byte each, spell with the first lowest."""
    index = np.zeros(columns.shape[1], np.min_scalar_type(2 ** len(columns) - 1))
    for column in columns.view(np.uint8)[::-1]:
        index += index
        index += column
    return index


def place(words: Array, positions: Sequence[int], num_bits: int) -> Array:
    """The reverse of `take`: rows of `num_bits` bits, zero except at `positions`."""
    bits = np.zeros((len(words), num_bits), bool)
    bits[:, list(positions)] = unpack(words, len(positions))
    return pack(bits)


def transpose(words: Array, num_bits: int) -> Array:
    """Packed rows to packed columns, (bits, words over rows), by 8 × 8 blocks of bits."""
    octets, length = -(-num_bits // 8), 64 * num_words(len(words))
    columns = np.empty((octets, 8, length // 8), np.uint8)
    source = np.ascontiguousarray(words).view(np.uint8)
    for start in range(0, length, 8192):
        piece = source[start : start + 8192, :octets]
        blocks = np.zeros((octets, min(8192, length - start)), np.uint8)
        blocks[:, : len(piece)] = piece.T
        x = blocks.view(WORD)
        for shift, keep in ((7, 0x00AA00AA00AA00AA), (14, 0x0000CCCC0000CCCC), (28, 0xF0F0F0F0)):
            swap = x >> shift
            swap ^= x
            swap &= keep
            swap *= 1 + (1 << shift)  # the bits that differ, at both of their places
            x ^= swap
        columns[:, :, start // 8 : start // 8 + 1024] = blocks.reshape(octets, -1, 8).swapaxes(1, 2)
    return columns.reshape(8 * octets, -1).view(WORD)[:num_bits]


def representatives(keys: Array, multiplier: int = 0x9E3779B97F4A7C15) -> Array:
    """For each 64-bit key, the index of the one that stands for all those equal to it.

    This is a hash table filled all at once, with a further, smaller one for the keys that clash.
    It takes linear time, and on some processors a tenth of the time of NumPy's sort.
    """
    width = (3 * len(keys)).bit_length()
    slots = keys * multiplier
    slots >>= 64 - width
    table = np.empty(2**width, np.int32)
    table[slots.view(np.int64)] = np.arange(len(keys), dtype=np.int32)
    found = table.take(slots.view(np.int64), mode="clip").astype(np.intp)
    clashed = (keys.take(found, mode="clip") != keys).nonzero()[0]
    if clashed.size:
        again = representatives(keys.take(clashed), multiplier * 0xD1342543DE82EF95 % 2**64)
        found[clashed] = clashed.take(again)
    return found


def distinct(words: Array) -> tuple[Array, Array]:
    """The different rows, in no particular order, and for each row its index among them."""
    found = representatives(words[:, 0] if words.shape[1] == 1 else digest(words))
    if words.shape[1] > 1 and not np.array_equal(words.take(found, axis=0), words):
        rows, inverse = np.unique(words, axis=0, return_inverse=True)
        return rows, inverse.reshape(-1)
    chosen = found == np.arange(len(words))
    return words[chosen], (chosen.cumsum() - 1)[found]


def digest(words: Array) -> Array:
    """A well-mixed 64-bit hash of each row."""
    key = np.zeros(len(words), WORD)
    for column in words.T:
        key = (key ^ column) * 0x9E3779B97F4A7C15
        key = (key ^ (key >> 32)) * 0xD6E8FEB86659FD93
        key ^= key >> 32
    return key


def tally(words: Array, weights: Array | None) -> tuple[Array, Array]:
    """The different rows, and the total weight of each."""
    rows, inverse = distinct(words)
    return rows, np.bincount(inverse, weights, len(rows))


def column_sums(words: Array, num_bits: int, weights: Array | None) -> Array:
    """For each bit, the total weight of the rows that have it set."""
    if weights is None:
        return np.bitwise_count(transpose(words, num_bits)).sum(axis=1, dtype=float)
    total = np.zeros(num_bits)
    for part in slices(len(words), num_bits):
        total += weights[part].astype(float) @ unpack(words[part], num_bits)
    return total


def pair_sums(words: Array, num_bits: int, weights: Array | None) -> Array:
    """For each pair of bits, the total weight of the rows that have both set."""
    total = np.zeros((num_bits, num_bits))
    for part in slices(len(words), num_bits):
        bits = unpack(words[part], num_bits).astype(np.float32)  # exact up to 2**24 rows
        total += bits.T @ bits if weights is None else (bits.T * weights[part].astype(float)) @ bits
    return total


def to_strings(words: Array, num_bits: int, bit0: BitOrder) -> list[str]:
    """Each row as a user reads it."""
    bits = unpack(words, num_bits).view(np.uint8)
    lines = np.empty((len(bits), num_bits + 1), np.uint8)
    lines[:, -1] = ord("\n")
    np.add(bits if bit0 == "left" else bits[:, ::-1], ord("0"), out=lines[:, :-1])
    return lines.tobytes().decode("ascii").split("\n")[:-1]


def frozen(array: Array) -> Array:
    """The same array, closed to writing."""
    array.setflags(write=False)
    return array
