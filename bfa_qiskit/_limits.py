"""What one job may hold, and the options and constructs that are refused before it is sent."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from qiskit.circuit import Qubit
from qiskit.primitives import StatevectorSampler
from qiskit.result import MeasLevel

from _bfa_vendors.aer import AER_SEED_SPACING
from bfa_core import BFAError
from bfa_core.adapters import Compiled, Limits
from bfa_core.adapters._shared import SHARES_NOISE, check_keywords, refuse_options
from bfa_qiskit._backends import Device
from bfa_qiskit._binding import distinct
from bfa_qiskit._flipping import is_dynamic
from bfa_qiskit._jobs import SEED_NAMES, check_seed


def limits(device: Device, circuits: Sequence[Compiled]) -> Limits:
    _check_options(device)
    check_seed(device)
    if isinstance(device.sampler, StatevectorSampler):
        for compiled in distinct(circuits):
            _check_for_statevector(compiled)
    if device.backend is None:
        return Limits()
    shots = AER_SEED_SPACING if device.vendor.shot_by_shot(circuits) else None
    declared = device.vendor.limits(circuits, device.backend_options or {})
    return replace(declared, shots=min(filter(None, (shots, declared.shots)), default=None))


def _check_options(device: Device) -> None:
    refuse_options(device.run_options, dict.fromkeys(SEED_NAMES, SHARES_NOISE))
    if device.backend_options is None:
        check_keywords(device.sampler.run, device.run_options)
        device.vendor.check_sampler(device.sampler)
        refuse_options(device.run_options, {"dry_run": "gives no shots"})
    else:
        check_keywords(device.vendor.call, device.run_options)
    if device.vendor.option("meas_level") not in (None, MeasLevel.CLASSIFIED):
        raise BFAError("Analogue readout gives no bits to flip back. Set meas_level=2.")


def _check_for_statevector(compiled: Compiled) -> None:
    source = compiled.circuit.source
    if is_dynamic(compiled):
        raise BFAError(
            "StatevectorSampler cannot run mid-circuit measurements or conditions. Use "
            "qiskit_aer.AerSimulator."
        )
    entangled: set[Qubit] = set()
    for item in source.data:
        if item.name in ("reset", "initialize") and entangled.intersection(item.qubits):
            raise BFAError(
                "StatevectorSampler draws one outcome of a reset for all shots, so the error "
                "bars would be wrong. Use qiskit_aer.AerSimulator."
            )
        if len(item.qubits) > 1 and item.name != "barrier":
            entangled.update(item.qubits)
