"""Mehrotra's predictor-corrector method, from an infeasible start, on

min c'x + (x - centre)' H (x - centre) / 2   with F(x) in the cones and Ax + a = 0.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sdpgrid.interior.cones import Cone
from sdpgrid.interior.system import NewtonSystem
from sdpgrid.linalg.arrays import EPSILON, Array, max_abs
from sdpgrid.model.problem import Problem

# A solve takes 10 to 50 iterations, and a refinement that helps does so within a few passes.
_MAX_ITERATIONS = 120
_MAX_REFINEMENTS = 6
# Steps shorter than this, several times running, mean that rounding has taken over.
_SHORT_STEP = 1e-3
_MAX_SHORT_STEPS = 4


class Iterate(NamedTuple):
    """The cones hold the matching Z and u until the path moves on."""

    x: Array
    w: Array
    traces: Array
    """tr Fi Z + (G'u + A'w)_i, with the constant's term first: (m + 1,)."""
    complementarity: float
    primal_residual: float
    """A bound on the distance of F(x) from the cones and of Ax + a from 0."""
    dual_residual: float


class _Step(NamedTuple):
    """A Newton direction, with each cone's parts in its scaled space."""

    x: Array
    w: Array
    slacks: list[Array]
    duals: list[Array]


def default_start(cone: Cone, c: Array, boost: float = 1.0) -> None:
    """Well outside the data's own scale, as an infeasible method needs (Toh, Todd, Tutuncu)."""
    floor = max(10.0, np.sqrt(cone.order))
    dual = cone.order * float(
        ((1 + np.abs(c)) / (1 + cone.norms[1:]))[cone.norms[1:] > 0].max(initial=0)
    )
    cone.start(boost * max(floor, float(cone.norms.max())), boost * max(floor, dual))


class CentralPath:
    """The iterates of one solve (Mehrotra, 1992; Todd, Toh and Tutuncu, 1998)."""

    def __init__(
        self, problem: Problem, cones: Sequence[Cone], centre: Array, curvature: Array | None = None
    ) -> None:
        """The cones must have been started. Only c, A and a are taken from `problem`."""
        self._problem, self._cones = problem, cones
        self._centre, self._curvature = centre, curvature
        self._x, self._w = centre, np.zeros(len(problem.a))
        self._degree = max(1, sum(cone.values.size for cone in cones))
        # Steps shrink the primal residual by a known factor; in scaled form it cannot be read off.
        self._norms = np.max([np.zeros(problem.m + 1), *(cone.norms for cone in cones)], axis=0)
        self._infeasibility = self._size() + max((cone.first_slack for cone in cones), default=0.0)

    def __iter__(self) -> Iterator[Iterate]:
        """Iterates until no more progress is possible. The caller decides when one is enough."""
        short_steps = 0
        for _ in range(_MAX_ITERATIONS):
            iterate = self._measure()
            if not np.isfinite(iterate.complementarity + iterate.dual_residual + self._x.sum()):
                return
            yield iterate
            try:
                length = self._advance(iterate.complementarity / self._degree)
            except np.linalg.LinAlgError:
                return
            short_steps = short_steps + 1 if length < _SHORT_STEP else 0
            if short_steps == _MAX_SHORT_STEPS:
                return

    def _measure(self) -> Iterate:
        problem, cones = self._problem, self._cones
        self._points = [cone.diagonal(cone.values) for cone in cones]
        traces = self._traces(self._points, self._w)
        self._dual_residual = problem.c + self._curve(self._x - self._centre) - traces[1:]
        self._equality_residual = problem.A @ self._x + problem.a
        return Iterate(
            self._x,
            self._w,
            traces,
            sum(float(np.vdot(cone.values, cone.values)) for cone in cones),
            max(self._infeasibility, EPSILON * self._size(), max_abs(self._equality_residual)),
            float(np.linalg.norm(self._dual_residual)),
        )

    def _advance(self, mu: float) -> float:
        cones, points = self._cones, self._points
        system = self._factor()
        weights = _affine(self._x)
        residuals = [cone.combine(weights) - p for cone, p in zip(cones, points, strict=True)]

        guess = self._direction(system, residuals, [-point for point in points], refine=False)
        # The predictor's two steps add up to -L, so one spectrum bounds both.
        ranges = [cone.relative_range(s) for cone, s in zip(cones, guess.slacks, strict=True)]
        lengths = self._lengths([low for low, _ in ranges], [-1 - high for _, high in ranges], 1.0)
        reached = sum(
            float(np.vdot(point + lengths[0] * slack, point + lengths[1] * dual))
            for point, slack, dual in zip(points, guess.slacks, guess.duals, strict=True)
        )
        exponent = max(1.0, 3 * min(lengths) ** 2)
        target = mu * min(1.0, max(reached, 0) / self._degree / (mu or 1)) ** exponent

        targets = [
            cone.diagonal(target / cone.values - cone.values) - cone.second_order(slack, dual)
            for cone, slack, dual in zip(cones, guess.slacks, guess.duals, strict=True)
        ]
        step = self._direction(system, residuals, targets, refine=True)
        primal, dual = self._lengths(
            [cone.relative_range(s)[0] for cone, s in zip(cones, step.slacks, strict=True)],
            [cone.relative_range(z)[0] for cone, z in zip(cones, step.duals, strict=True)],
            0.9 + 0.09 * min(lengths),
        )
        for cone, slack_step, dual_step in zip(cones, step.slacks, step.duals, strict=True):
            cone.advance(primal * slack_step, dual * dual_step)
        self._x, self._w = self._x + primal * step.x, self._w + dual * step.w
        self._infeasibility *= 1 - primal
        return max(primal, dual)

    def _factor(self) -> NewtonSystem:
        schur = np.zeros((self._problem.m + 1,) * 2)
        for cone in self._cones:
            cone.add_schur(schur)
        if self._curvature is not None:
            schur[1:, 1:] += self._curvature
        return NewtonSystem(schur[1:, 1:], self._problem.A)

    def _direction(
        self, system: NewtonSystem, residuals: list[Array], targets: list[Array], *, refine: bool
    ) -> _Step:
        """The step that clears the residuals, with slack and dual steps adding up to `targets`.

        Corrections are applied to the dual step itself, not recomputed from dx: that keeps
        tr Fi Z = ci accurate when the Newton matrix no longer is.
        """
        duals = [target - residual for target, residual in zip(targets, residuals, strict=True)]
        step = _Step(np.zeros_like(self._x), np.zeros_like(self._w), residuals, duals)
        step = self._corrected(system, step, self._misfit(step))
        if not refine:
            return step
        misfit = self._misfit(step)
        enough = max(1e-3 * np.linalg.norm(self._dual_residual), 1e-13)
        for _ in range(_MAX_REFINEMENTS):
            size = np.linalg.norm(np.concatenate(misfit))
            if size <= enough:
                break
            better = self._corrected(system, step, misfit)
            misfit = self._misfit(better)
            if not np.linalg.norm(np.concatenate(misfit)) < 0.9 * size:
                break
            step = better
        return step

    def _misfit(self, step: _Step) -> tuple[Array, Array]:
        dual = self._traces(step.duals, step.w)[1:] - self._curve(step.x) - self._dual_residual
        return dual, -self._equality_residual - self._problem.A @ step.x

    def _corrected(self, system: NewtonSystem, step: _Step, misfit: tuple[Array, Array]) -> _Step:
        dx, dw = system.solve(*misfit)
        weights = np.concatenate(([0.0], dx))
        changes = [cone.combine(weights) for cone in self._cones]
        return _Step(
            step.x + dx,
            step.w + dw,
            [slack + change for slack, change in zip(step.slacks, changes, strict=True)],
            [dual - change for dual, change in zip(step.duals, changes, strict=True)],
        )

    def _lengths(
        self, slack_lows: list[float], dual_lows: list[float], share: float
    ) -> tuple[float, float]:
        """Primal and dual step lengths that go this share of the way to the boundary."""
        primal, dual = (share / -min([-share, *lows]) for lows in (slack_lows, dual_lows))
        # Curvature ties x to the dual equations, so the two must move together.
        return (primal, dual) if self._curvature is None else (min(primal, dual),) * 2

    def _traces(self, elements: list[Array], w: Array) -> Array:
        traces = np.zeros(self._problem.m + 1)
        if len(w):
            traces[0], traces[1:] = self._problem.a @ w, w @ self._problem.A
        for cone, element in zip(self._cones, elements, strict=True):
            traces += cone.traces(element)
        return traces

    def _size(self) -> float:
        """A bound on the norm of F(x)."""
        return float(self._norms @ np.abs(_affine(self._x)))

    def _curve(self, step: Array) -> Array | float:
        return 0.0 if self._curvature is None else self._curvature @ step


def _affine(x: Array) -> Array:
    return np.concatenate(([1.0], x))
