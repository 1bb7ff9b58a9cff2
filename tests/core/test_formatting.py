"""No way of printing an estimate changes its number."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import bfa_core as bfa

SPECS = st.builds(
    "{}{}{}{}".format,
    st.sampled_from(["", ">", "*<"]),
    st.sampled_from(["", "+", "12", "+012", ","]),
    st.sampled_from([".2", ".4", ".9"]),
    st.sampled_from(["", "e", "f", "g", "%"]),
)


@given(st.floats(-1e9, 1e9), st.floats(1e-9, 1e3), SPECS)
def test_a_precision_rounds_both_numbers_as_it_does_a_float(value, stderr, spec):
    expected = f"{format(value, spec)} ± {format(stderr, spec.replace('+', ''))}"
    assert format(bfa.Estimate(value, stderr), spec) == expected


def test_a_precision_with_no_type_keeps_the_size_of_the_number():
    assert f"{bfa.Estimate(535.6, 15.0):.2}" == "5.4e+02 ± 1.5e+01"


@pytest.mark.parametrize("spec", ["", "s", "20", ">20", "*^20s"])
def test_alignment_pads_the_whole_text(spec):
    assert format(bfa.Estimate(535.6, 15.0), spec) == format("536 ± 15", spec)


def test_cutting_the_text_is_refused():
    with pytest.raises(ValueError, match="'s'"):
        format(bfa.Estimate(535.6, 15.0), ".2s")


def test_the_repr_keeps_the_digits_that_the_error_bar_resolves():
    assert repr(bfa.Estimate(-1234.56789, 0.0002)) == "Estimate(value=-1234.56789, stderr=0.0002)"
    assert repr(bfa.Estimate(0.123456789, 0.01)) == "Estimate(value=0.123457, stderr=0.01)"
