"""The grid that the problem chooses: LPs over the lowest eigenvectors of F at trial points.

The LP's optimum jumps about, so the trial point lies between it and a centre: the point with the
least c'x + penalty * (F(x)'s deficit) so far. By convexity each trial either cuts the optimum off
or improves the centre, and no feasible point is needed to begin with.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sdpgrid.discretize import tracker as tracking
from sdpgrid.discretize.exchange_points import Eigenvectors, first_points
from sdpgrid.discretize.inward import find_inward
from sdpgrid.discretize.lp import Verdict, Vertex
from sdpgrid.discretize.lp_grid import GridProgram, memory_shortfall
from sdpgrid.discretize.lp_rays import descent_direction, infeasibility_ray
from sdpgrid.discretize.tracker import RAY_TOL, Stop, Tracker
from sdpgrid.model.arrays import Array, max_abs
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution, Status

NAME = "exchange"
DEFAULTS: dict[str, Any] = {}

# The trial point's share of the way from the centre to the LP's optimum grows while the LP's
# promises come true, and falls back to this when they do not.
_LEAST_STEP = 0.2
_STEP_FACTOR = 2.0
_KEPT_PROMISE = 0.8
# A penalty above tr Z makes the optimum the minimum of the merit.
_PENALTY = 2.0
_LEAST_PENALTY = 1e-3
# The box on x, in presolved units. It grows tenfold whenever it is what holds the LP back.
_FIRST_RADIUS = 100.0
_LAST_RADIUS = 1e10
# A centre this near the wall, or cheaper than any point in the box, is held back too, once this
# many rounds have passed since the box last grew.
_AT_THE_WALL = 0.9
_SETTLING = 15
# From this radius on, a binding box suggests that (P) is unbounded, and a large x is suspect.
_WIDE_RADIUS = 1e4
_SUSPECT_SIZE = 1e5
# Multipliers of the box below this are the LP's rounding, and its value is a lower bound.
_NO_RESIDUAL = 1e-9
# A point is dropped after this many LPs without a weight.
_IDLE_ROUNDS = 12
# A search ends when its error has not fallen by a tenth in this many rounds, and m more.
_PATIENCE = 100
# The LP holds about this many rows for each variable.
_ROWS_A_VARIABLE = 4


class _Trial(NamedTuple):
    x: Array
    cost: float
    deficits: Array
    """max(0, -lambda_min) of each block."""

    @property
    def deficit(self) -> float:
        return float(self.deficits.max(initial=0.0))

    def merit(self, penalty: float) -> float:
        return self.cost + penalty * self.deficit


class _Progress:
    def __init__(self, m: int) -> None:
        self._patience = _PATIENCE + m
        self._error, self._floor, self._rounds_since = math.inf, -math.inf, 0
        self.rounds = 0

    def note(self, error: float, floor: float = -math.inf) -> None:
        """A rising LP value counts too, since the merit can rise with it through the penalty."""
        self.rounds += 1
        self._rounds_since += 1
        if error < 0.9 * self._error or floor > self._floor + 0.1 * error:
            self._error, self._floor = min(error, self._error), max(floor, self._floor)
            self._rounds_since = 0

    @property
    def stalled(self) -> bool:
        return self._rounds_since > self._patience


def solve(problem: Problem, settings: Settings) -> Solution:
    return tracking.run(problem, settings, NAME, search)


def search(tracker: Tracker) -> None:
    _Exchange(tracker).run()


def show_unbounded(problem: Problem, settings: Settings) -> Solution:
    """Only the search for an improving ray, and for a feasible x once there is one."""

    def rays_only(tracker: Tracker) -> None:
        exchange = _Exchange(tracker)
        (exchange.run if tracker.feasibility_only else exchange.look_for_direction)()

    return tracking.run(problem, settings, NAME, rays_only)


class _Exchange:
    def __init__(self, tracker: Tracker) -> None:
        self.tracker = tracker
        self.problem = problem = tracker.problem
        shortfall = memory_shortfall(_ROWS_A_VARIABLE * problem.m, problem.m, tracker.settings)
        if shortfall:
            message = f"with m = {problem.m} the LP {shortfall}; try the solver moving or auto"
            raise Stop(Status.TOO_LARGE, message)
        self.eigenvectors = Eigenvectors(tracker)
        self.program = GridProgram(problem)
        self.program.add_points(first_points(problem))
        self.inward = find_inward(problem, self.eigenvectors.lowest_value)
        self.allowed = np.array([tracker.allowed_deficit(i) for i in range(len(problem.blocks))])
        self.centre: _Trial | None = None
        self.idle = np.zeros(0, dtype=int)
        self.step, self.radius = _LEAST_STEP, _FIRST_RADIUS
        self.program.confine(self.radius)
        self.progress = _Progress(problem.m)

    def run(self) -> None:
        tracker = self.tracker
        while tracker.answer is None:
            if self.progress.stalled or self.radius > _LAST_RADIUS:
                tracker.message = "the LPs stopped making progress; try the solver subspace"
                return
            verdict = self.program.solve(self._seconds_left())
            if verdict == Verdict.OPTIMAL:
                self._round_at(self.program.vertex())
                continue
            ray = infeasibility_ray(self.program, self._seconds_left())
            if ray is None or not tracker.accept_infeasibility(self.program.dual(ray)):
                tracker.check_clock()
                self._widen()

    def look_for_direction(self) -> None:
        """Cut off rays of the LP until it has none, or one of them is a ray of (P)."""
        tracker, program, progress = self.tracker, self.program, _Progress(self.problem.m)
        while tracker.answer is None and not progress.stalled:
            direction = descent_direction(program, self._seconds_left())
            if direction is None:
                return
            weights = np.concatenate(([0.0], direction))
            lowest, points = self.eigenvectors.at(weights)
            deficit = max(0.0, -float(lowest.min(initial=0.0)))
            if deficit > RAY_TOL or not tracker.accept_direction(direction):
                program.add_points(points, violated_by=weights[None])
            progress.note(deficit)
            tracker.end_round(objective=None, violation=deficit, grid_size=len(program.cuts))

    def _round_at(self, vertex: Vertex) -> None:
        tracker, program = self.tracker, self.program
        dual, value = program.dual(vertex), program.dual_value(vertex)
        residual = float(np.abs(program.dual_residual(vertex)).sum())
        penalty = max(_PENALTY * float(vertex.weights.sum()), _LEAST_PENALTY)
        self._drop_idle_points(vertex)
        trials = self._try(vertex.x)
        floor = float(self.problem.c @ vertex.x)
        centre, gap = self._move_centre(trials, penalty, floor)
        error = max(tracker.relative_gap(centre.cost, value), centre.deficit, residual)
        tracker.keep(centre.x, dual, error)
        # While the box binds, its optimum is not that of (P), however small the errors look.
        if residual <= _NO_RESIDUAL:
            self._offer(trials, dual, value)
        self.progress.note(max(gap, 0.0), floor)
        is_bound = residual * max(1.0, max_abs(vertex.x)) <= _NO_RESIDUAL * (1 + abs(value))
        feasible = [t.cost for t in trials if t.deficit == 0 and self.eigenvectors.exact]
        tracker.end_round(
            objective=centre.cost,
            violation=centre.deficit,
            grid_size=len(program.cuts),
            lower=value if is_bound else None,
            upper=min(feasible, default=None),
        )
        if tracker.answer is None and not is_bound:
            self._widen_if_held_back(centre, floor, gap, residual)

    def _widen_if_held_back(
        self, centre: _Trial, floor: float, gap: float, residual: float
    ) -> None:
        """The box binds. Early on it always does, only because the LP has too few points."""
        pressed = max_abs(centre.x) > _AT_THE_WALL * self.radius or centre.cost < floor
        settled = pressed and self.progress.rounds > _SETTLING
        # Doubling the box would gain about radius * residual.
        if self.radius * residual > (min(gap, abs(floor) / 10) if settled else gap):
            self._widen()
            if self.radius >= _WIDE_RADIUS:
                self.look_for_direction()

    def _try(self, optimum: Array) -> list[_Trial]:
        """Add the points that a trial yields, and return the candidates for the centre."""
        centre, c = self.centre, self.problem.c
        if centre is not None:
            x = centre.x + self.step * (optimum - centre.x)
        else:
            # Trials must meet the linear constraints, as every optimum does.
            x = optimum if (self.problem.g < 0).any() or self.problem.a.any() else 0 * optimum
        both = np.column_stack((np.ones(2), (x, optimum)))
        lowest, points = self.eigenvectors.at(both[0])
        self.program.add_points(points, violated_by=both)
        trials = [_Trial(x, float(c @ x), np.maximum(-lowest, 0))]
        lifted = self.inward.lifted(x, trials[0].deficit) if self.inward else None
        if lifted is not None:
            trials.insert(0, _Trial(lifted, float(c @ lifted), np.zeros(len(lowest))))
        return trials if centre is None else [*trials, centre]

    def _move_centre(
        self, trials: list[_Trial], penalty: float, floor: float
    ) -> tuple[_Trial, float]:
        """The new centre, and how far its merit lies above the LP's value."""
        best = min(trials, key=lambda trial: trial.merit(penalty))
        gap = best.merit(penalty) - floor
        if self.centre is not None:
            before = self.centre.merit(penalty) - floor
            kept = before - gap >= _KEPT_PROMISE * self.step * before
            step = self.step * _STEP_FACTOR if kept else self.step / _STEP_FACTOR
            self.step = min(1.0, max(_LEAST_STEP, step))
        self.centre = best
        return best, gap

    def _offer(self, trials: list[_Trial], dual: Dual, value: float) -> None:
        tracker = self.tracker
        for trial in trials:
            close = tracker.relative_gap(trial.cost, value) <= tracker.settings.tol
            if close and (trial.deficits <= self.allowed).all() and tracker.accept(trial.x, dual):
                if trial.deficit > 0 and max_abs(trial.x) > _SUSPECT_SIZE:
                    tracker.message = (
                        "x is very large and not quite feasible, so the value may be far from the "
                        "optimum; `sdpgrid diagnose` tells whether the problem is well posed"
                    )
                return

    def _widen(self) -> None:
        self.radius *= 10
        self.program.confine(self.radius)
        self.progress = _Progress(self.problem.m)

    def _drop_idle_points(self, vertex: Vertex) -> None:
        idle = np.zeros(len(vertex.weights), dtype=int)
        idle[: len(self.idle)] = self.idle + 1
        idle[vertex.weights > 0] = 0
        slack = self.program.cuts[:, 0] + self.program.cuts[:, 1:] @ vertex.x
        kept = (idle < _IDLE_ROUNDS) | (slack <= 1e-9)
        if idle.max(initial=0) >= 1.25 * _IDLE_ROUNDS and not kept.all():
            self.program.keep(kept)
            idle = idle[kept]
        self.idle = idle

    def _seconds_left(self) -> float:
        return (self.tracker.settings.time_limit or math.inf) - self.tracker.seconds
