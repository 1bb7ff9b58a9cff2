"""What is special to each vendor's backend. No extension is imported before a user passes it."""

from __future__ import annotations

from pytket.backends import Backend

from bfa_core.adapters._shared import row_for
from bfa_tket._vendors.aer import Aer, IBMEmulator
from bfa_tket._vendors.braket import Braket
from bfa_tket._vendors.generic import Vendor
from bfa_tket._vendors.ibm import IBM
from bfa_tket._vendors.quantinuum import Quantinuum

VENDORS: dict[str, type[Vendor]] = {
    "pytket.extensions.braket": Braket,
    "pytket.extensions.qiskit.backends.aer": Aer,
    "pytket.extensions.qiskit.backends.ibm": IBM,
    "pytket.extensions.qiskit.backends.ibmq_emulator": IBMEmulator,
    "pytket.extensions.quantinuum": Quantinuum,
}
"""By the package or the module that defines a backend's class."""


def vendor_of(backend: Backend) -> Vendor:
    return row_for(backend, VENDORS, Vendor)(backend)
