"""One circuit through Cirq, pytket and Qiskit under biased readout error, raw and mitigated."""

import cirq
from pytket import Circuit
from pytket.extensions.qiskit import AerBackend
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator

import bfa_core as bfa
from bfa_core.simulation import ReadoutNoise, with_readout_noise

# Each qubit's chance of reading a 0 as 1, and a 1 as 0.
noise = ReadoutNoise.from_rates(p01=[0.01, 0.03, 0.02], p10=[0.12, 0.06, 0.09])

# Qubit 0 is set to 1, and qubits 1 and 2 form a Bell pair.
q = cirq.LineQubit.range(3)
in_cirq = cirq.Circuit(cirq.X(q[0]), cirq.H(q[1]), cirq.CX(q[1], q[2]), cirq.measure(*q, key="m"))
in_tket = Circuit(3).X(0).H(1).CX(1, 2).measure_all()
in_qiskit = QuantumCircuit(3)
in_qiskit.x(0)
in_qiskit.h(1)
in_qiskit.cx(1, 2)
in_qiskit.measure_all()

runs = [
    ("Cirq", in_cirq, cirq.Simulator()),
    ("pytket", in_tket, AerBackend()),
    ("Qiskit", in_qiskit, AerSimulator()),
]
print("Simulated readout error of 1% to 12%, 20,000 shots. Raw has flips undone, and no more.\n")
print(f"{'SDK':8}{'quantity':14}{'ideal':>7}{'raw':>9}{'mitigated':>19}")
for seed, (sdk, circuit, simulator) in enumerate(runs):
    result = bfa.run(circuit, with_readout_noise(simulator, noise), shots=20_000, seed=seed)
    for label, ideal in [("100", 0.5), ("111", 0.5), ("ZII", -1.0), ("IZZ", 1.0)]:
        label = label if result.bit0 == "left" else label[::-1]  # Qiskit has bit 0 on the right
        measure = bfa.Result.expectation if "Z" in label else bfa.Result.probability
        name = f"<{label}>" if "Z" in label else f"P({label})"
        raw, mitigated = measure(result.unmitigated(), label), measure(result, label)
        print(f"{sdk:8}{name:14}{ideal:7.3f}{raw.value:9.3f}{mitigated!s:>19}")
