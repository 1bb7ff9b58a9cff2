"""Jobs that last, that fail in part, and that are saved."""

import json
import pickle
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import bfa_core as bfa
import testbed
from bfa_core.adapters import Limits
from bfa_core.data import journal
from testbed import Device, active_reset

ROOT = Path(__file__).parents[2]
STATES = np.array([[1, 1, 0], [0, 0, 1]])


def service(*faults, **settings):
    limits = Limits(circuits=6)
    return testbed.backend(
        Device.biased(3), limits=limits, lasting=True, faults=list(faults), **settings
    )


def python(code, *arguments):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


@pytest.fixture
def expected():
    return bfa.run(STATES, service(), shots=800, seed=1)


def test_another_process_collects_the_same_result(tmp_path, expected):
    backend = service()
    job = bfa.submit(STATES, backend, shots=800, seed=1)
    assert job.batches == ("running",) * 3 and job.status() == "done"
    job.save(tmp_path / "job.bfa")
    (tmp_path / "queue").write_bytes(pickle.dumps(backend.backend.jobs))
    done = python(
        "import pickle, sys, bfa_core as bfa; from tests.core.test_jobs import service;"
        "job = bfa.load(sys.argv[1] + '/job.bfa');"
        "queue = pickle.load(open(sys.argv[1] + '/queue', 'rb'));"
        "print(tuple(job.result(service(jobs=queue)).probability('110')))",
        tmp_path,
    )
    assert done.stdout.strip() == str(tuple(expected.probability("110"))), done.stderr


@pytest.mark.parametrize(
    ("fault", "words", "accepted"), [("refused", "no route", 2), ("crash", "job crashed", 3)]
)
@pytest.mark.parametrize("reload", [False, True])
def test_the_second_of_three_batches_fails_and_only_it_is_sent_again(
    tmp_path, expected, fault, words, accepted, reload
):
    backend = service(None, fault)
    path = tmp_path / "job.bfa"
    with pytest.raises(bfa.JobError, match="Batch 2 of 3 failed") as caught:
        bfa.run(STATES, backend, shots=800, seed=1, save_to=path)
    job = bfa.load(path) if reload else caught.value.job
    assert job.batches == ("done", "failed", "done") and job.status() == "failed"
    # The words of a service's error may hold a credential.
    assert words in str(caught.value)
    assert words not in repr(journal.read(path))
    with pytest.raises(bfa.JobError):
        job.result(backend)
    assert len(backend.backend.jobs) == accepted
    if reload:
        for circuits, cause in ((None, "holds no circuits"), (1 - STATES, "not the circuits")):
            with pytest.raises(bfa.BFAError, match=cause):
                job.resubmit(backend, circuits)
    job.resubmit(backend, STATES if reload else None)
    assert job.result().counts == expected.counts and len(backend.backend.jobs) == accepted + 1


def test_a_lost_connection_is_never_paid_for_twice(expected):
    backend = service("dropped")
    job = bfa.submit(STATES, backend, shots=800, seed=1)
    with pytest.raises(bfa.JobError, match="nothing needs resending"):
        job.result()
    job.resubmit()
    assert job.result().counts == expected.counts and len(backend.backend.jobs) == 3


def test_an_interrupt_keeps_what_was_submitted(tmp_path, expected):
    backend = service(None, None, "interrupt")
    path = tmp_path / "job.bfa"
    with pytest.raises(KeyboardInterrupt) as caught:
        bfa.run(STATES, backend, shots=800, seed=1, save_to=path)
    assert caught.value.job.batches == bfa.load(path).batches == ("running", "running", "unsent")
    caught.value.job.resubmit()
    assert caught.value.job.result().counts == expected.counts


def test_a_loaded_job_refuses_another_backend(tmp_path):
    bfa.submit(STATES, service(), shots=8).save(tmp_path / "job.bfa")
    for backend, cause in (
        (None, "needs its backend"),
        (testbed.backend(name="other"), "not to other"),
    ):
        with pytest.raises(bfa.BFAError, match=cause):
            bfa.load(tmp_path / "job.bfa").result(backend)


def test_without_lasting_handles_the_file_holds_the_bits(tmp_path):
    circuits = [active_reset(STATES), active_reset(STATES[:1])]
    job = bfa.submit(circuits, testbed.backend(Device.biased(3)), shots=4000, seed=2)
    job.save(tmp_path / "job.bfa")
    for loaded, kept in zip(bfa.load(tmp_path / "job.bfa").result(), job.result(), strict=True):
        assert loaded.expectation("IIIZZZ") == kept.expectation("IIIZZZ")


@pytest.mark.parametrize("model", ["auto", "fitted"])
def test_results_and_calibrations_come_back_whole(tmp_path, model):
    backend = testbed.backend(Device.biased(9))
    calibration = bfa.calibrate(backend, range(9), shots=6400, seed=3)
    model = calibration.fit("grouped", groups=[[1, 7]]) if model == "fitted" else model
    states = np.random.default_rng(3).integers(2, size=(2, 8))
    result = bfa.run(states, backend, shots=6400, calibration=calibration, model=model, seed=4)
    for kept in (result, result.marginal([7, 1]), result.unmitigated()):
        kept.save(tmp_path / "result.bfa")
        loaded = bfa.load(tmp_path / "result.bfa")
        assert (
            loaded.probabilities() == kept.probabilities()
            and loaded.model.groups == kept.model.groups
        )
        assert loaded.expectation([0, 1]) == kept.expectation([0, 1])
    calibration.save(tmp_path / "calibration.bfa")
    loaded = bfa.load(tmp_path / "calibration.bfa")
    assert repr(loaded) == repr(calibration) and loaded.time == calibration.time
    assert (loaded.data.masks == calibration.data.masks).all()


def test_a_kill_in_the_middle_of_save_leaves_the_earlier_file(tmp_path, expected):
    path = tmp_path / "result.bfa"
    expected.save(path)
    before = path.read_bytes()
    killed = python(
        "import os, signal, sys, zipfile, bfa_core as bfa\n"
        "write = zipfile.ZipFile.writestr\n"
        "def dying(self, *arguments):\n"
        "    write(self, *arguments); self.fp.flush(); os.kill(os.getpid(), signal.SIGKILL)\n"
        "zipfile.ZipFile.writestr = dying\n"
        "bfa.load(sys.argv[1]).calibration.save(sys.argv[1])",
        path,
    )
    assert killed.returncode == -signal.SIGKILL and path.read_bytes() == before


def test_bad_files_name_the_file_and_the_cause(tmp_path, expected):
    path = tmp_path / "result.bfa"
    with pytest.raises(bfa.BFAError, match=r"result\.bfa: cannot be read"):
        bfa.load(path)
    expected.save(path)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(bfa.BFAError, match=r"result\.bfa: it is truncated"):
        bfa.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(
            "manifest.json", json.dumps({"format": "bitflip-averaging", "version": 99})
        )
    with pytest.raises(bfa.BFAError, match="version 99, newer"):
        bfa.load(path)
