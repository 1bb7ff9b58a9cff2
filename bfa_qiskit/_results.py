"""Turns whatever a backend or sampler returned into arrays of bits, column i holding clbit i."""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, PubResult
from qiskit.result import Result
from qiskit.result.models import ExperimentResult

from bfa_core import BFAError
from bfa_core.adapters import brief, listing, whole_number
from bfa_core.adapters._shared import Bits, Read, read_each, shuffled_shots


@dataclass(frozen=True)
class ShotsByQubit:
    """One circuit's shots, (shots, qubits), from a service that reports qubits and not bits.

    Attributes:
        qubits: The qubit of each column; None for one that the backend does not have.
    """

    qubits: Sequence[int | None]
    shots: Bits


_Counts = Mapping[str | int, int]
_Piece = _Counts | tuple[DataBin, tuple[int, ...]] | ShotsByQubit


class Readout(TypedDict):
    """A result's width, the registers returned as (name, size), and readings as (qubit, bit)."""

    bits: int
    registers: list[tuple[str, int]]
    qubits: list[tuple[int, int | None]]


def read(results: object, readouts: Sequence[Readout]) -> list[Read]:
    """The bits of each circuit, from results, PUB results or counts, alone or in lists.

    A circuit that failed, or whose result is unusable, has an exception in their place.
    """
    pieces: list[_Piece | BaseException] = list(_pieces(results))
    if len(pieces) == 1 and isinstance(pieces[0], BFAError):  # the whole job failed
        pieces *= len(readouts)
    return read_each(_bits, pieces, readouts)


def in_order(results: object, names: Sequence[str]) -> object:
    """The counts of the circuit with each name, if `results` know their circuits by these names."""
    listed: Sequence[Any] = results if isinstance(results, list | tuple) else [results]
    if not all(isinstance(each, Result) for each in listed):
        return results
    experiments = [experiment for each in listed for experiment in each.results]
    found = [_name(each) for each in experiments]
    if found == list(names) or len(found) != len(names) or not set(found) <= set(names):
        return results
    by_name = defaultdict(list)
    for name, experiment in zip(reversed(found), reversed(experiments), strict=True):
        by_name[name].append(_counts(experiment))
    lost = BFAError("Another circuit's result came back in place of this one's.")
    return [by_name[name].pop() if by_name[name] else lost for name in names]


def _name(experiment: ExperimentResult) -> object:
    header = getattr(experiment, "header", None)
    return header.get("name") if isinstance(header, Mapping) else getattr(header, "name", None)


def holds_shots(results: object) -> bool:
    """Whether any circuit of a job's result succeeded."""
    try:
        return not all(isinstance(piece, BFAError) for piece in _pieces(results))
    except BFAError:
        return False


def _bits(piece: _Piece, readout: Readout, position: int) -> Bits:
    if isinstance(piece, ShotsByQubit):
        return _from_qubits(piece, readout, position)
    if isinstance(piece, tuple):
        return _from_pub(piece[0], piece[1], readout)
    return _from_counts(piece, readout, position)


def _pieces(results: object) -> Iterator[_Piece | BFAError]:
    """For each circuit run, its counts, its PUB's data and its place there, or why it failed."""
    if isinstance(results, Result):
        if not results.results and not results.success:
            raise BFAError(f"The backend failed to run the circuits: {results.status}")
        yield from map(_counts, results.results)
    elif isinstance(results, PubResult):
        if results.metadata.get("bit_flip_averaging"):
            raise BFAError("These results are a BFASampler's. Run the circuits on its backend.")
        for place in np.ndindex(results.data.shape):
            yield results.data, place
    elif isinstance(results, Mapping | ShotsByQubit | BFAError):
        yield results
    elif isinstance(results, PrimitiveResult | list | tuple):
        if isinstance(results, PrimitiveResult):
            _refuse_twirled(results.metadata)
        for each in results:
            yield from _pieces(each)
    else:
        raise BFAError(
            "Pass what job.result() returned, a list of those, or a list of counts, not "
            f"{brief(results)}."
        )


def _refuse_twirled(metadata: Mapping[str, Any]) -> None:
    if metadata.get("options", {}).get("twirling", {}).get("enable_measure"):
        raise BFAError(
            "These results were taken with IBM's measurement twirling, which hides the flips "
            "that the qubits had. Run again with options.twirling.enable_measure = False."
        )


def _counts(experiment: ExperimentResult) -> _Counts | BFAError:
    if not getattr(experiment, "success", False):  # some providers leave None for a failure
        return BFAError(f"The backend failed to run a circuit: {getattr(experiment, 'status', '')}")
    if counts := getattr(experiment.data, "counts", None):
        return counts
    memory = getattr(experiment.data, "memory", None)
    if memory and isinstance(memory[0], str):
        return Counter(memory)
    return BFAError("A result holds no counts. Run with classified readout (meas_level=2).")


def _from_pub(data: DataBin, place: tuple[int, ...], readout: Readout) -> Bits:
    columns = []
    for name, size in readout["registers"]:
        array = data[name] if name in data else None  # noqa: SIM401 (a DataBin has no get)
        if not isinstance(array, BitArray) or array.num_bits != size:
            raise BFAError(
                f"A result lacks the {size} bits of the register {name!r}. Run the circuits as "
                "they were handed out, in order, with classified readout."
            )
        # Some samplers put a leading axis of 1 on a PUB that has no parameters.
        rows = array.array[0] if array.shape == (1,) and not place else array.array[place]
        packed = rows[:, ::-1]
        columns.append(np.unpackbits(packed, axis=1, count=size, bitorder="little"))
    return np.hstack(columns)[:, : readout["bits"]].astype(bool)


def _from_qubits(piece: ShotsByQubit, readout: Readout, position: int) -> Bits:
    if "qubits" not in readout:  # a job saved in format 1, whose columns came in the bits' order
        return piece.shots
    kept = {bit: qubit for qubit, bit in readout["qubits"] if bit is not None}
    if not set(kept.values()) <= set(piece.qubits):
        raise BFAError(
            f"The service measured the qubits {listing(piece.qubits)}, and not "
            f"{listing(sorted(kept.values()))}, so the calibration does not apply."
        )
    bits = np.zeros((len(piece.shots), readout["bits"]), bool)
    bits[:, list(kept)] = piece.shots[:, [piece.qubits.index(qubit) for qubit in kept.values()]]
    return shuffled_shots(bits, np.ones(len(bits), int), position)  # they may come sorted


def _from_counts(counts: _Counts, readout: Readout, position: int) -> Bits:
    width = sum(size for _, size in readout["registers"])
    size = -(-width // 8)
    counts = _with_every_register(counts, readout)
    packed = b"".join(_outcome(key, width).to_bytes(size, "little") for key in counts)
    rows = np.frombuffer(packed, np.uint8).reshape(-1, size)
    bits = np.unpackbits(rows, axis=1, count=readout["bits"], bitorder="little").astype(bool)
    repeats = np.array(list(counts.values()))
    if repeats.dtype.kind not in "iu" or (repeats < 0).any():
        repeats = np.array([whole_number(n, "A count", least=0) for n in counts.values()], int)
    return shuffled_shots(bits, repeats, position, salt=packed + repeats.tobytes())


def _with_every_register(counts: _Counts, readout: Readout) -> _Counts:
    """Counts with zeros for each register that nothing writes, which IQM's jobs leave out."""
    # Bits beyond the user's are the library's own, and each has a reading.
    written = {bit for _, bit in readout.get("qubits", ())}
    sizes = [size for _, size in readout["registers"]]
    used = [
        end > readout["bits"] or not written.isdisjoint(range(end - size, end))
        for size, end in zip(sizes, itertools.accumulate(sizes), strict=True)
    ]
    if all(used):
        return counts
    shape = list(itertools.compress(sizes, used))

    def filled(key: str | int) -> str | int:
        words = key.split() if isinstance(key, str) and not key.strip("01 ") else []
        if not words or [len(word) for word in reversed(words)] != shape:
            return key
        whole = [words.pop() if use else "0" * size for size, use in zip(sizes, used, strict=True)]
        return " ".join(reversed(whole))

    found = {filled(key): count for key, count in counts.items()}
    return found if len(found) == len(counts) else counts


def _outcome(key: object, width: int) -> int:
    text = str(key).replace(" ", "")
    try:
        if not isinstance(key, str) or text.startswith(("0x", "0b")):
            value = int(text, 0)
        else:
            value = int(text, 2) if len(text) == width else -1
    except ValueError:
        value = -1
    if value < 0 or value >> width:
        raise BFAError(
            f"The outcome {brief(key)} is not one of {width} bits. Pass the results of the "
            "circuits that were handed out, in order."
        )
    return value
