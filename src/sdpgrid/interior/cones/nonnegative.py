"""Linear inequalities, for which W is diagonal."""

import numpy as np

from sdpgrid.interior.cones.base import VectorCone
from sdpgrid.interior.kkt.base import Part, Squares
from sdpgrid.interior.kkt.dense import scaled_rows
from sdpgrid.linalg.arrays import Array, Sparse


class NonnegativeCone(VectorCone):
    _scaling: Array

    def __init__(self, rows: Sparse) -> None:
        super().__init__(rows)
        self.degree = self.order = rows.shape[0]

    def start(self, slack: float, dual: float) -> None:
        self.first_slack = slack
        self.point = np.full(self.degree, np.sqrt(slack * dual))
        self._scaling = np.full(self.degree, np.sqrt(dual / slack))

    def scaled(self, vector: Array) -> Array:
        return self._scaling * vector

    def schur(self) -> list[Part]:
        return [Squares(scaled_rows(self._rows, self._scaling))]

    def centring(self, mu: float, slack_step: Array, dual_step: Array) -> Array:
        return (mu - slack_step * dual_step) / self.point

    def relative_floor(self, step: Array, ceiling: float) -> float:
        return float((step / self.point).min(initial=ceiling))

    def move_to(self, slack: Array, dual: Array) -> None:
        self.point = np.sqrt(slack * dual)
        self._scaling = self._scaling * np.sqrt(dual / slack)
