"""An SDK of the simplest kind, so that trials can go through `bfa.run` at the speed of NumPy.

A circuit is an array of basis states, (states, bits), and gives their even mixture.
"""

from dataclasses import dataclass, field

import numpy as np

from bfa_core.adapters import Adapter, Compiled, Limits, Measurement, Plugin, attach


@dataclass
class Device:
    noise: object = None
    limits: Limits = field(default_factory=Limits)
    name: str = "replay"
    jobs: list = field(default_factory=list)


class ReplayAdapter(Adapter):
    def is_backend(self, candidate):
        return isinstance(candidate, Device)

    def is_circuit(self, candidate):
        return isinstance(candidate, np.ndarray)

    def backend_name(self, backend):
        return backend.name

    def fingerprint(self, circuit):
        return str(circuit.tolist())

    def compile(self, circuit, backend, *, compiler, seed):
        readings = tuple(Measurement(bit=k, qubit=k) for k in range(circuit.shape[1]))
        return Compiled(circuit=circuit.astype(bool), measurements=readings, num_bits=len(readings))

    def measurement(self, backend, qubit):
        return Measurement(bit=0, qubit=qubit)

    def calibration_circuit(self, backend, measurements):
        readings = tuple(Measurement(bit=k, qubit=m.qubit) for k, m in enumerate(measurements))
        zeros = np.zeros((1, len(readings)), bool)
        return Compiled(circuit=zeros, measurements=readings, num_bits=len(readings))

    def flip(self, task):
        return task.compiled.circuit ^ task.flips

    def limits(self, backend, circuits):
        return backend.limits

    def submit(self, backend, tasks, *, shots, seed):
        backend.jobs.append((tasks, shots))
        rng, reads = np.random.default_rng(seed), []
        for task in tasks:
            states = self.flip(task)
            held = states[rng.integers(len(states), size=shots)]
            if backend.noise is not None:
                qubits = [reading.qubit for reading in task.compiled.measurements]
                whole = np.zeros((shots, backend.noise.num_bits), bool)
                whole[:, qubits] = held
                held = backend.noise.read(whole, rng)[:, qubits]
            reads.append(held)
        return reads

    def collect(self, backend, handle, readouts):
        return handle

    def read(self, results, readouts):
        return results


def replay(noise=None, adapter=ReplayAdapter, **settings):
    """A backend for `bfa.run`. Its `.backend` is the `Device`."""
    plugin = Plugin(name="replay", sdk="numpy", install="pip install numpy", load=adapter)
    return attach(plugin, Device(noise, **settings))
