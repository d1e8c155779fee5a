"""Mehrotra's predictor-corrector method, from an infeasible start, on

min c'x + (x - centre)' H (x - centre) / 2   with F(x) in the cones and Ax + a = 0.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sdpgrid.interior.cones.base import Cone
from sdpgrid.interior.cones.product import product_of
from sdpgrid.interior.directions import Directions, Point, Unstable
from sdpgrid.interior.newton import NewtonEquations, Step
from sdpgrid.linalg.arrays import EPSILON, Array, max_abs, norm
from sdpgrid.model.problem import Problem

# A solve takes 10 to 50 iterations.
_MAX_ITERATIONS = 120
# Steps shorter than this, several times running, mean that rounding has taken over.
_SHORT_STEP = 1e-3
_MAX_SHORT_STEPS = 4
# Where there is an interior, x is feasible before the gap is this small, and primal steps are
# seldom this short several times running.
_TRIAL_GAP = 1e-3
_BLOCKED_STEP, _MAX_BLOCKED_STEPS = 0.1, 3
# Near an optimum the steps of tau and x vanish. Where x diverges, tau keeps falling, and x's
# outgrow the data. Where only Z does, x settles.
_SETTLED_TAU, _SETTLED_X = 0.01, 0.1
# The corrector is repeated, with its own second-order term, until its step is this long. That
# pays only beside a costly factorisation, and not with curvature, where steps are long already.
_LONG_STEP = 0.9
_MORE_CORRECTORS = 2
# After a predictor shorter than this, that term is too large for the repetition to converge.
_LEAST_REACH = 0.45
# sigma is at most this power of the share of mu that the predictor leaves. The plain method needs
# more centring after a short step than the embedding does.
_EMBEDDED_POWER, _PLAIN_POWER = 3.0, 1.0
# A long last step shows a well-centred point, and raises the power to this.
_CENTRED_POWER = 2.0
# A step goes this share of the way to the boundary, and more after a long predictor.
_LEAST_SHARE = 0.9
_EXTRA_SHARE, _PLAIN_EXTRA_SHARE = 0.09, 0.095
# After a step that misses its equations by less than this share of what it may, the next goes
# unchecked. Misfits grow with the conditioning, which is seldom a hundredfold in a step.
_NEGLIGIBLE_MISFIT = 1e-4


class Iterate(NamedTuple):
    """The cones hold the matching Z, u and v until the path moves on."""

    x: Array
    w: Array
    traces: Array
    """tr Fi Z + (G'u + A'w + H'v)_i, with the constant's term first: (m + 1,)."""
    complementarity: float
    primal_residual: float
    """A bound on the distance of F(x) from the cones and of Ax + a from 0."""
    dual_residual: float
    is_settled: bool
    """False while tau falls and x moves, which is how x diverges in the embedding."""


class _Lengths(NamedTuple):
    primal: float
    dual: float


class CentralPath:
    """The iterates of one solve (Mehrotra, 1992; Todd, Toh and Tutuncu, 1998)."""

    def __init__(
        self,
        problem: Problem,
        cones: Sequence[Cone],
        centre: Array,
        curvature: Array | None = None,
        *,
        embedded: bool = False,
        on_trial: bool = False,
    ) -> None:
        """The cones must have been started. Only c, A and a are taken from `problem`.

        `embedded` asks for the homogeneous self-dual embedding, which takes no curvature. A path
        `on_trial` is abandoned once it slows down with no sign of becoming feasible.
        """
        assert curvature is None or not embedded
        self._cone = cone = product_of(cones, problem.m)
        self._newton = NewtonEquations(cone, problem.A, curvature)
        self._c, self._a = np.append(0.0, problem.c), problem.a
        self._centre = self._x = np.append(1.0, centre)
        self._w = np.zeros(len(problem.a))
        self._kappa, self._degree = float(embedded), max(1, cone.degree + embedded)
        # Curvature ties x to the dual equations, and so does tau: the two sides move together.
        self._has_one_length = curvature is not None or embedded
        self._is_on_trial, self.is_abandoned = on_trial, False
        self._is_settled, self._is_trusted, self._last_length = True, False, 0.0
        self._is_curved = curvature is not None
        # Steps shrink the primal residual by a known factor; in scaled form it cannot be read off.
        self._infeasibility = self._size() + cone.first_slack

    def __iter__(self) -> Iterator[Iterate]:
        """Iterates until no more progress is possible. The caller decides when one is enough."""
        short_steps = blocked_steps = 0
        for _ in range(_MAX_ITERATIONS):
            iterate, point = self._measure()
            if not math.isfinite(
                iterate.complementarity + iterate.dual_residual + iterate.primal_residual
            ):
                return
            if self._is_on_trial and self._fails_trial(iterate, blocked_steps):
                self.is_abandoned = True
                return
            yield iterate
            mu = (iterate.complementarity + self._kappa) / self._degree
            try:
                self._newton.factor()
                lengths = None
                while lengths is None:
                    with suppress(Unstable):
                        lengths = self._advance(point, mu)
            except np.linalg.LinAlgError:
                return
            short_steps = short_steps + 1 if max(lengths) < _SHORT_STEP else 0
            blocked_steps = blocked_steps + 1 if lengths.primal < _BLOCKED_STEP else 0
            if short_steps == _MAX_SHORT_STEPS:
                return

    def fit_to_slack(self) -> Array:
        """The d with Ad = 0 that brings sum di Fi nearest the slack, behind a 0: (m + 1,).

        It costs little, since the next step uses the same factorisation. Raises `LinAlgError`.
        """
        self._newton.factor()
        return self._newton.solve(self._cone.point_traces(), 0 * self._a)[0]

    def _fails_trial(self, iterate: Iterate, blocked_steps: int) -> bool:
        gap = iterate.complementarity / (1 + abs(float(self._c.dot(self._x))))
        if not self._infeasibility or (gap > _TRIAL_GAP and blocked_steps < _MAX_BLOCKED_STEPS):
            return False
        # With such steps it ends sooner than another path would.
        if self._last_length > _LONG_STEP:
            return False
        # F(x) can be inside the cones although no step was a full one.
        self._is_on_trial = self._cone.relative_floor(self._cone.combine(self._x), 0.0) < 0
        return self._is_on_trial

    def _measure(self) -> tuple[Iterate, Point]:
        cone, newton, x, w = self._cone, self._newton, self._x, self._w
        traces = cone_traces = cone.point_traces()
        equality = self._a
        if len(w):
            traces, equality = traces + newton.transposed @ w, equality + newton.equalities @ x
            traces[0] += self._a @ w
        dual = self._c - traces
        if self._is_curved:
            dual += newton.curve(x - self._centre)
        dual[0] = 0.0
        primal = max(
            self._infeasibility, EPSILON * self._size(), max_abs(equality) if len(w) else 0
        )
        products, residual = float(cone.point.dot(cone.point)), norm(dual)
        iterate = Iterate(x[1:], w, traces, products, primal, residual, self._is_settled)
        is_feasible = not self._infeasibility
        return iterate, Point(x, w, self._kappa, cone_traces, dual, equality, is_feasible, products)

    def _advance(self, point: Point, mu: float) -> _Lengths:
        directions = Directions(self._newton, self._cone, self._c, point)
        guess = directions.predictor()
        reach = self._reach(guess)
        repeats = not self._is_curved and self._newton.factor_cost > self._cone.step_cost / 2
        repeats &= self._has_one_length or min(reach) > _LEAST_REACH
        sigma = self._centring(guess, reach, mu)
        extra = _EXTRA_SHARE if self._has_one_length else _PLAIN_EXTRA_SHARE
        share = _LEAST_SHARE + extra * min(reach)

        step = directions.corrector(guess, mu, sigma)
        lengths = self._lengths(step, share)
        for _ in range(_MORE_CORRECTORS if repeats else 0):
            if min(lengths) > _LONG_STEP:
                break
            trial = directions.corrector(step, mu, sigma)
            if not sum(longer := self._lengths(trial, share)) > sum(lengths):
                break
            step, lengths = trial, longer

        if self._is_trusted:
            self._is_trusted = False
        else:
            better, misfit = directions.refined(step, sigma)
            self._is_trusted = better is step and misfit < _NEGLIGIBLE_MISFIT
            if better is not step:
                step, lengths = better, self._lengths(better, share)
        self._move(step, lengths, directions.removed_share(sigma))
        return lengths

    def _centring(self, guess: Step, reach: _Lengths, mu: float) -> float:
        """sigma: small if the predictor alone would lower mu much."""
        point, (primal, dual) = self._cone.point, reach
        reached = float((point + primal * guess.slack).dot(point + dual * guess.dual))
        reached += (1 + primal * guess.tau) * (self._kappa + dual * guess.kappa)
        ratio = min(1.0, max(reached, 0.0) / self._degree / (mu or 1.0))
        power = _EMBEDDED_POWER if self._kappa else _PLAIN_POWER
        if not self._is_curved:
            power = max(power, _CENTRED_POWER * self._last_length**2)
        return float(ratio ** max(power, 3 * min(reach) ** 2))

    def _reach(self, guess: Step) -> _Lengths:
        """The predictor's lengths, roughly. Its two sides add up to -l, so one spectrum serves."""
        low, high = self._cone.relative_range(guess.slack)
        ceiling = self._ceiling(guess, 1.0)
        slack, dual = min(ceiling, low), min(ceiling, -1 - high)
        if self._has_one_length:
            slack = dual = min(slack, dual)
        return _Lengths(-1 / slack, -1 / dual)

    def _lengths(self, step: Step, share: float) -> _Lengths:
        """The lengths that go this share of the way to the boundary, and at most 1."""
        ceiling = self._ceiling(step, share)
        slack = self._cone.relative_floor(step.slack, ceiling)
        dual = self._cone.relative_floor(step.dual, slack if self._has_one_length else ceiling)
        return _Lengths(share / -(dual if self._has_one_length else slack), share / -dual)

    def _ceiling(self, step: Step, share: float) -> float:
        """No eigenvalue above this shortens the step, given tau and kappa."""
        return min(-share, step.tau, step.kappa / (self._kappa or 1.0))

    def _move(self, step: Step, lengths: _Lengths, removed: float) -> None:
        """The new iterate is divided by its tau. A full step removes this share of a residual."""
        point, (primal, dual) = self._cone.point, lengths
        tau, self._last_length = 1 + primal * step.tau, min(lengths)
        point = point / tau
        self._cone.move_to(point + primal / tau * step.slack, point + dual / tau * step.dual)
        self._x = self._x + primal / tau * step.x
        if len(self._w):
            self._w = (self._w + dual * step.w) / tau
        self._kappa = (self._kappa + dual * step.kappa) / tau
        self._is_settled = step.tau > -_SETTLED_TAU or primal * max_abs(step.x) < _SETTLED_X
        self._infeasibility *= (1 - primal * removed) / tau

    def _size(self) -> float:
        """A bound on the norm of F(x)."""
        return float(self._cone.norms.dot(np.abs(self._x)))
