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
# It grows by more after a round of so few products that the rest of the round cost more than they.
_FEW_PRODUCTS, _FAST, _LEAP = 12, 0.1, 4.0
# A Z within so many tolerances is projected, by this many times the penalty, until this share of
# the gradient is left.
_NEARLY, _PROJECTING, _PROJECTED = 100.0, 100.0, 0.02
# A search for new points costs about this many products. After one that found none, with an error
# below the second number, the next waits as long.
_PRODUCTS_A_SEARCH, _SETTLED = 60, 0.3
# The method has stalled after this many rounds or products without progress.
_PATIENCE_ROUNDS = 30
_PATIENCE_PRODUCTS = 15_000
# Growth of tr Z beyond this suggests a ray.
_DIVERGED = 1e12


class NewtonRounds:
    """The augmented Lagrangian method on Z = RR' (Burer and Monteiro, 2003); the rank adapts."""

    def __init__(
        self, tracker: Tracker, judge: Judge, newton: TrustRegion, separator: Separator
    ) -> None:
        self._tracker, self._judge = tracker, judge
        self._newton, self._separator = newton, separator
        self._stall = Stall(_PATIENCE_ROUNDS)
        self._residual = math.inf
        self._search_at, self._spectral_share = 0, 1.0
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
        judge, newton, form = self._judge, self._newton, iterate.form
        tol = self._tracker.settings.tol
        first_penalty, progress_at = iterate.lagrangian.penalty, 0
        ceiling = _DIVERGED * (1 + np.vdot(iterate.factor, iterate.factor))
        while newton.products - progress_at <= max(_PATIENCE_PRODUCTS, progress_at):
            # A large penalty hides the cost behind stiff directions, so it calls for more care.
            stiffness = math.sqrt(max(1, iterate.lagrangian.penalty / first_penalty))
            products, refusals = newton.products, judge.refusals
            iterate = newton.minimise(iterate, _REDUCTION / stiffness, _BELOW_UPDATE / stiffness)
            size = np.vdot(iterate.factor, iterate.factor)
            if not (size < ceiling and math.isfinite(iterate.gradient_norm)):
                self._has_diverged = True
                return
            new_points, spectral = self._search(iterate, linear := judge.measure(iterate))
            if spectral <= tol < linear < _NEARLY * tol and self._stall.idle:
                judge.try_other_z(self._projected(iterate))
            yield (report := judge.report(spectral))
            if judge.refusals > refusals and newton.has_converged:
                self._separator.search_longer()
            if self._stall.idle == 0:
                progress_at = newton.products
            check_memory(self._tracker, form.rows, iterate.factor.shape[1] + new_points.shape[1])
            growth = self._growth(iterate.infeasibility, newton.products - products)
            iterate = self._next(iterate, new_points, growth, report.measures["error"])

    def _search(self, iterate: Iterate, linear: float) -> tuple[Array, float]:
        """New points, and the error in F(x). Without a search, that keeps its share of `linear`."""
        tol, products = self._tracker.settings.tol, self._newton.products
        is_urgent = (
            linear <= tol or self._stall.idle > 1 or self._tracker.acceptance.feasibility_only
        )
        if not is_urgent and products < self._search_at:
            return iterate.factor[:, :0], self._spectral_share * linear
        points, excess = self._separator.search(iterate, self._judge.allowed, thorough=is_urgent)
        if not points.size and excess * tol < _SETTLED:
            self._search_at = products + _PRODUCTS_A_SEARCH
        self._spectral_share = excess * tol / max(linear, tol)
        return points, excess * tol

    def _projected(self, iterate: Iterate) -> Iterate:
        """Z moved onto its constraints, for when x is good and the multipliers only creep."""
        penalty = _PROJECTING * iterate.lagrangian.penalty
        stiff = replace(iterate.lagrangian, multipliers=iterate.multipliers, penalty=penalty)
        newton = TrustRegion(self._tracker.progress.check_clock, self._newton.dtype)
        start = Iterate(stiff, iterate.factor, iterate.next_face_term)
        projected = newton.minimise(start, _PROJECTED, 0.0)
        self._newton.products += newton.products
        return projected

    def _growth(self, residual: float, products: int) -> float:
        """The factor on the penalty."""
        last, self._residual = self._residual, residual
        if residual and not self._newton.has_converged:
            return 1 / _GROWTH
        if residual > _FAST * last and products <= _FEW_PRODUCTS:
            return _LEAP
        return _GROWTH if residual > _SLOW * last and self._newton.steps <= _EASY_STEPS else 1.0

    def _next(self, old: Iterate, new_points: Array, growth: float, error: float) -> Iterate:
        form, residual, new = old.form, old.infeasibility, widened(old, new_points)
        step = new.multipliers - new.lagrangian.multipliers
        multipliers = new.lagrangian.multipliers + _OVER_RELAXATION * step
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
