"""200 parities of weight 1 to 8 on 156 bits, beside qiskit-mitigation and mthree."""

import numpy as np
from mthree.utils import marginal_distribution
from qiskit.quantum_info import Pauli, SparsePauliOp
from qiskit_mitigation import TREX
from qiskit_mitigation.utils.expectation_values import executor_expectation_values

import bfa_core as bfa
from benchmarks import peers
from benchmarks.devices import biased, draw
from benchmarks.measure import duration, fastest, peak_memory, table
from testbed import Device

WIDTH, SHOTS, MASKS = 156, 102_400, 512


def main():
    rng = np.random.default_rng(1)
    pairs = {(k, k + 1): 0.007 for k in range(0, WIDTH - 1, 8)}
    noise = Device.reading_as(biased(WIDTH), together=pairs)
    states = rng.integers(2, size=(1, WIDTH))
    starts = rng.integers(WIDTH - 8, size=200)
    supports = [range(start, start + 1 + k % 8) for k, start in enumerate(starts)]
    labels = ["".join("IZ"[bit in support] for bit in range(WIDTH)) for support in supports]
    truth = [(-1) ** states[0, support].sum() for support in supports]
    experiment, zeros = draw(noise, states, SHOTS, rng), draw(noise, 0 * states, SHOTS, rng)

    def ours():
        result = bfa.mitigate(
            bfa.Shots.from_arrays(*experiment), bfa.Calibration.from_arrays(*zeros)
        )
        return [each.value for each in result.expectations(labels)]

    operators = [SparsePauliOp(label[::-1]) for label in labels]

    def trex():
        errors = (zeros[0] ^ zeros[1]).reshape(MASKS, -1, WIDTH)
        factors = {label[::-1]: TREX.calculate_trex_factor(errors, label[::-1]) for label in labels}
        found = executor_expectation_values(
            experiment[1],
            {Pauli("Z" * WIDTH): operators},
            measurement_flips=experiment[0],
            rescale_factors=factors,
        )
        return [value for value, _ in found]

    counts, mitigator = (
        peers.unflipped_counts(noise, states, SHOTS, rng),
        peers.m3_calibrated(noise, SHOTS, rng),
    )
    counts = {key[::-1]: count for key, count in counts.items()}

    def m3():
        return [
            mitigator.apply_correction(
                marginal_distribution(counts, list(s)), list(s), distance=-1
            ).expval()
            for s in supports
        ]

    def rows():
        base = None
        for name, work in (
            ("ours", ours),
            ("qiskit-mitigation", trex),
            ("mthree, on marginals", m3),
        ):
            seconds, values = fastest(work, seconds=3)
            base = base or seconds
            error = np.sqrt(np.mean((np.array(values) - truth) ** 2))
            yield (
                name,
                duration(seconds),
                f"{seconds / base:.3g}",
                f"{peak_memory(work):.0f}",
                f"{error:.4f}",
            )

    table("200 parities", ["tool", "time", "ratio", "MB", "RMS error"], rows())


if __name__ == "__main__":
    main()
