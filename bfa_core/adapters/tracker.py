"""Which readings are calibrated together, and which can have their flips side by side.

The two questions are apart. A layer shares a calibration, and need not stand in one place.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from bfa_core.adapters.contract import Measurement


class Tracker:
    """Works out the `Measurement`s of a circuit from its operations, told in order.

    Terminal readings that steer nothing form the last layer. Any other reading joins the
    earliest layer that comes after every reading it depends on, through gates or conditions.

    Args:
        in_place: Whether the adapter leaves every reading where the circuit has it. A terminal
            reading that a barrier puts before another reading is then not taken with that one,
            so it joins its earliest layer too. False suits an adapter that moves the terminal
            readings to the end.
    """

    def __init__(self, *, in_place: bool = False) -> None:
        self._in_place = in_place
        self._joined: list[tuple[list[int | str], int | None]] = []  # qubits, and any reading
        self._readings: list[Measurement] = []
        self._open: dict[Hashable, int] = {}
        self._depth: dict[Hashable, int] = {}
        self._writer: dict[int, int] = {}

    def writer(self, bit: int) -> int | None:
        """The index of the reading that a bit holds now, or None if nothing has written it."""
        return self._writer.get(bit)

    def gate(self, qubits: Iterable[int | str], *, steered_by: Iterable[int] = ()) -> None:
        """Note an operation on these qubits, whose condition, if any, reads these bits."""
        qubits = list(qubits)
        depth = 0
        for index in (self._writer[bit] for bit in steered_by if bit in self._writer):
            self._amend(index, steers=True)
            depth = max(depth, self._readings[index].layer + 1)
        self.barrier(qubits, depth)
        for qubit in qubits:
            if qubit in self._open:
                self._amend(self._open.pop(qubit), terminal=False)

    def barrier(self, qubits: Iterable[int | str], depth: int = 0) -> None:
        """Note that later readings of these qubits wait for earlier ones, with no gate applied."""
        qubits = list(qubits)
        depth = max([depth, *(self._depth.get(qubit, 0) for qubit in qubits)])
        self._depth.update(dict.fromkeys(qubits, depth))
        if self._in_place and self._readings and len(qubits) > 1:
            self._joined.append((qubits, None))

    def measure(
        self,
        qubit: int | str,
        bit: int,
        *,
        instruction: str = "measure",
        inverted: bool = False,
        native: Any = None,
    ) -> int:
        """Note a reading. The arguments are the attributes of its `Measurement`.

        Returns:
            Its index in `measurements()` and in a task's masks.
        """
        self.gate([qubit])
        if bit in self._writer:
            self._amend(self._writer[bit], bit=None)
        index = self._open[qubit] = self._writer[bit] = len(self._readings)
        reading = Measurement(bit=bit, qubit=qubit, instruction=instruction, native=native)
        self._readings.append(replace(reading, layer=self._depth[qubit], inverted=inverted))
        self._depth[qubit] += 1
        if self._in_place:
            self._joined.append(([qubit], index))
        return index

    def measurements(self) -> tuple[Measurement, ...]:
        """The readings so far, in the order told."""
        last = [each.terminal and not each.steers for each in self._readings]
        for index in self._preceding():
            last[index] = False
        early = (each.layer for each, end in zip(self._readings, last, strict=True) if not end)
        final = max(early, default=-1) + 1
        return tuple(
            replace(each, layer=final) if end else each
            for each, end in zip(self._readings, last, strict=True)
        )

    def _amend(self, index: int, **changes: Any) -> None:
        self._readings[index] = replace(self._readings[index], **changes)

    def _preceding(self) -> list[int]:
        """The readings that must be over before some other reading starts."""
        found = []
        awaited: set[int | str] = set()  # qubits that a later reading waits for
        for qubits, index in reversed(self._joined):
            leads = not awaited.isdisjoint(qubits)
            if leads and index is not None:
                found.append(index)
            if leads or index is not None:
                awaited.update(qubits)
        return found


def group_readings(
    wires: Sequence[Sequence[Hashable]], readings: Mapping[int, Hashable]
) -> list[list[int]]:
    """Order a circuit's operations so that the readings which may share a barrier are adjacent.

    A barrier over several qubits holds each until the last is ready, and under late scheduling
    it parts a flip from its reading. Neither can happen to readings that follow the same
    operations and precede the same operations, so only those are grouped.

    Args:
        wires: For each operation in order, barriers and delays included, its qubits and then the
            bits that it writes or tests.
        readings: For the position of each reading, its instruction.

    Returns:
        Every position once, in an order that keeps each wire's own: a list for each group of
        readings, and a list of one for any other operation. Readings that nothing follows come
        last, which changes no schedule.
    """

    def neighbours(positions: Iterable[int]) -> dict[int, tuple[int | None, ...]]:
        found = {}
        latest: dict[Hashable, int] = {}
        for position in positions:
            if position in readings:
                found[position] = tuple(map(latest.get, wires[position]))
            latest.update(dict.fromkeys(wires[position], position))
        return found

    everything = range(len(wires))
    before, after = neighbours(everything), neighbours(reversed(everything))
    groups: dict[Hashable, list[int]] = {}
    for position in everything:
        key: Hashable = position
        if position in readings:
            key = before[position], after[position], readings[position]
        groups.setdefault(key, []).append(position)
    ends = {position for position, later in after.items() if set(later) == {None}}
    return sorted(groups.values(), key=lambda group: group[0] in ends)
