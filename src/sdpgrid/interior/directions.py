"""Search directions at one iterate, with or without the homogeneous self-dual embedding.

The embedding (Ye, Todd and Mizuno, 1994) multiplies F0, a and c by a variable tau >= 0, whose
partner kappa >= 0 is minus the gap. Iterates are divided by tau after each step, so it is always 1
here. A step of tau takes x along: its column is then F(x), which is small in the scaled space,
where F0 alone is huge.
"""

from typing import NamedTuple

import numpy as np

from sdpgrid.interior.cones.product import ProductCone
from sdpgrid.interior.newton import NewtonEquations, Step
from sdpgrid.linalg.arrays import Array

# A step may miss its equations by this share of the residual that it is to remove, or by what is
# rounding on data of size 1.
_MISFIT_SHARE = 1e-3
_ROUNDING = 1e-13
# A step that misses them by this share, and by this much, calls for a more stable factorisation.
_USELESS_SHARE = 0.1
_HARMFUL = 1e-9


class Point(NamedTuple):
    """What the cones do not hold of an iterate, and its residuals."""

    x: Array
    """(m + 1,), beginning with 1."""
    w: Array
    kappa: float
    """0 without the embedding."""
    dual_residual: Array
    """The objective's gradient less tr Fi Z + (A'w)_i: (m + 1,), beginning with 0."""
    equality_residual: Array


class Unstable(Exception):
    """The equations were factored anew, so directions must be found again."""


class Directions:
    """The equations must have been factored at this iterate."""

    def __init__(self, newton: NewtonEquations, cone: ProductCone, c: Array, point: Point) -> None:
        self._newton, self._cone, self._c, self._point = newton, cone, c, point
        self._value = cone.combine(point.x)
        self._residual = self._value - cone.point
        self._traces = cone.traces(self._value)
        self._tau_step = self._towards_zero(self._value, c) if point.kappa else None

    def predictor(self) -> Step:
        """The affine-scaling direction. Its slack and dual steps add up to -l."""
        step = self._towards_zero(self._residual, self._point.dual_residual)
        return self._with_tau(step, -self._point.kappa, 0.0)

    def corrector(self, guess: Step, mu: float, sigma: float) -> Step:
        """Towards the central point at sigma mu, with the second-order term of `guess`."""
        cone, point, share = self._cone, self._point, self.removed_share(sigma)
        target = cone.centring(sigma * mu, guess.slack, guess.dual) - cone.point
        offset = share * self._residual
        rest = target - offset
        f, g = cone.traces(rest) - share * point.dual_residual, -share * point.equality_residual
        step = self._newton.solve(offset, rest, f, g)
        if not point.kappa:
            return step
        pair = sigma * mu - point.kappa - guess.tau * guess.kappa
        excess = cone.point @ (target + share * cone.point) + pair + share * point.kappa
        return self._with_tau(step, pair, float(excess))

    def refined(self, step: Step, sigma: float) -> Step:
        """A corrector that meets its equations, which is `step` itself if that does."""
        point, share = self._point, self.removed_share(sigma)
        size = float(np.sqrt(point.dual_residual @ point.dual_residual))
        step, misfit = self._newton.refined(
            step,
            share * point.dual_residual + step.tau * self._c,
            -(share + step.tau) * point.equality_residual,
            max(_MISFIT_SHARE * size, _ROUNDING),
        )
        if not misfit <= max(_USELESS_SHARE * size, _HARMFUL) and self._newton.stabilise():
            raise Unstable
        return step

    def removed_share(self, sigma: float) -> float:
        """Of the residuals, by a full corrector. In the embedding they fall just as mu does."""
        return 1 - sigma if self._point.kappa else 1.0

    def _towards_zero(self, offset: Array, dual: Array) -> Step:
        f, g = -self._traces - dual, -self._point.equality_residual
        return self._newton.solve(offset, -self._value, f, g)

    def _with_tau(self, step: Step, pair: float, excess: float) -> Step:
        """The step that also meets the gap's equation, and dkappa + kappa dtau = pair.

        The other equations reduce the gap's to products with the residuals, where nothing cancels.
        """
        point, unit = self._point, self._tau_step
        if unit is None:
            return step
        excess += float(point.dual_residual @ step.x + point.equality_residual @ step.w)
        tau = float((excess + self._residual @ step.dual) / (point.kappa + unit.slack @ unit.slack))
        return step.plus(tau, unit)._replace(tau=tau, kappa=pair - point.kappa * tau)
