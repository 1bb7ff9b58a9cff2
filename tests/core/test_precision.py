"""`precision=`: the error bar that is asked for, in few shots, and no shot paid twice."""

import contextlib
import itertools
import pickle
import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse

import bfa_core as bfa
import testbed
from benchmarks import states
from benchmarks.devices import biased
from benchmarks.states import exact
from bfa_core.adapters import Limits
from bfa_core.running import job as jobs
from bfa_core.running.compiling.observables import Grouping
from bfa_core.running.planning.costs import PAID_MASKS
from bfa_core.running.planning.precision import standing
from bfa_core.running.planning.precision.allocation import Demand
from bfa_core.simulation import ReadoutNoise
from testbed import Device, ServiceAdapter, drift
from testbed.device import biased_rates

TERMS = {"III": 2, "ZII": 1, "IZZ": -0.6, "XXI": 0.2, "IXI": -0.1, "YYZ": 0.03, "XIY": 0.01}
STATE = np.array([0, 9, 0, 1, 0, 0, 1, 4]) / 99**0.5
NOISE = biased(3, 0.02, 0.05)


def near(estimate, truth):
    return abs(estimate.value - truth) < 4 * estimate.stderr


def test_it_reaches_the_precision_in_fewer_shots_than_an_equal_split():
    backend, equal = testbed.backend(NOISE), testbed.backend(NOISE)
    found = bfa.estimate(STATE, TERMS, backend, precision=0.003, seed=1)
    assert near(found, exact(STATE, TERMS)) and 0.8 < found.stderr / 0.003 <= 1
    plain, spent = bfa.estimate(STATE, TERMS, equal, shots=20_000, seed=1), found.spending
    assert (
        spent.shots < 0.85 * equal.backend.paid * (plain.stderr / 0.003) ** 2
        and plain.spending is None
    )
    assert spent.rounds == tuple(circuits * shots for circuits, shots in backend.backend.sent)
    assert spent.shots == backend.backend.paid and len(spent.rounds) <= 4
    assert next(iter(spent.bases)) == "Z0 Z1 Z2" and f"{spent.calibration:,}" in str(spent)
    assert abs(found.unmitigated().value - found.value) > 20 * found.stderr
    assert found - found == (0, 0)
    assert found == bfa.estimate(STATE, TERMS, backend, precision=0.003, seed=1)


def test_rare_outcomes_leave_no_bias_and_an_honest_error_bar():
    """The pilot sees about one error in the basis that matters most, and often none."""
    state, terms = np.eye(4)[1], {"ZI": 1, "IZ": -0.5, "XX": 0.02}
    noise, rng = ReadoutNoise.from_rates([0.001, 0.002], [0.004, 0.003]), np.random.default_rng(2)
    count, precision = 60, 0.002
    found = [
        tuple(bfa.estimate(state, terms, testbed.backend(noise), precision=precision, seed=rng))
        for _ in range(count)
    ]
    values, stated = np.transpose(found)
    assert abs(values.mean() + 1.5) < 4 * values.std() / count**0.5
    assert stated.max() <= precision and stated.mean() > 0.85 * precision
    assert stated.mean() / values.std() == pytest.approx(1, abs=4 / (2 * count) ** 0.5)


def test_many_bases_with_few_masks_each():
    rng = np.random.default_rng(3)
    terms = {"".join(rng.choice(list("IXYZ"), 7)): rng.normal() ** 3 for _ in range(16)}
    state = states.ground_state(terms)
    backend = testbed.backend(Device.biased(7, together={(1, 4): 0.02}))
    found = bfa.estimate(state, terms, backend, precision=0.05, seed=3)
    assert near(found, exact(state, terms)) and 0.8 < found.stderr / 0.05 <= 1


def test_each_of_several_circuits_and_observables_reaches_it():
    circuits, observables = [STATE, np.eye(8)[3]], [TERMS, {"YYZ": 2}, {"III": 4}]
    table = bfa.estimate(circuits, observables, testbed.backend(NOISE), precision=0.01, seed=4)
    for state, (*row, constant) in zip(circuits, table, strict=True):
        assert constant == (4, 0)
        for observable, found in zip(observables, row, strict=False):
            assert near(found, exact(state, observable)) and found.stderr <= 0.01
    assert bfa.estimate(STATE, {"III": 4}, testbed.backend(), precision=0.1).spending.shots == 0


def test_a_value_with_no_noise_costs_only_the_shots_that_rule_out_rare_outcomes():
    found = bfa.estimate(np.eye(2)[1], {"Z": 1}, testbed.backend(), precision=1e-4, seed=5)
    assert found.value == pytest.approx(-1) and found.stderr <= 1e-4
    assert found.spending.shots < 3e5
    coarse = bfa.estimate(np.eye(2)[1], {"Z": 2}, testbed.backend(), precision=0.05, seed=5)
    assert coarse.stderr <= 0.05 and len(coarse.spending.rounds) <= 3


@settings(max_examples=25)
@given(
    most=st.integers(1, 30_000),
    circuits=st.sampled_from([None, 1, 10, 50]),
    shots=st.sampled_from([None, 100, 1000]),
    least=st.sampled_from([None, 100]),
    fee=st.sampled_from([None, "job", "circuit"]),
    masks=st.sampled_from([None, 8]),
)
def test_max_shots_and_the_limits_are_never_passed(most, circuits, shots, least, fee, masks):
    limits = Limits(circuits=circuits, shots=shots, least_shots=least, fee=fee)
    backend = testbed.backend(NOISE, limits=limits)
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            bfa.estimate(STATE, TERMS, backend, precision=1e-3, max_shots=most, masks=masks, seed=6)
    except bfa.BFAError as error:
        assert (
            "nothing was run" in str(error)
            and not backend.backend.paid
            and most < 40 * (least or 6)
        )
        return
    assert "shots would be enough" in str(caught[-1].message) and backend.backend.paid <= most
    assert backend.backend.paid > 0.9 * most - 40 * (least or 1)
    for count, each in backend.backend.sent:
        assert count <= (circuits or count) and (least or 1) <= each <= (shots or each)


def test_the_shots_that_a_warning_names_are_about_those_needed():
    with pytest.warns(bfa.BFAWarning, match="not the 0.003 asked for") as caught:
        short = bfa.estimate(
            STATE, TERMS, testbed.backend(NOISE), precision=3e-3, max_shots=20_000, seed=7
        )
    named = int(re.search(r"About ([\d,]+)", str(caught[0].message))[1].replace(",", ""))
    found = bfa.estimate(STATE, TERMS, testbed.backend(NOISE), precision=3e-3, seed=7)
    assert near(short, exact(STATE, TERMS)) and named == pytest.approx(
        found.spending.shots, rel=0.25
    )


@pytest.mark.parametrize(("precision", "most"), [(1e-5, None), (1e-5, 10**12), (1e-300, None)])
def test_an_absurd_precision_is_refused_after_the_pilot(precision, most):
    backend = testbed.backend(NOISE)
    with pytest.raises(bfa.JobError, match=r"would take about [\d,.e+]+ shots") as caught:
        bfa.estimate(STATE, TERMS, backend, precision=precision, max_shots=most, seed=8)
    job = pickle.loads(pickle.dumps(caught.value.job))
    with pytest.warns(bfa.BFAWarning, match="asked for"):
        assert near(job.result(), exact(STATE, TERMS)) and backend.backend.paid < 3000


def test_estimates_of_one_call_share_the_spread_between_masks():
    for seed in range(4):
        first, again, double = bfa.estimate(
            STATE,
            [TERMS, TERMS, {word: 2 * value for word, value in TERMS.items()}],
            testbed.backend(NOISE),
            precision=0.03,
            seed=seed,
        )
        assert tuple(first - again) == pytest.approx((0, 0), abs=1e-12)
        assert (first + again).stderr == pytest.approx(double.stderr)
        assert bfa.covariance([first, again]) == pytest.approx(np.full((2, 2), first.stderr**2))
        assert (first.unmitigated() - again.unmitigated()).stderr == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("shots", "most"), [(100, 20_001), (100, 60_000), (None, 3001)])
def test_max_shots_is_used_up_where_a_circuit_has_a_least_number_of_shots(shots, most):
    backend = testbed.backend(NOISE, limits=Limits(least_shots=100, shots=shots))
    with pytest.warns(bfa.BFAWarning, match="max_shots must allow them"):
        bfa.estimate(STATE, TERMS, backend, precision=0.002, max_shots=most, seed=17)
    assert 0.9 * most < backend.backend.paid <= most


def test_the_last_round_does_not_blame_max_shots(monkeypatch):
    monkeypatch.setattr(standing, "MOST_ROUNDS", 2)
    worsening = testbed.backend(Device.biased(3, 0.02, 0.05, drift=drift.Step(8000, 3.0)))
    with pytest.warns(bfa.BFAWarning) as caught:
        bfa.estimate(STATE, TERMS, worsening, precision=0.005, seed=18)
    assert "rounds are run" in str(caught[-1].message)
    assert "max_shots" not in str(caught[-1].message)


@pytest.mark.parametrize("options", [{"precision": 0.02}, {"shots": 1000}])
@pytest.mark.parametrize("size", [1e-200, 1e160])
def test_coefficients_whose_squares_are_not_finite_are_refused_before_any_shot(size, options):
    backend = testbed.backend(NOISE)
    with pytest.raises(bfa.BFAError, match="other units"):
        bfa.estimate(STATE, {"ZII": size}, backend, **options)
    assert not backend.backend.paid


@pytest.mark.parametrize("size", [1e-50, 1e50])
def test_the_units_make_no_difference(size):
    plain, scaled = (
        bfa.estimate(STATE, {"ZII": unit}, testbed.backend(NOISE), precision=0.02 * unit, seed=19)
        for unit in (1, size)
    )
    for found, unit in ((plain, 1), (scaled, size)):  # the two have different random numbers
        assert 0.7 < found.stderr / (0.02 * unit) <= 1
        assert near(found, unit * exact(STATE, {"ZII": 1}))


def test_a_loose_precision_takes_a_calibration_that_needs_no_warning():
    for seed in range(5):
        with warnings.catch_warnings(action="error"):
            backend = testbed.backend(Device.biased(4, 0.07, 0.07))
            found = bfa.estimate(np.eye(16)[1], {"ZZZZ": 1}, backend, precision=0.3, seed=seed)
        assert near(found, -1) and backend.backend.paid < 5000


def test_paid_circuits_are_few():
    backend = testbed.backend(NOISE, limits=Limits(fee="circuit"))
    found = bfa.estimate(STATE, TERMS, backend, precision=0.005, seed=9)
    assert near(found, exact(STATE, TERMS)) and found.stderr <= 0.005
    # The number of rounds is random. Each may have `PAID_MASKS` for every basis and for its
    # calibration, and from the third on a multiple, if the one before showed too few masks.
    counts, shots = np.transpose(backend.backend.sent)
    round_of_job = np.searchsorted(np.cumsum(found.spending.rounds), np.cumsum(counts * shots))
    circuits = np.bincount(round_of_job, counts)
    room = PAID_MASKS * (len(found.spending.bases) + 1)
    assert len(circuits) == len(found.spending.rounds)
    assert circuits[:2].max() <= room and circuits.max() <= standing._MOST_EXCESS * room


def test_a_given_calibration_is_the_only_one_and_its_error_does_not_average_away():
    backend = testbed.backend(NOISE)
    fine, coarse = (bfa.calibrate(backend, range(3), shots=n, seed=10) for n in (200_000, 2000))
    found = bfa.estimate(STATE, TERMS, backend, precision=0.005, calibration=fine, seed=10)
    assert near(found, exact(STATE, TERMS)) and 0.8 < found.stderr / 0.005 <= 1
    with pytest.warns(bfa.BFAWarning, match="calibration that was given adds"):
        rough = bfa.estimate(STATE, TERMS, backend, precision=0.005, calibration=coarse, seed=10)
    floor = bfa.estimate(STATE, TERMS, backend, shots=100_000, calibration=coarse, seed=10)
    assert rough.stderr == pytest.approx(floor.stderr, rel=0.1)
    assert found.spending.calibration == rough.spending.calibration == 0


def test_a_calibration_from_matrices():
    rates = zip(*biased_rates(3, 0.02, 0.05), strict=True)
    given = bfa.Calibration.from_matrices([[[1 - a, b], [a, 1 - b]] for a, b in rates])
    found = bfa.estimate(
        STATE, TERMS, testbed.backend(NOISE), precision=0.005, calibration=given, seed=16
    )
    assert near(found, exact(STATE, TERMS)) and 0.8 < found.stderr / 0.005 <= 1


def test_a_runner_keeps_a_calibration_for_as_long_as_that_saves_shots():
    runner = bfa.Runner(testbed.backend(NOISE), seed=11)
    wanted = [0.005, 0.01, 0.002]
    found = [runner.estimate(STATE, TERMS, precision=each) for each in wanted]
    assert [each.spending.calibration > 0 for each in found] == [True, False, True]
    assert len(runner.calibrations) == 2 and bfa.covariance(found)[0, 1] > 0
    for each, precision in zip(found, wanted, strict=True):
        assert near(each, exact(STATE, TERMS)) and 0.7 < each.stderr / precision <= 1


def test_a_calibration_that_cannot_resolve_a_parity_is_taken_again_larger():
    noise = ReadoutNoise.from_rates([0.15, 0.2, 0.18], [0.35, 0.3, 0.34])
    found = bfa.estimate(np.eye(8)[1], {"ZZZ": 1}, testbed.backend(noise), precision=0.08, seed=12)
    assert near(found, -1) and found.stderr <= 0.08
    dead = testbed.backend(ReadoutNoise.from_rates([0.4], [0.6]))
    with pytest.raises(bfa.JobError, match="cannot tell the eigenvalue"):
        bfa.estimate(np.eye(2)[1], {"Z": 1}, dead, precision=0.08, seed=12)
    assert dead.backend.paid < 50_000


def failing(fails=None, stalls=None):
    """A queue that is interrupted as it is sent the job numbered `fails`, or asked for `stalls`."""
    faults = []
    if fails is not None:
        faults = [None, None] * fails + ["interrupt"]
    if stalls is not None:
        faults = [None, None] * stalls + [None, "interrupted fetch"]
    return testbed.backend(NOISE, lasting=True, faults=faults)


@pytest.mark.parametrize(("when", "job"), list(itertools.product(["fails", "stalls"], range(3))))
def test_a_saved_job_goes_on_from_any_round_as_if_nothing_had_happened(tmp_path, when, job):
    sound, backend, path = failing(), failing(**{when: job}), tmp_path / "job.bfa"
    expected = bfa.estimate(STATE, TERMS, sound, precision=0.004, seed=13)
    with pytest.raises(KeyboardInterrupt):
        bfa.estimate(STATE, TERMS, backend, precision=0.004, seed=13, save_to=path)
    assert len(backend.backend.jobs) == job + (when == "stalls")
    if when == "fails" or job + 1 < len(expected.spending.rounds):
        with pytest.raises(bfa.JobError, match="resubmit"):
            bfa.load(path).result(backend)
        bfa.load(path).resubmit(backend, STATE, observable=TERMS)
    finished = bfa.load(path)
    assert finished.result(backend) == expected and finished.status() == "done"
    assert backend.backend.sent == sound.backend.sent
    assert finished.result().spending == expected.spending
    assert sum(each.shots for each in finished.results()) == sum(expected.spending.bases.values())


def test_progress_shows_the_present_error_bar(monkeypatch):
    labels = []
    monkeypatch.setattr(
        jobs, "progress", lambda label, _: labels.append(label) or contextlib.nullcontext(int)
    )
    job = bfa.submit(STATE, testbed.backend(NOISE), observable=TERMS, precision=0.004, seed=14)
    shown = [float(found[1]) for k in labels if (found := re.search(r"± (\S+) of ± 0.004", k))]
    assert labels[0] == "Pilot: running" and shown[0] > shown[-1] > job.result().stderr


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "Give shots"),
        ({"shots": 10, "precision": 0.1}, "not both"),
        ({"shots": 10, "max_shots": 100}, "Give precision="),
        *(({"precision": bad}, "positive") for bad in (0, -1, np.nan, np.inf, "0.1", True)),
        ({"precision": 0.1, "max_shots": 2.5}, "max_shots must be"),
        ({"precision": 0.1, "calibration_shots": 100}, "Leave calibration_shots out"),
        ({"precision": 0.1, "masks": np.eye(3, dtype=bool)}, "masks of its own"),
    ],
)
def test_slips_are_refused_before_any_shot(options, cause):
    backend = testbed.backend()
    with pytest.raises(bfa.BFAError, match=cause):
        bfa.estimate(STATE, TERMS, backend, **options)
    assert not backend.backend.jobs


@given(st.dictionaries(st.text("IXYZ", min_size=4, max_size=4), st.floats(0.01, 9), min_size=1))
def test_each_term_is_read_from_exactly_the_bases_that_cover_it(terms):
    found = Grouping.of([ServiceAdapter().pauli_terms(terms, None)], weighted=True)
    for word, shares in found.shares.items():
        letters = (dict(zip(found.qubits, basis, strict=True)).items() for basis in found.bases)
        assert [k for k, _ in shares] == [k for k, basis in enumerate(letters) if word <= basis]
        assert sum(share for _, share in shares) == pytest.approx(1)


@settings(max_examples=10)
@given(st.integers(0, 999), st.integers(1, 4))
def test_the_split_is_that_of_a_general_optimiser(seed, count):
    rng = np.random.default_rng(seed)
    loads, costs = rng.exponential(size=(count, 5)) ** 2, rng.integers(1, 3, 5)
    shots = Demand(sparse.csr_array(loads), costs, sparse.csr_array(loads.shape)).fewest()
    bounds = {"type": "ineq", "fun": lambda x: 1 - loads @ np.exp(-x)}
    best = optimize.minimize(lambda x: np.log(costs @ np.exp(x)), np.full(5, 5), constraints=bounds)
    assert (loads @ (1 / shots)).max() == pytest.approx(1)
    assert costs @ shots == pytest.approx(np.exp(best.fun), rel=0.01)


def test_a_sum_by_tables_equals_its_terms_one_by_one():
    job = bfa.submit(STATE, testbed.backend(NOISE), observable={"ZZZ": 1}, shots=4000, seed=15)
    result, weights = job.results()[0].marginal([2, 0]), {"ZI": 0.5, "ZZ": -2, "IZ": 1}
    added = sum(weight * result.expectation({word: 1}) for word, weight in weights.items())
    assert tuple(result.expectation(weights)) == pytest.approx(tuple(added), rel=1e-12)


@pytest.mark.parametrize("masks", ["per_shot", "independent"])
def test_a_basis_with_next_to_no_weight_still_gets_several_masks(masks):
    backend = testbed.backend(NOISE)
    counts = bfa.calibrate(backend, range(3), shots=20_000, seed=1).data.counts
    undone = bfa.Calibration.from_counts(counts, flips_undone=True)
    options = {"precision": 0.05, "masks": masks, "calibration": undone, "seed": 1}
    job = bfa.submit(STATE, backend, observable={"ZII": 1, "XII": 1e-6}, **options)
    assert near(job.result(), exact(STATE, {"ZII": 1}))
    assert min(len(each.data.masks) for each in job.results()) >= 4
