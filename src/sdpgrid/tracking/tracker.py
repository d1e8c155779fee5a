"""The frame of a run: presolve, then a search, then the solution.

A method is a function `search(tracker)`. It works on `tracker.problem`, the standard form, and
hands `tracker.follow` a generator of its rounds. Each round offers its point to
`tracker.acceptance` if it is close, and yields a `Report`.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sdpgrid.certify.verifier import Verifier
from sdpgrid.linalg.analyses import Analyses
from sdpgrid.linalg.blas import without_numpy_pool
from sdpgrid.model.problem import Problem
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution, Status, point_count
from sdpgrid.model.start import Start, analyses_of, keep_analyses, start_of
from sdpgrid.tracking.acceptance import Acceptance, Origin
from sdpgrid.tracking.progress import Progress, Stall, Stop

# Rounds after a point was doubted, in which a strictly feasible one may still turn up.
_BENEFIT_OF_DOUBT = 3


class Report(NamedTuple):
    """What a method says of a round. Values are in the standard form."""

    objective: float | None
    violation: float
    grid_size: int
    measures: dict[str, float]
    """What falls while the method makes progress."""
    lower: float | None = None
    upper: float | None = None
    """Estimates of the optimum, as for `note_estimates`."""


class Tracker:
    """What a method is given: the problem, the limits, and whom to offer an answer to."""

    def __init__(
        self,
        original: Problem,
        settings: Settings,
        progress: Progress,
        *,
        feasibility_only: bool = False,
    ) -> None:
        self.analyses = Analyses(analyses_of(settings.start))
        verifier = Verifier(original, self.analyses)
        self.settings, self.progress = settings, progress
        self.presolved, self.problem = verifier.presolved, verifier.presolved.problem
        self.acceptance = Acceptance(verifier, settings.tol, feasibility_only=feasibility_only)
        self.start = None if feasibility_only else self._carried(start_of(original, settings.start))
        """The warm start in the standard form. A method that uses it says so in `details`."""
        self.message = ""
        """For the user: why the method gave up."""
        self.details: dict[str, float | int | str | bool | None] = {}
        self.newton_order = 0

    def _carried(self, start: Start | None) -> Start | None:
        if start is None:
            return None
        (x, dual, method), substitution = start, self.presolved.substitution
        x = None if x is None else substitution.carry_x(x)
        return Start(x, None if dual is None else substitution.carry_dual(dual), method)

    @property
    def is_answered(self) -> bool:
        return self.acceptance.answer is not None

    def relative_gap(self, primal: float, dual: float) -> float:
        """|e5| for these two objective values of the standard form."""
        size = 1 + abs(self.presolved.user_value(primal)) + abs(self.presolved.user_value(dual))
        return abs(primal - dual) * self.presolved.objective_scale / size

    def note_estimates(self, lower: float | None = None, upper: float | None = None) -> None:
        """Give `lower` only for a Z, and `upper` only for an x, that is feasible to tolerance."""
        values = (
            None if value is None else self.presolved.user_value(value) for value in (lower, upper)
        )
        self.progress.note_estimates(*values)

    def follow(self, rounds: Iterable[Report], stall: Stall) -> None:
        """The loop of every adaptive method: record its rounds until an answer or a stall.

        Raises `Stop` at a limit.
        """
        doubted = 0
        for report in rounds:
            self.note_estimates(report.lower, report.upper)
            value = (
                None if report.objective is None else self.presolved.user_value(report.objective)
            )
            self.progress.record(value, report.violation, report.grid_size)
            if self.is_answered:
                return
            self.progress.check_limits()
            stall.note(**report.measures)
            doubted += bool(self.acceptance.doubt)
            if stall.idle >= stall.patience or doubted > _BENEFIT_OF_DOUBT:
                return

    def solution(self) -> Solution:
        """The accepted answer, or else the best point with the reason why it is no answer."""
        acceptance, progress = self.acceptance, self.progress
        answer, notes = acceptance.answer, []
        if answer is None:
            stop = progress.stop or Stop(Status.INACCURATE, "the tolerance was not reached")
            is_doubted = bool(acceptance.doubt) and progress.stop is None
            answer = acceptance.fall_back(stop.status)
            notes = ["the errors are small"] if is_doubted else [self.message, str(stop)]
            if acceptance.doubt:
                self.details["doubt"] = acceptance.doubt
                notes.append(f"the value may be far off: {acceptance.doubt}")
        if acceptance.dual_doubt:
            self.details["dual_doubt"] = acceptance.dual_doubt
        notes += [f"{words} was taken as zero" for words in self.presolved.noise]
        if acceptance.origin.interior_point and acceptance.origin.method != "interior":
            notes.append("no block was reduced, so this was an interior-point run")
        keep_analyses(answer, self.analyses)
        is_ray = answer.status in (Status.INFEASIBLE, Status.UNBOUNDED)
        return replace(
            answer,
            **acceptance.origin._asdict(),
            message="; ".join(filter(None, notes)),
            lower_estimate=None if is_ray else progress.lower,
            upper_estimate=None if is_ray else progress.upper,
            grid_points=point_count(answer.grids) if answer.grids else None,
            iterations=len(progress.history),
            history=tuple(progress.history),
            newton_order=self.newton_order,
            details=self.details,
        )


Search = Callable[[Tracker], None]


def run(problem: Problem, settings: Settings, method: str, search: Search) -> Solution:
    """Run a search under the shared rules."""
    progress = Progress(settings)

    def attempt(stated: Problem, *, feasibility_only: bool) -> Solution:
        tracker, progress.history = None, []
        with progress.guarded(), without_numpy_pool():
            tracker = Tracker(stated, settings, progress, feasibility_only=feasibility_only)
            tracker.acceptance.origin = Origin(method)
            if not tracker.acceptance.settle_without_search():
                search(tracker)
        if tracker is None:
            assert progress.stop is not None
            return Solution(progress.stop.status, message=str(progress.stop), method=method)
        with np.errstate(all="ignore"):
            return tracker.solution()

    solution = attempt(problem, feasibility_only=False)
    if solution.status != Status.UNBOUNDED:
        return solution
    # The direction shows only that (D) is infeasible; (P) may be infeasible too.
    progress.lower = progress.upper = None
    found = attempt(problem.with_objective(np.zeros(problem.m)), feasibility_only=True)
    return with_feasible_point(solution, found)


def with_feasible_point(solution: Solution, found: Solution) -> Solution:
    """A solution with a direction, completed by the answer to the problem without an objective."""
    record: dict[str, Any] = {
        "newton_order": max(solution.newton_order or 0, found.newton_order or 0),
        "interior_point": solution.interior_point or found.interior_point,
        "history": solution.history,
        "lower_estimate": None,
        "upper_estimate": None,
    }
    if found.status == Status.OPTIMAL:
        return replace(solution, x=found.x, **record)
    if found.status == Status.INFEASIBLE:
        return replace(found, **record)
    message = f"(D) is infeasible, but no feasible x was found: {found.message}"
    return replace(found, direction=solution.direction, message=message, **record)
