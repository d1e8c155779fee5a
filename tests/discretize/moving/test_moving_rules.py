"""Rays, limits, history, seeds and memory."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import sdpgrid
from sdpgrid import InputError, Problem
from sdpgrid.instances.families import generate
from sdpgrid.linalg import cholesky


@pytest.fixture(scope="module")
def torus():
    return generate("maxcut", n=400, graph="torus").problem


def symmetric(seed, count, order):
    matrices = np.random.default_rng(seed).standard_normal((count, order, order))
    return matrices + matrices.mT


@pytest.mark.parametrize("seed", range(3))
def test_infeasibility_comes_with_a_ray(seed):
    # tr F0 = -1 and tr Fi = 0, so the identity is a ray.
    matrices = symmetric(seed, 6, 10)
    traces = np.trace(matrices, axis1=1, axis2=2) + np.eye(1, 6)[0]
    matrices -= traces[:, None, None] * np.eye(10) / 10
    solution = sdpgrid.solve(Problem(matrices[1:, 0, 0], matrices), "moving")
    assert solution.status == "infeasible"
    traces = np.tensordot(matrices, solution.grids[0].matrix())
    assert traces == pytest.approx(-np.eye(1, 6)[0], abs=1e-6)
    assert (solution.weights[0] >= 0).all()


@pytest.mark.parametrize("seed", range(3))
def test_unboundedness_comes_with_a_direction_and_a_point(seed):
    matrices = symmetric(seed, 5, 10)
    matrices[1] = np.eye(10) - matrices[2]
    problem = Problem([-2, 1, 0.5, 0], matrices)
    solution = sdpgrid.solve(problem, "moving")
    assert solution.status == "unbounded"
    assert problem.c @ solution.direction == pytest.approx(-1)
    assert np.linalg.eigvalsh(np.tensordot(solution.direction, matrices[1:], 1))[0] > -1e-7
    assert np.linalg.eigvalsh(np.tensordot([1, *solution.x], matrices, 1))[0] > -1e-5


def test_a_fixed_diagonal_that_no_z_can_meet_is_unbounded(models):
    c, matrices, _ = models.cycle_cut(9)
    pair = np.zeros((9, 9))
    pair[0, 1] = pair[1, 0] = 0.5
    problem = Problem([*c, 1.5], [*matrices, pair])
    solution = sdpgrid.solve(problem, "moving")
    assert solution.status == "unbounded"
    assert sdpgrid.verify(problem, solution).verified


@pytest.mark.parametrize(("name", "status"), [("infp1", "infeasible"), ("infd1", "unbounded")])
def test_published_rays(data_dir, name, status):
    problem = sdpgrid.read(data_dir / "sdplib" / f"{name}.dat-s")
    solution = sdpgrid.solve(problem, "moving")
    assert solution.status == status
    assert sdpgrid.verify(problem, solution).verified


@pytest.mark.parametrize(("name", "n"), [("cycle_cut", 41), ("paley_theta", 29)])
def test_the_history_brackets_the_optimum(models, solved, name, n):
    c, matrices, value = getattr(models, name)(n)
    seen = []
    solution = solved(models.problem(c, matrices), value, on_round=seen.append)
    assert tuple(seen) == solution.history
    assert [row.seconds for row in seen] == sorted(row.seconds for row in seen)
    lower = [row.lower_bound for row in seen if row.lower_bound is not None]
    assert lower == sorted(lower)
    assert lower[-1] == pytest.approx(value, rel=1e-5)
    assert solution.upper_bound == pytest.approx(value, rel=1e-5)
    assert seen[-1].grid_size == solution.grid_points


def test_an_early_stop_keeps_a_true_lower_bound(models):
    c, matrices, value = models.cycle_cut(101)
    solution = sdpgrid.solve(models.problem(c, matrices), "moving", max_iterations=1)
    assert (solution.status, solution.iterations) == ("iteration_limit", 1)
    assert 0.9 * value < solution.lower_bound < value
    assert value < solution.upper_bound < 1.1 * value
    assert solution.upper_estimate is None


def test_a_tolerance_below_rounding_ends_without_a_claim(models):
    c, matrices, value = models.cycle_cut(11)
    solution = sdpgrid.solve(models.problem(c, matrices), "moving", tol=1e-17)
    assert solution.status == "inaccurate"
    assert solution.objective == pytest.approx(value, rel=1e-9)


def test_a_memory_limit_is_met_before_the_points_are_allocated(torus):
    solution = sdpgrid.solve(torus, "moving", memory_limit=10_000)
    assert (solution.status, solution.x) == ("memory_limit", None)
    assert "raise memory_limit" in solution.message


def test_a_seed_fixes_the_path_but_not_the_value(torus, solved):
    first = solved(torus, None, seed=1)
    again, other = (solved(torus, first.objective, seed=seed) for seed in (1, 2))
    assert np.array_equal(first.x, again.x)
    assert not np.array_equal(first.x, other.x)


@pytest.mark.parametrize("points", [0, -3, 2.5, True, "many"])
def test_a_bad_number_of_points_is_refused(torus, points):
    with pytest.raises(InputError, match="points"):
        sdpgrid.solve(torus, "moving", points=points)


def test_neither_method_nor_verifier_holds_an_n_by_n_array(solved):
    n = 8100
    problem = generate("maxcut", n=n, graph="torus").problem
    tracemalloc.start()
    try:
        solved(problem, None, tol=1e-3)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < n * n  # An eighth of one such array.


def test_a_problem_with_a_duality_gap_is_given_up_soon(cases_dir):
    solution = sdpgrid.solve(sdpgrid.read(cases_dir / "duality-gap.dat-s"), "moving")
    assert solution.status == "inaccurate"
    assert solution.iterations < 150


def test_a_block_too_large_to_factor_is_labelled_an_estimate(monkeypatch):
    n = 1500
    edges = sp.eye_array(n, k=1) + sp.eye_array(n, k=1 - n)
    problem = Problem([1], [-edges - edges.T, sp.eye_array(n)])
    monkeypatch.setattr(cholesky, "_OPERATIONS", -np.inf)
    solution = sdpgrid.solve(problem, "moving", tol=1e-5)
    assert solution.objective == pytest.approx(2, abs=1e-4)
    errors = sdpgrid.verify(problem, solution)
    assert (errors.verified, errors.certified) == (True, False)
    wrong = replace(solution, x=np.array([2 - 1e-3]))
    assert sdpgrid.verify(problem, wrong)[3] == pytest.approx(1e-3 / 2, rel=0.03)
