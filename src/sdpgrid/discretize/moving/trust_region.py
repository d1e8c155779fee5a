"""Newton steps within a trust region."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sdpgrid.discretize.moving.conjugate_gradients import ConjugateGradients, Step
from sdpgrid.discretize.moving.lagrangian import Hessian, Iterate
from sdpgrid.linalg import thin
from sdpgrid.linalg.arrays import Array

# The multipliers move after each round, so more work on one Lagrangian would be wasted.
_MAX_NEWTON_STEPS = 10
_MAX_PRODUCTS = 200
# A long step leaves a gradient in the stiff directions, which would throw the multipliers off. So
# a round that has not converged ends with some short ones.
_SETTLING_STEPS, _SETTLING_PRODUCTS = 4, 10
# How long the preconditioner, and the size of the multipliers' update, stay good enough.
_PRODUCTS_A_PRECONDITIONER, _STEPS_AN_UPDATE = 15, 4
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
        self._inverse: Array | None = None
        self._inverse_at = 0

    def minimise(self, iterate: Iterate, reduction: float, below_update: float) -> Iterate:
        """Until the gradient has fallen to this share of its first size, or of `update_size`."""
        floor = reduction * iterate.gradient_norm
        self.steps, self.has_converged = 0, iterate.gradient_norm == 0
        self._inverse, update = None, 0.0
        while self.steps < _MAX_NEWTON_STEPS + _SETTLING_STEPS and not self.has_converged:
            products = _MAX_PRODUCTS if self.steps < _MAX_NEWTON_STEPS else _SETTLING_PRODUCTS
            self.steps += 1
            step = self._solve(iterate, products)
            moved = None if step is None else self._take(iterate, step)
            if moved is None:
                self._radius, self.dtype = 0.0, np.float64
                break
            iterate = moved
            # The update is nearly in proportion to the infeasibility, and costs a product.
            if self.steps % _STEPS_AN_UPDATE == 1:
                update = iterate.update_size / (iterate.infeasibility or 1.0)
            goal = max(floor, below_update * update * iterate.infeasibility)
            self.has_converged = iterate.gradient_norm <= goal
        return iterate

    def _take(self, iterate: Iterate, step: Step) -> Iterate | None:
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

    def _solve(self, iterate: Iterate, max_products: int) -> Step | None:
        """Works on the unit gradient, to stay within the range of single precision."""
        is_fresh = self.products - self._inverse_at < _PRODUCTS_A_PRECONDITIONER
        hessian = Hessian(iterate, self.dtype, self._inverse if is_fresh else None)
        if hessian.inverse is not self._inverse:
            self._inverse, self._inverse_at = hessian.inverse, self.products
        size = iterate.gradient_norm
        path = ConjugateGradients(hessian, thin.padded(iterate.gradient / -size, self.dtype))
        if not 0 < path.first_energy < math.inf:
            return None
        gradient_step = size * math.sqrt(path.first_energy)
        self._radius = min(self._radius or gradient_step, _LONGEST * gradient_step)
        step = path.follow(self._radius / size, _FORCING, max_products, self._check_clock)
        self.products += step.products
        return step._replace(
            vector=np.multiply(step.vector[:, : iterate.factor.shape[1]], size, dtype=float),
            length=size * step.length,
            slope=size * size * step.slope,
            curvature=size * size * step.curvature,
        )
