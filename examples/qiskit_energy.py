"""The energy of two coupled spins under biased readout error, from Qiskit's estimator and ours."""

from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from bfa_qiskit import BFAEstimator

noise = NoiseModel(basis_gates=["x", "h", "sx", "rz", "ry", "cx"])
noise.add_readout_error([[0.98, 0.02], [0.10, 0.90]], [0])
noise.add_readout_error([[0.97, 0.03], [0.06, 0.94]], [1])
backend = AerSimulator(noise_model=noise, seed_simulator=7)

circuit = QuantumCircuit(2)
circuit.x(1)
circuit.ry(-1.3, 0)
circuit.cx(0, 1)
hamiltonian = SparsePauliOp(["XX", "YY", "ZZ", "ZI"], [1.0, 1.0, 1.0, 0.5])

estimators = {
    "exact": (StatevectorEstimator(), 0.0),
    "raw": (BackendEstimatorV2(backend=backend, options={"seed_simulator": 7}), 0.01),
    "mitigated": (BFAEstimator(backend, seed=7), 0.01),
}
for name, (estimator, precision) in estimators.items():
    data = estimator.run([(circuit, hamiltonian)], precision=precision).result()[0].data
    print(f"{name:>9}: {data.evs:.3f} ± {data.stds:.3f}")
