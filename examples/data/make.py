"""Makes the sample files in this folder from simulated readout error. No device was used.

Run it as `python examples/data/make.py [FOLDER]`.
"""

import json
import sys
from collections import Counter
from pathlib import Path

import numpy as np

import bfa_core as bfa
from bfa_core.simulation import ReadoutNoise

QUBITS = [3, 5, 8, 9]
P01 = np.array([0.010, 0.025, 0.015, 0.030])  # the chance that a 0 reads as 1
P10 = np.array([0.045, 0.070, 0.050, 0.090])
CROSSTALK = 0.015  # the chance that bits 1 and 2 are misread together
SHOTS_PER_MASK = 1000


def text(row: np.ndarray) -> str:
    """Bits as a string, with bit 0 on the left."""
    return "".join("1" if bit else "0" for bit in row)


def measure(states: list[str], p10: np.ndarray, seed: int) -> dict[str, dict[str, int]]:
    """{mask: {read: count}} for an even mixture of these states."""
    rng, noise = np.random.default_rng(seed), ReadoutNoise.from_rates(P01, p10)
    table = np.array([[bit == "1" for bit in state] for state in states])
    counts = {}
    for mask in bfa.balanced_masks(len(QUBITS), seed=rng):
        reads = noise.read(rng.choice(table, SHOTS_PER_MASK) ^ mask, rng)
        reads[:, 1:3] ^= rng.random((SHOTS_PER_MASK, 1)) < CROSSTALK
        counts[text(mask)] = dict(sorted(Counter(map(text, reads)).items()))
    return dict(sorted(counts.items()))


def write(path: Path, counts: dict[str, dict[str, int]]) -> None:
    """JSON with one mask on each line."""
    facts = {"backend": "simulated", "qubits": QUBITS, "bit0": "left"}
    facts["shots"] = SHOTS_PER_MASK * len(counts)
    head = "".join(f'  "{name}": {json.dumps(value)},\n' for name, value in facts.items())
    body = ",\n".join(f'    "{mask}": {json.dumps(reads)}' for mask, reads in counts.items())
    path.write_text(f'{{\n{head}  "counts": {{\n{body}\n  }}\n}}\n')


def main(folder: Path) -> None:
    """A GHZ state with its last qubit inverted, its calibration, and one after qubit 8 worsened."""
    write(folder / "ghz.json", measure(["0001", "1110"], P10, seed=1))
    write(folder / "calibration.json", measure(["0000"], P10, seed=2))
    later = P10 + np.array([0, 0, 0.04, 0])
    write(folder / "calibration_later.json", measure(["0000"], later, seed=3))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
