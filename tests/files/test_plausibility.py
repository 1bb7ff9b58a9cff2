"""Data that parses but cannot be right is named, and sound data never is."""

import json

import numpy as np
import pytest

import bfa_core as bfa
from tests.files.support import mirror, simulate, undo

dumps = json.dumps
FAULTS = [(undo, "undone twice"), (mirror, "opposite bit order")]


def ghz(width):
    return ["0" * (width - 1) + "1", "1" * (width - 1) + "0"]


def calibration_of(width, **options):
    return bfa.Calibration.from_counts(simulate(["0" * width], 1, **options))


@pytest.mark.parametrize("width", [2, 3, 5, 9, 70])
@pytest.mark.parametrize(("fault", "cause"), FAULTS)
def test_an_experiment_described_wrongly_warns(width, fault, cause):
    calibration = calibration_of(width, shots=40)
    states = ["01"] if width == 2 else ghz(width)
    with pytest.warns(bfa.BFAWarning, match=cause):
        bfa.mitigate(fault(simulate(states, 2, shots=40 if width > 5 else 200)), calibration)


def test_raw_reads_declared_undone_warn():
    shots = bfa.Shots.from_counts(simulate(ghz(4), 2), flips_undone=True)
    with pytest.warns(bfa.BFAWarning, match="not at all"):
        bfa.mitigate(shots, calibration_of(4))


@pytest.mark.parametrize("width", [2, 3, 9])
@pytest.mark.parametrize(("fault", "cause"), FAULTS)
def test_a_calibration_described_wrongly_is_refused_on_reading(write, width, fault, cause):
    counts = fault(simulate(["0" * width], 1))
    with pytest.raises(bfa.BFAError, match=cause):
        bfa.read_calibration(write(dumps(counts)))
    with pytest.warns(bfa.BFAWarning, match=f"In the calibration, .*{cause}"):
        bfa.mitigate(simulate(ghz(width), 2), bfa.Calibration.from_counts(counts))


def test_swapped_files_warn(write):
    experiment = write(dumps(simulate(ghz(4), 2)))
    with pytest.warns(bfa.BFAWarning, match="not an experiment"):
        calibration = bfa.read_calibration(experiment)
    with pytest.warns(bfa.BFAWarning, match="swapped"):
        bfa.mitigate(simulate(["0000"], 1), calibration)


def test_one_file_given_twice_warns_unless_it_is_noiseless(write):
    path = write(dumps(simulate(["0000"], 1)))
    with pytest.warns(bfa.BFAWarning, match="given twice"):
        bfa.read_counts(path, calibration=bfa.read_calibration(path))
    path = write(dumps(simulate(["000000"], 1, scale=0)))
    assert bfa.read_counts(path, calibration=bfa.read_calibration(path)).shots == 64 * 200


@pytest.mark.parametrize(
    ("stated", "cause"),
    [
        ({"qubits": [7, 2, 6]}, "qubits 7, 2, 6, but the calibration is of 7, 2, 5"),
        ({"physical_qubits": [2, 7, 6]}, "a calibration of the qubits measured"),
        ({"backend": "other"}, "backend 'other'"),
    ],
)
def test_files_of_different_qubits_or_backends_are_refused(write, stated, cause):
    calibration = bfa.read_calibration(
        write(dumps({"qubits": [7, 2, 5], "backend": "lab", "counts": simulate(["000"], 1)}))
    )
    counts = {"counts": simulate(ghz(3), 2)}
    with pytest.raises(bfa.BFAError, match=cause):
        bfa.read_counts(write(dumps(stated | counts)), calibration=calibration)
    matching = write(dumps({"qubits": ["7", "2", "5"], "backend": "Lab"} | counts))
    assert bfa.read_counts(matching, calibration=calibration).shots == 1600


def test_sound_data_raises_no_alarm():
    """Warnings are errors here. Few shots, few or unbalanced masks and poor qubits are sound."""
    rng = np.random.default_rng(5)
    for trial in range(150):
        width = int(rng.integers(1, 10))
        kinds = [None, bfa.balanced_masks(width, 4, rng), rng.random((12, width)) < 0.5]
        options = {"masks": kinds[trial % 3], "scale": rng.choice([0, 1, 4, 8])}
        states = [f"{k:0{width}b}" for k in rng.integers(2**width, size=rng.choice([1, 2, 500]))]
        zeros = simulate(["0" * width], rng, shots=rng.choice([2, 50]), **options)
        shots = bfa.Shots.from_counts(simulate(states, rng, shots=rng.choice([1, 100]), **options))
        calibration = bfa.Calibration.from_counts(zeros)
        if not (shots.rows.design.unbalanced or calibration.data.rows.design.unbalanced):
            assert bfa.mitigate(shots, calibration).shots == shots.shots


def test_a_stuck_qubit_is_not_taken_for_a_mistake():
    def stuck(counts):
        return {
            mask: {"0" + read[1:]: n for read, n in reads.items()} for mask, reads in counts.items()
        }

    calibration = bfa.Calibration.from_counts(stuck(simulate(["000"], 1, scale=0)))
    result = bfa.mitigate(stuck(simulate(["011"], 2, scale=0)), calibration)
    assert result.expectation("IZI").value == -1
