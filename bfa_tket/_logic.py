"""What a classical bit holds, as a Boolean function of the readings taken so far."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from bfa_core import BFAError

MAX_READINGS = 12  # in one table of cases; a test for equality needs no table


@dataclass(frozen=True)
class Logic:
    """True where the readings, as an integer with the first as its low bit, are in `accepted`."""

    readings: tuple[int, ...]
    accepted: frozenset[int]

    @staticmethod
    def of_reading(index: int) -> Logic:
        return Logic((index,), frozenset({1}))

    def at(self, values: dict[int, int]) -> int:
        """The value for these values of the readings."""
        case = sum(values[reading] << place for place, reading in enumerate(self.readings))
        return int(case in self.accepted)

    def parity_offset(self) -> int | None:
        """0 for the XOR of the readings, 1 for its negation, and None for anything else."""
        parities = {case.bit_count() % 2 for case in self.accepted}
        whole = 2 * len(self.accepted) == 2 ** len(self.readings)
        return 1 - parities.pop() if whole and len(parities) == 1 else None


FALSE = Logic((), frozenset())
TRUE = Logic((), frozenset({0}))


def apply(
    function: Callable[[list[int]], Iterable[int]], inputs: Sequence[Logic], name: str
) -> list[Logic]:
    """The outputs of a function from bits to bits, by trying every case of the readings."""
    readings = sorted({reading for each in inputs for reading in each.readings})
    if len(readings) > MAX_READINGS:
        raise BFAError(
            f"{name} depends on {len(readings)} measurements, and flips can be tracked through at "
            f"most {MAX_READINGS}. Test for equality, or split it into smaller conditions."
        )
    rows = []
    for case in range(2 ** len(readings)):
        values = {reading: case >> place & 1 for place, reading in enumerate(readings)}
        rows.append(list(function([each.at(values) for each in inputs])))
    return [_from_table(readings, list(column)) for column in zip(*rows, strict=True)]


def equals(inputs: Sequence[Logic], value: int) -> Logic:
    """Whether the inputs, with the first as the low bit, spell `value`."""
    if value >> len(inputs):
        return FALSE
    wanted = [value >> place & 1 for place in range(len(inputs))]
    needs: dict[int, int] = {}
    for each, bit in zip(inputs, wanted, strict=True):
        if not each.readings:
            if each.at({}) != bit:
                return FALSE
        elif bit and len(each.accepted) == 1:
            (case,) = each.accepted
            for place, reading in enumerate(each.readings):
                if needs.setdefault(reading, case >> place & 1) != case >> place & 1:
                    return FALSE
        elif len(each.readings) == 1:
            need = int(0 in each.accepted)
            if needs.setdefault(each.readings[0], need) != need:
                return FALSE
        else:
            return apply(lambda bits: [bits == wanted], inputs, "A condition")[0]
    readings = tuple(sorted(needs))
    return Logic(readings, frozenset({number(needs[reading] for reading in readings)}))


def number(bits: Iterable[int]) -> int:
    """Bits as an integer. pytket takes the first as the low bit."""
    return sum(int(bit) << place for place, bit in enumerate(bits))


def _from_table(readings: list[int], table: list[int]) -> Logic:
    """A truth table, without the readings that make no difference to it."""
    kept = list(readings)
    for place in reversed(range(len(readings))):
        low, high = (
            [bool(value) for case, value in enumerate(table) if case >> place & 1 == side]
            for side in (0, 1)
        )
        if low == high:
            table = list(low)
            del kept[place]
    return Logic(tuple(kept), frozenset(case for case, value in enumerate(table) if value))
