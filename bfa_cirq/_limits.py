"""What one job may hold, and what is refused before it is sent."""

from __future__ import annotations

from collections.abc import Sequence

import cirq

from bfa_cirq._seeding import check_seed
from bfa_cirq._vendors import vendor_of
from bfa_cirq._vendors.generic import Options
from bfa_core.adapters import Compiled, Limits
from bfa_core.adapters._shared import SHARES_NOISE, flipped_twice, is_a, refuse_options


def limits(backend: cirq.Sampler, circuits: Sequence[Compiled], options: Options) -> Limits:
    vendor = vendor_of(backend)
    if is_a(vendor.runner(), "bfa_cirq._wrappers", "BFASampler"):
        raise flipped_twice("BFASampler")
    refuse_options(options, {"seed": SHARES_NOISE})
    check_seed(backend)
    return vendor.limits(circuits, options)
