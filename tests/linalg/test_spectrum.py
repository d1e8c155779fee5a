import tracemalloc

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from threadpoolctl import threadpool_info, threadpool_limits

from sdpgrid.linalg import cholesky
from sdpgrid.linalg.spectrum import deficit, deficit_at_most, plan_for


def edges(kind, n, rng):
    nodes = np.arange(n)
    if kind == "torus":
        side = int(n**0.5)
        return np.tile(nodes, 2), np.concatenate(((nodes + 1) % n, (nodes + side) % n))
    if kind == "arrow":
        return np.tile(nodes, 2), np.concatenate(((nodes + 1) % n, np.zeros(n, dtype=int)))
    if kind == "band":
        return np.repeat(nodes, 40), (nodes[:, None] + np.arange(1, 41)).ravel() % n
    count = {"scattered": n // 3, "random": 5 * n, "full": n * n // 8}[kind]
    return rng.integers(n, size=(2, count))


def laplacian(kind, n):
    """PSD, with the constant vector in its null space."""
    rng = np.random.default_rng(n)
    rows, columns = edges(kind, n, rng)
    weights = sp.csr_array((rng.random(len(rows)), (rows, columns)), shape=(n, n))
    weights = weights + weights.T
    return sp.csr_array(sp.diags_array(weights.sum(axis=1)) - weights)


def shifted(matrix, shift):
    return sp.csr_array(matrix + shift * sp.eye_array(matrix.shape[0]))


KINDS = ["torus", "arrow", "band", "scattered", "random", "full"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [60, 1300])
def test_the_factorisation_decides_on_either_side_of_the_limit(kind, n):
    matrix = shifted(laplacian(kind, n), -1e-6)
    before = matrix.copy()
    assert deficit_at_most(matrix, 1.01e-6)
    assert not deficit_at_most(matrix, 0.99e-6)
    assert (matrix != before).nnz == 0


@pytest.mark.parametrize("kind", KINDS)
def test_the_deficit_agrees_with_a_dense_eigenvalue(kind):
    matrix = laplacian(kind, 1100)
    matrix = sp.csr_array(matrix - sp.diags_array(np.random.default_rng(1).random(1100)))
    truth = -scipy.linalg.eigvalsh(matrix.toarray(), subset_by_index=(0, 0))[0]
    value, certified = deficit(matrix, 1e-8)
    assert certified
    assert truth * (1 - 1e-9) <= value <= truth * 1.04


def test_an_eigenvalue_that_lanczos_misses_is_still_found():
    # A long path: the spectrum is dense at 0, and far too wide for the iteration to resolve.
    n = 20_000
    degree = np.r_[1.0, np.full(n - 2, 2.0), 1.0]
    path = sp.diags_array([degree, -np.ones(n - 1), -np.ones(n - 1)], offsets=[0, 1, -1])
    value, certified = deficit(shifted(path, -1e-7), 1e-9)
    assert certified
    assert 1e-7 <= value <= 1.04e-7


@pytest.mark.parametrize("scale", [0.0, 1.0])
def test_a_psd_matrix_has_no_deficit(scale):
    value, certified = deficit(scale * laplacian("torus", 1600), 1e-8)
    assert certified
    assert value <= 1e-12


def test_hopeless_fill_gives_a_labelled_estimate_in_little_memory():
    matrix = shifted(laplacian("random", 20_000), -3e-6)
    tracemalloc.start()
    value, certified = deficit(matrix, 1e-8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert not certified
    assert value == pytest.approx(3e-6, rel=0.03)
    assert peak < 200e6


def test_a_misleading_hint_does_not_hide_the_lowest_eigenvalue(monkeypatch):
    monkeypatch.setattr(cholesky, "_OPERATIONS", -np.inf)
    part = laplacian("random", 700)
    matrix = sp.block_diag([part, shifted(part, -1e-5)], format="csr")
    hint = np.repeat([1.0, 0.0], 700)[:, None]
    assert deficit(matrix, 1e-8, hint) == (pytest.approx(1e-5, rel=0.03), False)
    assert not deficit_at_most(matrix, 0.9e-5, hint)
    assert deficit_at_most(matrix, 1.1e-5, hint)


@pytest.mark.parametrize("seed", range(40))
def test_the_sparse_factorisation_agrees_with_lapack_on_any_pattern(seed):
    rng = np.random.default_rng(seed)
    kind, n = KINDS[seed % len(KINDS)], int(rng.integers(1, 400))
    matrix = laplacian(kind, n)
    if seed % 3 == 0:
        # Rows with the same neighbours, which the ordering merges.
        matrix = sp.kron(laplacian(kind, n // 3 + 1), rng.random((3, 3)))
    if seed % 4 == 0:
        matrix = sp.block_diag([matrix, laplacian("arrow", 300), sp.eye_array(2)])
    mixed = rng.permutation(matrix.shape[0])
    matrix = sp.csr_array(matrix + matrix.T)[mixed][:, mixed]
    matrix = sp.csr_array(matrix - sp.diags_array(rng.random(len(mixed))))
    lowest = np.linalg.eigvalsh(matrix.toarray())[0]
    plan = cholesky.SparseCholesky(matrix)
    assert plan.is_definite(1e-9 - lowest) is True
    assert plan.is_definite(-1e-9 - lowest) is False


@pytest.mark.parametrize("threads", [2, 3, 5])
def test_fronts_that_threads_share_find_the_lowest_eigenvalue_of_a_cube(monkeypatch, threads):
    side, counts, side_by_side = 22, [], cholesky.side_by_side
    path = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    plan = cholesky.SparseCholesky(sp.csr_array(sp.kronsum(sp.kronsum(path, path), path)))
    lowest = 6 * (1 - np.cos(np.pi / (side + 1)))
    # Both a root and a front with a boundary are large enough to be shared.
    boundaries = np.diff(plan._tree.offsets)
    is_shared = np.diff(plan._tree.firsts) + boundaries >= 400
    assert boundaries[is_shared].min() == 0 < boundaries[is_shared].max()
    monkeypatch.setattr(
        cholesky, "side_by_side", lambda *a: counts.append(a[1]) or side_by_side(*a)
    )
    with threadpool_limits(threads):
        before = threadpool_info()
        # A larger deficit stops an earlier front, while the other threads are waiting.
        margins = 1e-10, -1e-10, -0.01, -0.05, -1.0
        assert [plan.is_definite(each - lowest) for each in margins] == [True] + 4 * [False]
        with pytest.raises(ZeroDivisionError):
            plan.is_definite(0.0, meanwhile=lambda: 1 / 0)
        assert threadpool_info() == before
    assert counts == [threads] * 6


def test_a_plan_lends_its_pattern_and_never_its_values():
    torus, other = laplacian("torus", 900), laplacian("random", 900)
    plan = plan_for(shifted(torus, 1.0))
    assert plan.reused_for(shifted(torus, -1e-6)) is not None
    assert plan.reused_for(other) is None
    for matrix in (torus, other):
        assert deficit_at_most(shifted(3 * matrix, -1e-6), 1.01e-6, plan=plan)
        assert not deficit_at_most(shifted(3 * matrix, -1e-6), 0.99e-6, plan=plan)


@pytest.mark.parametrize("kind", ["torus", "full"])
@pytest.mark.parametrize("poison", [np.nan, np.inf])
def test_a_matrix_that_is_not_finite_is_not_definite(kind, poison):
    matrix = laplacian(kind, 400)
    matrix[0, matrix[[0]].indices.max()] = poison
    assert cholesky.SparseCholesky(matrix).is_definite(1.0) is False


def test_a_factorisation_that_would_not_fit_is_not_begun():
    matrix = laplacian("random", 1000)
    assert cholesky.SparseCholesky(matrix, memory=1e5).is_definite(1.0) is None
    assert cholesky.SparseCholesky(matrix, memory=1e8).is_definite(1.0) is True
