"""From an iterate to a point of the problem, which is measured and, if it is close, offered."""

import math

import numpy as np

from sdpgrid.discretize.moving.eigen import face_weight
from sdpgrid.discretize.moving.form import Form
from sdpgrid.discretize.moving.lagrangian import Iterate
from sdpgrid.discretize.moving.points import without_gap
from sdpgrid.linalg.arrays import Array, max_abs
from sdpgrid.model.residuals import Dual, dual_value
from sdpgrid.tracking.tracker import Report, Tracker

# Until the residual is within this many tolerances, it stands for the verifier's errors.
_NEAR = 1e3
_ROUNDING = 1e-15


class Judge:
    """Call `measure` and then `report`, once a round."""

    def __init__(self, tracker: Tracker, form: Form) -> None:
        self._tracker, self._form, self._tol = tracker, form, tracker.settings.tol
        self.has_feasible_z = False
        self.refusals = 0
        self.allowed = self.by_row(tracker.acceptance.allowed_deficits())
        """The deficit that F(x) may have on each row of R."""

    def by_row(self, deficits: Array) -> Array:
        """What each block is allowed, for each row of R and in its units."""
        form = self._form
        allowed = np.append(deficits, np.full(len(form.orders) - len(deficits), self._tol))
        return np.asarray(np.repeat(allowed, form.orders) * form.spheres.row_scale**2)

    def point(self, iterate: Iterate) -> tuple[Array, Dual]:
        weight = face_weight(iterate, float(self.allowed.min()), self.refusals)
        return self._form.variables(iterate.multipliers, iterate.shifts, weight), iterate.dual()

    def measure(self, iterate: Iterate) -> float:
        """The largest error but for the eigenvalues of F(x)."""
        tracker, form = self._tracker, self._form
        (x, dual), residual = self.point(iterate), form.residual_norm(iterate.residual)
        self._iterate, self._point = iterate, (x, dual)
        self._residual = residual / (1 + max_abs(form.problem.c))
        if self._residual > _NEAR * self._tol and not tracker.acceptance.feasibility_only:
            self._linear = self._residual
            return self._linear
        self._linear = tracker.acceptance.error_before_spectrum(*self._point)
        if self._residual and self._linear > self._tol:
            self._close_gap(iterate)
        self.allowed = self.by_row(tracker.acceptance.allowed_deficits())
        self.has_feasible_z |= self._linear <= self._tol or (
            self._residual <= self._tol and not iterate.off_face.size
        )
        return self._linear

    def try_other_z(self, iterate: Iterate) -> None:
        """Pair the measured x with this Z, if that does better."""
        self._try(iterate)
        self._close_gap(iterate)

    def _try(self, iterate: Iterate) -> None:
        point = self._point[0], iterate.dual()
        if (linear := self._tracker.acceptance.error_before_spectrum(*point)) < self._linear:
            self._point, self._linear = point, linear

    def _close_gap(self, iterate: Iterate) -> None:
        """If it is the largest error."""
        tracker, form, x = self._tracker, self._form, self._point[0]
        origin = tracker.presolved.substitution.carry_x(np.zeros(tracker.presolved.cleaned.m))
        prices, value = form.multipliers(x - origin), float(form.problem.c @ x)
        if 2 * tracker.relative_gap(value, value + float(prices @ iterate.residual)) > self._linear:
            self._try(without_gap(iterate, prices))

    def report(self, spectral: float) -> Report:
        """Offer the point. Progress is to halve the error or, within tolerance, the gradient."""
        acceptance, problem, tol = self._tracker.acceptance, self._form.problem, self._tol
        (x, dual), linear, iterate = self._point, self._linear, self._iterate
        is_ready = spectral <= tol and (linear <= tol or acceptance.feasibility_only)
        is_accepted = is_ready and acceptance.offer(x, dual)
        if is_ready and not is_accepted:
            spectral = tol
            self.refusals += 1
        error, value = max(linear, spectral), float(problem.c @ x)
        acceptance.keep(x, dual, error)
        lower = None
        if linear <= tol:
            # With spheres alone there is no gap.
            is_exact = not (self._form.constraints.count or iterate.off_face.size)
            lower = value if is_exact else dual_value(problem, dual)
        # Without a floor, a vanishing point would halve the gradient for hundreds of rounds.
        gradient = max(iterate.gradient_norm, _ROUNDING * float(np.linalg.norm(iterate.factor)))
        del self._iterate, self._point
        return Report(
            objective=value,
            violation=max(self._residual, spectral),
            grid_size=sum(len(grid.weights) for grid in dual.grids),
            measures={"error": error, "gradient": gradient if error <= tol else math.inf},
            lower=lower,
            upper=value if is_accepted else None,
        )
