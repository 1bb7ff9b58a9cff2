"""The adapter: each method of the contract, and the module that does its work."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from pytket.backends import Backend
from pytket.circuit import Circuit, Qubit

from bfa_core.adapters import Adapter, Compiled, Limits, Task
from bfa_tket import (
    _backends,
    _bare,
    _compiling,
    _fingerprint,
    _flipping,
    _jobs,
    _observables,
    _results,
    _saved,
)


class TketAdapter(Adapter):
    """Runs circuits on any pytket `Backend` that gives shots or counts."""

    bit0 = "left"

    backend_name = staticmethod(_backends.name)
    fingerprint = staticmethod(_fingerprint.fingerprint)
    compile = staticmethod(_compiling.compile_circuit)
    measurement = staticmethod(_compiling.measurement)
    calibration_circuit = staticmethod(_compiling.calibration_circuit)
    repeated_calibration = staticmethod(_compiling.repeated_calibration)
    bind = staticmethod(_compiling.bind)
    pauli_terms = staticmethod(_observables.pauli_terms)
    compile_bases = staticmethod(_observables.compile_bases)
    flip = staticmethod(_flipping.flip)
    rehearse = staticmethod(_jobs.rehearse)
    token = staticmethod(_jobs.token)
    restore = staticmethod(_jobs.restore)
    status = staticmethod(_jobs.status)
    collect = staticmethod(_jobs.collect)
    read = staticmethod(_results.read)
    saved_counts = staticmethod(_saved.saved_counts)

    def __init__(self, run_options: Mapping[str, Any] | None = None) -> None:
        self._options = run_options or {}

    def with_run_options(self, options: Mapping[str, Any]) -> Adapter:
        return TketAdapter(options)

    def limits(self, backend: Any, circuits: Sequence[Compiled]) -> Limits:
        return _jobs.limits(backend, circuits, self._options)

    def submit(self, backend: Any, tasks: Sequence[Task], *, shots: int, seed: int) -> Any:
        return _jobs.submit(backend, tasks, int(shots), seed, self._options)

    def bare_backend(self) -> Backend:
        return _bare.BareBackend()

    def is_qubit(self, candidate: object) -> bool:
        return isinstance(candidate, Qubit)

    def is_backend(self, candidate: object) -> bool:
        return isinstance(candidate, Backend)

    def is_circuit(self, candidate: object) -> bool:
        return isinstance(candidate, Circuit)

    def is_observable(self, candidate: object) -> bool:
        return isinstance(candidate, _observables.OBSERVABLES)
