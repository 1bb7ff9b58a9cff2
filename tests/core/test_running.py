import io
import itertools
import sys
import time

import numpy as np
import pytest

import bfa_core as bfa
import testbed
from benchmarks import devices
from benchmarks.devices import distance, mixture
from bfa_core.adapters import Limits, Plugin, Tracker, attach
from bfa_core.running.executing import progress
from bfa_core.simulation import ReadoutNoise, with_readout_noise
from testbed import Device, Mix, Service, ServiceAdapter, active_reset

STATES = np.array([[1, 1, 0], [0, 0, 1], [1, 0, 0]])


def near(estimate, truth):
    return abs(estimate.value - truth) < 4 * estimate.stderr


def test_calibration_and_experiment_alternate_in_one_job():
    backend = testbed.backend(Device.biased(3, 0.03, 0.09))
    result = bfa.run(STATES, backend, shots=9999, seed=1)
    ((circuits, shots, _),) = backend.backend.jobs
    assert [isinstance(each.circuit.steps[0], Mix) for each in circuits] == [True, False] * 8
    assert result.shots == 8 * shots == sum(result.counts.values()) == 10_000
    assert near(result.probability("110"), 1 / 3) and not near(
        result.unmitigated().probability("110"), 1 / 3
    )
    assert (result.calibration.qubits, result.calibration.backend) == ((0, 1, 2), "testbed")
    assert bfa.run(STATES, backend, shots=9999, seed=1).counts == result.counts


@pytest.mark.parametrize(
    "limits",
    [
        Limits(circuits=1),
        Limits(circuits=3),
        Limits(circuits=8),
        Limits(shots=100),
        Limits(executions=90),
    ],
)
def test_limits_change_the_jobs_and_not_the_result(limits):
    backend = testbed.backend(limits=limits)
    result = bfa.run(STATES[:1], backend, shots=8 * 307, seed=2)
    assert result.counts == {"110": 8 * 307} and result.calibration.shots == 8 * 307
    for count, shots in backend.backend.sent:
        assert 0 < count <= (limits.circuits or 99) and 0 < shots <= (limits.shots or 307)
        assert count * shots <= (limits.executions or np.inf)


@pytest.mark.parametrize(
    ("masks", "count"), [(4, 4), ("per_shot", 3000), ("independent", 1024), (np.tri(4, 3, -1), 4)]
)
def test_every_kind_of_masks(masks, count):
    result = bfa.run(
        STATES, testbed.backend(Device.biased(3, 0.03, 0.09)), shots=3000, masks=masks, seed=3
    )
    assert len(result.data.masks) == count and near(result.expectation("ZIZ"), -1)
    if isinstance(masks, np.ndarray):
        assert (result.data.masks == masks).all()


def test_masks_that_average_nothing_are_reported_before_the_run():
    backend = testbed.backend()
    with pytest.raises(bfa.BFAWarning, match="cannot have averaged"):
        bfa.run(STATES, backend, shots=100, masks=np.zeros((2, 3)))
    assert not backend.backend.jobs


def test_one_calibration_serves_lists_subsets_and_later_runs():
    backend = testbed.backend(Device.biased(9, 0.03, 0.09))
    wide = np.array([[1, 0, 0, 1, 1, 0, 1, 0]])
    one, other = bfa.run([STATES, wide], backend, shots=20_000, seed=4)
    assert one.calibration is other.calibration and len(backend.backend.jobs) == 1
    assert near(one.probability("001"), 1 / 3) and near(other.probability("10011010"), 1)
    calibration = bfa.calibrate(backend, [7, 2, 1, 4, 0], shots=20_000, seed=5)
    backend.backend.jobs.clear()
    for seed, model in zip(range(10), itertools.cycle(["auto", calibration.fit("dense")])):
        result = bfa.run(
            STATES, backend, shots=4000, calibration=calibration, model=model, seed=seed
        )
        assert near(result.probability("100"), 1 / 3) and result.model.num_bits == 3
    assert [count for count, _ in backend.backend.sent] == [8] * 10


def test_a_single_noiseless_shot():
    result = bfa.run(STATES[:1], testbed.backend(), shots=1)
    assert result.probabilities() == {"110": 1} and result.expectation("ZII").value == -1


@pytest.mark.parametrize(
    ("circuit", "options", "cause"),
    [
        (STATES, {"shots": 0}, "at least 1"),
        (STATES, {"shots": 1.5}, "whole number"),
        (STATES, {"shots": 10**9}, "limit"),
        (STATES, {"seed": "a"}, "seed"),
        (STATES, {"masks": "random"}, "per_shot"),
        (STATES, {"masks": [[0, 1], [1, 0]]}, "2 columns"),
        (STATES, {"masks": "per_shot", "shots": 10**7}, "limit"),
        (STATES, {"model": "best"}, "no model"),
        (STATES, {"calibraton": None}, "no option calibraton"),
        (STATES, {"calibration": "file.bfa"}, "bfa.load"),
        (STATES, {"sweep": [[1]]}, "parameters"),
        (STATES, {"save_to": "no/such/folder/job.bfa"}, "cannot be written"),
        (
            STATES,
            {"calibration": bfa.calibrate(testbed.backend(), [0, 1, 5], shots=8)},
            "lacks the measured qubit 2",
        ),
        (
            STATES,
            {"calibration": bfa.calibrate(testbed.backend(name="other"), range(3), shots=8)},
            "backend other",
        ),
        (np.zeros((1, 40)), {"model": "dense"}, "limit of 24"),
        (np.zeros((1, 0)), {}, "measures nothing"),
        ([], {}, "empty"),
        ("OPENQASM", {}, "cannot run a builtins.str"),
    ],
)
def test_bad_input_costs_no_shots(circuit, options, cause):
    backend = testbed.backend()
    with pytest.raises(bfa.BFAError, match=cause):
        bfa.run(circuit, backend, **{"shots": 100} | options)
    assert not backend.backend.jobs


def test_what_an_adapter_has_not_declared_is_refused():
    plugin = Plugin(name="plain", sdk="numpy", install="", load=ServiceAdapter)
    with pytest.raises(bfa.BFAError, match="'feed_forward', which the plain adapter lacks"):
        bfa.run(active_reset(STATES), attach(plugin, Service()), shots=100)


def test_a_plan_takes_back_results_and_checks_them():
    plan = bfa.plan(STATES[:1], testbed.backend(), shots=80)
    results = Service().run(plan.circuits, plan.shots)
    assert plan.result(results).counts == {"110": 80}
    with pytest.raises(bfa.BFAError, match="15 results came back for 16"):
        plan.result(results[1:])
    assert plan.result([each[1:] for each in results]).counts == {"110": 72}
    with pytest.raises(bfa.BFAError, match="not shots of 3 bits"):
        plan.result([each[:, 1:] for each in results])


def test_a_plan_respects_the_limit_on_shots_of_one_circuit():
    plan = bfa.plan(
        STATES[:1], testbed.backend(limits=Limits(circuits=3, shots=100)), shots=8 * 307
    )
    assert (len(plan.circuits), plan.shots) == (2 * 8 * 4, 77)


def test_a_runner_calibrates_again_only_when_it_must():
    runner = bfa.Runner(testbed.backend(Device.biased(4)), shots=800, seed=6)
    first, second = runner.run(STATES), runner.run(STATES[:, :2])
    assert first.calibration is second.calibration and runner.run(STATES).counts != first.counts
    runner.run(np.ones((1, 4)))
    runner.run(STATES, shots=8000)
    assert [each.shots for each in runner.calibrations] == [800, 800, 8000]
    ageing = bfa.Runner(testbed.backend(), shots=8, max_age=0)
    assert ageing.run(STATES).calibration is not ageing.run(STATES).calibration


def test_a_runner_notices_a_circuit_changed_in_place():
    runner, circuit = bfa.Runner(testbed.backend(), shots=5), STATES[:1].copy()
    assert runner.sample(circuit)[0].tolist() == [[True, True, False]] * 5
    circuit[0, 0] = 0
    assert list(runner.run(circuit).counts) == ["010"]


def test_the_tracker_puts_readings_after_those_they_depend_on():
    tracker = Tracker()
    tracker.measure("c", 2)
    tracker.measure("a", 0)
    tracker.gate(["b"], steered_by=[0])
    tracker.measure("b", 1)
    tracker.gate(["b"])
    tracker.measure("b", 1)
    found = [(m.bit, m.layer, m.terminal, m.steers) for m in tracker.measurements()]
    assert found == [
        (2, 2, True, False),
        (0, 0, True, True),
        (None, 1, False, False),
        (1, 2, True, False),
    ]


def test_simulated_noise_follows_its_matrix_and_its_qubits():
    matrix = np.random.default_rng(7).dirichlet(np.ones(4), 4).T
    reads = ReadoutNoise.from_matrix(matrix).read(np.tile([1, 0], (40_000, 1)), seed=1)
    assert np.bincount(reads @ [1, 2]) / 40_000 == pytest.approx(matrix[:, 1], abs=4 * 0.5 / 200)
    noise = ReadoutNoise.from_rates([0, 0.2, 0], [0, 0.2, 0])
    result = bfa.run(
        STATES, with_readout_noise(testbed.backend(), noise, qubits=[1, 2, 0]), shots=8000, seed=1
    )
    assert result.calibration.error_rates == pytest.approx([0, 0, 0.2], abs=0.02)
    with pytest.raises(bfa.BFAError, match="no bit for the qubit 3"):
        bfa.run(np.ones((1, 4)), with_readout_noise(testbed.backend(), noise), shots=8)
    with pytest.raises(bfa.BFAError, match="cannot reach"):
        bfa.run(active_reset(STATES), with_readout_noise(testbed.backend(), noise), shots=8)
    with pytest.raises(bfa.BFAError, match="transpose"):
        ReadoutNoise.from_matrix(matrix.T)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_only(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_DELAY", 0.01)
    with progress.progress("Running", 5) as advance:
        time.sleep(0.15)
        advance(5)
    assert ("Running" in stream.getvalue()) == terminal


def test_toronto_is_mitigated_with_honest_error_bars(shared):
    backend, rng = testbed.backend(devices.measured("toronto_12q")), np.random.default_rng(8)
    distances, held = [], []
    for _ in range(25):
        states = rng.integers(2, size=(4, 12))
        result = bfa.run(states, backend, shots=102_400, calibration_shots=8192, seed=rng)
        assert any({8, 10} <= set(group) for group in result.model.groups)
        distances.append(distance(result.probabilities(), mixture(states)))
        found, truth = result.expectation("Z" * 12), np.mean((-1.0) ** states.sum(axis=1))
        held.append(abs(found.value - truth) < 1.96 * found.stderr)
    assert np.mean(distances) < 0.008 and sum(held) >= 20
