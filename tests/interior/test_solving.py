"""Whole runs, against planted optima and closed forms."""

import numpy as np
import pytest
import scipy.sparse as sp

import sdpgrid
from exact_problems import ill_posed
from planted_cones import SYMMETRIC, planted
from sdpgrid import Problem
from sdpgrid.cones.second_order import SecondOrder
from sdpgrid.interior.assembly import WholeBlocks
from sdpgrid.interior.cost import estimate
from sdpgrid.interior.kkt.dense import DenseKkt
from sdpgrid.interior.path import CentralPath
from sdpgrid.interior.starts import paths, wide_start


def check(problem, value, solver="interior", **options):
    solution = sdpgrid.solve(problem, solver, **options)
    assert (solution.status, solution.bridge) == ("optimal", "")
    assert sdpgrid.verify(problem, solution).verified
    assert solution.objective == pytest.approx(value, rel=1e-5, abs=1e-5)
    return solution


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kinds", [*((kind,) * 2 for kind in SYMMETRIC), SYMMETRIC * 3])
def test_every_symmetric_cone_is_solved_as_it_is(kinds, seed):
    case = planted(kinds, seed)
    check(case.problem, case.value)


@pytest.mark.parametrize("embedded", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_either_path_reaches_nine_digits(seed, embedded):
    problem, _, _, value = planted(SYMMETRIC * 2, seed)
    cones = WholeBlocks(problem, range(len(problem.psd_blocks))).cones
    for cone in cones:
        cone.start(1.0, 1.0) if embedded else wide_start(cone, problem.c)
    path = CentralPath(problem, cones, np.zeros(problem.m), embedded=embedded)
    last = next(it for it in path if max(it.complementarity, it.primal_residual) < 1e-9)
    assert (problem.c @ last.x, -last.traces[0]) == pytest.approx((value, value), abs=1e-8)


def test_small_blocks_of_unequal_orders_share_a_few_stacks():
    """The largest eigenvalue of all, where each block has two parts and an empty row."""
    rng, blocks, largest = np.random.default_rng(0), [], -np.inf
    for orders in rng.integers(1, 7, (150, 2)):
        halves = [rng.standard_normal((order, order)) for order in orders]
        matrix = sp.block_diag([*(half + half.T for half in halves), [[0.0]]])
        blocks.append([-matrix, sp.diags_array(np.append(np.ones(orders.sum()), 0))])
        largest = max(largest, np.linalg.eigvalsh(matrix.toarray())[-1])
    problem = Problem([1], *blocks)
    assert len(WholeBlocks(problem, range(150)).cones) <= 5
    check(problem, largest)


def test_a_sparse_hermitian_block_gives_the_phases_of_a_ring():
    """diag(x) + C with unit couplings whose phases can be turned away, so x = 2."""
    order = 60
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(order))
    half = phases[:, None] * np.roll(np.eye(order), 1, axis=1) * phases.conj()
    check(Problem(np.ones(order), [half + half.conj().T, *map(np.diag, np.eye(order))]), 2 * order)


def shortest_chain(points, *, tied):
    """A chain of points in the plane from (0, 0) to (3, 4): a cone for each link, and a large one.

    The large cone bounds all the links' lengths by their norm r, so the least r is 5 / sqrt(links).
    The ends are held by equalities, or by pairs of inequalities that leave no interior.
    """
    links = points - 1
    m = 2 * points + links + 1
    every = sp.eye_array(m, format="csr")
    moves, lengths = every[2 : 2 * points] - every[: 2 * links], every[2 * points : -1]
    by_link = np.column_stack((np.arange(links), links + np.arange(2 * links).reshape(-1, 2)))
    H = sp.vstack(
        (sp.vstack((lengths, moves), format="csr")[by_link.ravel()], every[[-1]], lengths)
    )
    ends, a = every[[0, 1, 2 * links, 2 * links + 1]], np.array([0, 0, -3.0, -4])
    held = (
        {"equalities": (ends, a)}
        if tied
        else {"inequalities": (sp.vstack((ends, -ends)), np.r_[a, -a])}
    )
    cones = H, np.zeros(H.shape[0]), [SecondOrder([3] * links + [links + 1])]
    return Problem(np.eye(1, m, m - 1)[0], cones=cones, **held)


@pytest.mark.parametrize("tied", [True, False])
def test_a_sparse_problem_with_a_large_cone_needs_no_dense_matrix(tied, monkeypatch):
    monkeypatch.delattr(DenseKkt, "solve")
    monkeypatch.delattr(DenseKkt, "factor")
    check(shortest_chain(401, tied=tied), 5 / 20)


def test_rays_of_second_order_cones_are_verified():
    disc = np.eye(3, 2, -1), [1, 0, 0], [SecondOrder([3])]
    apart = Problem([1, 1], cones=disc, inequalities=([[1, 1]], [-1.5]))
    open_ended = Problem([-1, 0.5], cones=(np.eye(2), [1, 0], [SecondOrder([2])]))
    for problem, status in ((apart, "infeasible"), (open_ended, "unbounded")):
        solution = sdpgrid.solve(problem, "interior")
        assert solution.status == status
        assert sdpgrid.verify(problem, solution).verified


def test_subspace_keeps_a_second_order_cone_whole_beside_a_reduced_block():
    """The least t with tI + (a'x) I - C PSD and |x| <= 1 is the largest eigenvalue less |a|."""
    half, a = np.random.default_rng(0).standard_normal((60, 60)), np.array([1.0, 2, 2])
    problem = Problem(
        [1, 0, 0, 0],
        [-half - half.T, *(weight * np.eye(60) for weight in (1, *a))],
        cones=(np.diag([0.0, 1, 1, 1]), [1, 0, 0, 0], [SecondOrder([4])]),
    )
    value = np.linalg.eigvalsh(half + half.T)[-1] - 3
    assert not check(problem, value, "subspace", reduce="always").interior_point


def test_the_estimate_sees_a_sparse_factor_and_a_dense_one():
    chain = shortest_chain(3000, tied=True)
    assert estimate(chain).bytes < chain.m**2
    tangle = sp.random_array(
        (9000, chain.m), density=1e-3, format="csr", rng=np.random.default_rng(0)
    )
    tangled = estimate(chain.replaced(G=tangle, g=np.ones(9000)))
    assert tangled.bytes > 8 * chain.m**2
    assert tangled.seconds > 20 * estimate(chain).seconds


@pytest.mark.parametrize("order", [8, 130])
def test_a_variable_that_only_forces_a_face_may_grow(order):
    """The relaxed bisection of a ring: Z has a unit diagonal and sums to 0, so has no interior."""
    half = np.roll(np.eye(order), 1, axis=1)
    units = [sp.coo_array(([1.0], ([k], [k])), shape=half.shape) for k in range(order)]
    problem = Problem([0, *[1] * order], [-half - half.T, np.ones_like(half), *units])
    check(problem, 2 * order * np.cos(2 * np.pi / order))
    explained, cones = np.zeros(problem.m, dtype=bool), WholeBlocks(problem, [0]).cones
    next(paths(problem, cones, explained))
    assert np.flatnonzero(explained).tolist() == [0]


@pytest.mark.parametrize(("row", "embedded"), [([-1, -1, 0], False), ([-1, -1, -1], True)])
def test_only_bounds_let_the_plain_path_go_first_where_no_interior_is_seen(row, embedded):
    """Each inequality and its opposite leave no interior."""
    block = np.array([np.eye(3), *map(np.diag, np.eye(3))])
    problem = Problem([1, 2, 3], block, inequalities=([row, np.negative(row)], [0, 0]))
    cones = WholeBlocks(problem, [0]).cones
    assert bool(next(paths(problem, cones, np.zeros(3, dtype=bool)))._kappa) == embedded
    check(problem, -3 if embedded else -4)


@pytest.mark.parametrize(
    ("defect", "seed"), [("very weakly", 13), ("very weakly", 159), ("weakly", 110)]
)
def test_a_far_point_of_an_infeasible_problem_is_no_optimum(defect, seed):
    """In the first two, x recedes slowly. In the last, presolve's rounding makes an interior."""
    problem = ill_posed(f"{defect} infeasible", seed).problem(seed % 2 == 0)
    assert sdpgrid.solve(problem, "interior").status in ("inaccurate", "infeasible")


@pytest.mark.parametrize("seed", range(10))
def test_a_missing_interior_is_no_obstacle_while_x_converges(seed):
    exact = ill_posed("no interior", seed)
    solution = sdpgrid.solve(exact.problem(), "interior")
    assert solution.status == "optimal"
    assert not exact.is_wrong(solution.objective)


@pytest.mark.parametrize("nudge", [0, 1e-9, 2e-9])
@pytest.mark.parametrize(("degree", "zero"), [(6, 0.8), (8, 0.6), (10, 0.5)])
def test_a_spectral_factor_is_found_where_the_newton_matrix_is_singular_to_rounding(
    degree, zero, nudge
):
    """Of all filters with one autocorrelation, that of minimum phase has the largest first tap."""
    taps, n = np.poly([zero + nudge] * degree), degree + 1
    lags = [(np.eye(n, k=lag) + np.eye(n, k=-lag)) / 2 for lag in range(n)]
    problem = Problem(np.correlate(taps, taps, "full")[degree:], [-np.diag(np.eye(n)[0]), *lags])
    solution = sdpgrid.solve(problem, "interior")
    assert sdpgrid.verify(problem, solution).verified
    assert solution.objective == pytest.approx(taps[0] ** 2, abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_a_path_with_long_steps_is_kept_although_x_is_never_feasible(seed):
    """tr F(x) W = 0 for every x and a semidefinite W, so (P) has no interior."""
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.standard_normal((12, 12)))[0]
    slack, face = basis[:, :5] @ basis[:, :5].T, basis[:, -2:] @ basis[:, -2:].T
    halves, x = rng.standard_normal((10, 12, 12)), rng.standard_normal(10)
    matrices = halves + halves.transpose(0, 2, 1)
    matrices -= np.einsum("ijk,jk", matrices, face)[:, None, None] * face / 2
    c = np.einsum("ijk,jk", matrices, np.eye(12) - slack)
    solution = check(Problem(c, [slack - np.tensordot(x, matrices, 1), *matrices]), c @ x)
    residuals = [each.violation for each in solution.history]
    # A second path would start far from feasible again.
    assert max(np.divide(residuals[1:], residuals[:-1])) < 10
