"""The interface of a solver, and the one way that solvers are run and timed."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import dual_of, dual_traces
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution, Status, with_bounds_as_estimates


class Solver(ABC):
    """Convert, solve, restore. A solver that works on a `Problem` needs only `solve`."""

    name: str
    defaults: Mapping[str, Any] = {}
    """The solver's own options. They reach it as `settings.options`."""
    stops_itself = True
    """Whether the solver obeys `time_limit` without the harness."""
    kind = "other"
    """For the reports: "fixed grid", "discretization", "interior-point", "first-order",
    "portfolio" or "other"."""
    origin = "plug-in"
    """Who ships it: "sdpgrid", "peer" or "plug-in"."""
    reuses_model = False
    """Whether a rerun gets the model of the last call, in which a warm start may be kept."""

    def version(self) -> str:
        """Part of a stored run's key: it must change whenever the answers may."""
        return "unknown"

    def missing(self) -> str | None:
        """How to install the solver, or None if it is ready."""
        return None

    def option_names(self) -> Collection[str] | None:
        """The options that the solver takes, or None to let any through."""
        return self.defaults.keys()

    def check_options(self, options: Mapping[str, Any]) -> None:  # noqa: B027
        """Raise `InputError` for a value that cannot be used, before anything runs."""

    def preload(self) -> None:  # noqa: B027
        """Make the heavy imports, so that no clock counts them."""

    def may_rerun(self, settings: Settings) -> bool:
        """Whether an `optimal` that the verifier refuses earns another call at a tighter `tol`."""
        return False

    def convert(self, problem: Problem, settings: Settings) -> Any:
        """The problem in the solver's own form. Timed as build time."""
        return problem

    @abstractmethod
    def solve(self, model: Any, settings: Settings) -> Any:
        """Solve what `convert` returned. Timed as solve time."""

    def restore(self, problem: Problem, result: Any) -> Solution:
        """What `solve` returned, as a `Solution`. Timed as build time.

        If part of `solve` was conversion, such as a program reading its file, give that part as
        the solution's `build_seconds`, and it is moved from solve time to build time.
        """
        if not isinstance(result, Solution):
            raise TypeError(f"{self.name} returned {type(result).__name__}, not a Solution")
        return result


def run_timed(solver: Solver, problem: Problem, settings: Settings) -> Solution:
    """The solver's three steps and nothing else, so that memory can be measured around it."""
    start = perf_counter()
    model = solver.convert(problem, settings)
    converted = perf_counter()
    result = solver.solve(model, settings)
    solved = perf_counter()
    solution = with_bounds_as_estimates(solver.restore(problem, result))
    solve_seconds = max(0.0, solved - converted - solution.build_seconds)
    return replace(
        solution,
        status=Status(solution.status),
        solver=solver.name,
        method=solution.method or solver.name,
        tol=settings.tol,
        build_seconds=perf_counter() - start - solve_seconds,
        solve_seconds=solve_seconds,
    )


def with_objectives(problem: Problem, solution: Solution) -> Solution:
    """Both values computed from the point, so that no solver reports its own."""
    objective = dual_objective = None
    if solution.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
        dual = dual_of(problem, solution)
        with np.errstate(all="ignore"):
            if solution.x is not None:
                objective = _finite(problem.c @ solution.x)
            if dual is not None and (dual.grids or solution.x is not None):
                dual_objective = _finite(-dual_traces(problem, dual)[0])
    return replace(solution, objective=objective, dual_objective=dual_objective)


def _finite(value: Any) -> float | None:
    return float(value) + 0.0 if np.isfinite(value) else None
