"""The runtime's local mode, in which its sampler runs circuits on a simulator."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import Any

from qiskit.primitives import SamplerPubLike
from qiskit.providers import JobV1

from bfa_core.adapters import Task
from bfa_qiskit._vendors.aer import Aer
from bfa_qiskit._vendors.generic import Options
from bfa_qiskit._vendors.ibm.runtime import Runtime, is_client_side


class LocalMode(Runtime, Aer):
    shares_seed = True
    takes_seed = True

    def option(self, name: str) -> Any:
        return self.setting(f"simulator.{name}") or super().option(name)

    @property
    def decouples(self) -> bool:
        """The older sampler ignores the option here."""
        return super().decouples and is_client_side(self.sampler)

    def count_jobs(self, tasks: Iterable[Task]) -> int:
        return len(self.groups(list(tasks)))

    def run(self, circuits: list[SamplerPubLike], shots: int, options: Options) -> JobV1:
        """On a copy of the sampler, which takes no seed for one run."""
        sampler = copy.copy(self.sampler)
        seeded = copy.deepcopy(sampler.options)
        seeded.simulator.seed_simulator = options["seed_simulator"]
        setattr(sampler, "_options" if hasattr(sampler, "_options") else "options", seeded)
        return sampler.run(circuits, shots=shots, **self.run_options)
