"""The suite passes a sound adapter, and fails each broken one with the name of its fault."""

import importlib.metadata
import subprocess
import sys
from dataclasses import replace
from unittest import SkipTest

import numpy as np
import pytest

from bfa_core.testing import Step
from tests.conformance.toy import Circuit, Toy, ToySuite, plugin_of

BROKEN = []


class TestSoundAdapter(ToySuite):
    test_discovery_imports_no_sdk = None  # it has no entry point


def fails(check, message):
    def register(adapter):
        BROKEN.append(pytest.param(adapter, check, message, id=adapter.__name__))
        return adapter

    return register


@fails("bit_order", r"Bit order: \[x 0; .* raw bits 1000, not 0001")
class ReversesBits(Toy):
    def read(self, results, readouts):
        return [bits[:, ::-1] for bits in results]


@fails("bits_of_a_shot_stay_together", "Shots: .* one whole shot")
class SortsEachColumn(Toy):
    def read(self, results, readouts):
        return [np.sort(bits, axis=0) for bits in results]


@fails("flips_reach_their_readings", "Flips: .* under the flips")
class FlipsByQubit(Toy):
    def flip(self, task):
        qubits = [reading.qubit for reading in task.compiled.measurements]
        return super().flip(replace(task, flips=task.flips[qubits]))


@fails("flips_are_physical", "Flips are not physical")
@fails("mid_circuit_flips_are_physical", "Mid-circuit flips are not physical")
@fails("feed_forward_flips_are_physical", "Flips of steering readings are not physical")
class InvertsBitsInsteadOfQubits(Toy):
    def submit(self, backend, tasks, *, shots, seed):
        plain = [
            replace(t, flips=t.flips & False, inversions=t.inversions ^ t.flips) for t in tasks
        ]
        handle = super().submit(backend, plain, shots=shots, seed=seed)
        for bits, task in zip(backend.jobs[handle], tasks, strict=True):
            bits ^= task.flips
        return handle


@fails("mapping_to_physical_qubits", r"Mapping: with a compiler that moves .* says \[2, 3, 1, 0\]")
class LabelsQubitsBeforeCompiling(Toy):
    def compile(self, circuit, backend, **options):
        compiled = super().compile(circuit, backend, **options)
        return replace(compiled, measurements=self.describe(circuit.steps).measurements)


@fails("mapping_to_physical_qubits", "Mapping: .* Run what the user's choice of compiler gives")
class IgnoresTheCompiler(Toy):
    def compile(self, circuit, backend, **options):
        return self.describe(circuit.steps)


@fails("calibration_reads_the_qubits_asked_for", r"Calibration circuit: it read .* \[0, 2, 3\]")
class CalibratesOtherQubits(Toy):
    def calibration_circuit(self, backend, measurements):
        other = super().calibration_circuit(backend, sorted(measurements, key=lambda m: m.qubit))
        return replace(super().calibration_circuit(backend, measurements), circuit=other.circuit)


@fails("batching", "Batching: .* order of the tasks")
class SortsResultsByName(Toy):
    def collect(self, backend, handle, readouts):
        results = backend.jobs[handle]
        return [results[k] for k in sorted(range(len(results)), key=str)]


@fails("batching", "Batching: task 3")
class BuildsEachCircuitOnce(Toy):
    def submit(self, backend, tasks, **options):
        first = {}
        return super().submit(backend, [first.setdefault(t.compiled, t) for t in tasks], **options)


@fails("noise_is_independent", "Noise is not independent: tasks 0 and 1 of one job")
class SharesOneSeed(Toy):
    def seeds(self, backend, seed, count):
        return [seed] * count


@fails("noise_is_independent", "Noise is not independent: .* two jobs")
class KeepsTheSimulatorsSeed(Toy):
    def seeds(self, backend, seed, count):
        return super().seeds(backend, backend.seed, count)


@fails("noise_is_independent", "Noise is not independent: tasks 0 and 1 of one job")
class ShiftsOneStream(Toy):
    def submit(self, backend, tasks, *, shots, seed):
        runs = (backend.run(self.flip(task), shots + len(tasks), seed) for task in tasks)
        backend.jobs.append([bits[k : k + shots] for k, bits in enumerate(runs)])
        return len(backend.jobs) - 1


@fails("input_is_untouched", "Input was changed: .* circuit")
class EditsTheCircuit(Toy):
    def compile(self, circuit, backend, **options):
        circuit.steps.insert(0, Step("s", (0,)))
        return super().compile(circuit, backend, **options)


@fails("input_is_untouched", "Input was changed: .* backend")
class ReseedsTheBackend(Toy):
    def seeds(self, backend, seed, count):
        backend.seed = seed
        return super().seeds(backend, seed, count)


@fails("circuits_run_by_the_sdk_alone", "Plans: .* new circuit each time")
class ReusesOneCircuit(Toy):
    def __init__(self):
        self.template = Circuit([])

    def flip(self, task):
        vars(self.template).update(vars(super().flip(task)))
        return self.template


@fails("bit_order", "Readout: .* must be JSON data")
class KeepsAnArrayAsReadout(Toy):
    def describe(self, steps):
        return replace(super().describe(steps), readout=np.arange(4))


@fails("recognises_its_own_objects", "Recognition: is_backend claims")
class ClaimsEveryBackend(Toy):
    def is_backend(self, candidate):
        return True


@fails("names_and_fingerprints_last", "Backend name: ")
class NamesBackendsByAddress(Toy):
    def backend_name(self, backend):
        return str(id(backend))


@fails("names_and_fingerprints_last", "Fingerprint: .* share one")
class FingerprintsOnlyGateNames(Toy):
    def fingerprint(self, circuit):
        return " ".join(step.gate for step in circuit.steps)


@fails("mid_circuit_flips_are_undone", "Mid-circuit flips: .* a second X")
class NeverFlipsBack(Toy):
    def after(self, flip):
        return []


@fails("mid_circuit_readings_are_described", "Measurements: .* terminal=False")
@fails("feed_forward_readings_are_described", "Measurements: ")
class CallsEveryReadingTerminal(Toy):
    def describe(self, steps):
        compiled = super().describe(steps)
        found = tuple(replace(m, terminal=True, steers=False) for m in compiled.measurements)
        return replace(compiled, measurements=found)


@fails("feed_forward_readings_are_described", "Layers: ")
class ReadsInOneLayer(Toy):
    def describe(self, steps):
        compiled = super().describe(steps)
        found = tuple(replace(reading, layer=0) for reading in compiled.measurements)
        return replace(compiled, measurements=found)


@fails("feed_forward_conditions_see_corrected_bits", "Feed-forward: .* XOR Task.inversions")
class LeavesConditionsAlone(Toy):
    def flip(self, task):
        return super().flip(replace(task, inversions=task.inversions & False))


@fails("feed_forward_conditions_see_corrected_bits", "Feed-forward: .*records_inverted")
class MisstatesWhatItRecords(Toy):
    def describe(self, steps):
        return replace(super().describe(steps), records_inverted=True)


@fails("feed_forward_inversions_differ_from_flips", "Inversions that differ from flips")
class InvertsByFlips(Toy):
    def flip(self, task):
        return super().flip(replace(task, inversions=task.flips))


@fails("lasting_jobs", "Lasting jobs: a token is saved")
class SavesItsBackend(Toy):
    def token(self, backend, handle):
        return {"job": handle, "backend": backend}


@fails("lasting_jobs", "Lasting jobs: .* status is 'DONE'")
class PassesOnTheSdksStatus(Toy):
    def status(self, backend, handle):
        return "DONE"


@fails("lasting_jobs", "Lasting jobs: a job restored")
class RestoresInAnotherOrder(Toy):
    def restore(self, backend, token):
        backend.jobs.append(backend.jobs[token["job"]][::-1])
        return len(backend.jobs) - 1


@fails("parameters", "Parameters: .* Bind by name")
class BindsByPosition(Toy):
    def bind(self, compiled, values):
        names = dict.fromkeys(step.parameter for step in compiled.circuit if step.parameter)
        return super().bind(compiled, dict(zip(names, values.values(), strict=True)))


@fails("observables", "Observables: .*IIYI.* came to -1.000, not 1")
class TurnsYTheWrongWay(Toy):
    rotations = (("X", "h"), ("Y", "sh"), ("Z", ""))


@fails("observables", "Observables: .*ZIII")
class ReversesPaulis(Toy):
    def pauli_terms(self, observable, circuit):
        return super().pauli_terms({k[::-1]: w for k, w in observable.items()}, circuit)


def suite_for(*plugin):
    suite = ToySuite()
    suite.plugin = plugin_of(*plugin)
    return suite


@pytest.mark.parametrize(("adapter", "check", "message"), BROKEN)
def test_a_broken_adapter_fails_by_name(adapter, check, message):
    with pytest.raises(AssertionError, match=r"^" + message):
        getattr(suite_for(adapter), f"test_{check}")()


def test_only_biased_readout_exposes_flips_that_are_not_physical():
    suite = suite_for(InvertsBitsInsteadOfQubits)
    suite.test_flips_reach_their_readings()
    with pytest.raises(AssertionError, match=r"^End to end: "):
        suite.test_mitigates_end_to_end()


def test_undeclared_capabilities_are_skipped_and_must_be_refused():
    suite = suite_for(Toy, frozenset())
    suite.test_undeclared_capabilities_are_refused()
    with pytest.raises(SkipTest, match="does not declare 'parameters'"):
        suite.test_parameters()
    careless = suite_for(CallsEveryReadingTerminal, frozenset())
    with pytest.raises(AssertionError, match=r"^Undeclared capability: "):
        careless.test_undeclared_capabilities_are_refused()


def test_an_entry_point_that_imports_its_sdk_fails(tmp_path, monkeypatch):
    (tmp_path / "eager_sdk.py").write_text("")
    (tmp_path / "eager_plugin.py").write_text("import eager_sdk")
    monkeypatch.chdir(tmp_path)
    suite = suite_for(Toy)
    plugin, rig = replace(suite.plugin, sdk="eager_sdk"), suite._rig()
    module = type(sys)("eager_plugin")
    module.bfa_plugin = lambda: plugin
    entry = importlib.metadata.EntryPoint("toy", "eager_plugin", "bfa")
    monkeypatch.setitem(sys.modules, "eager_plugin", module)
    monkeypatch.setattr(importlib.metadata, "entry_points", lambda group: [entry])
    monkeypatch.setattr(
        "bfa_core.testing.harness.resolve", lambda _: replace(rig.target, plugin=plugin)
    )
    suite.plugin = None
    with pytest.raises(
        AssertionError, match=r"^Discovery: importing eager_plugin imports eager_sdk"
    ):
        suite.test_discovery_imports_no_sdk()


def test_the_suite_and_the_diagnostics_are_imported_only_on_request():
    code = (
        "import sys, bfa_core; print(*sys.modules); "
        "import bfa_core.testing, bfa_core.diagnostics; print(*sys.modules)"
    )
    output = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    before, after = (set(line.split()) for line in output.stdout.splitlines())
    assert not before & {"bfa_core.testing", "bfa_core.diagnostics"}
    assert not after & {"cirq", "pytket", "qiskit", "stim", "matplotlib", "pytest"}
