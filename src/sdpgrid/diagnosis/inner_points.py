"""The search for points near an answer that are feasible with a margin.

Only the enclosure says what is a bound, so nothing here needs to be exact. Each side first tries
what costs no solve. Where that fails or loses too much, it solves the problem again with a margin
built in (Jansson, Chaykin and Keil, 2007), and moves the answer just far enough towards that point.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sdpgrid.certify.enclosure import Certificate, Enclosure
from sdpgrid.certify.polish import polish_dual
from sdpgrid.discretize import moving
from sdpgrid.linalg.arrays import Array
from sdpgrid.model.blocks import shifted_constant
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual, dual_of, dual_value, identity_traces
from sdpgrid.model.solution import Solution, Status
from sdpgrid.model.statement import MODEL, Statement
from sdpgrid.solvers.registry import ready_solver
from sdpgrid.solvers.running import run_timed
from sdpgrid.tracking.progress import Progress
from sdpgrid.transforms.inward import Inward
from sdpgrid.transforms.presolve import Presolved

# A bound that gives up less than this share of the answer's value ends the search.
_SMALL_LOSS = 4e-5
# Steps are shortened until they give up less than this, or have been bisected so often.
_NO_LOSS = 1e-9
_BISECTIONS = 5
# Steps grow by this factor from the first, which is just above rounding.
_FIRST_STEP = 1e-12
_GALLOP = 32.0
# An auxiliary problem is infeasible where there is no interior. These rounds are enough otherwise.
_MAX_ROUNDS = 100
# From this m on, the smaller side is solved. Below it, (P) itself gives the more exact x.
_WORTH_DUALISING = 1000
# A certificate's shift is this multiple of the change that it had to cover at the last try.
_HEADROOM = 3.0
# Tries at a shift or a mixture. The first misses only by its own added rounding.
_SHIFTS = 3
# A mixture goes this much further than the estimate, to cover that rounding at once.
_OVERSHOOT = 1.2


class _Auxiliary(NamedTuple):
    """A problem whose feasible points have a margin in the standard form."""

    margin: float
    tol: float
    has_objective: bool


# Any point well inside is cheap to find, and serves an answer that is nearly feasible. Where the
# interior is thin, or the answer is further out, it takes an optimum with a small margin.
_OPTIMA = (_Auxiliary(1e-6, 1e-7, True), _Auxiliary(1e-9, 1e-9, True))
_AUXILIARIES = (_Auxiliary(1e-4, 1e-7, False), *_OPTIMA)


class InnerPoints:
    """Keeps the best bounds found, so that a limit loses none. Points are in the standard form."""

    def __init__(
        self, presolved: Presolved, progress: Progress, memory: int | None, *, is_sharp: bool
    ) -> None:
        """`is_sharp` asks for bounds near the answer's value. Otherwise any bound will do."""
        self._enough = _SMALL_LOSS if is_sharp else math.inf
        self._presolved, self._progress, self._memory = presolved, progress, memory
        self._enclosure = Enclosure(presolved.cleaned, presolved.substitution, memory or math.inf)
        self._problem, self._inward = self._enclosure.midpoint, Inward(presolved)
        self.lower, self.upper = -math.inf, math.inf

    def lower_from(self, dual: Dual) -> Iterator[None]:
        """Raises `lower`. It yields once, between the cheap work and the auxiliary solves."""
        value = self._presolved.user_value(dual_value(self._problem, dual))
        own = self._certified(dual)
        yield
        if self.lower == -math.inf and moving.forces_face(self._problem):
            return
        for auxiliary in _AUXILIARIES:
            if _loss(value, self.lower) <= self._enough and self.lower > -math.inf:
                return
            if inner := self._inner_dual(auxiliary):
                self._raise_towards(own, inner)

    def upper_from(self, x: Array) -> Iterator[None]:
        """Lowers `upper`, and yields likewise."""
        x = self._inward.on_equalities(x)
        value = self._presolved.user_value(float(self._problem.c @ x))
        if not self._try(x):
            self._walk(x, self._inward.direction)
        yield
        for auxiliary in _AUXILIARIES:
            if _loss(self.upper, value) <= self._enough and self.upper < math.inf:
                return
            if (found := self._inner_x(auxiliary)) is not None:
                self._walk(x, found - x)

    def narrow(self) -> None:
        """Leave the answer behind if its bounds are far apart: it is wrong, and these show it."""
        for auxiliary in _OPTIMA:
            if not 2 * self._enough < _loss(self.upper, self.lower) < math.inf:
                return
            if (x := self._inner_x(auxiliary)) is not None:
                self._try(x)
            if inner := self._inner_dual(auxiliary):
                change, value = self._enclosure.measure(inner)
                if change <= inner.shift:
                    self.lower = max(self.lower, value)

    def _inner_x(self, auxiliary: _Auxiliary) -> Array | None:
        margin, tol, has_objective = auxiliary
        x = self._solve(_tightened(self._problem, margin, has_objective), tol).x
        return self._inward.on_equalities(x) if x is not None and np.isfinite(x).all() else None

    def _inner_dual(self, auxiliary: _Auxiliary) -> Certificate | None:
        margin, tol, has_objective = auxiliary
        cost = self._problem.c - margin * identity_traces(self._problem)[1:]
        tightened = self._problem.with_objective(cost)
        solution = self._solve(tightened if has_objective else tightened.without_constant(), tol)
        found = None if solution.status == Status.INFEASIBLE else dual_of(self._problem, solution)
        if found is None or not found.is_finite():
            return None
        inner = Certificate(found, margin)
        if self._enclosure.measure(inner)[0] > margin / _HEADROOM:
            return self._polished(found, margin)
        return inner

    def _try(self, x: Array) -> bool:
        self._progress.check_clock()
        bound = self._enclosure.upper_bound(x)
        self.upper = self.upper if bound is None else min(self.upper, bound)
        return bound is not None

    def _walk(self, x: Array, direction: Array) -> None:
        """Try the shortest step, of at most 1, that makes x feasible for certain."""
        short, long = _FIRST_STEP / _GALLOP, _FIRST_STEP
        while not self._try(x + long * direction):
            if long == 1:
                return
            short, long = long, min(1.0, _GALLOP * long)
        value = self._presolved.user_value(float(self._problem.c @ x))
        for _ in range(_BISECTIONS):
            if _loss(self.upper, value) <= _NO_LOSS:
                return
            middle = math.sqrt(short * long)
            short, long = (short, middle) if self._try(x + middle * direction) else (middle, long)

    def _certified(self, dual: Dual) -> Certificate:
        """Polish the point, then again with a shift that covers what was left of its residual.

        Returns the first, which has no shift, for use with a point that has a margin.
        """
        own = latest = self._polished(dual, 0.0)
        for _ in range(_SHIFTS):
            change, value = self._enclosure.measure(latest)
            if change <= latest.shift:
                self.lower = max(self.lower, value)
            # Where making room for a shift leaves a larger residual, so would any other shift.
            if not latest.shift < change < (_HEADROOM * latest.shift or 1):
                break
            latest = self._polished(latest.dual, _HEADROOM * change)
        return own

    def _polished(self, dual: Dual, shift: float) -> Certificate:
        target = self._problem.c - shift * identity_traces(self._problem)[1:]
        return Certificate(
            polish_dual(self._problem, dual, target, self._progress.check_clock), shift
        )

    def _raise_towards(self, own: Certificate, inner: Certificate) -> None:
        margin, change = inner.shift, self._enclosure.measure(inner)[0]
        if not change < margin:
            return
        missing, share = self._enclosure.measure(own)[0], 0.0
        # A mixture has more terms, and so more rounding, than either of its parts.
        for _ in range(_SHIFTS):
            share += _OVERSHOOT * missing / (missing + margin - change) if missing < math.inf else 1
            mixture = own.mixed(inner, share) if share < 1 else inner
            needed, value = self._enclosure.measure(mixture)
            if needed <= mixture.shift:
                self.lower = max(self.lower, value)
                return
            missing = needed - mixture.shift

    def _solve(self, problem: Problem, tol: float) -> Solution:
        self._progress.check_clock()
        # Half, so that there is time to use the point, and for the other side.
        seconds = self._progress.seconds_left() / 2
        limit = seconds if 0 < seconds < math.inf else None
        limits = {"time_limit": limit, "max_iterations": _MAX_ROUNDS, "memory_limit": self._memory}
        solver, settings = ready_solver("auto", {"tol": tol, "peers": False, **limits})
        if problem.m > _WORTH_DUALISING:
            problem = problem.replaced(statement=Statement(form=MODEL))
        solution = run_timed(solver, problem, settings)
        if "interrupted" in solution.message:
            raise KeyboardInterrupt
        return solution


def _loss(above: float, below: float) -> float:
    return (above - below) / (1 + min(abs(above), abs(below)))


def _tightened(problem: Problem, margin: float, has_objective: bool) -> Problem:
    blocks = []
    for block in problem.psd_blocks:
        blocks.append(shifted_constant(block, np.full(block.order, -margin)))
        blocks[-1].is_hermitian = block.is_hermitian
    return Problem(
        problem.c * has_objective,
        *blocks,
        inequalities=(problem.G, problem.g - margin),
        equalities=(problem.A, problem.a),
        cones=(problem.H, problem.h - margin * problem.cones.centre(), problem.cones.parts),
    )
