"""`auto`: choose among the discretization methods by the problem's shape, and move on at a stall.

It never hands the problem to another project's solver.
"""

from collections.abc import Iterator
from typing import Any

from sdpgrid.certify.verifier import SLACK
from sdpgrid.discretize import exchange, moving, subspace
from sdpgrid.discretize.subspace.plan import bytes_needed, expected_cost
from sdpgrid.model.problem import Problem
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution, Status
from sdpgrid.tracking.acceptance import Origin
from sdpgrid.tracking.progress import Stop, memory_shortfall
from sdpgrid.tracking.tracker import Search, Tracker, run

DEFAULTS: dict[str, Any] = {"peers": True}

# Operations of `subspace` (a tenth of a second's worth) below which nothing is tried before it.
_TRIVIAL = 2e9
# Operations (some minutes' worth) above which a method without a Newton matrix is tried first.
_FORBIDDING = 1e13
# Cutting planes need rounds in proportion to m squared.
_FEW_VARIABLES = 30
_DIAGNOSE = "`sdpgrid diagnose` tells if the problem is ill-posed"


def solve(problem: Problem, settings: Settings) -> Solution:
    return run(problem, settings, "auto", search)


def search(tracker: Tracker) -> None:
    story, acceptance = [], tracker.acceptance
    for name, method, reason in _candidates(tracker):
        acceptance.origin, tracker.message = Origin(name), ""
        story.append(f"{name}, as {reason}")
        tracker.details["choice"] = "; then ".join(story)
        try:
            method(tracker)
        except Stop as stop:
            if stop.status != Status.TOO_LARGE:
                raise
            tracker.message = str(stop)
        else:
            acceptance.divergence.has_stalled = True
        if tracker.is_answered:
            return
        if acceptance.best_error <= SLACK * tracker.settings.tol:
            # Rounding stopped it just short, or x diverged: the others would fare worse.
            tracker.message = f"{name} stalled; {_DIAGNOSE}"
            return
        story[-1] += f", which gave up ({tracker.message or 'no progress'})"
    tracker.details["choice"] = "; then ".join(story)
    tracker.message = f"every method stalled; {_DIAGNOSE}"


def _candidates(tracker: Tracker) -> Iterator[tuple[str, Search, str]]:
    """Methods in the order to try them, each with the reason for its place."""
    problem = tracker.problem
    cost, reduces = expected_cost(problem)
    fit = moving.suits(problem) if cost > _TRIVIAL else None
    # With few variables, a fixed trace is just an eigenvalue problem, which `subspace` is made for.
    # But where normalising keeps most constraints, `moving` has little left to do.
    if fit and (2 * fit.kept > problem.m > 2 or not (reduces and 10 * cost < _FORBIDDING)):
        first = fit.reason
    else:
        first = "a Newton matrix would be too costly" if cost > _FORBIDDING else ""
    if first:
        yield "moving", moving.search, first
        yield "subspace", subspace.search, "it needs no structure"
    else:
        shape = (
            "the blocks are large beside m" if reduces else "Newton steps are cheap at this size"
        )
        yield "subspace", subspace.search, shape
        yield "moving", moving.search, "it needs no interior"
    # Where Newton steps on whole blocks have failed, cutting planes only crawl.
    if problem.m <= _FEW_VARIABLES and memory_shortfall(
        bytes_needed(problem, []), tracker.settings
    ):
        yield "exchange", exchange.search, "there are few variables"
