"""What the method asks of a cone.

Neither the slack s nor the dual z is stored. A cone keeps a scaling W and the point l = W s, with
z = W* l, and every step lives in that scaled space, where both stay well conditioned as they near
the boundary. An element of that space is a flat array, with the dot product as its inner product.
"""

from abc import ABC, abstractmethod

import numpy as np

from sdpgrid.interior.kkt.base import Part
from sdpgrid.interior.kkt.choice import FEW_VARIABLES
from sdpgrid.linalg.arrays import Array, Matrix, Sparse
from sdpgrid.linalg.compressed import transposed

# Rows are stored dense if this share of their entries is set, or if they have this few.
_FILLED = 0.1
_FEW_ENTRIES = 30_000
# What an entry of the rows costs in the Schur complement, in operations of BLAS.
_ENTRY_COST = 1000.0
STEP_CALLS = 4e6
"""What a direction and its step lengths cost in a cone, however small that is."""


class Cone(ABC):
    """The state of the path within cones of one kind. It replaces its arrays, never edits them."""

    point: Array
    """l, which is both the scaled slack and the scaled dual."""
    degree: int
    """<s, z> / mu on the central path."""
    order: int
    """The degree of one block, or of all the cones of vectors together."""
    norms: Array
    """The Frobenius norm of F0, ..., Fm within these cones."""
    first_slack: float
    schur_cost: float
    step_cost: float
    """Of `schur`, and of a direction with its step lengths, in operations of BLAS."""

    @abstractmethod
    def start(self, slack: float, dual: float) -> None:
        """Begin at these multiples of the identity e."""

    @abstractmethod
    def combine(self, weights: Array) -> Array:
        """sum_i weights[i] Fi, scaled."""

    @abstractmethod
    def traces(self, element: Array) -> Array:
        """The adjoint of `combine`: (m + 1,)."""

    def point_traces(self) -> Array:
        """tr Fi Z."""
        return self.traces(self.point)

    @abstractmethod
    def schur(self) -> list[Part]:
        """The matrix of `traces` after `combine`."""

    @abstractmethod
    def centring(self, mu: float, slack_step: Array, dual_step: Array) -> Array:
        """t with l o t = mu e - slack_step o dual_step, where o is the Jordan product."""

    @abstractmethod
    def relative_floor(self, step: Array, ceiling: float) -> float:
        """The step's least eigenvalue in the scaling that makes l = e, or `ceiling` if less."""

    def relative_range(self, step: Array) -> tuple[float, float]:
        """Estimates of the least and the largest of those eigenvalues."""
        return self.relative_floor(step, np.inf), -self.relative_floor(-step, np.inf)

    @abstractmethod
    def move_to(self, slack: Array, dual: Array) -> None:
        """Take these scaled points as s and z, and scale anew. Raises `LinAlgError` outside."""


class VectorCone(Cone):
    """The constraint that rows @ (1, x) lies in cones of vectors."""

    def __init__(self, rows: Sparse) -> None:
        size, width = rows.shape
        self.norms = np.sqrt(np.bincount(rows.indices, rows.data**2, width))
        is_filled = size * width < max(_FEW_ENTRIES, rows.nnz / _FILLED)
        is_dense = is_filled and width <= FEW_VARIABLES + 1
        self._rows: Matrix = rows.toarray() if is_dense else rows.sorted_indices()
        self.schur_cost = _ENTRY_COST * rows.nnz
        self.step_cost = STEP_CALLS + _ENTRY_COST * (size + rows.nnz / 10)
        self._columns: Matrix = transposed(self._rows)

    @abstractmethod
    def scaled(self, vector: Array) -> Array:
        """W vector. W is symmetric."""

    def multipliers(self) -> Array:
        """z."""
        return self.scaled(self.point)

    def combine(self, weights: Array) -> Array:
        return self.scaled(self._rows @ weights)

    def traces(self, element: Array) -> Array:
        traces: Array = self._columns @ self.scaled(element)
        return traces
