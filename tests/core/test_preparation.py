"""Mitigation that leaves preparation error in the state, and corrects readout alone."""

import functools

import numpy as np
import pytest

import bfa_core as bfa
import testbed
from benchmarks import devices
from testbed import Device, active_reset
from testbed.device import biased_rates

DEVICE, STATES = Device.unsteady(4, 0.04), np.array([[1, 1, 0, 1], [0, 1, 0, 0]])
RATES = np.array([0.004, 0.011, 0.002, 0.008])
OUTCOMES = (np.arange(16)[:, None] >> np.arange(4) & 1).astype(bool)
KEYS = [devices.text(each) for each in OUTCOMES]


def run(device=DEVICE, circuit=STATES, **options):
    options = {"shots": 16_000, "seed": 1, "preparation": "separate"} | options
    return bfa.run(circuit, testbed.backend(device), **options)


def near(estimate, truth, widest):
    return abs(estimate.value - truth) < 4 * estimate.stderr < 4 * widest


def flips(rates):
    return functools.reduce(np.kron, [[[1 - p, p], [p, 1 - p]] for p in rates[::-1]])


def weight(bits):
    return bits.sum(axis=1) ** 2


def numbers(result):
    return [
        result.probability("1101", "0100"),
        result.expectation({"1I0I": 2, "Z1IZ": -1}),
        result.mean(weight),
        result.postselect({0: 1}).probability("101"),
        result.expectation({"ZIZI": 0.5, "ZZIZ": 1}),
    ]


def numbers_of(chances):
    signs, (a, b, c, d) = 1 - 2 * OUTCOMES.T, OUTCOMES.T
    return [
        chances[KEYS.index("1101")] + chances[KEYS.index("0100")],
        chances @ (2 * (a & ~c) - signs[0] * b * signs[3]),
        chances @ weight(OUTCOMES),
        chances @ (a & b & ~c & d) / (chances @ a),
        chances @ (0.5 * signs[0] * signs[2] + signs[0] * signs[1] * signs[3]),
    ]


quiet = pytest.mark.filterwarnings("ignore::bfa_core.BFAWarning")  # of crosstalk and few masks
FEW = np.array([[0, 0, 0, 0], [1, 1, 1, 1], [0, 1, 1, 0], [1, 0, 0, 1]], bool)
CASES = {  # the model, and the masks of the experiment and of the calibration
    "independent": ("independent", None, None),
    "pairwise": ("pairwise", None, None),
    "dense": ("dense", None, None),
    "few masks": ("grouped", FEW, None),
    "few masks to calibrate": ("grouped", None, FEW),
    "no flips": ("auto", FEW[:1], None),
    "matrices": ("auto", FEW[:1], None),
}


@pytest.fixture(scope="module", params=CASES)
def mitigate(request):
    """From rates and their standard error to a result, on a device with correlated errors."""
    model, masks, own_masks = CASES[request.param]
    noise, rng = Device.biased(4, together={(0, 2): 0.03}), np.random.default_rng(1)
    shots = devices.shots_of(noise, STATES, 16_000, rng, masks)
    calibration = devices.calibration_of(noise, 64_000, rng, own_masks)
    if masks is not None and not masks.any():
        shots = bfa.Shots.from_counts(shots.counts, flipped=False)
    if request.param == "matrices":
        matrices = [[[1 - a, b], [a, 1 - b]] for a, b in zip(*biased_rates(4), strict=True)]
        calibration = bfa.Calibration.from_matrices(matrices, shots=32_000)

    def result(rates, stderr=0):
        given = calibration.with_preparation_errors(rates, stderr=stderr)
        return bfa.mitigate(shots, given, model)

    return result


@quiet
def test_every_number_is_that_of_the_default_distribution_with_the_wrong_starts_put_back(mitigate):
    default, result = mitigate(None).quasi_probabilities(), mitigate(RATES)
    expected = flips(RATES) @ [default[key] for key in KEYS]
    found = result.quasi_probabilities()
    assert [found[key] for key in KEYS] == pytest.approx(expected, abs=1e-12)
    assert [each.value for each in numbers(result)] == pytest.approx(numbers_of(expected))


@quiet
def test_the_error_of_given_rates_enters_by_each_numbers_derivative(mitigate):
    errors = np.array([0.003, 0.001, 0.004, 0.002])
    exact, unsure, moved = map(
        numbers, (mitigate(RATES), mitigate(RATES, errors), mitigate(RATES + 1e-5 * errors))
    )
    for one, other, shifted in zip(exact, unsure, moved, strict=True):
        added = (other.stderr**2 - one.stderr**2) ** 0.5
        assert added == pytest.approx(abs(shifted.value - one.value) / 1e-5, rel=1e-4)


@quiet
def test_an_outcome_has_the_error_bar_of_its_mixture_of_default_outcomes(mitigate):
    default, chances = mitigate(None), flips(RATES)[KEYS.index("1101")]
    expected = default.expectation(dict(zip(KEYS, chances, strict=True)))
    assert tuple(mitigate(RATES).probability("1101")) == pytest.approx(tuple(expected), rel=1e-3)


def test_a_table_that_never_saw_some_patterns_is_widened():
    counts = {"00": 9000, "11": 1000}
    calibration = bfa.Calibration.from_counts(counts, flips_undone=True)
    shots = bfa.Shots.from_counts({"10": 900, "01": 100}, flips_undone=True)
    result = bfa.mitigate(shots, calibration.with_preparation_errors([0.02, 0.05]), "dense")
    assert result.probability("00").value == pytest.approx(0.02 * 0.95)
    assert result.quasi_probabilities()["11"] == pytest.approx(0.98 * 0.05)


@pytest.mark.parametrize("masks", [None, "none"])
def test_error_bars_are_neither_too_narrow_nor_too_wide(masks):
    ideal = np.isin(KEYS, [devices.text(each) for each in STATES]) / 2
    truths, pulls = numbers_of(flips(DEVICE.preparation) @ ideal), []
    for seed in range(50):
        found = numbers(run(shots=4800, calibration_shots=1600, seed=seed, masks=masks))
        pulls.append([(e.value - t) / e.stderr for e, t in zip(found, truths, strict=True)])
    assert (abs(np.mean(pulls, axis=0)) < 4 / 50**0.5).all()
    assert (abs(np.std(pulls, axis=0) - 0.95) < 0.35).all()


def test_what_excitation_leaves_open_averages_over_neither_qubits_nor_runs():
    device, zeros = Device.unsteady(8, excitation=0.02, seen=1), np.zeros((1, 8))
    results = [run(device, zeros, seed=seed) for seed in range(4)]
    mean = sum(result.expectation([bit]) for result in results for bit in range(8)) / 32
    assert mean.stderr == pytest.approx(device.excitation.mean(), rel=0.2)
    assert 0.7 < (1 - 2 * device.preparation.mean() - mean.value) / mean.stderr < 1.3


@pytest.mark.parametrize("masks", [None, "none"])
def test_wide_distributions_and_functions(masks):
    device, state = Device.unsteady(26, 0.02), np.arange(26)[None] % 3 == 0
    result, key = run(device, state, masks=masks), devices.text(state[0])
    exact = result.probability(key)
    assert near(exact, np.prod(1 - device.preparation), 0.015)
    assert result.quasi_probabilities()[key] == pytest.approx(exact.value, abs=1e-3)
    wrong = result.mean(lambda bits: (bits != state).sum(axis=1))
    assert near(wrong, device.preparation.sum(), 0.025)


@pytest.mark.parametrize("method", ["inverse", "least_squares", "bayesian"])
def test_each_method_gives_the_distribution_really_prepared(method):
    ideal = np.isin(KEYS, [devices.text(each) for each in STATES]) / 2
    truth = dict(zip(KEYS, flips(DEVICE.preparation) @ ideal, strict=True))
    assert devices.distance(run(shots=64_000).probabilities(method), truth) < 0.012


@pytest.mark.parametrize("masks", [None, 8])
def test_feed_forward_resets_a_qubit_that_started_wrong(masks):
    device = DEVICE.but(decay=np.zeros(4))
    result = run(device, active_reset(STATES[:1]), shots=40_000, masks=masks)
    assert near(result.marginal(range(4, 8)).probability("0000"), 1, 0.012)
    assert near(
        result.marginal(range(4)).probability("1101"), np.prod(1 - device.preparation), 0.012
    )
    assert result.marginal(range(4, 8)).probabilities()["0000"] == pytest.approx(1, abs=0.02)


def test_the_default_passes_its_range_and_its_warning_points_here():
    device = DEVICE.but(decay=np.zeros(4))
    result = run(device, active_reset(STATES[:1]), preparation=None)
    with pytest.warns(bfa.BFAWarning, match='impossible.*preparation="separate"'):
        result.marginal(range(4, 8)).probability("0000")


def test_a_runner_keeps_its_rates_and_a_saved_result_its_numbers(tmp_path):
    runner = bfa.Runner(testbed.backend(DEVICE), shots=8000, seed=1, preparation="separate")
    first, second = runner.run(STATES), runner.run(STATES[:1])
    assert first.calibration is second.calibration
    assert near(second.probability("1101"), np.prod(1 - DEVICE.preparation), 0.01)
    second.save(tmp_path / "result.bfa")
    loaded = bfa.load(tmp_path / "result.bfa")
    assert list(map(tuple, numbers(loaded))) == list(map(tuple, numbers(second)))


def test_only_what_needs_an_unknown_rate_is_refused():
    result = run(DEVICE.but(decay=np.array([0.01, 1, 0.01, 0.01]), seen=0))
    assert near(result.expectation({"II0I": 1}), 1 - DEVICE.preparation[2], 0.005)
    for ask in (lambda: result.expectation("ZZII"), result.probabilities):
        with pytest.raises(bfa.BFAError, match=r"qubit 1,.*with_preparation_errors"):
            ask()


def test_given_rates_above_the_whole_error_draw_a_warning():
    result = run()
    given = result.calibration.with_preparation_errors([0.04, 0.04, 0.4, 0.04])
    with pytest.warns(bfa.BFAWarning, match="given for qubits 2 exceed"):
        bfa.mitigate(result.data, given).expectation("IIZI")
