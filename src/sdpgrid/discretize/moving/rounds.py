"""Rounds of Newton steps: minimise, look for missing points, judge, move the multipliers."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sdpgrid.discretize.moving.eigen import Separator
from sdpgrid.discretize.moving.judging import Judge
from sdpgrid.discretize.moving.lagrangian import Iterate
from sdpgrid.discretize.moving.points import check_memory, compressed, widened
from sdpgrid.discretize.moving.trust_region import TrustRegion
from sdpgrid.linalg.arrays import Array
from sdpgrid.tracking.progress import Stall
from sdpgrid.tracking.tracker import Report, Tracker

# A round ends when the gradient is this share of its first size, or of the multipliers' next move.
_REDUCTION = 0.1
_BELOW_UPDATE = 0.3
# The multipliers move this many times as far as the Lagrangian says, as they may in ADMM.
_OVER_RELAXATION = 1.25
# The share of the error by which a point must be lighter than the heaviest to be dropped.
_DROP = 1e-3
# That error counts as at most the first of these, and the share is at least the second.
_ROUGH = 1e-2
_ROUNDING = 1e-15
# The penalty grows after a round that took few Newton steps but left this share of the residual.
_EASY_STEPS = 4
_SLOW = 0.3
_GROWTH = 2.0
_FAST, _FEW_PRODUCTS, _LEAP = 0.1, 12, 4.0
# A search for new points costs about as much as this many products.
_PRODUCTS_A_SEARCH = 60
_SETTLED = 0.3
# The method has stalled after this many rounds or products without progress.
_PATIENCE_ROUNDS = 30
_PATIENCE_PRODUCTS = 15_000
# Growth of tr Z beyond this suggests a ray.
_DIVERGED = 1e12


class NewtonRounds:
    """The augmented Lagrangian method on Z = RR' (Burer and Monteiro, 2003); the rank adapts."""

    def __init__(
        self, tracker: Tracker, judge: Judge, newton: TrustRegion, rng: np.random.Generator
    ) -> None:
        self._tracker, self._judge, self._newton, self._rng = tracker, judge, newton, rng
        self._stall = Stall(_PATIENCE_ROUNDS)
        self._residual = math.inf
        self._has_diverged = False

    def run(self, iterate: Iterate) -> str:
        """Returns why it gave up; nothing once the tracker has accepted an answer."""
        self._tracker.follow(self._rounds(iterate), self._stall)
        if self._tracker.is_answered:
            return ""
        if self._has_diverged:
            return "the points diverged"
        return f"stalled at an error of about {self._tracker.acceptance.best_error:.0e}"

    def _rounds(self, iterate: Iterate) -> Iterator[Report]:
        tracker, judge, newton, form = self._tracker, self._judge, self._newton, iterate.form
        separator, tol = (
            Separator(form, self._rng, tracker.progress.check_clock),
            tracker.settings.tol,
        )
        first_penalty = iterate.lagrangian.penalty
        ceiling = _DIVERGED * (1 + np.vdot(iterate.factor, iterate.factor))
        progress_at, search_at, ratio = 0, 0, 1.0
        while newton.products - progress_at <= max(_PATIENCE_PRODUCTS, progress_at):
            # A large penalty hides the cost behind stiff directions, so it calls for more care.
            stiffness = math.sqrt(max(1, iterate.lagrangian.penalty / first_penalty))
            self._before = newton.products
            iterate = newton.minimise(iterate, _REDUCTION / stiffness, _BELOW_UPDATE / stiffness)
            size = np.vdot(iterate.factor, iterate.factor)
            if not (size < ceiling and math.isfinite(iterate.gradient_norm)):
                self._has_diverged = True
                return
            linear, new_points = judge.measure(iterate), iterate.factor[:, :0]
            is_urgent = linear <= tol or self._stall.idle > 1 or tracker.acceptance.feasibility_only
            if is_urgent or newton.products >= search_at:
                new_points, excess = separator.search(iterate, judge.allowed, thorough=is_urgent)
                # After a search that found nothing, the next waits until it costs little.
                is_settled = not new_points.size and excess * tol < _SETTLED
                search_at = newton.products + is_settled * _PRODUCTS_A_SEARCH
                spectral, ratio = excess * tol, excess * tol / max(linear, tol)
            else:
                spectral = ratio * linear
            refusals, report = judge.refusals, judge.report(spectral)
            yield report
            if judge.refusals > refusals and newton.has_converged:
                separator.search_longer()
            if self._stall.idle == 0:
                progress_at = newton.products
            check_memory(tracker, form.rows, iterate.factor.shape[1] + new_points.shape[1])
            iterate = self._next(iterate, new_points, report.measures["error"])

    def _next(self, old: Iterate, new_points: Array, error: float) -> Iterate:
        form, residual, growth = old.form, old.infeasibility, 1.0
        if residual and not self._newton.has_converged:
            growth = 1 / _GROWTH
        elif (
            residual > _FAST * self._residual
            and self._newton.products - self._before <= _FEW_PRODUCTS
        ):
            growth = _LEAP
        elif residual > _SLOW * self._residual and self._newton.steps <= _EASY_STEPS:
            growth = _GROWTH
        self._residual = residual
        new = widened(old, new_points)
        multipliers = new.multipliers
        multipliers = multipliers + (_OVER_RELAXATION - 1) * (
            multipliers - new.lagrangian.multipliers
        )
        lagrangian = replace(
            new.lagrangian,
            multipliers=np.clip(multipliers, *form.limits) if form.limits else multipliers,
            penalty=growth * new.lagrangian.penalty,
            face_penalty=max(growth, 1) * new.lagrangian.face_penalty,
        )
        # Dropping a point must not undo what the constraints have gained.
        accuracy = min(error, _ROUGH, residual / np.vdot(old.factor, old.factor) or math.inf)
        share = max(_DROP * accuracy, _ROUNDING)
        return Iterate(lagrangian, *compressed(form, new.factor, new.next_face_term, share))
