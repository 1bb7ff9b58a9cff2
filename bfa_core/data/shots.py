"""Shots with their masks, packed, at any width."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import numpy.typing as npt

from bfa_core.data import bits
from bfa_core.data.bits import Array, BitOrder
from bfa_core.data.counts import parse_counts, parse_keys
from bfa_core.data.rows import Rows
from bfa_core.errors import BFAError, brief, warn, whole_number
from bfa_core.limits import MAX_BITS


@dataclass(frozen=True, eq=False, repr=False)
class Shots:
    """The shots of one circuit, with their masks. Make one with `from_counts` or `from_arrays`.

    Attributes:
        bit0: The end of a string at which bit 0 is written, here and in results made from it.
    """

    rows: Rows
    bit0: BitOrder = "left"
    order_assumed: bool = (
        False  # strings were read from the left only because nothing said otherwise
    )
    qubits: tuple[int | str | None, ...] | None = None  # of each bit, for shots from a result
    zeros_as_masks: bool = False  # every mask given was zero, which may be a slip for flips_undone

    @classmethod
    def from_counts(
        cls,
        counts: Mapping[Any, Any],
        *,
        bit0: BitOrder | None = None,
        flips_undone: bool = False,
        flipped: bool = True,
        num_bits: int | None = None,
        shots: int | None = None,
    ) -> Shots:
        """Read `{mask: {read: count}}`, or `{outcome: count}` with a word on its flips.

        Args:
            counts: Keys are strings of bits (spaces are ignored), tuples in the order of such a
                string, or its value as an integer, "0x1a" or "0b101".
            bit0: "left", the default, or "right" as Qiskit prints. It holds for masks and reads.
            flips_undone: Declares that the circuits ran under flips, and that each outcome has
                already been XORed with its mask.
            flipped: False declares that the circuit ran as it is, with no flips at all.
            num_bits: The width, for keys that are numbers or have lost their leading zeros.
            shots: The total over all masks, where the values are probabilities.

        Raises:
            BFAError: For plain counts with neither declaration, and for malformed ones.
        """
        assumed, bit0 = bit0 is None, "left" if bit0 is None else bits.check_order(bit0)
        if num_bits is not None:
            num_bits = whole_number(num_bits, "num_bits", most=MAX_BITS)
        nested = _is_nested(counts, flips_undone, flipped)
        tables = list(counts.values()) if nested else [counts]
        keys = list(itertools.chain.from_iterable(tables))
        if not keys:
            raise BFAError("The counts are empty. Give at least one outcome.")
        values = list(itertools.chain.from_iterable(table.values() for table in tables))
        masks = None
        if nested:
            masks, num_bits = _parse_masks(list(counts), keys, num_bits, bit0)
        reads, num_bits = parse_keys(keys, num_bits, bit0)
        weights = parse_counts(keys, values, shots, len(tables))
        lengths = np.array(list(map(len, tables)))
        if not flipped:
            masks = np.zeros((1, reads.shape[1]), bits.WORD)
        elif masks is not None and not flips_undone:
            reads ^= masks.repeat(lengths, axis=0)
        if np.count_nonzero(weights) < len(weights):
            of_row = np.arange(len(tables)).repeat(lengths)
            lengths = np.bincount(of_row[weights > 0], minlength=len(tables))
            reads = reads[weights > 0]
            weights = weights[weights > 0]
        rows = Rows.of(num_bits, reads, weights, masks, lengths)
        return cls(rows, bit0, assumed, zeros_as_masks=nested and rows.unflipped)

    @classmethod
    def from_arrays(
        cls, masks: npt.ArrayLike, reads: npt.ArrayLike, *, bit0: BitOrder = "left"
    ) -> Shots:
        """Read each shot's mask, and its bits as the device gave them.

        Both arrays are (shots, bits), and column i is bit i. `bit0` sets only how results print.
        """
        flips, read = bits.as_bits(masks, "masks"), bits.as_bits(reads, "reads")
        if flips.shape != read.shape:
            raise BFAError(
                f"masks has the shape {flips.shape} and reads {read.shape}. Give a mask for every "
                "shot: np.repeat(masks, shots_per_mask, axis=0)."
            )
        packed, outcomes = bits.pack(flips), bits.pack(read)
        outcomes ^= packed
        changed = np.zeros(len(packed), bool)
        for column in packed.T:
            changed[1:] |= column[1:] != column[:-1]
        changed[0] = True
        starts = np.flatnonzero(changed)
        table = packed[starts]
        lengths = np.diff(starts, append=len(packed))
        different, of_run = bits.distinct(table)
        if len(different) < len(table):
            table = different
            of_row = of_run.repeat(lengths)
            outcomes = outcomes[np.argsort(of_row, kind="stable")]
            lengths = np.bincount(of_row)
        rows = Rows.of(read.shape[1], outcomes, None, table, lengths)
        return cls(rows, bits.check_order(bit0), zeros_as_masks=rows.unflipped)

    @property
    def num_bits(self) -> int:
        """The width of an outcome."""
        return self.rows.num_bits

    @property
    def shots(self) -> int:
        """The number of shots."""
        return self.rows.shots

    @property
    def counts(self) -> dict[str, int]:
        """The outcomes with their flips undone, not mitigated."""
        rows, counts = self.rows.unscaled.tally
        keys = bits.to_strings(rows, self.num_bits, self.bit0)
        return dict(sorted(zip(keys, counts.astype(np.int64).tolist(), strict=True)))

    @property
    def masks(self) -> Array | None:
        """The masks that ran, (masks, bits); None where they were not kept."""
        flips = self.rows.flips
        return None if flips is None else bits.unpack(flips, self.num_bits)

    def subset(self, positions: Iterable[int]) -> Shots:
        """The same shots on these bits, in this order."""
        chosen = check_positions(positions, self.num_bits)
        qubits = self.qubits and tuple(self.qubits[bit] for bit in chosen)
        return replace(self, rows=self.rows.take(chosen), qubits=qubits)

    def merge(self, other: Shots) -> Shots:
        """These shots together with more of the same circuit."""
        if not isinstance(other, Shots) or other.num_bits != self.num_bits:
            raise BFAError(f"Shots of {self.num_bits} bits merge only with Shots of that width.")
        if self.qubits and other.qubits and self.qubits != other.qubits:
            raise BFAError(
                f"The shots are of different qubits, {brief(self.qubits)} and "
                f"{brief(other.qubits)}. Compile the circuit once, and run that each time."
            )
        if self.rows.outcomes.any() and self.rows.same_as(other.rows):
            warn(
                "Both sides of the merge hold exactly the same shots, and counting them twice "
                "makes the error bars too small. Results of one run share one calibration."
            )
        return replace(self, rows=self.rows.stack(other.rows))

    def __repr__(self) -> str:
        masks = self.rows.masks
        under = "flips undone" if masks is None else f"{len(masks):,} masks"
        under = "no flips" if self.rows.unflipped else under
        return f"<Shots: {self.shots:,} shots of {self.num_bits} bits, {under}>"


def check_positions(positions: Iterable[int], num_bits: int) -> list[int]:
    """Different bit indices within a width, at least one."""
    if not isinstance(positions, Iterable) or isinstance(positions, str | Mapping):
        raise BFAError(
            f"Give the bits as a list of indices, such as [0, 2], not {brief(positions)}."
        )
    chosen = [whole_number(bit, "A bit's index", least=0) for bit in positions]
    if not chosen or len(set(chosen)) < len(chosen) or max(chosen) >= num_bits:
        raise BFAError(
            f"Name at least one bit, each once, from 0 to {num_bits - 1}; not {brief(chosen)}."
        )
    return chosen


def _is_nested(counts: object, flips_undone: bool, flipped: bool) -> bool:
    if not isinstance(flipped, bool | np.bool_):
        raise BFAError(f"flipped must be True or False, not {brief(flipped)}.")
    if flips_undone and not flipped:
        raise BFAError(
            "flipped=False says that there were no flips, and flips_undone=True that there were. "
            "Give only the one that is true."
        )
    if not isinstance(counts, Mapping):
        raise BFAError(
            f"Counts must be a dictionary, not a {type(counts).__name__}: {{outcome: count}}, or "
            "{mask: {read: count}}. In a calibration the mask is the state that was prepared."
        )
    if not counts:
        raise BFAError("The counts are empty. Give at least one outcome.")
    kinds = {issubclass(kind, Mapping) for kind in set(map(type, counts.values()))}
    if len(kinds) > 1:
        raise BFAError("The counts mix {mask: {read: count}} with {outcome: count}. Use one form.")
    if kinds == {False} and flipped and not flips_undone:
        raise BFAError(
            "These counts have no masks, and the two ways in which that comes about need different "
            "corrections. Give Shots.from_counts flipped=False if the circuit ran with no flips, "
            "or flips_undone=True if it ran under flips that have since been undone. If you kept "
            "the masks, give {mask: {read: count}}."
        )
    if kinds == {True} and not flipped:
        raise BFAError(
            "flipped=False is for plain {outcome: count}, and these counts are nested. Leave it "
            "out if their outer keys are masks or prepared states; otherwise give one part at a "
            "time."
        )
    return kinds == {True}


def _parse_masks(
    masks: list[Any], reads: list[Any], num_bits: int | None, bit0: BitOrder
) -> tuple[Array, int]:
    if bit0 == "right" and isinstance(masks[0], tuple) and not isinstance(reads[0], tuple):
        raise BFAError(
            'With bit0="right", a tuple as a mask could be in the order of the reads or of an '
            "array's columns. Write each mask as a string, with bit 0 on the right like the reads."
        )
    if num_bits is None and not (isinstance(masks[0], tuple) or _shows_width(masks[0])):
        num_bits = parse_keys(reads, None, bit0)[1]
    packed, width = parse_keys(masks, num_bits, bit0, "mask")
    if _shows_width(reads[0]) and len(str(reads[0]).replace(" ", "")) > width and not num_bits:
        raise BFAError(
            f"The mask or prepared state {brief(masks[0])} has {width} bits, but the outcome "
            f"{brief(reads[0])} has more. Write out every bit of each."
        )
    return packed, width


def _shows_width(key: object) -> bool:
    return isinstance(key, str) and not key.strip().lower().startswith(("0x", "0b"))
