"""Runs one cell of the grid once, as a user would, through the library's public names alone."""

import functools
import pickle
import tempfile
from pathlib import Path

import numpy as np

import bfa_core as bfa
from bfa_core.adapters import Limits
from testbed import drift, questions
from testbed.adapter import backend
from testbed.circuits import Circuit
from testbed.device import Device
from testbed.service import Flipped

SHOTS, PRECISION, STATED_ERROR = 3200, 0.03, 0.005

_RARE_SHOTS = 6
"""How often the rare outcome is expected. Much below this, an interval that holds must be wide."""

_LIMITS = {
    "none": Limits(fee="none"),
    "job": Limits(fee="job", circuits=100),
    "circuit": Limits(fee="circuit"),
}


def shots_of(cell):
    """With a mask for each shot, each shot is a circuit, so there are fewer."""
    return SHOTS // 8 if cell.masks == "per_shot" else SHOTS


def device_of(cell):
    """A device with one qubit more than the cell reads, for a calibration to take a subset of."""
    count = cell.width + 1
    low, high = (0.02, 0.07) if cell.width < 20 else (0.005, 0.02)
    physics = {
        "crosstalk": {"together": {(0, 2): 0.02}, "by_state": {(2, 1): 0.04}},
        "strong_crosstalk": {"by_state": {(2, 1): 0.25, (5, 0): 0.2}},
        "decaying": {"decay": 0.1, "excitation": 0.02},
        "overturned": {"overturn": 0.15},
        "step": {"drift": drift.Step(1.3 * SHOTS, 3.0)},
        "ramp": {"drift": drift.Ramp(3 * SHOTS, 4.0)},
    }.get(cell.device, {})
    if cell.device == "quiet":
        low, high = 0.0005, 0.002
    if cell.preparation != "none":
        physics["preparation"] = np.linspace(high / 6, high / 4, count)
    device = Device.biased(count, low, high, **physics)
    if cell.device == "lopsided":  # nearly every error is a 1 that is read as 0
        return device.but(p01=device.p01 / 3, p10=device.p10 * 2)
    return device


def circuits_of(cell):
    """The two circuits. In Cirq, bit 1 is recorded inverted."""
    dynamic = cell.feed_forward != "absent"
    rare = _RARE_SHOTS / shots_of(cell)
    states = [questions.state(cell.width, second, dynamic, rare) for second in (False, True)]
    inverted = [1] if cell.sdk == "cirq" else []
    return states if cell.estimates else [c.measured(range(cell.width), inverted) for c in states]


@functools.cache
def true_answers(cell):
    device = device_of(cell)
    misread = None
    if cell.feed_forward == "tracked":  # its conditions see each reading with its error
        misread = np.array([device.p01, device.p10])
        if cell.masks != "none":
            misread[:] = misread.mean(axis=0)
        for group, chance in device.together.items():
            misread[:, group] += chance * (1 - 2 * misread[:, group])
    starts = device.preparation if cell.preparation != "none" else None
    return questions.true_answers(cell, circuits_of(cell), starts, misread)


class Experiment:
    """One run of a cell on a device of its own. Making it takes any calibration that is given.

    Attributes:
        service: What runs the shots, and counts them.
        fresh: After `run`: for both circuits, a `Result` or the estimates of both observables.
        stored: The same, once it has been through the cell's kind of storage.
    """

    def __init__(self, cell, seed, name="testbed"):
        self.cell = cell
        self.random = np.random.default_rng(seed)
        self.shots = shots_of(cell)
        self.backend = backend(device_of(cell), name=name)
        self.service = self.backend.backend
        self.circuits = circuits_of(cell)
        self.observables = questions.observables(cell.width, cell.bases)
        self.qubits = list(range(cell.width + 1))
        if cell.sdk == "cirq":
            self._translate()
        self.options = {
            "seed": self.random,
            "masks": self._masks(),
            "limits": _LIMITS[cell.fee],
            "preparation": "separate" if cell.preparation == "separate" else None,
        }
        self.calibration = self._calibration()

    def run(self):
        """Spend the experiment's shots, and store what they gave."""
        cell = self.cell
        options = self.options | {
            "calibration": self.calibration,
            "model": self.calibration.fit() if cell.model == "fitted" else cell.model,
            "feed_forward": cell.feed_forward != "tracked",
        }
        if cell.estimates:
            self._estimate(options)
            return self
        self.fresh = self._results(options)
        self.stored = list(map(self.store, self.fresh))
        if cell.feed_forward != "absent":
            final = range(1, cell.width + 1)
            self.fresh = [each.marginal(final) for each in self.fresh]
            self.stored = [each.marginal(final) for each in self.stored]
        return self

    def questions(self, answers=None):
        """For each question, a function that asks it: of `stored`, or of other such `answers`."""
        answers = answers or self.stored
        if self.cell.estimates:
            table, arguments = questions.OF_ESTIMATES, answers
        else:
            table, arguments = questions.OF_RESULTS, [*answers, self.cell.width]
        return {name: functools.partial(ask, *arguments) for name, ask in table.items()}

    def store(self, record):
        """A result or a job, once it has been through the cell's kind of storage."""
        if self.cell.storage == "pickled":
            return pickle.loads(pickle.dumps(record))
        return _through_a_file(record) if self.cell.storage == "saved" else record

    def _results(self, options):
        route, circuits, shots = self.cell.route, self.circuits, self.shots
        if route == "run":
            return bfa.run(circuits, self.backend, shots=shots, **options)
        if route == "Runner":
            return list(map(bfa.Runner(self.backend, shots=shots, **options).run, circuits))
        if route == "wrapper":
            from bfa_cirq import BFASampler

            wrapper = BFASampler(self.backend, mitigate=False, **options)
            return [wrapper.mitigated(wrapper.run(each, repetitions=shots)) for each in circuits]
        if route == "plan":
            plan = bfa.plan(circuits, self.backend, shots=shots, **options)
            if self.cell.sdk == "cirq":
                return plan.result(self.backend.run_batch(plan.circuits, None, plan.shots))
            return plan.result(self.service.run(plan.circuits, plan.shots, self.random))
        calibration = self.calibration
        if calibration is None:
            zeros = Circuit(()).measured(range(self.cell.width))
            kind = "default" if self.cell.masks in ("own", "none") else self.cell.masks
            calibration = bfa.Calibration.from_shots(self._by_hand(zeros, kind))
        data = [self._by_hand(each, self.cell.masks) for each in circuits]
        return bfa.mitigate(data, calibration, options["model"])

    def _estimate(self, options):
        cell = self.cell
        spend = {"shots": self.shots}
        if cell.precision == "precision":
            spend = {"precision": PRECISION * (SHOTS / self.shots) ** 0.5}
        if cell.route == "Runner":
            runner = bfa.Runner(self.backend, **options)
            self.fresh = [runner.estimate(c, self.observables, **spend) for c in self.circuits]
        elif cell.storage == "memory":
            arguments = self.circuits, self.observables, self.backend
            self.fresh = bfa.estimate(*arguments, **spend, **options)
        else:
            wanted = {"observable": self.observables} | spend
            job = bfa.submit(self.circuits, self.backend, **wanted, **options)
            self.fresh = job.result()
        self.stored = self.fresh if cell.storage == "memory" else self.store(job).result()

    def _masks(self):
        kind = self.cell.masks
        if kind == "own":
            readings = self.cell.width + (self.cell.feed_forward != "absent")
            return bfa.balanced_masks(readings, 16, self.random)
        return {"default": None, "eight": 8}.get(kind, kind)

    def _by_hand(self, circuit, kind):
        """Shots as a user with a control stack of their own would take them."""
        width = self.cell.width
        if kind in ("independent", "per_shot"):
            masks = self.random.random((64 if kind == "independent" else self.shots, width)) < 0.5
        elif kind == "none":
            masks = np.zeros((1, width), bool)
        else:
            masks = bfa.balanced_masks(width, {"eight": 8, "own": 16}.get(kind), self.random)
        each = self.shots // len(masks)
        reads = self.service.run([Flipped(circuit, mask) for mask in masks], each, self.random)
        if kind == "none":
            counts = bfa.Shots.from_arrays(np.zeros_like(reads[0]), reads[0]).counts
            return bfa.Shots.from_counts(counts, flipped=False)
        return bfa.Shots.from_arrays(masks.repeat(each, axis=0), np.concatenate(reads))

    def _calibration(self):
        kind, measured = self.cell.calibration, self.qubits[:-1]
        if kind == "own":
            return None
        # A precision needs a finer calibration than that of a single run.
        shots = self.shots * (4 if self.cell.precision == "precision" else 1)
        options = self.options | ({"masks": None} if self.cell.masks in ("own", "none") else {})
        calibrate = functools.partial(bfa.calibrate, self.backend, **options)
        if kind == "matrices":
            found = bfa.Calibration.from_matrices(
                self._matrices(shots), shots=shots, qubits=measured
            )
        elif kind == "subset":
            found = calibrate(self.qubits[::-1], shots=shots).subset(measured)
        elif kind == "merged":
            found = calibrate(measured, shots=shots // 2)
            found = found.merge(calibrate(measured[::-1], shots=shots // 2))
        else:
            found = calibrate(measured, shots=shots)
        if kind == "undone":
            counts = found.data.counts
            found = bfa.Calibration.from_counts(counts, flips_undone=True, qubits=measured)
        if self.cell.preparation == "stated":
            rates = self.service.device.preparation[:-1] + self.random.normal(0, STATED_ERROR)
            found = found.with_preparation_errors(rates, stderr=STATED_ERROR)
        return _through_a_file(found) if kind == "file" else found

    def _matrices(self, shots):
        zeros = Circuit(()).measured(range(self.cell.width))
        ends = [Flipped(zeros, np.full(self.cell.width, bit)) for bit in (False, True)]
        ones = np.mean(self.service.run(ends, shots, self.random), axis=1).T
        return np.stack([1 - ones, ones], axis=1)

    def _translate(self):
        import cirq

        from testbed.sampler import Sampler, to_cirq

        self.backend = Sampler(self.service, self.random)
        self.qubits = cirq.LineQubit.range(len(self.qubits))
        self.circuits = list(map(to_cirq, self.circuits))
        self.observables = [
            sum(c * cirq.DensePauliString(word).on(*self.qubits[:-1]) for word, c in terms.items())
            for terms in self.observables
        ]


def _through_a_file(record):
    with tempfile.TemporaryDirectory() as folder:
        record.save(Path(folder) / "saved.bfa")
        return bfa.load(Path(folder) / "saved.bfa")
