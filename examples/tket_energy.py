"""The energy of a two-qubit state through pytket, with and without readout mitigation."""

from pytket import Circuit, Qubit
from pytket.extensions.qiskit import AerBackend
from pytket.pauli import Pauli, QubitPauliString
from pytket.utils import QubitPauliOperator, get_operator_expectation_value
from qiskit_aer.noise import NoiseModel

import bfa_core as bfa

noise = NoiseModel()
noise.add_readout_error([[0.98, 0.02], [0.09, 0.91]], [0])
noise.add_readout_error([[0.97, 0.03], [0.06, 0.94]], [1])
backend = AerBackend(noise)

circuit = Circuit(2).Ry(-0.4, 0).X(1).CX(0, 1)
qubits = [Qubit(0), Qubit(1)]
hamiltonian = QubitPauliOperator(
    {QubitPauliString(qubits, [pauli, pauli]): 1.0 for pauli in (Pauli.X, Pauli.Y, Pauli.Z)}
)

exact = hamiltonian.state_expectation(circuit.get_statevector())
raw = get_operator_expectation_value(circuit, hamiltonian, backend, n_shots=20_000, seed=7)
value, stderr = bfa.estimate(circuit, hamiltonian, backend, shots=20_000, seed=7)

print(f"exact      {exact.real:.3f}")
print(f"raw        {raw.real:.3f}")
print(f"mitigated  {value:.3f} ± {stderr:.3f}")
