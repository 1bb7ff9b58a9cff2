"""Sending circuits to a pytket backend, and finding them again from another process."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from pytket.backends import Backend, CircuitNotRunError, ResultHandle, StatusEnum
from pytket.backends.backend import ResultHandleTypeError
from pytket.backends.backendresult import BackendResult

from bfa_core import BFAError
from bfa_core.adapters import Compiled, Limits, Status, Task
from bfa_core.adapters._shared import (
    RECOMPILES,
    SHARES_NOISE,
    Read,
    check_keywords,
    patiently,
    read_each,
    refuse_options,
    rehearsal,
    warn_of_fixed_seed,
)
from bfa_tket._flipping import flip
from bfa_tket._results import shots_of
from bfa_tket._vendors import vendor_of
from bfa_tket._vendors.generic import Options, Vendor

_FAILED = {StatusEnum.ERROR, StatusEnum.CANCELLED, StatusEnum.CANCELLING}
_REFUSED = {
    "seed": SHARES_NOISE,
    **dict.fromkeys(("postprocess", "simplify_initial", "leakage_detection"), RECOMPILES),
}
_UNSENT = "This circuit never reached the backend."


@dataclass
class TketJob:
    """Circuits sent together.

    Attributes:
        handles: Each circuit's handle, or the exception that kept it from being sent.
        outcomes: By position, each result that was fetched, and each failure that is final.
    """

    handles: list[ResultHandle | BaseException]
    outcomes: dict[int, BackendResult | BaseException] = field(default_factory=dict)

    def pending(self) -> dict[int, ResultHandle]:
        """By position, the handles whose outcome is still with the backend."""
        return {
            place: handle
            for place, handle in enumerate(self.handles)
            if place not in self.outcomes and not isinstance(handle, BaseException)
        }


def limits(backend: Backend, circuits: Sequence[Compiled], options: Options) -> Limits:
    """A batch within these is one job of the vendor's, and fails alone."""
    refuse_options(options, _REFUSED)
    check_keywords(backend.process_circuits, options)
    # pytket lets a simulator with a seed of its own ignore the one in a call.
    warn_of_fixed_seed(backend, [getattr(backend, name, None) for name in ("seed", "_seed")])
    return vendor_of(backend).limits([each.circuit.flat for each in circuits], options)


def rehearse(backend: Backend, tasks: Iterable[Task]) -> None:
    """A simulator in this process costs nothing when it refuses, and so is left to do that."""
    vendor = vendor_of(backend)
    for task in () if vendor.local else tasks:
        with rehearsal(type(backend).__name__):
            vendor.check(flip(task))


def submit(
    backend: Backend, tasks: Sequence[Task], shots: int, seed: int, given: Options
) -> TketJob:
    options = {name: value for name, value in given.items() if name != "seed"}
    if backend.supports_contextual_optimisation:
        options["postprocess"] = False
    return TketJob(vendor_of(backend).send(list(map(flip, tasks)), shots, seed, options))


def collect(backend: Backend, handle: TketJob, readouts: Sequence[Any]) -> list[Read]:
    return read_each(shots_of, _results(backend, handle), readouts)


def _results(backend: Backend, sent: TketJob) -> list[object]:
    """Each circuit's result, or why it has none. Raises if one may still be fetched later."""
    vendor = vendor_of(backend)
    failures: dict[Hashable, Exception] = {}
    for place, handle in sent.pending().items():
        job = vendor.job_of(handle)
        try:
            sent.outcomes[place] = failures[job] if job in failures else _awaited(vendor, handle)
        except Exception as error:
            if not _is_final(vendor, handle, error):
                raise
            sent.outcomes[place] = failures[job] = error
    for each in sent.handles if vendor.may_forget else ():  # or a long loop would fill its cache
        if not isinstance(each, BaseException):
            backend.pop_result(each)
    return [sent.outcomes.get(place, handle) for place, handle in enumerate(sent.handles)]


def _awaited(vendor: Vendor, handle: ResultHandle) -> BackendResult:
    return patiently(
        lambda: vendor.result(handle), lambda: status(vendor.backend, TketJob([handle]))
    )


def _one_of_each_job(backend: Backend, sent: TketJob) -> Iterable[ResultHandle]:
    job_of = vendor_of(backend).job_of
    return {job_of(each): each for each in sent.pending().values()}.values()


def _is_final(vendor: Vendor, handle: ResultHandle, error: Exception) -> bool:
    """Whether an error from `get_result` is the circuit's failure, and not the fetch's."""
    if vendor.on_aer and not isinstance(error, OSError):
        return True
    try:
        state = vendor.backend.circuit_status(handle).status
    except NotImplementedError:
        return not isinstance(error, OSError)
    except Exception:
        state = None
    forgotten = isinstance(error, CircuitNotRunError) and vendor.local
    return state in _FAILED or (forgotten and state in (None, StatusEnum.COMPLETED))


def status(backend: Backend, handle: TketJob) -> Status:
    jobs = _one_of_each_job(backend, handle)
    states = {backend.circuit_status(each).status for each in jobs} - _FAILED
    if states - {StatusEnum.COMPLETED}:
        return "running"
    fetched = any(isinstance(each, BackendResult) for each in handle.outcomes.values())
    return "done" if states or fetched else "failed"


def cancel(backend: Backend, handle: TketJob) -> None:
    for each in _one_of_each_job(backend, handle):
        backend.cancel(each)


def token(backend: Backend, handle: TketJob) -> list[list[object] | None] | None:
    """Each handle's parts, and None for a circuit that was not sent."""
    saved = [
        None if isinstance(each, BaseException) else [_encode(part) for part in each]
        for each in handle.handles
    ]
    return saved if any(saved) and not vendor_of(backend).local else None


def restore(backend: Backend, token: object) -> TketJob:
    # ResultHandle.from_str is avoided: it parses its text as Python.
    handles: list[ResultHandle | BaseException] = []
    try:
        for parts in _items(token):
            if parts is None:
                handles.append(BFAError(_UNSENT))
            else:
                handles.append(handle := ResultHandle(*map(_decode, _items(parts))))
                backend._check_handle_type(handle)  # noqa: SLF001
    except (TypeError, ValueError, ResultHandleTypeError) as error:
        raise BFAError(
            f"The saved job does not hold handles of a {type(backend).__name__}. Collect it with "
            "the kind of backend that submitted it, from an unedited file."
        ) from error
    return TketJob(handles)


def _items(value: object) -> list[Any]:
    if not isinstance(value, list) or not value:
        raise ValueError("expected a list")
    return value


def _encode(part: object) -> object:
    if isinstance(part, bytes):
        return {"bytes": part.hex()}
    return {"complex": [part.real, part.imag]} if isinstance(part, complex) else part


def _decode(part: object) -> Any:
    match part:
        case {"bytes": str(digits)}:
            return bytes.fromhex(digits)
        case {"complex": [real, imaginary]}:
            return complex(real, imaginary)
    return part
