"""The quick forms of NumPy's routines give what those do."""

import numpy as np
import pytest

from sdpgrid.linalg.arrays import max_abs, nonzero_places


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([], 0.0),
        ([[], []], 0.0),
        ([[1, -3], [2, 0]], 3.0),
        ([1.0, -np.inf], np.inf),
        ([np.inf, np.nan, 5.0], np.nan),
        ([*range(99), np.nan, 200], np.nan),
    ],
)
def test_the_largest_magnitude_hides_no_nan(values, expected):
    np.testing.assert_equal(max_abs(np.array(values)), expected)
    np.testing.assert_equal(max_abs(np.array(values).T), expected)


@pytest.mark.parametrize("shape", [(7, 4), (1, 5), (0, 3), (3, 0)])
def test_nonzero_places_come_by_rows_in_any_storage(shape):
    matrix = np.random.default_rng(0).integers(-1, 2, shape).astype(float)
    for view in (matrix, matrix.T, matrix[:, 1:]):
        np.testing.assert_equal(nonzero_places(view), view.nonzero())
