"""How a backend is driven when nothing is known of it but Qiskit's own interface."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2
from qiskit.providers import JobV1
from qiskit.transpiler import Target

from bfa_core.adapters import Compiled, Limits, Task

Options = Mapping[str, Any]


class Vendor:
    """One backend. A vendor's subclass overrides what its provider does differently.

    Attributes:
        shares_seed: Whether it starts every circuit of a call from the same seed.
        exact_scheduling: A scheduling plugin to use where its own would drop the last phases.
    """

    shares_seed = False
    exact_scheduling: str | None = None

    def __init__(self, backend: Any) -> None:
        self.backend = backend

    @property
    def takes_seed(self) -> bool:
        """Whether it is a simulator whose `run` takes `seed_simulator`."""
        return hasattr(getattr(self.backend, "options", None), "seed_simulator")

    @property
    def local(self) -> bool:
        """Whether it runs in this process, so that a circuit costs nothing."""
        return self.takes_seed

    @property
    def target(self) -> Target:
        """What a compiled circuit must fit."""
        return self.backend.target

    def passed_on(self, sampler: BaseSamplerV2) -> Options | None:
        """For a sampler that only calls `backend.run`, the options that it gives; otherwise None.

        Such a sampler hides its backend's job, and loses all of it to any one failure. So its
        backend is called in its place.
        """
        if type(sampler) is not BackendSamplerV2:
            return None
        own = sampler.options
        return {"memory": True, "seed_simulator": own.seed_simulator, **(own.run_options or {})}

    def check_sampler(self, sampler: BaseSamplerV2) -> None:
        """Refuse a sampler that stands in the way of what `run` must do."""

    @property
    def qubits_alike(self) -> bool:
        """Whether no placement of a circuit is better than another."""
        return False

    def ordered(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """A flat circuit, with its instructions in an order that the vendor's tools take."""
        return circuit

    def adapted(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """A compiled circuit, in the shape that the service needs once flips are in it."""
        return self.ordered(circuit)

    def limits(self, circuits: Sequence[Compiled], options: Options) -> Limits:
        """What the backend declares. Circuits and options that it cannot take are refused here."""
        allowed = getattr(self.backend.options, "validator", {}).get("shots")
        least, most = allowed if isinstance(allowed, tuple) else (None, None)
        declared = (getattr(self.backend, name, None) for name in ("max_shots", "MAX_SHOTS"))
        most = most or next(filter(None, declared), None)
        least = least or getattr(self.backend, "min_shots", None)
        return Limits(
            circuits=self.backend.max_circuits or None,
            shots=int(most) if most else None,
            least_shots=int(least) if least else None,
            fee="none" if self.local else "job",
        )

    def rehearse(self, tasks: Iterable[Task], options: Options) -> None:
        """Refuse any task that the provider's own check would, and send nothing."""

    def run(self, circuits: list[QuantumCircuit], shots: int, options: Options) -> JobV1:
        """Send one job."""
        return self.backend.run(circuits, shots=shots, **options)

    @property
    def finder(self) -> Callable[[str], JobV1] | None:
        """The function from a job's id to the job, if jobs outlive the process."""
        return getattr(self.backend, "retrieve_job", None)
