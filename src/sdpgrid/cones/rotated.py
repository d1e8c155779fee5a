"""The rotated second-order cone. It is kept apart because turning it would round the data."""

import numpy as np
import scipy.sparse as sp

from sdpgrid.cones.base import ROTATED
from sdpgrid.cones.second_order import SecondOrder, arrow_places, in_plane
from sdpgrid.linalg.arrays import Array, Indices, Sparse

_HALF_ROOT = np.sqrt(0.5)


class RotatedSecondOrder(SecondOrder):
    """The (s, t, u) with |u|^2 <= 2 s t and s, t >= 0. Its embedding is [2s u'; u tI]."""

    kind = ROTATED
    least_size = 2

    def turned(self, s: Array) -> Array:
        first, second, other = s[self.starts], s[self.starts + 1], s.copy()
        other[self.starts] = _HALF_ROOT * first + _HALF_ROOT * second
        other[self.starts + 1] = _HALF_ROOT * first - _HALF_ROOT * second
        return other

    def turning(self) -> Sparse:
        diagonal = np.select([self.position == 0, self.position == 1], [_HALF_ROOT, -_HALF_ROOT], 1)
        beside = _HALF_ROOT * (self.position[:-1] == 0)
        matrix = sp.diags_array([beside, diagonal, beside], offsets=(-1, 0, 1), format="csr")
        matrix.eliminate_zeros()
        return matrix

    def row_scale(self, largest: Array) -> Array:
        """s and t get factors whose ratio is a power of 4, so the cone is kept without rounding."""
        first, second = largest[self.starts], largest[self.starts + 1]
        tail = self.maxima(largest * (self.position > 1))
        logs = [np.log2(np.where(size > 1e-300, size, np.nan)) for size in (first, second, tail)]
        # Where s or t is empty, the other is brought to the size of u.
        guesses = np.array([(logs[1] - logs[0]) / 2, logs[2] - logs[0], logs[1] - logs[2]])
        power = np.nan_to_num(guesses[np.isnan(guesses).argmin(axis=0), np.arange(self.count)])
        scale = np.ones(self.size)
        scale[self.starts] = 2.0 ** power.round().clip(-200, 200)
        scale[self.starts + 1] = 1 / scale[self.starts]
        return scale * super().row_scale(largest * scale)

    @property
    def orders(self) -> Indices:
        return np.maximum(self.sizes - 1, 2)

    def embedding(self, entries: Indices) -> tuple[Indices, Indices, Indices, Array]:
        """The arrow of (t, u), with another corner."""
        position = self.position[entries]
        corners, others = np.flatnonzero(position == 0), np.flatnonzero(position)
        origin, rows, columns = arrow_places(
            position[others] - 1, self.orders[self.owner[entries[others]]]
        )
        kept = columns > 0
        return (
            np.append(corners, others[origin[kept]]),
            np.append(0 * corners, rows[kept]),
            np.append(0 * corners, columns[kept]),
            np.repeat([2.0, 1.0], [len(corners), kept.sum()]),
        )

    @staticmethod
    def dual_matrix(v: Array) -> tuple[Array, Array]:
        return in_plane(v[0] / 2, v[1], v[2:] / 2 if len(v) > 2 else np.zeros(1))

    @staticmethod
    def multiplier(points: Array, weights: Array, size: int) -> Array:
        row = 2 * (weights * points[:, 0]) @ points
        return np.insert(row, 1, weights @ np.square(points[:, 1:]).sum(axis=1))[:size]
