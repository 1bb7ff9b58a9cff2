"""Compilation through an adapter, done once for each circuit."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bfa_core.adapters.contract import Compiled, Measurement
from bfa_core.adapters.registry import Adapted
from bfa_core.adapters.support import copy_of
from bfa_core.errors import BFAError, as_list, brief, silenced
from bfa_core.running.compiling import layers

_REMEMBERED = 64
"""Compiled circuits that a `Runner` keeps: more than a loop uses, and few enough to stay small."""


class Compiler:
    """Compiles for one backend, and remembers the circuits that it saw last."""

    def __init__(
        self, target: Adapted, compiler: Any = None, seed: int = 0, *, cache: bool = False
    ) -> None:
        if isinstance(compiler, str):
            if compiler != "minimal":
                raise BFAError(
                    f'There is no compiler {brief(compiler)}. Give "minimal", False, a pass of the '
                    "SDK, or a function from circuit to circuit."
                )
            target.require("minimal_compiler", "Compile the circuit yourself; set compiler=False.")
        self.target, self.seed = target, seed
        self._options: dict[str, Any] = {"compiler": compiler, "seed": seed}
        self._cache: dict[Hashable, tuple[Any, Any]] | None = {} if cache else None

    @property
    def saved_choice(self) -> str | bool | None:
        """The user's `compiler=` as a file can hold it."""
        choice = self._options["compiler"]
        return choice if isinstance(choice, str | bool | None) else "own"

    def as_list(self, circuits: Any) -> tuple[list[Any], bool]:
        """The user's circuits, checked, and whether just one was given."""
        adapter = self.target.adapter
        if adapter.is_circuit(circuits):
            return [circuits], True
        listed = list(circuits) if isinstance(circuits, list | tuple) else [circuits]
        if not listed:
            raise BFAError("The list of circuits is empty. Give at least one.")
        for circuit in listed:
            if not adapter.is_circuit(circuit):
                raise BFAError(
                    f"The backend belongs to {self.target.plugin.sdk}, which cannot run a "
                    f"{type(circuit).__module__}.{type(circuit).__qualname__}. Give one of its "
                    "circuits, or a list of them."
                )
        return listed, False

    def digest(self, circuit: Any) -> str:
        """A hash that recognises a circuit in another process."""
        return hashlib.sha256(self.target.adapter.fingerprint(circuit).encode()).hexdigest()

    def compile(self, circuit: Any) -> Compiled:
        """A circuit with its own measurements."""
        adapter, backend = self.target.adapter, self.target.backend
        return self._once(circuit, None, lambda own: adapter.compile(own, backend, **self._options))

    def compile_bases(
        self, circuit: Any, qubits: tuple[Hashable, ...], bases: tuple[str, ...]
    ) -> Sequence[Compiled]:
        """A circuit followed by a measurement in each basis."""
        adapter, backend = self.target.adapter, self.target.backend
        return self._once(
            circuit,
            (qubits, bases),
            lambda own: adapter.compile_bases(own, backend, qubits, bases, **self._options),
        )

    def bind(self, compiled: Compiled, values: Any) -> Compiled:
        """A circuit at one point of a sweep."""
        self.target.require("parameters", "Bind the values in the circuit itself.")
        return self.target.adapter.bind(compiled, values)

    def checked_digest(self, compiled: Compiled) -> str:
        """The hash of a circuit as the backend would get it, or a refusal to run that circuit."""
        layers.check_runnable(compiled, self.target)
        text = self.target.adapter.compiled_fingerprint(compiled)
        return hashlib.sha256(text.encode()).hexdigest()

    def readings(self, qubits: Any) -> list[Measurement]:
        """The ordinary reading of each qubit that the user named."""
        named = as_list(qubits, "the qubits") if isinstance(qubits, Iterable) else []
        found = [self.target.adapter.measurement(self.target.backend, qubit) for qubit in named]
        if not found or len({reading.qubit for reading in found}) < len(found):
            raise BFAError(f"Give a list of different physical qubits, not {brief(qubits)}.")
        return found

    def calibration_circuits(
        self, wanted: Sequence[Sequence[Measurement]], *, repeated: bool
    ) -> list[Compiled]:
        """A circuit for each layer of readings, which takes them twice if `repeated`."""
        adapter, backend = self.target.adapter, self.target.backend
        circuits = [adapter.calibration_circuit(backend, layer) for layer in wanted]
        if not (repeated and circuits):
            return circuits
        with silenced():  # the planner asks again, and any warning comes then
            # What the backend refuses of any calibration is not blamed on the second reading.
            adapter.limits(backend, circuits)
            for each in circuits:
                layers.check_runnable(each, self.target)
            try:
                circuits = list(map(self._repeated, wanted))
                adapter.limits(backend, circuits)
            except BFAError as error:
                raise BFAError(
                    'preparation="separate" reads each qubit twice, which cannot be done here, so '
                    "nothing was run. Calibrate without it, and pass calibration="
                    "calibration.with_preparation_errors(rates), with rates known from elsewhere. "
                    f"The cause: {error}"
                ) from error
        return circuits

    def _repeated(self, layer: Sequence[Measurement]) -> Compiled:
        compiled = self.target.adapter.repeated_calibration(self.target.backend, layer)
        readings = compiled.measurements
        found = [(readings[k].bit, readings[k].qubit) for k in layers.bit_order(readings)]
        if found != list(enumerate(each.qubit for each in (*layer, *layer))):
            raise BFAError("The adapter did not put the two readings in the bits asked for.")
        marked = (replace(each, repeats=(each.bit or 0) >= len(layer)) for each in readings)
        compiled = replace(compiled, measurements=tuple(marked))
        layers.check_runnable(compiled, self.target)
        return compiled

    def _once(self, circuit: Any, purpose: Hashable, work: Callable[[Any], Any]) -> Any:
        if self._cache is None:
            return work(circuit)
        key = self.digest(circuit), purpose
        entry = self._cache.pop(key, None)
        if entry is None or not np.all(entry[0] == circuit):
            own = copy_of(circuit)  # the caller may change the original between calls
            entry = own, work(own)
        self._cache[key] = entry
        if len(self._cache) > _REMEMBERED:
            del self._cache[next(iter(self._cache))]
        return entry[1]

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_cache": None if self._cache is None else {}}


def sweep_points(sweep: object) -> list[Any]:
    """The sets of parameter values in the user's `sweep=`."""
    listed = isinstance(sweep, Iterable) and not isinstance(sweep, str | Mapping)
    if not (points := as_list(sweep, "sweep") if listed else []):
        raise BFAError(
            f"sweep must be a list with one set of parameter values for each run, not "
            f"{brief(sweep)}."
        )
    return points
