"""What must hold exactly in every cell of the grid, whatever the shots were."""

import functools
import itertools
import pickle
import warnings

import numpy as np
import pytest

import bfa_core as bfa
from testbed import grid, questions
from testbed.experiment import Experiment

pytestmark = pytest.mark.filterwarnings("ignore::bfa_core.BFAWarning")

EXACT = 1e-9
TABULATED = 20
"""Beyond this width `mean` draws corrections at random, and so equals nothing else exactly."""


@functools.cache
def experiment(cell):
    return Experiment(cell, 0).run()


@functools.cache
def answers(cell):
    return {name: ask() for name, ask in experiment(cell).questions().items()}


def law(*, of_results=False):
    """Makes a test of a function that yields, for a cell, a name and two things that are equal."""

    def decorate(equalities):
        def test():
            broken = [
                f"{cell}: {name}: {np.asarray(one).ravel()} != {np.asarray(other).ravel()}"
                for cell in grid.served()
                if not (of_results and cell.estimates)
                for name, *pair in equalities(cell)
                for one, other in [map(numbers, pair)]
                if not np.allclose(one, other, rtol=EXACT, atol=EXACT * 1e-3)
            ]
            assert not broken, "\n".join([f"{len(broken)} cases, such as", *broken[:12]])

        return test

    return decorate


def numbers(found):
    return tuple(found) if isinstance(found, bfa.Estimate) else found


def related(cell):
    """Estimates that share shots and a calibration: the answers, and some of them unmitigated."""
    found = answers(cell)
    return found | {f"raw {name}": found[name].unmitigated() for name in ("parity", "sum")}


def test_the_grid_holds_every_pair_of_values_that_is_not_excluded():
    def allowed(row):
        return not any(
            p.keys() <= row.keys() and grid.Cell(**row).matches(p) for p in grid.EXCLUDED
        )

    def completes(row, rest):
        if not rest or not allowed(row):
            return allowed(row)
        return any(completes(row | {rest[0]: value}, rest[1:]) for value in grid.OPTIONS[rest[0]])

    cells = grid.served()
    assert all(allowed(cell._asdict()) for cell in cells)
    for names in itertools.combinations(grid.OPTIONS, 2):
        held = {tuple(getattr(cell, name) for name in names) for cell in cells}
        rest = ["route", "precision", "sdk", "calibration", "masks", "bases"]
        for pair in set(itertools.product(*map(grid.OPTIONS.get, names))) - held:
            row = dict(zip(names, pair, strict=True))
            assert not completes(row, [name for name in rest if name not in row]), row


@law()
def test_a_sum_does_not_depend_on_its_order(cell):
    found = related(cell)
    for name in found:
        one, other = found["parity"], found[name]
        yield f"parity + {name}", one + other, other + one
    one, two, three = found["sum"], found["raw sum"], found["average"]
    yield "a sum of three", (one - two) + three, one + (three - two)


@law(of_results=True)
def test_a_probability_is_the_mean_of_its_indicator(cell):
    result = experiment(cell).stored[0].marginal(range(min(cell.width, 8)))
    width = result.num_bits
    for outcome in (questions.likeliest(width), *questions.rarest(width), "1" + "0" * (width - 1)):
        wanted = np.array(list(outcome)) == "1"
        mean = result.mean(lambda bits, wanted=wanted: (bits == wanted).all(axis=1))
        yield outcome, result.probability(outcome), mean
        yield f"{outcome} as a sum", result.probability(outcome), result.expectation({outcome: 1})


@law(of_results=True)
def test_a_parity_has_one_error_bar_however_it_is_asked_for(cell):
    result, word = experiment(cell).stored[0], "ZIZ".ljust(cell.width, "I")
    other = "IZZ".ljust(cell.width, "I")
    parity = result.expectation(word)
    yield "by its bits", parity, result.expectation([2, 0])
    yield "among others", parity, result.expectations([other, word])[1]
    yield "as a sum", parity, result.expectation({word: 1})
    yield "in halves", parity, result.expectation({word: 0.5}) + result.expectation(word) / 2
    both = result.expectation({word: 1, other: -2})
    yield "within a sum", both, parity - 2 * result.expectation(other)
    if cell.model != "auto" and cell.width <= TABULATED:  # by default a parity rests on no model
        yield "as a mean", parity, result.mean(lambda bits: 1 - 2 * (bits[:, 0] ^ bits[:, 2]))


@law(of_results=True)
def test_a_post_selected_value_is_the_ratio_of_two_others(cell):
    """Their allowances for unseen events differ, by the variance of a few shots."""
    result = experiment(cell).stored[0]
    joint, chance = (result.expectation({w.ljust(cell.width, "I"): 1}) for w in ("1ZZ", "1"))
    ratio, selected = joint / chance, answers(cell)["postselected"]
    yield "value", selected.value, ratio.value
    yield "error bar", abs(selected.stderr / ratio.stderr - 1) < 0.05, True


@law()
def test_the_diagonal_of_the_covariance_is_the_squared_error_bar(cell):
    found = list(related(cell).values())
    matrix = bfa.covariance(found)
    yield "diagonal", matrix.diagonal(), [each.stderr**2 for each in found]
    yield "symmetry", matrix, matrix.T
    yield "negative eigenvalue", min(np.linalg.eigvalsh(matrix)[0], 0), 0


@law()
def test_unrelated_results_have_no_covariance(cell):
    # Every sampler of the testbed has one name in Cirq, so the other device is reached directly.
    route = "Runner" if cell.route == "wrapper" else cell.route
    elsewhere = Experiment(cell._replace(sdk="testbed", route=route), 1, "another device")
    one, other = answers(cell)["sum"], elsewhere.run().questions()["sum"]()
    yield "covariance", bfa.covariance([one, other])[0, 1], 0
    yield "difference", (one - other).stderr, np.hypot(one.stderr, other.stderr)


@law()
def test_storage_changes_no_value_error_bar_or_covariance(cell):
    ran, stored = experiment(cell), answers(cell)
    fresh = {name: ask() for name, ask in ran.questions(ran.fresh).items()}
    for name in stored:
        yield name, stored[name], fresh[name]
        yield f"{name}, less itself", stored[name] - fresh[name], (0, 0)
    yield "covariance", bfa.covariance(stored.values()), bfa.covariance(fresh.values())


@law(of_results=True)
def test_parts_of_a_result_still_share_its_shots_once_they_are_stored_apart(cell):
    parts = [experiment(cell).fresh[0].marginal(bits) for bits in ([0], [1, 0])]
    stored = [experiment(cell).store(each) for each in parts]
    before, after = ([each.expectation([0]) for each in both] for both in (parts, stored))
    yield "covariance", bfa.covariance(after), bfa.covariance(before)
    yield "difference", after[0] - after[1], before[0] - before[1]


@law(of_results=True)
def test_asking_again_adds_no_knowledge(cell):
    ran = experiment(cell)
    copies = [pickle.loads(pickle.dumps(ran.fresh[0])) for _ in range(2)]
    for name in ("probability", "parity", "postselected"):
        one, other = (ran.questions([each, each])[name]() for each in copies)
        yield name, (one + other) / 2, one


@law(of_results=True)
def test_an_error_bar_is_in_proportion_to_its_weights_or_is_refused(cell):
    result, terms = experiment(cell).stored[0], questions.weighted_sum(cell.width)
    unit = result.expectation(terms)
    for scale in (-3.0, 1e-40, 1e40, 1e-200, 1e200):
        scaled = {word: scale * weight for word, weight in terms.items()}
        for name, ask in [
            ("sum", lambda scaled=scaled: result.expectation(scaled)),
            ("arithmetic", lambda scale=scale: scale * unit + scale * unit - scale * unit),
        ]:
            try:
                value, stderr = ask()
            except bfa.BFAError:
                assert not 1e-100 < abs(scale) < 1e100
            else:
                yield f"{name} × {scale}", (value / scale, stderr / abs(scale)), unit


def test_an_option_is_served_or_is_refused_before_any_shot():
    late, refused = [], 0
    for cell in grid.unscreened():
        try:
            ready = Experiment(cell, 0)
        except bfa.BFAError:  # of a calibration that was taken apart, and is still the user's
            continue
        before = ready.service.paid
        try:
            with warnings.catch_warnings(action="ignore"):
                for ask in ready.run().questions().values():
                    ask()
        except bfa.BFAError as error:
            refused += 1
            if ready.service.paid > before and cell.route != "mitigate":
                late.append(f"{cell}: {error}")
    assert refused and not late, "\n".join(late)
