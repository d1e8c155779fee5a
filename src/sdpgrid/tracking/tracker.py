"""The rules that the adaptive methods share: presolve, limits, history, and who may say `optimal`.

A method is a function `search(tracker)`. It works on `tracker.problem`, in that problem's units,
and returns once an `accept...` call has said yes or when it can do no more. `run` does the rest.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from sdpgrid.certify.verifier import Verifier
from sdpgrid.linalg.arrays import Array, dense, max_abs
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual, dual_traces
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Round, Solution, Status, WeightedGrid
from sdpgrid.transforms.presolve import Presolved

# A ray with error e only shows that no point lies within about 1 / e, so rays get a tight limit.
RAY_TOL = 1e-8
# Without an interior, a violation e buys a wrong value at an x of size 1 / e. So beyond this
# size, in presolved units, x must be feasible to a tolerance that is tighter in proportion.
_LARGE_X = 1e4


class Stop(Exception):
    """Ends a search with this status. The best point so far is returned."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status = status


class Tracker:
    def __init__(self, original: Problem, settings: Settings, start: float) -> None:
        self.settings = settings
        self.method = ""
        self.message = ""
        """For the user: why the method gave up, or what they should know about its answer."""
        self.details: dict[str, float | int | str | bool | None] = {}
        self.newton_order = 0
        self.interior_point = False
        self.history: list[Round] = []
        self.answer: Solution | None = None
        self.feasibility_only = False
        """Any feasible x will be accepted: the objective is zero."""
        self._original = original
        self._start = start
        self._verifier = Verifier(original)
        self.presolved = Presolved(original, self._verifier.scaling)
        self.problem = self.presolved.problem
        self._best: tuple[Array, Dual] | None = None
        self.best_error = math.inf
        self._best_origin = self.method, self.interior_point
        self._lower: float | None = None
        self._upper: float | None = None

    @property
    def seconds(self) -> float:
        return perf_counter() - self._start

    def relative_gap(self, primal: float, dual: float) -> float:
        """|e5| for these two presolved objective values."""
        return abs(primal - dual) / (1 / self.presolved.objective_scale + abs(primal) + abs(dual))

    def allowed_deficit(self, index: int) -> float:
        """Block `index` passes the verifier when its lowest eigenvalue is above minus this."""
        room = self._verifier.room(index) * self.presolved.row_scales[index] ** 2
        return self.settings.tol * float(room.min()) / self.presolved.primal_scale

    def error_before_spectrum(self, x: Array, dual: Dual) -> float:
        """The verifier's largest error, leaving out the eigenvalues of F(x)."""
        restored = self.presolved.restore_x(x), self.presolved.restore_dual(dual)
        return self._verifier.error_before_spectrum(*restored)

    def keep(self, x: Array, dual: Dual, error: float) -> None:
        """Remember the point if the method's estimate of its largest error is the least so far.

        Nothing is copied, so the arrays must not be changed afterwards.
        """
        if error <= self.best_error:
            self._best, self.best_error = (x, dual), error
            self._best_origin = self.method, self.interior_point

    def accept(self, x: Array, dual: Dual) -> bool:
        """Ask the verifier, on the original data. Costs up to a factorisation of each block."""
        tol, excess = self.settings.tol, max_abs(x) / _LARGE_X
        x, dual = self.presolved.restore_x(x), self.presolved.restore_dual(dual)
        if not (np.isfinite(x).all() and dual.is_finite()):
            return False
        if self.feasibility_only:
            passed = self._verifier.is_feasible(x, tol)
        else:
            passed = self._verifier.meets(x, dual, tol)
        if passed and excess > 1:
            passed = self._verifier.is_feasible(x, tol / excess)
        if passed:
            self.answer = Solution(Status.OPTIMAL, x, *dual)
        return passed

    def accept_best(self) -> bool:
        """Offer the best point kept: the last word of a method that can do no more."""
        if self._best is None or not self.accept(*self._best):
            return False
        self.method, self.interior_point = self._best_origin
        return True

    def accept_infeasibility(self, ray: Dual) -> bool:
        """Offer a ray of (D), at any scale."""
        return self._accept_dual_ray(self.presolved.restore_dual(ray))

    def accept_direction(self, direction: Array) -> bool:
        """Offer an improving ray of (P), at any scale. `run` then looks for a feasible x."""
        return self._accept_direction(self.presolved.restore_x(direction))

    def note_bounds(self, lower: float | None = None, upper: float | None = None) -> None:
        """Give `lower` only for a Z, and `upper` only for an x, that is feasible to tolerance."""
        scale = self.presolved.objective_scale
        if lower is not None and (self._lower is None or lower * scale > self._lower):
            self._lower = float(lower * scale)
        if upper is not None and (self._upper is None or upper * scale < self._upper):
            self._upper = float(upper * scale)

    def end_round(
        self,
        *,
        objective: float | None,
        violation: float,
        grid_size: int,
        lower: float | None = None,
        upper: float | None = None,
    ) -> None:
        """Record a round, and raise `Stop` at a limit unless an answer has been accepted."""
        self.note_bounds(lower, upper)
        value = None if objective is None else float(objective * self.presolved.objective_scale)
        record = Round(self.seconds, value, self._lower, self._upper, float(violation), grid_size)
        self.history.append(record)
        if self.settings.on_round:
            self.settings.on_round(record)
        if self.answer is None:
            self.check_clock()
            if len(self.history) >= (self.settings.max_iterations or math.inf):
                message = f"stopped after {len(self.history)} rounds; raise max_iterations"
                raise Stop(Status.ITERATION_LIMIT, message)

    def check_clock(self) -> None:
        """Raise `Stop` at the time limit. Cheap enough for inner loops."""
        limit = self.settings.time_limit
        if limit is not None and self.seconds > limit:
            raise Stop(Status.TIME_LIMIT, f"stopped at the time limit of {limit:g} s")

    def settle_without_search(self) -> bool:
        """Accept what presolve found, or what is left of a problem without variables."""
        conflict, free = self.presolved.conflict, self.presolved.free_direction
        if conflict is not None:
            ray = zero_dual(self._original)._replace(w=conflict)
            if self._accept_dual_ray(ray):
                return True
        if free is not None and self._accept_direction(free):
            return True
        if self.problem.m == 0 and not self.accept(np.zeros(0), zero_dual(self.problem)):
            self.accept_infeasibility(_negative_part_of_constant(self.problem))
        return self.problem.m == 0

    def solution(self, status: Status, message: str) -> Solution:
        """The accepted answer, or else the best point under this status."""
        answer = self.answer
        if answer is None and self._best is not None:
            x, dual = self._best
            self.method, self.interior_point = self._best_origin
            if status == Status.INACCURATE and max_abs(x) > _LARGE_X:
                message += "; x is very large, so the value may be far off even if errors are small"
            dual = self.presolved.restore_dual(dual)
            answer = Solution(status, self.presolved.restore_x(x), *dual)
        answer = answer or Solution(status)
        notes = [self.message, "" if self.answer else message]
        if self.interior_point:
            notes.append("no block was reduced, so this was an interior-point run")
        is_ray = answer.status in (Status.INFEASIBLE, Status.UNBOUNDED)
        record: dict[str, Any] = {
            "message": "; ".join(note for note in notes if note),
            "lower_estimate": None if is_ray else self._lower,
            "upper_estimate": None if is_ray else self._upper,
            "grid_points": sum(map(len, answer.weights)) if answer.grids else None,
            "iterations": len(self.history),
            "history": tuple(self.history),
            "newton_order": self.newton_order,
            "interior_point": self.interior_point,
        }
        return replace(answer, method=self.method, details=self.details, **record)

    def _accept_dual_ray(self, ray: Dual) -> bool:
        limit = min(RAY_TOL, self.settings.tol)
        if not (ray.is_finite() and self._verifier.judge_dual_ray(ray, limit).verified):
            return False
        size = -dual_traces(self._original, ray)[0]
        grids = tuple(WeightedGrid(grid.points, grid.weights / size) for grid in ray.grids)
        self.answer = Solution(Status.INFEASIBLE, None, grids, ray.u / size, ray.w / size)
        return True

    def _accept_direction(self, direction: Array) -> bool:
        limit = min(RAY_TOL, self.settings.tol)
        if not self._verifier.judge_direction(direction, limit).verified:
            return False
        direction = direction / -(self._original.c @ direction)
        self.answer = Solution(Status.UNBOUNDED, direction=direction)
        return True


Search = Callable[[Tracker], None]


def run(problem: Problem, settings: Settings, method: str, search: Search) -> Solution:
    """Run a search under the shared rules."""
    start = perf_counter()
    solution = _run_once(problem, settings, method, search, start, feasibility_only=False)
    if solution.status != Status.UNBOUNDED:
        return solution
    # The direction shows only that (D) is infeasible; (P) may be infeasible too.
    level = problem.with_objective(np.zeros(problem.m))
    found = _run_once(level, settings, method, search, start, feasibility_only=True)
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


def zero_dual(problem: Problem) -> Dual:
    grids = tuple(WeightedGrid(np.zeros((0, b.order)), np.zeros(0)) for b in problem.blocks)
    return Dual(grids, np.zeros(len(problem.g)), np.zeros(len(problem.a)))


def _run_once(
    problem: Problem,
    settings: Settings,
    method: str,
    search: Search,
    start: float,
    *,
    feasibility_only: bool,
) -> Solution:
    tracker = None
    status, message = Status.INACCURATE, "the tolerance was not reached"
    try:
        # Iterates may overflow on ill-posed problems; the verifier, not a warning, deals with it.
        with np.errstate(all="ignore"):
            tracker = Tracker(problem, settings, start)
            tracker.method, tracker.feasibility_only = method, feasibility_only
            if not tracker.settle_without_search():
                search(tracker)
    except Stop as stop:
        status, message = stop.status, str(stop)
    except KeyboardInterrupt:
        status, message = Status.TIME_LIMIT, "interrupted"
    except MemoryError:
        status, message = Status.MEMORY_LIMIT, "ran out of memory"
    if tracker is None:
        return Solution(status, message=message, method=method)
    return tracker.solution(status, message)


def _negative_part_of_constant(problem: Problem) -> Dual:
    grids = []
    for block in problem.blocks:
        values, vectors = np.linalg.eigh(dense(block.matrix(0)))
        grids.append(WeightedGrid(vectors.T, np.maximum(-values, 0)))
    return Dual(tuple(grids), np.maximum(-problem.g, 0), -problem.a)
