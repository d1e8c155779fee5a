"""The merit of a point: its objective, plus a penalty on the negative eigenvalues of F(x).

Each eigenvalue is charged at the eigenvalue of Z that has its place in the order. The sum is convex
and bounds -tr Z F(x), so the penalty is exact. It is far milder than tr Z times the lowest
eigenvalue, which at a high rank of Z refuses most Newton steps.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sdpgrid.linalg.arrays import Array

# Any factor above 1 makes the penalty exact.
_PENALTY = 1.3
# The least weight, in means over V. A direction that Z does not use yet is not violated for free.
_LEAST_WEIGHT = 5.0


class MeritTerms(NamedTuple):
    """What a point's merit is made of. The prices change from round to round."""

    value: float
    deficits: dict[int, Array]
    """max(0, -lambda) for the lowest eigenvalues of each reduced block, the largest first."""

    @property
    def deficit(self) -> float:
        return max(float(deficits[0]) for deficits in self.deficits.values())


def merits(weights: Mapping[int, Array], *points: MeritTerms) -> Array:
    """Of these points, for the eigenvalues of each block's Z. Only what all of them have counts."""
    totals = np.array([point.value for point in points])
    for index, own in weights.items():
        count = min(len(own), *(len(point.deficits[index]) for point in points))
        prices = _PENALTY * np.maximum(own[:count], _LEAST_WEIGHT * own.mean())
        totals += [prices @ point.deficits[index][:count] for point in points]
    return totals
