"""All the cones of a problem as one, with their elements one after another."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from sdpgrid.interior.cones.base import Cone
from sdpgrid.interior.kkt.base import Part
from sdpgrid.linalg.arrays import Array


class ProductCone:
    """Has the operations of a `Cone`. Its parts must have been started."""

    def __init__(self, cones: Sequence[Cone], m: int) -> None:
        self._cones, self._zeros = cones, np.zeros(m + 1)
        ends = accumulate((len(cone.point) for cone in cones), initial=0)
        self._parts = [(cone, slice(*at)) for cone, at in zip(cones, pairwise(ends), strict=True)]
        self.degree = sum(cone.degree for cone in cones)
        self.norms: Array = np.max([self._zeros, *(cone.norms for cone in cones)], axis=0)
        self.schur_cost = sum(cone.schur_cost for cone in cones)
        self.step_cost = sum(cone.step_cost for cone in cones)
        self.first_slack = max((cone.first_slack for cone in cones), default=0.0)
        self.point = _joined([cone.point for cone in cones])

    def combine(self, weights: Array) -> Array:
        return _joined([cone.combine(weights) for cone in self._cones])

    def traces(self, element: Array) -> Array:
        return sum([cone.traces(element[part]) for cone, part in self._parts], self._zeros)

    def point_traces(self) -> Array:
        return sum([cone.point_traces() for cone in self._cones], self._zeros)

    def schur(self) -> list[Part]:
        return [part for cone in self._cones for part in cone.schur()]

    def centring(self, mu: float, slack_step: Array, dual_step: Array) -> Array:
        return _joined([c.centring(mu, slack_step[at], dual_step[at]) for c, at in self._parts])

    def relative_floor(self, step: Array, ceiling: float) -> float:
        # The cones of vectors come last and cost least. A low ceiling saves the others work.
        for cone, part in reversed(self._parts):
            ceiling = cone.relative_floor(step[part], ceiling)
        return ceiling

    def relative_range(self, step: Array) -> tuple[float, float]:
        ranges = [cone.relative_range(step[part]) for cone, part in self._parts]
        lows, highs = zip((np.inf, -np.inf), *ranges, strict=True)
        return min(lows), max(highs)

    def move_to(self, slack: Array, dual: Array) -> None:
        for cone, part in self._parts:
            cone.move_to(slack[part], dual[part])
        self.point = _joined([cone.point for cone in self._cones])


AnyCone = Cone | ProductCone


def product_of(cones: Sequence[Cone], m: int) -> AnyCone:
    """A single cone is its own product, which spares a small problem many calls."""
    return cones[0] if len(cones) == 1 else ProductCone(cones, m)


def _joined(parts: list[Array]) -> Array:
    return np.concatenate(parts or [np.zeros(0)])
