"""One view of the many things that run Qiskit circuits: backends, samplers, batches, sessions."""

from __future__ import annotations

import functools
import hashlib
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from bfa_core.errors import BFAError


def is_a(candidate: object, module: str, name: str) -> bool:
    """`isinstance` for a class of an optional package, which is slow to import and so is not."""
    return module in sys.modules and isinstance(candidate, getattr(sys.modules[module], name, ()))


def is_backend(candidate: object) -> bool:
    return isinstance(candidate, BackendV2 | BaseSamplerV2) or is_a(
        candidate, "qiskit_ibm_runtime", "Session"
    )


class Venue:
    """Where circuits run.

    Attributes:
        sampler: The sampler that takes the circuits; None if `device.run` does.
        device: The backend behind it; None if there is none, or it cannot be seen.
        runtime: Whether the sampler is qiskit-ibm-runtime's.
        ibm: Whether the device is one of IBM's real ones.
    """

    def __init__(self, backend: Any) -> None:
        if is_a(backend, "qiskit_ibm_runtime", "IBMBackend") or is_a(
            backend, "qiskit_ibm_runtime", "Session"
        ):
            from qiskit_ibm_runtime import SamplerV2

            backend = SamplerV2(mode=backend)
        if is_a(backend, "bfa_qiskit._primitives", "BFASampler"):
            raise BFAError(
                "A BFASampler flips every measurement already. Pass the backend that it wraps."
            )
        self.sampler: Any = None if isinstance(backend, BackendV2) else backend
        self.device: Any = backend if self.sampler is None else _device_of(backend)
        self.runtime = is_a(backend, "qiskit_ibm_runtime", "SamplerV2") or is_a(
            backend, "qiskit_ibm_runtime.base_primitive", "BasePrimitiveV2"
        )
        self.ibm = is_a(self.device, "qiskit_ibm_runtime", "IBMBackend")

    @property
    def simulated(self) -> bool:
        """Whether the device is a simulator that takes a seed."""
        return not self.ibm and hasattr(getattr(self.device, "options", None), "seed_simulator")

    @functools.cached_property
    def unconstrained(self) -> bool:
        """Whether this is Aer standing for no device, where any qubit can meet any other."""
        return (
            is_a(self.device, "qiskit_aer", "AerSimulator")
            and not self.device._from_backend
            and self.device.configuration().coupling_map is None
        )

    @functools.cached_property
    def target(self) -> Target | None:
        """What circuits must be compiled to; None if anything goes, or nothing is known."""
        if self.device is None:
            return None
        own = self.device.target
        if not self.unconstrained:
            return own
        # Aer states the width of a state vector that fits in memory, yet runs wider circuits
        # by other methods.
        target = Target(num_qubits=None)
        for name in sorted(own.operation_names):
            target.add_instruction(own.operation_from_name(name), name=name)
        return target

    @property
    def num_qubits(self) -> int | None:
        if self.unconstrained or self.target is None:
            return None
        return self.target.num_qubits or None

    def connects(self, qubits: tuple[int, ...]) -> bool:
        """Whether Aer's `coupling_map` option, which its target omits, lets these qubits meet."""
        return len(qubits) < 2 or self._edges is None or qubits in self._edges

    @functools.cached_property
    def _edges(self) -> set[tuple[int, ...]] | None:
        if not is_a(self.device, "qiskit_aer", "AerSimulator") or self.device._from_backend:
            return None
        edges = self.device.configuration().coupling_map
        return None if edges is None else set(map(tuple, edges))

    def option(self, name: str) -> Any:
        """The value that an option of `device.run` will have, or None."""
        options = getattr(self.sampler, "options", None)
        given = getattr(options, "run_options", None) or {}
        if self.runtime and (value := getattr(self.sampler.options.simulator, name, None)):
            return value
        return given.get(name, getattr(getattr(self.device, "options", None), name, None))

    def name(self) -> str:
        """The device's name, with a digest of its noise if the name does not settle that."""
        if self.device is None:
            kind = type(self.sampler)
            return f"{kind.__module__.partition('.')[0]}.{kind.__qualname__}"
        name = str(self.device.name)
        if is_a(self.device, "qiskit.providers.fake_provider", "GenericBackendV2"):
            # Like IBM's fakes it makes a noise model on its first run, but its errors are random.
            readout = self.device.target["measure"].values()
            return f"{name} (noise {_digest([getattr(each, 'error', None) for each in readout])})"
        if self.ibm or is_a(
            self.device, "qiskit_ibm_runtime.fake_provider.fake_backend", "FakeBackendV2"
        ):
            return name
        model = self.option("noise_model")
        if not is_a(model, "qiskit_aer.noise", "NoiseModel") or model.is_ideal():
            return name
        return f"{name} (noise {_digest(sorted(_errors(model)))})"


def _errors(model: Any) -> Iterator[str]:
    """A digest of each error of a noise model, whose own `to_dict` takes seconds on a device."""
    tables = {(name, ()): error for name, error in model._default_quantum_errors.items()}
    for name, table in model._local_quantum_errors.items():
        tables.update({(name, qubits): error for qubits, error in table.items()})
    for qubits, error in [((), model._default_readout_error), *model._local_readout_errors.items()]:
        if error is not None:
            tables["readout", qubits] = error
    for (name, qubits), error in tables.items():
        slow = name != "readout" and error.num_qubits > 1
        data = getattr(error, "probabilities", None) if slow else {**error.to_dict(), "id": None}
        yield _digest([name, list(map(int, qubits)), data])


def _device_of(sampler: Any) -> BackendV2 | None:
    for name in ("backend", "_backend"):  # Aer's sampler has only the second
        found = getattr(sampler, name, None)
        if callable(found) and not isinstance(found, BackendV2):
            found = found()
        if isinstance(found, BackendV2):
            return found
    return None


def _digest(data: Any) -> str:
    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return [(key, plain(value[key])) for key in sorted(value)]
        if isinstance(value, list | tuple):
            return [plain(each) for each in value]
        if isinstance(value, np.ndarray):
            return (np.round(value, 10) + 0.0).tolist()
        return round(float(value), 10) + 0.0 if isinstance(value, float) else value

    return hashlib.sha256(repr(plain(data)).encode()).hexdigest()[:10]
