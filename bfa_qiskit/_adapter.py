"""The adapter: each method of the contract, and the module that does its work."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

from qiskit.circuit import QuantumCircuit

from bfa_core.adapters import Adapter, Compiled, Limits, Task
from bfa_qiskit import (
    _backends,
    _binding,
    _compiling,
    _fingerprint,
    _flipping,
    _jobs,
    _limits,
    _observables,
    _results,
    _saved,
)


class QiskitAdapter(Adapter):
    """Runs a `QuantumCircuit` on a `BackendV2`, a V2 sampler, or a runtime batch or session."""

    bit0 = "right"

    fingerprint = staticmethod(_fingerprint.fingerprint)
    compile = staticmethod(_compiling.compile_circuit)
    measurement = staticmethod(_compiling.measurement)
    calibration_circuit = staticmethod(_compiling.calibration_circuit)
    repeated_calibration = staticmethod(_compiling.repeated_calibration)
    bind = staticmethod(_binding.bind)
    pauli_terms = staticmethod(_observables.pauli_terms)
    compile_bases = staticmethod(_observables.compile_bases)
    flip = staticmethod(_flipping.flip)
    token = staticmethod(_jobs.token)
    restore = staticmethod(_jobs.restore)
    status = staticmethod(_jobs.status)
    collect = staticmethod(_jobs.collect)
    read = staticmethod(_jobs.checked_read)
    saved_counts = staticmethod(_saved.saved_counts)

    def __init__(self, run_options: Mapping[str, Any] | None = None) -> None:
        self._options = run_options or {}

    def compiled_fingerprint(self, compiled: Compiled) -> str:
        return _binding.quick_fingerprint(compiled) or super().compiled_fingerprint(compiled)

    def in_order(self, results: Any, circuits: Sequence[Any]) -> Any:
        return _results.in_order(results, [each.name for each in circuits])

    def with_run_options(self, options: Mapping[str, Any]) -> Adapter:
        return QiskitAdapter(options)

    def backend_name(self, backend: Any) -> str:
        return _backends.Device(backend, self._options).name()

    def limits(self, backend: Any, circuits: Sequence[Compiled]) -> Limits:
        return _limits.limits(_backends.Device(backend, self._options), circuits)

    def rehearse(self, backend: Any, tasks: Iterable[Task]) -> None:
        device = _backends.Device(backend, self._options)
        device.vendor.rehearse(tasks, device.backend_options or {})

    def count_jobs(self, backend: Any, tasks: Iterable[Task]) -> int | None:
        return _backends.Device(backend, self._options).vendor.count_jobs(tasks)

    def together(self, backend: Any, count: int) -> AbstractContextManager[Any]:
        return _backends.Device(backend, self._options).vendor.together(count)

    def submit(self, backend: Any, tasks: Sequence[Task], *, shots: int, seed: int) -> Any:
        return _jobs.submit(_backends.Device(backend, self._options), tasks, shots, seed)

    def is_backend(self, candidate: object) -> bool:
        return _backends.is_backend(candidate)

    def is_circuit(self, candidate: object) -> bool:
        return isinstance(candidate, QuantumCircuit)

    def is_observable(self, candidate: object) -> bool:
        return isinstance(candidate, _observables.OBSERVABLES)
