"""Figures that only Qiskit has: a fake IBM device, and a variational loop with one object swapped.

Run as `python -m benchmarks.qiskit_checks`.
"""

import copy

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import BackendEstimatorV2
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.optimize import minimize_scalar

import bfa_core as bfa
from benchmarks import cases_qiskit as cases
from bfa_qiskit import BFAEstimator


def variational_loop(shots, seed):
    """H2's energy as SciPy minimises it, through Qiskit's estimator and through ours."""
    _, hamiltonian, _ = cases.energy_cases()["H2"]
    ansatz = QuantumCircuit(4)
    ansatz.ry(Parameter("angle"), 1)
    ansatz.cx(1, [0, 2, 3])
    ansatz.x([0, 2])

    def minimum(estimator):
        def energy(angle):
            return float(estimator.run([(ansatz, hamiltonian, [angle])]).result()[0].data.evs)

        return minimize_scalar(energy, bounds=(-1.5, 1.5), options={"xatol": 0.05}).fun

    backend = cases.noisy_backend(4, seed)
    options = {"default_precision": shots**-0.5, "seed_simulator": seed}
    ours = BFAEstimator(backend, shots=shots, seed=seed)
    return {
        "exact": np.linalg.eigvalsh(hamiltonian.to_matrix())[0],
        "raw": minimum(BackendEstimatorV2(backend=backend, options=options)),
        "mitigated": minimum(ours),
        "calibrations": len(ours.runner.calibrations),
    }


def routed_star(shots, seed):
    """The weight of a star's two outcomes on FakeManilaV2, which has gate errors too."""
    circuit = QuantumCircuit(5)
    circuit.h(0)
    circuit.cx(0, [1, 2, 3, 4])
    circuit.x(3)
    circuit.measure_all()
    device, outcomes = FakeManilaV2(), ("01000", "10111")
    circuit = transpile(circuit, device, seed_transpiler=seed)

    def weight(backend, shots):
        counts = backend.run(circuit, shots=shots, seed_simulator=seed).result().get_counts()
        return sum(counts[outcome] for outcome in outcomes) / shots

    raw = weight(device, shots)
    gates_only = copy.deepcopy(device.options.noise_model)
    gates_only._local_readout_errors.clear()
    return {
        "exact": weight(AerSimulator(noise_model=gates_only), 1_000_000),
        "raw": raw,
        "mitigated": bfa.run(circuit, device, shots=shots, seed=seed).probability(*outcomes),
    }


def main():
    star, loop = routed_star(100_000, 1), variational_loop(20_000, 1)
    value, stderr = star["mitigated"]
    print("| figure | with perfect readout | raw | mitigated |\n| --- | --- | --- | --- |")
    print(f"| routed star | {star['exact']:.4f} | {star['raw']:.4f} | {value:.4f} ± {stderr:.4f} |")
    print(
        f"| H2 loop | {loop['exact']:.4f} | {loop['raw']:.4f} | {loop['mitigated']:.4f}, "
        f"calibrations: {loop['calibrations']} |"
    )


if __name__ == "__main__":
    main()
