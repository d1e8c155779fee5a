"""How a solver is run and timed: once, or again at a tighter tolerance after a miss.

A peer stops by residuals of its own, which are scaled otherwise than the verifier's. No fixed
margin would be fair: most runs need none, and some need a factor of 100.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sdpgrid.certify.verifier import SLACK, Verifier, verify, without_quadratic
from sdpgrid.linalg.clock import now
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import dual_of, dual_value
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution, Status, changed, with_bounds_as_estimates
from sdpgrid.solvers.base import Solver
from sdpgrid.tracking.tracker import with_feasible_point
from sdpgrid.transforms.routes import Route, obstacle

# Below this, residuals in double precision are rounding.
FINEST_TOL = 1e-12


def run_timed(
    solver: Solver,
    problem: Problem,
    settings: Settings,
    *,
    before_call: Callable[[], None] = lambda: None,
    after_call: Callable[[Solution], None] = lambda _: None,
    on_bridge: Callable[[str], None] = lambda _: None,
    route: Route | None = None,
) -> Solution:
    """The solver's answer, with the time and the iterations of all its calls.

    Only the solver's three steps run between the two hooks, so that memory can be measured around
    them. The verifier runs outside them, and on no clock. A `route` spares finding it again.
    """
    if words := obstacle(problem.features, solver.takes(settings)):
        message = f"{solver.name} does not take {words}, and there is no bridge"
        names = {"solver": solver.name, "method": solver.name}
        return Solution(Status.SKIPPED, message=message, tol=settings.tol, **names)  # type: ignore[arg-type]
    calls = _Calls(solver, problem, settings, route)
    calls.on_bridge = on_bridge
    refused: Solution | None = None
    tol = settings.tol
    while True:
        before_call()
        solution = calls.make(tol)
        after_call(calls.with_totals(solution))
        if solution.status != Status.OPTIMAL or not calls.may_rerun:
            break
        tol = float(f"{tol / 10:.12g}")
        if tol < FINEST_TOL or not calls.has_room() or passes(problem, solution):
            break
        refused = solution
    # A call that we asked for, and that broke down, must not replace the solver's own claim.
    may_stand = solution.status in (Status.OPTIMAL, Status.TIME_LIMIT, Status.MEMORY_LIMIT)
    if refused and not may_stand and calls.has_room() and not passes(problem, solution):
        solution = replace(
            refused, message=f"another call, at tol {tol:g}, ended {solution.status}"
        )
    if calls.is_ours_bridged and solution.status == Status.OPTIMAL:
        is_unchecked = refused or tol < FINEST_TOL or not calls.has_room()
        if is_unchecked and not passes(problem, solution):
            message = "the answer to the bridged problem does not pass as one to the original"
            solution = replace(solution, status=Status.INACCURATE, message=message)
    return calls.with_totals(solution)


class _Calls:
    """The calls of one run, which share its limits."""

    def __init__(
        self, solver: Solver, problem: Problem, settings: Settings, route: Route | None
    ) -> None:
        self._solver, self._problem, self._settings = solver, problem, settings
        self.on_bridge: Callable[[str], None] = lambda _: None
        """Told the route before the solver starts, for the row of a run that is then killed."""
        self._route = route
        self._model: Any = None
        self._count = 0
        self._iterations: int | None = None
        self._build_seconds = self._solve_seconds = 0.0

    @property
    def is_ours_bridged(self) -> bool:
        """Our methods say `optimal` only if it is verified, but they saw another problem."""
        return self._solver.origin == "sdpgrid" and bool(self._route and self._route.name)

    @property
    def may_rerun(self) -> bool:
        return self.is_ours_bridged or self._solver.may_rerun(self._settings)

    def make(self, tol: float) -> Solution:
        solver, problem, settings = self._solver, self._problem, self._settings
        if self._count:
            seconds, iterations = self._left()
            settings = replace(settings, tol=tol, time_limit=seconds, max_iterations=iterations)
        start = now()
        if self._route is None:
            sides = {"dualises": solver.dualises, "clips_bounds": solver.clips_bounds}
            self._route = Route(problem, solver.takes(settings), **sides)
        route, problem = self._route, self._route.problem
        if route.name:
            self.on_bridge(route.name)
        if route.name and (on_round := settings.on_round):
            settings = replace(settings, on_round=lambda r: on_round(route.restore_round(r)))
        if route.name and settings.start:
            settings = replace(settings, start=route.carry(settings.start))
        model = solver.convert(problem, settings) if self._model is None else self._model
        converted = now()
        result = solver.solve(model, settings)
        solved = now()
        solution = with_bounds_as_estimates(solver.restore(problem, result))
        solve_seconds = max(0.0, solved - converted - solution.build_seconds)
        solution = route.restore(solution)
        self._build_seconds += now() - start - solve_seconds
        self._solve_seconds += solve_seconds
        self._count += 1
        if self.is_ours_bridged and solution.status == Status.UNBOUNDED and solution.x is None:
            solution = self._with_feasible_point(solution)
        self._model = model if solver.reuses_model else None
        if solution.iterations is not None:
            self._iterations = (self._iterations or 0) + solution.iterations
        own = {"tol": tol} if solver.may_rerun(settings) else {}
        return changed(
            solution,
            status=Status(solution.status),
            solver=solver.name,
            method=solution.method or solver.name,
            tol=self._settings.tol,
            bridge="; ".join(filter(None, (route.name, solution.bridge))),
            details={**solution.details, **own},
        )

    def has_room(self) -> bool:
        return all(left is None or left > 0 for left in self._left())

    def with_totals(self, solution: Solution) -> Solution:
        count = {"calls": self._count} if self.may_rerun else {}
        return changed(
            solution,
            iterations=self._iterations,
            build_seconds=self._build_seconds,
            solve_seconds=self._solve_seconds,
            details={**solution.details, **count},
        )

    def _with_feasible_point(self, solution: Solution) -> Solution:
        """The ray of a dualised problem shows only that (D) is infeasible."""
        problem, seconds = self._problem, self._left()[0]
        level = problem.without_objective()
        settings = replace(self._settings, time_limit=seconds and max(seconds, 1e-3), start=None)
        found = run_timed(self._solver, level, settings)
        self._build_seconds += found.build_seconds
        self._solve_seconds += found.solve_seconds
        return with_feasible_point(solution, replace(found, bridge=""))

    def _left(self) -> tuple[float | None, int | None]:
        seconds, iterations = self._settings.time_limit, self._settings.max_iterations
        return (
            None if seconds is None else seconds - self._build_seconds - self._solve_seconds,
            None if iterations is None else iterations - (self._iterations or 0),
        )


def passes(problem: Problem, solution: Solution) -> bool:
    """The verifier's verdict, by its cheap tests where they are enough."""
    with np.errstate(all="ignore"):
        problem, solution = without_quadratic(problem, solution)
    x, dual = solution.x, dual_of(problem, solution)
    if solution.status == Status.OPTIMAL and x is not None and dual is not None:
        is_finite = np.isfinite(x).all() and dual.is_finite()
        with np.errstate(all="ignore"):
            if is_finite and Verifier(problem).meets(x, dual, SLACK * solution.tol):
                return True
    return verify(problem, solution).verified


def with_objectives(problem: Problem, solution: Solution) -> Solution:
    """Both values computed from the point, so that no solver reports its own."""
    objective = dual_objective = None
    if solution.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
        with np.errstate(all="ignore"):
            if solution.x is not None:
                objective = _finite(problem.objective(solution.x))
            linear, carried = without_quadratic(problem, solution)
            dual = dual_of(linear, carried)
            if dual is not None and (
                solution.x is not None or (solution.grids and linear is problem)
            ):
                dual_objective = _finite(dual_value(linear, dual))
    return changed(solution, objective=objective, dual_objective=dual_objective)


def _finite(value: Any) -> float | None:
    return float(value) + 0.0 if np.isfinite(value) else None
