"""How often `drift` raises its alarm, on an unchanged device and on one whose first bit worsens.

Run as `python -m benchmarks.drift [trials]`.
"""

import sys
from dataclasses import replace

import numpy as np

import bfa_core as bfa
from benchmarks import devices
from bfa_core.data.design import Clusters
from bfa_core.data.masks import MaskChoice
from bfa_core.diagnostics import drift
from bfa_core.simulation import ReadoutNoise
from testbed import Device
from testbed.device import biased_rates


def default_masks(noise, shots, rng):
    """As `bfa.calibrate` takes it: independent blocks of balanced masks, with their blocks kept."""
    choice = MaskChoice("balanced")
    design = choice.draw(noise.num_bits, choice.count_for(noise.num_bits, shots), rng)
    calibration = devices.calibration_of(noise, shots, rng, design.masks)
    rows = calibration.data.rows
    if design.blocks is None or len(rows.sizes) < len(design.masks):
        return calibration
    return bfa.Calibration.from_shots(
        bfa.Shots(replace(rows, clusters=Clusters(design.blocks, True)))
    )


def masks_lost(noise, shots, rng):
    counts = default_masks(noise, shots, rng).data.counts
    return bfa.Calibration.from_counts(counts, flips_undone=True)


def random_masks(count):
    def take(noise, shots, rng):
        return devices.calibration_of(noise, shots, rng, rng.random((count, noise.num_bits)) < 0.5)

    return take


def cases():
    """Each case's name, device, way of calibrating, and shots before and after."""
    twelve, equal = devices.biased(12), (20_000, 20_000)
    p01, p10 = biased_rates(12)
    p01[5], p10[5] = 0, 1
    yield "1 qubit", devices.biased(1), default_masks, equal
    yield "12 qubits", twelve, default_masks, equal
    yield "156 qubits", devices.biased(156), default_masks, equal
    yield "12 qubits, one dead", ReadoutNoise.from_rates(p01, p10), default_masks, equal
    yield (
        "12 qubits, errors near 0.1%",
        devices.biased(12, 5e-4, 15e-4),
        default_masks,
        (20_000, 500),
    )
    yield "12 qubits, 4 random masks", twelve, random_masks(4), equal
    yield "12 qubits, 32 random masks", twelve, random_masks(32), equal
    if (devices.SHARED / "devices").is_dir():
        toronto = devices.measured("toronto_12q")
        yield "Toronto replayed", toronto, default_masks, equal
        yield "Toronto replayed", toronto, default_masks, (100_000, 100_000)
        yield "Toronto replayed, masks not kept", toronto, masks_lost, equal
        yield "Toronto replayed, 32 random masks", toronto, random_masks(32), equal


def main(trials=400):
    print(
        "| device | shots before, after | false alarms | alarms when a qubit worsens by a point |"
    )
    print("| --- | --- | --- | --- |")
    for number, (name, noise, take, (first, second)) in enumerate(cases()):
        rng = np.random.default_rng(number)
        worse = Device.reading_as(noise, together={(0,): 0.01})
        false = found = 0
        for trial in range(trials):
            before = take(noise, first, rng)
            false += drift(before, take(noise, second, rng)).alarm
            found += trial % 4 == 0 and drift(before, take(worse, second, rng)).alarm
        rates = f"{false / trials:.1%} | {found / -(-trials // 4):.0%}"
        print(f"| {name} | {first:,}, {second:,} | {rates} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
