"""How a backend is driven when nothing is known of it but pytket's own interface."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from pytket.backends import ResultHandle
from pytket.backends.backendresult import BackendResult
from pytket.circuit import Circuit

from bfa_core.adapters import Limits, run_each
from bfa_tket._circuits import FlatCircuit

Options = Mapping[str, Any]


class Vendor:
    """One backend. A vendor's subclass overrides what its extension does differently.

    Attributes:
        plain_bits: Whether results come as c[0] to c[n - 1], whatever the bits were called, and
            every bit must be written.
        by_position: Whether it knows a qubit by its position, whatever its register is called.
        on_aer: Whether Aer runs its circuits. Aer fails on conditional gates that no reading can
            see, and calls a job complete even if its circuits failed.
    """

    plain_bits = False
    by_position = False
    on_aer = False

    def __init__(self, backend: Any) -> None:
        self.backend = backend

    @property
    def local(self) -> bool:
        """Whether it runs in this process, so that it takes a seed and its handles die with it."""
        return not self.backend.persistent_handles

    @property
    def shares_jobs(self) -> bool:
        """Whether one job may hold several circuits, whose handles then give a job and an index.

        Otherwise nothing is gained by one call, which would lose every handle to a failure partway.
        """
        parts = self.backend._result_id_type  # noqa: SLF001
        return hasattr(self.backend, "_max_per_job") or (len(parts) > 1 and int in parts)

    @property
    def drops_idle_qubits(self) -> bool:
        """Whether a qubit with no gate is left out of what is sent, and so is never read."""
        return False

    @property
    def reorders_readings(self) -> bool:
        """Whether it simulates readings in an order that varies, so that a seed does not repeat."""
        return False

    @property
    def device(self) -> Any:
        """The backend whose `default_compilation_pass` takes all the options."""
        return self.backend

    @property
    def may_forget(self) -> bool:
        """Whether fetched results can leave its cache. A saved handle may lead nowhere else."""
        return self.local

    def limits(self, circuits: Sequence[FlatCircuit], options: Options) -> Limits:
        """What it declares and charges for. What it cannot run is refused here."""
        return Limits(
            circuits=getattr(self.backend, "_max_per_job", None),
            fee="none" if self.local else "job",
            one_job_each=not (self.local or self.shares_jobs),
        )

    def check(self, circuit: Circuit) -> None:
        """Raise what sending this circuit would raise."""
        self.backend._check_all_circuits([circuit], nomeasure_warn=False)  # noqa: SLF001

    def send(
        self, circuits: Sequence[Circuit], shots: int, seed: int, options: Options
    ) -> list[ResultHandle | BaseException]:
        """Each circuit's handle, or the exception that kept it from being sent."""
        if self.shares_jobs and not self.local:
            return list(self.backend.process_circuits(circuits, n_shots=shots, **options))
        rng = np.random.default_rng(seed)
        seeds = iter(rng.choice(2**31, len(circuits), replace=False).tolist())

        def send(circuit: Circuit) -> ResultHandle:
            # An unknown simulator may start every circuit of a call from the same seed.
            own = {"seed": next(seeds)} if self.local else {}
            return self.backend.process_circuits([circuit], n_shots=shots, **own, **options)[0]

        return run_each(send, circuits)

    def job_of(self, handle: ResultHandle) -> Hashable:
        """What succeeds or fails as one, so that one request serves all its circuits."""
        return handle

    def result(self, handle: ResultHandle) -> BackendResult:
        """Wait for one circuit."""
        return self.backend.get_result(handle)
