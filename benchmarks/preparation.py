"""Preparation error told from readout error: bias and error bars on a 40-qubit GHZ state.

The state is made by CNOTs from qubit 0 to each other qubit. A wrong start then flips that qubit's
bit, except on qubit 0, where it changes only a phase. `python -m benchmarks.preparation 30` runs
30 trials in place of 300.
"""

import sys
import warnings

import numpy as np

import bfa_core as bfa
import testbed
from benchmarks.measure import table
from testbed import Circuit, Cnot, Device, Turn
from testbed.circuits import ry

WIDTH, SHOTS = 40, 102_400
STAR = Circuit((Turn(0, ry(np.pi / 2)), *(Cnot(0, qubit) for qubit in range(1, WIDTH))))
GHZ = STAR.measured(range(WIDTH))
DEVICES = {
    "1% preparation error": Device.unsteady(WIDTH),
    "no preparation error": Device.unsteady(WIDTH, 0),
    "0.2% excitation, half seen": Device.unsteady(WIDTH, excitation=0.002),
    "0.2% excitation, all seen": Device.unsteady(WIDTH, excitation=0.002, seen=1),
    "0.2% excitation, none seen": Device.unsteady(WIDTH, excitation=0.002, seen=0),
}


def trial(device, seed):
    """The weight and the parity with their errors, separate and by default; and the rates."""
    result = bfa.run(GHZ, testbed.backend(device), shots=SHOTS, seed=seed, preparation="separate")
    default = bfa.mitigate(result.data, result.calibration.with_preparation_errors(None))
    found = [
        [tuple(each.probability("0" * WIDTH, "1" * WIDTH)), tuple(each.expectation("Z" * WIDTH))]
        for each in (result, default)
    ]
    return np.array(found), result.calibration.preparation_errors


def rows(name, trials):
    device = DEVICES[name]
    seeds = (np.random.default_rng([list(DEVICES).index(name), k]) for k in range(trials))
    found, rates = map(np.array, zip(*(trial(device, seed) for seed in seeds), strict=True))
    starts, misses = device.preparation[1:], rates - device.preparation
    truths = {"weight": np.prod(1 - starts), "parity": np.prod(1 - 2 * starts)}
    for k, (quantity, truth) in enumerate(truths.items()):
        (values, stderrs), (default, narrow) = found[:, :, k].transpose(1, 2, 0)
        yield (
            name,
            f"{np.abs(misses).mean():.5f}, {misses.mean():+.5f}",
            f"{quantity}, {truth:.3f}",
            f"{default.mean() - truth:+.4f}",
            f"{values.mean() - truth:+.4f} ± {values.std() / trials**0.5:.4f}",
            f"{values.std():.4f}",
            f"{stderrs.mean():.4f}",
            f"{stderrs.mean() / values.mean() / (narrow.mean() / default.mean()):.2f}",
            f"{np.mean(abs(values - truth) < 1.96 * stderrs):.1%}",
        )


def main(trials=300):
    warnings.simplefilter("ignore", bfa.BFAWarning)  # the default's values may pass 1
    headings = [
        "device",
        "rates off by: size, mean",
        "truth",
        "default's bias",
        "bias",
        "real error",
        "stated error",
        "relative error bar over default's",
        "coverage",
    ]
    every = (row for name in DEVICES for row in rows(name, trials))
    table(f"{WIDTH} qubits, {SHOTS:,} shots, {trials} trials", headings, every)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
