"""Going on from an earlier solution."""

import gc
import pickle
import weakref
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from sdpgrid import (
    InputError,
    Problem,
    Solution,
    Solver,
    solve,
    solving,
    verify,
)
from sdpgrid.cvxpy import SdpGrid
from sdpgrid.discretize.moving.form import Form
from sdpgrid.formats.solution_file import read_solution, write_solution
from sdpgrid.instances.families import generate
from sdpgrid.linalg.analyses import Analyses
from sdpgrid.linalg.cholesky import SparseCholesky
from sdpgrid.model.blocks import DenseBlock, as_sparse
from sdpgrid.model.start import analyses_of
from sdpgrid.solvers.auto import own

TORUS = {"family": "maxcut", "n": 900, "graph": "torus"}
THETA = {"family": "theta", "n": 60, "density": 0.2}


def member(family, **parameters):
    return generate(family, **parameters).problem


def perturbed(problem):
    block = as_sparse(problem.blocks[0])
    values = block.values.copy()
    noise = np.random.default_rng(0).standard_normal(values.nnz)
    values.data *= 1 + 0.01 * noise * (values.indices == 0)
    return Problem(problem.c, block.with_values(values))


def work(solution):
    return solution.details["sweeps"] + solution.details["hessian_products"]


@pytest.mark.parametrize(("parameters", "share"), [(TORUS, 0.6), (THETA, 0.9)])
def test_a_small_change_costs_less_from_the_last_answer(tmp_path, parameters, share):
    first = member(**parameters)
    write_solution(solve(first, "moving"), tmp_path / "start.npz")
    problem = perturbed(first)
    cold = solve(problem, "moving")
    warm = solve(problem, "moving", start=read_solution(tmp_path / "start.npz"))
    assert (warm.status, warm.details["warm_start"]) == ("optimal", True)
    assert "warm_start" not in cold.details
    assert warm.objective == pytest.approx(cold.objective, rel=1e-5)
    assert work(warm) < share * work(cold)


@pytest.mark.parametrize("solver", ["moving", "auto"])
def test_a_pattern_is_analysed_again_only_if_it_changed(monkeypatch, solver):
    plans, plan = [], SparseCholesky._plan
    monkeypatch.setattr(SparseCholesky, "_plan", lambda *a: plans.append(a) or plan(*a))
    first = member(**TORUS)
    start, other = solve(first, solver), member("maxcut", n=900, density=0.004)
    copy = Solution("optimal", start.x, pickle.loads(pickle.dumps(start.grids)))
    for problem, given, count in (
        (perturbed(first), start, 0),
        (other, start, 1),
        (first, copy, 1),
    ):
        plans.clear()
        solution = solve(problem, solver, start=given)
        assert (solution.details["warm_start"], len(plans)) == (True, count)
        assert verify(problem, solution).verified


@pytest.mark.parametrize("parameters", [TORUS, THETA])
@pytest.mark.parametrize(("changed", "count"), [("F0", 0), ("c", 1), ("F1", 1)])
def test_the_constraints_are_sorted_again_only_if_they_changed(
    monkeypatch, parameters, changed, count
):
    first = member(**parameters)
    first = Problem(first.c, as_sparse(first.blocks[0]))
    start, problem = solve(first, "moving"), perturbed(first)
    if changed == "c":
        problem = problem.with_objective(problem.c + 0.01 * (np.arange(problem.m) == 1))
    elif changed == "F1":
        values = problem.blocks[0].values.copy()
        values.data[np.flatnonzero(values.indices == 1)[0]] *= 1.01
        problem = Problem(problem.c, problem.blocks[0].with_values(values))
    cold, forms, sort = solve(problem, "moving"), [], Form.__init__
    monkeypatch.setattr(Form, "__init__", lambda *a, **k: forms.append(a) or sort(*a, **k))
    warm = solve(problem, "moving", start=start)
    assert (warm.status, len(forms)) == ("optimal", count)
    assert warm.objective == pytest.approx(cold.objective, rel=1e-5)
    assert verify(problem, warm).verified


def test_a_kept_layout_serves_only_its_own_pattern():
    analyses, rng = Analyses(), np.random.default_rng(0)
    for density in (0.3, 0.3, 0.5):
        pattern = np.random.default_rng(1).random((3, 9, 9)) < density
        matrices = np.triu(pattern * rng.standard_normal((3, 9, 9)))
        matrices += matrices.mT
        block, vectors = as_sparse(DenseBlock(matrices)), rng.standard_normal((9, 2))
        block.keep_layouts_in(analyses, 0)
        assert block.apply(vectors) == pytest.approx(matrices @ vectors)
        assert block.matrix(1).toarray() == pytest.approx(matrices[1])


def test_the_analyses_go_with_the_answer():
    solution = solve(member(**TORUS), "moving")
    analyses = weakref.ref(analyses_of(solution))
    del solution
    gc.collect()
    assert analyses() is None


@pytest.mark.parametrize(
    ("parameters", "method"),
    [(THETA, "moving"), ({"family": "eigenvalue", "n": 200, "m": 4}, "subspace")],
)
def test_auto_goes_on_with_the_method_that_made_the_start(parameters, method):
    first = member(**parameters)
    problem = first.with_objective(1.01 * first.c)
    solution = solve(problem, start=solve(first, method))
    assert solution.details["choice"] == f"{method}, as it made the start"
    assert solution.details["warm_start"]
    assert solution.objective == pytest.approx(solve(problem, "interior").objective, rel=1e-5)


@pytest.mark.parametrize("method", ["moving", "subspace"])
def test_auto_moves_on_if_the_starts_method_fails(monkeypatch, method):
    instance = generate("planted", n=20, m=8)
    start = replace(solve(instance.problem, "interior"), method=method, interior_point=False)
    monkeypatch.setattr(getattr(own, method), "search", lambda _: None)
    solution = solve(instance.problem, start=start)
    assert solution.details["choice"].startswith(f"{method}, as it made the start, which gave up")
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(instance.reference, abs=1e-4)


@pytest.mark.parametrize("parameters", [TORUS | {"n": 196}, THETA | {"n": 30}])
@pytest.mark.parametrize("kept", ["all", "x", "Z", "from interior"])
def test_the_answer_to_another_problem_does_not_mislead(parameters, kept):
    problem, other = member(**parameters), member(**parameters, seed=1)
    start = solve(other, "interior" if kept == "from interior" else "moving", tol=1e-3)
    x, grids = None if kept == "Z" else start.x, None if kept == "x" else start.grids
    start = Solution("optimal", x, grids)
    solution = solve(problem, "moving", start=start)
    assert verify(problem, solution).verified
    assert solution.objective == pytest.approx(solve(problem, "moving").objective, rel=1e-5)


@pytest.mark.parametrize("solver", ["auto", "moving", "subspace", "interior", "grid", "scs"])
def test_a_start_of_the_wrong_shape_is_refused(solver):
    problem = member("planted", n=4, m=3)
    fewer, smaller = (solve(member("planted", n=n, m=m)) for n, m in ((4, 2), (3, 3)))
    with pytest.raises(InputError, match=r"start does not fit.*shape \(2,\).*m = 3"):
        solve(problem, solver, start=fewer)
    with pytest.raises(InputError, match=r"start does not fit.*order 4.*3 coordinates"):
        solve(problem, solver, start=smaller)
    with pytest.raises(InputError, match="start must be a Solution, not ndarray"):
        solve(problem, solver, start=np.zeros(3))


@pytest.mark.parametrize(
    "start",
    [
        Solution("time_limit"),
        Solution("unbounded", direction=np.ones(3)),
        Solution("inaccurate", np.full(3, np.nan)),
        Solution("inaccurate", np.full(3, 1e6)),
    ],
)
def test_a_start_without_a_sound_point_is_a_cold_one(start):
    instance = generate("planted", n=4, m=3)
    solution = solve(instance.problem, "moving", start=start)
    assert solution.objective == pytest.approx(instance.reference, abs=1e-4)
    assert "warm_start" not in solution.details


@pytest.mark.parametrize("is_listed", [True, False])
def test_a_plug_in_keeps_its_own_option_of_that_name(is_listed):
    class Echo(Solver):
        name = "echo"

        def option_names(self):
            return ["start"] if is_listed else None

        def solve(self, model, settings):
            return Solution("error", message=settings.options["start"])

    assert solve(member("planted", n=4, m=3), Echo(), start="cold").message == "cold"


@pytest.mark.parametrize("solver", ["moving", "auto", "grid"])
def test_cvxpy_goes_on_through_the_dual_and_the_bridges(monkeypatch, solver):
    monkeypatch.setattr(solving, "_prove", None)
    n = 2 if solver == "grid" else 12
    cost, X = cp.Parameter((n, n), symmetric=True), cp.Variable((n, n), PSD=True)
    constraints = [cp.diag(X) == 1] + [cp.sum_squares(X[0, 1:]) <= 2] * (solver != "grid")
    model = cp.Problem(cp.Maximize(cp.trace(cost @ X)), constraints)
    rng, used = np.random.default_rng(0), []
    base = rng.standard_normal((n, n))
    for warm_start in (True, True, False):
        noisy = base + 0.01 * rng.standard_normal((n, n))
        cost.value = noisy + noisy.T
        value = model.solve(
            solver=SdpGrid(solver, **{"h": 500} if solver == "grid" else {}), warm_start=warm_start
        )
        used.append("warm_start" in model.solver_stats.extra_stats["solution"].details)
        truth = cp.Problem(model.objective, constraints).solve(solver=cp.CLARABEL)
        assert value == pytest.approx(truth, rel=1e-4)
    assert used == [False, solver == "moving", False]
