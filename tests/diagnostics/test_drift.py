from datetime import UTC, datetime

import numpy as np
import pytest
from scipy import stats

import bfa_core as bfa
from benchmarks import devices
from benchmarks.drift import default_masks, random_masks
from bfa_core.diagnostics import drift
from testbed import Device
from testbed.device import biased_rates
from tests.diagnostics.support import exact, flat, layered, sampled


def test_melbourne_puts_bit_4_first(shared):
    runs = (devices.measured_counts(f"melbourne_14q_run{k}") for k in (0, 1))
    moved = drift(*(bfa.Calibration.from_counts(run, flips_undone=True) for run in runs))
    first = moved.to_dict()["qubits"][0]
    assert moved.alarm is True and first["bit"] == 4 and round(100 * first["change"], 2) == -0.84
    assert "4 4 19.84 19.01 -0.84 ± 0.04 <1e-9 yes" in flat(moved.text())


def test_qubits_are_matched_by_label_and_shifts_are_exact():
    before = exact([0.02, 0.05, 0.1, 0.03], qubits=[7, 2, 11, 4])
    after = exact([0.09, 0.2, 0.02, 0.08], qubits=[11, 9, 7, 2])
    data = drift(before, after).to_dict()
    assert [(each["qubit"], each["bit"], each["moved"]) for each in data["qubits"]] == [
        (2, 1, True),
        (11, 2, True),
        (7, 0, False),
    ]
    assert [each["change"] for each in data["qubits"]] == pytest.approx([0.03, -0.01, 0], abs=1e-7)
    assert data["qubits"][0]["shift"] == pytest.approx(0.84 / 0.9 - 1)
    assert data["parities"]["moved"]["bits"] == [1, 2]
    assert data["parities"]["all"]["value"] == pytest.approx(0.84 * 0.82 / (0.9 * 0.8) - 1)
    assert "only before has that reading: qubit 4" in data["notes"][0]
    assert "only after has that reading: qubit 9" in data["notes"][1]


def test_the_shift_is_the_error_that_a_stale_calibration_makes():
    p01, p10 = biased_rates(5)
    before, after = sampled(p01, p10, seed=1), sampled(p01, 1.5 * p10, seed=2)
    stale = bfa.mitigate(after.data, before).expectation("ZZZZZ")
    shift = drift(before, after).to_dict()["parities"]["all"]
    assert (1 + shift["value"], shift["stderr"]) == pytest.approx(tuple(stale), rel=1e-3)


@pytest.mark.parametrize("table", [[(100, 5000), (150, 5000)], [(20, 20_000), (5, 500)]])
def test_p_values_are_near_fishers(table):
    counts = [{"1": errors, "0": shots - errors} for errors, shots in table]
    data = drift(*(bfa.Calibration.from_counts(c, flips_undone=True) for c in counts)).to_dict()
    fisher = 2 * stats.fisher_exact([list(each.values()) for each in counts], "less").pvalue
    alone = 0.6 * data["qubits"][0]["p_value"]  # the qubits' share of the false alarms
    assert 0.95 < alone / fisher < 2


@pytest.mark.parametrize("take", [default_masks, random_masks(4)], ids=["default", "few random"])
def test_an_unchanged_device_rarely_raises_the_alarm(take):
    noise, rng = Device.biased(8, together={(1, 5): 0.03}), np.random.default_rng(5)
    alarms = sum(drift(take(noise, 4096, rng), take(noise, 4096, rng)).alarm for _ in range(100))
    assert alarms <= stats.binom.ppf(0.999, 100, 0.05)


def test_masks_that_differ_do_not_pass_for_drift():
    rates, masks = ([0.01, 0.02], [0.1, 0.07]), np.array([[0, 0], [0, 1]], bool)
    moved = drift(sampled(*rates, masks=masks), sampled(*rates, seed=1, masks=~masks))
    assert not moved.alarm and "do not average the bias of qubit 0" in flat(moved.text())


def test_a_small_rise_on_every_qubit_shows_in_the_mean():
    p01, p10 = biased_rates(150)
    moved = drift(sampled(p01, p10, seed=1), sampled(p01 + 0.0012, p10 + 0.0012, seed=2))
    data = moved.to_dict()
    assert moved.alarm and data["mean"]["moved"] and "the mean error rate" in data["verdict"]
    shift = data["parities"]["all"]
    exact_shift = np.prod(1 - 0.0024 / (1 - p01 - p10)) - 1
    assert not shift["measured"] and abs(shift["value"] - exact_shift) < 4 * shift["stderr"]
    assert "Not shown: 130 smaller changes" in moved.text()


def test_a_new_correlation_is_drift_although_no_rate_moves():
    together = bfa.Calibration.from_counts({"00": 95_000, "11": 5_000}, flips_undone=True)
    moved = drift(exact([0.05, 0.05], 100_000), together)
    data = moved.to_dict()
    assert moved.alarm and not any(each["moved"] for each in data["qubits"])
    assert data["pairs"][0]["change"] == pytest.approx(0.05 - 0.05**2)
    assert data["parities"]["all"]["value"] == pytest.approx(1 / 0.81 - 1)
    assert "0 and 1" in moved.text()


def test_dead_qubits():
    before = sampled([0.02, 0.0, 0.01], [0.05, 1.0, 0.04])
    data = drift(before, sampled([0.02, 0.0, 0.0], [0.05, 1.0, 1.0], seed=1)).to_dict()
    assert [each["bit"] for each in data["qubits"] if each["moved"]] == [2]
    assert data["qubits"][0]["shift"] == -1 and data["qubits"][-1]["shift"] is None
    assert data["parities"]["all"]["bits"] == [0, 2]


def test_layers_are_matched_by_what_they_read():
    before = layered(exact([0.02, 0.05, 0.08]), [3, 3, 4], [0, 1, 1])
    after = layered(exact([0.08, 0.05, 0.03]), [4, 3, 3], [0, 0, 1])
    rows = drift(before, after).to_dict()["qubits"]
    assert [(each["bit"], round(each["change"], 6)) for each in rows if each["moved"]] == [
        (0, 0.01)
    ]
    assert len(rows) == 3


def test_notes_and_refusals():
    early, late = (exact([0.02], time=datetime(2025, 1, day, tzinfo=UTC)) for day in (1, 2))
    assert "taken later" in str(drift(late, early)) and not drift(late, early).alarm
    with pytest.raises(bfa.BFAError, match="different backends, one and two"):
        drift(exact([0.02], backend="one"), exact([0.02], backend="two"))
    with pytest.raises(bfa.BFAError, match="no qubit in the same way"):
        drift(early, exact([0.02], qubits=[5]))
    with pytest.raises(bfa.BFAError, match="after must be a Calibration"):
        drift(early, "later.bfa")
