"""Files saved in format version 1 open whole, and still mitigate to the states that made them."""

import json
from pathlib import Path

import pytest

import bfa_core as bfa
from bfa_core.data.archive import VERSION
from tests.qiskit.service import ibm_backend
from tests.tket.ibm_service import Service

V1 = Path(__file__).with_name("v1")
COUNTS = json.loads((V1 / "counts.json").read_text())


def near(estimate, truth, widest):
    return abs(estimate.value - truth) < 4 * estimate.stderr < 4 * widest


@pytest.fixture(params=["as released", "saved again"])
def load(request, tmp_path):
    def opened(name):
        saved = bfa.load(V1 / f"{name}.bfa")
        if request.param == "as released":
            return saved
        saved.save(tmp_path / "again.bfa")
        return bfa.load(tmp_path / "again.bfa")

    return opened


def test_every_version_has_its_golden_files():
    assert all(V1.with_name(f"v{version}").is_dir() for version in range(1, VERSION + 1))


def test_a_calibration(load):
    calibration = load("calibration")
    assert calibration.data.counts == COUNTS["calibration"]
    assert (calibration.qubits, calibration.backend) == (tuple(range(8)), "replay")
    assert calibration.time.date().isoformat() == "2026-12-21"
    assert calibration.data.masks.shape == (64, 8)
    assert (2, 5) in calibration.fit().groups


def test_a_result_with_a_fitted_model(load):
    result = load("fitted")
    assert result.counts == COUNTS["fitted"]
    assert result.calibration.data.counts == COUNTS["calibration"]
    assert (result.model.name, result.model.links[0][:2]) == ("pairwise", (2, 5))
    assert near(result.probability("11010001"), 1, 0.03)


def test_a_result_with_feed_forward(load):
    result = load("steered")
    assert result.counts == COUNTS["steered"]
    assert result.overhead > 1.5
    assert near(result.marginal(range(4, 8)).probability("0000"), 1, 0.04)


def test_a_result_from_counts(load):
    result = load("counted")
    assert result.counts == COUNTS["counted"] == {"01": 189, "11": 11}
    assert result.calibration.qubits == (7, 2)


def test_a_finished_estimate(load):
    assert near(load("estimate").result(), 0.25 - 1 - 0.5, 0.04)


def test_a_job_still_queued_through_qiskit(load):
    job = load("qiskit_queued")
    assert job.batches == ("running",)
    result = job.result(ibm_backend(V1 / "service"))
    assert result.counts == COUNTS["qiskit_queued"]
    assert near(result.probability("01000", "10111"), 1, 0.1)


def test_a_job_still_queued_through_pytket(load):
    job = load("tket_queued")
    assert job.batches == ("running",)
    result = job.result(Service(V1 / "service").connect())
    assert result.counts == COUNTS["tket_queued"]
    assert near(result.probability("110"), 1, 0.1)


def test_a_list_of_masks():
    stated = json.loads((V1 / "masks.json").read_text())["masks"]
    counts = V1 / "under_masks.json"
    shots = bfa.read_counts(counts, masks=V1 / "masks.json")
    assert len(shots.masks) == len(stated) == 4
    assert shots.counts == {"10": 40}
