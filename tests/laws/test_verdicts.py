"""The judge of the trials, on error bars whose honesty is known."""

import numpy as np
import pytest

from testbed.verdicts import Record


def verdicts(stated, *, bias=0.0, warned=False, trials=800):
    rng = np.random.default_rng(0)
    return {
        Record(
            rng.normal(bias, 1, trials), np.full(trials, stated), np.full(trials, warned)
        ).verdict
        for _ in range(200)
    }


@pytest.mark.parametrize(
    ("stated", "verdict"), [(0.7, "narrow"), (0.97, ""), (1.0, ""), (1.4, ""), (1.85, "wide")]
)
def test_an_error_bar_is_judged_both_ways(stated, verdict):
    assert verdicts(stated) == {verdict}


def test_a_bias_of_one_error_bar_fails():
    assert verdicts(1.0, bias=1.0) == {"narrow"}


def test_a_warning_excuses_a_narrow_error_bar_and_not_a_wide_one():
    assert verdicts(0.5, warned=True) == {""}
    assert verdicts(2.0, warned=True) == {"wide"}
