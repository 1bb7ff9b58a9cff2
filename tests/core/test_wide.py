import numpy as np
import pytest

import bfa_core as bfa
from benchmarks.devices import biased, calibration_of, distance, mixture, shots_of, text
from bfa_core.data import bits
from bfa_core.responses.distribution import Deconvolution
from bfa_core.responses.kernels import SymmetricPower, TensorProduct
from bfa_core.responses.wide import WideKernel
from bfa_core.simulation import ReadoutNoise
from testbed import Device


def problem(width, events, shots, seed=1, count=3, rates=(0.01, 0.035)):
    noise, rng = Device.biased(width, *rates, together=events), np.random.default_rng(seed)
    states = rng.integers(2, size=(count, width))
    return bfa.mitigate(
        shots_of(noise, states, shots, rng), calibration_of(noise, shots, rng)
    ), states


def equations(result):
    return Deconvolution.of(result.experiment, result.readout, everywhere=False)


def all_pairs(observed, exponent):
    """The kernel between every two outcomes, one group at a time."""
    rows = bits.unpack(observed.outcomes, observed.num_bits)
    kernel, apart = 1.0, 0
    for table in (channel.table for channel in observed.channels):
        index = rows[:, table.bits] @ (1 << np.arange(len(table.bits)))
        syndromes = np.arange(2 ** len(table.bits))
        matrix = np.linalg.matrix_power(table.whole()[syndromes[:, None] ^ syndromes], exponent)
        kernel, apart = kernel * matrix[index[:, None], index], apart + (index[:, None] != index)
    return kernel, apart


@pytest.mark.parametrize("exponent", [-1, 1, 2])
@pytest.mark.parametrize("events", [{}, {(3, 66): 0.03, (10, 11, 40): 0.02}])
def test_the_wide_kernel_drops_only_distant_light_pairs_and_within_its_bound(exponent, events):
    observed = equations(problem(70, events, 2048)[0])
    power = SymmetricPower([channel.table for channel in observed.channels], exponent)
    wide = WideKernel(observed.outcomes, observed.frequencies, 2048, power, repeated=False)
    kernel, apart = all_pairs(observed, exponent)
    found = wide(observed.frequencies)
    hub = np.isin(np.arange(len(found)), wide._order[: wide._hubs])
    assert hub.sum() < len(hub) / 4
    kept = (apart <= 2) | hub | hub[:, None]
    assert np.allclose(found, (kernel * kept) @ observed.frequencies, rtol=1e-9, atol=1e-13)
    assert np.abs(found - kernel @ observed.frequencies).max() <= wide.bound


@pytest.mark.parametrize("repeated", [False, True])
def test_the_wide_kernel_takes_matrices_that_depend_on_the_state(repeated, monkeypatch):
    monkeypatch.setattr("bfa_core.responses.wide._STORED_PAIRS", 1 << 15)
    observed, rng = equations(problem(70, {(10, 11, 40): 0.02}, 2048)[0]), np.random.default_rng(2)
    rows, kernel, apart, factors = bits.unpack(observed.outcomes, 70), 1.0, 0, []
    for group in (channel.bits for channel in observed.channels):
        size, index = 2 ** len(group), rows[:, group] @ (1 << np.arange(len(group)))
        factors.append((group, np.eye(size) + rng.uniform(-0.03, 0.01, (size, size))))
        kernel = kernel * factors[-1][1][index[:, None], index]
        apart = apart + (index[:, None] != index)
    product = TensorProduct(factors)
    wide = WideKernel(observed.outcomes, observed.frequencies, 2048, product, repeated=repeated)
    hub = np.isin(np.arange(len(rows)), wide._order[: wide._hubs])
    found, kept = wide(observed.frequencies), (apart <= 2) | hub | hub[:, None]
    assert hub.sum() < len(hub) / 4
    assert np.allclose(found, (kernel * kept) @ observed.frequencies, rtol=1e-9, atol=1e-13)
    assert np.abs(found - kernel @ observed.frequencies).max() <= wide.bound


def test_wide_and_dense_paths_agree():
    result, _ = problem(20, {(2, 17): 0.02}, 20_000)
    everywhere, seen = result.quasi_probabilities(), result.quasi_probabilities(outcomes="seen")
    assert sum(everywhere.values()) == pytest.approx(1)
    assert max(abs(everywhere[key] - value) for key, value in seen.items()) < 1e-5


@pytest.mark.parametrize(
    ("method", "most"), [("inverse", 0.06), ("least_squares", 0.06), ("bayesian", 0.03)]
)
def test_every_method_recovers_a_hundred_bit_mixture(method, most):
    result, states = problem(100, {(5, 70): 0.02}, 10_240, count=2)
    assert (5, 70) in result.model.groups
    found = result.probabilities(method)
    assert sum(found.values()) == pytest.approx(1) and distance(found, mixture(states)) < most


def test_probability_is_exact_at_width():
    result, states = problem(156, {}, 40_000, count=2, rates=(0.003, 0.015))
    found = result.probability(text(states[0]))
    assert abs(found.value - 0.5) < 4 * found.stderr < 0.1
    assert found.value == pytest.approx(result.quasi_probabilities()[text(states[0])])


def test_large_errors_get_more_exact_pairs():
    rates = np.r_[0.3, 0.25, 0.2, np.full(27, 0.01)]
    noise, rng = ReadoutNoise.from_rates(rates * 0.8, rates * 1.2), np.random.default_rng(2)
    shots = shots_of(noise, rng.integers(2, size=(2, 30)), 8000, rng)
    result = bfa.mitigate(shots, calibration_of(noise, 8000, rng))
    observed = equations(result)
    exact = all_pairs(observed, -1)[0] @ observed.frequencies
    found = result.quasi_probabilities()
    keys = bits.to_strings(observed.outcomes, 30, "left")
    clean = np.prod(1 - result.model.error_rates)
    assert np.abs([found[key] for key in keys] - exact).max() < 0.1 / 8000**0.5 / clean**2


@pytest.mark.parametrize("model", ["auto", "dense"])
def test_wide_structured_errors_need_only_their_span(model):
    perfect = ReadoutNoise.from_rates([0] * 150, [0] * 150)
    noise = Device.reading_as(
        perfect, together={tuple(range(90)): 0.05, tuple(range(60, 140)): 0.08}
    )
    rng = np.random.default_rng(3)
    states = rng.integers(2, size=(3, 150))
    result = bfa.mitigate(
        shots_of(noise, states, 20_000, rng), calibration_of(noise, 20_000, rng), model
    )
    assert max(map(len, result.model.groups)) >= 140 and result.model.num_parameters < 15
    for method in ("inverse", "least_squares", "bayesian"):
        assert distance(result.probabilities(method), mixture(states)) < 0.02
    found = result.probability(text(states[1]))
    assert abs(found.value - 1 / 3) < 4 * found.stderr


def test_a_distribution_broader_than_its_shots_is_reported():
    result, _ = problem(30, {}, 2048, count=100_000)
    with pytest.warns(bfa.BFAWarning, match=r"too few for this distribution.*Marginals"):
        result.probabilities()
    assert sum(result.marginal([0, 1]).probabilities().values()) == pytest.approx(1)


def test_unfolding_keeps_a_broad_background():
    noise, rng = biased(60), np.random.default_rng(4)
    peak, junk = rng.integers(2, size=(1, 60)), rng.integers(2, size=(30_000, 60))
    states = np.vstack([np.repeat(peak, 170_000, axis=0), junk])
    result = bfa.mitigate(shots_of(noise, states, 20_480, rng), calibration_of(noise, 20_480, rng))
    found = result.probabilities("bayesian")
    assert sum(found.values()) == pytest.approx(1)
    assert abs(found[text(peak[0])] - 0.85) < 4 * result.probability(text(peak[0])).stderr


def test_weight_lost_to_the_projection_is_reported():
    noise, rng = biased(156, 0.01, 0.02), np.random.default_rng(5)
    states = np.eye(156, dtype=bool)
    result = bfa.mitigate(shots_of(noise, states, 20_480, rng), calibration_of(noise, 20_480, rng))
    with pytest.warns(bfa.BFAWarning, match="too few for this distribution"):
        found = result.probabilities()
    assert 0.8 < sum(found[text(state)] for state in states) < 0.95


def test_distributions_that_their_shots_resolve_draw_no_warning():
    for seed in range(5):
        result, states = problem(42, {}, 10_240, seed, count=50)
        assert distance(result.probabilities(), mixture(states)) < 0.1
