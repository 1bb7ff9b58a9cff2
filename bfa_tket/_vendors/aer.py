"""pytket-qiskit's simulators."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pytket.backends import ResultHandle
from pytket.circuit import Circuit

from _bfa_vendors.aer import AER_SEED_SPACING
from bfa_core.adapters import Limits
from bfa_tket._circuits import FlatCircuit
from bfa_tket._vendors.generic import Options, Vendor


class Aer(Vendor):
    """`AerBackend`, which runs a whole batch as one job."""

    by_position = True
    on_aer = True

    def limits(self, circuits: Sequence[FlatCircuit], options: Options) -> Limits:
        return Limits(shots=AER_SEED_SPACING)

    def send(
        self, circuits: Sequence[Circuit], shots: int, seed: int, options: Options
    ) -> list[ResultHandle | BaseException]:
        # A job uses a run of consecutive seeds, so the runs of two jobs must start far apart.
        return list(
            self.backend.process_circuits(circuits, n_shots=shots, seed=int(seed) << 31, **options)
        )


class IBMEmulator(Aer):
    """`IBMQEmulatorBackend`, which compiles as an IBM device does."""

    by_position = False

    @property
    def device(self) -> Any:
        return self.backend._ibmq  # noqa: SLF001
