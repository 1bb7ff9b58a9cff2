"""Sending circuits to a pytket backend, and finding them again from another process."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pytket.backends import Backend, ResultHandle, StatusEnum
from pytket.backends.backend import ResultHandleTypeError
from pytket.backends.backendresult import BackendResult
from pytket.circuit import Circuit

from bfa_core import BFAError
from bfa_core.adapters import Status
from bfa_tket import _devices

_FAILED = {StatusEnum.ERROR, StatusEnum.CANCELLED, StatusEnum.CANCELLING}


@dataclass
class Batch:
    """The handles of circuits sent together, and their results once fetched."""

    handles: list[ResultHandle]
    results: list[BackendResult] | None = None


def submit(backend: Backend, circuits: Sequence[Circuit], shots: int, seed: int) -> Batch:
    shots = int(shots)
    options: dict[str, Any] = {}
    if backend.supports_contextual_optimisation:
        options["postprocess"] = False
    if _devices.is_ibm(backend):
        options["sampler_options"] = _devices.sampler_options(backend)
    elif _devices.is_aer(backend) or _devices.is_emulator(backend):
        # A job uses a run of consecutive seeds, so the runs of two jobs must start far apart.
        options["seed"] = int(seed) << 31
    elif not backend.persistent_handles:
        # An unknown simulator may start every circuit of a call from the same seed.
        seeds = np.random.default_rng(seed).choice(2**31, len(circuits), replace=False).tolist()
        return Batch(
            [
                backend.process_circuits([circuit], n_shots=shots, seed=each, **options)[0]
                for circuit, each in zip(circuits, seeds, strict=True)
            ]
        )
    return Batch(list(backend.process_circuits(circuits, n_shots=shots, **options)))


def results(backend: Backend, batch: Batch) -> list[BackendResult]:
    if batch.results is None:
        batch.results = backend.get_results(batch.handles)
        for handle in batch.handles:  # or a long loop would fill the backend's cache
            backend.pop_result(handle)
    return batch.results


def status(backend: Backend, batch: Batch) -> Status:
    if batch.results is not None:
        return "done"
    handles = batch.handles
    if _devices.is_ibm(backend):  # one request for each job, not for each circuit
        handles = list({handle[0]: handle for handle in handles}.values())
    states = {backend.circuit_status(handle).status for handle in handles}
    return (
        "failed" if states & _FAILED else "done" if states == {StatusEnum.COMPLETED} else "running"
    )


def token(backend: Backend, batch: Batch) -> list[list[Any]] | None:
    if not backend.persistent_handles:
        return None
    return [[_encode(part) for part in handle] for handle in batch.handles]


def restore(backend: Backend, saved: Any) -> Batch:
    # ResultHandle.from_str is avoided: it parses its text as Python.
    try:
        handles = [ResultHandle(*map(_decode, _items(parts))) for parts in _items(saved)]
        for handle in handles:
            backend._check_handle_type(handle)
    except (TypeError, ValueError, ResultHandleTypeError) as error:
        raise BFAError(
            f"The saved job does not hold handles of a {type(backend).__name__}. Collect it with "
            "the kind of backend that submitted it, from an unedited file."
        ) from error
    return Batch(handles)


def _items(value: Any) -> list[Any]:
    if not isinstance(value, list) or not value:
        raise ValueError("expected a list")
    return value


def _encode(part: Any) -> Any:
    if isinstance(part, bytes):
        return {"bytes": part.hex()}
    return {"complex": [part.real, part.imag]} if isinstance(part, complex) else part


def _decode(part: Any) -> Any:
    match part:
        case {"bytes": str(digits)}:
            return bytes.fromhex(digits)
        case {"complex": [real, imaginary]}:
            return complex(real, imaginary)
    return part
