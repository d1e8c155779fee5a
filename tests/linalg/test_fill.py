import numpy as np
import pytest
import scipy.sparse as sp

from sdpgrid.linalg import fill


@pytest.mark.parametrize("seed", range(3))
def test_column_counts_are_those_of_a_numerical_factor(seed):
    rng = np.random.default_rng(seed)
    half = sp.random_array((80, 80), density=0.02, rng=rng)
    matrix, order = sp.csr_array(half + half.T + 9 * sp.eye_array(80)), rng.permutation(80)
    counts = np.count_nonzero(np.linalg.cholesky(matrix.toarray()[np.ix_(order, order)]), axis=0)
    assert fill._column_counts(matrix, order).tolist() == counts.tolist()
    assert (fill._envelope_counts(matrix, order) >= counts).all()


def test_a_tree_has_no_fill_although_its_envelope_is_wide():
    children = np.arange(1, 511)
    tree = sp.csr_array((np.ones(510), (children, (children - 1) // 2)), shape=(511, 511))
    assert fill.factor_size(tree, np.inf).entries > 2 * 1021
    assert fill.factor_size(tree, 0.0).entries == 1021
