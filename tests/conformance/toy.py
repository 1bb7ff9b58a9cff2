"""A small SDK and a sound adapter for it, with every capability, for the tests to break."""

from dataclasses import dataclass, field, replace

import numpy as np

from bfa_core.adapters import Adapter, Compiled, Measurement, Plugin, Tracker
from bfa_core.testing import Conformance, Step

EVERYTHING = frozenset({"mid_circuit", "feed_forward", "lasting_jobs", "parameters", "observables"})
X, INDEX = np.array([[0, 1], [1, 0]]), np.arange(16)
GATES = {"x": X, "x_if": X, "h": np.array([[1, 1], [1, -1]]) / 2**0.5, "s": np.diag([1, 1j])}


@dataclass
class Circuit:
    """Steps as in a recipe. A bound "ry" holds its angle; `negated` conditions fire on a 0."""

    steps: list
    negated: frozenset = frozenset()


@dataclass
class Device:
    p01: list
    p10: list
    seed: int = 0
    jobs: list = field(default_factory=list)

    def run(self, circuit, shots, seed):
        rng, bits = np.random.default_rng(seed), []
        state = np.zeros((shots, 16), complex)
        state[:, 0] = 1
        for step in circuit.steps:
            qubit = step.qubits[-1]
            high, partner = INDEX >> qubit & 1, INDEX ^ 1 << qubit
            if step.gate in ("measure", "reset"):
                held = rng.random(shots) < (abs(state) ** 2 @ high).round(12)
                state = state * (high == held[:, None])
                state /= np.linalg.norm(state, axis=1, keepdims=True)
                if step.gate == "reset":
                    state[held] = state[held][:, partner]
                else:
                    chance = np.where(held, self.p10[qubit], self.p01[qubit])
                    bits.append(held ^ (rng.random(shots) < chance))
            elif step.gate == "cx":
                state = state[:, np.where(INDEX >> step.qubits[0] & 1, partner, INDEX)]
            else:
                gate = GATES[step.gate] if step.gate != "ry" else rotation(step.parameter)
                rows = slice(None)
                if step.gate == "x_if":
                    rows = bits[step.bit] ^ (step.bit in circuit.negated)
                part = state[rows]
                state[rows] = gate[high, high] * part + gate[high, 1 - high] * part[:, partner]
        return np.transpose(bits)


def rotation(angle):
    cos, sin = np.cos(angle / 2), np.sin(angle / 2)
    return np.array([[cos, -sin], [sin, cos]])


def measures(qubits, first=0):
    return [Step("measure", (qubit,), bit) for bit, qubit in enumerate(qubits, first)]


class Toy(Adapter):
    rotations = (("X", "h"), ("Y", "sssh"), ("Z", ""))

    def is_backend(self, candidate):
        return isinstance(candidate, Device)

    def is_circuit(self, candidate):
        return isinstance(candidate, Circuit)

    def backend_name(self, backend):
        return f"toy {backend.p01} {backend.p10}"

    def fingerprint(self, circuit):
        return repr(circuit)

    def compile(self, circuit, backend, *, compiler, seed):
        return self.describe((compiler(circuit) if compiler else circuit).steps)

    def describe(self, steps):
        tracker = Tracker()
        for step in steps:
            if step.gate == "measure":
                tracker.measure(*step.qubits, step.bit)
            else:
                tracker.gate(step.qubits, steered_by=[step.bit] * (step.gate == "x_if"))
        found = tracker.measurements()
        names = {step.parameter for step in steps if isinstance(step.parameter, str)}
        return Compiled(
            circuit=list(steps), measurements=found, num_bits=len(found), parameters=tuple(names)
        )

    def measurement(self, backend, qubit):
        return Measurement(bit=0, qubit=qubit)

    def calibration_circuit(self, backend, measurements):
        return self.describe(measures(each.qubit for each in measurements))

    def flip(self, task):
        steps = []
        for step in task.compiled.circuit:
            flipped = step.gate == "measure" and task.flips[step.bit]
            x = [Step("x", step.qubits)] if flipped else []
            steps += [*x, step, *self.after(x)]
        return Circuit(steps, frozenset(np.flatnonzero(task.inversions).tolist()))

    def after(self, flip):
        return flip

    def seeds(self, backend, seed, count):
        return [(seed, k) for k in range(count)]

    def submit(self, backend, tasks, *, shots, seed):
        pairs = zip(tasks, self.seeds(backend, seed, len(tasks)), strict=True)
        backend.jobs.append([backend.run(self.flip(task), shots, own) for task, own in pairs])
        return len(backend.jobs) - 1

    def collect(self, backend, handle, readouts):
        return self.read(backend.jobs[handle], readouts)

    def read(self, results, readouts):
        return results

    def token(self, backend, handle):
        return {"job": handle}

    def restore(self, backend, token):
        return token["job"]

    def status(self, backend, handle):
        return "done"

    def bind(self, compiled, values):
        steps = [replace(step, parameter=values.get(step.parameter)) for step in compiled.circuit]
        return replace(compiled, circuit=steps, parameters=())

    def is_observable(self, candidate):
        return isinstance(candidate, dict)

    def pauli_terms(self, observable, circuit):
        return [(weight, dict(enumerate(letters))) for letters, weight in observable.items()]

    def compile_bases(self, circuit, backend, qubits, bases, *, compiler, seed):
        def turns(basis):
            pairs = zip(qubits, basis, strict=True)
            return [Step(g, (q,)) for q, letter in pairs for g in dict(self.rotations)[letter]]

        return [self.describe(circuit.steps + turns(each) + measures(qubits)) for each in bases]


def plugin_of(adapter, capabilities=EVERYTHING):
    return Plugin(name="toy", sdk="numpy", install="", load=adapter, capabilities=capabilities)


class ToySuite(Conformance):
    plugin = plugin_of(Toy)

    def backend(self, p01, p10):
        return Device(p01, p10)

    def circuit(self, recipe):
        return Circuit(list(recipe.steps))

    def execute(self, backend, circuits, shots):
        return [backend.run(circuit, shots, k) for k, circuit in enumerate(circuits)]

    def settings(self, backend):
        return backend.seed

    def observable(self, terms):
        return {letters: weight for weight, letters in terms}
