"""The verdict and the proofs over every kind of cone."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import sdpgrid
from planted_cones import KINDS, SYMMETRIC, planted
from sdpgrid import Problem, Solution, Status, WeightedGrid
from sdpgrid.cones.rotated import RotatedSecondOrder
from sdpgrid.cones.second_order import SecondOrder
from sdpgrid.model.residuals import Dual, solution_of

CONES = [kind for kind in KINDS if kind != "quadratic"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_a_planted_optimum_is_verified_with_errors_at_rounding(kind, seed):
    case = planted([kind, kind], seed)
    errors = sdpgrid.verify(case.problem, case.solution)
    assert errors.verified
    assert max(errors.max_error, errors.scaled_error) < 1e-11


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", CONES)
def test_a_point_pushed_out_of_its_cone_is_refused(kind, seed):
    """Without an objective, nothing but the cone can object."""
    case = planted([kind], seed)
    level = case.problem.with_objective(np.zeros(5))
    for step, holds in ((1e-3, True), (-1e-3, False)):
        x = case.x + step * np.eye(5)[0]
        errors = sdpgrid.verify(level, solution_of(level, Status.OPTIMAL, x, case.dual.scaled(0)))
        assert errors.verified == holds
        assert holds or errors.reason.startswith("e4")


@pytest.mark.parametrize("kind", CONES)
def test_a_multiplier_pushed_out_of_the_dual_cone_is_refused(kind):
    """It meets its equations and has no gap, as the cost is turned round with it."""
    case = planted([kind], 0)
    problem, dual = case.problem.with_objective(-case.problem.c), case.dual.scaled(-1)
    errors = sdpgrid.verify(problem, solution_of(problem, Status.OPTIMAL, case.x, dual))
    assert errors.reason.startswith("e2")
    assert max(abs(errors[index]) for index in (0, 2, 3, 4, 5)) < 1e-12


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_quadratic_objective_refuses_a_point_that_is_only_feasible(unit):
    problem = Problem([0, -unit], quadratic=np.diag([1e4, unit**2]))
    for x, holds in (([0, 1 / unit], True), ([0, 1.05 / unit], False), ([1e-3, 1 / unit], False)):
        assert sdpgrid.verify(problem, Solution(Status.OPTIMAL, np.array(x))).verified == holds


def test_a_direction_along_which_the_objective_curves_is_no_ray():
    problem = Problem([-1, -1], quadratic=np.diag([1.0, 0]))
    for direction, holds in (([0.0, 1], True), ([1.0, 1], False)):
        claim = Solution(Status.UNBOUNDED, direction=np.array(direction))
        assert sdpgrid.verify(problem, claim).verified == holds


@pytest.mark.parametrize("thinness", [1e-4, 1e-8])
@pytest.mark.parametrize("kind", ["plain", "rotated"])
def test_a_violation_along_a_cones_thin_side_is_seen(kind, thinness):
    """Maximise x with 1 >= x^2 / 2, and with a looser bound that the wrong answer stops at."""
    H, h = np.array([[0], [0], [thinness**0.5]]), np.array([1, thinness, 0])
    cones = RotatedSecondOrder([3])
    if kind == "plain":
        H, h, cones = cones.turning() @ H, cones.turned(h), SecondOrder([3])
    problem = Problem([-1], inequalities=([[-1]], [1.42]), cones=(H, h, [cones]))
    dual = Dual((), np.ones(1), np.zeros(0), np.zeros(3))
    errors = sdpgrid.verify(problem, solution_of(problem, Status.OPTIMAL, np.array([1.42]), dual))
    assert errors.max_error < 1e-5
    assert not errors.verified
    right = sdpgrid.solve(problem, "interior")
    assert sdpgrid.verify(problem, right).verified
    assert right.objective == pytest.approx(-(2**0.5), rel=1e-5)


def test_the_grids_of_arrow_blocks_are_what_is_judged():
    case = planted(["second-order", "rotated", "psd"], 0)
    plain = tuple(WeightedGrid.from_matrix(grid.matrix()) for grid in case.solution.grids)
    assert sdpgrid.verify(case.problem, replace(case.solution, grids=plain)).verified
    doubled = WeightedGrid(plain[0].points, 2 * plain[0].weights)
    wrong = replace(case.solution, grids=(doubled, *plain[1:]))
    assert not sdpgrid.verify(case.problem, wrong).verified
    traces = case.dual.w @ case.problem.A
    for block, grid in zip(case.problem.blocks, plain, strict=True):
        traces += [np.sum(block.matrix(i) * grid.matrix()) for i in range(1, 6)]
    assert traces == pytest.approx(case.problem.c)


def rays(x):
    return {
        "second-order": ([cp.norm(x) <= x[0] - 1 + x[1] / 2, x[0] <= 1], cp.norm(x[1:]) - 2 * x[0]),
        "exponential": ([cp.exp(x[0]) + cp.exp(x[1]) <= x[0] + x[1]], cp.exp(x[0]) + x[0] + x[1]),
        "power": ([cp.PowCone3D(*x, 0.3), x[:2] <= 1, x[2] >= 2], -cp.geo_mean(x, approx=False)),
        "quadratic": ([x >= 1, cp.sum(x) <= 1], cp.sum_squares(x[:2]) + x[2]),
    }


@pytest.mark.parametrize("kind", ["second-order", "exponential", "power", "quadratic"])
@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_rays_are_verified_over_each_cone(kind, solver):
    x = cp.Variable(3)
    constraints, objective = rays(x)[kind]
    for model, status in (
        (
            cp.Problem(cp.Minimize(cp.sum_squares(x) * (kind == "quadratic")), constraints),
            "infeasible",
        ),
        (cp.Problem(cp.Minimize(objective)), "unbounded"),
    ):
        problem = sdpgrid.from_cvxpy(model)
        solution = sdpgrid.solve(problem, solver)
        errors = sdpgrid.verify(problem, solution)
        assert (solution.status, errors.reason) == (status, "")
        if kind == "second-order":
            assert sdpgrid.prove(problem, solution).proved


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kinds", [[kind] for kind in SYMMETRIC[:3]] + [SYMMETRIC])
def test_proved_bounds_hold_the_planted_value_closely(kinds, seed):
    case = planted(kinds, seed)
    proof = sdpgrid.prove(case.problem, sdpgrid.solve(case.problem, "scs"))
    # The planted value is itself rounded.
    assert proof.lower - 1e-13 <= case.value <= proof.upper + 1e-13
    assert proof.upper - proof.lower < 1e-4 * (1 + abs(case.value))


@pytest.mark.parametrize("seed", range(6))
def test_a_wrong_answer_gives_no_false_bound(seed):
    case, rng = planted(SYMMETRIC[:3], seed), np.random.default_rng(seed)
    size = 10.0 ** -rng.integers(1, 12)
    dual = case.dual._replace(v=case.dual.v + size * rng.standard_normal(len(case.dual.v)))
    wrong = solution_of(case.problem, Status.OPTIMAL, case.x - size, dual.scaled(1 + size))
    proof = sdpgrid.prove(case.problem, wrong)
    assert proof.lower - 1e-13 <= case.value <= proof.upper + 1e-13


def test_many_cones_are_proved_as_they_are():
    """The distances of x from 0 and from (3, 4), 150 times each, add up to at least 750."""
    H = sp.block_array(
        [[sp.kron(sp.eye_array(300), [[1], [0], [0]]), np.tile(np.eye(3, 2, k=-1), (300, 1))]]
    )
    h = np.tile([0, 0, 0, 0, -3, -4], 150)
    problem = Problem(np.r_[np.ones(300), 0, 0], cones=(H, h, [SecondOrder([3] * 300)]))
    proof = sdpgrid.prove(problem, sdpgrid.solve(problem, "clarabel"))
    assert proof.lower <= 750 <= proof.upper < proof.lower + 0.05


def test_a_sum_of_squares_is_proved():
    x = cp.Variable(2)
    model = cp.Problem(cp.Minimize(0.3 * cp.sum_squares(x - 2)), [cp.sum(x) <= 2])
    problem = sdpgrid.from_cvxpy(model)
    proof = sdpgrid.prove(problem, sdpgrid.solve(problem, "clarabel"))
    assert proof.lower <= 0.6 <= proof.upper < proof.lower + 1e-4


@pytest.mark.parametrize("kind", ["exponential", "power", "quadratic"])
def test_where_there_is_no_proof_the_reason_says_so(kind):
    case = planted([kind], 0)
    proof = sdpgrid.prove(case.problem, case.solution)
    assert (proof.lower, proof.upper) == (-np.inf, np.inf)
    assert "there is no proof for" in proof.reason
    assert kind in proof.reason
