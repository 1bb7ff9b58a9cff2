"""The whole contract between the core and an adapter.

An adapter knows its SDK and no statistics. It compiles, describes each measurement, inserts
flips, and fetches raw bits. The core picks the masks, splits batches, undoes the flips and keeps
what was paid for. An adapter never changes an object that the user passed in, and refuses with a
`BFAError` whatever it cannot run correctly.
"""

from __future__ import annotations

import abc
import contextlib
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import numpy.typing as npt
import pluggy

from bfa_core.errors import BFAError

hookspec = pluggy.HookspecMarker("bfa")
hookimpl = pluggy.HookimplMarker("bfa")
"""Marks the function `bfa_plugin()` of an entry point's module, which returns its `Plugin`."""

Capability = Literal[
    "mid_circuit", "feed_forward", "lasting_jobs", "parameters", "observables", "minimal_compiler"
]
Status = Literal["running", "done", "failed"]
"""The state of a job, as `Adapter.status` gives it."""
Fee = Literal["none", "job", "circuit"]
Read = npt.NDArray[Any] | BaseException
"""What became of one circuit: its raw bits, (shots, num_bits), or why it has none."""


@dataclass(frozen=True, kw_only=True)
class Plugin:
    """What can be said of an adapter without importing its SDK.

    Attributes:
        name: A short, lasting name. Saved jobs refer to the adapter by it.
        sdk: The SDK's top-level module. The adapter is loaded only once the user has imported it.
        install: One line that tells a user how to install the SDK.
        load: Imports the SDK and returns the adapter.
        capabilities: What works beyond terminal measurements. The core refuses the rest.
    """

    name: str
    sdk: str
    install: str
    load: Callable[[], Adapter]
    capabilities: frozenset[Capability] = frozenset()


class Hooks:
    """The hook that a module named in the entry-point group `bfa` implements."""

    @hookspec
    def bfa_plugin(self) -> Plugin:
        """Describe the adapter. Neither this nor its module may import the SDK."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """One reading of one physical qubit.

    Attributes:
        bit: The result bit that ends up holding it; None if a later reading overwrites it.
        qubit: A label for the physical qubit, taken from the compiled measure instruction.
        instruction: How it is read. Readings that differ here are calibrated apart.
        layer: Readings calibrated together share a layer, and a layer holds a qubit once.
        terminal: True if nothing acts on the qubit afterwards.
        steers: True if a condition depends on it.
        repeats: True for a second reading of `repeated_calibration`. The core sets it.
        inverted: True if the user's circuit has the bit record the opposite of what the device
            read, as Cirq's `invert_mask` does. The bit is still returned as the user would get it.
        native: Anything the adapter wants back in `calibration_circuit`. It is not saved.
    """

    bit: int | None
    qubit: int | str
    instruction: str = "measure"
    layer: int = 0
    terminal: bool = True
    steers: bool = False
    repeats: bool = False
    inverted: bool = field(default=False, compare=False)
    native: Any = field(default=None, compare=False, repr=False)


@dataclass(frozen=True, kw_only=True, eq=False)
class Compiled:
    """A circuit fixed on physical qubits, ready for flips.

    Attributes:
        circuit: The adapter's own form of the circuit. The core never looks inside.
        measurements: Every reading, in the order that the masks of a `Task` follow.
        num_bits: The width of a result. A bit that no measurement writes stays 0.
        registers: The result bits of each register or measurement key.
        readout: JSON data that `read` and `collect` need to find the bits in the SDK's result.
        parameters: Names of the parameters that are still unbound.
        records_inverted: True if the SDK stores a steering bit as its conditions saw it, that is
            after `Task.inversions`. False if it stores the bit as the device read it.
    """

    circuit: Any
    measurements: tuple[Measurement, ...]
    num_bits: int
    registers: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    readout: Any = None
    parameters: tuple[str, ...] = ()
    records_inverted: bool = False


@dataclass(frozen=True, eq=False)
class Task:
    """One circuit to run. Each mask has an entry for each of `compiled.measurements`.

    Attributes:
        compiled: The circuit, without flips.
        flips: Where set, a physical X precedes the reading. Another X follows it unless the
            reading is terminal or resets the qubit.
        inversions: Where set, conditions must see the opposite of what the device read. It is
            set only on readings that steer, and need not equal `flips` there.
    """

    compiled: Compiled
    flips: npt.NDArray[np.bool_]
    inversions: npt.NDArray[np.bool_]


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What one job may hold, and what it costs. None sets no limit.

    An adapter declares them for a backend, and a user tightens them with `limits=`.

    Attributes:
        circuits: Circuits in a job.
        shots: Shots of one circuit. The core repeats a circuit that needs more.
        executions: Circuits times shots in a job.
        least_shots: The fewest shots that a circuit may have.
        fee: What is paid for besides shots, which decides the default number of masks. With
            "circuit" a run sends at most 16 circuits, calibration included; with "job" it fits
            one job where it can; with "none" it takes as many masks as are of use. Unless a user
            states it, it is "circuit" wherever each circuit is a job.
        one_job_each: True if the backend makes a job of each circuit, however many it is given.
    """

    circuits: int | None = None
    shots: int | None = None
    executions: int | None = None
    least_shots: int | None = None
    fee: Fee | None = None
    one_job_each: bool = False


class Adapter(abc.ABC):
    """An SDK as the core sees it. Methods that are not abstract are optional.

    Attributes:
        bit0: The end of a printed outcome at which the SDK puts bit 0.
    """

    bit0: Literal["left", "right"] = "left"

    @abc.abstractmethod
    def is_backend(self, candidate: object) -> bool:
        """Whether this adapter can run circuits on `candidate`."""

    @abc.abstractmethod
    def is_circuit(self, candidate: object) -> bool:
        """Whether `candidate` is one circuit of this SDK."""

    @abc.abstractmethod
    def backend_name(self, backend: Any) -> str:
        """A name that is the same in every process, and differs between devices.

        A calibration is refused on a backend of another name. It is saved, so it must hold no
        credential.
        """

    @abc.abstractmethod
    def fingerprint(self, circuit: Any) -> str:
        """Text that is the same for equal circuits in every process, and differs otherwise.

        The core keeps its hash, to check a circuit that is handed back to a loaded job.
        """

    @abc.abstractmethod
    def compile(self, circuit: Any, backend: Any, *, compiler: Any, seed: int) -> Compiled:
        """Compile once, and describe the measurements of what came out.

        Args:
            compiler: None for the default, which leaves a circuit that is already compiled on
                its qubits; False to run the circuit as it is; otherwise the user's own: a
                function from circuit to circuit, or the SDK's kind of pass. With the capability
                "minimal_compiler" it may be "minimal": place, route and translate, and cancel
                nothing.
            seed: Below 2**31, for a compiler that makes random choices.
        """

    @abc.abstractmethod
    def measurement(self, backend: Any, qubit: Any) -> Measurement:
        """The ordinary terminal reading of a qubit that the user named, with `bit=0`."""

    @abc.abstractmethod
    def calibration_circuit(self, backend: Any, measurements: Sequence[Measurement]) -> Compiled:
        """A circuit that only takes these readings, together, with reading i in bit i."""

    @abc.abstractmethod
    def flip(self, task: Task) -> Any:
        """The SDK's circuit for a task, valid for the backend with no further compilation.

        Each flip stands right before its reading. No reading moves, and no other qubit waits.
        """

    @abc.abstractmethod
    def submit(self, backend: Any, tasks: Sequence[Task], *, shots: int, seed: int) -> Any:
        """Send one job, and return a handle for `collect`.

        Every task needs noise independent of every other, even where two are equal. `seed` is
        below 2**31, and drawn afresh for each job; on a simulator that takes a seed, it decides the
        shots. Raise only if nothing was paid for: where circuits run one at a time, `run_each`
        keeps those that did, for `collect` to return.
        """

    @abc.abstractmethod
    def collect(self, backend: Any, handle: Any, readouts: Sequence[Any]) -> Sequence[Read]:
        """Wait for a job, and return an array of raw bits, (shots, num_bits), for each task.

        Column i is bit i, and the flips are not undone. An array has as many shots as came back.
        A circuit that failed for good, or never ran, has an exception in place of its array, and
        is the only kind that is sent again. Raise if the fetch itself fails: it is then repeated
        with the same handle. `readouts` holds each task's `Compiled.readout`, possibly after a
        round trip through JSON.
        """

    @abc.abstractmethod
    def read(self, results: Any, readouts: Sequence[Any]) -> Sequence[Read]:
        """As `collect`, from what the SDK gave a user who ran the circuits of `flip` in order."""

    def compiled_fingerprint(self, compiled: Compiled) -> str:
        """The fingerprint of a compiled circuit without flips. A faster way must give the same."""
        none = np.zeros(len(compiled.measurements), bool)
        return self.fingerprint(self.flip(Task(compiled, none, none)))

    def in_order(self, results: Any, circuits: Sequence[Any]) -> Any:
        """Results for `read`, in the order of these circuits from `flip`, if they name them."""
        return results

    def limits(self, backend: Any, circuits: Sequence[Compiled]) -> Limits:
        """What one job of such circuits may hold. It is called before anything is sent, so
        options of the backend that would remove or double the flips are refused here."""
        return Limits()

    def rehearse(self, backend: Any, tasks: Iterable[Task]) -> None:
        """Refuse any task that the backend would, by the vendor's own check, and send nothing.

        It gets every task of a stage before the first is sent. Of experiments that wait for a
        calibration, it gets those with no flips or all, and with no conditions inverted or all.
        """
        return None

    def count_jobs(self, backend: Any, tasks: Iterable[Task]) -> int | None:
        """The vendor's jobs that one `submit` of these tasks makes; None if `Limits` say it."""
        return None

    def together(self, backend: Any, count: int) -> AbstractContextManager[Any]:
        """A backend on which the next `count` calls of `submit` stay together in a queue."""
        return contextlib.nullcontext(backend)

    def repeated_calibration(self, backend: Any, measurements: Sequence[Measurement]) -> Compiled:
        """As `calibration_circuit`, but take all n readings again at once, into bits n to 2n − 1.

        Both readings of a qubit always get the same flip. The two X gates between them then cancel,
        and are best left out. Refuse a device that cannot read a qubit twice and keep its state.
        """
        raise _lacks("read a qubit twice in a calibration")

    def with_run_options(self, options: Mapping[str, Any]) -> Adapter:
        """An adapter like this one whose `submit` passes a user's `run_options=` to the backend.

        Its `limits` refuses those that would change the shots, the seed, the qubits or the flips.
        """
        raise BFAError("This adapter takes no run_options. Set them on the backend itself.")

    def bare_backend(self) -> Any:
        """What circuits are compiled for when a plain function runs them: it allows anything."""
        return None

    def is_qubit(self, candidate: object) -> bool:
        """Whether `candidate` is a qubit of this SDK's own type, which an index is not."""
        return False

    # The capability "lasting_jobs".

    def token(self, backend: Any, handle: Any) -> Any:
        """JSON data, free of credentials, from which another process can find the job.

        None means that the job dies with this process, and the core collects it at once.
        """
        return None

    def restore(self, backend: Any, token: Any) -> Any:
        """The handle for a token."""
        raise _lacks("collect a job sent by another process")

    def status(self, backend: Any, handle: Any) -> Status:
        """The state of a job, without waiting.

        "failed" means that none of its circuits has or will have a result, as when it was
        cancelled. A job with no token is asked only after `collect` has raised.
        """
        raise _lacks("ask for the state of a job")

    # The capability "parameters".

    def bind(self, compiled: Compiled, values: Any) -> Compiled:
        """Give parameters their values, in any form usual in the SDK, without compiling again."""
        raise _lacks("bind parameters")

    # The capability "observables".

    def is_observable(self, candidate: object) -> bool:
        """Whether `candidate` is one Pauli string or sum of this SDK."""
        return False

    def pauli_terms(
        self, observable: Any, circuit: Any
    ) -> Sequence[tuple[complex, Mapping[Hashable, str]]]:
        """Each term as its coefficient and its letters, "X", "Y" or "Z", by circuit qubit."""
        raise _lacks("read observables")

    def compile_bases(
        self,
        circuit: Any,
        backend: Any,
        qubits: Sequence[Hashable],
        bases: Sequence[str],
        *,
        compiler: Any,
        seed: int,
    ) -> Sequence[Compiled]:
        """End the circuit with a measurement of `qubits` in each basis, compiled as by `compile`.

        It is best to compile once for all bases, which keeps them on the same physical qubits.
        A basis has a letter for each qubit. In each circuit returned, the last `len(qubits)`
        result bits hold those readings in order, 0 for eigenvalue +1. A qubit that the user's
        circuit leaves measured, by a reading that steers nothing, is refused an X or a Y.
        """
        raise _lacks("measure observables")

    # For the file readers.

    def saved_counts(self, document: Any) -> Sequence[Mapping[str, int]] | None:
        """The counts of each circuit in a result that the SDK saved as JSON, given parsed.

        Outcomes are strings in the SDK's order. None means that the document is not this SDK's.
        Nothing in it may be evaluated or unpickled.
        """
        return None


def _lacks(what: str) -> BFAError:
    return BFAError(f"This adapter cannot {what}. `bfa adapters` lists what each one can do.")
