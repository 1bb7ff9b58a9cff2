"""Distributions beside mthree: accuracy, time and memory."""

import functools
import warnings

import numpy as np

import bfa_core as bfa
from benchmarks import devices, peers
from benchmarks.devices import biased, calibration_of, distance, mixture, shots_of
from benchmarks.measure import duration, fastest, peak_memory, table


def ghz(width):
    return np.array([[0] * width, [1] * width])


def random_states(count, width):
    return np.random.default_rng([count, width]).integers(2, size=(count, width))


def ours(counts, calibration, model):
    shots = bfa.Shots.from_counts(counts, flips_undone=True)
    return bfa.mitigate(shots, calibration, model).probabilities()


def speed(name, states, shots):
    noise, rng = biased(states.shape[1]), np.random.default_rng(1)
    calibration, counts = (
        calibration_of(noise, shots, rng),
        shots_of(noise, states, shots, rng).counts,
    )
    model = calibration.fit()
    mine, _ = fastest(lambda: ours(counts, calibration, model))
    m3 = functools.partial(peers.m3_probabilities, peers.m3_calibrated(noise, shots, rng), counts)
    timed = [
        (fastest(functools.partial(m3, **each))[0], each)
        for each in peers.m3_settings(counts)
        if each["distance"] == 3
    ]
    theirs, best = min(timed, key=lambda pair: pair[0])
    memory = peak_memory(lambda: ours(counts, calibration, model)), peak_memory(lambda: m3(**best))
    times = duration(mine), duration(theirs), f"{theirs / mine:.3g}"
    return name, f"{shots:,}", f"{len(counts):,}", *times, "{:.0f} / {:.0f}".format(*memory)


def accuracy(name, states, shots, noise=None, trials=5, calibration_shots=None):
    noise, rng = noise or biased(states.shape[1]), np.random.default_rng(2)
    truth, budget, found = mixture(states), calibration_shots or shots, []
    for _ in range(trials):
        result = bfa.mitigate(
            shots_of(noise, states, shots, rng), calibration_of(noise, budget, rng)
        )
        counts, m3 = (
            peers.unflipped_counts(noise, states, shots, rng),
            peers.m3_calibrated(noise, budget, rng),
        )
        raw = {key: count / shots for key, count in counts.items()}
        answers = [peers.m3_probabilities(m3, counts, **each) for each in peers.m3_settings(counts)]
        theirs = min(distance(answer, truth) for answer in answers)
        found.append([distance(raw, truth), distance(result.probabilities(), truth), theirs])
    return name, f"{shots:,}", *(f"{value:.3f}" for value in np.mean(found, axis=0))


def accuracies():
    if devices.SHARED.is_dir():
        toronto = devices.measured("toronto_12q")
        yield accuracy("ibmq_toronto, 4 outcomes", random_states(4, 12), 102_400, toronto, 5, 8192)
    yield accuracy("GHZ, 5 bits", ghz(5), 10_240, trials=50)
    yield accuracy("GHZ, 100 bits", ghz(100), 10_240, trials=3)
    yield accuracy("W, 42 bits", np.eye(42, dtype=int), 10_240, trials=3)
    yield accuracy("50 random outcomes, 42 bits", random_states(50, 42), 10_240, trials=3)
    yield accuracy("2,000 random outcomes, 20 bits", random_states(2000, 20), 10_240, trials=3)
    yield accuracy("20,000 random outcomes, 20 bits", random_states(20_000, 20), 10_240, trials=1)


def speeds():
    for width, shots in [(5, 1024), (14, 1024), *((n, 10_240) for n in (5, 8, 12, 14, 16, 20))]:
        yield speed(f"GHZ, {width} bits", ghz(width), shots)
    yield speed("2,000 random outcomes, 20 bits", random_states(2000, 20), 10_240)
    yield speed("GHZ, 42 bits", ghz(42), 102_400)
    yield speed("GHZ, 100 bits", ghz(100), 10_240)
    yield speed("all distinct, 127 bits", random_states(200_000, 127), 10_240)


def main():
    warnings.simplefilter("ignore", bfa.BFAWarning)  # the broad cases are meant to be too broad
    headings = ["state", "shots", "outcomes", "ours", "mthree", "ratio", "MB, ours / mthree"]
    table("From counts to probabilities", headings, speeds())
    table("Total variation distance", ["state", "shots", "raw", "ours", "mthree"], accuracies())


if __name__ == "__main__":
    main()
