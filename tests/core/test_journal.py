"""A job's file never loses a shot that was received, and never lets one be bought twice."""

import contextlib
import json
import pickle
import shutil
import signal
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

import bfa_core as bfa
import testbed
from bfa_core.adapters import Limits
from bfa_core.data import archive, journal
from testbed import Device, Service, ServiceAdapter, active_reset
from tests.core.test_precision import STATE as VECTOR
from tests.core.test_precision import TERMS

ROOT = Path(__file__).parents[2]
STATE = np.array([[1, 1, 0], [0, 1, 1], [1, 1, 0]])
DEVICE = Device.biased(3, 0.03, 0.08)

CALLS = {
    "fixed": (STATE, {"shots": 800}),
    "calibrate first": (active_reset(STATE), {"shots": 1600}),
    "precision": (VECTOR, {"observable": TERMS, "precision": 0.03}),
}
# Any other fault leaves part of a batch to be sent again, which then gets other noise.
WHOLE = ("refused", "interrupt", "crash", "dropped", "interrupted fetch", "no status")


def service(*faults, adapter=None, lasting=True, circuits=12):
    limits = Limits(circuits=circuits)
    return testbed.backend(DEVICE, adapter, limits=limits, lasting=lasting, faults=list(faults))


def figures(answer):
    return answer.counts if isinstance(answer, bfa.Result) else tuple(answer)


def bill(backend):
    """How often each circuit, with its flips, gave how many shots."""
    return Counter(
        (len(c.circuit.steps), c.before.tobytes(), n) for c, n in backend.backend.delivered
    )


class Recovery(RuleBasedStateMachine):
    """Many copies of one job, from `submit` or from a runner, on a service that keeps failing."""

    @initialize(
        call=st.sampled_from(list(CALLS)),
        lasting=st.booleans(),
        by_runner=st.booleans(),
        faults=st.lists(st.sampled_from([None, None, "one fails", *WHOLE]), max_size=6),
    )
    def begin(self, call, lasting, by_runner, faults):
        self.folder = Path(tempfile.mkdtemp())
        self.circuit, self.spend = CALLS[call]
        self.again = {name: self.spend[name] for name in ["observable"] if name in self.spend}
        self.lasting = lasting
        self.exact = "one fails" not in faults
        self.sound = service(lasting=lasting)
        self.expected = self.start(self.sound, by_runner, None).result()
        self.backend = service(*self.possible(faults), lasting=lasting)
        self.copies = [self.start(self.backend, by_runner, self.folder)]
        self.backups = []
        self.received = 0

    def start(self, backend, by_runner, folder):
        self.runner = None
        try:
            if not by_runner:
                self.path = folder and folder / "job.bfa"
                return bfa.submit(self.circuit, backend, seed=1, save_to=self.path, **self.spend)
            folder = folder or self.folder / "sound"
            self.runner = bfa.Runner(backend, seed=1, save_to=folder)
            call = self.runner.estimate if self.again else self.runner.run
            try:
                call(self.circuit, **self.spend)
            finally:
                (self.path,) = folder.glob("*.bfa")
            return bfa.load(self.path)
        except (bfa.JobError, KeyboardInterrupt) as error:
            return error.job

    def possible(self, faults):
        """Shots that only a handle can fetch are out of a file's reach, as the manual says."""
        lost = () if self.lasting else ("dropped", "interrupted fetch", "no status")
        return [each for each in faults if each not in lost]

    def attempt(self, work):
        with contextlib.suppress(bfa.JobError, KeyboardInterrupt):
            work()

    @rule(fault=st.sampled_from(WHOLE))
    def break_the_service(self, fault):
        self.backend.backend.faults[:] = self.possible([fault])

    @rule()
    def load(self):
        self.copies.append(bfa.load(self.path))

    @rule(k=st.integers(0, 9))
    def unpickle(self, k):
        self.copies.append(pickle.loads(pickle.dumps(self.copy(k))))

    @rule(k=st.integers(0, 9))
    def save_over_the_file(self, k):
        self.copy(k).save(self.path)

    @rule()
    def back_up(self):
        self.backups.append(shutil.copy(self.path, self.folder / f"{len(self.backups)}.copy"))

    @rule(k=st.integers(0, 9))
    def ask(self, k):
        self.attempt(lambda: self.copy(k).status(self.backend))

    @rule(k=st.integers(0, 9))
    def collect(self, k):
        self.attempt(lambda: self.copy(k).result(self.backend))

    @rule(k=st.integers(0, 9))
    def resubmit(self, k):
        self.attempt(lambda: self.copy(k).resubmit(self.backend, self.circuit, **self.again))

    def copy(self, k):
        return self.copies[k % len(self.copies)]

    @invariant()
    def the_file_holds_all_that_any_copy_has_received(self):
        self.received = max(self.received, *(len(each.timeline) for each in self.copies))
        assert len(bfa.load(self.path).timeline) >= self.received

    @precondition(lambda self: self.exact)
    @invariant()
    def nothing_is_paid_twice(self):
        assert bill(self.backend) <= bill(self.sound)

    def teardown(self):
        if not hasattr(self, "copies"):
            return
        self.backend.backend.faults.clear()
        answers = []
        for job in [*self.copies, *map(bfa.load, self.backups)]:
            for _ in range(2):  # a circuit that failed in a batch shows only once that is fetched
                job.resubmit(self.backend, self.circuit, **self.again)
            answers.append(figures(job.result(self.backend)))
        assert all(each == answers[0] for each in answers)
        assert self.backend.backend.paid == job.timeline["shots"].sum()
        assert len(self.backend.backend.delivered) == len(job.timeline)
        if self.exact:
            assert answers[0] == figures(self.expected) and bill(self.backend) == bill(self.sound)
        if self.runner:
            assert self.runner.calibrations
        shutil.rmtree(self.folder)


TestRecovery = Recovery.TestCase
TestRecovery.settings = settings(max_examples=30, stateful_step_count=12)


class Billed(ServiceAdapter):
    """Writes each circuit to a bill that outlasts the process, and may die or dawdle."""

    bill, dies_at, pause = None, None, 0

    def submit(self, backend, tasks, **options):
        if len(backend.jobs) == self.dies_at:
            signal.raise_signal(signal.SIGKILL)
        with open(self.bill, "a") as file:
            file.write("x" * len(tasks))
        time.sleep(self.pause)
        return super().submit(backend, tasks, **options)


def billed(folder, **behaviour):
    adapter = type("Billed", (Billed,), behaviour | {"bill": Path(folder, "bill")})
    return testbed.backend(DEVICE, adapter, limits=Limits(one_job_each=True))


def child(folder, **behaviour):
    code = (
        "import sys, bfa_core as bfa; from tests.core.test_journal import STATE, billed;"
        f"backend = billed(sys.argv[1], **{behaviour});"
        "bfa.run(STATE, backend, shots=800, seed=1, save_to=sys.argv[1] + '/job.bfa')"
    )
    return subprocess.Popen([sys.executable, "-c", code, folder], cwd=ROOT)


def test_a_kill_loses_no_finished_circuit_and_leaves_no_lock(tmp_path):
    assert child(tmp_path, dies_at=13).wait() == -signal.SIGKILL
    job = bfa.load(tmp_path / "job.bfa")
    assert job.batches == ("done",) * 13 + ("unsent",) * 3
    job.resubmit(billed(tmp_path), STATE)
    assert (tmp_path / "bill").read_text() == "x" * 16
    assert {each.name for each in tmp_path.iterdir()} == {"bill", "job.bfa"}
    assert job.result().counts == bfa.run(STATE, billed(tmp_path), shots=800, seed=1).counts


def test_a_second_process_waits_for_the_first_and_pays_nothing(tmp_path):
    first = child(tmp_path, pause=0.05)
    while not (tmp_path / "bill").exists() and first.poll() is None:
        time.sleep(0.01)
    job = bfa.load(tmp_path / "job.bfa")
    assert job.status(billed(tmp_path)) in ("running", "done")
    job.resubmit(billed(tmp_path), STATE)
    assert job.result().shots == 800 and first.wait() == 0
    assert (tmp_path / "bill").read_text() == "x" * 16


@pytest.mark.parametrize("copies", ["one job", "loaded"])
def test_threads_pay_once(tmp_path, copies):
    backend, path = billed(tmp_path, pause=0.002), tmp_path / "job.bfa"
    backend.backend.faults.append("interrupt")
    with pytest.raises(KeyboardInterrupt) as caught:
        bfa.run(STATE, backend, shots=800, save_to=path if copies == "loaded" else None)
    jobs = [bfa.load(path) if copies == "loaded" else caught.value.job for _ in range(4)]
    threads = [threading.Thread(target=job.resubmit, args=(backend, STATE)) for job in jobs]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, threads))
    assert backend.backend.paid == 1600 and {job.result().shots for job in jobs} == {800}


def test_a_stale_copy_takes_the_shots_that_the_service_has_since_lost(tmp_path):
    backend, path = service(), tmp_path / "job.bfa"
    stale = bfa.submit(STATE, backend, shots=800, save_to=path)
    counts = bfa.load(path).result(backend).counts
    backend.backend.faults += ["dropped"] * 9
    assert stale.result().counts == bfa.load(path).result().counts == counts


def test_nothing_more_is_sent_while_the_file_cannot_be_written(tmp_path):
    folder = tmp_path / "disk"
    folder.mkdir()

    class Unmounting(ServiceAdapter):
        def submit(self, backend, tasks, **options):
            shutil.rmtree(folder, ignore_errors=True)
            return super().submit(backend, tasks, **options)

    backend = service(adapter=Unmounting)
    with pytest.raises(bfa.JobError, match=r"cannot be written.*Nothing more is sent") as caught:
        bfa.run(STATE, backend, shots=800, save_to=folder / "job.bfa")
    assert len(backend.backend.jobs) == 1
    caught.value.job.save(tmp_path / "elsewhere.bfa")
    caught.value.job.resubmit()
    assert bfa.load(tmp_path / "elsewhere.bfa").result(backend).shots == 800
    assert backend.backend.paid == 1600


def test_a_file_from_save_is_left_alone_until_its_job_sends(tmp_path):
    backend, path = service("refused"), tmp_path / "job.bfa"
    with pytest.raises(bfa.JobError) as caught:
        bfa.run(STATE, backend, shots=800)
    caught.value.job.save(path)
    before = path.read_bytes()
    with pytest.raises(bfa.JobError):
        bfa.load(path).result(backend)
    assert path.read_bytes() == before
    for _ in range(2):
        bfa.load(path).resubmit(backend, STATE)
    assert backend.backend.paid == 1600


def test_each_shot_is_written_once(tmp_path, monkeypatch):
    written, encode = [], archive.encode
    monkeypatch.setattr(archive, "encode", lambda *each: written.append(encode(*each)))
    backend = service(circuits=1, lasting=False)
    bfa.run([STATE] * 4, backend, shots=800, save_to=tmp_path / "job.bfa")
    assert len(written) == len(journal.read(tmp_path / "job.bfa")) == 2 * 40 + 4


def test_the_timeline_has_each_circuit_in_the_order_sent(tmp_path):
    backend, path, start = service("refused"), tmp_path / "job.bfa", time.time()
    with pytest.raises(bfa.JobError) as caught:
        bfa.run(STATE, backend, shots=800, seed=1, save_to=path)
    caught.value.job.resubmit()
    caught.value.job.result()
    table = bfa.load(path).timeline
    assert (start <= table["sent"]).all() and (table["sent"] <= table["collected"]).all()
    masks = [each.flips for each in caught.value.job.ledger.stages[0].schedule.circuits]
    sent = [circuit.before for circuit, _ in backend.backend.delivered]
    assert np.array_equal([masks[k][mask] for k, mask in table[["circuit", "mask"]]], sent)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("journal") / "job.bfa"
    return path, bfa.run(STATE, service(), shots=800, seed=1, save_to=path).counts


@pytest.mark.parametrize(
    "edit",
    [
        "UPDATE records SET content = zeroblob(99) WHERE key LIKE 'back%'",
        "UPDATE records SET key = key || '0' WHERE key LIKE 'sent%'",
        "UPDATE records SET content = NULL WHERE rowid = 1",
        "DELETE FROM records WHERE rowid = 3",
        "CREATE TRIGGER t AFTER INSERT ON records BEGIN DELETE FROM records; END",
        "DROP TABLE records",
    ],
)
def test_an_edited_file_is_refused(finished, tmp_path, edit):
    path = shutil.copy(finished[0], tmp_path)
    with contextlib.closing(sqlite3.connect(path)) as database:
        database.executescript(edit)
    with pytest.raises(bfa.BFAError, match=r"job\.bfa: .*damaged"):
        bfa.load(path)


@settings(max_examples=60)
@given(where=st.floats(0, 1, exclude_max=True), change=st.integers(0, 255))
def test_a_damaged_file_is_refused_or_is_whole(finished, where, change):
    content = bytearray(finished[0].read_bytes())
    place = int(where * len(content))
    content[place] ^= change
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(bfa.BFAError):
        Path(folder, "job.bfa").write_bytes(content if change else content[:place])
        assert bfa.load(Path(folder, "job.bfa")).result().counts == finished[1]


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        (("goal", "answer", "parts", 0), 0),
        (("goal", "answer", "parts", 0, 0), 10**9),
        (("schedule", "answer", "parts", 0, 1, 0, 1, 0), 77),
        (("schedule", "circuits", 0, "measurements", 0, 0), -1),
    ],
)
def test_an_edited_job_of_format_2_is_refused(tmp_path, keys, value):
    with zipfile.ZipFile(ROOT / "tests/golden/v2/rounds.bfa") as old:
        members = {name: old.read(name) for name in old.namelist()}
    manifest = json.loads(members["manifest.json"])
    node = manifest["record"]
    for key in keys[:-1]:
        node = node[key]
    node[keys[-1]] = value
    with zipfile.ZipFile(tmp_path / "job.bfa", "w") as new:
        for name, content in (members | {"manifest.json": json.dumps(manifest)}).items():
            new.writestr(name, content)
    with pytest.raises(bfa.BFAError, match="damaged"):
        bfa.load(tmp_path / "job.bfa")


class Slow(Service):
    """A queue in which a job waits until it is fetched, or until it has been asked for twice."""

    def status(self, number):
        self.asked = [*getattr(self, "asked", ()), number]
        return "running" if self.asked.count(number) < 2 else super().status(number)


@pytest.mark.parametrize("move", ["status", "result", "resubmit"])
def test_submit_leaves_a_pilot_in_the_queue_and_the_job_goes_on_when_it_is_asked(tmp_path, move):
    sound = service(circuits=None)
    expected = bfa.estimate(VECTOR, TERMS, sound, precision=0.005, seed=2)
    backend = bfa.adapters.attach(sound.plugin, Slow(DEVICE, lasting=True))
    wanted = {"observable": TERMS, "precision": 0.005, "save_to": tmp_path / "job.bfa"}
    job = bfa.submit(VECTOR, backend, seed=2, **wanted)
    assert job.batches == ("running", "unsent") and job.status() == "running"
    assert len(backend.backend.jobs) == 1
    if move == "status":
        states = [job.status() for _ in range(2 * len(expected.spending.rounds) - 1)]
        assert set(states[:-1]) == {"running"} and states[-1] == "done"
    if move == "resubmit":
        job = bfa.load(tmp_path / "job.bfa")
        assert job.status(backend) == "unsent"
        job.resubmit(backend, VECTOR, observable=TERMS)
    assert job.result() == expected and backend.backend.sent == sound.backend.sent


ROUNDS = {"observable": TERMS, "precision": 0.005, "seed": 3}


def test_a_stale_job_whose_collected_file_was_replaced_buys_no_round_again(tmp_path):
    backend, path = service(circuits=None), tmp_path / "job.bfa"
    stale = bfa.submit(VECTOR, backend, save_to=path, **ROUNDS)
    (other := bfa.load(path)).resubmit(backend, VECTOR, observable=TERMS)
    other.result()
    bfa.run(STATE, backend, shots=80, save_to=path)
    paid = backend.backend.paid
    with pytest.raises(bfa.JobError, match="may have been paid for already"):
        stale.result()
    assert backend.backend.paid == paid
    stale.save(tmp_path / "anyway.bfa")
    stale.resubmit()
    assert stale.result() == other.result()


def test_a_copy_that_has_gone_its_own_way_finishes_its_own_rounds(tmp_path):
    backend, path = service(circuits=None), tmp_path / "job.bfa"
    first = bfa.submit(VECTOR, backend, save_to=path, **ROUNDS)
    copy = bfa.load(shutil.copy(path, tmp_path / "copy.bfa"))
    backend.backend.faults += [None, None, None, "interrupted fetch"]
    with pytest.raises(KeyboardInterrupt):
        copy.resubmit(backend, VECTOR, observable=TERMS)
    expected = first.result()
    copy.resubmit()
    assert copy.result() == expected and set(copy.batches) == {"done"}


def test_an_older_file_that_is_put_back_is_made_whole_again(tmp_path):
    path, older = tmp_path / "job.bfa", tmp_path / "older.bfa"

    class Restoring(ServiceAdapter):
        def collect(self, *arguments):
            shutil.copy(*((older, path) if older.exists() else (path, older)))
            return super().collect(*arguments)

    found = bfa.submit(
        VECTOR, service(adapter=Restoring, circuits=None), save_to=path, **ROUNDS
    ).result()
    assert bfa.load(path).result() == found


def test_a_folder_that_is_reached_by_two_names_has_one_lock(tmp_path):
    (folder := tmp_path / "here").mkdir()
    backend = service("refused")
    with pytest.raises(bfa.JobError):
        bfa.run(STATE, backend, shots=800, save_to=folder / "job.bfa")
    folder.symlink_to(moved := folder.rename(tmp_path / "there"))
    assert bfa.load(moved / "job.bfa").status(backend) == "failed"


def test_a_job_from_save_whose_folder_has_gone_warns_and_goes_on(tmp_path):
    backend, folder = service("refused"), tmp_path / "gone"
    folder.mkdir()
    with pytest.raises(bfa.JobError) as caught:
        bfa.run(STATE, backend, shots=800)
    caught.value.job.save(folder / "job.bfa")
    job = bfa.load(folder / "job.bfa")
    shutil.rmtree(folder)
    with pytest.warns(bfa.BFAWarning, match="save the job again"):
        job.resubmit(backend, STATE)
    assert job.result().shots == 800
