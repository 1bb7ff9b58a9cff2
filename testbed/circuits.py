"""Circuits that can be simulated at the speed of NumPy on a hundred qubits.

Each qubit holds a bit, times a one-qubit unitary that has not been looked at yet. A reading, a
CNOT or a condition collapses the qubits that it touches. That is enough for any distribution of
outcomes, and for the coherent error of a flip, at a cost that is linear in the number of qubits.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

TO_Z = {"X": np.array([[1, 1], [1, -1]]) / 2**0.5, "Y": np.array([[1, -1j], [1, 1j]]) / 2**0.5}
"""The gates that turn each basis into that of a reading."""


def rx(angle):
    cos, sin = np.cos(angle / 2), np.sin(angle / 2)
    return np.array([[cos, -1j * sin], [-1j * sin, cos]])


def ry(angle):
    cos, sin = np.cos(angle / 2), np.sin(angle / 2)
    return np.array([[cos, -sin], [sin, cos]])


class Mix(NamedTuple):
    """XORs one of `states`, (states, qubits), into the qubits: evenly, or with these chances."""

    qubits: tuple
    states: np.ndarray
    chances: np.ndarray | None = None


class Turn(NamedTuple):
    """A perfect one-qubit gate."""

    qubit: int
    unitary: np.ndarray


class Pulse(NamedTuple):
    """An X gate as the device plays it, which may turn too far."""

    qubit: int


class Cnot(NamedTuple):
    control: int
    target: int


class Read(NamedTuple):
    """Reads qubits together into bits. The bits in `inverted` record the opposite of the read."""

    qubits: tuple
    bits: tuple
    inverted: tuple = ()


class FlipIf(NamedTuple):
    """A perfect X gate in the shots where a bit was recorded as 1."""

    bit: int
    qubit: int


class Reset(NamedTuple):
    qubit: int


@dataclass(frozen=True, eq=False)
class Circuit:
    """Steps in the order of time. Each bit is written once."""

    steps: tuple

    @property
    def reads(self):
        return [step for step in self.steps if isinstance(step, Read)]

    @property
    def num_bits(self):
        return sum(len(step.bits) for step in self.reads)

    @property
    def qubits(self):
        """Every qubit that a step touches, in order of number."""
        return sorted({qubit for step in self.steps for qubit in qubits_of(step)})

    def then(self, *steps):
        return Circuit((*self.steps, *steps))

    def measured(self, qubits, inverted=()):
        """This circuit, followed by a reading of these qubits into the next bits."""
        qubits = tuple(qubits)
        bits = tuple(range(self.num_bits, self.num_bits + len(qubits)))
        return self.then(Read(qubits, bits, tuple(bits[k] for k in inverted)))


def qubits_of(step):
    if isinstance(step, Cnot):
        return tuple(step)
    return step.qubits if isinstance(step, Mix | Read) else (step.qubit,)


def mixture(states):
    """An even mixture of basis states, (states, qubits), read once."""
    states = np.asarray(states, bool)
    qubits = tuple(range(states.shape[1]))
    return Circuit((Mix(qubits, states),)).measured(qubits)


def active_reset(states):
    """Reads a mixture, applies X wherever a 1 was seen, and reads again: twice the bits."""
    first = mixture(states)
    return first.then(*(FlipIf(qubit, qubit) for qubit in first.qubits)).measured(first.qubits)


def in_basis(vector, letters):
    """The outcomes of a state vector, whose bit i is qubit i, with a letter for some qubits."""
    width = len(vector).bit_length() - 1
    amplitudes = np.asarray(vector, complex)
    for qubit, letter in letters.items():
        if letter in TO_Z:
            amplitudes = TO_Z[letter] @ amplitudes.reshape(-1, 2, 2**qubit)
    chances = np.abs(amplitudes.ravel()) ** 2
    possible = np.flatnonzero(chances > 1e-20)
    states = (possible[:, None] >> np.arange(width) & 1).astype(bool)
    return Circuit((Mix(tuple(range(width)), states, chances[possible] / chances.sum()),))
