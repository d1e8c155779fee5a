"""The value of (D), from the problem's data."""

import numpy as np
import pytest
import scipy.sparse as sp

from sdpgrid import Problem, WeightedGrid
from sdpgrid.model.residuals import Dual, dual_value


@pytest.mark.parametrize("stored", [np.array, sp.csr_array])
def test_the_dual_value_counts_each_constant(stored):
    F0, F1 = np.array([[0.0, 2], [2, 1]]), np.array([[1.0, 1], [1, 0]])
    blocks = [stored(F0), stored(F1)], [stored(0 * F0), stored(F1)]
    problem = Problem([1], *blocks, inequalities=([[1]], [5]), equalities=([[1]], [-7]))
    grid = WeightedGrid.from_matrix(np.array([[3.0, 1], [1, 2]]))
    dual = Dual((grid, grid), np.array([10.0]), np.array([100.0]))
    assert dual_value(problem, dual) == pytest.approx(-(6 + 50 - 700))
