"""Both storages of a block against the plain formulas, and equilibration."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sdpgrid.linalg.arrays import dense
from sdpgrid.model.blocks import DenseBlock, Entries, SparseBlock, as_dense, as_sparse

seeded = settings(derandomize=True, deadline=None, max_examples=40)


@pytest.mark.parametrize("store", [as_dense, as_sparse])
@seeded
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(1, 12),
    m=st.integers(0, 4),
    k=st.integers(0, 3),
    density=st.sampled_from([0, 0.01, 0.2, 1]),
)
def test_every_operation_follows_its_formula(store, seed, n, m, k, density):
    rng = np.random.default_rng(seed)
    f = rng.standard_normal((m + 1, n, n)) * (rng.random((m + 1, n, n)) < density)
    f = f + f.transpose(0, 2, 1)
    block = store(DenseBlock(f))
    x, (left, right) = rng.standard_normal(m), rng.standard_normal((2, n, k))
    scale, weights = rng.random(n) + 0.5, rng.random(m + 1) + 0.5
    scaled, kept = f * np.outer(scale, scale), rng.permutation(m + 1)[: m or 1]
    transformed = as_dense(block.transformed(scale, kept, weights[kept]))
    for found, expected in [
        (dense(block.at(x)), f[0] + np.tensordot(x, f[1:], 1)),
        (dense(block.matrix(m)), f[m]),
        (block.traces(left, left, is_symmetric=True), [np.vdot(each @ left, left) for each in f]),
        (block.traces(left, right), [np.trace(each @ left @ right.T) for each in f]),
        (block.apply(left), f @ left),
        (block.quadratic_forms(left.T), np.einsum("ak,iab,bk->ki", left, f, left)),
        (block.largest_entries(), np.abs(f).max(axis=(1, 2))),
        (block.largest_entries(scale), np.abs(scaled).max(axis=(1, 2))),
        (block.diagonal_sums(), np.trace(f, axis1=1, axis2=2)),
        (transformed.matrices, (weights[:, None, None] * scaled)[kept]),
        (block.nonzeros, np.count_nonzero(np.triu(f))),
    ]:
        assert_allclose(found, expected, atol=1e-12)
    matrix, row, column, value = block.entries()
    assert value.tolist() == f[matrix, row, column].tolist()
    assert list(zip(row, column, matrix, strict=True)) == [
        tuple(place) for place in np.argwhere(np.triu(f).transpose(1, 2, 0))
    ]


@pytest.mark.parametrize(("n", "m"), [(4, 3), (60, 20), (200, 2)])
def test_dense_sizes_are_the_same_in_one_part_and_in_many(n, m):
    rng = np.random.default_rng(n)
    f = rng.standard_normal((m + 1, n, n))
    f = f + f.mT
    block, scale, weights = DenseBlock(f), rng.random(n) + 0.5, rng.random(m) + 0.5
    assert_allclose(block.largest_entries(scale), abs(f * np.outer(scale, scale)).max(axis=(1, 2)))
    rows, columns, constant, variables = block.outline(weights)
    assert len(rows) == n * (n + 1) // 2
    assert_allclose(constant, abs(f[0, rows, columns]))
    assert_allclose(variables, abs(f[1:, rows, columns].T * weights).max(axis=1))


def test_entries_in_either_triangle_add_up_and_may_cancel():
    entries = Entries(*map(np.array, ([0, 0, 1, 1], [0, 1, 0, 0], [1, 0, 0, 0], [1.0, 2, 5, -5])))
    block = SparseBlock.from_entries(2, 1, entries)
    assert as_dense(block).matrices.tolist() == [[[0, 3], [3, 0]], [[0, 0], [0, 0]]]
    assert block.nonzeros == 1
