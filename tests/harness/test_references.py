"""No value is its own reference."""

from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdpgrid import SdpgridWarning
from sdpgrid.harness.record.references import Enclosure
from sdpgrid.harness.record.summary import per_run
from sdpgrid.harness.record.table import to_table

ROW = {"instance": "p", "label": "s", "fingerprint": "f", "status": "optimal", "verified": True}


def table(*rows):
    return to_table([{**ROW, "tol": 1e-6, "objective": 1.0, **row} for row in rows])


@pytest.mark.parametrize(
    "row",
    [
        {},
        {"objective_error": 0.0},
        {"lower_estimate": 1.0, "upper_estimate": 1.0},
        {"upper_bound": 1.0},
        {"lower_bound": 0.5, "upper_bound": 1.5},
    ],
    ids=["alone", "stored error", "estimates", "one side", "wide"],
)
def test_without_a_narrow_proof_there_is_no_error(row):
    found = table(row)
    assert found[["reference", "reference_kind", "objective_error"]].isna().all(axis=None)


def test_the_proofs_on_one_problem_are_joined_and_the_error_is_the_most_they_allow():
    found = table(
        {"lower_bound": 1 - 2e-5, "upper_bound": 3.0},
        {"lower_bound": 0.0, "upper_bound": 1 + 2e-5, "objective": 2.0},
        {"fingerprint": "other"},
    )
    assert list(found["reference_kind"]) == ["proved", "proved", None]
    assert list(found["objective_error"][:2]) == pytest.approx([1e-5, 0.500015], rel=2e-5)
    assert per_run(found[:1])["error"][0] == "<=1.1e-05"


def test_a_given_reference_comes_first():
    found = table({"reference": 3.0, "lower_bound": 1.0, "upper_bound": 1.0})
    assert (found["reference"][0], found["objective_error"][0]) == (3.0, 0.5)


def test_bounds_that_cross_give_no_reference():
    with pytest.warns(SdpgridWarning, match="cross"):
        found = table({"lower_bound": 1.0}, {"upper_bound": 1 - 1e-9})
    assert found["objective_error"].isna().all()


@settings(derandomize=True)
@given(st.lists(st.integers(-9, 9), min_size=3, max_size=3), st.integers(-20, 20))
def test_no_optimum_in_an_enclosure_gives_a_larger_error(points, value):
    lower, optimum, upper = sorted(points)
    true = Fraction(abs(value - optimum), 1 + abs(optimum))
    assert float(true) <= Enclosure(lower, upper).largest_error(value)
