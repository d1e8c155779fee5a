"""What each route promises on one problem, worked out only as far as it is asked."""

import math
from collections.abc import Callable
from functools import cached_property

from sdpgrid.discretize import moving
from sdpgrid.interior.cost import OPERATIONS_A_SECOND, memory_missing
from sdpgrid.linalg.kernels import SMALL_ORDER
from sdpgrid.model.problem import Problem
from sdpgrid.model.settings import Settings
from sdpgrid.solvers.auto import costs, own
from sdpgrid.solvers.auto.shape import Shape
from sdpgrid.tracking.progress import Progress
from sdpgrid.transforms.routes import Route

# Seconds below which Clarabel is done before the other routes have been weighed.
_AT_ONCE = 0.03
# On a matrix variable SCS mostly ends within the first of these iterations. Elsewhere it mostly
# ends within the second, or not at all.
FEWEST_SCS, AMPLE_SCS = 300, 2000
# What it gets before the other routes are weighed, where that takes under these seconds.
OPENING, _OPENING_SECONDS = 400, 1.0
# Seconds from which `moving` is worth a try, although nothing in the constraints speaks for it.
_LONG = 60.0
# SCS needs this many times its ample iterations to find which of many bounds are met.
_MANY_BOUNDS = 4
# A run of Newton steps takes about this many operations for each of m^3 and n^3.
_OPERATIONS_A_CUBE = 100
# After a failure, a route is tried if it should take less than these seconds, or than this many
# times what the run has taken.
LAST_RESORT, PATIENCE = 10.0, 20.0


class Outlook:
    """A route that cannot be taken has infinite seconds."""

    def __init__(
        self, problem: Problem, settings: Settings, progress: Progress, tell: Callable[[str], None]
    ) -> None:
        """`tell` gets the words for a route that is left out for its memory."""
        self._problem, self._settings, self._progress = problem, settings, progress
        self._tell = tell

    @cached_property
    def shape(self) -> Shape:
        return Shape(self._problem)

    @cached_property
    def clarabel_seconds(self) -> float:
        cost = self.clarabel_cost
        seconds = cost.seconds(costs.CLARABEL_ITERATIONS)
        # It looks at the clock only between iterations.
        if cost.seconds(3) > self._progress.seconds_left() and cost.iteration > _AT_ONCE:
            return math.inf
        # Its memory is looked into only where it could be chosen.
        if seconds > _AT_ONCE and seconds > PATIENCE * max(LAST_RESORT, self.own_seconds):
            return math.inf
        if shortfall := costs.clarabel_shortfall(self.shape, self._settings):
            self._leave_out("clarabel", shortfall, seconds < self.own_seconds)
            return math.inf
        return seconds

    @cached_property
    def clarabel_cost(self) -> costs.Cost:
        return costs.clarabel_cost(self.shape)

    @cached_property
    def scs_cost(self) -> costs.Cost:
        return costs.scs_cost(self.shape)

    @cached_property
    def scs_fits(self) -> bool:
        # Its setup cannot be stopped.
        if self.scs_cost.seconds(FEWEST_SCS / 10) > max(_AT_ONCE, self._progress.seconds_left()):
            return False
        shortfall = costs.scs_shortfall(self.shape, self._settings)
        self._leave_out("scs", shortfall or "", bool(shortfall))
        return not shortfall

    @cached_property
    def own_route(self) -> Route | None:
        return own.route(self._problem, self._settings)

    @cached_property
    def moving_route(self) -> Route | None:
        return self.own_route and own.moving_route(self._problem, self.own_route)

    @cached_property
    def own_seconds(self) -> float:
        if self.own_route is None:
            return math.inf
        cost, reduces = self._own_operations
        fits = reduces or not memory_missing(self.own_route.problem, self._settings)
        return cost / OPERATIONS_A_SECOND if fits else math.inf

    @cached_property
    def _own_operations(self) -> own.Operations:
        assert self.own_route is not None
        return own.operations(self.own_route.problem)

    def _leave_out(self, name: str, shortfall: str, is_missed: bool) -> None:
        if is_missed:
            self._tell(f"not {name}, which would need {shortfall}")

    def is_tiny(self) -> bool:
        # Such a problem takes a few MB, which only a stated limit can deny it.
        most = costs.clarabel_ceiling(self._problem).seconds(costs.CLARABEL_ITERATIONS)
        if most < _AT_ONCE and self._settings.memory_limit is None:
            return True
        is_quick = self.clarabel_cost.seconds(costs.CLARABEL_ITERATIONS) < _AT_ONCE
        return is_quick and self.clarabel_seconds < math.inf

    def is_scs_first(self) -> bool:
        """Where weighing our own routes would take a good part of what SCS is likely to need."""
        shape, seconds = self.shape, self.scs_cost.seconds(OPENING)
        if not shape.has_matrix_variables or shape.has_many_inequalities:
            return False
        is_cheap = seconds < min(
            _OPENING_SECONDS, self.clarabel_cost.seconds(costs.CLARABEL_ITERATIONS)
        )
        return is_cheap and shape.has_large_newton_matrix and self.scs_fits

    def is_worth_scs(self, seconds: float) -> bool:
        """Whether these seconds buy enough of its iterations for a problem of this shape."""
        is_suited = self.shape.has_matrix_variables or self._problem.Q is not None
        fewest = FEWEST_SCS if is_suited else 3 * FEWEST_SCS
        # SCS is slow to find which of many inequalities bind.
        fewest = AMPLE_SCS if self.shape.has_many_inequalities else fewest
        return self.scs_cost.iterations(seconds) > fewest

    def dense_seconds(self) -> float:
        """What Newton steps would take on dense data."""
        assert self.own_route is not None
        problem = self.own_route.problem
        cubes = problem.m**3 + sum(block.order**3 for block in problem.psd_blocks)
        return _OPERATIONS_A_CUBE * cubes / OPERATIONS_A_SECOND

    def moving_budget(self, sure: float) -> float:
        has_bounds = len(self._problem.g) > self.shape.orders.sum()
        return 2 * min(sure, self.scs_cost.seconds(AMPLE_SCS * (_MANY_BOUNDS if has_bounds else 1)))

    def plain_reason_for_moving(self) -> own.Reason | None:
        """What speaks for `moving` so clearly that the other routes need not be weighed."""
        if not any(block.order > SMALL_ORDER for block in self._problem.psd_blocks):
            return None
        route = self.moving_route if own.made_start("moving", self._settings) else None
        if route and not route.problem.cones:
            return own.MADE_START
        return own.plain_reason_for_moving(self.own_route.problem) if self.own_route else None

    def reason_for_moving(self, sure: float) -> own.Reason | None:
        """Why it should go before the `sure` seconds."""
        route = self.moving_route
        if route is None or route.problem.cones:
            return None
        newton = self._own_operations if route is self.own_route else own.operations(route.problem)
        is_long = min(sure, self.scs_cost.seconds(FEWEST_SCS)) > _LONG
        reason = own.reason_for_moving(route.problem, newton)
        reason = reason or (own.TOO_COSTLY if is_long else None)
        return reason if reason and not moving.is_crowded(route.problem) else None
