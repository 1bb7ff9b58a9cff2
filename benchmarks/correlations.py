"""Finding correlated errors at width, and each model's fit to IBM Q Melbourne."""

import numpy as np

import bfa_core as bfa
from benchmarks import devices
from benchmarks.devices import biased, calibration_of
from benchmarks.measure import table
from testbed import Device


def planted(trials=100):
    rng, complete, false = np.random.default_rng(1), 0, 0
    for trial in range(trials):
        pairs = {tuple(sorted(pair)) for pair in rng.permutation(156)[:40].reshape(20, 2).tolist()}
        events = dict(zip(sorted(pairs), rng.uniform(0.004, 0.01, 20), strict=True))
        device = Device.reading_as(biased(156, seed=trial), together=events)
        model = calibration_of(device, 32_768, rng).fit()
        found = {(link.first, link.second) for link in model.links}
        complete, false = complete + (pairs <= found), false + bool(found - pairs)
    yield trials, complete, false


def melbourne():
    counts, rng = devices.measured_counts("melbourne_14q_run0"), np.random.default_rng(2)
    whole = np.array(list(counts.values()))
    for size in (8192, 102_400, int(whole.sum()) // 2):
        part = rng.multivariate_hypergeometric(whole, size)
        fitted, fresh = (
            bfa.Calibration.from_counts(dict(zip(counts, each, strict=True)), flips_undone=True)
            for each in (part, whole - part)
        )
        yield f"{size:,}", *(f"{fitted.fit(name).log_likelihood(fresh.data):.5f}" for name in NAMES)


NAMES = ("independent", "pairwise", "grouped", "dense", "auto")


def main():
    table("20 planted pairs on 156 bits", ["trials", "all found", "with a false link"], planted())
    if devices.SHARED.is_dir():
        table("Held-out log-likelihood, nats a shot", ["shots fitted", *NAMES], melbourne())


if __name__ == "__main__":
    main()
