"""The response matrices that the experiments take as exact."""

import gzip
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bfa_core import BFAError, paper
from testbed.device import biased_rates

MOST_QUBITS = 8


@dataclass(frozen=True, eq=False)
class Device:
    label: str
    whole: np.ndarray

    @property
    def num_bits(self):
        return min(len(self.whole).bit_length() - 1, MOST_QUBITS)

    def matrix(self, num_bits):
        """The matrix of the first bits, while the other qubits hold 0."""
        size = 2**num_bits
        return self.whole[:, :size].reshape(-1, size, size).sum(axis=0)


def synthetic():
    """Biased errors of 1% to 3.5% a qubit, with neighbours erring together a little too often."""
    matrix = np.ones((1, 1))
    for p01, p10 in zip(*biased_rates(MOST_QUBITS), strict=True):
        matrix = np.kron([[1 - p01, p10], [p01, 1 - p10]], matrix)
    return Device("Synthetic device (not measured)", paper.boost(matrix, 1.2))


def measured(path, bit0="left"):
    """From JSON, plain or gzipped, that holds {prepared: {read: count}} for every state."""
    path = Path(path)
    try:
        content = path.read_bytes()
        counts = json.loads(gzip.decompress(content) if path.suffix == ".gz" else content)
        baseline = paper.Baseline.from_counts(counts, bit0=bit0)
    except (OSError, EOFError, ValueError, BFAError) as error:
        raise BFAError(f"{path}: cannot be used as measured counts. {error}") from error
    if baseline.num_bits < 2:
        raise BFAError(f"{path}: it has one bit, and the experiments need at least two.")
    return Device(f"Measured counts: {path.name.partition('.')[0]}", baseline.matrix())
