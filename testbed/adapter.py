"""The testbed as an SDK, so that `bfa.run` and the other calls reach it with no SDK's overhead.

A circuit is a `Circuit`; or an array of basis states, (states, bits), for their even mixture; or,
for an observable, a state vector. An observable is {Pauli string: weight}, qubit 0 on the left.
"""

import hashlib

import numpy as np

from bfa_core.adapters import Adapter, Compiled, Measurement, Plugin, Tracker, attach
from testbed.circuits import TO_Z, Circuit, FlipIf, Read, Turn, in_basis, mixture, qubits_of
from testbed.device import Device
from testbed.service import Flipped, Service


def backend(device=None, adapter=None, **settings):
    """A backend for `bfa.run`. Its `.backend` is the `Service`, which takes the `settings`.

    Args:
        device: A `Device`; or readout error alone, such as a `ReadoutNoise`; or None for none.
        adapter: A subclass of `ServiceAdapter`.
    """
    if not isinstance(device, Device | None):
        device = Device.reading_as(device)
    plugin = Plugin(
        name="testbed",
        sdk="numpy",
        install="pip install numpy",
        load=adapter or ServiceAdapter,
        capabilities=frozenset({"mid_circuit", "feed_forward", "lasting_jobs", "observables"}),
    )
    return attach(plugin, Service(device, **settings))


class ServiceAdapter(Adapter):
    def is_backend(self, candidate):
        return isinstance(candidate, Service)

    def is_circuit(self, candidate):
        return isinstance(candidate, Circuit | np.ndarray)

    def backend_name(self, backend):
        return backend.name

    def fingerprint(self, circuit):
        digest = hashlib.sha256()
        _absorb(digest, circuit)
        return digest.hexdigest()

    def compile(self, circuit, backend, *, compiler, seed):
        return _described(circuit if isinstance(circuit, Circuit) else mixture(circuit))

    def measurement(self, backend, qubit):
        return Measurement(bit=0, qubit=qubit)

    def calibration_circuit(self, backend, measurements):
        return _described(Circuit(()).measured(each.qubit for each in measurements))

    def repeated_calibration(self, backend, measurements):
        qubits = [each.qubit for each in measurements]
        return _described(Circuit(()).measured(qubits).measured(qubits))

    def flip(self, task):
        readings = task.compiled.measurements  # which are in the order of their bits
        before = task.flips
        after = before & [not each.terminal for each in readings]
        if readings[-1].repeats:  # the two pulses between a qubit's readings cancel
            before, after = after, np.zeros_like(after)
        return Flipped(task.compiled.circuit, before, after, task.inversions)

    def limits(self, backend, circuits):
        return backend.limits

    def submit(self, backend, tasks, *, shots, seed):
        return backend.submit([self.flip(task) for task in tasks], shots, seed)

    def token(self, backend, handle):
        return {"id": handle} if backend.lasting else None

    def restore(self, backend, token):
        return token["id"]

    def status(self, backend, handle):
        return backend.status(handle)

    def collect(self, backend, handle, readouts):
        return backend.fetch(handle)

    def read(self, results, readouts):
        return results

    def is_observable(self, candidate):
        return isinstance(candidate, dict)

    def pauli_terms(self, observable, circuit):
        return [(weight, dict(enumerate(word))) for word, weight in observable.items()]

    def compile_bases(self, circuit, backend, qubits, bases, *, compiler, seed):
        compiled = []
        for basis in bases:
            letters = dict(zip(qubits, basis, strict=True))
            if isinstance(circuit, Circuit):
                turned = circuit.then(*(Turn(q, TO_Z[p]) for q, p in letters.items() if p in TO_Z))
            else:
                turned = in_basis(circuit, letters)
            compiled.append(_described(turned.measured(qubits)))
        return compiled


def _described(circuit):
    tracker = Tracker()
    for step in circuit.steps:
        if isinstance(step, Read):
            for qubit, bit in zip(step.qubits, step.bits, strict=True):
                tracker.measure(qubit, bit, inverted=bit in step.inverted)
        else:
            tracker.gate(qubits_of(step), steered_by=[step.bit] if isinstance(step, FlipIf) else [])
    readings = tuple(sorted(tracker.measurements(), key=lambda each: each.bit))
    return Compiled(circuit=circuit, measurements=readings, num_bits=len(readings))


def _absorb(digest, part):
    if isinstance(part, np.ndarray):
        # Rounding keeps the hash, and so every seed, the same on any processor.
        entries = part if part.dtype == bool else part.round(9) + 0.0
        digest.update(repr(part.shape).encode() + entries.tobytes())
    elif isinstance(part, Circuit | tuple):
        digest.update(type(part).__name__.encode())
        for each in part.steps if isinstance(part, Circuit) else part:
            _absorb(digest, each)
    else:
        digest.update(f"{part},".encode())
