"""A plain function as a backend: its SDK's adapter builds the circuits, and it runs them."""

from __future__ import annotations

import functools
import inspect
import json
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bfa_core.adapters.contract import Adapter, Compiled, Limits, Measurement, Read, Status, Task
from bfa_core.adapters.queue import Queue
from bfa_core.adapters.support import wait_while
from bfa_core.errors import BFAError, brief, warn


@dataclass
class _Returned:
    """What the function gave. A job is replaced by its result, which may be had only once.

    Attributes:
        circuits: Those that it was given, unless the handle was restored from a file.
    """

    value: Any
    circuits: Sequence[Any] = ()


class FunctionAdapter(Adapter):
    """Runs one SDK's circuits on `executor(circuits, shots)`.

    A function declares no gates and no qubits, so circuits reach it as they are written, or as the
    user's `compiler=` leaves them.
    """

    def __init__(self, sdk: Adapter, options: Mapping[str, Any] | None = None) -> None:
        self._sdk, self._options, self.bit0 = sdk, dict(options or {}), sdk.bit0

    def with_run_options(self, options: Mapping[str, Any]) -> Adapter:
        return FunctionAdapter(self._sdk, options)

    def is_backend(self, candidate: object) -> bool:
        return callable(candidate) and not isinstance(candidate, type)

    def backend_name(self, backend: Any) -> str:
        if isinstance(backend, Queue):
            return f"queue {backend.name}"
        while isinstance(backend, functools.partial):
            backend = backend.func
        return f"function {getattr(backend, '__qualname__', type(backend).__qualname__)}"

    def limits(self, backend: Any, circuits: Sequence[Compiled]) -> Limits:
        self._call(backend, [], 1)
        return Limits(fee="circuit")

    def submit(self, backend: Any, tasks: Sequence[Task], *, shots: int, seed: int) -> Any:
        circuits = [self.flip(task) for task in tasks]
        return _Returned(self._call(backend, list(circuits), int(shots))(), circuits)

    def _call(self, function: Any, circuits: list[Any], shots: int) -> Callable[[], Any]:
        """The call, not yet made, or a refusal of a function that could not take it."""
        function = function.submit if isinstance(function, Queue) else function
        if inspect.iscoroutinefunction(function):
            raise BFAError("A backend cannot be an async function. Wrap it in asyncio.run.")
        call = functools.partial(function, circuits, shots, **self._options)
        try:
            signature = inspect.signature(function)
        except ValueError:  # a built-in that does not say
            return call
        named = signature.parameters.get("shots")
        if named is not None and named.kind is not named.POSITIONAL_ONLY:
            call = functools.partial(function, circuits, shots=shots, **self._options)
        try:
            signature.bind(*call.args, **call.keywords)
        except TypeError as error:
            raise BFAError(
                "A function that stands for a backend is called as executor(circuits, shots, "
                f"**run_options), which {self.backend_name(function)} does not take: {error}."
            ) from error
        return call

    def token(self, backend: Any, handle: Any) -> Any:
        if not isinstance(backend, Queue):
            return None
        try:
            return json.loads(json.dumps({"id": handle.value}))
        except (TypeError, ValueError):
            warn(
                f"A Queue's submit returned a {type(handle.value).__name__}, which a file cannot "
                "hold, so the job is waited for now. Return its id as text."
            )
            return None

    def restore(self, backend: Any, token: Any) -> Any:
        return _Returned(token["id"])

    def status(self, backend: Any, handle: Any) -> Status:
        if isinstance(backend, Queue):
            return backend.state(handle.value)
        return super().status(backend, handle)

    def collect(self, backend: Any, handle: Any, readouts: Sequence[Any]) -> Sequence[Read]:
        if isinstance(backend, Queue):
            if wait_while(lambda: backend.state(handle.value), "running") == "failed":
                raise BFAError(f"The job {brief(handle.value)} failed.")
            handle = replace(handle, value=backend.fetch(handle.value))
        if callable(getattr(handle.value, "result", None)):
            handle.value = handle.value.result()
        if isinstance(handle.value, Iterator):
            handle.value = _drained(handle.value, len(readouts))
        value = self.in_order(handle.value, handle.circuits)
        if isinstance(value, list | tuple) and len(value) == len(readouts):
            pairs = zip(value, readouts, strict=True)
            return [
                each if isinstance(each, BaseException) else self._read([each], [readout])[0]
                for each, readout in pairs
            ]
        return self._read(value, readouts)

    def _read(self, value: Any, readouts: Sequence[Any]) -> Sequence[Read]:
        """As `read`. What cannot be read was still paid for, so its error keeps it."""
        try:
            entries = self._sdk.read(value, readouts)
        except BFAError as error:
            entries = [error] * len(readouts)
        for entry in entries:
            if isinstance(entry, BaseException):
                vars(entry)["returned"] = value
        return entries

    # The rest is the SDK's own, for a backend that asks for nothing.

    def is_circuit(self, candidate: object) -> bool:
        return self._sdk.is_circuit(candidate)

    def fingerprint(self, circuit: Any) -> str:
        return self._sdk.fingerprint(circuit)

    def compile(self, circuit: Any, backend: Any, *, compiler: Any, seed: int) -> Compiled:
        return self._sdk.compile(circuit, self._sdk.bare_backend(), compiler=compiler, seed=seed)

    def measurement(self, backend: Any, qubit: Any) -> Measurement:
        return self._sdk.measurement(self._sdk.bare_backend(), qubit)

    def calibration_circuit(self, backend: Any, measurements: Sequence[Measurement]) -> Compiled:
        return self._sdk.calibration_circuit(self._sdk.bare_backend(), measurements)

    def repeated_calibration(self, backend: Any, measurements: Sequence[Measurement]) -> Compiled:
        return self._sdk.repeated_calibration(self._sdk.bare_backend(), measurements)

    def flip(self, task: Task) -> Any:
        return self._sdk.flip(task)

    def read(self, results: Any, readouts: Sequence[Any]) -> Sequence[Read]:
        return self._sdk.read(results, readouts)

    def in_order(self, results: Any, circuits: Sequence[Any]) -> Any:
        return self._sdk.in_order(results, circuits)

    def bind(self, compiled: Compiled, values: Any) -> Compiled:
        return self._sdk.bind(compiled, values)

    def is_observable(self, candidate: object) -> bool:
        return self._sdk.is_observable(candidate)

    def pauli_terms(
        self, observable: Any, circuit: Any
    ) -> Sequence[tuple[complex, Mapping[Hashable, str]]]:
        return self._sdk.pauli_terms(observable, circuit)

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
        bare = self._sdk.bare_backend()
        return self._sdk.compile_bases(circuit, bare, qubits, bases, compiler=compiler, seed=seed)


def _drained(results: Iterator[Any], count: int) -> list[Any]:
    """What a generator yields. If it stops on an error, that stands for each circuit left."""
    found: list[Any] = []
    try:
        found.extend(results)
    except BaseException as error:
        found += [error] * (count - len(found))
    return found
