"""Files of every format version open whole, and still mitigate to the states that made them."""

import hashlib
import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import bfa_core as bfa
import testbed
from bfa_core.data.archive import VERSION
from testbed import Device, ServiceAdapter, active_reset
from testbed.service import Flipped
from tests.core import test_precision as precision
from tests.core.test_recovery import NOISE, STATE
from tests.qiskit.service import ibm_backend
from tests.qiskit.support import star
from tests.tket.ibm_service import Service

V1 = Path(__file__).with_name("v1")
SINCE_2 = [V1.with_name(f"v{version}") for version in range(2, VERSION + 1)]


def near(estimate, truth, widest):
    return abs(estimate.value - truth) < 4 * estimate.stderr < 4 * widest


class Format2(ServiceAdapter):
    """Gives the fingerprints that the unfinished jobs of format 2 hold.

    The adapters that wrote them knew a circuit by its basis states, or by its state vector and
    basis. For them, an array of basis states stood for its active reset.
    """

    def __init__(self):
        self.names = {}

    def fingerprint(self, circuit):
        if isinstance(circuit, Flipped):
            return self.names[circuit.circuit]
        return str(circuit.tolist())

    def compile(self, circuit, backend, **options):
        compiled = super().compile(active_reset(circuit), backend, **options)
        self.names[compiled.circuit] = str(circuit.astype(bool).tolist())
        return compiled

    def calibration_circuit(self, backend, measurements):
        compiled = super().calibration_circuit(backend, measurements)
        self.names[compiled.circuit] = str([[False] * len(measurements)])
        return compiled

    def compile_bases(self, circuit, backend, qubits, bases, **options):
        compiled = super().compile_bases(circuit, backend, qubits, bases, **options)
        state = hashlib.sha256(circuit.astype(complex).tobytes()).hexdigest()
        for each, basis in zip(compiled, bases, strict=True):
            self.names[each.circuit] = state + basis
        return compiled


def as_it_was(folder, plugin, noise):
    """The backend on which an unfinished job began."""
    if folder.name != "v2":
        return testbed.backend(noise, lasting=True)
    backend = testbed.backend(noise, Format2, name="replay", lasting=True)
    return replace(backend, plugin=replace(backend.plugin, name=plugin))


@pytest.fixture(params=range(1, VERSION + 1))
def folder(request):
    return V1.with_name(f"v{request.param}")


@pytest.fixture
def counts(folder):
    return {"date": "2026-12-21"} | json.loads((folder / "counts.json").read_text())


@pytest.fixture(params=["as released", "saved again"])
def load(request, folder, tmp_path):
    def opened(name):
        saved = bfa.load(shutil.copy(folder / f"{name}.bfa", tmp_path))
        if request.param == "as released":
            return saved
        saved.save(tmp_path / "again.bfa")
        return bfa.load(tmp_path / "again.bfa")

    return opened


def test_every_version_has_its_golden_files():
    assert all(V1.with_name(f"v{version}").is_dir() for version in range(1, VERSION + 1))


def test_a_calibration(load, counts):
    calibration = load("calibration")
    assert calibration.data.counts == counts["calibration"]
    assert (calibration.qubits, calibration.backend) == (tuple(range(8)), "replay")
    assert calibration.time.date().isoformat() == counts["date"]
    assert calibration.data.masks.shape == (64, 8)
    assert (2, 5) in calibration.fit().groups


def test_a_result_with_a_fitted_model(load, counts):
    result = load("fitted")
    assert result.counts == counts["fitted"]
    assert result.calibration.data.counts == counts["calibration"]
    assert (result.model.name, result.model.links[0][:2]) == ("pairwise", (2, 5))
    assert near(result.probability("11010001"), 1, 0.03)


def test_a_result_with_feed_forward(load, counts):
    result = load("steered")
    assert result.counts == counts["steered"]
    assert result.overhead > 1.5
    assert near(result.marginal(range(4, 8)).probability("0000"), 1, 0.04)


def test_a_result_from_counts(load, counts):
    result = load("counted")
    assert result.counts == counts["counted"] == {"01": 189, "11": 11}
    assert result.calibration.qubits == (7, 2)


def test_a_finished_estimate(load):
    assert near(load("estimate").result(), 0.25 - 1 - 0.5, 0.04)


def test_a_job_still_queued_through_qiskit(load, counts, folder):
    job = load("qiskit_queued")
    assert job.batches == ("running",)
    result = job.result(ibm_backend(folder / "service"))
    assert result.counts == counts["qiskit_queued"]
    assert near(result.probability("01000", "10111"), 1, 0.1)


def test_a_job_still_queued_through_pytket(load, counts, folder):
    job = load("tket_queued")
    assert job.batches == ("running",)
    result = job.result(Service(folder / "service").connect())
    assert result.counts == counts["tket_queued"]
    assert near(result.probability("110"), 1, 0.1)


def test_a_list_of_masks():
    stated = json.loads((V1 / "masks.json").read_text())["masks"]
    counts = V1 / "under_masks.json"
    shots = bfa.read_counts(counts, masks=V1 / "masks.json")
    assert len(shots.masks) == len(stated) == 4
    assert shots.counts == {"10": 40}


@pytest.mark.parametrize("folder", SINCE_2)
def test_a_result_whose_masks_had_uneven_shots(load, counts):
    result = load("uneven")
    assert result.counts == counts["uneven"] and near(result.probability("110"), 1, 0.02)
    assert len(set(result.data.rows.scales)) > 4


@pytest.mark.parametrize("folder", SINCE_2)
def test_a_result_whose_calibration_read_twice(load, counts):
    result, starts = load("separate"), Device.unsteady(3, 0.1).preparation
    assert result.counts == counts["separate"]
    assert near(result.probability("110"), (1 - starts).prod(), 0.03)


@pytest.mark.parametrize("folder", SINCE_2)
def test_a_job_with_a_failed_circuit_and_a_second_stage(load, folder):
    job = load("unfinished")
    backend = as_it_was(folder, "replay", NOISE)
    assert job.batches == ("failed", "done", "unsent")
    job.resubmit(backend, STATE if folder.name == "v2" else active_reset(STATE))
    assert len(backend.backend.jobs[0].circuits) == 1 and near(
        job.result().probability("110000"), 1, 0.04
    )


def test_a_job_of_format_1_that_failed_can_be_sent_again(tmp_path):
    job = bfa.load(shutil.copy(V1 / "qiskit_queued.bfa", tmp_path))
    job.runs[0].fail()
    with pytest.warns(bfa.BFAWarning, match="format 1"):
        job.resubmit(ibm_backend(tmp_path), star())
    assert near(job.result().probability("01000", "10111"), 1, 0.1)


@pytest.mark.parametrize("folder", SINCE_2)
def test_results_without_flips(load, counts):
    marginal, single = load("unflipped"), load("matrices")
    assert (marginal.counts, single.counts) == (counts["unflipped"], counts["matrices"])
    assert (0, 2) in marginal.model.groups  # bit 5 is kept, for its crosstalk with bit 2
    assert near(marginal.probability("01"), 1, 0.03)
    assert single.probability("1").value == pytest.approx(
        (counts["matrices"]["1"] / 999 - 0.01) / 0.87
    )
    assert single.calibration.shots == 1000


@pytest.mark.parametrize("folder", SINCE_2)
def test_a_job_between_two_rounds(folder, tmp_path):
    job = bfa.load(shutil.copy(folder / "rounds.bfa", tmp_path))
    assert job.batches == ("done", "unsent", "unsent")
    job.resubmit(
        as_it_was(folder, "states", precision.NOISE), precision.STATE, observable=precision.TERMS
    )
    assert near(job.result(), precision.exact(precision.STATE, precision.TERMS), 0.0101)
