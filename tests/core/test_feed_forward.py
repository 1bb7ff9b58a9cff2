import numpy as np
import pytest

import bfa_core as bfa
import testbed
from benchmarks.devices import biased, distance, text
from bfa_core.models.table import Table
from bfa_core.running.planning.feed_forward import Patterns
from testbed import Device, active_reset


def reset(width, noise, shots, seed, **options):
    states = np.random.default_rng(width).integers(2, size=(3, width))
    backend = testbed.backend(noise)
    return (
        bfa.run(active_reset(states), backend, shots=shots, seed=seed, **options),
        states,
        backend,
    )


@pytest.mark.parametrize(("width", "events"), [(1, {}), (3, {}), (4, {(0, 2): 0.04}), (9, {})])
def test_weights_repair_misread_conditions(width, events):
    noise = Device.biased(width, 0.03, 0.06, together=events)
    result, states, _ = reset(width, noise, 100_000, 1)
    after = result.marginal(range(width, 2 * width))
    for found in (after.probability("0" * width), after.expectation("Z" * width)):
        assert abs(found.value - 1) < 4 * found.stderr < 0.2
    keys = [text(state) + "0" * width for state in states]
    assert distance(result.probabilities(), {key: keys.count(key) / 3 for key in keys}) < 0.03
    assert sum(result.counts.values()) < result.shots < 102_000
    rates = result.calibration.error_rates
    if not events:
        assert result.overhead == pytest.approx(np.prod(1 - 2 * rates) ** -2)
    tracked = reset(width, noise, 20_000, 2, feed_forward=False)[0]
    assert tracked.marginal(range(width, 2 * width)).probability("0" * width).value < 0.97
    assert tracked.overhead == 1 and result.calibration.layers == (0,) * width


def test_error_bars_count_the_weights_and_the_shared_calibration():
    noise = biased(2, 0.04, 0.08)
    found = [
        reset(2, noise, 8000, seed, calibration_shots=2000)[0].marginal([2, 3]).probability("00")
        for seed in range(120)
    ]
    values, stderrs = np.transpose(list(map(tuple, found)))
    assert values.std() / stderrs.mean() == pytest.approx(1, abs=4 / 240**0.5)
    assert abs(values.mean() - 1) < 4 * values.std() / 120**0.5


def test_two_layers_sharing_a_calibration_each_count_its_error():
    result = reset(1, biased(1, 0.1, 0.1), 8000, 3, feed_forward=False)[0]
    eigenvalue = 1 - 2 * result.calibration.error_rates[0]
    raw = result.unmitigated().expectation("ZZ").value
    assert result.expectation("ZZ").value == pytest.approx(raw / eigenvalue**2)


def test_the_tail_is_sampled_without_bias():
    tables = [Table.single(bit, 0.02 + 0.01 * bit) for bit in range(7)]
    patterns = Patterns.split(tables, 7, shots=2000)
    drawn, importance = patterns.sample_tail(200_000, np.random.default_rng(4))
    rates = np.array([table.probabilities[1] for table in tables])
    chance = np.where(drawn, rates, 1 - rates).prod(axis=1)
    assert np.allclose(importance * chance, patterns.tail)
    assert patterns.tail + patterns.shares.sum() == pytest.approx(1)
    assert not {row.tobytes() for row in patterns.heavy} & {row.tobytes() for row in drawn[:5000]}
    triple = np.where(np.arange(7) > 3, rates, 1 - rates).prod() / patterns.tail
    seen = (drawn == (np.arange(7) > 3)).all(axis=1).mean()
    assert abs(seen - triple) < 4 * (triple / 200_000) ** 0.5


def test_a_large_overhead_is_reported_before_the_experiment_and_keeps_the_calibration():
    backend = testbed.backend(Device.biased(12, 0.1, 0.14))
    with pytest.raises(bfa.JobError, match="times the shots, above max_overhead=100") as caught:
        bfa.run(active_reset(np.ones((1, 12))), backend, shots=20_000, seed=5)
    assert len(backend.backend.jobs) == 1 and caught.value.job.result().num_bits == 12


def test_a_sampler_gets_all_its_shots_without_inversions():
    runner = bfa.Runner(testbed.backend(Device.biased(2, 0.04, 0.08)), shots=1001, seed=6)
    bits, result = runner.sample(active_reset([[1, 0]]))
    assert bits.shape == (1001, 4) and result.data.shots >= 1001
