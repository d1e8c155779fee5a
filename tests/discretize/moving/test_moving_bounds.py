"""Inequalities on the entries of Z, and other constraints beside large blocks."""

import numpy as np
import pytest
import scipy.sparse as sp

from sdpgrid import Problem, solve, verify
from sdpgrid.discretize.moving.form import Form
from sdpgrid.model.blocks import Entries, SparseBlock


def planted_bounds(n, seed):
    """A fixed diagonal, with a variable for each other entry that is held in a box or half-line.

    Z has rank 3. A variable rests at its lower bound, at its upper one, or between them.
    """
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.standard_normal((n, n)))[0]
    z, slack = (part @ part.T for part in (basis[:, :3] * n**0.5, basis[:, 3:]))
    rows, columns = np.triu_indices(n)
    m, is_off = len(rows), rows != columns
    x, side = rng.standard_normal(m) / 10, rng.choice([-1, 0, 1], m, p=[0.45, 0.1, 0.45]) * is_off
    gaps = rng.uniform(0.1, 1, (2, m))
    lower, upper = x - gaps[0] * (side != -1), x + gaps[1] * (side != 1)
    c = z[rows, columns] * (1 + is_off) - side * rng.uniform(0.1, 1, m)
    entries = Entries(
        np.append(np.zeros(m, int), np.arange(1, m + 1)),
        *(np.tile(part, 2) for part in (rows, columns)),
        np.append(slack[rows, columns] - x, np.ones(m)),
    )
    has_lower, has_upper = (is_off & ((side == s) | (rng.random(m) < 0.5)) for s in (-1, 1))
    each = sp.eye_array(m, format="csr")
    # Each lower bound stands twice in other units, and once more loosely.
    G = sp.vstack([each[has_lower], 3 * each[has_lower], each[has_lower], -each[has_upper]])
    g = np.concatenate(
        [-lower[has_lower], -3 * lower[has_lower], 1 - lower[has_lower], upper[has_upper]]
    )
    return Problem(c, SparseBlock.from_entries(n, m, entries), inequalities=(G, g)), c @ x


@pytest.mark.parametrize("seed", range(4))
def test_bounds_take_no_rows_and_give_the_planted_value(solved, seed):
    problem, value = planted_bounds(30, seed)
    assert Form(problem).rows == 30 < len(problem.g)
    assert (solved(problem, value).u >= 0).all()


def test_an_equality_on_one_variable_is_a_bound_on_both_sides(solved):
    problem, _ = planted_bounds(12, 0)
    fixed = np.flatnonzero(np.diff(problem.G.tocsc().indptr))[::5]
    x = solved(problem, None).x + 1e-3
    rows = sp.eye_array(problem.m, format="csr")[fixed] * -2.0
    free = np.flatnonzero(~np.isin(problem.G.indices, fixed))
    inequalities, equalities = (problem.G[free], problem.g[free]), (rows, -rows @ x)
    problem = Problem(problem.c, *problem.blocks, inequalities=inequalities, equalities=equalities)
    assert len(Form(problem).bounds.equalities) == 0
    solution = solved(problem, solve(problem, "interior").objective)
    assert solution.x[fixed] == pytest.approx(x[fixed], abs=1e-9)


def test_bounds_that_contradict_each_other_are_infeasible():
    pair = np.array([[0.0, 1.0], [1.0, 0.0]])
    bounds = [[0, 1], [0, -1]], [-1, 0.5]
    problem = Problem([1, 0], [np.eye(2), np.eye(2), pair], inequalities=bounds)
    solution = solve(problem, "moving")
    assert solution.status == "infeasible"
    assert verify(problem, solution).verified


def test_a_bound_that_no_psd_matrix_meets_is_infeasible():
    pair = np.array([[0.0, 1.0], [1.0, 0.0]])
    problem = Problem([1], [np.eye(2), pair], inequalities=([[1]], [-2]))
    solution = solve(problem, "moving")
    assert solution.status == "infeasible"
    assert verify(problem, solution).verified


def test_a_bound_on_the_wrong_side_leaves_a_problem_unbounded():
    matrices = [np.eye(2), np.array([[2.0, 1.0], [1.0, 2.0]])]
    assert solve(Problem([-1], matrices, inequalities=([[1]], [1])), "moving").status == "unbounded"
    held = solve(Problem([-1], matrices, inequalities=([[-1]], [5])), "moving")
    assert (held.status, held.objective) == ("optimal", pytest.approx(-5, abs=1e-5))


def test_the_cost_of_theta_may_have_zeros_on_the_edges(models, solved):
    n = 61
    edges = np.roll(np.eye(n), 1, axis=0)
    pairs = [sp.coo_array(([1.0, 1.0], ([i, j], [j, i])), (n, n)) for i, j in np.argwhere(edges)]
    cost = edges + edges.T - 1
    problem = models.disguised(np.eye(1, n + 1)[0], [cost, np.eye(n), *pairs], seed=0)
    form = Form(problem)
    scale = form.spheres.row_scale
    assert len(form.cost.weights) == 1
    assert form.cost.toarray() == pytest.approx(
        problem.blocks[0].matrix(0).toarray() * np.outer(scale, scale), abs=1e-10
    )
    solved(problem, n * np.cos(np.pi / n) / (1 + np.cos(np.pi / n)))
