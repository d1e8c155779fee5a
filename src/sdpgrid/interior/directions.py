"""Search directions at one iterate, with or without the homogeneous self-dual embedding.

The embedding (Ye, Todd and Mizuno, 1994) multiplies F0, a and c by a variable tau >= 0, whose
partner kappa >= 0 is minus the gap. Iterates are divided by tau after each step, so it is always 1
here. A step of tau takes x along: its column is then F(x), which is small in the scaled space,
where F0 alone is huge.
"""

from typing import NamedTuple

from sdpgrid.interior.cones.product import AnyCone
from sdpgrid.interior.newton import NewtonEquations, Step
from sdpgrid.linalg.arrays import Array, norm

# A step may miss its equations by this share of the residual that it is to remove, or of one that
# would be worth as much as the gap, or by what is rounding on data of size 1.
_MISFIT_SHARE = 1e-3
_ROUNDING = 1e-13
# A step that misses them by this many times more, and by this much, needs a stabler factorisation.
_USELESS = 100.0
_HARMFUL = 1e-9
# Above this relative gap, and in the embedding, what a Cholesky factor loses are mostly directions
# in which x would run off. A more exact factor would do harm there.
_NEAR = 1e-3


class Point(NamedTuple):
    """What the cones do not hold of an iterate, and its residuals."""

    x: Array
    """(m + 1,), beginning with 1."""
    w: Array
    kappa: float
    """0 without the embedding."""
    cone_traces: Array
    """tr Fi Z: (m + 1,)."""
    dual_residual: Array
    """The objective's gradient less tr Fi Z + (A'w)_i: (m + 1,), beginning with 0."""
    equality_residual: Array
    is_feasible: bool
    """The slack is F(x) but for rounding."""
    complementarity: float


class Unstable(Exception):
    """The equations were factored anew, so directions must be found again."""


class Directions:
    """The equations must have been factored at this iterate."""

    def __init__(self, newton: NewtonEquations, cone: AnyCone, c: Array, point: Point) -> None:
        self._newton, self._cone, self._c, self._point = newton, cone, c, point
        self._value = cone.combine(point.x)
        self._residual = self._value - cone.point
        self._traces = point.cone_traces if point.is_feasible else cone.traces(self._value)
        if point.kappa:
            # With the other equations, that of the gap comes down to products with the residuals.
            self._gap_row = point.dual_residual + point.cone_traces - self._traces
            self._tau_x, self._tau_w = newton.solve(-self._traces - c, -point.equality_residual)
            self._pivot = point.kappa + float(
                self._value.dot(self._value)
                + point.equality_residual.dot(point.w - self._tau_w)
                - self._gap_row.dot(self._tau_x)
            )

    def predictor(self) -> Step:
        """The affine-scaling direction."""
        return self._step(-self._value, -self._traces, 1.0, -self._point.kappa)

    def corrector(self, guess: Step, mu: float, sigma: float) -> Step:
        """Towards the central point at sigma mu, with the second-order term of `guess`."""
        cone, share = self._cone, self.removed_share(sigma)
        rest = cone.centring(sigma * mu, guess.slack, guess.dual) - self._value
        if share != 1:
            rest += sigma * self._residual
        pair = sigma * mu - self._point.kappa - guess.tau * guess.kappa
        return self._step(rest, cone.traces(rest), share, pair)

    def refined(self, step: Step, sigma: float) -> tuple[Step, float]:
        """A corrector that meets its equations, which is `step` itself if that does.

        With it comes its misfit, as a share of what is allowed.
        """
        point, share = self._point, self.removed_share(sigma)
        gap = point.complementarity / (1 + abs(float(self._c.dot(point.x))))
        enough = _MISFIT_SHARE * max(norm(point.dual_residual), min(gap, 1.0) / norm(point.x))
        step, misfit = self._newton.refined(
            step,
            share * point.dual_residual + step.tau * self._c,
            -(share + step.tau) * point.equality_residual,
            max(enough, _ROUNDING),
        )
        is_useless = not misfit <= max(_USELESS * enough, _HARMFUL)
        if is_useless and self._newton.stabilise(may_be_orthogonal=gap < _NEAR and not point.kappa):
            raise Unstable
        return step, misfit / enough

    def removed_share(self, sigma: float) -> float:
        """Of the residuals, by a full corrector. In the embedding they fall just as mu does."""
        return 1 - sigma if self._point.kappa else 1.0

    def _step(self, rest: Array, traces: Array, share: float, pair: float) -> Step:
        """The step that removes this share of the residuals r, with ds + dz = rest + share r.

        `traces` are those of `rest`. In the embedding, dkappa + kappa dtau = pair.
        """
        cone, point = self._cone, self._point
        if not point.kappa:
            dx, dw = self._newton.solve(traces - point.dual_residual, -point.equality_residual)
            change = cone.combine(dx)
            return Step(dx, dw, self._residual + change, rest - change)
        f, g = traces - share * point.dual_residual, -share * point.equality_residual
        dx, dw = self._newton.solve(f, g)
        excess = pair + share * (point.kappa + cone.point.dot(self._value)) + rest.dot(self._value)
        tau = float(excess + self._gap_row.dot(dx) + point.equality_residual.dot(dw)) / self._pivot
        dx, dw = dx + tau * self._tau_x, dw + tau * self._tau_w
        change = cone.combine(dx) + tau * self._value
        slack = share * self._residual + change
        return Step(dx, dw, slack, rest - change, tau, pair - point.kappa * tau)
