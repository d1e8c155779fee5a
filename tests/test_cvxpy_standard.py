"""CVXPY's own tests of a solver, from the installed CVXPY, and what else it expects of one."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers import defines
from cvxpy.tests import solver_test_helpers as standard

import sdpgrid
from sdpgrid.cvxpy import SdpGrid, register

# Integer variables are refused. The tests of `bounds` ask that they come as no constraint at all.
TESTS = {
    name: getattr(group, name)
    for title, group in vars(standard).items()
    if title.startswith("StandardTest")
    for name in vars(group)
    if name.startswith("test_") and "_mi_" not in name and not name.endswith("_attr")
}
SYMMETRIC = [name for name in TESTS if not any(word in name for word in ("exp", "pcp", "power"))]


@pytest.fixture
def registry(monkeypatch):
    """CVXPY's tables as they were, after the test."""
    for name in (
        "SOLVER_MAP_CONIC",
        "CONIC_SOLVERS",
        "INSTALLED_SOLVERS",
        "INSTALLED_CONIC_SOLVERS",
    ):
        monkeypatch.setattr(defines, name, getattr(defines, name).copy())


def lowest_eigenvalue():
    x, level = cp.Variable((3, 3), PSD=True), cp.Parameter(value=1.0)
    cost = np.array([[2.0, 1, 0], [1, 2, 0], [0, 0, 5]])
    return cp.Problem(cp.Minimize(cp.trace(cost @ x)), [cp.trace(x) == level]), level


def test_none_of_cvxpys_tests_has_gone_missing():
    assert len(TESTS) >= 34


@pytest.mark.parametrize("name", TESTS)
def test_by_name(name, registry):
    register()
    TESTS[name]("SDPGRID")


@pytest.mark.parametrize("name", SYMMETRIC)
def test_without_peers(name):
    """They ask for four digits of points on curved boundaries, which takes eight of the gap."""
    TESTS[name](SdpGrid(peers=False, tol=1e-9))


def test_registering_leaves_the_default_and_the_class_as_they_were(registry):
    model, _ = lowest_eigenvalue()
    with pytest.raises(cp.SolverError, match="not installed"):
        model.solve(solver="SDPGRID")
    model.solve()
    default = model.solver_stats.solver_name
    register()
    register("interior")
    assert cp.installed_solvers().count("SDPGRID") == 1
    assert model.solve(solver="sdpgrid") == pytest.approx(1, abs=1e-5)
    assert model.solver_stats.extra_stats["solution"].solver == "interior"
    assert model.solve(solver=SdpGrid()) == pytest.approx(1, abs=1e-5)
    model.solve()
    assert model.solver_stats.solver_name == default


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ({"eps": 1e-8}, {"tol": 1e-8}),
        ({"eps_abs": 1e-7, "eps_rel": 0}, {"tol": 1e-7}),
        ({"tol_gap_abs": 1e-4, "tol_feas": 1e-5}, {"tol": 1e-5}),
        ({"max_iters": 1e4}, {"max_iterations": 10_000}),
        ({"max_iter": 70}, {"max_iterations": 70}),
        ({"time_limit_secs": 9}, {"time_limit": 9}),
        ({"time_limit_secs": 0}, {"time_limit": None}),
    ],
)
def test_the_usual_spellings_are_understood(given, meant):
    seen = []

    class Spy(sdpgrid.Solver):
        name = "spy"

        def solve(self, model, settings):
            seen.append({name: getattr(settings, name) for name in meant})
            return sdpgrid.solve(model, tol=1e-9)

    lowest_eigenvalue()[0].solve(solver=SdpGrid(Spy(), **given))
    lowest_eigenvalue()[0].solve(
        solver=SdpGrid(Spy(), tol=1e-3 if "tol" in meant else 1e-6), **given
    )
    assert seen == [meant, meant]


def test_a_solvers_own_option_is_not_respelt_and_a_bad_value_is_named():
    model, _ = lowest_eigenvalue()
    model.solve(solver=SdpGrid("scs", eps_abs=1e-9, eps_rel=1e-9))
    solution = model.solver_stats.extra_stats["solution"]
    assert (solution.tol, solution.details["eps"]) == (1e-6, 1e-9)
    with pytest.raises(sdpgrid.InputError, match="max_iters must be a positive number"):
        model.solve(solver=SdpGrid(), max_iters="many")


def test_a_new_value_of_a_parameter_is_not_compiled_again(monkeypatch):
    model, level = lowest_eigenvalue()
    model.solve(solver=SdpGrid())
    monkeypatch.setattr(model, "_construct_chain", lambda **_: pytest.fail("compiled again"))
    for level.value in (2.0, 5.0):
        assert model.solve(solver=SdpGrid()) == pytest.approx(level.value, rel=1e-5)
    assert SdpGrid() != SdpGrid(tol=1e-8)


@pytest.mark.parametrize(("peers", "route"), [(True, "clarabel"), (False, "interior")])
def test_verbose_reads_like_a_log(peers, route, capsys):
    lowest_eigenvalue()[0].solve(solver=SdpGrid(peers=peers), verbose=True)
    log = capsys.readouterr().out
    words = (
        "6 variables",
        "tol = 1e-06",
        f"route:      {route}, as",
        "round",
        "optimal (verified)",
    )
    places = [log.index(word) for word in words]
    assert places == sorted(places)
