"""New coordinates for one vector: of the variables, or of one kind of multipliers."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from sdpgrid.linalg.arrays import Array, Indices, Sparse
from sdpgrid.linalg.compressed import (
    counts,
    diagonal_array,
    from_counts,
    transposed,
    transposed_times,
    with_data,
)
from sdpgrid.linalg.rebasing import Rebasing

# Up to this size, a dense solve costs less than the call of a sparse one.
_FEW_COORDINATES = 100


class Coordinates:
    """x = T y, where T scales the coordinates and, if there is a `rebasing`, mixes them first."""

    def __init__(self, scale: Array, rebasing: Rebasing | None = None) -> None:
        self.scale, self.rebasing = scale, rebasing
        self.size = len(scale) if rebasing is None else len(rebasing.kept)
        self.units: Array | None = scale
        """Where T only scales the coordinates that it keeps, the factor of each."""
        if rebasing is not None:
            matrix, kept = rebasing
            first = matrix.indptr[kept]
            is_mixed = (counts(matrix)[kept] > 1) | (matrix.indices[first] != kept)
            self.units = None if np.count_nonzero(is_mixed) else matrix.data[first] * scale[kept]

    @property
    def dropped(self) -> Indices:
        """The old coordinates that gave way to null vectors."""
        every = np.arange(len(self.scale))
        return every[:0] if self.rebasing is None else np.setdiff1d(every, self.rebasing.kept)

    @cached_property
    def matrix(self) -> Sparse:
        """T, in CSC form."""
        return transposed(self._transposed)

    @cached_property
    def _transposed(self) -> Sparse:
        size = len(self.scale)
        if self.rebasing is None:
            return diagonal_array(self.scale)
        matrix, kept = self.rebasing
        is_kept = self.rebasing.is_kept.repeat(counts(matrix))
        rows = matrix.indices[is_kept]
        return from_counts(
            matrix.data[is_kept] * self.scale[rows], rows, counts(matrix)[kept], size
        )

    @cached_property
    def _factors(self) -> SuperLU:
        assert self.rebasing is not None
        return splu(self.rebasing.matrix)

    def old(self, y: Array) -> Array:
        """T y."""
        return y * self.scale if self.rebasing is None else transposed_times(self._transposed, y)

    def new(self, x: Array) -> Array:
        """The y for which T y differs from x by a null vector."""
        if self.rebasing is None:
            return x / self.scale
        matrix, kept = self.rebasing
        if len(x) <= _FEW_COORDINATES:
            return np.asarray(np.linalg.solve(matrix.toarray(), x / self.scale)[kept])
        return np.asarray(self._factors.solve(x / self.scale)[kept])

    def combine(self, values: Array) -> Array:
        """T'values, as for a cost or a residual."""
        if self.rebasing is None:
            return values * self.scale
        if self.units is not None:
            return np.asarray(values[self.rebasing.kept] * self.units)
        return np.asarray(self._transposed @ values)

    def combine_rows(self, rows: Sparse) -> Sparse:
        """T'rows for a CSR array."""
        return self._transposed @ rows

    def lengths(self) -> Array:
        """The sum of the magnitudes in each column of T."""
        if self.units is not None:
            return np.abs(self.units)
        return np.asarray(abs(self.matrix).sum(axis=0))

    def null_vectors(self) -> Sparse:
        """One a column: the directions that the new coordinates leave out."""
        if self.rebasing is None:
            return sp.csc_array((len(self.scale), 0))
        return sp.csc_array(sp.diags_array(self.scale) @ self.rebasing.null_vectors)

    def scaled(self, factors: Array) -> "Coordinates":
        """With each new coordinate in another unit."""
        if self.rebasing is None:
            return Coordinates(self.scale * factors)
        matrix, kept = self.rebasing
        units = np.ones(len(self.scale))
        units[kept] = factors
        matrix = with_data(matrix, matrix.data * units.repeat(counts(matrix)))
        return Coordinates(self.scale, Rebasing(matrix, kept))

    def rebased(self, step: Rebasing) -> "Coordinates":
        if self.rebasing is None:
            return Coordinates(self.scale, step)
        matrix, kept = self.rebasing
        identity = sp.eye_array(len(self.scale), format="csc")
        picked = identity[:, kept]
        widened = identity - picked @ picked.T + picked @ step.matrix @ picked.T
        return Coordinates(self.scale, Rebasing(sp.csc_array(matrix @ widened), kept[step.kept]))

    def magnitudes(self) -> "Coordinates":
        if self.rebasing is None:
            return self
        return Coordinates(self.scale, self.rebasing._replace(matrix=abs(self.rebasing.matrix)))
