from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

from sdpgrid.linalg.exact import exact_rank, exact_solution
from sdpgrid.linalg.rigorous import (
    TooLarge,
    float_above,
    float_below,
    is_surely_definite,
    singular_value_floor,
)
from sdpgrid.linalg.spectrum import is_definite


def test_singular_matrices_that_cholesky_passes_are_refused():
    factors = np.random.default_rng(0).integers(-9, 10, (200, 8, 7)).astype(float)
    matrices = factors @ factors.mT
    assert any(map(is_definite, matrices))
    assert not any(is_surely_definite(matrix, None, 0, np.inf) for matrix in matrices)
    assert all(
        is_surely_definite(matrix + 1e-9 * np.eye(8), None, 0, np.inf) for matrix in matrices
    )


def test_the_margin_and_the_error_both_count():
    # The Laplacian of a cycle is singular.
    n = 3000
    edges = sp.eye_array(n, k=1) + sp.eye_array(n, k=1 - n)
    matrix = sp.csr_array((2 + 1e-6) * sp.eye_array(n) - edges - edges.T)
    pattern = sp.csr_array(edges + edges.T)
    assert is_surely_definite(matrix, 2e-7 * pattern, 5e-7, np.inf)
    assert not is_surely_definite(matrix, None, 1e-6, np.inf)
    assert not is_surely_definite(matrix, 3e-7 * pattern, 5e-7, np.inf)


def test_a_factorisation_beyond_the_memory_is_not_tried():
    pattern = sp.random_array((1500, 1500), density=0.02, rng=0)
    with pytest.raises(TooLarge):
        is_surely_definite(
            sp.csr_array(pattern + pattern.T + 99 * sp.eye_array(1500)), None, 0, 1e6
        )


@pytest.mark.parametrize("least", [0.5, 1e-3, 1e-5, 0])
def test_the_floor_lies_below_the_least_singular_value(least):
    left, _, right = np.linalg.svd(np.random.default_rng(0).standard_normal((9, 4)), False)
    matrix = left * [1, 1, 1, least] @ right * [1e-9, 1, 5, 1e9]
    scale, floor = singular_value_floor([matrix[:4], sp.csr_array(matrix[4:])], np.inf)
    true = np.linalg.svd(matrix * scale)[1][-1]
    assert true / 200 < floor <= true if least else floor == 0


def test_fractions_round_outwards():
    for value in (Fraction(1, 3), Fraction(-1, 10)):
        assert (
            float_below(value) < value < float_above(value) == np.nextafter(float_below(value), 1)
        )
    assert float_below(Fraction(1, 2)) == float_above(Fraction(1, 2)) == 0.5


def test_exact_rank_tells_dependence_from_rounding():
    assert exact_rank(sp.csr_array([[1, 0, 1], [0, 1, 1], [0.25, 0.5, 0.75]]), lambda: None) == 2
    assert exact_rank(sp.csr_array([[1, 0, 1], [0, 1, 1], [0.1, 0.2, 0.3]]), lambda: None) == 3


def test_exact_solutions_use_the_earliest_columns():
    rows = [list(map(Fraction, row)) for row in ([0, 3, 1], [2, 0, 1], [2, 3, 2])]
    right = list(map(Fraction, [1, 1, 2]))
    assert exact_solution(rows, right, lambda: None) == [Fraction(1, 2), Fraction(1, 3), 0]
    assert exact_solution(rows, [*right[:2], Fraction(3)], lambda: None) is None
