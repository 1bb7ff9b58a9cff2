"""Least squares beside Cirq, and the 24-bit inverse beside a NumPy butterfly."""

import cirq
import numpy as np

import bfa_core as bfa
from benchmarks.devices import biased, calibration_of, shots_of
from benchmarks.measure import duration, fastest, peak_memory, table


def vector(values, width):
    """Indexed as Cirq does, with the first qubit highest."""
    whole = np.zeros(2**width)
    whole[[int(key, 2) for key in values]] = list(values.values())
    return whole


def least_squares():
    noise, rng, qubits = biased(10), np.random.default_rng(1), cirq.LineQubit.range(10)
    calibration = calibration_of(noise, 102_400, rng)
    counts = shots_of(noise, rng.integers(2, size=(8, 10)), 102_400, rng).counts
    model, observed = calibration.fit("independent"), vector(counts, 10) / 102_400
    matrices = [np.array([[1 - p, p], [p, 1 - p]]) for p in model.error_rates]
    peer = cirq.TensoredConfusionMatrices(
        matrices, [[q] for q in qubits], repetitions=1, timestamp=0
    )
    response = peer.confusion_matrix()

    def ours():
        shots = bfa.Shots.from_counts(counts, flips_undone=True)
        return vector(bfa.mitigate(shots, calibration, model).probabilities("least_squares"), 10)

    timed = fastest(ours), fastest(lambda: peer.apply(observed))
    for name, (seconds, found) in zip(("ours", "Cirq"), timed, strict=True):
        residual = np.linalg.norm(found @ response - observed)
        yield name, duration(seconds), f"{seconds / timed[0][0]:.4g}", f"{residual:.6g}"


def butterfly(values):
    for step in range(len(values).bit_length() - 1):
        low, high = values.reshape(-1, 2, 1 << step).swapaxes(0, 1)
        difference = low - high
        low += high
        high[...] = difference
    return values


def inverse():
    noise, rng = biased(24), np.random.default_rng(2)
    calibration = calibration_of(noise, 102_400, rng)
    shots = shots_of(noise, rng.integers(2, size=(4, 24)), 102_400, rng)

    def ours():
        model = calibration.fit("grouped", groups=[range(24)])
        return bfa.mitigate(shots, calibration, model).probabilities(outcomes="all")

    def plain():
        errors, observed = vector(calibration.data.counts, 24), vector(shots.counts, 24)
        return butterfly(butterfly(observed) / butterfly(errors)) / 2**24

    timed = fastest(ours, seconds=4), fastest(plain, seconds=4)
    key, value = next(iter(timed[0][1].items()))
    assert abs(timed[1][1][int(key, 2)] - value) < 0.01
    for name, work, (seconds, _) in zip(
        ("ours", "NumPy butterfly"), (ours, plain), timed, strict=True
    ):
        yield name, duration(seconds), f"{seconds / timed[0][0]:.3g}", f"{peak_memory(work):.0f}"


def main():
    table("Dense inverse, 24 bits", ["tool", "time", "ratio", "MB"], inverse())
    table("Least squares, 10 bits", ["tool", "time", "ratio", "residual"], least_squares())


if __name__ == "__main__":
    main()
