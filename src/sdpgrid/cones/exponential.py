"""The exponential cone."""

import numpy as np

from sdpgrid.cones.base import EXPONENTIAL, Cones
from sdpgrid.linalg.arrays import Array

# Beyond this slope x / y, the boundary is within 1e-130 of a coordinate plane.
_STEEPEST = 300.0
_BISECTIONS = 62


class Exponential(Cones):
    """The closure of the (x, y, z) with y exp(x / y) <= z and y > 0, in CVXPY's order.

    Its dual is the closure of the (a, b, c) with -a exp(b / a - 1) <= c and a < 0.
    """

    kind = EXPONENTIAL

    def __init__(self, count: int) -> None:
        super().__init__(np.full(count, 3))

    def centre(self) -> Array:
        return np.tile([-0.6, 0.35, 0.7], self.count)

    def project(self, s: Array) -> Array:
        """Onto the best of three rays of the cone, so the result is in it whatever the rounding."""
        size = self.norms(s)
        with np.errstate(all="ignore"):
            point = s.reshape(-1, 3).T / np.where(size > 0, size, 1.0)
            x, y, z = point
            height = np.where(y > 0, y * np.exp(x / y), np.inf)
            outside = ~(height <= z)
            projected = point.copy()
            if outside.any():
                projected[:, outside] = _onto_boundary(point[:, outside], height[outside])
        return np.where(outside[self.owner], (projected * size).T.ravel(), s)


def _onto_boundary(point: Array, height: Array) -> Array:
    """For (3, k) points of length 1 outside the cone."""
    x, y, z = point
    slope = _slope(x, y, z)
    rays = np.array(
        [
            (x.clip(max=0), 0 * y, z.clip(0)),
            np.where(height < 2, (x, y, height), 0.0),
            (slope, np.ones_like(slope), np.exp(slope)),
        ]
    )
    lengths = np.linalg.norm(rays, axis=1, keepdims=True)
    rays /= np.where(lengths > 0, lengths, 1.0)
    reach = (rays * point).sum(axis=1).clip(0)
    images = rays * reach[:, None]
    # The nearest image is the longest. Each measure has its digits where it is the small one.
    misses = np.linalg.norm(images - point, axis=1)
    best = np.where(reach.max(axis=0) > 0.5, misses.argmin(axis=0), reach.argmax(axis=0))
    return np.asarray(images[best, :, np.arange(len(x))].T)


def _slope(x: Array, y: Array, z: Array) -> Array:
    """x / y at the projection: the root of an increasing function (Friberg, 2023)."""
    low = np.maximum(np.where(x > 0, 1 - y / x, -np.inf), np.where(y < 0, x / y, -np.inf))
    high = np.minimum(np.where(x < 0, 1 - y / x, np.inf), np.where(y > 0, x / y, np.inf))
    low, high = low.clip(-_STEEPEST, _STEEPEST), high.clip(-_STEEPEST, _STEEPEST)
    for _ in range(_BISECTIONS):
        r = (low + high) / 2
        growth = np.exp(r)
        is_past = ((r - 1) * x + y) * growth - (x - r * y) / growth > (r * (r - 1) + 1) * z
        low, high = np.where(is_past, low, r), np.where(is_past, r, high)
    return np.asarray((low + high) / 2)
