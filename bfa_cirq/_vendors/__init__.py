"""What is special to each vendor's sampler. No client is imported before a user passes it."""

from __future__ import annotations

import cirq

from bfa_cirq._vendors.aqt import AQT
from bfa_cirq._vendors.generic import Vendor
from bfa_cirq._vendors.google.engine import Google
from bfa_cirq._vendors.google.processors import is_virtual
from bfa_cirq._vendors.google.validating import Validating
from bfa_cirq._vendors.ionq import IonQ
from bfa_core.adapters._shared import row_for

VENDORS: dict[str, type[Vendor]] = {
    "cirq_aqt": AQT,
    "cirq_google.engine.processor_sampler": Google,
    "cirq_google.engine.validating_sampler": Validating,
    "cirq_ionq": IonQ,
}
"""By the package or the module that defines a sampler's class."""


def vendor_of(sampler: cirq.Sampler | None) -> Vendor:
    return row_for(sampler, VENDORS, Vendor)(sampler)


def samples(candidate: object) -> bool:
    """Whether it is a sampler, or a vendor's own kind of holder for a simulator."""
    return isinstance(candidate, cirq.Sampler) or is_virtual(candidate)
