import csv
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sdpgrid
from sdpgrid import InputError, Problem
from sdpgrid.instances import catalogue
from sdpgrid.instances.families import generate

with (Path(__file__).parents[2] / "cases" / "expected.csv").open() as table:
    CASES = [row for row in csv.DictReader(table) if row["status"] != "refused"]


def assert_solves(problem, optimum, **options):
    solution = sdpgrid.solve(problem, "subspace", **options)
    errors = sdpgrid.verify(problem, solution)
    assert solution.status == "optimal"
    assert max(errors.max_error, errors.scaled_error) <= solution.tol
    assert solution.objective == pytest.approx(optimum, rel=1e-5, abs=1e-5)
    return solution


def random_symmetric(random, count, order):
    matrices = random.standard_normal((count, order, order)) / np.sqrt(order)
    return matrices + matrices.mT


@pytest.mark.parametrize("solver", ["subspace", "auto"])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_awkward_cases_give_their_expected_answer(cases_dir, case, solver):
    problem = sdpgrid.read(cases_dir / case["file"])
    solution = sdpgrid.solve(problem, solver)
    if case["file"] == "duality-gap.dat-s":
        assert solution.status == "inaccurate"
        assert "ill-posed" in solution.message or "far off" in solution.message
        return
    assert solution.status in case["status"].split(" or ")
    assert sdpgrid.verify(problem, solution).verified
    if case["objective"]:
        assert abs(solution.objective - float(case["objective"])) <= float(case["within"])


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    shape=st.fixed_dictionaries(
        {
            "seed": st.integers(0, 10**6),
            "orders": st.lists(st.sampled_from([1, 3, 8, 30, 60]), min_size=1, max_size=3),
            "m": st.integers(2, 15),
            "inequalities": st.sampled_from([0, 5]),
            "equalities": st.sampled_from([0, 3]),
            "sparse": st.booleans(),
            "spread": st.sampled_from([0, 3]),
        }
    ),
    reduce=st.sampled_from(["always", "never"]),
)
def test_planted_optima_are_found_in_any_shape_and_units(plant, shape, reduce):
    solution = assert_solves(*plant(**shape), reduce=reduce)
    assert solution.interior_point == (reduce == "never" or max(shape["orders"]) < 16)


def test_a_large_block_is_reduced_and_the_run_is_recorded(plant):
    problem, optimum = plant(0, [150], 10)
    solution = assert_solves(problem, optimum)
    assert not solution.interior_point
    assert solution.newton_order == 10
    assert max(step.grid_size for step in solution.history) < 75
    assert np.all(np.diff([step.seconds for step in solution.history]) > 0)
    assert solution.history[-1].violation < 1e-5 < solution.history[0].violation
    assert solution.lower_bound == pytest.approx(optimum, rel=1e-5)
    assert solution.upper_bound == pytest.approx(optimum, rel=1e-5)


def test_a_run_that_reduces_nothing_says_so(plant):
    solution = assert_solves(*plant(0, [5, 4], 6))
    assert solution.interior_point
    assert "no block was reduced" in solution.message


def banded(order, m):
    random = np.random.default_rng(0)
    bands = [random.standard_normal((2, order)) for _ in range(m)]
    matrices = [sp.diags_array([b[1, 1:], b[0], b[1, 1:]], offsets=[-1, 0, 1]) for b in bands]
    return Problem(np.eye(m)[-1], [*matrices, sp.eye_array(order)])


@pytest.mark.parametrize(
    "problem",
    [banded(600, 5), generate("eigenvalue", n=1300, m=4, sparse=True).problem],
    ids=["little fill", "heavy fill"],
)
def test_sparse_eigensolvers_agree_with_lapack(problem):
    solution = sdpgrid.solve(problem, "subspace")
    assert solution.status == "optimal"
    assert not solution.interior_point
    lowest = np.linalg.eigvalsh(problem.blocks[0].at(solution.x).toarray())[0]
    assert abs(lowest) < 1e-5
    assert solution.dual_objective == pytest.approx(solution.objective, abs=1e-5)


def test_a_reduced_infeasible_problem_gives_a_ray():
    matrices = random_symmetric(np.random.default_rng(0), 5, 60)
    matrices -= np.trace(matrices, axis1=1, axis2=2)[:, None, None] * np.eye(60) / 60
    matrices[0] -= 0.1 * np.eye(60)
    problem = Problem(np.ones(4), matrices)
    solution = sdpgrid.solve(problem, "subspace", reduce="always")
    assert solution.status == "infeasible"
    dual = solution.grids[0].matrix()
    assert np.tensordot(matrices, dual) == pytest.approx([-1, 0, 0, 0, 0], abs=1e-7)


def test_a_reduced_unbounded_problem_gives_a_ray_and_a_feasible_point():
    matrices = [*random_symmetric(np.random.default_rng(0), 4, 60), np.eye(60)]
    problem = Problem([1, 1, 1, -1], matrices)
    solution = sdpgrid.solve(problem, "subspace", reduce="always")
    assert solution.status == "unbounded"
    assert problem.c @ solution.direction == pytest.approx(-1)
    assert np.linalg.eigvalsh(np.tensordot(solution.direction, matrices[1:], 1))[0] > -1e-8
    assert np.linalg.eigvalsh(problem.blocks[0].at(solution.x))[0] > -1e-5


def test_a_variable_held_only_by_an_equality():
    matrices = [-np.diag([1.0, 2.0]), np.eye(2), np.zeros((2, 2))]
    assert_solves(Problem([0, 1], matrices, equalities=([[3, -1]], [1])), 7)


def test_a_problem_without_blocks():
    assert_solves(Problem([1, 2], inequalities=([[1, 0], [0, 1], [1, 1]], [0, 0, -1])), 1)


def test_a_newton_matrix_beyond_the_memory_is_refused():
    problem = generate("maxcut", n=900, graph="torus").problem
    solution = sdpgrid.solve(problem, "subspace", memory_limit=10**7)
    assert solution.status == "too_large"
    assert "moving" in solution.message


def test_an_unknown_choice_of_reduce_is_named(plant):
    with pytest.raises(InputError, match="sometimes"):
        sdpgrid.solve(plant(0, [3], 2)[0], "subspace", reduce="sometimes")


def sdplib(data_dir, name):
    path = data_dir / "sdplib" / f"{name}.dat-s"
    return sdpgrid.read(path), catalogue.entry_for_file(path).reference


@pytest.mark.parametrize(
    "name",
    [f"control{number}" for number in (1, 2, 3)]
    + [f"truss{number}" for number in (1, 2, 3, 4, 6, 7, 8)]
    + ["arch0", "theta1", "gpp100", "qap5"],
)
def test_published_optima(data_dir, name):
    assert_solves(*sdplib(data_dir, name))


@pytest.mark.parametrize("reduce", ["always", "never"])
@pytest.mark.parametrize(("name", "status"), [("infp1", "infeasible"), ("infd1", "unbounded")])
def test_published_rays(data_dir, name, status, reduce):
    problem, _ = sdplib(data_dir, name)
    solution = sdpgrid.solve(problem, "subspace", reduce=reduce)
    assert solution.status == status
    assert sdpgrid.verify(problem, solution).verified


@pytest.mark.parametrize("number", [1, 2, 3, 6, 12])
def test_ill_posed_problems_never_get_a_wrong_optimal(data_dir, number):
    problem, reference = sdplib(data_dir, f"hinf{number}")
    solution = sdpgrid.solve(problem, "subspace")
    assert solution.status in ("optimal", "inaccurate")
    if solution.status == "optimal":
        assert sdpgrid.verify(problem, solution).max_error <= 1e-6
    if reference is not None:
        assert solution.objective == pytest.approx(reference, rel=1e-4)


def banded_with_interior(n, m, width, seed):
    """Both sides are strictly feasible, and the optimum is far from x = 0."""
    random = np.random.default_rng(seed)

    def draw():
        diagonals = [random.standard_normal(n - k) for k in range(width + 1)]
        upper = sp.diags_array(diagonals, offsets=range(width + 1))
        return (upper + upper.T) / 2

    def definite():
        matrix = draw()
        return matrix + (0.1 - 1.01 * np.linalg.eigvalsh(matrix.toarray())[0]) * sp.eye_array(n)

    matrices, z, slack = [draw() for _ in range(m)], definite(), definite()
    x = random.standard_normal(m)
    constant = slack + sum(f * v for f, v in zip(matrices, x / np.linalg.norm(x), strict=True))
    c = np.array([f.multiply(z).sum() for f in matrices])
    return Problem(10 * c / np.linalg.norm(c), [constant, *matrices])


@pytest.mark.parametrize("seed", [4, 5])
def test_a_slow_start_does_not_end_cheap_reduced_rounds(seed):
    problem = banded_with_interior(500, 50, 3, seed)
    solution = sdpgrid.solve(problem, "subspace")
    assert (solution.status, solution.interior_point) == ("optimal", False)
    assert sdpgrid.verify(problem, solution).verified


def test_a_band_with_m_near_n_and_a_high_rank_takes_few_reduced_rounds():
    problem = banded_with_interior(160, 100, 1, 0)
    solution = assert_solves(problem, sdpgrid.solve(problem, "clarabel").objective)
    assert not solution.interior_point
    assert np.linalg.matrix_rank(solution.grids[0].matrix(), rtol=1e-4) > 10
    assert solution.iterations <= 16


def test_a_planted_optimum_far_from_zero_takes_few_reduced_rounds():
    generated = generate("planted", n=100, m=100)
    solution = assert_solves(generated.problem, generated.reference)
    assert not solution.interior_point
    assert solution.iterations <= 7
