"""Results that come back in the wrong order, or repeated, are caught on every route."""

import numpy as np
import pytest

import bfa_core as bfa
import testbed
from testbed import Device, active_reset

MIXED_UP = {
    "reversed": lambda results: results[::-1],
    "rotated": lambda results: results[1:] + results[:1],
    "two exchanged": lambda results: [results[3], *results[1:3], results[0], *results[4:]],
    "one repeated": lambda results: [results[3], *results[1:]],
    "all the first": lambda results: results[:1] * len(results),
}


def state(width):
    return np.array([[1, 0, 0, 1, 1, 0, 1, 0, 0][:width]])


@pytest.mark.parametrize("how", MIXED_UP)
@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize(("width", "masks"), [(3, None), (4, None), (9, None), (9, 8)])
def test_a_plan_warns(how, given, width, masks):
    """Unless the results that changed places were of one physical state, and so do no harm."""
    backend = testbed.backend(Device.biased(width))
    calibration = bfa.calibrate(backend, range(width), shots=8000, seed=0) if given else None
    for seed in range(4):
        options = {"shots": 12_800, "masks": masks, "calibration": calibration, "seed": seed}
        plan = bfa.plan(state(width), backend, **options)
        results = backend.backend.run(plan.circuits, plan.shots, seed)
        plan.result(results)
        held = [
            each.circuit.steps[0].states[0] ^ each.before
            if len(each.circuit.steps) > 1
            else each.before
            for each in plan.circuits
        ]
        if not np.array_equal(MIXED_UP[how](held), held):
            with pytest.warns(bfa.BFAWarning, match="in their order|more often than not"):
                plan.result(MIXED_UP[how](results))


@pytest.mark.filterwarnings("ignore:.*more often than not")
@pytest.mark.parametrize("fault", ["reorder", "repeat"])
@pytest.mark.parametrize("call", range(2))
def test_a_runner_warns_with_its_own_calibration_or_one_that_it_holds(fault, call):
    backend = testbed.backend(Device.biased(3), faults=[None, None] * call + [fault])
    runner = bfa.Runner(backend, shots=8000, seed=1)
    for _ in range(call):
        runner.run(state(3))
    with pytest.warns(bfa.BFAWarning, match="in their order"):
        runner.run(state(3))


@pytest.mark.parametrize("feed_forward", [False, True])
def test_a_very_lopsided_device_raises_no_alarm(feed_forward):
    device = Device([0.01, 0.0, 0.02], [0.4, 0.3, 0.2], by_state={(0, 2): 0.1})
    for circuit in (state(3), active_reset(state(3))):
        options = {"shots": 100_000, "feed_forward": feed_forward, "seed": 2}
        assert bfa.run(circuit, testbed.backend(device), **options).shots >= 100_000


@pytest.mark.parametrize("how", ["reversed", "rotated", "one repeated"])
@pytest.mark.parametrize("width", [5, 70])
def test_a_ghz_state_whose_single_bits_show_nothing(how, width):
    backend, ghz = testbed.backend(Device.biased(width)), np.eye(2, 1, dtype=int).repeat(width, 1)
    calibration = bfa.calibrate(backend, range(width), shots=6400, seed=0)
    plan = bfa.plan(ghz, backend, shots=12_800, masks=16, calibration=calibration, seed=1)
    results = backend.backend.run(plan.circuits, plan.shots, 2)
    plan.result(results)
    with pytest.warns(bfa.BFAWarning, match="in their order"):
        plan.result(MIXED_UP[how](results))
