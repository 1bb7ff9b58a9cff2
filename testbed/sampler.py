"""The testbed's service as a `cirq.Sampler`, for the routes that need a real SDK."""

import cirq
import numpy as np

from testbed.circuits import Circuit, Cnot, FlipIf, Pulse, Read, Reset, Turn
from testbed.service import Flipped


class Sampler(cirq.Sampler):
    """Runs circuits on line qubits. Every `cirq.X` without a condition is a physical pulse."""

    def __init__(self, service, seed):
        self.service = service
        self.random = np.random.default_rng(seed)

    def run_sweep(self, program, params, repetitions=1):
        return [
            self.run_batch([cirq.resolve_parameters(program, each)], None, repetitions)[0][0]
            for each in cirq.to_resolvers(params)
        ]

    def run_batch(self, programs, params_list=None, repetitions=1):
        circuits, keys = zip(*map(from_cirq, programs), strict=True)
        shots = repetitions if isinstance(repetitions, int) else repetitions[0]
        found = self.service.run(list(map(Flipped, circuits)), shots, self.random)
        return [
            [cirq.ResultDict(measurements={key: bits[:, own[key]].astype(np.int8) for key in own})]
            for bits, own in zip(found, keys, strict=True)
        ]


def from_cirq(program):
    """A circuit of the testbed, and the bits of each key. A moment's readings are one step."""
    steps, keys, written = [], {}, 0
    for moment in program:
        qubits, inverted = [], []
        for operation in moment:
            numbers = [qubit.x for qubit in operation.qubits]
            if isinstance(gate := operation.gate, cirq.MeasurementGate):
                first = written + len(qubits)
                keys[gate.key] = list(range(first, first + len(numbers)))
                inverted += [bit for bit, on in enumerate(gate.invert_mask, first) if on]
                qubits += numbers
            elif operation.classical_controls:
                (key,) = cirq.control_keys(operation)
                steps.append(FlipIf(*keys[str(key)], *numbers))
            elif isinstance(gate, cirq.ResetChannel):
                steps.append(Reset(*numbers))
            elif len(numbers) == 2:
                assert gate == cirq.CNOT, gate
                steps.append(Cnot(*numbers))
            else:
                steps.append(
                    Pulse(*numbers) if gate is cirq.X else Turn(*numbers, cirq.unitary(gate))
                )
        if qubits:
            bits = tuple(range(written, written + len(qubits)))
            steps.append(Read(tuple(qubits), bits, tuple(inverted)))
            written += len(qubits)
    return Circuit(tuple(steps)), keys


def to_cirq(circuit):
    """The same circuit in Cirq. Each reading is a moment, with a key named for its first bit."""
    qubits = cirq.LineQubit.range(circuit.qubits[-1] + 1)
    program = cirq.Circuit()
    for step in circuit.steps:
        match step:
            case Turn(qubit, unitary):
                # Masks follow a circuit's fingerprint, and Python 3.14 signs complex zeros anew.
                program.append(cirq.MatrixGate(unitary + 0).on(qubits[qubit]))
            case Cnot(control, target):
                program.append(cirq.CNOT(qubits[control], qubits[target]))
            case Reset(qubit):
                program.append(cirq.reset(qubits[qubit]))
            case FlipIf(bit, qubit) if (bit,) in (each.bits for each in circuit.reads):
                program.append(cirq.X(qubits[qubit]).with_classical_controls(f"m{bit}"))
            case Read(targets, bits, inverted):
                mask = tuple(bit in inverted for bit in bits)
                read = [qubits[qubit] for qubit in targets]
                program.append(
                    cirq.Moment(cirq.measure(*read, key=f"m{bits[0]}", invert_mask=mask))
                )
            case _:
                raise ValueError(f"This step is not translated to Cirq: {step}")
    return program
