"""`subspace` and `exchange` from a start: fewer rounds if it is good, and no harm if not."""

from dataclasses import replace

import numpy as np
import pytest

import sdpgrid
from sdpgrid import Problem
from sdpgrid.instances.families import generate

pytestmark = pytest.mark.parametrize("solver", ["subspace", "exchange"])


def solve(problem, solver, start=None):
    options = {"reduce": "always"} if solver == "subspace" else {}
    return sdpgrid.solve(problem, solver, start=start, **options)


def assert_right(problem, solution):
    assert solution.status == "optimal"
    assert sdpgrid.verify(problem, solution).verified
    truth = sdpgrid.solve(problem, "interior").objective
    assert solution.objective == pytest.approx(truth, rel=1e-5, abs=1e-5)


def pencil(seed, change=0.0, **linear):
    """With each entry of F0 changed by about this share."""
    problem = generate("eigenvalue", n=50, m=6, seed=seed).problem
    matrices = problem.blocks[0].matrices.copy()
    noise = np.triu(np.random.default_rng(1).standard_normal((50, 50)))
    matrices[0] *= 1 + change * (noise + np.triu(noise, 1).T)
    return Problem(problem.c, matrices, **linear)


@pytest.mark.parametrize("source", ["interior", None])
def test_a_small_change_takes_fewer_rounds(solver, source):
    start = sdpgrid.solve(pencil(0), source) if source else solve(pencil(0), solver)
    problem = pencil(0, 0.01)
    cold, warm = solve(problem, solver), solve(problem, solver, start)
    assert_right(problem, warm)
    assert warm.details["warm_start"]
    assert "warm_start" not in cold.details
    assert warm.iterations < cold.iterations


def test_a_start_that_breaks_the_new_linear_constraints_is_mended(solver):
    def bounded(level):
        first, second = np.eye(6)[:1], np.eye(6)[1:2]
        return pencil(0, inequalities=(first, [-level]), equalities=(second, [level]))

    problem = bounded(0.32)
    assert_right(problem, solve(problem, solver, solve(bounded(0.3), solver)))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda start: start,
        lambda start: replace(start, x=1e9 * start.x),
        lambda start: replace(start, x=None),
        lambda start: replace(start, grids=None),
    ],
    ids=["whole", "huge x", "no x", "no Z"],
)
def test_an_unrelated_start_still_gives_the_optimum(solver, spoil):
    problem = pencil(0)
    assert_right(problem, solve(problem, solver, spoil(solve(pencil(1), solver))))


def test_a_start_does_not_hide_that_the_problem_became_infeasible(solver):
    def capped(cap):
        return pencil(0, inequalities=(-np.eye(6)[-1:], [cap]))

    start = solve(capped(10.0), solver)
    problem = capped(start.objective - 0.05)
    solution = solve(problem, solver, start)
    assert solution.status == "infeasible"
    assert sdpgrid.verify(problem, solution).verified
