import numpy as np
import pytest
import scipy.sparse as sp

from sdpgrid import Problem
from sdpgrid.interior.operators import SparseOperator
from sdpgrid.interior.system import NewtonSystem


def test_sparse_schur_complement_equals_its_definition():
    random = np.random.default_rng(0)
    order, counts = 40, [5, *[1] * 60, 900, 0, 300, 2, 3]
    matrices = [sp.random_array((order, order), density=c / order**2, rng=random) for c in counts]
    matrices = [matrix + matrix.T for matrix in matrices]
    operator = SparseOperator(Problem(np.ones(len(counts) - 1), matrices).blocks[0])
    assert len(operator._light) > 0
    assert len(operator._heavy) > 0
    scaling = random.standard_normal((order, order))
    operator.rescale(scaling[None])
    schur = np.zeros((len(counts),) * 2)
    operator.add_schur(schur)
    scaled = np.array([(scaling.T @ matrix @ scaling).ravel() for matrix in matrices[1:]])
    assert schur[1:, 1:] == pytest.approx(scaled @ scaled.T)


def test_newton_equations_hold_where_only_equalities_make_them_regular():
    random = np.random.default_rng(0)
    root = random.standard_normal((6, 4))
    schur, equalities = root @ root.T, random.standard_normal((3, 6))
    f, g = random.standard_normal(6), random.standard_normal(3)
    dx, dw = NewtonSystem(schur, sp.csr_array(equalities)).solve(f, g)
    assert schur @ dx - equalities.T @ dw == pytest.approx(f)
    assert equalities @ dx == pytest.approx(g)
