"""Whole runs through Cirq, pytket and Qiskit, on their own simulators."""

import functools
import time
import warnings

import numpy as np
import stim
from bfa_stim import StimBackend
from qiskit_aer import AerSimulator

import bfa_core as bfa
from benchmarks import cases_cirq, cases_qiskit, cases_tket, devices
from benchmarks.measure import duration, fastest, table
from bfa_core.simulation import with_readout_noise
from testbed.device import biased_rates

SDKS = {"Cirq": cases_cirq, "pytket": cases_tket, "Qiskit": cases_qiskit}
TRIALS = 300


def overheads():
    """The two are timed in turn, so that a slow spell of the machine falls on both."""
    for name, sdk in SDKS.items():
        for kind, backend in (("ideal", sdk.ideal_backend(1)), ("noisy", sdk.noisy_backend(12, 1))):
            circuit, options = sdk.ghz(12), {"shots": 100_000, "seed": 1}
            plan = bfa.plan(circuit, backend, **options)
            works = (
                functools.partial(sdk.run_alone, circuit, backend, plan.circuits, plan.shots),
                functools.partial(bfa.run, circuit, backend, **options),
            )
            times = [[fastest(work, most=1)[0] for work in works] for _ in range(5)]
            alone, ours = np.min(times, axis=0)
            yield name, kind, duration(alone), duration(ours), f"{ours / alone:.2f}"


def toronto():
    noise, rng = devices.measured("toronto_12q"), np.random.default_rng(1)
    for name, sdk in SDKS.items():
        found = []
        for seed in range(3):
            states = rng.integers(2, size=(4, 12))
            backend = with_readout_noise(sdk.ideal_backend(seed), noise)
            circuit = sdk.mixture_circuit(states)
            result = bfa.run(circuit, backend, shots=102_400, calibration_shots=8192, seed=seed)
            truth = devices.mixture(states if result.bit0 == "left" else states[:, ::-1])
            grouped = any({8, 10} <= set(group) for group in result.model.groups)
            found.append([devices.distance(result.probabilities(), truth), grouped])
        distances, grouped = np.transpose(found)
        yield name, f"{distances.mean():.4f}", f"{grouped.sum():.0f} of {len(grouped)}"


def without_flips(circuit, backend, shots):
    """The circuit as it runs with no mitigation at all."""
    with warnings.catch_warnings(action="ignore", category=bfa.BFAWarning):
        width = bfa.run(circuit, backend, shots=1, feed_forward=False, seed=1).num_bits
        masks = np.zeros((1, width), bool)
        result = bfa.run(circuit, backend, shots=shots, masks=masks, feed_forward=False, seed=1)
    return result.unmitigated()


def dynamic(shots=100_000, runs=5):
    """One run's error bar is too wide to show a tenth of tracking's bias, so runs are averaged."""
    for name, sdk in SDKS.items():
        for case, (circuit, figure, ideal) in sdk.dynamic_cases().items():
            backend = sdk.noisy_backend(5 if case == "GHZ" else 3, 1)
            raw = figure(without_flips(circuit, backend, shots))
            tracked = figure(bfa.run(circuit, backend, shots=shots, feed_forward=False, seed=1))
            results = [bfa.run(circuit, backend, shots=shots, seed=k + 1) for k in range(runs)]
            values, errors = np.transpose([tuple(figure(each)) for each in results])
            mean = bfa.Estimate(values.mean(), np.linalg.norm(errors) / runs)
            gain = abs(tracked.value - ideal) / abs(mean.value - ideal)
            row = f"{raw.value:.3f}", f"{tracked.value:.3f}", mean, f"{gain:.0f}"
            yield case, name, *row, f"{results[0].overhead:.2f}"


def raw_energy(sdk, circuit, observable, width):
    """A calibration that saw no error corrects nothing, and masks of zeros flip nothing."""
    backend = sdk.noisy_backend(width, 1)
    runner = bfa.Runner(backend, shots=2000, seed=1)
    runner.estimate(circuit, observable)
    (real,), masks = runner.calibrations, bfa.balanced_masks(width, seed=1)
    perfect = bfa.Calibration.from_arrays(masks, masks, qubits=real.qubits)
    options = {"calibration": perfect, "masks": np.zeros((1, width), bool), "seed": 1}
    with warnings.catch_warnings(action="ignore", category=bfa.BFAWarning):
        return bfa.estimate(circuit, observable, backend, shots=50_000, **options).value


def energies():
    for name, sdk in SDKS.items():
        for case, (circuit, observable, exact) in sdk.energy_cases().items():
            width = 4 if case == "H2" else 10
            backend = sdk.noisy_backend(width, 1)
            found = bfa.estimate(circuit, observable, backend, shots=50_000, seed=1)
            raw = raw_energy(sdk, circuit, observable, width)
            yield case, name, f"{exact:.4f}", f"{raw:.4f}", found


def coverage():
    def held(estimate, truth):
        low, high = estimate.interval()
        return low <= truth <= high

    for name, sdk in SDKS.items():
        reset, figure, ideal = sdk.dynamic_cases()["active reset"]
        state, observable, exact = sdk.energy_cases()["H2"]
        found = []
        for seed in range(TRIALS):
            result = bfa.run(reset, sdk.noisy_backend(3, seed), shots=4000, seed=seed)
            backend = sdk.noisy_backend(4, seed)
            energy = bfa.estimate(state, observable, backend, shots=2000, seed=seed)
            found.append([held(figure(result), ideal), held(energy, exact)])
        yield name, *(f"{share:.1%}" for share in np.mean(found, axis=0))


def wide():
    pairs = " ".join(f"{k} {k + 1}" for k in range(999))
    chain = stim.Circuit(f"H 0\nCX {pairs}\nM " + " ".join(map(str, range(1000))))
    aer = with_readout_noise(AerSimulator(method="matrix_product_state"), devices.biased(100))
    for name, circuit, backend in (
        ("Qiskit", cases_qiskit.ghz(100), aer),
        ("Stim", chain, StimBackend(*biased_rates(1000))),
    ):
        start = time.perf_counter()
        result = bfa.run(circuit, backend, shots=10_240, seed=1)
        ends, seconds = [0, result.num_bits - 1], time.perf_counter() - start
        raw = result.unmitigated().expectation(ends).value
        yield name, result.num_bits, duration(seconds), f"{raw:.3f}", result.expectation(ends)


def main():
    table("Overhead of bfa.run", ["SDK", "simulator", "SDK alone", "ours", "ratio"], overheads())
    if devices.SHARED.is_dir():
        table("Toronto through each SDK", ["SDK", "distance", "8 and 10 grouped"], toronto())
    headings = ["circuit", "SDK", "raw", "tracked", "mitigated", "error ratio", "overhead"]
    table("Dynamic circuits", headings, dynamic())
    table("Energies", ["state", "SDK", "exact", "raw", "mitigated"], energies())
    table("Wide GHZ: ZZ on its ends", ["SDK", "qubits", "time", "raw", "mitigated"], wide())
    table(f"95% intervals, {TRIALS} trials", ["SDK", "active reset", "H2"], coverage())


if __name__ == "__main__":
    main()
