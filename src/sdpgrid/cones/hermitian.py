"""The cone of Hermitian positive semidefinite matrices, as vectors."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sdpgrid.cones.psd import Embedding, Psd
from sdpgrid.linalg.arrays import Array, Indices, Sparse


@dataclass(frozen=True)
class HermitianPsd:
    """The s with R + iJ PSD: svec R, then J above its diagonal, by rows and times sqrt(2).

    E(s) is the real form [R -J; J R], which has each eigenvalue of R + iJ twice.
    """

    order: int

    @property
    def size(self) -> int:
        return self.order**2

    def embedding(self) -> Embedding:
        real = Psd(2 * self.order).embedding()
        return real._replace(values=real.values @ self._real_form())

    def imaginary_index(self, row: Indices, column: Indices) -> Indices:
        """Where an entry of J above its diagonal stands in s."""
        return Psd(self.order).size + Psd(self.order - 1).index(row, column - 1)

    def dual_matrix(self, y: Array) -> Array:
        """The real form Z with tr E(s) Z = s'y, from y of shape (..., size)."""
        return Psd(2 * self.order).dual_matrix(np.asarray(y @ self._real_form().T) / 2)

    def _real_form(self) -> Sparse:
        """The map from s to svec E(s)."""
        n, real = self.order, Psd(2 * self.order)
        (i, j), (k, ell) = np.triu_indices(n), np.triu_indices(n, 1)
        first = np.concatenate((real.index(i, j), real.index(ell, n + k)))
        second = np.concatenate((real.index(n + i, n + j), real.index(k, n + ell)))
        signs = np.concatenate((np.ones(self.size + len(i)), -np.ones(len(k))))
        places = np.concatenate((first, second)), np.tile(np.arange(self.size), 2)
        return sp.csr_array((signs, places), shape=(real.size, self.size))
