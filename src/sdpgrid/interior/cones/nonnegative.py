"""Linear inequalities, for which W is diagonal."""

import numpy as np

from sdpgrid.interior.cones.base import VectorCone
from sdpgrid.interior.kkt.base import Cliques, Part, Squares
from sdpgrid.linalg.arrays import Array, Sparse
from sdpgrid.linalg.compressed import scaled_rows

# Many rows of a few entries each, as bounds are, have their squares formed once.
_MANY_ROWS, _SHORT_ROW = 40, 4


class NonnegativeCone(VectorCone):
    _scaling: Array

    def __init__(self, rows: Sparse) -> None:
        super().__init__(rows)
        self.degree = self.order = rows.shape[0]
        lengths = np.diff(rows.indptr)
        self._squares: Cliques | None = None
        if self.degree > _MANY_ROWS and 0 < lengths.max() <= _SHORT_ROW:
            rows, is_set = rows.sorted_indices(), np.arange(lengths.max()) < lengths[:, None]
            indices, values = np.zeros(is_set.shape, dtype=int), np.zeros(is_set.shape)
            indices[is_set], values[is_set] = rows.indices, rows.data
            self._squares = Cliques(indices, values[:, :, None] * values[:, None, :])

    def start(self, slack: float, dual: float) -> None:
        self.first_slack = slack
        self.point = np.full(self.degree, np.sqrt(slack * dual))
        self._scaling = np.full(self.degree, np.sqrt(dual / slack))

    def scaled(self, vector: Array) -> Array:
        return self._scaling * vector

    def schur(self) -> list[Part]:
        if self._squares:
            indices, values = self._squares
            return [Cliques(indices, values * (self._scaling**2)[:, None, None])]
        return [Squares(scaled_rows(self._rows, self._scaling))]

    def centring(self, mu: float, slack_step: Array, dual_step: Array) -> Array:
        return (mu - slack_step * dual_step) / self.point

    def relative_floor(self, step: Array, ceiling: float) -> float:
        return float((step / self.point).min(initial=ceiling))

    def move_to(self, slack: Array, dual: Array) -> None:
        self.point = np.sqrt(slack * dual)
        self._scaling = self._scaling * np.sqrt(dual / slack)
