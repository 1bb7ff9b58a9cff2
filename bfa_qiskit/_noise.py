"""Reads a simulator's noise model, and gives it a digest that is the same in every process."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from bfa_core.adapters._shared import is_a

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel


def noise_label(model: Any) -> str:
    """What a simulator's name gains from its option `noise_model`."""
    if not is_a(model, "qiskit_aer.noise", "NoiseModel") or model.is_ideal():
        return ""
    return f" (noise {digest(sorted(_errors(model)))})"


def gate_errors(model: NoiseModel) -> dict[tuple[str, tuple[int, ...]], Any]:
    """A noise model's errors by gate and qubits. Its own `to_dict` takes seconds on a device."""
    default = model._default_quantum_errors  # noqa: SLF001
    local = model._local_quantum_errors  # noqa: SLF001
    errors = {(name, qubits): e for name, table in local.items() for qubits, e in table.items()}
    return {(name, ()): error for name, error in default.items()} | errors


def _errors(model: NoiseModel) -> Iterator[str]:
    """A digest of each error of a noise model."""
    default = model._default_readout_error  # noqa: SLF001
    local = model._local_readout_errors  # noqa: SLF001
    tables = gate_errors(model)
    for qubits, error in [((), default), *local.items()]:
        if error is not None:
            tables["readout", qubits] = error
    for (name, qubits), error in tables.items():
        slow = name != "readout" and error.num_qubits > 1
        data = getattr(error, "probabilities", None) if slow else {**error.to_dict(), "id": None}
        yield digest([name, list(map(int, qubits)), data])


def digest(data: object) -> str:
    """A short hash of plain data, whose numbers are rounded first."""

    def plain(value: object) -> object:
        if isinstance(value, dict):
            return [(key, plain(value[key])) for key in sorted(value)]
        if isinstance(value, list | tuple):
            return [plain(each) for each in value]
        if isinstance(value, np.ndarray):
            return (np.round(value, 10) + 0.0).tolist()
        return round(float(value), 10) + 0.0 if isinstance(value, float) else value

    return hashlib.sha256(repr(plain(data)).encode()).hexdigest()[:10]
