from dataclasses import replace

import numpy as np

import bfa_core as bfa
from benchmarks import devices
from bfa_core.simulation import ReadoutNoise
from testbed import Device


def sampled(p01, p10, shots=20_000, seed=0, events=None, masks=None, **labels):
    noise = Device.reading_as(ReadoutNoise.from_rates(p01, p10), together=events or {})
    data = devices.calibration_of(noise, shots, np.random.default_rng(seed), masks).data
    return bfa.Calibration.from_shots(data, **labels)


def exact(rates, shots=10**8, **labels):
    """Independent errors at exactly these rates, with the masks not kept."""
    counts = {"": shots}
    for rate in rates:
        shares = {"0": 1 - rate, "1": rate}
        counts = {
            key + bit: n * share for key, n in counts.items() for bit, share in shares.items()
        }
    whole = {key: round(count) for key, count in counts.items()}
    return bfa.Calibration.from_counts(whole, flips_undone=True, **labels)


def layered(calibration, qubits, layers):
    return replace(calibration, qubits=tuple(qubits), layers=tuple(layers))


def flat(text):
    return " ".join(text.split())
