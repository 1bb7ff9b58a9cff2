"""What 16 circuits cost in precision, against the 512 that a run takes where circuits are free."""

import numpy as np

import bfa_core as bfa
import testbed
from benchmarks.measure import table
from bfa_core.adapters import Limits
from testbed import Device

BITS, SHOTS, TRIALS = 27, 102_400, 200
PLANS = {512: None, 16: Limits(one_job_each=True)}
NAMES = ("P(all 0) + P(all 1)", "Z on 2 qubits", "Z on 26 qubits", "X on all 27")


def errors_and_bars(circuits, trial):
    """For each quantity, all of which are ideally 1. Both plans meet the same device."""
    rng = np.random.default_rng([circuits, trial])
    backend = testbed.backend(Device.biased(BITS))
    options = {"shots": SHOTS, "limits": PLANS[circuits]}
    ghz = np.array([[0] * BITS, [1] * BITS], bool)
    if not trial:
        assert len(bfa.plan(ghz, backend, **options).circuits) == circuits
    in_z = bfa.run(ghz, backend, seed=rng, **options)
    even = rng.integers(2, size=(SHOTS // 25, BITS), dtype=bool)  # its outcomes in the X basis
    even[:, 0] ^= even.sum(axis=1) % 2 == 1
    found = [
        in_z.probability("0" * BITS, "1" * BITS),
        *in_z.expectations([[0, 1], range(26)]),
        bfa.run(even, backend, seed=rng, **options).expectation("Z" * BITS),
    ]
    return [(each.value - 1, each.stderr) for each in found]


def rows():
    many, few = (np.array([errors_and_bars(c, k) for k in range(TRIALS)]) for c in PLANS)
    for k, name in enumerate(NAMES):
        stated = [each[:, k, 1].mean() for each in (many, few)]
        real = [np.sqrt(np.mean(each[:, k, 0] ** 2)) for each in (many, few)]
        held = np.mean(abs(few[:, k, 0]) < 1.96 * few[:, k, 1])
        pairs = (f"{a:.4f}, {b:.4f}" for a, b in zip(stated, real, strict=True))
        yield name, *pairs, f"{stated[1] / stated[0]:.2f}", f"{held:.1%}"


if __name__ == "__main__":
    table(
        f"A {BITS}-qubit GHZ state, {SHOTS:,} shots, {TRIALS} runs: error bar, and real error",
        ["Quantity", "512 circuits", "16 circuits", "Ratio of bars", "95% intervals that hold"],
        rows(),
    )
