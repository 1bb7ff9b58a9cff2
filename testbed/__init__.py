"""A simulated device with a known truth, and the laws and trials that are run on it."""

from testbed.adapter import ServiceAdapter, backend
from testbed.circuits import Circuit, Cnot, FlipIf, Mix, Read, Reset, Turn, active_reset, mixture
from testbed.device import Device
from testbed.service import Service

__all__ = [
    "Circuit",
    "Cnot",
    "Device",
    "FlipIf",
    "Mix",
    "Read",
    "Reset",
    "Service",
    "ServiceAdapter",
    "Turn",
    "active_reset",
    "backend",
    "mixture",
]
