"""Each bridge takes a planted problem to a solver, and the planted optimum back."""

import cvxpy as cp
import numpy as np
import pytest

import sdpgrid
from planted_cones import KINDS, SYMMETRIC, planted
from sdpgrid.cones.base import EXPONENTIAL, FEATURES, HERMITIAN, POWER, PSD, SECOND_ORDER
from sdpgrid.solvers.running import with_objectives
from sdpgrid.transforms.dualising import smaller_dual
from sdpgrid.transforms.routes import Route

TAKEN = {
    "blocks": {PSD, EXPONENTIAL, POWER},
    "plain cones": {PSD, HERMITIAN, SECOND_ORDER, EXPONENTIAL, POWER},
    "all": FEATURES,
}


@pytest.mark.parametrize("taken", TAKEN)
@pytest.mark.parametrize("kinds", [[kind] * 2 for kind in KINDS] + [KINDS])
def test_the_optimum_comes_back_over_every_route(kinds, taken):
    case = planted(kinds, len(kinds[0]))
    route = Route(case.problem, TAKEN[taken])
    assert route.problem.features <= TAKEN[taken]
    assert bool(route.name) != (case.problem.features <= TAKEN[taken])
    found = route.restore(sdpgrid.solve(route.problem, "clarabel", tol=1e-8))
    solution = with_objectives(case.problem, found)
    assert sdpgrid.verify(case.problem, solution, 1e-6).verified
    assert [solution.objective, solution.dual_objective] == pytest.approx(
        [case.value] * 2, abs=1e-5
    )


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
@pytest.mark.parametrize("kind", KINDS)
def test_clarabel_and_scs_take_what_they_have_a_cone_for(kind, solver):
    case = planted([kind, kind], 1)
    solution = sdpgrid.solve(case.problem, solver)
    lacking = {"clarabel": "hermitian", "scs": "general power"}[solver]
    assert bool(solution.bridge) == (kind in ("rotated", lacking))
    assert sdpgrid.verify(case.problem, solution).verified
    assert solution.objective == pytest.approx(case.value, abs=1e-4)


@pytest.mark.parametrize("solver", ["interior", "subspace", "exchange", "moving"])
def test_our_methods_solve_the_symmetric_cones_and_skip_the_others(solver):
    case = planted([*SYMMETRIC, "quadratic"], 2)
    solution = sdpgrid.solve(case.problem, solver, tol=1e-5)
    assert "quadratic objective as a second-order cone" in solution.bridge
    assert sdpgrid.verify(case.problem, solution).verified
    assert solution.objective == pytest.approx(case.value, abs=1e-3)
    skipped = sdpgrid.solve(planted(["exponential"], 0).problem, solver)
    assert skipped.status == "skipped"
    assert "does not take exponential cones" in skipped.message


def test_a_plug_in_that_knows_only_blocks_gets_arrows():
    class BlocksOnly(sdpgrid.Solver):
        name = "blocks only"

        def solve(self, model, settings):
            linear = {"inequalities": (model.G, model.g), "equalities": (model.A, model.a)}
            lists = ([block.matrix(i) for i in range(model.m + 1)] for block in model.blocks)
            found = sdpgrid.solve(sdpgrid.Problem(model.c, *lists, **linear), "clarabel")
            return sdpgrid.Solution(found.status, found.x, found.grids, found.u, found.w)

    case = planted(SYMMETRIC, 3)
    solution = sdpgrid.solve(case.problem, BlocksOnly())
    assert solution.bridge == "second-order cones as PSD blocks; Hermitian blocks as real ones"
    assert sdpgrid.verify(case.problem, solution).verified


def model_of_matrices(seed, trace=3.0, is_bounded=True):
    rng = np.random.default_rng(seed)
    X, Y = cp.Variable((4, 4), PSD=True), cp.Variable((3, 3), hermitian=True)
    t, u, free = cp.Variable(), cp.Variable(3), cp.Variable()
    C = rng.standard_normal((3, 3)) + 1j * rng.standard_normal((3, 3))
    gain = cp.sum(cp.multiply(rng.standard_normal((4, 4)), X)) + cp.real(cp.trace(C @ Y))
    total = cp.trace(X) + cp.real(cp.trace(Y)) + t
    constraints = [X >> 0, 2 * Y >> -np.eye(3) / 9, cp.SOC(t, u), X[0, 1] == free, u[0] <= 0.1]
    constraints.append(total == trace if is_bounded else total >= trace)
    return cp.Problem(cp.Maximize(gain + cp.sum(u) + free + 7), constraints)


@pytest.mark.parametrize("seed", range(3))
def test_a_dualised_model_has_its_own_value_and_history(seed):
    model, rounds = model_of_matrices(seed), []
    problem = sdpgrid.from_cvxpy(model)
    solution = sdpgrid.solve(problem, "interior", on_round=rounds.append)
    assert (solution.bridge.split("; ")[0], solution.newton_order) == ("dualised", 3)
    assert sdpgrid.verify(problem, solution).verified
    assert problem.statement.value(solution.objective) == pytest.approx(model.solve("CLARABEL"))
    assert rounds == list(solution.history)
    assert rounds[-1].objective == pytest.approx(solution.objective, abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "status"),
    [({}, "optimal"), ({"trace": -5}, "infeasible"), ({"is_bounded": False}, "unbounded")],
)
def test_points_and_rays_cross_to_the_dual_and_back(arguments, status):
    problem = sdpgrid.from_cvxpy(model_of_matrices(0, **arguments))
    dual = smaller_dual(problem)
    carried = dual.carry(sdpgrid.solve(problem, "clarabel"))
    assert sdpgrid.verify(dual.problem, carried).verified
    for solution in (dual.restore(carried), sdpgrid.solve(problem, "interior")):
        assert solution.status == status
        assert sdpgrid.verify(problem, solution).verified
    assert (solution.x is None) == (status == "infeasible")


def test_a_file_or_a_problem_keeps_the_side_that_it_states():
    problem = sdpgrid.from_cvxpy(model_of_matrices(0))
    stated = problem.with_objective(problem.c)
    assert "dualised" not in sdpgrid.solve(stated, "interior").bridge
