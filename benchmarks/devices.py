"""Devices, measured and synthetic, and data drawn from them. The tests use these too."""

import functools
import gzip
import json
from pathlib import Path

import numpy as np

import bfa_core as bfa
from bfa_core.simulation import ReadoutNoise
from testbed.device import biased_rates

SHARED = Path(__file__).resolve().parents[2] / "shared"


def measured_counts(name):
    return json.loads(gzip.decompress((SHARED / "devices" / f"{name}.json.gz").read_bytes()))


@functools.cache
def measured(name):
    return ReadoutNoise.from_counts(measured_counts(name))


def biased(num_bits, low=0.01, high=0.035, seed=0):
    return ReadoutNoise.from_rates(*biased_rates(num_bits, low, high, seed))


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


def by_mask(flips, reads):
    """{mask: {read: count}}, as a user would have saved it."""
    width, found = flips.shape[1], {}
    keys, counts = np.unique(
        np.hstack([flips, reads]) @ (1 << np.arange(2 * width)), return_counts=True
    )
    for key, count in zip(keys.tolist(), counts.tolist(), strict=True):
        text = f"{key:0{2 * width}b}"[::-1]
        found.setdefault(text[:width], {})[text[width:]] = count
    return found
