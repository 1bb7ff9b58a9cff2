"""Devices, measured and synthetic, and data drawn from them. The tests use these too."""

import functools
import gzip
import json
from pathlib import Path

import numpy as np

import bfa_core as bfa
from bfa_core.simulation import ReadoutNoise

SHARED = Path(__file__).resolve().parents[2] / "shared"


def measured_counts(name):
    return json.loads(gzip.decompress((SHARED / "devices" / f"{name}.json.gz").read_bytes()))


@functools.cache
def measured(name):
    return ReadoutNoise.from_counts(measured_counts(name))


def biased_rates(num_bits, low=0.01, high=0.035, seed=0):
    """Each qubit's own mean error, with a 1 misread two to five times as often as a 0."""
    rng = np.random.default_rng([seed, num_bits])
    mean, ratio = rng.uniform(low, high, num_bits), rng.uniform(2, 5, num_bits)
    return 2 * mean / (1 + ratio), 2 * mean * ratio / (1 + ratio)


def biased(num_bits, low=0.01, high=0.035, seed=0):
    return ReadoutNoise.from_rates(*biased_rates(num_bits, low, high, seed))


class WithEvents:
    """A device on which some sets of bits also flip together, each at its own rate."""

    def __init__(self, noise, events):
        self.noise, self.events, self.num_bits = noise, events, noise.num_bits

    def read(self, states, rng):
        reads = self.noise.read(states, rng)
        for group, rate in self.events.items():
            reads[np.ix_(rng.random(len(reads)) < rate, group)] ^= True
        return reads


def draw(noise, states, shots, rng, masks=None):
    """Each shot's mask and read, for an even mixture of basis states, (states, bits)."""
    if masks is None:
        masks = bfa.balanced_masks(noise.num_bits, seed=rng)
    flips = np.repeat(masks, -(-shots // len(masks)), axis=0)
    return flips, noise.read(
        np.asarray(states, bool)[rng.integers(len(states), size=len(flips))] ^ flips, rng
    )


def calibration_of(noise, shots, rng, masks=None):
    zeros = np.zeros((1, noise.num_bits), bool)
    return bfa.Calibration.from_arrays(*draw(noise, zeros, shots, rng, masks))


def shots_of(noise, states, shots, rng, masks=None):
    return bfa.Shots.from_arrays(*draw(noise, states, shots, rng, masks))


def text(state):
    return "".join("01"[int(bit)] for bit in state)


def mixture(states):
    """The ideal distribution of an even mixture."""
    keys = [text(state) for state in states]
    return {key: keys.count(key) / len(keys) for key in keys}


def distance(first, second):
    """Total variation distance, with its factor of one half."""
    return sum(abs(first.get(key, 0) - second.get(key, 0)) for key in {*first, *second}) / 2
