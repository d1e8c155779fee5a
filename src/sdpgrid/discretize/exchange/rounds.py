"""The rounds of `exchange`: solve the LP within a box, try a point, drop idle points."""

from collections.abc import Iterator

import numpy as np

from sdpgrid.discretize.exchange.eigenvectors import Eigenvectors
from sdpgrid.discretize.exchange.trials import Trial, Trials, add_violated
from sdpgrid.discretize.lp.points import GridProgram, lp_shortfall
from sdpgrid.discretize.lp.program import Verdict, Vertex
from sdpgrid.discretize.lp.rays import descent_direction, infeasibility_ray
from sdpgrid.linalg.arrays import Array, max_abs
from sdpgrid.model.residuals import Dual
from sdpgrid.model.solution import Status, WeightedGrid
from sdpgrid.model.start import Start
from sdpgrid.tracking.acceptance import RAY_TOL
from sdpgrid.tracking.divergence import may_have_diverged
from sdpgrid.tracking.progress import Stall, Stop
from sdpgrid.tracking.tracker import Report, Tracker
from sdpgrid.transforms.inward import Inward

# A penalty above tr Z makes the optimum the minimum of the merit.
_PENALTY = 2.0
# The first LPs can have Z = 0, which would make infeasibility free.
_LEAST_PENALTY = 1e-3
# The box on x, in presolved units. It grows tenfold whenever it is what holds the LP back.
_FIRST_RADIUS = 100.0
_LAST_RADIUS = 1e10
# A best point this near the wall, or cheaper than any point in the box, is held back too, once this
# many rounds have passed since the box last grew.
_AT_THE_WALL = 0.9
_SETTLING = 15
# From this radius on, a binding box suggests that (P) is unbounded.
_WIDE_RADIUS = 1e4
# Multipliers of the box below this are the LP's rounding, and its value is a lower bound.
_NO_RESIDUAL = 1e-9
# A point is dropped after this many LPs without a weight.
_IDLE_ROUNDS = 12
# Ten times the LP's tolerance.
_TIGHT = 1e-9
# Dropping costs HiGHS its factorisation, so it is done only every few rounds.
_DROP_EVERY = 3
# A search ends when its gap has not halved in this many rounds, and this many for each variable.
# Cutting planes gain a fixed factor in a number of rounds that grows with m.
_PATIENCE = 100
_PATIENCE_A_VARIABLE = 5
# The same for a ray, which is sought again at each wider box.
_RAY_PATIENCE = 20
# The LP holds about this many rows for each variable.
_ROWS_A_VARIABLE = 4
# Blocks up to this order, or twice m, start with the coordinate vectors: a nonnegative diagonal.
_SMALL_ORDER = 50


class CuttingPlanes:
    """Kelley's method (1960) on the points of the grid, with a box on x and in-out separation."""

    def __init__(self, tracker: Tracker) -> None:
        self.tracker = tracker
        self.problem = problem = tracker.problem
        shortfall = lp_shortfall(_ROWS_A_VARIABLE * problem.m, problem.m, tracker.settings)
        if shortfall:
            message = f"with m = {problem.m} the LP {shortfall}; try the solver moving or auto"
            raise Stop(Status.TOO_LARGE, message)
        self.eigenvectors = Eigenvectors(tracker)
        self.program = GridProgram(problem)
        most = max(_SMALL_ORDER, 2 * problem.m)
        orders = [block.order for block in problem.blocks]
        self.program.add_points([np.eye(n if n <= most else 0, n) for n in orders])
        self.trials = Trials(self.program, self.eigenvectors, Inward(tracker.presolved).direction)
        self.allowed = tracker.acceptance.allowed_deficits()
        self.idle = np.zeros(0, dtype=int)
        self.radius = _FIRST_RADIUS
        self.program.confine(self.radius)
        self.stall = Stall(_PATIENCE + _PATIENCE_A_VARIABLE * problem.m)
        self.rounds_in_box = 0

    def optimise(self) -> None:
        if self.tracker.start:
            self._begin_at(self.tracker.start)
        self.tracker.follow(self._rounds(), self.stall)
        self.tracker.message = "the LPs stopped making progress; try the solver subspace"

    def find_direction(self) -> None:
        self.tracker.follow(self._ray_rounds(), Stall(_RAY_PATIENCE + self.problem.m))

    def _begin_at(self, start: Start) -> None:
        """Any point gives a valid cut, so a poor start costs only the rounds that drop it."""
        if start.dual is not None:
            most = _ROWS_A_VARIABLE * self.problem.m
            if self.program.add_points([_heaviest(grid, most) for grid in start.dual.grids]):
                self.tracker.details["warm_start"] = True
        if start.x is not None and not may_have_diverged(start.x):
            self.trials.begin_at(start.x)
            self.tracker.details["warm_start"] = True

    def _rounds(self) -> Iterator[Report]:
        tracker, program = self.tracker, self.program
        while self.radius <= _LAST_RADIUS and not tracker.is_answered:
            if program.solve(tracker.progress.seconds_left()) == Verdict.OPTIMAL:
                yield from self._round_at(program.vertex())
                continue
            ray = infeasibility_ray(program, tracker.progress.seconds_left())
            if ray is None or not tracker.acceptance.offer_infeasibility(program.dual(ray)):
                tracker.progress.check_clock()
                self._widen()

    def _ray_rounds(self) -> Iterator[Report]:
        """Cut off rays of the LP until it has none, or one of them is a ray of (P)."""
        tracker, program = self.tracker, self.program
        while (
            direction := descent_direction(program, tracker.progress.seconds_left())
        ) is not None:
            weights = np.concatenate(([0.0], direction))
            lows = self.eigenvectors.at(weights)
            deficit = max([0.0, *(-float(low.value) for low in lows)])
            if deficit > RAY_TOL or not tracker.acceptance.offer_direction(direction):
                add_violated(program, lows, weights[None])
            yield Report(None, deficit, len(program.cuts), {"deficit": deficit})

    def _round_at(self, vertex: Vertex) -> Iterator[Report]:
        tracker, program = self.tracker, self.program
        dual, value = program.dual(vertex), program.dual_value(vertex)
        residual = float(np.abs(program.dual_residual(vertex)).sum())
        penalty = max(_PENALTY * float(vertex.weights.sum()), _LEAST_PENALTY)
        self._drop_idle_points(vertex)
        trials = self.trials.towards(vertex.x, penalty)
        floor = float(self.problem.c @ vertex.x)
        best, gap = trials[0], trials[0].merit(penalty) - floor
        error = max(tracker.relative_gap(best.cost, value), best.deficit, residual)
        tracker.acceptance.keep(best.x, dual, error)
        # While the box binds, its optimum is not that of (P), however small the errors look.
        if residual <= _NO_RESIDUAL:
            self._offer(trials, dual, value)
        self.rounds_in_box += 1
        is_bound = residual * max(1.0, max_abs(vertex.x)) <= _NO_RESIDUAL * (1 + abs(value))
        feasible = [t.cost for t in trials if t.deficit == 0 and self.eigenvectors.certain]
        yield Report(
            objective=best.cost,
            violation=best.deficit,
            grid_size=len(program.cuts),
            measures={"gap": max(gap, 0.0)},
            lower=value if is_bound else None,
            upper=min(feasible, default=None),
        )
        if not is_bound:
            self._widen_if_held_back(best, floor, gap, residual)

    def _widen_if_held_back(self, best: Trial, floor: float, gap: float, residual: float) -> None:
        """The box binds. Early on it always does, only because the LP has too few points."""
        pressed = max_abs(best.x) > _AT_THE_WALL * self.radius or best.cost < floor
        settled = pressed and self.rounds_in_box > _SETTLING
        # Doubling the box would gain about radius * residual.
        if self.radius * residual > (min(gap, abs(floor) / 10) if settled else gap):
            self._widen()
            if self.radius >= _WIDE_RADIUS:
                self.find_direction()

    def _offer(self, trials: list[Trial], dual: Dual, value: float) -> None:
        tracker = self.tracker
        for trial in trials:
            close = tracker.relative_gap(trial.cost, value) <= tracker.settings.tol
            if (
                close
                and (trial.deficits <= self.allowed).all()
                and tracker.acceptance.offer(trial.x, dual)
            ):
                return

    def _widen(self) -> None:
        self.radius *= 10
        self.program.confine(self.radius)
        self.stall.restart()
        self.rounds_in_box = 0

    def _drop_idle_points(self, vertex: Vertex) -> None:
        idle = np.zeros(len(vertex.weights), dtype=int)
        idle[: len(self.idle)] = self.idle + 1
        idle[vertex.weights > 0] = 0
        # A tight row may be in the basis, which dropping it would spoil.
        idle[self.program.cuts[:, 0] + self.program.cuts[:, 1:] @ vertex.x <= _TIGHT] = 0
        kept = idle < _IDLE_ROUNDS
        if idle.max(initial=0) >= _IDLE_ROUNDS + _DROP_EVERY:
            self.program.keep(kept)
            idle = idle[kept]
        self.idle = idle


def _heaviest(grid: WeightedGrid, count: int) -> Array:
    """Up to this many of the points with the largest weights, at length 1."""
    lengths = np.linalg.norm(grid.points, axis=1)
    weights = grid.weights * lengths**2
    chosen = np.argsort(-weights)[: min(count, np.count_nonzero(weights > 0))]
    return np.asarray(grid.points[chosen] / lengths[chosen, None])
