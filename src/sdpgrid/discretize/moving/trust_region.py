"""Trust-region Newton steps by truncated conjugate gradients (Steihaug and Toint)."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import get_blas_funcs

from sdpgrid.discretize.moving.lagrangian import Hessian, Iterate
from sdpgrid.linalg.arrays import Array

# The multipliers move after each round, so more work on one Lagrangian would be wasted.
_MAX_NEWTON_STEPS = 10
_MAX_PRODUCTS = 200
# The share of the gradient that a Newton step is to leave.
_FORCING = 0.2
# Shares of the predicted gain: a step is refused below the first, and trusted above the second.
_POOR = 0.1
_GOOD = 0.7
# A refused step is shortened this often by this factor, to a thousandth in all.
_BACKTRACKS = 8
_SHORTENING = 0.4
# A step of this many products is worth correcting, with this share of them.
_COSTLY = 12
_CORRECTION = 0.25
# The radius grows by this factor after a trusted step that reached it.
_WIDENING = 2.0
# No step is longer than this many gradient steps, which keeps it within single precision's range.
_LONGEST = 1e10


class _Step(NamedTuple):
    """A step, with the quadratic model's slope and curvature along it."""

    vector: Array
    length: float
    """In the preconditioner's norm."""
    slope: float
    curvature: float
    is_cut: bool
    """The trust region ended it."""
    products: int


class TrustRegion:
    """Minimises the Lagrangian on the spheres, keeping its radius between rounds."""

    def __init__(self, check_clock: Callable[[], None], dtype: Any) -> None:
        self.dtype = dtype
        """The precision of the conjugate gradients. Values and gradients are always double."""
        self.products = 0
        self.steps = 0
        """Newton steps in the last round."""
        self.has_converged = False
        self._check_clock = check_clock
        self._radius = 0.0

    def minimise(self, iterate: Iterate, reduction: float, below_update: float) -> Iterate:
        """Until the gradient has fallen to this share of its first size, or of `update_size`."""
        floor = reduction * iterate.gradient_norm
        self.steps, self.has_converged = 0, iterate.gradient_norm == 0
        while self.steps < _MAX_NEWTON_STEPS and not self.has_converged:
            self.steps += 1
            step = self._solve(iterate, _MAX_PRODUCTS)
            moved = None if step is None else self._take(iterate, step)
            if moved is None:
                self._radius, self.dtype = 0.0, np.float64
                break
            iterate = moved
            self.has_converged = iterate.gradient_norm <= max(
                floor, below_update * iterate.update_size
            )
        return iterate

    def _take(self, iterate: Iterate, step: _Step) -> Iterate | None:
        """A step that disappoints is corrected or shortened: far cheaper than solving again."""
        share = 1.0
        for _ in range(_BACKTRACKS):
            moved = iterate.moved_to(iterate.factor + share * step.vector)
            predicted = iterate.noise - share * (step.slope + share * step.curvature / 2)
            start = iterate.value + iterate.noise
            if step.products >= _COSTLY and share == 1 and start - moved.value < _GOOD * predicted:
                moved = self._corrected(moved, int(_CORRECTION * step.products))
            if start - moved.value > _POOR * predicted:
                if share < 1 or start - moved.value < 0.25 * predicted:
                    self._radius = 0.5 * step.length
                elif step.is_cut and start - moved.value > _GOOD * predicted:
                    self._radius *= _WIDENING
                return moved
            share *= _SHORTENING
        return None

    def _corrected(self, iterate: Iterate, products: int) -> Iterate:
        """A long step leaves a curved valley up its steep sides, and a short one comes back."""
        step = self._solve(iterate, products)
        moved = iterate if step is None else iterate.moved_to(iterate.factor + step.vector)
        return moved if moved.value < iterate.value else iterate

    def _solve(self, iterate: Iterate, max_products: int) -> _Step | None:
        """Works on the unit gradient, to stay within the range of single precision."""
        hessian, size = Hessian(iterate, self.dtype), iterate.gradient_norm
        residual = np.divide(
            iterate.gradient, -size, out=np.empty(iterate.factor.shape, self.dtype)
        )
        axpy, dot = get_blas_funcs(("axpy", "dot"), (residual,))
        step, direction, scaled = (np.zeros_like(residual) for _ in range(3))
        hessian.precondition(residual, direction)
        energy = first_energy = float(dot(residual.ravel(), direction.ravel()))
        if not 0 < energy < math.inf:
            return None
        gradient_step = size * math.sqrt(energy)
        self._radius = min(self._radius or gradient_step, _LONGEST * gradient_step)
        squared_radius = (self._radius / size) ** 2
        # Products of the step and the direction in the preconditioner's norm.
        step_step, step_direction, direction_direction = 0.0, 0.0, energy
        slope = curvature = 0.0
        for products in range(1, max_products + 1):
            self._check_clock()
            image = hessian @ direction
            direction_curvature = float(dot(direction.ravel(), image.ravel()))
            reach = step_direction * step_direction + direction_direction * max(
                0, squared_radius - step_step
            )
            to_boundary = (math.sqrt(reach) - step_direction) / direction_direction
            is_cut = not direction_curvature * to_boundary > energy
            length = to_boundary if is_cut else energy / direction_curvature
            axpy(direction.ravel(), step.ravel(), a=length)
            step_step += length * (2 * step_direction + length * direction_direction)
            slope -= length * energy
            curvature += length * length * direction_curvature
            if is_cut or products == max_products:
                break
            axpy(image.ravel(), residual.ravel(), a=-length)
            hessian.precondition(residual, scaled)
            before, energy = energy, float(dot(residual.ravel(), scaled.ravel()))
            if not energy > _FORCING**2 * first_energy:
                break
            ratio = energy / before
            step_direction = ratio * (step_direction + length * direction_direction)
            direction_direction = energy + ratio * ratio * direction_direction
            axpy(direction.ravel(), scaled.ravel(), a=ratio)
            direction, scaled = scaled, direction
        self.products += products
        vector, length = np.multiply(step, size, dtype=float), size * math.sqrt(step_step)
        return _Step(vector, length, size * size * slope, size * size * curvature, is_cut, products)
