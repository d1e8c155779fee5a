"""The second-order (Lorentz) cone."""

import numpy as np
import scipy.sparse as sp

from sdpgrid.cones.base import SECOND_ORDER, Cones
from sdpgrid.linalg.arrays import Array, Indices, Sparse


class SecondOrder(Cones):
    """The s = (t, u) with |u| <= t, which is its own dual.

    Its PSD embedding E(s) is the arrow matrix [t u'; u tI], and its eigenvalues are t - |u| and
    t + |u|. A multiplier is v = E*(Z) = (tr Z, twice the rest of Z's first row).
    """

    kind = SECOND_ORDER

    def turned(self, s: Array) -> Array:
        """From these coordinates to (t, u), or back: the map is orthogonal and its own inverse."""
        return s

    def turning(self) -> Sparse:
        """The matrix of `turned`."""
        return sp.eye_array(self.size, format="csr")

    def centre(self) -> Array:
        return self.turned(1.0 * (self.position == 0))

    def eigenvalues(self, s: Array) -> tuple[Array, Array]:
        """The lower and the upper, a cone."""
        s = self.turned(s)
        axis, radius = s[self.starts], self.norms(s * (self.position > 0))
        return axis - radius, axis + radius

    def with_eigenvalues(self, s: Array, lower: Array, upper: Array) -> Array:
        """The vector with these eigenvalues and the eigenvectors of s."""
        other = self.unit(self.turned(s) * (self.position > 0)) * ((upper - lower) / 2)[self.owner]
        other[self.starts] = (upper + lower) / 2
        return self.turned(other)

    def project(self, s: Array) -> Array:
        lower, upper = self.eigenvalues(s)
        clipped = self.with_eigenvalues(s, lower.clip(0), upper.clip(0))
        return np.where((lower >= 0)[self.owner], s, clipped)

    def distances(self, s: Array) -> Array:
        lower, upper = self.eigenvalues(s)
        return np.asarray(np.hypot(lower.clip(max=0), upper.clip(max=0)) / np.sqrt(2))

    def deficits(self, s: Array) -> Array:
        return np.asarray(np.abs(self.eigenvalues(s)[0].clip(max=0)))

    def project_dual(self, v: Array) -> Array:
        return self.project(v)

    def dual_distances(self, v: Array) -> Array:
        return self.distances(v)

    def dual_deficits(self, v: Array) -> Array:
        return self.deficits(v)

    def root(self, v: Array) -> Array:
        """In the cone's Jordan algebra."""
        return self.with_eigenvalues(v, *(np.sqrt(part.clip(0)) for part in self.eigenvalues(v)))

    def square(self, root: Array) -> Array:
        root = self.turned(root)
        product = 2 * root[self.starts[self.owner]] * root
        product[self.starts] = self.sums(root**2)
        return self.turned(product)

    def square_derivative(self, root: Array) -> Sparse:
        return 2 * self.arrow(root)

    def arrow(self, s: Array) -> Sparse:
        """The block-diagonal matrix that multiplies by s in the cone's Jordan algebra."""
        s, heads = self.turned(s), self.starts[self.owner]
        tails = np.flatnonzero(self.position)
        rows = np.concatenate((np.arange(self.size), tails, heads[tails]))
        columns = np.concatenate((np.arange(self.size), heads[tails], tails))
        values = np.concatenate((s[heads], s[tails], s[tails]))
        plain = sp.csr_array((values, (rows, columns)), shape=(self.size, self.size))
        return self.turning() @ plain @ self.turning()

    @property
    def orders(self) -> Indices:
        """Of the embeddings."""
        return self.sizes

    def embedding(self, entries: Indices) -> tuple[Indices, Indices, Indices, Array]:
        """Where k entries of s stand in the upper triangles of their cones' E(s).

        Returns, for each place, which of the k it holds, its row, its column and a factor.
        """
        origin, rows, columns = arrow_places(
            self.position[entries], self.orders[self.owner[entries]]
        )
        return origin, rows, columns, np.ones(len(origin))

    @staticmethod
    def dual_matrix(v: Array) -> tuple[Array, Array]:
        """Eigenvectors, one a row, and eigenvalues of a Z of rank 2 with E*(Z) = v, for one cone.

        Z is PSD exactly when v is in the cone.
        """
        if len(v) == 1:
            return np.ones((1, 1)), v
        return in_plane(v[0] / 2, v[0] / 2, v[1:] / 2)

    @staticmethod
    def multiplier(points: Array, weights: Array, size: int) -> Array:
        """E*(Z) for one cone, from Z as a weighted sum of y y' over the rows y of `points`."""
        v: Array = 2 * (weights * points[:, 0]) @ points
        v[0] = weights @ np.square(points).sum(axis=1)
        return v


def arrow_places(positions: Indices, orders: Indices) -> tuple[Indices, Indices, Indices]:
    """For entries at these positions of arrow matrices of these orders: which, row and column."""
    copies = np.where(positions == 0, orders, 1)
    origin = np.repeat(np.arange(len(positions)), copies)
    rows = np.arange(len(origin)) - (np.cumsum(copies) - copies)[origin]
    return origin, rows, rows + positions[origin]


def in_plane(corner: float, rest: float, edge: Array) -> tuple[Array, Array]:
    """The eigenpairs of [corner edge'; edge rest e e'], where e is the direction of the edge."""
    length = float(np.hypot.reduce(edge, initial=0.0))
    if not np.isfinite([corner, rest, length]).all():
        return np.eye(1, len(edge) + 1), np.array([np.nan])
    direction = edge / length if length else np.eye(1, len(edge))[0]
    values, vectors = np.linalg.eigh([[corner, length], [length, rest]])
    return np.column_stack((vectors[0], np.outer(vectors[1], direction))), values
