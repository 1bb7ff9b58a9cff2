"""The adapter: each method of the contract, and the module that does its work."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import cirq

from bfa_cirq import (
    _compiling,
    _fingerprint,
    _jobs,
    _limits,
    _naming,
    _observables,
    _results,
    _saved,
    _template,
)
from bfa_cirq._vendors import vendor_of
from bfa_core.adapters import Adapter, Compiled, Limits, Task


class CirqAdapter(Adapter):
    """Runs circuits on any `cirq.Sampler`."""

    bit0 = "left"

    backend_name = staticmethod(_naming.name)
    fingerprint = staticmethod(_fingerprint.fingerprint)
    compile = staticmethod(_compiling.compile_circuit)
    measurement = staticmethod(_compiling.measurement)
    calibration_circuit = staticmethod(_compiling.calibration_circuit)
    repeated_calibration = staticmethod(_compiling.repeated_calibration)
    bind = staticmethod(_compiling.bind)
    pauli_terms = staticmethod(_observables.pauli_terms)
    compile_bases = staticmethod(_observables.compile_bases)
    flip = staticmethod(_template.flip)
    together = staticmethod(_jobs.together)
    token = staticmethod(_jobs.token)
    restore = staticmethod(_jobs.restore)
    status = staticmethod(_jobs.status)
    collect = staticmethod(_jobs.collect)
    read = staticmethod(_results.read)
    saved_counts = staticmethod(_saved.saved_counts)

    def __init__(self, run_options: Mapping[str, Any] | None = None) -> None:
        self._options = run_options or {}

    def with_run_options(self, options: Mapping[str, Any]) -> Adapter:
        return CirqAdapter(options)

    def limits(self, backend: Any, circuits: Sequence[Compiled]) -> Limits:
        return _limits.limits(backend, circuits, self._options)

    def rehearse(self, backend: Any, tasks: Iterable[Task]) -> None:
        vendor_of(backend).rehearse(tasks)

    def count_jobs(self, backend: Any, tasks: Iterable[Task]) -> int | None:
        return vendor_of(backend).count_jobs(tasks)

    def submit(self, backend: Any, tasks: Sequence[Task], *, shots: int, seed: int) -> Any:
        return _jobs.submit(backend, tasks, int(shots), seed, self._options)

    def is_qubit(self, candidate: object) -> bool:
        return isinstance(candidate, cirq.Qid)

    def is_backend(self, candidate: object) -> bool:
        return isinstance(candidate, cirq.Sampler)

    def is_circuit(self, candidate: object) -> bool:
        return isinstance(candidate, cirq.AbstractCircuit)

    def is_observable(self, candidate: object) -> bool:
        return isinstance(candidate, _observables.OBSERVABLES)
