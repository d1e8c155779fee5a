import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_allclose

from sdpgrid.linalg.lowest import eigensolver_for, lowest_pairs


def example(kind):
    random, n = np.random.default_rng(0), 700
    if kind == "Dense":
        half = random.standard_normal((60, 60))
    elif kind == "Factored":
        half = sp.diags_array([random.standard_normal(n - k) for k in range(3)], offsets=range(3))
    else:
        half = sp.random_array((n, n), density=0.005, rng=random, data_sampler=random.normal)
    return half + half.T if kind == "Dense" else sp.csr_array(half + half.T)


@pytest.mark.parametrize("kind", ["Dense", "Factored", "Product"])
def test_each_way_agrees_with_lapack(kind):
    matrix, random = example(kind), np.random.default_rng(1)
    full, n = sp.csr_array(matrix).toarray(), matrix.shape[0]
    spectrum = eigensolver_for(matrix, 8)(matrix)
    assert type(spectrum).__name__.startswith(kind)
    spectrum.find_lowest(random.standard_normal((n, 8)), 4, 1e-8)
    values = np.linalg.eigvalsh(full)
    assert_allclose(spectrum.values[:4], values[:4], atol=1e-9)
    assert spectrum.floor <= values[0] + 1e-12
    outside, right = scipy.linalg.null_space(spectrum.vectors.T), random.standard_normal((n, 2))
    compressed = outside.T @ (full + spectrum.shift * np.eye(n)) @ outside
    expected = outside @ np.linalg.solve(compressed, outside.T @ right)
    for columns in (2, 10 * n):
        found = spectrum.inverse_outside(spectrum.vectors, columns)(right)
        error = np.linalg.norm(found - expected) / np.linalg.norm(expected)
        assert error < (0.1 if kind == "Product" else 1e-6)


def test_a_pattern_with_empty_rows_and_no_diagonal_is_factored():
    beside = np.random.default_rng(0).uniform(1, 2, 499) * (np.arange(499) % 100 > 5)
    matrix = sp.csr_array(sp.diags_array([beside, beside], offsets=[-1, 1]))
    matrix.eliminate_zeros()
    spectrum = eigensolver_for(matrix, 4)(matrix)
    assert type(spectrum).__name__.startswith("Factored")
    spectrum.find_lowest(np.random.default_rng(1).standard_normal((500, 4)), 2, 1e-8)
    assert_allclose(spectrum.values[:2], np.linalg.eigvalsh(matrix.toarray())[:2], atol=1e-9)


STEPS = np.arange(90.0)


@pytest.mark.parametrize("count", [2, 20, 60])
@pytest.mark.parametrize(
    "values",
    [STEPS, 0 * STEPS, STEPS // 15, STEPS // 15 + 1e-9 * STEPS],
    ids=["apart", "zero", "repeated", "clustered"],
)
@pytest.mark.parametrize("is_rotated", [False, True])
def test_dense_pairs_are_those_planted(values, count, is_rotated):
    axes = np.linalg.qr(np.random.default_rng(0).standard_normal((90, 90)))[0]
    axes = axes if is_rotated else np.eye(90)[::-1]
    matrix = axes * values @ axes.T
    found, vectors = lowest_pairs((matrix + matrix.T) / 2, count)
    assert_allclose(found, values[:count], atol=1e-11)
    assert_allclose(vectors.T @ vectors, np.eye(count), atol=1e-11)
    assert_allclose(matrix @ vectors, vectors * found, atol=1e-11)
