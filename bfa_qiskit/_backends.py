"""One view of the many things that run Qiskit circuits: backends, samplers, batches, sessions."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any, TypeAlias

from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from bfa_core.adapters import resolve
from bfa_core.adapters._shared import flipped_twice, is_a
from bfa_qiskit._vendors import is_session, vendor_of

# Or a batch or session of the runtime, which is optional and so cannot be named here.
AnyBackend: TypeAlias = BackendV2 | BaseSamplerV2


def is_backend(candidate: object) -> bool:
    return isinstance(candidate, BackendV2 | BaseSamplerV2) or is_session(candidate)


def device_behind(backend: object) -> BackendV2 | None:
    """The backend that runs the circuits of anything that `bfa.run` takes, if one can be seen."""
    own = backend if is_backend(backend) or callable(backend) else resolve(backend).backend
    return Device(own).backend if is_backend(own) else None


class Device:
    """A processor or a simulator, and the way in which circuits reach it.

    Attributes:
        backend: The backend that runs them; None if there is none, or it cannot be seen.
        vendor: What is special to the backend's provider.
        run_options: The user's keywords for the call that runs circuits.
    """

    def __init__(self, backend: AnyBackend, run_options: Mapping[str, Any] | None = None) -> None:
        if is_a(backend, "bfa_qiskit._wrappers", "BFASampler"):
            raise flipped_twice("BFASampler")
        self.run_options = run_options or {}
        self.backend: BackendV2 = (
            backend if isinstance(backend, BackendV2) else _backend_of(backend)
        )
        self.vendor = vendor_of(self.backend, backend, self.run_options)

    @property
    def sampler(self) -> BaseSamplerV2:
        """The sampler that takes the circuits; None if `backend.run` does."""
        return self.vendor.sampler

    @functools.cached_property
    def backend_options(self) -> dict[str, Any] | None:
        """The keywords for the vendor's `run`; None if the sampler is not one that it knows."""
        own = {} if self.sampler is None else self.vendor.passed_on(self.sampler)
        return None if own is None or self.backend is None else {**own, **self.run_options}

    @property
    def simulated(self) -> bool:
        """Whether the device is a simulator that takes a seed."""
        return self.vendor.takes_seed

    @functools.cached_property
    def target(self) -> Target | None:
        """What circuits must be compiled to; None if anything goes, or nothing is known."""
        return None if self.backend is None else self.vendor.target

    @property
    def num_qubits(self) -> int | None:
        return None if self.target is None else self.target.num_qubits or None

    def name(self) -> str:
        """The device's name, with a digest of its noise if the name does not settle that."""
        if self.backend is None:
            kind = type(self.sampler)
            return f"{kind.__module__.partition('.')[0]}.{kind.__qualname__}"
        return self.vendor.name()


def _backend_of(sampler: BaseSamplerV2) -> BackendV2 | None:
    for name in ("backend", "_backend"):  # Aer's sampler has only the second
        found = getattr(sampler, name, None)
        if callable(found) and not isinstance(found, BackendV2):
            found = found()
        if isinstance(found, BackendV2):
            return found
    return None
