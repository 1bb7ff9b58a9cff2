"""What a circuit gives with perfect readout, exactly, by following every branch."""

import math
from collections import defaultdict

import numpy as np

from testbed.circuits import TO_Z, Cnot, FlipIf, Mix, Pulse, Read, Reset, Turn, qubits_of

_ON_A_BIT = {"I": (1, 1), "Z": (1, -1), "0": (1, 0), "1": (0, 1)}


class Truth:
    """The distribution of a circuit's bits, as a product over sets of qubits that never meet.

    Args:
        starts: The chance that each qubit starts in 1.
        misread: For conditions that are not corrected, the chance that each qubit's 0 and its 1
            are misread, (2, qubits).
    """

    def __init__(self, circuit, starts=None, misread=None):
        self._parts = [
            _branches(circuit, qubits, starts, misread) for qubits in _components(circuit)
        ]

    def __call__(self, terms):
        """The mean of a sum such as {"ZZI": 0.5, "0I1": 2}, with a letter for each bit."""
        return sum(weight * self._product(word) for word, weight in terms.items())

    def _product(self, word):
        return math.prod(
            sum(
                chance * math.prod(_ON_A_BIT[word[bit]][value] for bit, value in record)
                for record, chance in part.items()
            )
            for part in self._parts
        )


def pauli_mean(circuit, observable, starts=None, misread=None):
    """The mean of a Pauli sum, with a letter for each qubit, in the state that a circuit leaves."""
    total = 0.0
    for word, weight in observable.items():
        turns = (Turn(qubit, TO_Z[letter]) for qubit, letter in enumerate(word) if letter in TO_Z)
        read = circuit.then(*turns).measured(range(len(word)))
        parity = "I" * circuit.num_bits + word.replace("X", "Z").replace("Y", "Z")
        total += Truth(read, starts, misread)({parity: weight})
    return total


def _components(circuit):
    reader = {
        bit: q for each in circuit.reads for q, bit in zip(each.qubits, each.bits, strict=True)
    }
    joined = {qubit: frozenset([qubit]) for qubit in circuit.qubits}
    for step in circuit.steps:
        if not isinstance(step, Read):
            linked = [*qubits_of(step), *([reader[step.bit]] if isinstance(step, FlipIf) else [])]
            union = frozenset().union(*(joined[qubit] for qubit in linked))
            joined.update(dict.fromkeys(union, union))
    return list(dict.fromkeys(joined.values()))


def _branches(circuit, qubits, starts, misread):
    """The chance of each record of some qubits' bits, as pairs (bit, value)."""
    branches = {(frozenset(), ()): 1.0}  # by the qubits that hold 1, and the record so far
    gates, reader = {}, {}

    def toggle(choices):
        """Split each branch by `choices(ones, record)`: qubits to flip, each with its chance."""
        split = defaultdict(float)
        for (ones, record), chance in branches.items():
            for flipped, share in choices(ones, dict(record)):
                if share > 1e-30:
                    split[ones ^ frozenset(flipped), record] += chance * share
        return split

    def by_chance(qubit, chance):
        return toggle(lambda ones, record: [([qubit], chance), ([], 1 - chance)])

    for qubit in qubits if starts is not None else ():
        branches = by_chance(qubit, starts[qubit])
    for step in circuit.steps:
        touched = [qubit for qubit in qubits_of(step) if qubit in qubits]
        if not touched:
            continue
        if isinstance(step, Turn):
            gates[step.qubit] = step.unitary @ gates.get(step.qubit, np.eye(2))
            continue
        for qubit in gates.keys() & set(touched):
            branches = by_chance(qubit, abs(gates.pop(qubit)[1, 0]) ** 2)
        if isinstance(step, Read):
            own = [(q, bit) for q, bit in zip(step.qubits, step.bits, strict=True) if q in qubits]
            reader.update((bit, (q, bit in step.inverted)) for q, bit in own)
            branches = {
                (ones, (*record, *((b, int((q in ones) ^ reader[b][1])) for q, b in own))): chance
                for (ones, record), chance in branches.items()
            }
        else:
            branches = toggle(_choices(step, reader, misread))
    records = defaultdict(float)
    for (_, record), chance in branches.items():
        records[record] += chance
    return records


def _choices(step, reader, misread):
    def choices(ones, record):
        match step:
            case Mix(targets, states, chances):
                shares = np.full(len(states), 1 / len(states)) if chances is None else chances
                return [
                    (np.array(targets)[s].tolist(), p) for s, p in zip(states, shares, strict=True)
                ]
            case Cnot(control, target):
                return [([target] * (control in ones), 1.0)]
            case Pulse(qubit):
                return [([qubit], 1.0)]
            case Reset(qubit):
                return [([qubit] * (qubit in ones), 1.0)]
            case FlipIf(bit, qubit):
                source, inverted = reader[bit]
                wrong = 0.0 if misread is None else misread[record[bit] ^ inverted][source]
                fires = 1 - wrong if record[bit] else wrong
                return [([qubit], fires), ([], 1 - fires)]

    return choices
