"""Who may say `optimal`, `infeasible` or `unbounded`: only the verifier, on the user's data.

Points and rays are offered in the standard form, and an accepted one is in the user's units.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from sdpgrid.certify.verifier import SLACK, Residuals, Verifier
from sdpgrid.linalg.arrays import Array, dense
from sdpgrid.model.residuals import Dual, dual_value, solution_of, zero_dual
from sdpgrid.model.solution import Solution, Status, WeightedGrid
from sdpgrid.tracking.divergence import Divergence

RAY_TOL = 1e-8
"""Our own rays get a tight limit, so that little is left for the verifier to polish."""
# Our errors must be within tol, a tenth of what the verdict allows. What the infeasibility is
# worth is a worst case over all of Z already, so it gets half.
_WORTH_SLACK = SLACK / 2


class Origin(NamedTuple):
    """Who made a point."""

    method: str
    interior_point: bool = False


class _Measured(NamedTuple):
    """A point in the standard form and in the user's units, with its residuals."""

    x: Array
    dual: Dual
    user_x: Array
    user_dual: Dual
    residuals: Residuals


class Acceptance:
    """The best point of a run so far, and its answer once there is one."""

    def __init__(self, verifier: Verifier, tol: float, *, feasibility_only: bool = False) -> None:
        self._verifier, self._tol, self._presolved = verifier, tol, verifier.presolved
        self._substitution = verifier.presolved.substitution
        self.feasibility_only = feasibility_only
        """Any feasible x will be accepted: the objective is zero."""
        self.plans = verifier.plans
        """The part of `offer` that needs no point, which a spare thread can do meanwhile."""
        self.divergence = Divergence(verifier.presolved, tol)
        self.origin = Origin("")
        """The method now running, or the one whose point became the answer."""
        self.answer: Solution | None = None
        self.doubt = ""
        """Why a point that the verifier passed was not accepted."""
        self.dual_doubt = ""
        """Why the answer, though it stands for (P), may not have the value of (D)."""
        self.best_error = math.inf
        self._best: tuple[Array, Dual, Origin] | None = None
        self._last: _Measured | None = None

    def error_before_spectrum(self, x: Array, dual: Dual) -> float:
        """The verifier's largest error, leaving out the eigenvalues of F(x)."""
        return self._measure(x, dual).residuals.largest

    def allowed_deficits(self) -> Array:
        """Each block passes the verifier when its lowest eigenvalue is above minus this.

        It shrinks as tr Z grows, so it holds for the Z that was last measured.
        """
        residuals = self._last.residuals if self._last else None
        return self._verifier.allowed_deficits(residuals, self._tol, _WORTH_SLACK * self._tol)

    def expected_deficits(self, x: Array, traces: Array) -> Array:
        """`allowed_deficits` at an optimum with this x, where Z's blocks have these traces."""
        residuals = self._verifier.expected_residuals(self._substitution.restore_x(x), traces)
        return self._verifier.allowed_deficits(residuals, self._tol, _WORTH_SLACK * self._tol)

    def measured_ahead(self, x: Array, traces: Array, make_dual: Callable[[], Dual]) -> Dual:
        """The dual, with these traces, for an x that is about to be offered.

        With a spare thread, it is made and measured while that starts to factor F(x).
        """
        dual = cache(make_dual)

        def measure() -> None:
            self._measure(x, dual())

        if self.plans.have_begun:
            user_x, worth = self._substitution.restore_x(x), _WORTH_SLACK * self._tol
            self._verifier.foresee(user_x, traces, self._tol, worth, measure)
        return dual()

    def keep(self, x: Array, dual: Dual, error: float) -> None:
        """Remember the point if the method's estimate of its largest error is the least so far.

        Nothing is copied, so the arrays must not be changed afterwards.
        """
        self.divergence.note(x, dual, error)
        if error <= self.best_error:
            self._best, self.best_error = (x, dual, self.origin), error

    def offer(self, x: Array, dual: Dual) -> bool:
        """Whether the point is accepted. Costs up to a factorisation of each block."""
        _, _, user_x, user_dual, residuals = self._measure(x, dual)
        if not (np.isfinite(user_x).all() and user_dual.is_finite()):
            return False
        if self.feasibility_only:
            passed = self._verifier.is_feasible(user_x, self._tol)
        else:
            passed = self._verifier.confirms(
                user_x, user_dual, residuals, self._tol, _WORTH_SLACK * self._tol
            )
        if not passed:
            return False
        self.doubt = self.divergence.doubt(x, dual)
        if self.doubt:
            # Better than any point that the verifier has not passed, whatever its estimate.
            self._best, self.best_error = (x, dual, self.origin), 0.0
        else:
            self.answer = solution_of(self._verifier.problem, Status.OPTIMAL, user_x, user_dual)
            self.dual_doubt = self.divergence.dual_doubt(dual)
        return not self.doubt

    def offer_best(self) -> bool:
        """Offer the best point kept: the last word of a method that can do no more."""
        if self._best is None or self.doubt:
            return False
        running, self.origin = self.origin, self._best[2]
        if not self.offer(*self._best[:2]):
            self.origin = running
        return self.answer is not None

    def offer_infeasibility(self, ray: Dual) -> bool:
        """Offer a ray of (D), at any scale."""
        return self._take(
            infeasible(self._verifier, self._substitution.restore_dual(ray), self._tol)
        )

    def offer_direction(self, direction: Array) -> bool:
        """Offer an improving ray of (P), at any scale. The run then looks for a feasible x."""
        return self._take(self._unbounded(self._substitution.variables.old(direction)))

    def settle_without_search(self) -> bool:
        """Accept what presolve found, or what is left of a problem without variables."""
        presolved, problem = self._presolved, self._presolved.problem
        if presolved.conflict is not None:
            ray = zero_dual(presolved.cleaned)._replace(w=presolved.conflict)
            if self._take(infeasible(self._verifier, ray, self._tol)):
                return True
        if presolved.free_direction is not None and self._take(
            self._unbounded(presolved.free_direction)
        ):
            return True
        if problem.m == 0 and not self.offer(np.zeros(0), zero_dual(problem)):
            spectra = (np.linalg.eigh(dense(block.matrix(0))) for block in problem.psd_blocks)
            grids = tuple(WeightedGrid(axes.T, np.maximum(-values, 0)) for values, axes in spectra)
            v = problem.cones.project_dual(-problem.h)
            self.offer_infeasibility(Dual(grids, np.maximum(-problem.g, 0), -problem.a, v))
        return problem.m == 0

    def fall_back(self, status: Status) -> Solution:
        """The best point under this status, for a run that ends without an answer."""
        if self._best is None:
            return Solution(status)
        x, dual, self.origin = self._best
        if status == Status.INACCURATE and np.isfinite(x).all() and dual.is_finite():
            self.dual_doubt = self.divergence.dual_doubt(dual)
            if not self.doubt and self.divergence.symptom(x):
                self.doubt = self.divergence.doubt(x, dual)
        user_x, user_dual = self._restored(x, dual)
        return solution_of(self._verifier.problem, status, user_x, user_dual)

    def _measure(self, x: Array, dual: Dual) -> _Measured:
        """A point is mostly offered right after it was measured, and is not measured again."""
        if self._last is None or self._last.x is not x or self._last.dual is not dual:
            restored = self._restored(x, dual)
            residuals = self._verifier.residuals(*restored, SLACK * self._tol)
            self._last = _Measured(x, dual, *restored, residuals)
        return self._last

    def _restored(self, x: Array, dual: Dual) -> tuple[Array, Dual]:
        return self._substitution.restore_x(x), self._substitution.restore_dual(dual)

    def _take(self, answer: Solution | None) -> bool:
        self.answer = answer or self.answer
        return answer is not None

    def _unbounded(self, direction: Array) -> Solution | None:
        direction = direction / abs(self._verifier.problem.c @ direction)
        if not self._verifier.rays.judge_direction(
            direction, _ray_limit(self._verifier, self._tol)
        ).verified:
            return None
        return Solution(Status.UNBOUNDED, direction=direction)


def infeasible(verifier: Verifier, ray: Dual, tol: float) -> Solution | None:
    """The answer for a ray in the user's units, with tr F0 Z = -1; None if it is refused."""
    size = dual_value(verifier.problem, ray)
    if not (size > 0 and (ray := ray.scaled(1 / size)).is_finite()):
        return None
    is_verified = verifier.rays.judge_dual(ray, _ray_limit(verifier, tol)).verified
    return solution_of(verifier.problem, Status.INFEASIBLE, None, ray) if is_verified else None


def _ray_limit(verifier: Verifier, tol: float) -> float:
    """Data that presolve had to mix is too ill-conditioned to show an error as small as RAY_TOL."""
    return min(RAY_TOL, tol) if verifier.presolved.substitution.only_scales else tol
