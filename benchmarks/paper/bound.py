"""Whether calibrations of `bfa.calibration_shots` shots reach the accuracy asked for."""

import numpy as np

import bfa_core as bfa
from bfa_core import paper

ACCURACY, FAILURE_PROBABILITY, TRIALS = 0.05, 0.01, 2000


def distances(syndromes, shots, trials, rng):
    """For each trial, the summed error of the frequencies, which are the dense model."""
    return np.abs(rng.multinomial(shots, syndromes, trials) / shots - syndromes).sum(axis=1)


def cases(device):
    """A name, the syndrome probabilities, and the `error_rate` to ask with."""
    for width in sorted({1, min(5, device.num_bits), device.num_bits}):
        syndromes = paper.symmetrise(device.matrix(width))[:, 0]
        worst = float(bfa.Model.from_probabilities(syndromes).error_rates.max())
        yield "device", syndromes, None
        if worst < 0.5:
            yield "device", syndromes, worst
    yield "every syndrome equally likely", np.full(256, 1 / 256), None


def rows(device, rng):
    for name, syndromes, rate in cases(device):
        width = len(syndromes).bit_length() - 1
        shots = bfa.calibration_shots(width, ACCURACY, FAILURE_PROBABILITY, rate)
        found = distances(syndromes, shots, TRIALS, rng)
        formula = "worst case" if rate is None else f"typical, {rate:.1%}"
        yield name, width, formula, f"{shots:,}", f"{found.max():.4f}", (found > ACCURACY).sum()
