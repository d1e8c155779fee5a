import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_allclose

from sdpgrid.linalg.lowest import eigensolver_for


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
    spectrum = eigensolver_for(matrix)(matrix)
    assert type(spectrum).__name__.startswith(kind)
    spectrum.find_lowest(random.standard_normal((n, 8)), 4, 1e-8)
    values = np.linalg.eigvalsh(full)
    assert_allclose(spectrum.values[:4], values[:4], atol=1e-9)
    assert spectrum.floor <= values[0] + 1e-12
    outside, right = scipy.linalg.null_space(spectrum.vectors.T), random.standard_normal((n, 2))
    compressed = outside.T @ (full + spectrum.shift * np.eye(n)) @ outside
    expected = outside @ np.linalg.solve(compressed, outside.T @ right)
    error = np.linalg.norm(spectrum.solve_outside(spectrum.vectors, right) - expected)
    assert error < (0.1 if kind == "Product" else 1e-6) * np.linalg.norm(expected)
