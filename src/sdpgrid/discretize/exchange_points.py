"""Where `exchange` gets its points."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from sdpgrid.discretize.tracker import Stop, Tracker
from sdpgrid.model.arrays import Array, Sparse, dense
from sdpgrid.model.problem import Problem
from sdpgrid.model.solution import Status

_SMALL_ORDER = 50
# Above this order Lanczos on a sparse block beats a dense decomposition.
_DENSE_ORDER = 800
_LANCZOS_VECTORS = 40


def first_points(problem: Problem) -> list[Array]:
    """The coordinate vectors, which ask for a nonnegative diagonal, unless they are too many."""
    most = max(_SMALL_ORDER, 2 * problem.m)
    return [np.eye(b.order if b.order <= most else 0, b.order) for b in problem.blocks]


class Eigenvectors:
    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._blocks = tracker.problem.blocks
        # Some optimal Z has a rank r with r (r + 1) / 2 <= m.
        self._count = max(2, int(np.sqrt(2 * tracker.problem.m)))
        self._rng = np.random.default_rng(tracker.settings.seed)
        self._previous: dict[int, Array] = {}
        self.exact = True
        """False once Lanczos is in use, which can miss the lowest eigenvalue."""

    def lowest_value(self, weights: Array) -> float:
        return float(self.at(weights)[0].min())

    def at(self, weights: Array) -> tuple[Array, list[Array]]:
        """Each block's least eigenvalue and low eigenvectors, for a combination of F0 to Fm."""
        lowest, points = np.empty(len(self._blocks)), []
        for index, block in enumerate(self._blocks):
            matrix, count = block.combine(weights), min(self._count, block.order)
            if sp.issparse(matrix) and block.order > max(_DENSE_ORDER, 10 * count):
                values, vectors = self._lanczos(index, matrix, count)
            elif block.order <= 3 * count:
                values, vectors = np.linalg.eigh(dense(matrix))
            else:
                values, vectors = scipy.linalg.eigh(
                    dense(matrix), subset_by_index=(0, count - 1), check_finite=False
                )
            lowest[index] = values[0]
            points.append(vectors.T[:count])
        return lowest, points

    def _lanczos(self, index: int, matrix: Sparse, count: int) -> tuple[Array, Array]:
        self.exact = False
        # ARPACK's tolerance is relative to each eigenvalue, and ours lie near 0: move them away.
        shift = 1 + float(abs(matrix).sum(axis=1).max())

        def product(vector: Array) -> Array:
            self._tracker.check_clock()
            return np.asarray(shift * vector - matrix @ vector)

        noise = self._rng.standard_normal(matrix.shape[0])
        start = self._previous.get(index, 0) + noise / (10 * np.linalg.norm(noise))
        try:
            values, vectors = eigsh(
                LinearOperator(matrix.shape, product, dtype=float),
                count,
                which="LA",
                v0=start,
                ncv=max(_LANCZOS_VECTORS, 3 * count),
                tol=self._tracker.settings.tol / shift,
            )
        except ArpackError:
            raise Stop(Status.INACCURATE, "Lanczos did not converge; try the solver auto") from None
        self._previous[index] = vectors.sum(axis=1)
        return shift - values[::-1], vectors[:, ::-1]
