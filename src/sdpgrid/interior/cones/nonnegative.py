"""Linear inequalities, for which W is diagonal."""

import numpy as np

from sdpgrid.interior.cones.base import VectorCone
from sdpgrid.interior.kkt.base import Cliques, Part, Squares
from sdpgrid.linalg.arrays import Array, Sparse
from sdpgrid.linalg.compressed import chosen_rows, counts, scaled_rows

# Many rows of a few entries each, as bounds are, have their squares formed once.
_MANY_ROWS, _SHORT_ROW = 40, 4


class NonnegativeCone(VectorCone):
    _scaling: Array

    def __init__(self, rows: Sparse) -> None:
        super().__init__(rows)
        self.degree = self.order = rows.shape[0]
        self._squares: Cliques | None = None
        is_short = (counts(rows) > 0) & (counts(rows) <= _SHORT_ROW)
        if np.count_nonzero(is_short) > _MANY_ROWS:
            self._short = np.flatnonzero(is_short)
            self._long = np.flatnonzero(counts(rows) > _SHORT_ROW)
            self._squares = _squares(chosen_rows(rows, self._short).sorted_indices())
            self._long_rows = self._rows[self._long]

    def start(self, slack: float, dual: float) -> None:
        self.first_slack = slack
        self.point = np.full(self.degree, np.sqrt(slack * dual))
        self._scaling = np.full(self.degree, np.sqrt(dual / slack))

    def scaled(self, vector: Array) -> Array:
        return self._scaling * vector

    def schur(self) -> list[Part]:
        if not self._squares:
            return [Squares(scaled_rows(self._rows, self._scaling))]
        (indices, values), scaling = self._squares, self._scaling
        parts: list[Part] = [Cliques(indices, values * (scaling[self._short] ** 2)[:, None, None])]
        if len(self._long):
            parts.append(Squares(scaled_rows(self._long_rows, scaling[self._long])))
        return parts

    def centring(self, mu: float, slack_step: Array, dual_step: Array) -> Array:
        return (mu - slack_step * dual_step) / self.point

    def relative_floor(self, step: Array, ceiling: float) -> float:
        return float((step / self.point).min(initial=ceiling))

    def move_to(self, slack: Array, dual: Array) -> None:
        self.point = np.sqrt(slack * dual)
        self._scaling = self._scaling * np.sqrt(dual / slack)


def _squares(rows: Sparse) -> Cliques:
    is_set = np.arange(counts(rows).max()) < counts(rows)[:, None]
    indices, values = np.zeros(is_set.shape, dtype=int), np.zeros(is_set.shape)
    indices[is_set], values[is_set] = rows.indices, rows.data
    return Cliques(indices, values[:, :, None] * values[:, None, :])
