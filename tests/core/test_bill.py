"""`bfa.plan` shows what a call costs, and `max_circuits` bounds it."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bfa_core as bfa
import testbed
from bfa_core.adapters import Limits
from testbed import Device, active_reset
from tests.core.test_precision import NOISE, STATE, TERMS, exact, near

BITS = np.array([[1, 1, 0, 1, 0, 0, 0, 1]])
DEVICE = Device.biased(8)


def cost(backend):
    sent = backend.backend.sent
    return len(sent), sum(count for count, _ in sent), backend.backend.paid


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"calibration_shots": 20_000},
        {"masks": "none"},
        {"masks": 1},
        {"max_circuits": 20},
        {"limits": Limits(circuits=50, fee="job")},
        {"limits": Limits(one_job_each=True)},
    ],
)
def test_a_plan_costs_what_the_run_does_and_takes_its_results_back(tmp_path, options):
    backend, options = testbed.backend(DEVICE), options | {"shots": 4000, "seed": 1}
    with warnings.catch_warnings(action="ignore" if options.get("masks") == 1 else "error"):
        plan = bfa.plan(BITS, backend, save_to=tmp_path / "job.bfa", **options)
        assert not backend.backend.jobs and not list(tmp_path.iterdir())
        bfa.run(BITS, backend, **options)
    assert (plan.jobs, plan.total_circuits, plan.total_shots) == cost(backend)
    assert f"{plan.total_shots:,} shots in all" in repr(plan)
    pairs = zip(plan.circuits, np.broadcast_to(plan.shots, len(plan.circuits)), strict=True)
    rng = np.random.default_rng(1)
    result = plan.result([backend.backend.run([each], shots, rng)[0] for each, shots in pairs])
    assert near(result.probability("11010001"), 1)


@pytest.mark.parametrize("options", [{}, {"max_circuits": 40}, {"limits": Limits(fee="circuit")}])
def test_a_plan_for_a_precision_is_an_upper_estimate_and_hands_out_nothing(options):
    backend, options = testbed.backend(NOISE), options | {"precision": 0.004, "seed": 2}
    plan = bfa.plan(STATE, backend, observable=TERMS, **options)
    assert not backend.backend.jobs
    found = bfa.estimate(STATE, TERMS, backend, **options)
    assert set(plan.bases) == set(found.spending.bases) and "3 bases, up to about" in repr(plan)
    _, circuits, shots = cost(backend)
    assert (
        shots < plan.total_shots < 4 * shots and circuits / 1.5 < plan.total_circuits < 3 * circuits
    )
    with pytest.raises(bfa.BFAError, match="only shows the cost"):
        _ = plan.circuits


def test_a_plan_under_feed_forward_shows_what_is_known_before_the_calibration():
    backend, circuit = testbed.backend(DEVICE), active_reset(BITS[:, :2])
    plan = bfa.plan(circuit, backend, shots=4000)
    bfa.run(circuit, backend, shots=4000, seed=3)
    jobs, circuits, shots = cost(backend)
    assert "at least 2 jobs" in repr(plan) and jobs == 2
    assert plan.total_circuits <= circuits and plan.total_shots == pytest.approx(shots, rel=0.05)
    with pytest.raises(bfa.BFAError, match="needs a calibration"):
        _ = plan.circuits


@settings(max_examples=40)
@given(
    most=st.integers(1, 120),
    spend=st.sampled_from([{"shots": 2000}, {"precision": 0.01}]),
    masks=st.sampled_from([None, None, 4]),
    fee=st.sampled_from([None, "circuit"]),
    shots=st.sampled_from([None, 1500]),
)
def test_max_circuits_is_never_passed_and_is_refused_before_any_shot(
    most, spend, masks, fee, shots
):
    backend = testbed.backend(NOISE, limits=Limits(fee=fee, shots=shots))
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = bfa.estimate(
                STATE, TERMS, backend, max_circuits=most, masks=masks, seed=4, **spend
            )
    except bfa.BFAError as error:
        assert "max_circuits" in str(error) and not backend.backend.paid and most < 24
        return
    assert cost(backend)[1] <= most and near(found, exact(STATE, TERMS))
    assert found.stderr <= spend.get("precision", 1) or "max_circuits" in str(caught[-1].message)


@pytest.mark.parametrize("most", [24, 60])
def test_max_circuits_counts_both_stages_of_feed_forward(most):
    backend = testbed.backend(DEVICE)
    result = bfa.run(active_reset(BITS[:, :1]), backend, shots=4000, max_circuits=most, seed=5)
    assert cost(backend)[1] <= most and near(result.expectation("IZ"), 1)


def test_two_masks_a_basis_still_count_crosstalk():
    """Most of 27 bases get two masks, on a device where errors depend on a neighbour's state."""
    rng = np.random.default_rng(6)
    terms = {a + b + c: rng.uniform(0.5, 1) for a in "XYZ" for b in "XYZ" for c in "XYZ"}
    device = Device.biased(3, by_state={(0, 1): 0.15, (2, 0): 0.1})
    counts = bfa.calibrate(testbed.backend(device), range(3), shots=10**6, seed=rng).data.counts
    undone = bfa.Calibration.from_counts(counts, flips_undone=True)
    options = {"precision": 0.05, "max_circuits": 70, "calibration": undone, "seed": rng}
    with warnings.catch_warnings(action="ignore"):
        found = [bfa.estimate(STATE, terms, testbed.backend(device), **options) for _ in range(30)]
    values, stderrs = np.transpose(list(map(tuple, found)))
    real = np.mean((values - exact(STATE, terms)) ** 2) ** 0.5
    assert stderrs.mean() / real == pytest.approx(1, abs=3 / 60**0.5)


def test_one_mask_for_each_circuit_is_not_refused_after_paying():
    backend = testbed.backend(Device.biased(2))
    with pytest.warns(bfa.BFAWarning, match="cannot have averaged"):
        results = bfa.run([BITS[:, 1:3]] * 20, backend, shots=400, masks=1, seed=7)
    assert near(sum(each.expectation("ZI") for each in results) / 20, -1)
    undone = bfa.Calibration.from_counts(results[0].calibration.data.counts, flips_undone=True)
    paid = backend.backend.paid
    with warnings.catch_warnings(action="ignore"), pytest.raises(bfa.BFAError, match="two error"):
        bfa.run([BITS[:, 1:3]] * 20, backend, shots=400, masks=1, seed=7, calibration=undone)
    assert backend.backend.paid == paid


def test_a_dense_model_without_flips_is_refused_before_any_shot_if_it_lacks_states():
    backend, options = testbed.backend(DEVICE), {"masks": "none", "model": "dense", "seed": 8}
    with pytest.raises(bfa.BFAError, match="all 256 states"):
        bfa.run(BITS, backend, shots=4000, **options)
    assert not backend.backend.paid
    assert near(bfa.run(BITS[:, :3], backend, shots=4000, **options).probability("110"), 1)
