"""The search for an optimum: minimise, look for missing points, judge, move the multipliers."""

import math
from dataclasses import replace

import numpy as np

from sdpgrid.discretize.moving.eigen import Separator
from sdpgrid.discretize.moving.form import Form
from sdpgrid.discretize.moving.lagrangian import Iterate
from sdpgrid.discretize.moving.points import compressed, first_iterate, widened
from sdpgrid.discretize.moving.trust_region import TrustRegion
from sdpgrid.discretize.tracker import Stop, Tracker
from sdpgrid.model.arrays import Array
from sdpgrid.model.residuals import dual_traces
from sdpgrid.model.solution import Status

# Single precision pays from this many numbers in R, and serves down to this tolerance.
_SINGLE_SIZE = 2000
_SINGLE_TOL = 1e-7
# The arrays of R's size that a round holds at once.
_COPIES = 16
_MIN_NEW_POINTS = 6
_NEW_SHARE = 0.3
_DROP = 1e-3
_SLOW = 0.5
_GROWTH = 2.0
_BALANCE = 1.0
# The search has stalled when the error has not halved within this many rounds or products.
_PATIENCE_ROUNDS = 40
_PATIENCE_PRODUCTS = 15_000
# Growth of tr Z beyond this suggests a ray.
_DIVERGED = 1e12
_POWER_STEPS = 8


class Rounds:
    def __init__(self, tracker: Tracker, points: int) -> None:
        self.tracker = tracker
        self.form = form = Form(tracker.problem, with_face=not tracker.feasibility_only)
        self._rng = np.random.default_rng(tracker.settings.seed)
        check_memory(tracker, form.rows, min(points, int(form.orders.max())))
        self.iterate = first_iterate(form, points, self._rng)
        is_single = self.iterate.factor.size >= _SINGLE_SIZE and tracker.settings.tol >= _SINGLE_TOL
        self.newton = TrustRegion(tracker.check_clock, np.float32 if is_single else np.float64)
        self._allowed = self._allowed_deficits()
        self._separator = Separator(form, self._allowed, self._rng, tracker.check_clock)
        self._residual = math.inf
        self._milestone = (math.inf, 0, 0)
        """The error, round and count of products when the error last halved."""

    def run(self) -> str:
        """Returns why it gave up; nothing once the tracker has accepted an answer."""
        tol = self.tracker.settings.tol
        ceiling = _DIVERGED * (1 + np.vdot(self.iterate.factor, self.iterate.factor))
        while True:
            self.iterate = iterate = self.newton.minimise(self.iterate)
            size = np.vdot(iterate.factor, iterate.factor)
            if not (size < ceiling and np.isfinite(iterate.gradient).all()):
                return "the points diverged"
            count = max(_MIN_NEW_POINTS, int(_NEW_SHARE * iterate.factor.shape[1]))
            violation = self._separator.search(iterate, count)
            spectral = violation.excess * tol
            linear = self._judge(spectral)
            if self.tracker.answer is not None:
                return ""
            error = max(linear, spectral)
            if self._has_stalled(error):
                return f"stalled at an error of {self.tracker.best_error:.1e}"
            check_memory(self.tracker, self.form.rows, iterate.factor.shape[1] + count)
            iterate = compressed(widened(iterate, violation.vectors), _DROP * min(error, 1e-2))
            self.iterate = self._with_next_multipliers(iterate, linear, spectral)

    def _judge(self, spectral: float) -> float:
        """Record the round and offer its point. Returns the largest error but for `spectral`."""
        tracker, iterate, tol = self.tracker, self.iterate, self.tracker.settings.tol
        x = self.form.variables(iterate.multipliers, iterate.shifts, self._face_weight())
        dual = self.form.dual(iterate.factor, iterate.w)
        linear = tracker.error_before_spectrum(x, dual)
        tracker.keep(x, dual, max(linear, spectral))
        is_ready = spectral <= tol and (linear <= tol or tracker.feasibility_only)
        is_accepted = is_ready and tracker.accept(x, dual)
        if is_ready and not is_accepted:
            self._separator.steps = min(2 * self._separator.steps, 500)
        objective = float(tracker.problem.c @ x)
        tracker.end_round(
            objective=objective,
            violation=max(linear, spectral),
            grid_size=sum(len(grid.weights) for grid in dual.grids),
            lower=-dual_traces(tracker.problem, dual)[0] if linear <= tol else None,
            upper=objective if is_accepted else None,
        )
        return linear

    def _with_next_multipliers(self, iterate: Iterate, linear: float, spectral: float) -> Iterate:
        old = self.iterate
        residual = float(np.hypot(np.linalg.norm(old.residual), np.linalg.norm(old.off_face)))
        is_solved = np.linalg.norm(old.gradient) <= old.force
        growth = 1.0
        if not is_solved:
            growth = 1 / _GROWTH
        elif residual > _SLOW * self._residual and linear > _BALANCE * spectral:
            growth = _GROWTH
        self._residual = residual
        lagrangian = replace(
            iterate.lagrangian,
            multipliers=iterate.multipliers,
            penalty=growth * iterate.lagrangian.penalty,
            face_penalty=max(growth, 1) * iterate.lagrangian.face_penalty,
        )
        return Iterate(lagrangian, iterate.factor, iterate.next_pull)

    def _has_stalled(self, error: float) -> bool:
        level, rounds, products = self._milestone
        now = len(self.tracker.history), self.newton.products
        if error < level / 2:
            self._milestone = (error, *now)
            return False
        return now[0] - rounds > _PATIENCE_ROUNDS or now[1] - products > _PATIENCE_PRODUCTS

    def _allowed_deficits(self) -> Array:
        tracker, form = self.tracker, self.form
        blocks = [tracker.allowed_deficit(index) for index in range(len(form.problem.blocks))]
        allowed = np.concatenate((blocks, np.full(len(form.problem.g), tracker.settings.tol)))
        return np.repeat(allowed, form.orders) * form.spheres.row_scale**2

    def _face_weight(self) -> float:
        """How much of the face's matrices makes F(x) nearly PSD, if it is so on the face.

        By the Schur complement, a weight t leaves a deficit of about |F(x) basis|^2 / t.
        """
        basis, slack = self.form.face.basis, self.iterate.slack
        if basis.shape[1] == 0:
            return 0.0
        vector, square = self._rng.standard_normal((basis.shape[1], 1)), 0.0
        for _ in range(min(_POWER_STEPS, basis.shape[1])):
            vector = basis.T @ (slack @ (slack @ (basis @ (vector / np.linalg.norm(vector)))))
            square = float(np.linalg.norm(vector))
            if square == 0:
                break
        return 2 * (math.sqrt(square) + 2 * square / float(self._allowed.min()))


def check_memory(tracker: Tracker, rows: int, points: int) -> None:
    limit, needed = tracker.settings.memory_limit, 8 * _COPIES * rows * points
    if limit is not None and needed > limit:
        message = f"{points} points need about {needed / 2**20:.3g} MiB; raise memory_limit"
        raise Stop(Status.MEMORY_LIMIT, message)
