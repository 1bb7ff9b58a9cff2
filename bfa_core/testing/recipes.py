"""Circuits described without an SDK, and what a device must read from the classical ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from bfa_core.adapters.contract import Task

NUM_QUBITS = 4

Gate = Literal["x", "h", "s", "cx", "measure", "reset", "x_if", "ry"]


@dataclass(frozen=True)
class Step:
    """One operation.

    Attributes:
        gate: "x", "h", "s", "cx" or "measure". With the capability "mid_circuit" also "reset";
            with "feed_forward", "x_if", an X applied if `bit` is 1; with "parameters", "ry".
        qubits: Physical qubits, by index from 0 to 3. For "cx", the control and then the target.
        bit: The bit that "measure" writes or "x_if" reads. The k-th measurement writes bit k.
        parameter: The name of the unbound angle of "ry", in radians.
    """

    gate: Gate
    qubits: tuple[int, ...]
    bit: int | None = None
    parameter: str | None = None


@dataclass(frozen=True)
class Recipe:
    """A circuit as steps, to be applied in order.

    Attributes:
        steps: The operations.
        num_qubits: The number of qubits, which is four.
    """

    steps: tuple[Step, ...]
    num_qubits: int = NUM_QUBITS

    @property
    def num_bits(self) -> int:
        """The number of measurements, each with a bit of its own."""
        return len(measured(self))

    def __str__(self) -> str:
        def words(step: Step) -> list[object]:
            extra = {"measure": f"-> bit {step.bit}", "x_if": f"on bit {step.bit}"}
            return [step.gate, *step.qubits, extra.get(step.gate, step.parameter or "")]

        return "; ".join(" ".join(map(str, words(step))).strip() for step in self.steps)


def parse(text: str) -> Recipe:
    """From steps such as "cx 0 1; measure 1 0; x_if 2 0; ry 3 a". A bit or name comes last."""
    steps: list[Step] = []
    for gate, *words in map(str.split, text.split(";")):
        if gate == "measure":
            done = Recipe(tuple(steps)).num_bits
            steps += [Step("measure", (int(q),), bit) for bit, q in enumerate(words, done)]
        elif gate == "x_if":
            steps.append(Step("x_if", (int(words[0]),), int(words[1])))
        elif gate == "ry":
            steps.append(Step("ry", (int(words[0]),), parameter=words[1]))
        else:
            steps.append(Step(gate, tuple(map(int, words))))  # type: ignore[arg-type]
    return Recipe(tuple(steps))


def measured(recipe: Recipe) -> list[int]:
    """The qubit behind each bit."""
    return [step.qubits[0] for step in recipe.steps if step.gate == "measure"]


def moved(recipe: Recipe, places: Sequence[int]) -> Recipe:
    """The same circuit with qubit i at `places[i]`."""
    steps = (replace(s, qubits=tuple(places[q] for q in s.qubits)) for s in recipe.steps)
    return Recipe(tuple(steps))


def raw_bits(recipe: Recipe, task: Task) -> list[int]:
    """What a perfect device records for a task whose circuit stays in basis states."""
    index = {reading.bit: k for k, reading in enumerate(task.compiled.measurements)}
    state, seen, recorded = [0] * recipe.num_qubits, [], []
    for step in recipe.steps:
        qubit = step.qubits[-1]
        if step.gate == "measure":
            k = index[step.bit]
            read = state[qubit] ^ int(task.flips[k])
            seen.append(read ^ int(task.inversions[k]))
            recorded.append(seen[-1] if task.compiled.records_inverted else read)
        elif step.gate == "reset":
            state[qubit] = 0
        elif step.gate == "cx":
            state[qubit] ^= state[step.qubits[0]]
        elif step.gate == "x":
            state[qubit] ^= 1
        elif step.gate == "x_if" and step.bit is not None:
            state[qubit] ^= seen[step.bit]
        else:
            raise ValueError(f"{step.gate} leaves the basis states")
    return recorded


# No bit holds the qubit of its own number, and the outcome, 1011, is no palindrome.
SHUFFLED = parse("x 0; x 2; cx 2 1; measure 2 3 1 0")
BLANK = parse("measure 2 3 1 0")
