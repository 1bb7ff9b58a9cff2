"""pytket-braket."""

from __future__ import annotations

from collections.abc import Sequence

from bfa_core.adapters import Limits
from bfa_tket._circuits import FlatCircuit
from bfa_tket._vendors.generic import Options, Vendor


class Braket(Vendor):
    """It sends a task for each circuit, and itself turns rewiring off."""

    plain_bits = True

    @property
    def local(self) -> bool:
        return self.backend._device_type.name == "LOCAL"  # noqa: SLF001

    @property
    def drops_idle_qubits(self) -> bool:
        return not any(gate.name == "noop" for gate in self.backend.backend_info.gate_set)

    def limits(self, circuits: Sequence[FlatCircuit], options: Options) -> Limits:
        least, most = self.backend._sample_min_shots, self.backend._sample_max_shots  # noqa: SLF001
        return Limits(shots=most, least_shots=least or None, one_job_each=not self.local)
