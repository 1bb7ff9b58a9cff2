"""Counts without flips beside mthree, and time and error bars under few masks."""

import functools
import warnings

import numpy as np

import bfa_core as bfa
from benchmarks import devices, peers
from benchmarks.devices import biased, by_mask, calibration_of, distance, draw, mixture, shots_of
from benchmarks.measure import duration, fastest, table

TRIALS, SHOTS = 1000, 20_480


def both_ends(width):
    return np.repeat([[False], [True]], width, axis=1)


def ours(counts, zeros):
    calibration = (
        zeros if isinstance(zeros, bfa.Calibration) else bfa.Calibration.from_arrays(*zeros)
    )
    return bfa.mitigate(bfa.Shots.from_counts(counts, flipped=False), calibration).probabilities()


def no_flips(name, noise, states, shots, calibrating, masks, trials):
    rng, found = np.random.default_rng(1), []
    for _ in range(trials):
        ideal = states(rng)
        counts = peers.unflipped_counts(noise, ideal, shots, rng)
        zeros = draw(noise, 0 * ideal[:1], calibrating, rng, masks(rng))
        m3 = functools.partial(peers.m3_probabilities, peers.m3_from_shots(*zeros), counts)
        mine, answer = fastest(functools.partial(ours, counts, zeros), seconds=0.3)
        fitted = functools.partial(ours, counts, bfa.Calibration.from_arrays(*zeros))
        again, _ = fastest(fitted, seconds=0.3)
        settings = peers.m3_settings(counts)
        theirs = [fastest(functools.partial(m3, **each), seconds=0.3) for each in settings]
        raw, truth = {key: count / shots for key, count in counts.items()}, mixture(ideal)
        best = min(distance(each, truth) for _, each in theirs)
        quickest = min(seconds for seconds, _ in theirs)
        found.append([distance(raw, truth), distance(answer, truth), best, mine, again, quickest])
    *distances, mine, again, theirs = np.mean(found, axis=0)
    times = duration(theirs), *(f"{duration(t)}, {theirs / t:.3g}" for t in (again, mine))
    return name, *(f"{each:.4f}" for each in distances), *times


def without_flips():
    if devices.SHARED.is_dir():
        yield no_flips(
            "ibmq_toronto, 4 outcomes",
            devices.measured("toronto_12q"),
            lambda rng: rng.integers(2, size=(4, 12)),
            102_400,
            32_768,
            lambda rng: bfa.balanced_masks(12, 256, rng),
            20,
        )
    for width, shots, trials in ((8, 1024, 10), (8, 10_240, 10), (100, 10_240, 3)):

        def ghz(_, width=width):
            return both_ends(width)

        name = f"GHZ, {width} bits, {shots:,} shots"
        yield no_flips(name, biased(width), ghz, shots, shots, ghz, trials)


def many_parities():
    """500 parities of weight 1 to 8 on 100 bits. The two kinds of masks are timed in turn."""
    noise, rng, ghz = biased(100), np.random.default_rng(3), both_ends(100)
    supports = [rng.permutation(100)[: 1 + k % 8].tolist() for k in range(500)]
    arrays = {
        count: [
            draw(noise, states, 102_400, rng, bfa.balanced_masks(100, count, rng))
            for states in (ghz, ghz[:1])
        ]
        for count in (None, 8)
    }

    def times(shots, zeros):
        def fresh():
            return [
                bfa.mitigate(bfa.Shots.from_arrays(*shots), bfa.Calibration.from_arrays(*zeros))
            ]

        alone, _ = fastest(lambda result: result.expectations(supports), fresh)
        return alone, fastest(lambda: fresh()[0].expectations(supports))[0]

    many, few = np.min([[times(*each) for each in arrays.values()] for _ in range(3)], axis=0)
    for name, default, eight in zip(("expectations", "from arrays"), many, few, strict=True):
        yield name, duration(default), duration(eight), f"{eight / default:.1f}"


def parity(name, noise, count):
    rng, errors, stated, refused, warned = np.random.default_rng(2), [], [], 0, 0
    for _ in range(TRIALS):
        state = rng.integers(2, size=(1, 12))
        if count == 0:
            counts = peers.unflipped_counts(noise, state, SHOTS, rng)
            shots = bfa.Shots.from_counts(counts, flipped=False)
            calibration = calibration_of(noise, SHOTS, rng, both_ends(12))
        elif count is None:
            shots = bfa.Shots.from_counts(by_mask(*draw(noise, state, SHOTS, rng)))
            calibration = bfa.Calibration.from_counts(by_mask(*draw(noise, 0 * state, SHOTS, rng)))
        else:
            shots = shots_of(noise, state, SHOTS, rng, bfa.balanced_masks(12, count, rng))
            calibration = calibration_of(noise, SHOTS, rng, bfa.balanced_masks(12, count, rng))
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            try:
                found = bfa.mitigate(shots, calibration).expectation("Z" * 12)
            except bfa.BFAError:
                refused += 1
                continue
        warned += bool(seen)
        errors.append(found.value - (-1) ** state.sum())
        stated.append(found.stderr)
    real, said = (np.sqrt(np.mean(np.square(each))) for each in (errors, stated))
    held = np.mean(np.abs(errors) < 1.96 * np.array(stated))
    masks = "default, through from_counts" if count is None else count
    return name, masks, refused, warned, f"{real:.4f}", f"{said / real:.2f}", f"{held:.1%}"


def few_masks():
    for count in (0, 2, 8):
        yield parity("independent, biased", biased(12, 0.02, 0.06), count)
    for count in (8, None) if devices.SHARED.is_dir() else ():
        yield parity("ibmq_toronto", devices.measured("toronto_12q"), count)


def main():
    warnings.simplefilter("ignore", bfa.BFAWarning)
    headings = ["state", "raw", "ours", "mthree", "its time", "ours, ratio", "with the fit"]
    table("No flips: total variation distance, and time", headings, without_flips())
    table("500 parities", ["timed", "default masks", "8 masks", "ratio"], many_parities())
    headings = ["errors", "masks", "refused", "warned", "real error", "stated / real", "coverage"]
    table(f"A 12-bit parity, {TRIALS:,} trials of {SHOTS:,} shots", headings, few_masks())


if __name__ == "__main__":
    main()
