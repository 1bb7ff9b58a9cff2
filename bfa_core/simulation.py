"""Readout error to put behind an ideal simulator, for trying the library without a device.

This is the paper's method: simulate without noise, then draw each read from the column of a
response matrix for the state that the qubits held.
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import numpy.typing as npt

from bfa_core.adapters.contract import Measurement
from bfa_core.adapters.registry import resolve
from bfa_core.data import bits
from bfa_core.data.bits import Array, BitOrder
from bfa_core.data.masks import Seed, generator
from bfa_core.data.shots import Shots
from bfa_core.errors import BFAError, as_floats, as_list, listing, whole_number
from bfa_core.models.calibration import label
from bfa_core.models.preparation import per_bit
from bfa_core.running.compiling import layers

__all__ = ["ReadoutNoise", "with_readout_noise"]

_SEEN = 0.5
"""A state changes at a random time in a reading, which reports what it held for longer."""


@dataclass(frozen=True, eq=False, repr=False)
class ReadoutNoise:
    """How a device misreads. Make one with `from_rates`, `from_matrix` or `from_counts`.

    Attributes:
        num_bits: The number of qubits that it covers.
    """

    num_bits: int
    rates: Array | None = None
    """For independent errors, the chance of misreading a 0 and a 1, (2, bits)."""
    reads: Array | None = None
    """Otherwise every possible read of every state, and in `edges` where its share ends."""
    edges: Array | None = None

    @classmethod
    def from_rates(cls, p01: npt.ArrayLike, p10: npt.ArrayLike) -> ReadoutNoise:
        """Independent errors: qubit i misreads a 0 with chance `p01[i]`, and a 1 with `p10[i]`."""
        up, down = as_floats(p01, "p01"), as_floats(p10, "p10")
        if up.ndim != 1 or up.shape != down.shape or not up.size:
            raise BFAError("p01 and p10 must be lists of equal length, with a rate for each qubit.")
        rates = np.array([up, down])
        if not ((rates >= 0) & (rates <= 1)).all():
            raise BFAError("Error rates must lie between 0 and 1. Write 5% as 0.05.")
        return cls(rates.shape[1], rates=rates)

    @classmethod
    def from_matrix(cls, matrix: npt.ArrayLike) -> ReadoutNoise:
        """Any response matrix, M[read, prepared]. Bit i of an index is qubit i."""
        table = as_floats(matrix, "matrix")
        width = (table.size.bit_length() - 1) // 2
        if not width or table.shape != (2**width, 2**width):
            raise BFAError(f"A response matrix has the shape (2**n, 2**n), not {table.shape}.")
        if not (table.min() >= 0 and np.allclose(table.sum(axis=0), 1)):
            raise BFAError(
                "Each column of M[read, prepared] must be non-negative and sum to 1. If the rows "
                "do, transpose it."
            )
        prepared, reads = np.nonzero(table.T)
        return cls._from_entries(width, prepared, reads, table[reads, prepared])

    @classmethod
    def from_counts(cls, counts: Mapping[Any, Any], *, bit0: BitOrder = "left") -> ReadoutNoise:
        """A measured table, `{prepared: {read: count}}`, with every state prepared."""
        rows = Shots.from_counts(counts, bit0=bit0).rows
        assert rows.masks is not None and rows.weights is not None
        if len(bits.distinct(rows.masks)[0]) != 2**rows.num_bits:
            raise BFAError(f"The table must hold all 2**{rows.num_bits} prepared states.")
        prepared = rows.per_row(rows.masks)[:, 0].view(np.int64)
        reads, order = (
            rows.outcomes[:, 0].view(np.int64) ^ prepared,
            prepared.argsort(kind="stable"),
        )
        return cls._from_entries(rows.num_bits, prepared[order], reads[order], rows.weights[order])

    @classmethod
    def _from_entries(
        cls, width: int, prepared: Array, reads: Array, weights: Array
    ) -> ReadoutNoise:
        """State s owns the interval from s to s + 1, divided among its reads."""
        edges = np.cumsum(weights / np.bincount(prepared, weights)[prepared])
        last = np.diff(prepared, append=-1) != 0
        edges[last] = prepared[last] + 1
        return cls(width, reads=reads.astype(bits.WORD), edges=np.maximum.accumulate(edges))

    def read(self, states: npt.ArrayLike, seed: Seed = None) -> Array:
        """What the device reads for the states that its qubits held, (shots, bits)."""
        held, rng = bits.as_bits(states, "states").astype(bool, copy=False), generator(seed)
        if held.shape[1] != self.num_bits:
            raise BFAError(f"The states have {held.shape[1]} bits and the noise {self.num_bits}.")
        if self.rates is None:
            assert self.edges is not None and self.reads is not None
            points = bits.pack(held)[:, 0] + rng.random(len(held)) * (1 - 1e-9)
            return bits.unpack(
                self.reads[np.searchsorted(self.edges, points, "right"), None], self.num_bits
            )
        reads = np.empty_like(held)
        for part in bits.slices(*held.shape):
            reads[part] = held[part] ^ (
                rng.random(held[part].shape) < np.where(held[part], *self.rates[::-1])
            )
        return reads

    def __repr__(self) -> str:
        return f"<ReadoutNoise on {self.num_bits} bits>"


def with_readout_noise(
    backend: Any,
    noise: ReadoutNoise,
    *,
    qubits: Iterable[Any] | None = None,
    seed: int = 0,
    preparation: npt.ArrayLike = 0.0,
    decay: npt.ArrayLike = 0.0,
    excitation: npt.ArrayLike = 0.0,
) -> Any:
    """A backend for this library whose recorded bits pass through `noise`.

    It cannot reach conditions, so it refuses feed-forward; use the SDK's own noise for that.

    Args:
        backend: An ideal simulator of any SDK. It stays available as the answer's `.backend`.
        qubits: The physical qubit of each of the noise's bits. By default bit i is the qubit
            numbered i. A qubit that a circuit does not measure is taken to hold 0.
        seed: Mixed with the seed of each run.
        preparation: The chance that a qubit starts in 1, for all of the noise's bits or for each.
            It flips the state in which the circuit leaves that qubit, and spreads through no gate.
        decay: Likewise, the chance that a 1 falls to 0 during a reading. That reading sees it half
            of the time, and a later one always does.
        excitation: The same for a 0 that rises to 1.

    Returns:
        A backend for `bfa.run` and the other calls.
    """
    target = resolve(backend)
    if not isinstance(noise, ReadoutNoise):
        raise BFAError(
            f"noise must be a ReadoutNoise, such as ReadoutNoise.from_rates gives, not a "
            f"{type(noise).__name__}. Give an SDK's own noise model to its simulator instead."
        )
    if target.noise is not None:
        raise BFAError("This backend has simulated readout error already. Pass its .backend.")
    names = None if qubits is None else tuple(map(label, as_list(qubits, "the qubits")))
    if names is not None and not len(set(names)) == len(names) == noise.num_bits:
        raise BFAError(f"Name {noise.num_bits} different qubits, one for each bit of the noise.")
    given = {"preparation": preparation, "excitation": excitation, "decay": decay}
    chances = np.array([per_bit(each, name, noise.num_bits) for name, each in given.items()])
    if not ((chances >= 0) & (chances <= 1)).all():
        raise BFAError(f"{listing(given)} must lie between 0 and 1. Write 1% as 0.01.")
    changes = chances if chances.any() else None
    tables = (each for each in (noise.rates, noise.reads, noise.edges, changes) if each is not None)
    digest = hashlib.sha256(b"".join(each.tobytes() for each in tables) + repr(names).encode())
    name = f"simulated readout error {digest.hexdigest()[:8]}"
    seed = whole_number(seed, "seed", least=0)
    return replace(target, noise=_Placed(noise, names, seed, name, changes))


@dataclass(frozen=True, eq=False)
class _Placed:
    """Noise on particular physical qubits.

    Attributes:
        changes: Each bit's chance of a wrong start, of excitation and of decay, (3, bits).
    """

    noise: ReadoutNoise
    qubits: tuple[int | str, ...] | None
    seed: int
    name: str
    changes: Array | None

    def check(self, readings: Sequence[Measurement]) -> None:
        if any(reading.steers for reading in readings):
            raise BFAError(
                "Simulated readout error cannot reach a circuit's conditions. For feed-forward, "
                "use the SDK's own noise model."
            )
        final = all(each.terminal for each in readings) or any(each.repeats for each in readings)
        if self.changes is not None and not final:
            raise BFAError(
                "Simulated preparation error, decay and excitation cannot be followed past a "
                "mid-circuit measurement. Use the SDK's own noise model."
            )
        place = {reading.qubit: self._place(reading.qubit) for reading in readings}
        taken = [bit for bit in place.values() if bit is not None]
        if len(set(taken)) < len(place):
            odd = [qubit for qubit, bit in place.items() if bit is None or taken.count(bit) > 1]
            raise BFAError(
                f"The simulated readout error has no bit for the qubit {listing(odd)}. Give "
                f"with_readout_noise the qubits= that its {self.noise.num_bits} bits stand for."
            )

    def corrupt(self, bits: Array, readings: Sequence[Measurement], seed: Sequence[int]) -> Array:
        rng = np.random.default_rng([self.seed, *seed])
        # Errors happen to the qubit, before the circuit has its bit recorded inverted.
        inverted = np.zeros(bits.shape[1], bool)
        inverted[[m.bit for m in readings if m.inverted and m.bit is not None]] = True
        bits = bits.astype(bool) ^ inverted
        noisy = bits.copy()
        held = np.zeros((len(bits), self.noise.num_bits), bool)
        for layer in layers.split(readings):
            recorded = [readings[k] for k in layer if readings[k].bit is not None]
            columns = np.array([m.bit for m in recorded], int)
            places = np.array([self._place(m.qubit) for m in recorded], int)
            states = np.zeros((len(bits), self.noise.num_bits), bool)
            states[:, places] = bits[:, columns]
            if self.changes is not None:
                wrong, moved = _rare(self.changes[0], len(bits), rng), np.zeros_like(held)
                fresh = places[[not m.repeats for m in recorded]]
                held[:, fresh] = (states ^ wrong)[:, fresh]
                rises, falls = (_rare(each, len(bits), rng) for each in self.changes[1:])
                moved[:, places] = np.where(held, falls, rises)[:, places]
                states[:, places] = held[:, places]
                states[moved] ^= rng.random(np.count_nonzero(moved)) < _SEEN
                held ^= moved
            noisy[:, columns] = self.noise.read(states, rng)[:, places]
        return noisy ^ inverted

    def _place(self, qubit: int | str) -> int | None:
        if self.qubits is not None:
            return self.qubits.index(qubit) if qubit in self.qubits else None
        numbers = re.findall(r"-?\d+", str(qubit))
        known = len(numbers) == 1 and 0 <= int(numbers[0]) < self.noise.num_bits
        return int(numbers[0]) if known else None


def _rare(chances: Array, shots: int, rng: np.random.Generator) -> Array:
    """Where an event with each bit's chance happens, (shots, bits)."""
    events = np.zeros((shots, len(chances)), bool)
    for bit, count in enumerate(rng.binomial(shots, chances)):
        events[rng.choice(shots, count, replace=False), bit] = True
    return events
