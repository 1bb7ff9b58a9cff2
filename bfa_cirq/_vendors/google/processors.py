"""The kinds of Google's processors, and the device that a sampler's configuration leaves."""

from __future__ import annotations

import weakref
from typing import Any

import cirq

from bfa_cirq._vendors.generic import constraining
from bfa_core import BFAError
from bfa_core.adapters import warn
from bfa_core.adapters._shared import is_a

_DEVICES: weakref.WeakKeyDictionary[object, cirq.Device] = weakref.WeakKeyDictionary()
"""By sampler, since each takes a request. The client keeps a processor's own in the same way."""


def is_virtual(processor: object) -> bool:
    return is_a(processor, "cirq_google.engine", "SimulatedLocalProcessor")


def is_remote(processor: object) -> bool:
    """Whether it stands for Google's service, whose jobs outlive this process."""
    return is_a(processor, "cirq_google.engine", "EngineProcessor")


def device_of(sampler: Any) -> cirq.Device | None:
    """The qubits, couplers and gates that the sampler's jobs may use."""
    if not (is_remote(sampler.processor) and sampler.device_config_name):
        return constraining(sampler.processor.get_device())
    if sampler not in _DEVICES:
        _DEVICES[sampler] = _configured(sampler)
    return _DEVICES[sampler]


def _configured(sampler: Any) -> cirq.Device:
    from cirq_google import engine

    processor = sampler.processor
    name = sampler.device_config_name
    readable = hasattr(processor, "get_config")
    if readable:
        snapshot = sampler.snapshot_id
        revision = engine.Snapshot(snapshot) if snapshot else engine.Run(sampler.run_name)
        if config := processor.get_config(device_config_revision=revision, config_name=name):
            return config.effective_device
    if name != processor.get_sampler().device_config_name:
        if readable:
            raise BFAError(
                f"{processor.processor_id} has no configuration {name!r} in "
                f"{sampler.snapshot_id or sampler.run_name!r}. Choose one from its list_configs()."
            )
        warn(
            f"This cirq-google cannot read the configuration {name!r}, so circuits are placed and "
            "checked on the whole processor. Write them on its qubits, or use cirq-google 1.7."
        )
    return processor.get_device()
