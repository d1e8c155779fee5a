import csv
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdpgrid
from sdpgrid import Problem
from sdpgrid.instances.families import generate
from sdpgrid.model.blocks import as_dense

with (Path(__file__).parents[1] / "cases" / "expected.csv").open() as file:
    CASES = [row for row in csv.DictReader(file) if row["status"] != "refused"]


def solve(problem, **options):
    return sdpgrid.solve(problem, "exchange", **options)


def assert_verified(problem, solution, status="optimal"):
    assert solution.status == status, solution.message
    assert sdpgrid.verify(problem, solution).verified


@pytest.mark.filterwarnings("ignore::sdpgrid.SdpgridWarning")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_awkward_cases(cases_dir, case):
    problem = sdpgrid.read(cases_dir / case["file"])
    solution = solve(problem)
    if case["status"] == "any with a warning":
        assert solution.message
        return
    assert solution.status in case["status"].split(" or ")
    assert solution.status == "inaccurate" or sdpgrid.verify(problem, solution).verified
    if case["objective"]:
        assert abs(solution.objective - float(case["objective"])) <= float(case["within"])


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.integers(0, 1000), st.integers(5, 30), st.integers(1, 12))
def test_planted_optimum_lies_between_the_bounds_of_every_round(seed, n, m):
    instance = generate("planted", n=n, m=m, seed=seed)
    solution = solve(instance.problem)
    assert_verified(instance.problem, solution)
    assert solution.objective == pytest.approx(instance.reference, rel=1e-5, abs=1e-5)
    assert (solution.newton_order, solution.interior_point) == (0, False)
    for entry in solution.history:
        assert entry.lower_bound is None or entry.lower_bound <= instance.reference + 1e-8
        assert entry.upper_bound >= instance.reference - 1e-8


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.integers(0, 2**32 - 1))
def test_agrees_with_clarabel_on_blocks_with_linear_constraints(random_problem, seed):
    problem = random_problem(seed)
    solution, peer = solve(problem), sdpgrid.solve(problem, "clarabel", tol=1e-8)
    assert sdpgrid.verify(problem, solution).verified
    # Where both (P) and (D) are infeasible, Clarabel may name either.
    if (solution.status, peer.status) != ("infeasible", "unbounded"):
        assert solution.status == peer.status
    if solution.status == "optimal":
        assert solution.objective == pytest.approx(peer.objective, rel=2e-5, abs=2e-5)


@pytest.mark.parametrize(
    ("name", "status", "value"),
    [
        ("truss1", "optimal", -8.999996),
        ("truss3", "optimal", -9.109996),
        ("control1", "optimal", 17.784627),
        ("infp1", "infeasible", None),
        ("infd1", "unbounded", None),
    ],
)
def test_sdplib(data_dir, name, status, value):
    problem = sdpgrid.read(data_dir / "sdplib" / f"{name}.dat-s")
    solution = solve(problem)
    assert_verified(problem, solution, status)
    assert solution.objective == (value and pytest.approx(value, rel=1e-5))


@pytest.mark.parametrize(("name", "seed"), [("hinf6", 1), ("hinf6", 2), ("hinf8", 6)])
def test_a_cycling_simplex_method_does_not_run_to_the_time_limit(data_dir, name, seed):
    # With the variables in these orders HiGHS pivots without end on one of the last LPs.
    problem = sdpgrid.read(data_dir / "sdplib" / f"{name}.dat-s")
    order = np.random.default_rng(seed).permutation(problem.m)
    blocks = (as_dense(block).matrices[np.r_[0, order + 1]] for block in problem.blocks)
    solution = solve(Problem(problem.c[order], *blocks), time_limit=300)
    assert solution.status in ("inaccurate", "optimal")
    assert solution.objective == pytest.approx({"hinf6": 449, "hinf8": 116}[name], abs=0.5)


@pytest.mark.parametrize("hide_identity", [False, True])
def test_sketches_of_a_large_block_never_lend_their_errors_to_a_bound(hide_identity):
    instance = generate("planted", n=120, m=6)
    # A congruence keeps the optimum, but I is no longer among the Fi.
    mix = np.random.default_rng(0).standard_normal((120, 120)) / 25 * hide_identity + np.eye(120)
    matrices = mix @ instance.problem.blocks[0].matrices @ mix.T
    problem = Problem(instance.problem.c, matrices, [np.eye(2) * 100, *[np.eye(2)] * 6])
    solution = solve(problem)
    assert_verified(problem, solution)
    assert solution.objective == pytest.approx(instance.reference, rel=1e-5, abs=1e-5)
    assert solution.lower_bound <= instance.reference + 1e-8
    assert solution.upper_bound is None or solution.upper_bound >= instance.reference - 1e-8


def test_a_large_sparse_block_is_solved_alike_for_one_seed():
    problem = generate("eigenvalue", n=1000, m=3, sparse=True).problem
    first, second = solve(problem, seed=3), solve(problem, seed=3)
    assert_verified(problem, first)
    assert np.array_equal(first.x, second.x)


def test_the_box_does_not_shape_a_distant_optimum():
    # The slope is below the tolerance, but x1 may go a long way: x2 >= 1e-6 x1 and x2 <= 1.
    far = ([[-1e-6, 1], [0, -1], [1, 0]], [0, 1, 0])
    problem = Problem([-1e-7, 0], inequalities=far)
    assert solve(problem).objective == pytest.approx(-0.1, abs=1e-6)


def test_a_stopped_run_returns_its_best_point_and_bounds():
    instance = generate("planted", n=20, m=10)
    seen = []

    def interrupt(entry):
        seen.append(entry)
        if len(seen) == 15:
            raise KeyboardInterrupt

    stopped = (
        solve(instance.problem, max_iterations=15),
        solve(instance.problem, on_round=interrupt),
    )
    assert [solution.status for solution in stopped] == ["iteration_limit", "time_limit"]
    for solution in stopped:
        assert solution.iterations == 15
        assert solution.lower_bound < instance.reference < solution.upper_bound
        assert solution.x.shape == (10,)
        assert solution.points[0].shape[1] == 20
    assert solve(instance.problem, time_limit=1e-6).status == "time_limit"


def test_a_tolerance_beyond_the_lps_ends_as_inaccurate():
    instance = generate("planted", n=6, m=5)
    solution = solve(instance.problem, tol=1e-15)
    assert solution.status == "inaccurate"
    assert solution.objective == pytest.approx(instance.reference, abs=1e-7)


def test_too_many_variables_for_the_memory_are_refused():
    solution = solve(generate("maxcut", n=900, graph="torus").problem, memory_limit=10**8)
    assert solution.status == "too_large"
    assert "moving" in solution.message
