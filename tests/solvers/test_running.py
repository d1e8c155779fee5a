"""The rule that gives a peer another call, and the clock over all its calls."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import sdpgrid
from sdpgrid import Problem, Solution, Status, WeightedGrid
from sdpgrid.solvers import running
from sdpgrid.solvers.peers.base import Peer
from sdpgrid.solvers.registry import get_solver, solver_names

# Minimise x with x >= 1.
PROBLEM = Problem([1.0], [-np.eye(1), np.eye(1)])


class Scripted(Peer):
    """Is off by `miss` times its tolerance, unless `ends` names a status for that call."""

    name = "scripted"
    defaults = {"refine": True, "miss": 1.0, "ends": ()}  # noqa: RUF012
    stopping_options = ("eps",)

    def __init__(self):
        self.seen = []

    def option_names(self):
        return None

    def solve(self, model, settings):
        self.seen.append(settings)
        status = dict(settings.options["ends"]).get(len(self.seen), Status.OPTIMAL)
        x = np.array([1 + settings.options["miss"] * settings.tol])
        solution = Solution(status, x, (WeightedGrid(np.eye(1), np.ones(1)),), iterations=10)
        return (
            replace(solution, x=None) if status in (Status.ERROR, Status.TIME_LIMIT) else solution
        )


@pytest.fixture
def ticking(monkeypatch):
    """Each call then takes 1 s to solve and 2 s to build."""
    monkeypatch.setattr(running, "now", itertools.count().__next__)


@pytest.mark.usefixtures("ticking")
@pytest.mark.parametrize(("miss", "calls"), [(1, 1), (100, 2), (5000, 4)])
def test_a_miss_earns_calls_at_a_tenth_until_one_is_verified(miss, calls):
    solver = Scripted()
    solution = sdpgrid.solve(PROBLEM, solver, miss=miss)
    assert [seen.tol for seen in solver.seen] == [1e-6, 1e-7, 1e-8, 1e-9][:calls]
    assert sdpgrid.verify(PROBLEM, solution).verified
    assert solution.tol == 1e-6
    assert solution.details == {"calls": calls, "tol": solver.seen[-1].tol}
    assert (solution.solve_seconds, solution.build_seconds) == (calls, 2 * calls)
    assert solution.iterations == 10 * calls


def test_the_calls_end_at_rounding():
    solution = sdpgrid.solve(PROBLEM, Scripted(), miss=1e12)
    assert (solution.status, solution.details) == ("optimal", {"calls": 7, "tol": 1e-12})
    assert not sdpgrid.verify(PROBLEM, solution).verified


@pytest.mark.parametrize("options", [{"refine": False}, {"eps": 1e-3}])
def test_a_native_tolerance_or_refine_false_gives_one_call(options):
    solver = Scripted()
    sdpgrid.solve(PROBLEM, solver, miss=100, **options)
    assert len(solver.seen) == 1


@pytest.mark.usefixtures("ticking")
@pytest.mark.parametrize(
    ("name", "left"), [("time_limit", [8, 5, 2]), ("max_iterations", [25, 15, 5])]
)
def test_the_calls_share_the_limits(name, left):
    solver = Scripted()
    sdpgrid.solve(PROBLEM, solver, miss=1e12, **{name: left[0]})
    assert [getattr(seen, name) for seen in solver.seen] == left


@pytest.mark.parametrize("end", [Status.ERROR, Status.INACCURATE, Status.INFEASIBLE])
def test_a_later_call_that_breaks_down_leaves_the_first_claim(end):
    solution = sdpgrid.solve(PROBLEM, Scripted(), miss=5000, ends=[(2, end)])
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(1.005))
    assert solution.message == f"another call, at tol 1e-07, ended {end.value}"
    assert solution.details == {"calls": 2, "tol": 1e-6}


@pytest.mark.parametrize("end", [Status.INACCURATE, Status.TIME_LIMIT])
def test_a_later_call_stands_if_it_is_verified_or_out_of_time(end):
    assert sdpgrid.solve(PROBLEM, Scripted(), miss=100, ends=[(2, end)]).status == end


def test_every_peer_has_the_rule_and_none_of_ours():
    for solver in map(get_solver, [*solver_names(), "mosek", "copt"]):
        settings = sdpgrid.Settings(options=solver.defaults)
        assert solver.may_rerun(settings) == (solver.origin == "peer"), solver.name
