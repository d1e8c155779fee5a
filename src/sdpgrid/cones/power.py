"""The power cone, in three dimensions or more."""

from functools import cached_property

import numpy as np

from sdpgrid.cones.base import GENERAL_POWER, POWER, Cones
from sdpgrid.exceptions import InputError
from sdpgrid.linalg.arrays import Array, Indices, Mask

# The logit of |z| at the projection over |z| at the point is sought within this range.
_WIDEST = 700.0
_BISECTIONS = 64


class Power(Cones):
    """The (x, z) with x >= 0 and prod x_i^a_i >= |z|, where the exponents a_i add up to 1.

    Its dual has prod (x_i / a_i)^a_i >= |z|. It is `power` with two x and one z, and otherwise
    `generalised power`.
    """

    kind = POWER

    def __init__(self, sizes: object, exponents: object) -> None:
        """`exponents` has an item for each entry: a_i for those of x, then 0 for those of z."""
        super().__init__(sizes)
        self.exponents: Array = np.array(exponents, dtype=float).reshape(-1)
        if not (len(self.exponents) == self.size and (self.exponents >= 0).all()):
            raise InputError("a power cone's exponents must be positive, one for each entry of x")
        if not (np.abs(self.sums(self.exponents) - 1) < 1e-6).all():
            raise InputError("a power cone's exponents must add up to 1")
        self.counts: Indices = self.sums(self._is_base.astype(float)).astype(np.int64)
        """The entries of x, a cone."""
        if (self._is_base != (self.position < self.counts[self.owner])).any():
            raise InputError("a power cone's exponents must be positive")
        if not ((self.sizes == 3) & (self.counts == 2)).all():
            self.kind = GENERAL_POWER

    @staticmethod
    def of_three(first: Array) -> "Power":
        """The cones x^a y^(1 - a) >= |z|, for each of these a."""
        return Power(np.full(len(first), 3), np.column_stack((first, 1 - first, 0 * first)))

    @cached_property
    def _is_base(self) -> Mask:
        return self.exponents > 0

    def parameters(self) -> tuple[Array | Indices, ...]:
        return self.sizes, self.exponents

    def centre(self) -> Array:
        return self._is_base / np.sqrt(self.counts)[self.owner]

    def project(self, s: Array) -> Array:
        """By bisection on |z| (Hien, 2015), from the side that lies in the cone."""
        size = self.norms(s)[self.owner]
        with np.errstate(all="ignore"):
            point = s / np.where(size > 0, size, 1.0)
            radius = self.norms(point * ~self._is_base)
            is_inside = self._mean(point) >= radius
            if is_inside.all():
                return s
            low, high = np.full(self.count, -_WIDEST), np.full(self.count, _WIDEST)
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                holds = self._mean(self._base(point, radius, middle)) >= radius * _logistic(middle)
                low, high = np.where(holds, middle, low), np.where(holds, high, middle)
            base = self._base(point, radius, low)
            projected = np.where(self._is_base, base, point * _logistic(low)[self.owner])
        return np.where(is_inside[self.owner], s, projected * size)

    def row_scale(self, largest: Array) -> Array:
        """Each entry of x may have a unit of its own, which fixes that of z."""
        base = 1 / np.where(self._is_base & (largest > 1e-300), largest, 1.0)
        scale = np.where(self._is_base, base, self._mean(base)[self.owner])
        return scale * super().row_scale(largest * scale)

    def _mean(self, s: Array) -> Array:
        """prod x_i^a_i; NaN if an x_i is negative."""
        return np.exp(self.sums(self.exponents * np.log(np.where(self._is_base, s, 1.0))))

    def _base(self, point: Array, radius: Array, logit: Array) -> Array:
        """The x that goes with a z shortened to this share of its length."""
        push = self.exponents * (radius**2 * _logistic(logit) * _logistic(-logit))[self.owner]
        larger = (np.abs(point) + np.sqrt(point**2 + 4 * push)) / 2
        return np.asarray(np.where(point >= 0, larger, push / larger))


def _logistic(logit: Array) -> Array:
    return np.asarray(1 / (1 + np.exp(-logit)))
