"""What a runner remembers between calls."""

import numpy as np
import pytest

import bfa_core as bfa
import testbed
from testbed import Device

STATE = np.array([[1, 1, 0, 1]])
DEVICE = Device.biased(4, preparation=[0.02, 0.03, 0.01, 0.04])


@pytest.mark.parametrize("how", ["measured", "stated"])
@pytest.mark.parametrize("spend", [{"shots": 20_000}, {"precision": 0.01}])
def test_new_calibrations_treat_preparation_as_the_given_one_does(tmp_path, how, spend):
    backend = testbed.backend(DEVICE)
    measured = "separate" if how == "measured" else None
    given = bfa.calibrate(backend, [3, 2, 1, 0], shots=20_000, seed=1, preparation=measured)
    if how == "stated":
        given = given.with_preparation_errors(DEVICE.preparation[::-1], stderr=1e-4)
    runner = bfa.Runner(backend, calibration=given, max_age=0, seed=2, save_to=tmp_path)
    circuit = testbed.Circuit(testbed.mixture(STATE).steps[:1])
    found = runner.estimate(circuit, {"ZIIZ": 1}, **spend)
    assert given not in runner.calibrations
    assert abs(found.value - 0.96 * 0.92) < 4 * found.stderr < 0.05
    assert bfa.load(*tmp_path.iterdir()).result() == found


def test_stated_rates_that_lack_a_qubit_are_refused_before_any_shot():
    backend = testbed.backend(DEVICE)
    given = bfa.calibrate(backend, [0, 1], shots=800).with_preparation_errors(0.02)
    with pytest.raises(bfa.BFAError, match="lack the qubits 2, 3"):
        bfa.Runner(backend, calibration=given, max_age=0).run(STATE)
    assert backend.backend.paid == 800


@pytest.mark.parametrize("loaded", [False, True])
def test_it_takes_up_the_calibration_of_a_job_that_was_recovered(tmp_path, loaded):
    backend = testbed.backend(DEVICE, faults=["one fails"])
    runner = bfa.Runner(backend, shots=1600, seed=1, save_to=tmp_path if loaded else None)
    with pytest.raises(bfa.JobError) as caught:
        runner.run(STATE)
    (bfa.load(*tmp_path.iterdir()) if loaded else caught.value.job).resubmit(backend, STATE)
    runner.run(STATE)
    assert backend.backend.paid == 3 * 1600


def test_a_folder_keeps_every_call_in_order_and_a_new_runner_adds_to_it(tmp_path):
    backend, folder, counts = testbed.backend(DEVICE), tmp_path / "new" / "jobs", []
    for seed in range(2):
        runner = bfa.Runner(backend, shots=160, seed=seed, save_to=folder)
        counts += [runner.run(np.roll(STATE, step)).counts for step in range(6)]
    assert [bfa.load(each).result().counts for each in sorted(folder.iterdir())] == counts
    with pytest.raises(bfa.BFAError, match="cannot be a folder"):
        bfa.Runner(backend, save_to=next(folder.iterdir()))
