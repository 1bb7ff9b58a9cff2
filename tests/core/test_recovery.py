"""Whatever goes wrong, the documented recovery finishes a job, and nothing is paid twice."""

import pickle
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bfa_core as bfa
import testbed
from benchmarks.devices import biased
from bfa_core.adapters import Adapter, Limits, run_each
from bfa_core.simulation import ReadoutNoise
from testbed import Device, Mix, Service, ServiceAdapter, active_reset
from testbed.service import AT_FETCH, AT_STATUS, AT_SUBMIT

STATE = np.array([[1, 1, 0]])
NOISE = biased(3, 0.03, 0.09)
RESET = active_reset(STATE)
# Results that are handed back for the wrong circuit look sound, and leave nothing to recover.
FAULTS = [each for each in AT_SUBMIT + AT_FETCH + AT_STATUS if each not in ("repeat", "reorder")]


def service(*faults, adapter=None, lasting=True, circuits=6, noise=NOISE):
    limits = Limits(circuits=circuits)
    return testbed.backend(noise, adapter, limits=limits, lasting=lasting, faults=list(faults))


def near(estimate, truth):
    return abs(estimate.value - truth) < 5 * estimate.stderr < 0.5


@settings(max_examples=100)
@given(
    faults=st.lists(st.sampled_from([None, *FAULTS]), min_size=1, max_size=12),
    moves=st.lists(st.sampled_from(["stay", "save", "save_to", "pickle", "fetch"]), max_size=12),
    circuit=st.sampled_from([STATE, RESET]),
    lasting=st.booleans(),
    queued=st.booleans(),
    circuits=st.sampled_from([3, 7, None]),
)
def test_recovery_ends_in_a_right_result_and_pays_for_each_circuit_once(
    faults, moves, circuit, lasting, queued, circuits
):
    backend = service(*faults, lasting=lasting, circuits=circuits)
    sound = service(lasting=lasting, circuits=circuits)
    expected = bfa.run(circuit, sound, shots=2400, seed=1)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "job.bfa")
        followed = moves[:1] == ["save_to"]
        options = {"shots": 2400, "seed": 1, "save_to": path if followed else None}
        job = result = None
        for move in [None, *moves, *["stay"] * (len(faults) + 1)]:
            # A job with no token cannot be fetched from a file, as the manual says.
            portable = job is not None and (lasting or "running" not in job.batches)
            if portable and move == "pickle":
                job = pickle.loads(pickle.dumps(job))
            elif portable and (move == "save" or (move == "save_to" and followed)):
                if move == "save":
                    job.save(path)
                job = bfa.load(path)
            try:
                if job is None and queued:
                    job = bfa.submit(circuit, backend, **options)
                    continue
                if job is None:
                    result = bfa.run(circuit, backend, **options)
                    break
                if move != "fetch":
                    job.resubmit(backend, circuit)
                result = job.result(backend)
                break
            except (bfa.JobError, KeyboardInterrupt) as error:
                job = error.job
        assert [each.name for each in Path(folder).iterdir()] in ([], ["job.bfa"])

    assert near(result.probability("110" + "000" * (circuit is RESET)), 1)
    paid = [(isinstance(each.circuit.steps[0], Mix), n) for each, n in backend.backend.delivered]
    assert result.shots == sum(shots for experiment, shots in paid if experiment)
    assert result.calibration.shots == sum(shots for experiment, shots in paid if not experiment)
    runs = Counter(experiment for experiment, _ in paid)
    assert runs[False] == len(result.calibration.data.masks) == 8
    assert runs[True] == sum(len(each.rows.sizes) for each in result.experiment.strata)
    assert result.shots == pytest.approx(expected.shots, rel=0.6)


def test_one_failed_circuit_is_the_only_one_sent_again_and_gets_new_noise():
    backend = service("one fails", circuits=None)
    with pytest.raises(bfa.JobError, match="15 of 16 circuits") as caught:
        bfa.run(STATE, backend, shots=8000, seed=2)
    caught.value.job.resubmit()
    assert near(caught.value.job.result().probability("110"), 1)
    assert [len(job.circuits) for job in backend.backend.jobs] == [16, 1]
    batch = caught.value.job.runs[0].batch
    assert len({batch.seed, batch.part([0]).seed, batch.part([0, 1]).seed}) == 3


@pytest.mark.parametrize(
    ("fewest", "most", "widest"),
    [(2500, 10_000, 1), (500, 20_000, 1.5), (5, 5000, 1.5)],
    ids=["weighted evenly", "far from even", "one nearly empty"],
)
def test_masks_with_uneven_shots_leave_no_bias_and_waste_few_shots(tmp_path, fewest, most, widest):
    """Of four masks that should get 5,000 shots each, on strongly biased qubits."""
    by_hand = Service(Device([0.01, 0.02], [0.3, 0.2]))
    rng, found = np.random.default_rng(3), []
    for seed in range(200):
        plan = bfa.plan(STATE[:, 1:], testbed.backend(), shots=20_000, seed=seed)
        sizes = [{0: fewest, 3: most}.get(int(c.before @ [1, 2]), 5000) for c in plan.circuits]
        pairs = zip(plan.circuits, sizes, strict=True)
        result = plan.result([by_hand.run([c], n, rng)[0] for c, n in pairs])
        found.append([result.expectation("ZI"), result.probability("10")])
    assert result.shots == sum(result.counts.values()) == 10_000 + fewest + most
    usual = plan.result(by_hand.run(plan.circuits, 5000, rng))
    usual = usual.expectation("ZI"), usual.probability("10")
    for truth, estimates, even in zip((-1, 1), zip(*found, strict=True), usual, strict=True):
        values, stderrs = np.transpose(list(map(tuple, estimates)))
        assert abs(values.mean() - truth) < 4 * values.std() / 200**0.5
        assert 1 - 4 / 400**0.5 < stderrs.mean() / values.std() < widest * (1 + 4 / 400**0.5)
        assert stderrs.mean() < 2 * even.stderr
    result.save(tmp_path / "uneven.bfa")
    assert bfa.load(tmp_path / "uneven.bfa").expectation("ZI") == found[-1][0]
    assert result.probabilities()["10"] > 0.9


def test_a_job_that_cannot_be_finished_still_gives_its_data():
    with pytest.raises(bfa.JobError) as caught:
        bfa.run(STATE, service("one fails"), shots=8000, seed=4)
    with pytest.warns(bfa.BFAWarning, match="1 of the job's circuits have no shots"):
        (result,) = caught.value.job.results()
    assert result.shots + result.calibration.shots == 15_000
    assert near(result.expectation("ZII"), -1)


def test_the_results_of_a_calibration_are_its_own_shots(tmp_path):
    calibration = bfa.calibrate(service(), [2, 0], shots=800, save_to=tmp_path / "job.bfa")
    (result,) = bfa.load(tmp_path / "job.bfa").results()
    assert result.counts == calibration.data.counts and result.calibration.qubits == (2, 0)


def test_results_that_are_lost_for_good_are_sent_again_only_by_force():
    backend = service(circuits=None)
    job = bfa.submit(STATE, backend, shots=800, seed=5)
    backend.backend.faults += ["dropped"] * 3
    with pytest.raises(bfa.JobError, match="force=True"):
        job.result()
    job.resubmit()
    assert len(backend.backend.jobs) == 1
    job.resubmit(force=True)
    assert job.result().shots == 800 and len(backend.backend.jobs) == 2


def test_an_adapter_with_no_word_on_its_jobs_gets_one_more_fetch_before_paying():
    class Mute(ServiceAdapter):
        status = Adapter.status

        def collect(self, backend, handle, readouts):
            if backend.errors:
                raise backend.errors.pop()
            return super().collect(backend, handle, readouts)

    for errors, jobs in (([KeyError()], 1), ([KeyError()] * 2, 2), ([TimeoutError()] * 2, 1)):
        backend = service(adapter=Mute, lasting=False, circuits=None)
        backend.backend.errors = errors
        with pytest.raises(bfa.JobError) as caught:
            bfa.run(STATE, backend, shots=80)
        caught.value.job.resubmit()
        assert caught.value.job.result().shots == 80 and len(backend.backend.jobs) == jobs


def test_a_backend_that_is_down_is_not_tried_for_every_batch():
    with pytest.raises(bfa.JobError) as caught:
        bfa.submit(STATE, service(*["refused"] * 16, circuits=1), shots=80)
    assert caught.value.job.batches == ("failed",) * 3 + ("unsent",) * 13


def test_run_each_keeps_what_was_done():
    def work(item):
        if isinstance(item, BaseException):
            raise item
        return item

    down, stop = OSError(), KeyboardInterrupt()
    assert run_each(work, [1, down, 2, down, down, 3]) == [1, down, 2, down, down, 3]
    assert run_each(work, [1, down, down, down, 2]) == [1, down, down, down, down]
    assert run_each(work, [1, stop, 2]) == [1, stop, stop]


def test_a_warning_raised_as_an_error_carries_the_job_through_pickle():
    inverted = ReadoutNoise.from_rates([0.01, 0.9, 0.02], [0.03, 0.8, 0.05])
    runner = bfa.Runner(service(noise=inverted), shots=800, seed=6)
    with pytest.raises(bfa.BFAWarning, match="more often than not") as caught:
        runner.run(STATE)
    assert caught.value.job.results()[0].calibration is runner.calibrations[0]
    with pytest.warns(bfa.BFAWarning):
        assert pickle.loads(pickle.dumps(caught.value)).job.result().shots == 800


def test_a_job_error_survives_pickling_without_its_cause():
    backend = service("refused")
    with pytest.raises(bfa.JobError) as caught:
        bfa.run(STATE, backend, shots=800, seed=7)
    error = pickle.loads(pickle.dumps(caught.value))
    assert str(error) == str(caught.value) and error.job.batches == ("failed", "done", "done")


def test_a_sampler_given_too_few_shots_makes_none_up():
    backend, calibration = service("short"), bfa.calibrate(service(), range(3), shots=800, seed=8)
    runner = bfa.Runner(backend, shots=800, calibration=calibration, seed=8)
    with pytest.warns(bfa.BFAWarning, match="733 of the 800"):
        assert runner.sample(STATE)[0].shape == (733, 3)
    backend.backend.faults.append("long")
    assert runner.sample(STATE)[0].shape == (800, 3)


def test_save_to_keeps_an_uncollected_job_beside_the_new_one(tmp_path):
    backend, path = service(), tmp_path / "job.bfa"
    first = bfa.submit(STATE, backend, shots=800, save_to=path)
    with pytest.warns(bfa.BFAWarning, match=r"never collected.*job\.[0-9a-f]{8}\.bfa"):
        bfa.submit(STATE, backend, shots=1600, save_to=path)
    (kept,) = set(tmp_path.iterdir()) - {path}
    assert bfa.load(kept).batches == ("running",) * 3
    assert first.result().shots == 800  # which goes on under its new name
    assert bfa.load(kept).batches == ("done",) * 3 and bfa.load(path).batches == ("running",) * 3
    assert bfa.load(path).result(backend).shots == 1600
    for _ in range(2):  # a job that was collected is replaced in silence
        bfa.run(STATE, backend, shots=80, save_to=path)
    assert set(tmp_path.iterdir()) == {path, kept}


def test_save_to_keeps_finished_bits_that_nobody_has_seen_and_jobs_of_format_1(tmp_path):
    path = tmp_path / "job.bfa"
    path.write_bytes((Path(__file__).parents[1] / "golden/v1/qiskit_queued.bfa").read_bytes())
    for files in (2, 3):
        with pytest.warns(bfa.BFAWarning, match="never collected"):
            bfa.submit(STATE, service(lasting=False), shots=80, save_to=path)
        assert len(list(tmp_path.iterdir())) == files


def test_a_copy_of_a_job_that_has_fallen_behind_sends_nothing(tmp_path):
    backend, path = service("refused"), tmp_path / "job.bfa"
    with pytest.raises(bfa.JobError) as caught:
        bfa.submit(STATE, backend, shots=800, save_to=path)
    bfa.load(path).resubmit(backend, STATE)
    caught.value.job.resubmit()
    assert caught.value.job.result().shots == 800
    assert bfa.load(path).result(backend).shots == 800 and len(backend.backend.delivered) == 16


def test_a_loaded_job_refuses_to_mix_two_compilations(tmp_path):
    class Compiling(ServiceAdapter):
        def compile(self, circuit, backend, *, compiler, seed):
            own = compiler(circuit) if compiler else circuit
            return super().compile(own, backend, compiler=None, seed=seed)

    backend, path = service("refused", adapter=Compiling), tmp_path / "job.bfa"
    with pytest.raises(bfa.JobError):
        bfa.run(STATE, backend, shots=800, compiler=np.logical_not, seed=9, save_to=path)
    for compiler, cause in ((None, "made with compiler="), (np.copy, "not the circuits")):
        with pytest.raises(bfa.BFAError, match=cause):
            bfa.load(path).resubmit(backend, STATE, compiler=compiler)
    bfa.load(path).resubmit(backend, STATE, compiler=np.logical_not)
    assert near(bfa.load(path).result(backend).probability("001"), 1)
