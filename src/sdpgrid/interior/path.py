"""Mehrotra's predictor-corrector method, from an infeasible start, on

min c'x + (x - centre)' H (x - centre) / 2   with F(x) in the cones and Ax + a = 0.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sdpgrid.interior.cones.base import Cone
from sdpgrid.interior.cones.product import ProductCone
from sdpgrid.interior.directions import Directions, Point, Unstable
from sdpgrid.interior.newton import NewtonEquations, Step
from sdpgrid.linalg.arrays import EPSILON, Array, max_abs
from sdpgrid.model.problem import Problem

# A solve takes 10 to 50 iterations.
_MAX_ITERATIONS = 120
# Steps shorter than this, several times running, mean that rounding has taken over.
_SHORT_STEP = 1e-3
_MAX_SHORT_STEPS = 4
# The corrector is repeated, with its own second-order term, until its step is this long.
_LONG_STEP = 0.9
_CORRECTORS = 3
# sigma is at most this power of the share of mu that the predictor leaves. The plain method needs
# more centring after a short step than the embedding does.
_EMBEDDED_POWER, _PLAIN_POWER = 3.0, 2.0
# A step goes this share of the way to the boundary, and more after a long predictor.
_LEAST_SHARE, _EXTRA_SHARE = 0.9, 0.09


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


class _Lengths(NamedTuple):
    primal: float
    dual: float


def wide_start(cone: Cone, c: Array, boost: float = 1.0) -> None:
    """Well outside the data's own scale, as an infeasible method needs (Toh, Todd, Tutuncu)."""
    floor = max(10.0, math.sqrt(cone.order))
    dual = cone.order * float(
        ((1 + np.abs(c)) / (1 + cone.norms[1:]))[cone.norms[1:] > 0].max(initial=0)
    )
    cone.start(boost * max(floor, float(cone.norms.max())), boost * max(floor, dual))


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
    ) -> None:
        """The cones must have been started. Only c, A and a are taken from `problem`.

        `embedded` asks for the homogeneous self-dual embedding, which takes no curvature.
        """
        assert curvature is None or not embedded
        self._cone = cone = ProductCone(cones, problem.m)
        self._newton = NewtonEquations(cone, problem.A, curvature)
        self._c, self._a = np.append(0.0, problem.c), problem.a
        self._centre = self._x = np.append(1.0, centre)
        self._w = np.zeros(len(problem.a))
        self._kappa, self._degree = float(embedded), max(1, cone.degree + embedded)
        # Curvature ties x to the dual equations, and so does tau: the two sides move together.
        self._has_one_length = curvature is not None or embedded
        # Steps shrink the primal residual by a known factor; in scaled form it cannot be read off.
        self._infeasibility = self._size() + cone.first_slack

    def __iter__(self) -> Iterator[Iterate]:
        """Iterates until no more progress is possible. The caller decides when one is enough."""
        short_steps = 0
        for _ in range(_MAX_ITERATIONS):
            iterate, point = self._measure()
            if not math.isfinite(iterate.complementarity + iterate.dual_residual + self._size()):
                return
            yield iterate
            mu = (iterate.complementarity + self._kappa) / self._degree
            try:
                self._newton.factor()
                try:
                    lengths = self._advance(point, mu)
                except Unstable:
                    lengths = self._advance(point, mu)
            except np.linalg.LinAlgError:
                return
            short_steps = short_steps + 1 if max(lengths) < _SHORT_STEP else 0
            if short_steps == _MAX_SHORT_STEPS:
                return

    def _measure(self) -> tuple[Iterate, Point]:
        cone, newton, x, w = self._cone, self._newton, self._x, self._w
        traces = cone.traces(cone.point) + newton.transposed @ w
        traces[0] += self._a @ w
        dual = self._c + newton.curve(x - self._centre) - traces
        dual[0] = 0.0
        equality = newton.equalities @ x + self._a
        primal = max(self._infeasibility, EPSILON * self._size(), max_abs(equality))
        products = float(cone.point @ cone.point)
        iterate = Iterate(x[1:], w, traces, products, primal, math.sqrt(dual @ dual))
        return iterate, Point(x, w, self._kappa, dual, equality)

    def _advance(self, point: Point, mu: float) -> _Lengths:
        cone = self._cone
        directions = Directions(self._newton, cone, self._c, point)
        guess = directions.predictor()
        # The predictor's two steps add up to -l, so one spectrum bounds both.
        low, high = cone.relative_range(guess.slack)
        reach = self._lengths(guess, low, -1 - high, 1.0)
        sigma = self._centring(guess, reach, mu)
        share = _LEAST_SHARE + _EXTRA_SHARE * min(reach)

        step, lengths = guess, _Lengths(0.0, 0.0)
        for _ in range(_CORRECTORS):
            trial = directions.corrector(step, mu, sigma)
            floors = cone.relative_floor(trial.slack), cone.relative_floor(trial.dual)
            longer = self._lengths(trial, *floors, share)
            if not sum(longer) > sum(lengths):
                break
            step, lengths = trial, longer
            if min(lengths) > _LONG_STEP:
                break
        self._move(step, lengths, 1 - sigma if self._kappa else 1.0)
        return lengths

    def _centring(self, guess: Step, reach: _Lengths, mu: float) -> float:
        """sigma: small if the predictor alone would lower mu much."""
        point, (primal, dual) = self._cone.point, reach
        reached = float((point + primal * guess.slack) @ (point + dual * guess.dual))
        reached += (1 + primal * guess.tau) * (self._kappa + dual * guess.kappa)
        ratio = min(1.0, max(reached, 0.0) / self._degree / (mu or 1.0))
        power = _EMBEDDED_POWER if self._kappa else _PLAIN_POWER
        return float(ratio ** max(power, 3 * min(reach) ** 2))

    def _lengths(self, step: Step, slack_floor: float, dual_floor: float, share: float) -> _Lengths:
        """The lengths that go this share of the way to the boundary, and at most 1."""
        shared = min(-share, step.tau, step.kappa / (self._kappa or 1.0))
        primal, dual = (share / -min(shared, floor) for floor in (slack_floor, dual_floor))
        return (
            _Lengths(*(min(primal, dual),) * 2) if self._has_one_length else _Lengths(primal, dual)
        )

    def _move(self, step: Step, lengths: _Lengths, removed: float) -> None:
        """The new iterate is divided by its tau. A full step removes this share of a residual."""
        point, (primal, dual) = self._cone.point, lengths
        tau = 1 + primal * step.tau
        self._cone.move_to((point + primal * step.slack) / tau, (point + dual * step.dual) / tau)
        self._x = self._x + primal / tau * step.x
        self._w = (self._w + dual * step.w) / tau
        self._kappa = (self._kappa + dual * step.kappa) / tau
        self._infeasibility *= (1 - primal * removed) / tau

    def _size(self) -> float:
        """A bound on the norm of F(x)."""
        return float(self._cone.norms @ np.abs(self._x))
