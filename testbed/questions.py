"""The circuits of the grid, what is asked of them, and the true answers."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from testbed.circuits import Circuit, Cnot, FlipIf, Turn, rx, ry
from testbed.truth import Truth, pauli_mean


@functools.cache
def state(width, second, dynamic, rare):
    """One of two states, which no reversal of the bits leaves alike.

    Qubits 0 and 1 are correlated, by a CNOT or by a condition, and qubit 1 ends with ⟨Y⟩ ≠ 0, which
    an imperfect flip mixes in. Qubit 2 holds 1 but for an outcome with the chance `rare`, which
    also changes the next two. The others hold a fixed pattern.
    """
    circuit = Circuit((Turn(0, ry(1.3 if second else 2.0)),))
    circuit = circuit.measured([0]).then(FlipIf(0, 1)) if dynamic else circuit.then(Cnot(0, 1))
    return circuit.then(
        Turn(1, rx(0.5 if second else 0.7)),
        Turn(2, ry(2 * np.arccos(rare**0.5))),
        *(Cnot(2, qubit) for qubit in range(3, min(width, 5))),
        *(Turn(qubit, ry(np.pi * (qubit % 3 == 0))) for qubit in range(5, width)),
    )


def likeliest(width):
    return "".join("1" if bit < 5 or bit % 3 == 0 else "0" for bit in range(width))


def rarest(width):
    """Two outcomes, which differ in bit 1, so that they are as rare where that is inverted."""
    return [(start + "000" + likeliest(width)[5:])[:width] for start in ("10", "11")]


def cut(bits):
    """The neighbours that differ, and three more if the first three bits are all 1."""
    return (bits[:, 1:] != bits[:, :-1]).sum(axis=1) + 3 * bits[:, :3].all(axis=1)


def cut_terms(width):
    pairs = {("I" * bit + "ZZ").ljust(width, "I"): -0.5 for bit in range(width - 1)}
    return pairs | {"I" * width: (width - 1) / 2, "111".ljust(width, "I"): 3}


def weighted_sum(width):
    terms = {"ZZI": 0.5, "IZZ": -1.0, "0I1": 2.0}
    return {word.ljust(width, "I"): weight for word, weight in terms.items()}


class Exact(NamedTuple):
    """The methods of a `Result` that the questions use, with the true values as their answers."""

    truth: Truth
    unasked: int  # the bits of mid-circuit readings, which come first
    width: int
    given: str = ""  # the values of the first bits, once they are post-selected

    def expectation(self, terms):
        terms = {terms: 1} if isinstance(terms, str) else terms
        start = "I" * self.unasked + self.given
        joint = self.truth({start + word: weight for word, weight in terms.items()})
        return joint / self.truth({start + "I" * self.width: 1})

    def probability(self, *outcomes):
        return self.expectation(dict.fromkeys(outcomes, 1))

    def mean(self, function):
        assert function is cut
        return self.expectation(cut_terms(self.width))

    def postselect(self, wanted):
        return self._replace(width=self.width - 1, given=str(wanted[0]))


def _pair(result, width):
    return result.expectation("ZZ".ljust(width, "I"))


OF_RESULTS = {
    "probability": lambda first, second, width: first.probability(likeliest(width)),
    "rare": lambda first, second, width: first.probability(*rarest(width)),
    "parity": lambda first, second, width: first.expectation("Z" * width),
    "bit": lambda first, second, width: first.expectation("IZ".ljust(width, "I")),
    "sum": lambda first, second, width: first.expectation(weighted_sum(width)),
    "mean": lambda first, second, width: first.mean(cut),
    "postselected": lambda first, second, width: first.postselect({0: 1}).expectation(
        "ZZ".ljust(width - 1, "I")
    ),
    "average": lambda first, second, width: (_pair(first, width) + _pair(second, width)) / 2,
    "ratio": lambda first, second, width: _pair(first, width) / _pair(second, width),
}
"""Each takes the results of both states, which share a calibration, or their `Exact` forms."""

OF_ESTIMATES = {
    "parity": lambda first, second: first[0],
    "sum": lambda first, second: first[1],
    "average": lambda first, second: (first[0] + second[0]) / 2,
    "ratio": lambda first, second: first[1] / second[1],
}
"""Each takes the values of the two `observables` in both states."""


def observables(width, bases):
    """A parity, and a sum in two or in ten bases, nearly all of whose weight is in one."""
    small = ["".join(letters) for letters in itertools.product("XY", "XYZ", "XY")]
    terms = {"IIZ": 1.0, "ZZZ": 0.5} | dict.fromkeys(
        small[3:4] if bases == "few" else small[:9], 0.02
    )
    return [{"Z" * width: 1.0}, {word.ljust(width, "I"): c for word, c in terms.items()}]


def true_answers(cell, circuits, starts, misread):
    """The answer to each question of a cell, with perfect readout. See `Truth`."""
    if cell.estimates:
        wanted = observables(cell.width, cell.bases)
        values = [[pauli_mean(c, each, starts, misread) for each in wanted] for c in circuits]
        return {name: ask(*values) for name, ask in OF_ESTIMATES.items()}
    exact = [
        Exact(Truth(each, starts, misread), each.num_bits - cell.width, cell.width)
        for each in circuits
    ]
    return {name: ask(*exact, cell.width) for name, ask in OF_RESULTS.items()}
