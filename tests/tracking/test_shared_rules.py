"""What the tracker and presolve promise for every adaptive method."""

import numpy as np
import pytest
import scipy.sparse as sp

import sdpgrid
from sdpgrid import Problem, Settings, WeightedGrid
from sdpgrid.certify.verifier import Verifier
from sdpgrid.discretize import moving, subspace
from sdpgrid.instances.families import generate
from sdpgrid.model.residuals import Dual, zero_dual
from sdpgrid.tracking import tracker
from sdpgrid.tracking.acceptance import Acceptance, Origin
from sdpgrid.transforms.presolve import Presolved

every_method = pytest.mark.parametrize(
    "method", ["exchange", "subspace", "moving", "interior", "auto"]
)


@pytest.fixture(scope="module")
def problem():
    return generate("planted", n=40, m=8).problem


@every_method
def test_an_iteration_limit_returns_the_best_point(problem, method):
    solution = sdpgrid.solve(problem, method, max_iterations=2)
    assert solution.status == "iteration_limit"
    assert len(solution.history) == 2
    assert np.isfinite(solution.x).all()


@every_method
def test_ctrl_c_returns_the_best_point(problem, method):
    def interrupt(_):
        raise KeyboardInterrupt

    solution = sdpgrid.solve(problem, method, on_round=interrupt)
    assert (solution.status, solution.message.split(";")[0]) == ("time_limit", "interrupted")
    assert np.isfinite(solution.x).all()


@every_method
def test_a_time_limit_stops_the_run(problem, method):
    assert sdpgrid.solve(problem, method, time_limit=1e-9).status == "time_limit"


@every_method
def test_one_seed_gives_one_answer(problem, method):
    first, second = (sdpgrid.solve(problem, method, seed=3) for _ in range(2))
    assert np.array_equal(first.x, second.x)


@every_method
def test_conflicting_equalities_are_infeasible(method):
    problem = Problem([1, 1], [np.eye(2)] * 3, equalities=([[1, 2], [2, 4]], [1, 3]))
    solution = sdpgrid.solve(problem, method)
    assert solution.status == "infeasible"
    assert problem.A.T @ solution.w == pytest.approx([0, 0], abs=1e-9)
    assert problem.a @ solution.w == pytest.approx(-1)


@every_method
def test_equalities_alone_are_solved(method):
    problem = Problem([1, 3], equalities=([[1, 1], [1, -1]], [-3, -1]))
    solution = sdpgrid.solve(problem, method)
    assert solution.status == "optimal"
    assert solution.x == pytest.approx([2, 1])
    assert solution.w == pytest.approx([2, -1])


@every_method
def test_a_free_descent_on_an_infeasible_problem_is_not_unbounded(method):
    matrices = [-np.eye(2), np.diag([1.0, -1.0]), np.zeros((2, 2))]
    problem = Problem([0, 1], matrices)
    solution = sdpgrid.solve(problem, method)
    assert solution.status == "infeasible"
    assert sdpgrid.verify(problem, solution).verified


@pytest.mark.parametrize(("constant", "status"), [(1, "optimal"), (-1, "infeasible")])
def test_a_problem_whose_variables_appear_nowhere(constant, status):
    problem = Problem([0], [constant * np.eye(2), np.zeros((2, 2))])
    solution = sdpgrid.solve(problem, "subspace")
    assert solution.status == status
    assert sdpgrid.verify(problem, solution).verified


def test_nearly_dependent_variables_are_both_kept():
    matrices = [np.eye(2), np.eye(2), np.diag([1, 1 + 1e-8])]
    assert Presolved(Problem([1, 1], matrices)).problem.m == 2


def test_a_vanishing_z_is_no_ray():
    feasible = Problem([0], [-np.eye(2), np.eye(2)])
    tiny = Dual((WeightedGrid(np.eye(2), np.full(2, 1e-200)),), np.zeros(0), np.zeros(0))
    assert not Acceptance(Verifier(feasible), 1e-6).offer_infeasibility(tiny)


def test_a_method_cannot_claim_what_the_verifier_refuses(problem):
    def bluff(run):
        point = np.zeros(run.problem.m), zero_dual(run.problem)
        run.acceptance.keep(*point, error=0.0)
        run.acceptance.offer(*point)

    assert tracker.run(problem, Settings(), "bluff", bluff).status == "inaccurate"


@pytest.mark.parametrize(
    ("family", "parameters", "method", "why"),
    [
        ("eigenvalue", {"n": 250, "m": 5}, "subspace", "large beside m"),
        ("maxcut", {"n": 400, "graph": "torus"}, "moving", "fix the diagonal"),
        ("planted", {"n": 6, "m": 4}, "interior", "cheap"),
    ],
)
def test_auto_chooses_by_shape_and_says_why(family, parameters, method, why):
    solution = sdpgrid.solve(generate(family, **parameters).problem, peers=False)
    assert (solution.solver, solution.method, solution.status) == ("auto", method, "optimal")
    assert why in solution.details["choice"]


def test_auto_prefers_moving_where_a_fixed_diagonal_is_most_of_the_constraints():
    # Bisection of a cycle. Its one full matrix would make a reduced block look worth while.
    n = 250
    edges = sp.eye_array(n, k=1) + sp.eye_array(n, k=1 - n)
    laplacian = 2 * sp.eye_array(n) - edges - edges.T
    diagonal = [sp.coo_array(([1.0], ([i], [i])), shape=(n, n)) for i in range(n)]
    solution = sdpgrid.solve(Problem([0] + [1] * n, [laplacian, np.ones((n, n)), *diagonal]))
    assert solution.details["choice"] == "moving, as the constraints fix the diagonal"
    assert solution.objective == pytest.approx(-n * (2 - 2 * np.cos(2 * np.pi / n)), abs=1e-4)


def test_auto_prefers_moving_for_a_cut_with_an_inequality():
    # Max-cut on an even cycle, where Z[0, 2] >= 0 does not bind: every edge is cut.
    n = 400
    edges = sp.eye_array(n, k=1) + sp.eye_array(n, k=1 - n)
    laplacian = 2 * sp.eye_array(n) - edges - edges.T
    diagonal = [sp.coo_array(([1.0], ([i], [i])), shape=(n, n)) for i in range(n)]
    pair = sp.coo_array(([-1.0, -1.0], ([0, 2], [2, 0])), shape=(n, n))
    sign = np.eye(1, n + 1), [0]
    solution = sdpgrid.solve(
        Problem([0] + [1] * n, [-laplacian / 4, pair, *diagonal], inequalities=sign)
    )
    assert solution.details["choice"] == "moving, as the constraints fix the diagonal"
    assert solution.objective == pytest.approx(n, rel=1e-5)


def test_auto_moves_on_when_a_method_stalls(monkeypatch):
    monkeypatch.setattr(moving, "search", lambda run: None)
    solution = sdpgrid.solve(generate("maxcut", n=225, graph="torus").problem, peers=False)
    assert (solution.method, solution.status) == ("interior", "optimal")
    assert solution.interior_point
    assert solution.details["choice"].startswith("moving")


def test_auto_does_not_credit_a_stalled_interior_point_run(monkeypatch):
    def stall(run):
        run.acceptance.origin = Origin("subspace", interior_point=True)

    monkeypatch.setattr(subspace, "search", stall)
    solution = sdpgrid.solve(generate("maxcut", n=16, graph="torus").problem, peers=False)
    assert (solution.method, solution.status) == ("moving", "optimal")
    assert not solution.interior_point
