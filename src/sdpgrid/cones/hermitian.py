"""The cone of Hermitian positive semidefinite matrices."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sdpgrid.cones.base import Cone, Embedding
from sdpgrid.cones.psd import Psd
from sdpgrid.linalg.arrays import Sparse


@dataclass(frozen=True)
class HermitianPsd(Cone):
    """The s with R + iJ PSD: svec R, then J above its diagonal, by rows and times sqrt(2).

    E(s) is the real form [R -J; J R] over sqrt(2), which keeps the norm of s. The real form has
    each eigenvalue of R + iJ twice.
    """

    order: int

    @property
    def size(self) -> int:
        return self.order**2

    def embedding(self) -> Embedding:
        real = Psd(2 * self.order).embedding()
        return real._replace(values=real.values @ self.basis())

    def basis(self) -> Sparse:
        """The map from s to svec E(s). Its columns are orthonormal."""
        n, real = self.order, Psd(2 * self.order)
        (i, j), (k, ell) = np.triu_indices(n), np.triu_indices(n, 1)
        first = np.concatenate((real.index(i, j), real.index(ell, n + k)))
        second = np.concatenate((real.index(n + i, n + j), real.index(k, n + ell)))
        signs = np.concatenate((np.ones(self.size + len(i)), -np.ones(len(k))))
        places = np.concatenate((first, second)), np.tile(np.arange(self.size), 2)
        return sp.csr_array((math.sqrt(0.5) * signs, places), shape=(real.size, self.size))
