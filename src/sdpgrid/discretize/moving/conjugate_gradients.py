"""Truncated conjugate gradients (Steihaug and Toint), smoothed to the least residual.

Lengths are in the preconditioner's norm, and an *energy* is a residual's square in the dual norm.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import get_blas_funcs

from sdpgrid.discretize.moving.lagrangian import Hessian
from sdpgrid.linalg import thin
from sdpgrid.linalg.arrays import Array

# At this share of the first energy, the equations are solved.
_SOLVED = 1e-12


class Step(NamedTuple):
    """A step, with the quadratic model's slope and curvature along it."""

    vector: Array
    length: float
    slope: float
    curvature: float
    is_cut: bool
    """The trust region ended it."""
    products: int


class ConjugateGradients:
    """For hessian step = residual, where the residual is `padded` and is overwritten."""

    def __init__(self, hessian: Hessian, residual: Array) -> None:
        self._hessian, self._residual = hessian, residual
        self._direction = self._zeros()
        hessian.precondition(residual, self._direction)
        self.first_energy = float(np.vdot(residual, self._direction))

    def follow(
        self, radius: float, forcing: float, max_products: int, check_clock: Callable[[], None]
    ) -> Step:
        """Until the boundary, or until the residual has fallen to the share `forcing`.

        The iterates' mean, weighted by 1 / energy, has the least residual: it is that of MINRES.
        On a nearly flat face it gets there long before the iterates do, by a shorter step.
        """
        hessian, residual, direction = self._hessian, self._residual, self._direction
        axpy, dot = get_blas_funcs(("axpy", "dot"), (residual,))
        step, scaled, total = self._zeros(), self._zeros(), self._zeros()
        energy, slope, curvature = self.first_energy, 0.0, 0.0
        step_step, step_direction, direction_direction = 0.0, 0.0, energy
        gains: list[float] = []
        weights = [1.0]
        for products in range(1, max_products + 1):
            check_clock()
            image = hessian @ direction
            direction_curvature = float(dot(direction.ravel(), image.ravel()))
            reach = step_direction * step_direction + direction_direction * max(
                0, radius * radius - step_step
            )
            to_boundary = (math.sqrt(reach) - step_direction) / direction_direction
            is_cut = not direction_curvature * to_boundary > energy
            length = to_boundary if is_cut else energy / direction_curvature
            axpy(direction.ravel(), step.ravel(), a=length)
            step_step += length * (2 * step_direction + length * direction_direction)
            slope -= length * energy
            curvature += length * length * direction_curvature
            axpy(image.ravel(), residual.ravel(), a=-length)
            hessian.precondition(residual, scaled)
            before, energy = energy, float(dot(residual.ravel(), scaled.ravel()))
            if is_cut or not energy > _SOLVED * self.first_energy:
                return Step(step, math.sqrt(step_step), slope, curvature, is_cut, products)
            gains.append(length * before)
            weights.append(self.first_energy / energy)
            axpy(step.ravel(), total.ravel(), a=weights[-1])
            if sum(weights) * forcing**2 > 1:
                break
            ratio = energy / before
            step_direction = ratio * (step_direction + length * direction_direction)
            direction_direction = energy + ratio * ratio * direction_direction
            axpy(direction.ravel(), scaled.ravel(), a=ratio)
            direction, scaled = scaled, direction
        total /= sum(weights)
        # Of each of the conjugate directions, the mean has the weights of the later iterates.
        shares = np.cumsum(weights[::-1])[-2::-1] / sum(weights)
        length = math.sqrt(np.vdot(total, total / hessian.inverse))
        return Step(total, length, -shares @ gains, shares**2 @ gains, False, products)

    def _zeros(self) -> Array:
        return thin.aligned_zeros(self._residual.shape, self._residual.dtype)
