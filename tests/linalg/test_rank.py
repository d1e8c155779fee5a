import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from sdpgrid.linalg.rank import Columns


def pieces_of(matrix, sparse):
    half = len(matrix) // 2
    return [sp.csr_array(matrix[:half]) if sparse else matrix[:half], sp.csr_array(matrix[half:])]


@pytest.mark.parametrize("count", [6, 150])
@pytest.mark.parametrize("sparse", [False, True])
def test_least_squares_agree_with_the_pseudo_inverse(count, sparse):
    random = np.random.default_rng(count)
    matrix = random.standard_normal((3 * count, count)) * (random.random((3 * count, count)) < 0.02)
    matrix[-count:] += np.diag(random.uniform(1, 1e3, count))
    columns, inverse = Columns(pieces_of(matrix, sparse)), np.linalg.pinv(matrix)
    target, right = random.standard_normal(3 * count), random.standard_normal(count)
    assert columns.rebasing() is None
    assert_allclose(columns.fit(target), inverse @ target, atol=1e-9)
    assert_allclose(columns.least_solution(right), right @ inverse, atol=1e-9)
    assert columns.least_norm(right) == pytest.approx(np.linalg.norm(right @ inverse))


@pytest.mark.parametrize("shared", [0.0, 0.5])
def test_many_columns_in_rows_of_their_own_are_solved_as_exactly_as_others(shared):
    random = np.random.default_rng(0)
    matrix = np.vstack([np.diag(random.uniform(1, 3, 360)) for _ in range(2)])
    matrix[0, 1] = shared
    columns, inverse = Columns(pieces_of(matrix, True)), np.linalg.pinv(matrix)
    target, right = random.standard_normal(720), random.standard_normal(360)
    assert_allclose(columns.fit(target), inverse @ target, atol=1e-9)
    assert_allclose(columns.least_solution(right), right @ inverse, atol=1e-9)
    assert columns.least_norm(right) == pytest.approx(np.linalg.norm(right @ inverse))


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("gap", [1e-5, 1e-8, 1e-11])
def test_dependent_columns_vanish_and_nearly_dependent_ones_are_kept(gap, sparse):
    base = np.random.default_rng(0).standard_normal((20, 4))
    near = base[:, 0] + gap * base[:, 3]
    # The last two are dependent only together.
    extra = [base[:, 1] - base[:, 2], np.zeros(20), near, 2 * near + base[:, 1]]
    matrix = np.column_stack([*base.T[:3], *extra])
    step = Columns(pieces_of(matrix, sparse)).rebasing()
    assert len(step.kept) == 4
    assert np.linalg.cond(matrix @ step.matrix[:, step.kept]) < 20
    null = step.null_vectors.toarray()
    assert np.linalg.matrix_rank(null) == 3
    assert np.abs(matrix @ null).max() < 1e-12 * np.abs(null).max()


def test_a_tiny_entry_of_its_own_does_not_make_a_column_independent():
    matrix = sp.lil_array(sp.eye_array(300))
    matrix[0, 1], matrix[1, 1] = 1, 1e-8
    step = Columns([sp.csr_array(matrix)]).rebasing()
    assert len(step.kept) == 300
    assert np.linalg.cond((matrix @ step.matrix).toarray()) < 2


@pytest.mark.parametrize("seed", range(3))
def test_a_banded_gram_matrix_shows_the_same_rank_and_fit(seed):
    """The edges of a grid, with random weights: only a constant has no gradient."""
    random, path = np.random.default_rng(seed), sp.eye_array(23, 24) - sp.eye_array(23, 24, k=1)
    edges = sp.vstack((sp.kron(path, sp.eye_array(24)), sp.kron(sp.eye_array(24), path)))
    edges = sp.diags_array(random.uniform(0.5, 2, edges.shape[0])) @ edges
    matrix = sp.csr_array(edges)[:, random.permutation(24**2)]
    step = Columns([matrix]).rebasing()
    (null,) = step.null_vectors.toarray().T
    assert null == pytest.approx(np.ones(24**2), abs=1e-9)
    matrix, target = matrix[:, step.kept], random.normal(size=matrix.shape[0])
    columns = Columns([matrix])
    assert columns.rebasing() is None
    assert columns._factor.is_banded
    assert columns.fit(target) == pytest.approx(np.linalg.lstsq(matrix.toarray(), target)[0])


@pytest.mark.parametrize("density", [0.01, 0.05])
def test_sparse_columns_without_a_band_show_the_same_rank_and_fit(density):
    """At the greater density, one row of the Gram matrix is already wider than a band."""
    random = np.random.default_rng(0)
    free = sp.random_array((1500, 500), density=density, rng=random, format="csr")
    matrix = sp.csr_array(sp.hstack((free, free[:, [3]] - 2 * free[:, [7]])))
    step = Columns([matrix]).rebasing()
    (null,) = step.null_vectors.toarray().T
    assert np.flatnonzero(null).tolist() == [3, 7, 500]
    assert null[[3, 7]] / null[500] == pytest.approx([-1, 2])
    columns, target = Columns([free]), random.normal(size=1500)
    assert not columns._factor.is_banded
    assert columns.fit(target) == pytest.approx(np.linalg.lstsq(free.toarray(), target)[0])
