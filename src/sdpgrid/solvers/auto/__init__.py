"""`auto`: a portfolio of our methods, Clarabel and SCS, chosen by the shape of the data.

Whoever answers, only the verifier makes the answer `optimal`, `infeasible` or `unbounded`.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

from sdpgrid import interior
from sdpgrid.certify.verifier import verify
from sdpgrid.cones.base import FEATURES, QUADRATIC
from sdpgrid.exceptions import InputError
from sdpgrid.model.problem import Problem
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import ANSWERS, Solution, Status, changed
from sdpgrid.solvers.auto import own
from sdpgrid.solvers.auto.judge import Verdict
from sdpgrid.solvers.auto.portfolio import Portfolio
from sdpgrid.solvers.peers.clarabel import Clarabel
from sdpgrid.solvers.peers.scs import Scs
from sdpgrid.solvers.running import run_timed
from sdpgrid.tracking.progress import Progress, Stop
from sdpgrid.tracking.tracker import with_feasible_point

DEFAULTS: dict[str, Any] = {
    # False keeps it to our own methods.
    "peers": True,
}


def check_options(options: Mapping[str, Any]) -> None:
    if not isinstance(options.get("peers", True), bool):
        raise InputError(f"peers must be true or false, not {options['peers']!r}")


def takes(settings: Settings) -> Collection[str]:
    """Each route then bridges what it lacks."""
    return FEATURES if settings.options["peers"] else {*interior.takes(settings), QUADRATIC}


@cache
def preload() -> None:
    Clarabel().preload()
    Scs().preload()


def cold_routes(settings: Settings) -> tuple[str, ...]:
    """A tiny problem goes to Clarabel, which leaves the first calls of these unpaid."""
    return ("interior", "scs") if settings.options["peers"] else ()


def solve(problem: Problem, settings: Settings) -> Solution:
    if not settings.options["peers"]:
        route = own.route(problem, settings)
        route = route and own.moving_route(problem, route)
        solution = run_timed(own.OwnMethods(), problem, settings, route=route)
        return replace(solution, build_seconds=0.0)
    progress = Progress(settings)
    solution = _best(problem, settings, progress)
    if solution.status == Status.UNBOUNDED and solution.x is None:
        # The direction shows only that (D) is infeasible; (P) may be infeasible too.
        found = _best(problem.without_objective(), settings, progress)
        solution = with_feasible_point(solution, found)
    return changed(solution, build_seconds=0.0)


def _best(problem: Problem, settings: Settings, progress: Progress) -> Solution:
    verdicts: list[Verdict] = []
    story: list[str] = []
    with progress.guarded():
        portfolio = Portfolio(problem, settings, progress)
        story = portfolio.story
        for verdict in portfolio:
            verdicts.append(verdict)
            solution, is_peers = verdict.solution, "answered_by" in verdict.solution.details
            # Our methods have seen the path, so the doubt that they end with is final.
            if solution.status in ANSWERS or (verdict.is_verified and not is_peers):
                return _told(solution, story)
            if solution.status == Status.TIME_LIMIT:
                if progress.seconds_left() > 0 or "interrupted" in solution.message:
                    raise KeyboardInterrupt
                progress.out_of_time()
            # A limit that is meant for Newton steps says little of SCS's.
            is_at_limit = (
                solution.iterations == settings.max_iterations and solution.method != "scs"
            )
            if solution.status == Status.ITERATION_LIMIT and is_at_limit:
                raise Stop(solution.status, solution.message)
            if is_peers:
                story[-1] += f", which gave up ({_shortly(solution)})"
            progress.check_clock()
    if not verdicts:
        stop = progress.stop or Stop(
            Status.TOO_LARGE, "; ".join(story) or "no route fits the limits"
        )
        return Solution(stop.status, message=str(stop))
    solution = _nearest(problem, settings, verdicts, progress)
    if progress.stop:
        solution = replace(solution, status=progress.stop.status, message=str(progress.stop))
    elif (
        solution.status == Status.ITERATION_LIMIT and solution.iterations != settings.max_iterations
    ):
        solution = replace(
            solution, status=Status.INACCURATE, message=f"every route failed; {own.DIAGNOSE}"
        )
    elif solution.status == Status.INACCURATE and own.DIAGNOSE not in solution.message:
        solution = replace(solution, message=f"{solution.message}; {own.DIAGNOSE}")
    return _told(solution, story)


def _nearest(
    problem: Problem, settings: Settings, verdicts: list[Verdict], progress: Progress
) -> Solution:
    """Of the failures, a verified one, or else the point with the least errors."""
    if verified := [verdict.solution for verdict in verdicts if verdict.is_verified]:
        return verified[-1]
    points = [verdict.solution for verdict in verdicts if verdict.solution.x is not None]
    # After a limit there is no time to compare.
    if len(points) < 2 or progress.stop:
        return points[-1] if points else verdicts[-1].solution

    def error(solution: Solution) -> float:
        errors = verify(problem, solution, settings.tol)
        return min(math.inf, max(errors.max_error, errors.scaled_error))

    return min(points, key=error)


def _shortly(solution: Solution) -> str:
    if solution.status == Status.ITERATION_LIMIT:
        return f"no answer in {solution.iterations} iterations"
    return str(solution.details.get("doubt") or solution.message)


def _told(solution: Solution, story: list[str]) -> Solution:
    return changed(solution, details={**solution.details, "choice": "; then ".join(story)})
