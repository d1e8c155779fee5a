"""Wrong answers, built by hand, that pass the six DIMACS errors."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import sdpgrid
from exact_problems import REWRITINGS, doubles, rewritten
from sdpgrid import Problem, Solution, Status, WeightedGrid, verify


def point(x, *matrices, **linear):
    grids = tuple(WeightedGrid.from_matrix(np.atleast_2d(z)) for z in matrices)
    return Solution(Status.OPTIMAL, np.array(x, dtype=float), grids, **linear)


def assert_refused_despite_dimacs(problem, solution, words):
    errors = verify(problem, solution)
    assert errors.max_error < 1e-5
    assert not errors.verified
    assert words in errors.reason


@pytest.mark.parametrize("size", [1e-6, 1e-9])
def test_small_matrices_do_not_hide_a_violation(size):
    # x >= 1 and x >= 2; the answer heeds only the first.
    problem = Problem([1], [size * np.diag([-1, -2]), size * np.eye(2)])
    assert_refused_despite_dimacs(problem, point([1], np.diag([1 / size, 0])), "not PSD")
    assert verify(problem, point([2], np.diag([0, 1 / size]))).verified


@pytest.mark.parametrize("thin", [1e-6, 1e-8])
def test_a_thin_direction_does_not_hide_a_violation(thin):
    turn = np.array([[3, 4], [-4, 3]]) / 5
    f0, f1 = (turn @ np.diag(d) @ turn.T for d in ([-1, -2 * thin], [1, thin]))
    problem = Problem([1], [f0, f1])
    assert_refused_despite_dimacs(problem, point([1], np.outer(*[turn[:, 0]] * 2)), "not PSD")
    assert verify(problem, point([2], np.outer(*[turn[:, 1]] * 2) / thin)).verified


@pytest.mark.parametrize("copies", [1, 3000])
def test_nearly_dependent_matrices_do_not_hide_a_residual(copies):
    # In y = (x1 + x2, 1e-8 x2): min y1 + y2 / 2 with y1 >= 1 and y1 + y2 >= -3, so y = (1, -4).
    rows = sp.block_diag([np.array([[1, 1], [1, 1 + 1e-8]])] * copies)
    problem = Problem([1, 1 + 5e-9] * copies, inequalities=(rows, [-1, 3] * copies))
    wrong = point([1, 0] * copies, u=np.array([1.0, 0] * copies))
    assert_refused_despite_dimacs(problem, wrong, "misses its equations")


def test_nor_does_a_constraint_that_sees_only_their_difference():
    # The same, with the bound y2 >= -10, whose row is 1e-8 x2 + 10 >= 0.
    rows = [[1, 1], [1, 1 + 1e-8], [0, 1e-8]]
    problem = Problem([1, 1 + 5e-9], inequalities=(rows, [-1, 3, 10]))
    assert not verify(problem, point([1, 0], u=np.array([1.0, 0, 0]))).verified


def test_a_shift_does_not_hide_a_violation():
    # min x1 - x2 with x1 - x2 >= 1 twice over, once with a margin, around x = 1e6.
    rows = [[1, -1], [1, -1], [0, 1], [0, -1]]
    problem = Problem([1, -1], inequalities=(rows, [-1, -2, -1e6, 1e6 + 1]))
    wrong = point([1e6 + 1, 1e6], u=np.array([1.0, 0, 0, 0]))
    assert_refused_despite_dimacs(problem, wrong, "not PSD")


def test_nor_does_a_shift_of_only_some_variables():
    # As above, beside an x3 between -1 and 1 that costs nothing.
    rows = [[1, -1, 0], [1, -1, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1]]
    constants = [-1e6 - 1, -1e6 - 2, -1e6, 1e6 + 1, 1, 1]
    problem = Problem([1, -2, 0], inequalities=(rows, constants))
    wrong = point([2e6 + 2, 1e6 + 1, 0], u=np.array([1.0, 0, 0, 1, 0, 0]))
    assert_refused_despite_dimacs(problem, wrong, "not PSD")


@pytest.mark.parametrize("unit", [1.0, 1e-9, 1e9])
@pytest.mark.parametrize("size", [1.0, 1e-9])
def test_far_bounds_do_not_hide_a_violation(size, unit):
    rows = size * unit * np.array([[1], [1], [-1], [1], [-1]])
    problem = Problem([unit], inequalities=(rows, size * np.array([-1, -2, 1e9, 1e9, 1e9])))
    wrong = point([1 / unit], u=np.array([1 / size, 0, 0, 0, 0]))
    assert_refused_despite_dimacs(problem, wrong, "not PSD")
    assert verify(problem, point([2 / unit], u=np.array([0, 1 / size, 0, 0, 0]))).verified


def test_a_variable_of_its_own_does_not_hide_a_small_constraint():
    # min x1 with x1 >= 1; and, in small units, x2 <= x1 and x2 >= 2.
    small = 1e-9 * np.array([np.diag([0, -2]), np.diag([1, 0]), np.diag([-1, 1])])
    problem = Problem([1, 0], [[[-1]], [[1]], [[0]]], small)
    assert_refused_despite_dimacs(problem, point([1, 1.5], 1, np.zeros((2, 2))), "not PSD")


def test_a_small_violation_is_refused_for_what_it_is_worth():
    # Only x = 0 is feasible. A violation of 1e-6 buys the value -1e-3, with a large Z to match.
    problem = Problem([1], [np.diag([0, 1]), [[0, 1], [1, 0]]])
    z = np.array([[500, 0.5], [0.5, 5e-4]])
    errors = verify(problem, point([-1e-3], z), tol=1e-4)
    assert errors.verified
    assert verify(problem, point([-1e-3], z)).scaled_error == pytest.approx(5e-4, rel=0.01)


def test_a_contradiction_that_presolve_finds_is_named():
    problem = Problem([0], equalities=(1e-9 * np.ones((2, 1)), [-1e-9, -2e-9]))
    assert_refused_despite_dimacs(problem, point([1], w=np.zeros(2)), "contradict")
    problem = Problem([1, 1 + 1e-8], [[[-1]], [[1]], [[1]]])
    assert_refused_despite_dimacs(problem, point([1, 0], 1), "no optimum")


@pytest.mark.parametrize("how", REWRITINGS)
@pytest.mark.parametrize("seed", range(3))
def test_the_answer_to_a_loosened_problem_is_refused(how, seed):
    """It has a feasible Z, and an x that is infeasible by a share of each constraint's own size."""
    exact = rewritten(how, seed)
    problem = exact.problem()
    right = sdpgrid.solve(problem)
    assert verify(problem, right).verified
    # F(x) at a point well inside has the shape of the block, however that is written.
    inside = sdpgrid.solve(problem.with_objective(0 * problem.c), "interior").x
    blocks = [doubles(block) for block in exact.blocks]
    for block, original in zip(blocks, problem.blocks, strict=True):
        block[0] += 0.01 * original.at(inside)
    linear = {"inequalities": (problem.G, problem.g), "equalities": (problem.A, problem.a)}
    wrong = sdpgrid.solve(Problem(problem.c, *blocks, **linear))
    assert wrong.objective < right.objective
    assert not verify(
        problem, Solution(wrong.status, wrong.x, wrong.grids, wrong.u, wrong.w)
    ).verified


def test_rounding_level_data_is_no_certificate_of_infeasibility():
    problem = Problem([1], [[[-1]], [[1]]], equalities=([[0]], [5e-18]))
    assert verify(problem, point([1], 1, w=np.zeros(1))).verified
    ray = replace(point([0], 0, w=np.array([-1.0])), status=Status.INFEASIBLE)
    assert not verify(problem, ray).verified
