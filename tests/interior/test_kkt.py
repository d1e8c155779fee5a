"""The dense and the sparse KKT solver against a plain solve of the whole matrix."""

import numpy as np
import pytest
import scipy.sparse as sp

from sdpgrid.interior.kkt import dense
from sdpgrid.interior.kkt.base import Cliques, Squares
from sdpgrid.interior.kkt.choice import solver_for
from sdpgrid.interior.kkt.dense import DenseKkt
from sdpgrid.interior.kkt.orthogonal import OrthogonalKkt
from sdpgrid.interior.kkt.sparse import SparseKkt


def system(m, count, seed):
    """A chain of cliques, short and long rows of either sign, and M. Values follow the seed.

    With equalities, only they hold the last variable.
    """
    pattern, rng, held = np.random.default_rng(0), np.random.default_rng(seed), m - bool(count)
    indices = np.arange(0, held - 2, 2)[:, None] + np.arange(4)
    indices[indices > held] = 0
    roots = rng.standard_normal((*indices.shape, 6)) * (indices > 0)[:, :, None]
    is_set = np.vstack(
        (np.eye(held + 1) + np.eye(held + 1, k=3), pattern.random((2, held + 1)) < 0.8)
    )
    rows = np.pad(is_set * rng.uniform(1, 2, is_set.shape), ((0, 0), (0, m - held)))
    parts = [
        Cliques(indices, np.triu(roots @ roots.mT)),
        Squares(sp.csr_array(rows)),
        Squares(sp.csr_array(rows[-5:] / 2), -1.0),
    ]
    matrix = rows.T @ rows - rows[-5:].T @ rows[-5:] / 4
    np.add.at(matrix, (indices[:, :, None], indices[:, None, :]), roots @ roots.mT)
    A = pattern.standard_normal((count, m + 1)) * (pattern.random((count, m + 1)) < 0.1)
    A[:, 0], A[:, -1] = 0, 1
    return parts, sp.csr_array(A), matrix[1:, 1:]


@pytest.mark.parametrize("count", [0, 4])
@pytest.mark.parametrize("m", [60, 400])
@pytest.mark.parametrize("kind", ["dense", "dense in chunks", "sparse", "pivoting"])
def test_the_equations_hold_after_each_factorisation(kind, m, count, monkeypatch):
    if kind == "dense in chunks":
        monkeypatch.setattr(dense, "_CACHED_WIDTH", 0)
        monkeypatch.setattr(dense, "_CHUNK", 256)
    parts, A, _ = system(m, count, 0)
    solver = DenseKkt(A) if "dense" in kind else SparseKkt(parts, A)
    for seed in range(2):
        parts, A, matrix = system(m, count, seed)
        solver.factor(parts)
        if kind == "pivoting":
            assert solver.stabilise() == (seed == 0)
        rng, rows = np.random.default_rng(seed), A.toarray()[:, 1:]
        f, g = rng.standard_normal(m + 1), rng.standard_normal(count)
        whole = np.block([[matrix, -rows.T], [rows, np.zeros((count, count))]])
        truth = np.append(0, np.linalg.solve(whole, np.append(f[1:], g)))
        # Without pivoting the equalities are regularised, which is left to refinement.
        error = 1e-4 if kind == "sparse" and count else 1e-9
        assert np.concatenate(solver.solve(f, g)) == pytest.approx(truth, abs=error)


@pytest.mark.parametrize("count", [0, 3])
def test_a_qr_factor_keeps_the_directions_that_a_cholesky_factor_loses(count):
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.standard_normal((n, 20)))[0] for n in (50, 20))
    rows = np.pad(left * np.logspace(0, -10, 20) @ right.T, ((0, 0), (1, 0)))
    A = sp.csr_array(rng.standard_normal((count, 50)) @ rows)
    # Each singular vector has a like share in the image of this dx.
    dx = np.append(0, right @ np.logspace(0, 10, 20))
    errors = []
    for solver in (OrthogonalKkt(A), DenseKkt(A)):
        solver.factor([Squares(rows)])
        found = solver.solve(rows.T @ (rows @ dx), A @ dx)[0]
        errors.append(np.linalg.norm(rows @ (found - dx)))
    assert errors[0] < 1e-3 < 0.1 < errors[1]


def test_the_factorisation_is_sparse_only_where_its_factor_is():
    parts, A, _ = system(1000, 3, 0)
    assert isinstance(solver_for(parts, A), SparseKkt)
    tangle = sp.random_array(
        (3000, 1001), density=0.005, format="csr", rng=np.random.default_rng(0)
    )
    assert isinstance(solver_for([*parts, Squares(tangle)], A), DenseKkt)


def test_a_singular_matrix_is_factored_only_once_after_the_first_step(monkeypatch):
    calls, factor = [], dense.lapack.dpotrf
    monkeypatch.setattr(dense.lapack, "dpotrf", lambda *a, **k: calls.append(a) or factor(*a, **k))
    part = Cliques(np.array([[1, 2]]), np.array([[[1.0, 1 + 5e-15], [0, 1]]]))
    solver = DenseKkt(sp.csr_array((0, 3)))
    solver.factor([part])
    assert len(calls) == 3
    solver.factor([part])
    assert len(calls) == 4


def test_an_indefinite_matrix_is_refused():
    part = Cliques(np.array([[1, 2]]), np.array([[[1.0, 2], [0, 1]]]))
    with pytest.raises(np.linalg.LinAlgError):
        DenseKkt(sp.csr_array((0, 3))).factor([part])
