"""How a device's error rates move. Time is counted in shots, as the service has run them.

A drift takes the device's own rates, (2, qubits), and some times, and gives (times, 2, qubits).
"""

import gzip
import json
from typing import NamedTuple

import numpy as np


class Step(NamedTuple):
    """At one time, both rates of each qubit are multiplied by its factor."""

    at: float
    factor: np.ndarray

    def __call__(self, rates, times):
        return np.where(times[:, None, None] < self.at, rates, rates * self.factor)


class Ramp(NamedTuple):
    """Both rates grow evenly, to `factor` times their size at the time `until`, and stay there."""

    until: float
    factor: np.ndarray

    def __call__(self, rates, times):
        share = np.minimum(times / self.until, 1)[:, None, None]
        return rates * (1 + share * (np.asarray(self.factor) - 1))


class Replay(NamedTuple):
    """Measured rates, (snapshots, 2, qubits), each of which lasts for the time `period`."""

    snapshots: np.ndarray
    period: float

    @classmethod
    def read(cls, path, period, qubits=slice(None)):
        """From compressed JSON with `p01` and `p10`, each (snapshots, qubits)."""
        saved = json.loads(gzip.decompress(path.read_bytes()))
        return cls(np.stack([saved["p01"], saved["p10"]], axis=1)[..., qubits], period)

    def __call__(self, rates, times):
        number = np.minimum(times // self.period, len(self.snapshots) - 1)
        return self.snapshots[number.astype(int)]
