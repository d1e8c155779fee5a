"""Where a library's word for how it ended, or CVXPY's, needs a second look."""

from types import SimpleNamespace

import numpy as np
import pytest

import sdpgrid
from installed import solve
from sdpgrid import InputError, Problem, Settings
from sdpgrid.instances.families import generate
from sdpgrid.solvers.registry import get_solver, make_settings

EYE, ZERO, SWAP = np.eye(2), np.zeros((2, 2)), np.array([[0.0, 1], [1, 0]])
INFEASIBLE, UNBOUNDED = Problem([1], [-EYE, np.diag([1, -1])]), Problem([-1], [SWAP, EYE])


@pytest.fixture(scope="module")
def planted():
    return generate("planted", n=8, m=6, seed=1)


def test_clarabels_almost_solved_does_not_hide_an_iteration_limit(planted):
    needed = solve(planted.problem, "clarabel", tol=1e-9).iterations
    solution = solve(planted.problem, "clarabel", tol=1e-9, max_iterations=needed - 1)
    assert solution.details["native_status"] == "AlmostSolved"
    assert solution.status == "iteration_limit"


def test_clarabels_almost_solved_does_not_hide_a_time_limit(planted):
    anything = dict.fromkeys(("reduced_tol_gap_abs", "reduced_tol_feas"), 1e9)
    solution = solve(planted.problem, "clarabel", time_limit=1e-9, **anything)
    assert solution.details["native_status"] == "AlmostSolved"
    assert solution.status == "time_limit"


def test_clarabels_almost_solved_within_the_limits_is_inaccurate(planted):
    # Rounding can close the gap exactly, which meets any tolerance but 0.
    solution = solve(planted.problem, "clarabel", tol_gap_abs=0.0, tol_gap_rel=0.0)
    assert (solution.details["native_status"], solution.status) == ("AlmostSolved", "inaccurate")


@pytest.mark.parametrize(("file", "status"), [("infp1", "infeasible"), ("infd1", "unbounded")])
def test_sdpas_pdinf_takes_the_side_of_its_ray(file, status, data_dir):
    solution = solve(sdpgrid.read(data_dir / f"sdplib/{file}.dat-s"), "sdpa", form="matrix")
    assert (solution.details["native_status"], solution.status) == ("pdINF", status)


def test_sdpas_pdinf_without_a_ray_names_no_side(data_dir):
    solution = solve(sdpgrid.read(data_dir / "sdplib/control1.dat-s"), "sdpa", lambdaStar=1)
    assert (solution.details["native_status"], solution.status) == ("pdINF", "inaccurate")
    assert "lambdaStar" in solution.message


def test_sdpa_names_the_right_side_of_a_problem_without_cones():
    problem = Problem([1, 0], equalities=([[1, 1]], [1]))
    solution = solve(problem, "sdpa")
    assert solution.status == "unbounded"
    assert sdpgrid.verify(problem, solution).verified


def test_sdpa_takes_every_option_that_it_has(planted):
    native = pytest.importorskip("sdpap").param() | {"print": "no"}
    assert "convMethod" in native
    assert sdpgrid.verify(planted.problem, solve(planted.problem, "sdpa", **native)).verified


def test_an_option_that_sdpa_has_not_written_is_named(planted):
    solution = solve(planted.problem, "sdpa", convMethod="EQ")
    assert solution.status == "error"
    assert "convMethod" in solution.message


@pytest.mark.parametrize(("name", "key"), [("sdpa", "convMethod"), ("cvxopt", "kktsolver")])
def test_an_unknown_word_is_refused(name, key, planted):
    with pytest.raises(InputError, match=f"{key} must be .* not 'best'"):
        solve(planted.problem, name, **{key: "best"})


@pytest.mark.parametrize("kktsolver", ["robust", "ldl", "qr"])
def test_cvxopt_gives_points_and_rays_with_each_kkt_solver(kktsolver, planted):
    cases = {"optimal": planted.problem, "infeasible": INFEASIBLE, "unbounded": UNBOUNDED}
    for status, problem in cases.items():
        solution = solve(problem, "cvxopt", kktsolver=kktsolver)
        assert solution.status == status
        assert sdpgrid.verify(problem, solution).verified


@pytest.mark.parametrize("seed", range(6))
def test_cvxopt_solves_dependent_data_whatever_the_rounding(seed):
    a, b = np.random.default_rng(seed).uniform(0.5, 3, 2)
    equalities = [[a, -b], [b * a, -b * b]], [0, 0]
    repeated_equality = Problem([1, 1], [SWAP, EYE, EYE], equalities=equalities)
    repeated_variable = Problem([a, b], [SWAP, a * EYE, b * EYE])
    for problem in repeated_equality, repeated_variable:
        solution = solve(problem, "cvxopt", form="lmi")
        assert (solution.status, solution.objective) == ("optimal", pytest.approx(1, rel=1e-5))
        assert sdpgrid.verify(problem, solution).verified


def test_a_loose_tol_does_not_loosen_cvxopts_rays():
    # x1 x2 >= 1e4 with x2 <= 1: feasible, but far away.
    F = [100 * SWAP, np.diag([1, 0]), np.diag([0, 1])]
    problem = Problem([1, 0], F, inequalities=([[0, -1]], [1]))
    assert solve(problem, "cvxopt", tol=1e-2, feastol=1e-2).status == "infeasible"
    solution = solve(problem, "cvxopt", tol=1e-2)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(1e4, rel=2e-2))


@pytest.mark.parametrize(
    ("file", "status", "value"),
    [
        ("theta1", "optimal", 23.0),
        ("control1", "optimal", 17.784627),
        ("truss1", "optimal", -8.999996),
        ("infp1", "infeasible", None),
        ("infd1", "unbounded", None),
    ],
)
def test_qics_gives_the_published_answers(file, status, value, data_dir):
    problem = sdpgrid.read(data_dir / f"sdplib/{file}.dat-s")
    solution = solve(problem, "qics")
    assert sdpgrid.verify(problem, solution).verified
    assert (solution.status, solution.objective) == (
        status,
        value and pytest.approx(value, rel=1e-5),
    )


class Recording:
    """Stands in for a compiled model: no test has a licence."""

    def __init__(self, result=None, status="optimal", **attributes):
        self.result, self.inverse_data = result, [None]
        self.chain = SimpleNamespace(solver=self)
        self._status, self._attributes = status, attributes

    def call(self, options):
        self.options = options
        return self.result

    def invert(self, result, inverse):
        status = result["status"] if result else self._status
        return SimpleNamespace(status=status, attr=self._attributes)


def reply(name, model, **values):
    solver = get_solver(name)
    return solver.reply(*solver.solve(model, make_settings(solver, values)))


LIMITS = {"tol": 1e-7, "time_limit": 5, "max_iterations": 30, "threads": 2}


def test_the_settings_reach_mosek_and_the_users_own_win():
    own = {"MSK_DPAR_INTPNT_CO_TOL_PFEAS": 1e-3, "MSK_IPAR_LOG": 0}
    reply("mosek", model := Recording(), **LIMITS, mosek_params=own)
    assert model.options.keys() == {"mosek_params", "accept_unknown"}
    expected = own | {
        "MSK_DPAR_INTPNT_CO_TOL_DFEAS": 1e-7,
        "MSK_DPAR_INTPNT_CO_TOL_REL_GAP": 1e-7,
        "MSK_DPAR_OPTIMIZER_MAX_TIME": 5,
        "MSK_IPAR_INTPNT_MAX_ITERATIONS": 30,
        "MSK_IPAR_NUM_THREADS": 2,
    }
    assert expected.items() <= model.options["mosek_params"].items()
    assert not any("INFEAS" in name for name in model.options["mosek_params"])
    assert not get_solver("mosek").may_rerun(
        Settings(options={"refine": True, "mosek_params": own})
    )


@pytest.mark.parametrize(
    ("seconds", "iterations", "status"),
    [(1, 9, "inaccurate"), (5.1, 9, "time_limit"), (1, 30, "iteration_limit")],
)
def test_moseks_limits_are_told_from_its_counts(seconds, iterations, status):
    model = Recording(status="optimal_inaccurate", solve_time=seconds, num_iters=iterations)
    assert reply("mosek", model, **LIMITS).status == status


@pytest.mark.parametrize(
    ("code", "cvxpys_word", "status"),
    [
        (1, "optimal", "optimal"),
        (2, "unbounded", "unbounded"),
        (8, "infeasible_inaccurate", "time_limit"),
        (11, "infeasible_inaccurate", "iteration_limit"),
    ],
)
def test_the_settings_reach_copt_and_its_limit_is_no_infeasibility(code, cvxpys_word, status):
    model = Recording({"model": SimpleNamespace(status=code), "status": cvxpys_word})
    assert reply("copt", model, **LIMITS).status == status
    tolerances = {"FeasTol": 1e-7, "DualTol": 1e-7}
    assert model.options == {**tolerances, "TimeLimit": 5, "BarIterLimit": 30, "Threads": 2}
