import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from sdpgrid.linalg import compressed
from sdpgrid.linalg.arrays import numbered
from sdpgrid.linalg.rank import VANISHING
from sdpgrid.linalg.rebasing import without_repeated_rows


@pytest.mark.parametrize("seed", range(30))
def test_each_operation_agrees_with_dense_arithmetic(seed):
    random = np.random.default_rng(seed)
    rows, columns = random.integers(0, 6, size=2)
    whole = random.normal(size=(rows, columns + 1)) * (random.random((rows, columns + 1)) < 0.5)
    vector, full = whole[:, 0], whole[:, 1:]
    matrix, left, right = sp.csr_array(full), random.normal(size=rows), random.normal(size=columns)
    joined = compressed.with_constant(matrix, vector)
    assert joined.has_canonical_format
    assert_array_equal(joined.toarray(), whole)
    back, constant = compressed.affine_parts(joined)
    assert_array_equal(back.toarray(), full)
    assert_array_equal(constant, vector)
    assert_allclose(compressed.transposed_times(matrix, left), left @ full)
    assert_allclose(compressed.scaled(matrix, left, right).toarray(), left[:, None] * full * right)
    stacked = compressed.one_above_another([matrix, 2 * matrix])
    assert_array_equal(stacked.toarray(), np.vstack((full, 2 * full)))
    picked, (row, column) = random.permutation(rows)[1:], full.T.nonzero()[::-1]
    chosen = compressed.chosen_rows(matrix, picked)
    assert_array_equal(chosen.toarray(), full[picked])
    placed = compressed.from_places(full[row, column], row, column, full.shape)
    assert placed.has_canonical_format
    assert_array_equal(placed.toarray(), full)
    assert_allclose(compressed.absolute_row_sums(matrix), np.abs(full).sum(axis=1))
    ordered = compressed.in_given_order(full[row, column], row, column, full.shape)
    assert ordered.has_canonical_format
    assert_array_equal(ordered.toarray(), full)
    for some in (random.permutation(columns)[1:], np.arange(columns)[::2]):
        assert_array_equal(compressed.chosen_columns(matrix, some).toarray(), full[:, some])
    # They are made without SciPy's constructor, so SciPy must find nothing amiss in them.
    for made in (joined, back, stacked, chosen, placed, ordered, compressed.transposed(matrix)):
        made.check_format(full_check=True)
        assert_allclose((made.T @ made).toarray(), made.toarray().T @ made.toarray())


@pytest.mark.parametrize("bound", [1, 30, 10_000])
def test_keys_are_numbered_in_ascending_order(bound):
    keys = np.random.default_rng(0).integers(bound, size=20)
    distinct, places = numbered(keys, bound)
    assert distinct.tolist() == sorted(set(keys.tolist()))
    assert_array_equal(distinct[places], keys)


@pytest.mark.parametrize("seed", range(5))
def test_only_rows_that_are_multiples_are_dropped_as_repeats(seed):
    random = np.random.default_rng(seed)
    rows = np.eye(120, 150) + random.normal(size=(120, 150)) * (random.random((120, 150)) < 0.02)
    nearly = rows[:1] + 1e-11 * np.eye(1, 150)
    rows[0, -1] = nearly[0, -1] = 1.0
    matrix = np.vstack((rows, random.normal(size=(40, 1)) * rows[:40], nearly, 0 * nearly))
    step = without_repeated_rows(sp.csr_array(matrix), VANISHING)
    assert step.kept.tolist() == [*range(120), 160]
    assert_allclose(matrix.T @ step.null_vectors.toarray(), 0, atol=1e-14)
