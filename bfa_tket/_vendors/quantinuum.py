"""pytket-quantinuum."""

from __future__ import annotations

from collections.abc import Sequence

from bfa_core.adapters import Limits
from bfa_tket._circuits import FlatCircuit
from bfa_tket._vendors.generic import Options, Vendor


class Quantinuum(Vendor):
    """Its local emulator is planned for as the machine that it rehearses."""

    shares_jobs = False

    @property
    def local(self) -> bool:
        return getattr(self.backend, "is_local_emulator", False)

    @property
    def reorders_readings(self) -> bool:
        return self.local

    def limits(self, circuits: Sequence[FlatCircuit], options: Options) -> Limits:
        info = self.backend.backend_info
        stated = info.misc if info else {}
        return Limits(shots=stated.get("max_n_shots", stated.get("n_shots")), one_job_each=True)
