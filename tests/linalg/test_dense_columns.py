import numpy as np
import pytest
from numpy.testing import assert_allclose

from sdpgrid.linalg.dense_columns import DenseColumns


def with_dependent_columns(seed):
    """Of rank 5, with a column of zeros, and in units far apart."""
    random = np.random.default_rng(seed)
    base = random.standard_normal((20, 5))
    matrix = np.column_stack((base, base @ random.integers(-2, 3, (5, 2)), np.zeros(20)))
    return random.permutation(matrix * 10 ** random.uniform(-3, 3, 8), axis=1), base


@pytest.mark.parametrize("seed", range(10))
def test_least_squares_agree_with_the_pseudo_inverse(seed):
    matrix, base = with_dependent_columns(seed)
    columns, target = DenseColumns(matrix), np.cos(np.arange(20))
    projected = base @ np.linalg.pinv(base) @ target
    assert_allclose(columns.times(columns.fit(target)), projected, atol=1e-10)
    assert columns.least_norm(target @ matrix) == pytest.approx(np.linalg.norm(projected))
    assert not columns.fit(target)[columns.others].any()


@pytest.mark.parametrize("seed", range(10))
def test_each_dependent_column_has_a_null_vector(seed):
    matrix, _ = with_dependent_columns(seed)
    columns = DenseColumns(matrix)
    vectors = columns.null_vectors()
    assert np.array_equal(vectors[columns.others], np.eye(3))
    assert (np.abs(matrix @ vectors) <= 1e-13 * (columns.norms @ np.abs(vectors))).all()


@pytest.mark.parametrize("gap", [1e-7, 1e-9, 1e-12])
def test_a_column_that_is_only_nearly_dependent_has_none(gap):
    base = np.random.default_rng(0).standard_normal((20, 3))
    columns = DenseColumns(base @ [[1, 0, 1], [0, 1, 1], [0, 0, gap]])
    assert len(columns.others) == 1
    assert columns.null_vectors() is None
