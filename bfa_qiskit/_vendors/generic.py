"""How a backend is driven when nothing is known of it but Qiskit's own interface."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, SamplerPubLike
from qiskit.providers import JobV1
from qiskit.transpiler import Target

from bfa_core.adapters import Compiled, Limits, Task
from bfa_qiskit._flipping import flip
from bfa_qiskit._noise import noise_label

Options = Mapping[str, Any]
Packed = list[tuple[SamplerPubLike, list[int]]]
"""Each circuit or PUB of a job, with the index of the task behind each of its rows."""


class Vendor:
    """One backend. A vendor's subclass overrides what its provider does differently.

    Attributes:
        given: What the user passed: the backend, or a sampler, batch or session of it.
        shares_seed: Whether it starts every circuit of a call from the same seed.
        exact_scheduling: A scheduling plugin to use where its own would drop the last phases.
    """

    shares_seed = False
    exact_scheduling: str | None = None

    def __init__(self, backend: Any, given: Any, run_options: Options) -> None:
        self.backend = backend
        self.given = given
        self.run_options = run_options

    @property
    def sampler(self) -> Any:
        """The sampler that takes the circuits; None if `backend.run` does."""
        return None if self.given is self.backend else self.given

    def option(self, name: str) -> Any:
        """The value that an option of `backend.run` will have, or None."""
        options = getattr(self.sampler, "options", None)
        given = {**(getattr(options, "run_options", None) or {}), **self.run_options}
        return given.get(name, getattr(getattr(self.backend, "options", None), name, None))

    def name(self) -> str:
        """The device's name, with a digest of its noise if the name does not settle that."""
        return f"{self.backend.name}{noise_label(self.option('noise_model'))}"

    @property
    def unconstrained(self) -> bool:
        """Whether it has any number of qubits, each of which can meet any other."""
        return False

    @property
    def transpiler_options(self) -> Options:
        """What tells Qiskit's transpiler of the device."""
        return {"backend": self.backend}

    def shot_by_shot(self, circuits: Sequence[Compiled]) -> bool:
        """Whether it may seed each shot of these circuits as Aer does, which it may well wrap."""
        return self.takes_seed and self.backend.name != "basic_simulator"

    @property
    def shot_options(self) -> Options:
        """Its sampler's options that change the shots, and that the bare backend would lack."""
        return {}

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

    def count_jobs(self, tasks: Iterable[Task]) -> int | None:
        """The jobs that these tasks make, if the limits do not say."""
        return None

    def together(self, count: int) -> contextlib.AbstractContextManager[Any]:
        """What to send the next `count` jobs to, so that they stay together in the queue."""
        return contextlib.nullcontext(self.given)

    def packed(self, tasks: Sequence[Task]) -> Packed:
        """What `run` is to get for these tasks."""
        return [(flip(task), [index]) for index, task in enumerate(tasks)]

    @property
    def call(self) -> Callable[..., Any]:
        """The client's own call behind `run`, which gets the user's run options."""
        return self.backend.run

    def ends_here(self, job: object) -> bool:
        """Whether a job from `run` is worked on in this process."""
        return type(job).__name__ in ("AerJob", "BasicProviderJob")

    def explained(self, error: BaseException) -> BaseException:
        """Why a circuit failed, with the remedy if sending it again would not help."""
        return error

    def run(self, circuits: list[QuantumCircuit], shots: int, options: Options) -> JobV1:
        """Send one job."""
        return self.backend.run(circuits, shots=shots, **options)

    @property
    def finder(self) -> Callable[[str], JobV1] | None:
        """The function from a job's id to the job, if jobs outlive the process."""
        return getattr(self.backend, "retrieve_job", None)
