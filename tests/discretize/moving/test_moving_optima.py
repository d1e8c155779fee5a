"""`moving` against values that are known without it."""

import csv
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import sdpgrid
from sdpgrid import Problem
from sdpgrid.instances.families import generate

with (Path(__file__).parents[2] / "cases" / "expected.csv").open() as table:
    CASES = [row for row in csv.DictReader(table) if row["status"] != "refused"]

KNOWN = [("cycle_cut", 41), ("paley_theta", 29), ("cycle_bisection", 40)]


@pytest.mark.parametrize(("name", "n"), KNOWN)
@pytest.mark.parametrize("tol", [1e-4, 1e-6, 1e-8])
def test_closed_forms(models, solved, name, n, tol):
    c, matrices, value = getattr(models, name)(n)
    solved(models.problem(c, matrices), value, tol=tol)


@pytest.mark.parametrize(("name", "n"), KNOWN)
@pytest.mark.parametrize("seed", range(3))
def test_order_sign_and_scale_of_the_constraints_do_not_matter(models, solved, name, n, seed):
    c, matrices, value = getattr(models, name)(n)
    solved(models.disguised(c, matrices, seed), value)


@pytest.mark.parametrize(("n", "m"), [(3, 2), (12, 20), (40, 8), (30, 120)])
def test_planted_optima_without_structure(solved, n, m):
    instance = generate("planted", n=n, m=m)
    solved(instance.problem, instance.reference)


@pytest.mark.parametrize(("rank", "points"), [(7, 1), (2, 12)])
def test_the_grid_grows_and_shrinks_towards_the_rank(models, solved, rank, points):
    c, matrices, value = models.planted_diagonal(80, rank)
    solution = solved(Problem(c, matrices), value, points=points, tol=1e-8)
    assert solution.history[0].grid_size == points
    assert solution.grid_points < 12
    assert (np.linalg.svd(solution.grids[0].matrix())[1] > 1e-4).sum() == rank


@pytest.mark.parametrize("seed", range(3))
def test_blocks_inequalities_and_equalities_together(solved, seed):
    rng = np.random.default_rng(seed)
    m = 9
    x, c, blocks = rng.standard_normal(m), np.zeros(m), []
    for order in (12, 5, 5, 2):
        matrices = rng.standard_normal((m, order, order))
        matrices += matrices.mT
        matrices[0] = matrices[0] @ matrices[0] + np.eye(order)
        point, *rest = np.linalg.qr(rng.standard_normal((order, order)))[0]
        c += point @ matrices @ point
        blocks.append([np.transpose(rest) @ rest - np.tensordot(x, matrices, 1), *matrices])
    G, A = rng.random((4, m)), rng.standard_normal((2, m))
    u, w = np.array([1.0, 0.0, 2.0, 0.0]), rng.standard_normal(2)
    c += G.T @ u + A.T @ w
    problem = Problem(c, *blocks, inequalities=(G, (u == 0) - G @ x), equalities=(A, -A @ x))
    assert solved(problem, c @ x).x == pytest.approx(x, abs=1e-2)


def test_a_linear_program(solved):
    inequalities = [[1, 0], [0, 1], [-1, -2], [-3, -1]], [0, 0, 4, 6]
    solution = solved(Problem([-1, -1], inequalities=inequalities), -2.8)
    assert solution.x == pytest.approx([1.6, 1.2], abs=1e-4)


def test_three_structures_side_by_side(models, solved):
    parts = [getattr(models, name)(n) for name, n in KNOWN]
    m, start, blocks = sum(len(c) for c, _, _ in parts), 0, []
    for c, (constant, *own), _ in parts:
        zero = sp.coo_array(constant.shape)
        blocks.append([constant, *[zero] * start, *own, *[zero] * (m - start - len(c))])
        start += len(c)
    problem = Problem(np.concatenate([c for c, _, _ in parts]), *blocks)
    solved(problem, sum(value for _, _, value in parts))


def test_a_weighted_trace_gives_a_generalised_eigenvalue(solved):
    rng = np.random.default_rng(0)
    matrix = sp.random_array((500, 500), density=0.01, rng=rng)
    matrix, weights = matrix + matrix.T, sp.diags_array(rng.uniform(0.1, 10, 500))
    largest = scipy.linalg.eigvalsh(matrix.toarray(), weights.toarray())[-1]
    solved(Problem([1], [-matrix, weights]), largest)


def test_a_bipartite_graph_is_cut_whole(solved):
    side, n = 30, 900
    cycle = sp.csr_array(np.roll(np.eye(side), 1, axis=0))
    edges = sp.kronsum(cycle, cycle)
    cost = (edges + edges.T) / 4 - sp.eye_array(n)
    diagonal = [sp.coo_array(([1.0], ([i], [i])), shape=(n, n)) for i in range(n)]
    solved(Problem(np.ones(n), [cost, *diagonal]), 2 * n)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("mcp250-1", 317.2643),
        ("maxG11", 629.1648),
        ("gpp100", -44.9435),
        ("gpp250-1", -15.44492),
        ("theta2", 32.87917),
        ("qpG11", 2448.659),
        ("truss1", -8.999996),
    ],
)
def test_published_values(data_dir, solved, name, value):
    solved(sdpgrid.read(data_dir / "sdplib" / f"{name}.dat-s"), value)


@pytest.mark.filterwarnings("ignore::sdpgrid.SdpgridWarning")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_awkward_cases_get_the_answer_or_an_honest_refusal(cases_dir, case):
    problem = sdpgrid.read(cases_dir / case["file"])
    solution = sdpgrid.solve(problem, "moving")
    if case["status"] in ("optimal", "infeasible", "unbounded"):
        assert solution.status == case["status"]
    else:
        assert solution.status in ("optimal", "inaccurate")
    if solution.status == "inaccurate":
        assert solution.message
    else:
        assert sdpgrid.verify(problem, solution).verified
    if solution.status == "optimal" and case["objective"]:
        expected = pytest.approx(float(case["objective"]), abs=float(case["within"]))
        assert solution.objective == expected
