"""The search for an optimum: minimise, look for missing points, judge, move the multipliers."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sdpgrid.discretize.moving.eigen import Separator, face_weight
from sdpgrid.discretize.moving.form import Form
from sdpgrid.discretize.moving.lagrangian import Iterate
from sdpgrid.discretize.moving.points import compressed, first_iterate, widened
from sdpgrid.discretize.moving.sweeps import Sweeps
from sdpgrid.discretize.moving.trust_region import TrustRegion
from sdpgrid.linalg.arrays import Array, max_abs
from sdpgrid.model.residuals import dual_traces
from sdpgrid.model.solution import Status
from sdpgrid.tracking.progress import Stall, Stop, memory_shortfall
from sdpgrid.tracking.tracker import Report, Tracker

# Single precision pays from this many numbers in R, and serves down to this tolerance.
_SINGLE_SIZE = 2000
_SINGLE_TOL = 1e-7
# The arrays of R's size that a round holds at once.
_COPIES = 20
# A round ends when the gradient is this share of its first size, or of the multipliers' next move.
_REDUCTION = 0.1
_BELOW_UPDATE = 0.45
# The share of the error by which a point must be lighter than the heaviest to be dropped.
_DROP = 1e-3
# That error counts as at most the first of these, and the share is at least the second.
_ROUGH = 1e-2
_ROUNDING = 1e-15
# The penalty grows after a round that took few Newton steps but left this share of the residual.
_EASY_STEPS = 4
_SLOW = 0.3
_GROWTH = 2.0
# The search has stalled after this many rounds or products without progress.
_PATIENCE_ROUNDS = 30
_PATIENCE_PRODUCTS = 15_000
# A step of the search for new points costs about five sweeps, and a round adds 40% of all sweeps.
# One step for this many sweeps so far keeps the search below half of a round's sweeps.
_SWEEPS_A_STEP = 32
# Growth of tr Z beyond this suggests a ray.
_DIVERGED = 1e12


class MovingPoints:
    """The augmented Lagrangian method on Z = RR' (Burer and Monteiro, 2003); the rank adapts."""

    def __init__(self, tracker: Tracker, points: int) -> None:
        self.tracker = tracker
        self.form = form = Form(tracker.problem, with_face=not tracker.acceptance.feasibility_only)
        tracker.acceptance.divergence.explained |= form.face.direction != 0
        self._rng = np.random.default_rng(tracker.settings.seed)
        check_memory(tracker, form.rows, min(points, int(form.orders.max())))
        self.iterate = first_iterate(form, points, self._rng)
        is_single = self.iterate.factor.size >= _SINGLE_SIZE and tracker.settings.tol >= _SINGLE_TOL
        self.newton = TrustRegion(
            tracker.progress.check_clock, np.float32 if is_single else np.float64
        )
        self.sweeps = Sweeps.plan(form, self.newton.dtype)
        self.has_feasible_z = False
        self._allowed = self._allowed_deficits()
        self._separator = Separator(form, self._rng, tracker.progress.check_clock)
        self._first_penalty = self.iterate.lagrangian.penalty
        self._residual = math.inf
        self._refusals = 0
        self._stall = Stall(_PATIENCE_ROUNDS)
        self._ceiling = _DIVERGED * (1 + np.vdot(self.iterate.factor, self.iterate.factor))

    def run(self) -> str:
        """Returns why it gave up; nothing once the tracker has accepted an answer."""
        self.tracker.follow(self._rounds(), self._stall)
        if self.tracker.is_answered:
            return ""
        error = self.tracker.acceptance.best_error
        return (
            "the points diverged"
            if self._has_diverged()
            else f"stalled at an error of about {error:.0e}"
        )

    def _rounds(self) -> Iterator[Report]:
        products_at_progress = 0
        while self.newton.products - products_at_progress <= max(
            _PATIENCE_PRODUCTS, products_at_progress
        ):
            self._minimise()
            if self._has_diverged():
                return
            violation = self._separator.search(self.iterate, self._allowed)
            report = self._judge(violation.excess * self.tracker.settings.tol)
            yield report
            if self._stall.idle == 0:
                products_at_progress = self.newton.products
            points = self.iterate.factor.shape[1] + violation.vectors.shape[1]
            check_memory(self.tracker, self.form.rows, points)
            self.iterate = self._next_round(violation.vectors, report.measures["error"])

    def _has_diverged(self) -> bool:
        size = np.vdot(self.iterate.factor, self.iterate.factor)
        return not (size < self._ceiling and math.isfinite(self.iterate.gradient_norm))

    def _minimise(self) -> None:
        if self.sweeps is None or self.sweeps.is_spent:
            self.iterate = self.newton.minimise(self.iterate, *self._goals())
        else:
            self.iterate = self.sweeps.relax(self.iterate, self.tracker.progress.check_clock)

    def _goals(self) -> tuple[float, float]:
        """A large penalty hides the cost behind stiff directions, so it calls for more care."""
        stiffness = math.sqrt(max(1, self.iterate.lagrangian.penalty / self._first_penalty))
        return _REDUCTION / stiffness, _BELOW_UPDATE / stiffness

    def _judge(self, spectral: float) -> Report:
        """Offer the point. Progress is to halve the error or, within tolerance, the gradient."""
        tracker, iterate, tol = self.tracker, self.iterate, self.tracker.settings.tol
        weight = face_weight(iterate, float(self._allowed.min()), self._refusals)
        x = self.form.variables(iterate.multipliers, iterate.shifts, weight)
        dual = self.form.dual(iterate.factor, iterate.w)
        linear = tracker.acceptance.error_before_spectrum(x, dual)
        self._allowed = self._allowed_deficits()
        is_ready = spectral <= tol and (linear <= tol or tracker.acceptance.feasibility_only)
        is_accepted = is_ready and tracker.acceptance.offer(x, dual)
        if is_ready and not is_accepted:
            spectral = tol
            self._refusals += 1
            if self.newton.has_converged or not self.newton.steps:
                self._separator.search_longer(self._affordable_steps())
        error = max(linear, spectral)
        tracker.acceptance.keep(x, dual, error)
        traces, c = dual_traces(tracker.problem, dual), tracker.problem.c
        residual = float(np.linalg.norm(traces[1:] - c)) / (1 + max_abs(c))
        self.has_feasible_z |= residual <= tol
        # Without a floor, a vanishing point would halve the gradient for hundreds of rounds.
        gradient = max(iterate.gradient_norm, _ROUNDING * float(np.linalg.norm(iterate.factor)))
        return Report(
            objective=float(c @ x),
            violation=max(residual, spectral),
            grid_size=sum(len(grid.weights) for grid in dual.grids),
            measures={"error": error, "gradient": gradient if error <= tol else math.inf},
            lower=-traces[0] if linear <= tol else None,
            upper=float(c @ x) if is_accepted else None,
        )

    def _affordable_steps(self) -> float:
        """While the sweeps still gain, a refusal mostly calls for more of them, not for points."""
        if self.sweeps is None or self.sweeps.is_spent:
            return math.inf
        return self.sweeps.count / _SWEEPS_A_STEP

    def _next_round(self, new_points: Array, error: float) -> Iterate:
        old = self.iterate
        residual = float(np.hypot(np.linalg.norm(old.residual), np.linalg.norm(old.off_face)))
        growth = 1.0
        if residual and not self.newton.has_converged:
            growth = 1 / _GROWTH
        elif residual > _SLOW * self._residual and self.newton.steps <= _EASY_STEPS:
            growth = _GROWTH
        self._residual = residual
        # Dropping a point must not undo what the constraints have gained.
        accuracy = min(error, _ROUGH, residual / np.vdot(old.factor, old.factor) or math.inf)
        new = compressed(widened(old, new_points), max(_DROP * accuracy, _ROUNDING))
        lagrangian = replace(
            new.lagrangian,
            multipliers=new.multipliers,
            penalty=growth * new.lagrangian.penalty,
            face_penalty=max(growth, 1) * new.lagrangian.face_penalty,
        )
        return Iterate(lagrangian, new.factor, new.next_face_term)

    def _allowed_deficits(self) -> Array:
        tracker, form = self.tracker, self.form
        blocks = tracker.acceptance.allowed_deficits()
        allowed = np.concatenate((blocks, np.full(len(form.problem.g), tracker.settings.tol)))
        return np.asarray(np.repeat(allowed, form.orders) * form.spheres.row_scale**2)


def check_memory(tracker: Tracker, rows: int, points: int) -> None:
    if shortfall := memory_shortfall(8 * _COPIES * rows * points, tracker.settings):
        raise Stop(Status.MEMORY_LIMIT, f"{points} points need {shortfall}")
