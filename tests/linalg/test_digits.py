from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdpgrid.linalg.digits import rounded_down, rounded_up


@settings(derandomize=True)
@given(st.floats(allow_nan=False, allow_infinity=False), st.integers(1, 17))
def test_the_text_is_a_bound_in_exact_arithmetic_and_the_nearest_one(value, digits):
    lower, upper = Fraction(rounded_down(value, digits)), Fraction(rounded_up(value, digits))
    assert lower <= Fraction(value) <= upper
    assert upper - lower <= abs(Fraction(value)) / 10 ** (digits - 1)


@pytest.mark.parametrize("value", [0.0, 4.0, -1200.0, 0.375, 2.0**-13, 1e15, -2.5e12])
def test_a_short_number_looks_as_it_does_elsewhere(value):
    assert rounded_down(value) == rounded_up(value) == f"{value:.10g}"
