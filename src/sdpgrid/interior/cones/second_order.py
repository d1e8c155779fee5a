"""Second-order cones of any sizes, in one array (Vandenberghe, 2010).

With J = diag(1, -1, ..., -1), the determinant of v is v'Jv. Each cone's W is a factor times the
Lorentz boost that takes e to an axis w of determinant 1, so W^2 = factor^2 (2 w w' - J).
"""

import numpy as np
import scipy.sparse as sp

from sdpgrid.cones.second_order import SecondOrder
from sdpgrid.interior.cones.base import VectorCone
from sdpgrid.interior.kkt.base import Part, Squares
from sdpgrid.linalg.arrays import Array, Indices, Sparse
from sdpgrid.linalg.compressed import scaled_rows

# Below this many entries, the call of a sparse product costs more than it saves.
_FEW_ENTRIES = 10_000


class SecondOrderCone(VectorCone):
    _factor: Array
    """Each cone's, repeated for its entries."""

    def __init__(self, rows: Sparse, sizes: Indices) -> None:
        super().__init__(rows)
        cones = SecondOrder(sizes)
        self.degree = self.order = cones.count
        self._heads, self._owner = cones.starts, cones.owner
        self._identity = cones.centre()
        self._tails, self._signs = 1 - self._identity, 2 * self._identity - 1
        if not isinstance(self._rows, np.ndarray):
            # The pattern of a combination of each cone's rows, and each entry's place in it.
            width, entries = rows.shape[1], self._rows.tocoo()
            keys = self._owner[entries.row] * width + entries.col
            keys, self._place = np.unique(keys, return_inverse=True)
            self._row_of = entries.row
            self._pattern = keys % width, np.searchsorted(keys, width * np.arange(cones.count + 1))

    def start(self, slack: float, dual: float) -> None:
        self.first_slack = slack
        self._axis, self._factor = self._identity, np.full(len(self._owner), np.sqrt(dual / slack))
        self._set_point(self._identity, np.full(self.degree, np.sqrt(slack * dual)))

    def scaled(self, vector: Array) -> Array:
        return self._factor * self._boost(self._axis, vector)

    def schur(self) -> list[Part]:
        """W^2 is factor^2 I, but for two eigenvectors, which become two rows for each cone."""
        tails = self._axis * self._tails
        radius = np.sqrt(self._sums(tails**2))
        stretch = self._axis[self._heads] + radius
        direction = tails / radius.clip(1e-300)[self._owner]
        up = self._factor * np.sqrt(radius * stretch)[self._owner] * (self._identity + direction)
        down = self._factor * np.sqrt(radius / stretch)[self._owner] * (self._identity - direction)
        return [
            Squares(scaled_rows(self._rows, self._factor)),
            Squares(self._by_cone(up)),
            Squares(self._by_cone(down), -1.0),
        ]

    def centring(self, mu: float, slack_step: Array, dual_step: Array) -> Array:
        heads, owner, point = self._heads, self._owner, self.point
        right = -slack_step[heads][owner] * dual_step - dual_step[heads][owner] * slack_step
        right[heads] = mu - self._sums(slack_step * dual_step)
        first = self._sums(self._inverse * right) / self._root
        solved: Array = (right - first[owner] * point) / point[heads][owner]
        solved[heads] = first
        return solved

    def relative_floor(self, step: Array, ceiling: float) -> float:
        relative = self._boost(self._inverse, step)
        lows = (relative[self._heads] - self._radius(relative)) / self._root
        return float(lows.min(initial=ceiling))

    def move_to(self, slack: Array, dual: Array) -> None:
        heads, owner = self._heads, self._owner
        slack_root, dual_root = self._determinant_root(slack), self._determinant_root(dual)
        slack, dual = slack / slack_root[owner], dual / dual_root[owner]
        gamma = np.sqrt((1 + self._sums(slack * dual)) / 2)
        axis = self._boost(self._axis, dual + self._signs * slack) / (2 * gamma)[owner]
        axis[heads] = np.hypot(1, self._radius(axis))
        slack, dual = self._boost(self._signs * self._axis, slack), self._boost(self._axis, dual)
        slack_share, dual_share = gamma + dual[heads], gamma + slack[heads]
        point = slack_share[owner] * slack + dual_share[owner] * dual
        point /= (slack_share + dual_share)[owner]
        point[heads] = np.hypot(1, self._radius(point))
        self._axis, self._factor = axis, self._factor * np.sqrt(dual_root / slack_root)[owner]
        self._set_point(point, np.sqrt(slack_root * dual_root))

    def _set_point(self, unit: Array, root: Array) -> None:
        """From a vector of determinant 1, and the root of the point's determinant."""
        self.point, self._inverse, self._root = unit * root[self._owner], unit * self._signs, root

    def _boost(self, axis: Array, vector: Array) -> Array:
        heads, first = self._heads, self._sums(axis * vector)
        boosted: Array = vector + ((vector[heads] + first) / (1 + axis[heads]))[self._owner] * axis
        boosted[heads] = first
        return boosted

    def _determinant_root(self, vector: Array) -> Array:
        centre, radius = vector[self._heads], self._radius(vector)
        if not (centre > radius).all():
            raise np.linalg.LinAlgError("the step left the cone")
        return np.asarray(np.sqrt((centre - radius) * (centre + radius)))

    def _radius(self, vector: Array) -> Array:
        return np.sqrt(self._sums(vector * vector * self._tails))

    def _sums(self, values: Array) -> Array:
        return np.add.reduceat(values, self._heads)

    def _by_cone(self, weights: Array) -> Sparse:
        """The weighted sum of each cone's rows."""
        if isinstance(self._rows, np.ndarray):
            if self._rows.size < _FEW_ENTRIES:
                return self._sums(self._rows * weights[:, None])
            starts = np.append(self._heads, len(weights))
            return sp.csr_array((weights, np.arange(len(weights)), starts)) @ self._rows
        data = np.bincount(self._place, self._rows.data * weights[self._row_of])
        return sp.csr_array((data, *self._pattern), shape=(self.degree, self._rows.shape[1]))
