"""What the Cirq, pytket and Qiskit adapters have in common. It is no part of the contract."""

from __future__ import annotations

import contextlib
import inspect
import math
import numbers
import re
import sys
import time
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import numpy.typing as npt

from bfa_core.errors import BFAError, brief, listing, warn, whole_number

Bits = npt.NDArray[np.bool_]
Read = Bits | BaseException
"""What became of one circuit: its raw bits, (shots, bits), or why it has none."""
Item = TypeVar("Item")
Readout = TypeVar("Readout")

MOST_OPERATIONS = 1_000_000  # once loops are unrolled; every mask takes a copy of them all
_QUOTED = 200  # characters of an SDK's error: enough for its cause, without the circuit it prints

# What a run option would do, and so why it is refused.
MOVES_QUBITS = "may move the circuit to other qubits than those calibrated"
RECOMPILES = "changes circuits after their flips are in. Compile with compiler= instead"
SHARES_NOISE = "would give every mask the same noise. Give seed= to the call itself"

_TIMED_OUT = re.compile(r"timed? ?out", re.IGNORECASE)
_PAUSE = 1.0  # seconds before waiting again, so that a client with no patience cannot spin


def is_a(candidate: object, module: str, name: str) -> bool:
    """`isinstance` for a class of an optional package, which is slow to import and so is not."""
    return isinstance(candidate, getattr(sys.modules.get(module), name, ()))


def is_exactly(candidate: object, module: str, name: str) -> bool:
    """As `is_a`, but false for a subclass, which may do anything."""
    return type(candidate) is getattr(sys.modules.get(module), name, None)


def row_for(backend: object, table: Mapping[str, Item], default: Item) -> Item:
    """The row of the package that defines the backend's class, or a class that it extends."""
    for kind in type(backend).__mro__:
        for package, row in table.items():
            if f"{kind.__module__}.".startswith(f"{package}."):
                return row
    return default


@contextlib.contextmanager
def rehearsal(client: str) -> Iterator[None]:
    """Turn what a vendor's own converter raises into a refusal, while nothing is yet paid for."""
    try:
        yield
    except Exception as error:
        raise BFAError(
            f"{client} cannot send this circuit ({one_line(error)}), so nothing was sent. Compile "
            "it to the gates, angles and measurements that the service takes."
        ) from error


def refuse_options(options: Mapping[str, Any], reasons: Mapping[str, str]) -> None:
    """Refuse each of these run options that is set."""
    for name, reason in reasons.items():
        if options.get(name) is not None and options[name] is not False:
            raise BFAError(f"Leave out the option {name}, which {reason}.")


def check_keywords(call: Callable[..., object], options: Mapping[str, Any]) -> None:
    """Refuse run options that the backend's own call has no place for."""
    try:
        if options:
            inspect.signature(call).bind_partial(**options)
    except TypeError as error:
        raise BFAError(
            f"run_options go to {getattr(call, '__qualname__', 'the backend')}, which {error}. "
            "Set the option on the backend or sampler itself."
        ) from error


def patiently(fetch: Callable[[], Item], status: Callable[[], str]) -> Item:
    """Fetch a result, and go on waiting whenever the client's own time-out ends the wait.

    Args:
        status: Asks whether the job is "running", "done" or "failed".
    """
    while True:
        try:
            return fetch()
        except Exception as error:
            # An OSError is the network's time-out, of which the user has to hear.
            if isinstance(error, OSError) or not _TIMED_OUT.search(repr(error)):
                raise
            if (state := status()) == "failed":
                raise
        if state == "done":
            return fetch()
        time.sleep(_PAUSE)


def is_built_in(compiler: object) -> bool:
    """Whether this asks for the default compiler or the minimal one."""
    return compiler is None or (isinstance(compiler, str) and compiler == "minimal")


def one_line(error: BaseException) -> str:
    """An SDK's error, to be quoted in a message."""
    return " ".join(str(error).split())[:_QUOTED]


def flipped_twice(wrapper: str) -> BFAError:
    """The refusal of one of the drop-in wrappers as a backend."""
    return BFAError(
        f"A {wrapper} flips every measurement already, and with its own flips each qubit would be "
        "flipped twice. Pass the backend that it wraps."
    )


def refuse_measured(qubits: Sequence[object], remedy: str = "Remove those measurements.") -> None:
    """Refuse qubits that a circuit leaves measured, and of which an observable wants X or Y."""
    if qubits:
        raise BFAError(
            f"The circuit ends by measuring {listing(qubits)}, which destroys the X or Y that the "
            f"observable asks for. {remedy}"
        )


def coefficient(value: Any) -> complex:
    """The coefficient of a Pauli term, given as a number or as an SDK's expression."""
    try:
        return complex(value)
    except TypeError:
        raise BFAError(
            f"The observable's coefficient {brief(value)} is symbolic and unbound. Give every "
            "term a finite number."
        ) from None


def angle(parameter: object, value: Any) -> float:
    """The value to which a parameter is bound, given as a number or as a constant of SymPy's."""
    real = isinstance(value, numbers.Real) or getattr(value, "is_comparable", False)
    if not real or not math.isfinite(value):
        raise BFAError(f"The parameter {parameter} needs a finite real number, not {brief(value)}.")
    return float(value)


def warn_of_fixed_seed(simulator: object, seeds: Sequence[object]) -> bool:
    """Warn if one of these is a number, which a job cannot replace, and say whether one is.

    A negative number stands for no seed.
    """
    if fixed := [each for each in seeds if isinstance(each, int | np.integer) and each >= 0]:
        warn(
            f"{type(simulator).__name__} has the fixed seed {brief(int(fixed[0]))}, which cannot "
            "be changed from here, so its circuits may share their noise, and error bars may be "
            "too small. Leave it unseeded, or pass any simulator that it wraps."
        )
    return bool(fixed)


def option(options: object, path: str) -> object:
    """An option such as "twirling.enable_gates", from objects or dicts; None if it is absent."""
    for name in path.split("."):
        held = options
        options = held.get(name) if isinstance(held, Mapping) else getattr(held, name, None)
    return options


def read_each(
    decode: Callable[[Item, Readout, int], Bits],
    results: Sequence[Item | BaseException],
    readouts: Sequence[Readout],
) -> list[Read]:
    """`decode(result, readout, position)` for each circuit, so that a bad one costs no other."""
    if len(results) != len(readouts):
        raise BFAError(
            f"There are {len(results)} results for {len(readouts)} circuits. Pass one for each "
            "circuit, in order."
        )
    found: list[Read] = []
    for position, (each, readout) in enumerate(zip(results, readouts, strict=True)):
        try:
            read = each if isinstance(each, BaseException) else decode(each, readout, position)
        except BFAError as error:
            read = error
        found.append(read)
    return found


def shuffled_shots(outcomes: Bits, counts: npt.ArrayLike, position: int, salt: bytes = b"") -> Bits:
    """Counts as shots, in an order that makes any part of them a fair sample of them all.

    The order depends only on the circuit's position, and on `salt` or else the shots themselves.
    """
    shots = np.repeat(outcomes, np.asarray(counts, int), axis=0)
    return np.random.default_rng([position, zlib.crc32(salt or shots.tobytes())]).permutation(shots)


def shots_from_counts(counts: Mapping[Any, Any], width: int, position: int) -> Bits:
    """Shots, (shots, width), from counts by string or tuple of bits, with bit 0 first."""
    rows = [key.replace(" ", "") if isinstance(key, str) else key for key in counts]
    for row in rows:
        sized = isinstance(row, str | tuple) and len(row) == width
        if not sized or not set(row) <= {"0", "1", 0, 1}:
            raise BFAError(
                f"The outcome {brief(row)} is not a string or a tuple of {width} bits. Give the "
                "counts of all the bits of each circuit, in the order of the circuits."
            )
    outcomes = np.array([list(map(int, row)) for row in rows], bool).reshape(-1, width)
    repeats = [whole_number(count, "A count", least=0) for count in counts.values()]
    return shuffled_shots(outcomes, repeats, position)


def tally(rows: npt.NDArray[np.uint8], counts: Sequence[int] | None = None) -> dict[str, int]:
    """Counts by string, from rows of 0 and 1. Without `counts`, each row is one shot."""
    text = np.ascontiguousarray(rows + np.uint8(ord("0"))).view(f"S{rows.shape[1]}").ravel()
    if counts is None:
        text, repeats = np.unique(text, return_counts=True)
        counts = repeats.tolist()
    total: dict[str, int] = {}
    for outcome, count in zip(map(bytes.decode, text.tolist()), counts, strict=True):
        total[outcome] = total.get(outcome, 0) + count
    return total


@contextlib.contextmanager
def keeping(finished: list[Item]) -> Iterator[list[Item]]:
    """Whatever is raised carries these results, which were paid for, as `finished`."""
    try:
        yield finished
    except BaseException as error:
        vars(error)["finished"] = finished
        raise
