"""The physics of the simulated device. It shares no code with the library that it tests."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from testbed.circuits import Cnot, FlipIf, Mix, Pulse, Read, Reset, Turn, rx


def biased_rates(num_bits, low=0.01, high=0.035, seed=0):
    """Each qubit's own mean error, with a 1 misread two to five times as often as a 0."""
    rng = np.random.default_rng([seed, num_bits])
    mean = rng.uniform(low, high, num_bits)
    ratio = rng.uniform(2, 5, num_bits)
    return 2 * mean / (1 + ratio), 2 * mean * ratio / (1 + ratio)


@dataclass(frozen=True, eq=False)
class Device:
    """Each chance is one number for all qubits, or an array with one for each.

    Attributes:
        p01, p10: The chance of misreading a 0, and a 1.
        together: For some tuples of qubits, the chance that all their reads flip at once.
        by_state: For some pairs (cause, victim), a further chance that the victim's read flips,
            while the cause holds 1.
        preparation: The chance that a qubit starts in 1.
        decay, excitation: The chance that a reading changes a 1 to 0, and a 0 to 1.
        seen: The share of those changes that come early enough for their own reading to show them.
        overturn: The angle by which an X pulse turns too far.
        drift: From `testbed.drift`: gives the rates at each time, in place of `p01` and `p10`.
        measured: Anything with a method `read(states, rng)`, such as a table of measured errors,
            in place of `p01` and `p10`.
    """

    p01: np.ndarray
    p10: np.ndarray
    together: Mapping = field(default_factory=dict)
    by_state: Mapping = field(default_factory=dict)
    preparation: np.ndarray = 0.0
    decay: np.ndarray = 0.0
    excitation: np.ndarray = 0.0
    seen: float = 0.5
    overturn: np.ndarray = 0.0
    drift: Callable | None = None
    measured: object = None

    def __post_init__(self):
        for name in ("p01", "p10", "preparation", "decay", "excitation", "overturn"):
            each = np.broadcast_to(np.asarray(getattr(self, name), float), len(self.p01))
            object.__setattr__(self, name, each)

    @classmethod
    def biased(cls, num_bits, low=0.01, high=0.035, seed=0, **physics):
        """Unequal, biased errors, whose mean for each qubit lies between `low` and `high`."""
        return cls(*biased_rates(num_bits, low, high, seed), **physics)

    @classmethod
    def unsteady(cls, num_bits, preparation=0.01, excitation=0.0, seen=0.5):
        """Qubits that start wrong, and decay in 1% to 2% of readings. Each has its own rates."""
        rng = np.random.default_rng(num_bits)
        starts, rises = rng.uniform(0.7, 1.3, (2, num_bits)) * [[preparation], [excitation]]
        falls = rng.uniform(0.01, 0.02, num_bits)
        physics = {"preparation": starts, "decay": falls, "excitation": rises, "seen": seen}
        return cls.biased(num_bits, 0.005, 0.02, **physics)

    @classmethod
    def reading_as(cls, noise, **physics):
        """A device that misreads as `noise` does, which has `num_bits` and `read`."""
        return cls(np.zeros(noise.num_bits), 0.0, measured=noise, **physics)

    def but(self, **physics):
        return replace(self, **physics)

    @property
    def num_bits(self):
        return len(self.p01)

    def read(self, states, rng):
        """One reading of all qubits in these states, (shots, qubits), at the time 0."""
        held = np.asarray(states, bool)[None]
        return self.measure(held, np.arange(self.num_bits), np.zeros(1), rng)[0][0]

    def measure(self, held, qubits, times, rng):
        """What is read, and what the qubits hold afterwards.

        Args:
            held: The states of `qubits`, (circuits, shots, qubits). All others count as 0.
            times: When each circuit runs.
        """
        shown = after = held
        if self.decay.any() or self.excitation.any():
            when = rng.random(held.shape, np.float32)
            chance = np.where(held, self.decay[qubits], self.excitation[qubits])
            shown = held ^ (when < self.seen * chance)
            after = held ^ (when < chance)
        if self.measured is None:
            rates = np.array([self.p01, self.p10])
            rates = rates[None] if self.drift is None else self.drift(rates, times)
            up, down = rates[:, :, None, qubits].astype(np.float32).swapaxes(0, 1)
            read = shown ^ (rng.random(held.shape, np.float32) < np.where(shown, down, up))
        else:
            whole = np.zeros((held[..., 0].size, self.num_bits), bool)
            whole[:, qubits] = shown.reshape(len(whole), -1)
            read = self.measured.read(whole, rng)[:, qubits].reshape(held.shape)
        place = {int(qubit): k for k, qubit in enumerate(qubits)}
        for group, chance in self.together.items():
            if columns := [place[qubit] for qubit in group if qubit in place]:
                read[..., columns] ^= rng.random((*held.shape[:2], 1)) < chance
        for (cause, victim), chance in self.by_state.items():
            if cause in place and victim in place:
                happens = rng.random(held.shape[:2]) < chance
                read[..., place[victim]] ^= happens & shown[..., place[cause]]
        return read, after

    def run(self, circuit, shots, rng, times, before=None, after=None, inversions=None):
        """The recorded bits of copies of one circuit, (circuits, shots, bits).

        Args:
            times: When each copy runs.
            before, after: Where an X pulse precedes and follows the reading of each bit,
                (circuits, bits).
            inversions: Likewise, where conditions see the opposite of what was recorded.
        """
        qubits = _Qubits(self, circuit.qubits, len(times), shots, rng)
        record = np.zeros((len(times), shots, circuit.num_bits), bool)
        for step in circuit.steps:
            match step:
                case Mix(targets, states, chances):
                    drawn = rng.choice(len(states), record.shape[:2], p=chances)
                    qubits.xor(targets, states[drawn])
                case Turn(qubit, unitary):
                    qubits.turn(qubit, unitary)
                case Pulse(qubit):
                    qubits.pulse((qubit,), np.ones((len(times), 1), bool))
                case Cnot(control, target):
                    qubits.xor((target,), qubits.collapsed((control,)))
                case Reset(qubit):
                    qubits.xor((qubit,), qubits.collapsed((qubit,)))
                case FlipIf(bit, qubit):
                    opposite = False if inversions is None else inversions[:, None, [bit]]
                    qubits.xor((qubit,), record[..., [bit]] ^ opposite)
                case Read(targets, bits, inverted):
                    if before is not None:
                        qubits.pulse(targets, before[:, bits])
                    held = qubits.collapsed(targets)
                    record[..., _index(bits)], left = self.measure(held, list(targets), times, rng)
                    record[..., list(inverted)] ^= True
                    if left is not held:
                        qubits.xor(targets, held ^ left)
                    if after is not None:
                        qubits.pulse(targets, after[:, bits])
        return record


class _Qubits:
    """In each shot a qubit is U|bit⟩, where U is all the gates since it was last collapsed."""

    def __init__(self, device, qubits, circuits, shots, rng):
        self.device, self.rng = device, rng
        self.column = {qubit: k for k, qubit in enumerate(qubits)}
        self.held = np.zeros((circuits, shots, len(qubits)), bool)
        self.gates = {}
        if device.preparation.any():
            self.held ^= rng.random(self.held.shape, np.float32) < device.preparation[qubits]

    def turn(self, qubit, unitary):
        self.gates[qubit] = unitary @ self.gates.get(qubit, np.eye(2))

    def pulse(self, qubits, where):
        """An X pulse on each qubit in the circuits where it is wanted, (circuits, qubits)."""
        if not where.any():
            return
        if not self.device.overturn.any():
            # X U|bit⟩ is (X U X)|not bit⟩, so a perfect pulse need not collapse its qubit.
            for k, qubit in enumerate(qubits):
                if (gate := self.gates.get(qubit)) is not None:
                    wanted = where[:, k, None, None]
                    self.gates[qubit] = np.where(wanted, gate[..., ::-1, ::-1], gate)
            self.held[..., _index(self.column[qubit] for qubit in qubits)] ^= where[:, None]
            return
        for k, qubit in enumerate(qubits):
            played = rx(np.pi + self.device.overturn[qubit])
            self.turn(qubit, np.where(where[:, k, None, None], played, np.eye(2)))

    def collapsed(self, qubits):
        """The bits of these qubits. U changes either basis state with the chance |U[1, 0]|²."""
        return self.held[..., self._collapse(qubits)].copy()

    def xor(self, qubits, bits):
        self.held[..., self._collapse(qubits)] ^= bits

    def _collapse(self, qubits):
        for qubit in sorted(self.gates.keys() & set(qubits)):
            chance = np.abs(self.gates.pop(qubit)[..., 1, 0, None]) ** 2
            self.held[..., self.column[qubit]] ^= self.rng.random(self.held.shape[:2]) < chance
        return _index([self.column[qubit] for qubit in qubits])


def _index(places):
    """A slice where one will do, since that is many times quicker than a list."""
    places = list(places)
    run = range(places[0], places[0] + len(places))
    return slice(run.start, run.stop) if places == list(run) else places
