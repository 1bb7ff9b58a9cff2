"""The energy of a three-spin chain on a simulator with biased readout: exact, raw and mitigated."""

import cirq

import bfa_core as bfa


class BiasedReadout(cirq.NoiseModel):
    """A qubit in 1 decays to 0 just before it is read, each at its own rate."""

    def noisy_operation(self, operation):
        if not cirq.is_measurement(operation):
            return operation
        decay = [cirq.amplitude_damp(0.06 + 0.03 * q.x).on(q) for q in operation.qubits]
        return [*decay, operation]


a, b, c = cirq.LineQubit.range(3)
circuit = cirq.Circuit(cirq.ry(1.9).on(a), cirq.CX(a, b), cirq.X(b), cirq.CX(a, c))
hamiltonian = (
    cirq.Z(a) * cirq.Z(b) + cirq.Z(b) * cirq.Z(c) - 0.5 * cirq.X(a) * cirq.X(b) * cirq.X(c)
)
sampler = cirq.DensityMatrixSimulator(noise=BiasedReadout(), seed=1)

(exact,) = cirq.Simulator().simulate_expectation_values(circuit, hamiltonian)
((raw,),) = sampler.sample_expectation_values(circuit, hamiltonian, num_samples=20_000)
energy = bfa.estimate(circuit, hamiltonian, sampler, shots=20_000, seed=7)

print(f"exact      {exact.real:.3f}")
print(f"raw        {raw:.3f}")
print(f"mitigated  {energy.value:.3f} ± {energy.stderr:.3f}")
