"""What is special to each vendor's provider. No provider is imported before a user passes it."""

from __future__ import annotations

from qiskit.providers import BackendV2

from bfa_core.adapters._shared import row_for
from bfa_qiskit._vendors.aer import Aer
from bfa_qiskit._vendors.aqt import AQT
from bfa_qiskit._vendors.braket import Braket
from bfa_qiskit._vendors.ddsim import DDSim
from bfa_qiskit._vendors.generic import Options, Vendor
from bfa_qiskit._vendors.ibm.device import IBM
from bfa_qiskit._vendors.ibm.local import LocalMode
from bfa_qiskit._vendors.ibm.runtime import is_sampler, is_session
from bfa_qiskit._vendors.ionq import IonQ
from bfa_qiskit._vendors.iqm import IQM

VENDORS: dict[str, type[Vendor]] = {
    "iqm.qiskit_iqm": IQM,
    "mqt.ddsim": DDSim,
    "qiskit.providers.fake_provider": Aer,
    "qiskit_aer": Aer,
    "qiskit_aqt_provider": AQT,
    "qiskit_braket_provider": Braket,
    "qiskit_ibm_runtime.fake_provider": Aer,
    "qiskit_ibm_runtime.ibm_backend": IBM,
    "qiskit_ionq": IonQ,
}
"""By the package that defines a backend's class."""


def vendor_of(backend: BackendV2 | None, given: object, run_options: Options) -> Vendor:
    """That of a backend, which the user gave as it is or inside a sampler, batch or session."""
    kind = row_for(backend, VENDORS, Vendor)
    if kind in (Vendor, Aer) and (is_sampler(given) or is_session(given)):
        kind = LocalMode
    return kind(backend, given, run_options)
