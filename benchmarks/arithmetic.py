"""Whether numbers made from several estimates have honest error bars, and what that costs."""

import gc
import itertools
import tracemalloc
import warnings

import numpy as np

import bfa_core as bfa
from benchmarks.devices import biased, calibration_of, draw, shots_of
from benchmarks.measure import duration, fastest, peak_memory, table
from testbed import Device

WIDTH, SHOTS, CALIBRATION_SHOTS = 4, 8192, 1024
NOISE = Device.reading_as(biased(WIDTH, 0.02, 0.06), together={(0, 2): 0.01})
ALL = (np.arange(2**WIDTH)[:, None] >> np.arange(WIDTH) & 1).astype(bool)
ODD = ALL.sum(axis=1) % 2 == 1

MIXED = ALL[[0b0011] * 6 + [0b1011] * 2 + [0b0110, 0b1101]]
POPULATIONS = ALL[[0b0000] * 9 + [0b1111] * 9 + [0b0100, 0b1110]]
SCALES = np.array([1, 3, 5])


def with_parity(tenths):
    """A mixture whose parity on all bits is so many tenths."""
    return np.vstack([ALL[~ODD]] * (10 + tenths) + [ALL[ODD]] * (10 - tenths))


def cut(bits):
    return (bits[:, 1:] != bits[:, :-1]).sum(axis=1)


def extrapolated(found):
    """The intercept of a line, by generalised least squares."""
    design, inverse = np.vander(SCALES, 2), np.linalg.inv(bfa.covariance(found))
    weights = np.linalg.solve(design.T @ inverse @ design, design.T @ inverse)[1]
    return sum(weight * each for weight, each in zip(weights, found, strict=True))


def trial(rng):
    """Each number, beside its true value. All share one small calibration."""
    calibration = calibration_of(NOISE, CALIBRATION_SHOTS, rng)

    def run(states):
        return bfa.mitigate(shots_of(NOISE, states, SHOTS, rng), calibration)

    mixed, populations = run(MIXED), run(POPULATIONS)
    fringes = [run(with_parity(8 * (-1) ** k)).expectation("ZZZZ") for k in range(WIDTH)]
    folded = [run(with_parity(10 - scale)).expectation("ZZZZ") for scale in SCALES]
    coherence = sum((-1) ** k * each for k, each in enumerate(fringes)) / WIDTH
    population = populations.probability("0000", "1111")
    fidelity = (population + coherence) / 2
    naive = np.hypot(population.stderr, np.linalg.norm([f.stderr for f in fringes]) / WIDTH) / 2
    return {
        "A difference": (mixed.expectation("ZZII") - populations.expectation("ZZII"), -0.3),
        "A ratio": (mixed.expectation("ZZII") / mixed.expectation("ZIII"), -0.75),
        "A mean over results": (sum(folded) / 3, 0.7),
        "A weighted sum": (mixed.expectation({"ZZII": 0.5, "IZZI": -1, "1II0": 2}), 2.3),
        "A function": (mixed.mean(cut), cut(MIXED).mean()),
        "A post-selected probability": (mixed.postselect({3: 0}).probability("110"), 6 / 7),
        "A GHZ fidelity": (fidelity, 0.85),
        "The same, with errors added in quadrature": (bfa.Estimate(fidelity.value, naive), 0.85),
        "An extrapolation to zero noise": (extrapolated(folded), 1.0),
    }


def wide_trial(rng):
    noise = Device.reading_as(biased(24), together={(2, 17): 0.02})
    states = np.tri(2, 24, 8) > 0
    calibration = calibration_of(noise, CALIBRATION_SHOTS, rng)
    found = bfa.mitigate(shots_of(noise, states, 2048, rng), calibration).mean(cut)
    return {"A function of 24 bits, by drawn corrections": (found, cut(states).mean())}


def honesty(one_trial, count, seed):
    """For each number: its bias, its real and stated error, and how often its interval held."""
    rng, found = np.random.default_rng(seed), {}
    for _ in range(count):
        for name, (estimate, truth) in one_trial(rng).items():
            found.setdefault(name, []).append((estimate.value - truth, estimate.stderr))
    for name, pairs in found.items():
        misses, stated = np.transpose(pairs)
        held = np.mean(np.abs(misses) < 1.96 * stated)
        yield name, misses.mean(), np.sqrt(np.mean(misses**2)), np.sqrt(np.mean(stated**2)), held


def many_parities():
    noise, rng = biased(156), np.random.default_rng(1)
    supports = [rng.permutation(156)[: 1 + k % 8].tolist() for k in range(1000)]
    states = np.array([[0] * 156, [1] * 156])
    zeros = bfa.Calibration.from_arrays(*draw(noise, states[:1], 1_024_000, rng))
    data = bfa.Shots.from_arrays(*draw(noise, states, 1_024_000, rng))

    def fresh():
        order = range(155, -1, -1)
        return bfa.mitigate(
            data.subset(order), bfa.Calibration.from_shots(zeros.data.subset(order))
        )

    seconds, _ = fastest(lambda result: result.expectations(supports), lambda: [fresh()], 8)
    result = fresh()
    return duration(seconds), f"{peak_memory(lambda: result.expectations(supports)):.1f}"


def long_sums():
    """`sum` of one parity from each of many results that share a calibration."""
    rng = np.random.default_rng(3)
    calibration = calibration_of(NOISE, SHOTS, rng)
    results = [bfa.mitigate(shots_of(NOISE, MIXED, 1024, rng), calibration) for _ in range(8000)]
    first = None
    for count in (250, 2000, 8000):

        def fresh(count=count):
            return [[each.expectation("ZZII") for each in results[:count]]]

        seconds, _ = fastest(sum, fresh, 6, most=3)
        first = first or seconds / count
        yield f"{count:,}", duration(seconds), f"{seconds / count / first:.2f}"


def large_covariance():
    noise, rng = biased(20), np.random.default_rng(4)
    shots = shots_of(noise, np.tri(2, 20, 8), 1_024_000, rng)
    result = bfa.mitigate(shots, calibration_of(noise, 1_024_000, rng))
    pairs = list(itertools.combinations(range(20), 2))
    found = result.expectations(pairs)
    memory = peak_memory(lambda: bfa.covariance(found))
    seconds, _ = fastest(bfa.covariance, lambda: [result.expectations(pairs)], most=1)
    return duration(seconds), f"{memory:.0f}"


def growth():
    """The kB that 10,000 estimates leave behind, when only their values are kept."""
    rng = np.random.default_rng(2)
    result = bfa.mitigate(shots_of(NOISE, MIXED, SHOTS, rng), calibration_of(NOISE, SHOTS, rng))
    values, held = np.zeros(11_000), []
    tracemalloc.start()
    for k in range(len(values)):
        values[k] = (k * result.expectation({"ZZII": 1 + k})).value
        if k + 1 in (1000, len(values)):
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    return f"{(held[1] - held[0]) / 1000:.1f}"


def main():
    warnings.simplefilter("ignore", bfa.BFAWarning)
    rows = (
        (name, f"{bias:+.4f}", f"{real:.4f}", f"{stated / real:.2f}", f"{held:.1%}")
        for each in (trial, wide_trial)
        for name, bias, real, stated, held in honesty(each, 1000, seed=1)
    )
    table("1,000 trials", ["number", "bias", "real error", "stated / real", "held"], rows)
    table("1,000 parities of a million shots on 156 bits", ["time", "MB"], [many_parities()])
    table("A sum over results", ["results", "time", "time of each, over the first"], long_sums())
    table("The covariance of 190 parities of a million shots", ["time", "MB"], [large_covariance()])
    table("A loop of 10,000 estimates", ["kB of growth"], [[growth()]])


if __name__ == "__main__":
    main()
