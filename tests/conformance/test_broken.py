"""The suite passes a sound adapter, and fails each broken one with the name of its fault."""

import importlib.metadata
import itertools
import re
import subprocess
import sys
from dataclasses import replace
from unittest import SkipTest

import numpy as np
import pytest

from bfa_core import BFAError
from bfa_core.adapters import Limits, warn_if_cancelled
from bfa_core.testing import Conformance, Step
from bfa_core.testing.harness import rig_of
from tests.conformance.toy import Circuit, Toy, ToySuite, measures, plugin_of

BROKEN = []


class TestSoundAdapter(ToySuite):
    test_discovery_imports_no_sdk = None  # it has no entry point
    test_another_process_agrees = None  # slow; the Stim adapter passes it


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


@fails("fingerprints_see_every_change", "Fingerprint: .* a gate's qubit share one")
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


@fails("declarations", "Declaration: bit0 is 'little'")
class MisspellsItsBitOrder(Toy):
    bit0 = "little"


@fails("recognises_its_own_objects", "Recognition: is_qubit claims a int")
class ClaimsIndices(Toy):
    def is_qubit(self, candidate):
        return isinstance(candidate, int)


@fails("other_files_are_left_alone", "Saved counts: ")
class ClaimsPlainCounts(Toy):
    def saved_counts(self, document):
        return [document] if "01" in document else None


@fails("names_tell_devices_apart", "Backend name: different devices")
class OneNameForAllDevices(Toy):
    def backend_name(self, backend):
        return "device"


@fails("another_process_agrees", "Backend name: it differs in another process")
class HashesItsName(Toy):
    def backend_name(self, backend):
        return str(hash(("toy", *backend.p01, *backend.p10)))


@fails("another_process_agrees", "Fingerprint: it differs in another process")
class HashesItsFingerprint(Toy):
    def fingerprint(self, circuit):
        return str(hash(repr(circuit)))


@fails("fingerprints_see_every_change", "Fingerprint: .* one gate of 601")
class ShortensLongCircuits(Toy):
    def fingerprint(self, circuit):
        return repr((circuit.steps[:50], circuit.steps[-50:], circuit.negated))


@fails("fingerprints_see_every_change", "Fingerprint: .* the bit of a condition")
class OverlooksConditions(Toy):
    def fingerprint(self, circuit):
        return repr([(step.gate, step.qubits, step.parameter) for step in circuit.steps])


@fails("fingerprints_see_every_change", r"Fingerprint: .* similar_circuits\(\)")
class OverlooksWhatOnlyItsSdkHas(Toy):
    def fingerprint(self, circuit):
        return repr(circuit.steps)


@fails("no_credential_is_saved", "Credentials: a job's token")
class SavesItsKey(Toy):
    def token(self, backend, handle):
        return {"job": handle, "key": backend.key}


@fails("bit_order", r"Registers: .* 'c' is given the bits \(1, 2, 3, 4\)")
class CountsRegisterBitsFromOne(Toy):
    def describe(self, steps):
        return replace(super().describe(steps), registers={"c": (1, 2, 3, 4)})


@fails("repeated_calibration", "Repeated calibration: .* Both readings")
class LosesTheFlipBetweenReadings(Toy):
    def after(self, flip):
        return []


@fails("compiling_keeps_the_state", "Compiling: with compiler=None")
class DropsPhases(Toy):
    def describe(self, steps):
        return super().describe([step for step in steps if step.gate != "s"])


@fails("the_users_compiler_runs_once", "Compiler: .* called 4 times")
@fails("binding_does_not_compile", "Binding: ")
class CompilesAgain(Toy):
    def compile(self, circuit, backend, *, compiler, seed):
        self.again = lambda: compiler(circuit)
        return super().compile(circuit, backend, compiler=compiler, seed=seed)

    def flip(self, task):
        self.again()
        return super().flip(task)

    def bind(self, compiled, values):
        self.again()
        return super().bind(compiled, values)


def shifted(steps, by):
    return [replace(step, qubits=tuple((q + by) % 4 for q in step.qubits)) for step in steps]


@fails("a_compiled_circuit_stays_on_its_qubits", "Compiler: the default moved")
class AlwaysPlaces(Toy):
    def compile(self, circuit, backend, *, compiler, seed):
        circuit = Circuit(shifted(circuit.steps, 1)) if compiler is None else circuit
        return super().compile(circuit, backend, compiler=compiler, seed=seed)


@fails("compiling_is_repeatable", "Compiler's seed: ")
class PlacesWithoutTheSeed(Toy):
    calls = itertools.count()

    def compile(self, circuit, backend, **options):
        return self.describe(shifted(circuit.steps, next(self.calls)))


def cancelled(steps):
    kept = []
    for step in steps:
        kept = kept[:-1] if kept[-1:] == [step] and step.gate != "s" else [*kept, step]
    return kept


@fails("no_compiler_cancels_nothing", "No compiler: .* came out the same")
@fails("minimal_compiler_cancels_nothing", "Minimal compiler: .* came out the same")
@fails("the_default_compiler_warns_of_cancelled_gates", "Cancelled gates: ")
class AlwaysOptimises(Toy):
    def describe(self, steps):
        return super().describe(cancelled(steps))


@fails("minimal_compiler_cancels_nothing_in_bases", "Minimal compiler, in compile_bases: ")
class OptimisesBases(Toy):
    def compile_bases(self, circuit, *arguments, **options):
        return super().compile_bases(Circuit(cancelled(circuit.steps)), *arguments, **options)


@fails("minimal_compiler_cancels_nothing", r"Minimal compiler: compile \(.* raised TypeError")
class CallsTheWordMinimal(Toy):
    def compile(self, circuit, backend, *, compiler, seed):
        return self.describe((compiler(circuit) if compiler else circuit).steps)


@fails("every_shot_is_a_new_one", "Shots: .* a multiple of 2 times")
class PadsWithCopies(Toy):
    def read(self, results, readouts):
        return [np.tile(bits[: len(bits) // 2], (2, 1)) for bits in results]


@fails("a_seed_repeats_a_job", "Seeds: two jobs with the seed 0 ")
class TakesSeedZeroForNone(Toy):
    def seeds(self, backend, seed, count):
        return super().seeds(backend, seed, count) if seed else [None] * count


@fails("collecting_can_be_repeated", "Collecting: a second collect")
class UsesUpItsHandle(Toy):
    def collect(self, backend, handle, readouts):
        results, backend.jobs[handle] = backend.jobs[handle], []
        return results


@fails("collecting_can_be_repeated", "Status: a job that has been collected is 'running'")
class NeverFinishes(Toy):
    def status(self, backend, handle):
        return "running"


@fails("a_circuit_fails_alone", r"Failed circuits: .* \[True, True, True\]")
class LosesTheWholeJob(Toy):
    def read(self, results, readouts):
        errors = [each for each in results if isinstance(each, Exception)]
        return errors[:1] * len(results) or results


@fails("a_circuit_fails_alone", "Status: a job with some results")
class CallsTheWholeJobFailed(Toy):
    def status(self, backend, handle):
        return "failed" if any(isinstance(x, Exception) for x in backend.jobs[handle]) else "done"


@fails("limits", "Limits: .* None for no limit")
class SaysZeroForNoLimit(Toy):
    def limits(self, backend, circuits):
        return Limits(circuits=0)


@fails("run_options_stay_with_their_run", "Run options: ")
class KeepsRunOptions(Toy):
    def with_run_options(self, options):
        self.options = options
        return self


def changes_values(change):
    class Changed(Toy):
        def bind(self, compiled, values):
            return super().bind(compiled, {name: change(x) for name, x in values.items()})

    return Changed


@fails("bound_values_keep_their_sign_and_size", "Bound values: .* a=0.5π")
@fails("observables_in_a_sweep", "Observables in a sweep: ")
class NegatesAngles(changes_values(np.negative)):
    pass


@fails("bound_values_keep_their_sign_and_size", "Bound values: .* a=-0.5π")
class DropsSigns(changes_values(abs)):
    pass


@fails("close_values_stay_apart", "Bound values: angles 1e-09 apart")
class RoundsAngles(changes_values(lambda angle: round(angle, 6))):
    pass


@fails("a_missing_value_is_refused", "Missing values: ")
class BindsZeroByDefault(Toy):
    def bind(self, compiled, values):
        return super().bind(compiled, dict.fromkeys(compiled.parameters, 0.0) | values)


@fails("complex_coefficients_reach_the_core", r"Complex coefficients: .* made \(0.5\+0j\)")
class DropsImaginaryParts(Toy):
    def pauli_terms(self, observable, circuit):
        return [(c.real, word) for c, word in super().pauli_terms(observable, circuit)]


@fails("x_or_y_of_a_measured_qubit_is_refused", "Measured qubits: ")
class RotatesMeasuredQubits(Toy):
    def refuse(self, measured):
        pass


@fails("a_basis_is_read_into_the_last_bits", "Bits of a basis: ")
class ReadsABasisFirst(Toy):
    def read(self, results, readouts):
        return [np.roll(bits, 1, axis=1) for bits in results]


@fails("bases_use_the_compiler", "Compiler, in compile_bases: .* never called")
class BasesIgnoreTheCompiler(Toy):
    def compile_bases(self, *arguments, compiler, seed):
        return super().compile_bases(*arguments, compiler=None, seed=seed)


@fails("bases_use_the_compiler", "Compiler, in compile_bases: .* was not used")
class BasesDiscardWhatWasCompiled(BasesIgnoreTheCompiler):
    def compile_bases(self, circuit, *arguments, compiler, seed):
        compiler(circuit)
        return super().compile_bases(circuit, *arguments, compiler=compiler, seed=seed)


@fails("bases_are_mapped_to_physical_qubits", r"Mapping, in compile_bases: .* says \[0, 1\]")
class LabelsBasesByPosition(Toy):
    def compile_bases(self, circuit, backend, qubits, bases, **options):
        labels = self.describe(measures(range(len(qubits)))).measurements
        compiled = super().compile_bases(circuit, backend, qubits, bases, **options)
        return [replace(each, measurements=labels) for each in compiled]


def suite_for(*plugin):
    suite = ToySuite()
    suite.plugin = plugin_of(*plugin)
    return suite


@pytest.mark.parametrize(("adapter", "check", "message"), BROKEN)
def test_a_broken_adapter_fails_by_name(adapter, check, message):
    with pytest.raises(AssertionError, match=r"^" + message):
        getattr(suite_for(adapter), f"test_{check}")()


CHECKS = [name for name in dir(Conformance) if name.startswith("test_")]


def test_every_check_has_a_broken_adapter():
    below = {"discovery_imports_no_sdk", "undeclared_capabilities_are_refused"}
    covered = {each.values[1] for each in BROKEN} | below | {"mitigates_end_to_end"}
    assert {f"test_{name}" for name in covered} == set(CHECKS)


@pytest.mark.parametrize("error", [KeyError, AssertionError, BFAError])
def test_whatever_an_adapter_raises_gets_the_name_of_a_fault(error):
    def stumble(*arguments, **options):
        raise error("oops")

    methods = ["is_backend", "backend_name", "fingerprint", "compile", "compile_bases", "submit"]
    suite, failed = suite_for(type("Raises", (Toy,), dict.fromkeys(methods, stumble))), 0
    for name in CHECKS:
        try:
            getattr(suite, name)()
        except SkipTest:
            pass
        except AssertionError as fault:
            cause = rf"stumble \(test_broken.py, line \d+\) raised {error.__name__}: '?oops"
            assert re.match(rf"[A-Z][\w ,'_-]+: {cause}", str(fault)), name
            failed += 1
    assert failed > 30


class OrdersByHash(Toy):
    def fingerprint(self, circuit):
        return repr({repr(each) for each in enumerate(circuit.steps)})


class OrdersByHashSuite(ToySuite):
    plugin = plugin_of(OrdersByHash)


def test_a_new_process_exposes_the_order_of_a_set():
    with pytest.raises(AssertionError, match=r"^Fingerprint: it differs in another process"):
        OrdersByHashSuite().test_another_process_agrees()


def test_a_compiler_may_cancel_gates_if_it_warns():
    class Warns(Toy):
        def compile(self, circuit, backend, **options):
            kept = cancelled(circuit.steps)
            warn_if_cancelled(*(sum(s.gate == "cx" for s in x) for x in (circuit.steps, kept)))
            return self.describe(kept)

    suite_for(Warns).test_the_default_compiler_warns_of_cancelled_gates()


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
    plugin, rig = replace(suite.plugin, sdk="eager_sdk"), rig_of(suite)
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
