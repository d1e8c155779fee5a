"""The cone of real positive semidefinite matrices."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sdpgrid.cones.base import Cone, Embedding
from sdpgrid.linalg.arrays import Indices


@dataclass(frozen=True)
class Psd(Cone):
    """The s = svec S with S PSD, and E(s) = S.

    svec lists the upper triangle by rows, with the entries off the diagonal times sqrt(2), so that
    svec S . svec Z = tr SZ.
    """

    order: int

    @property
    def size(self) -> int:
        return self.order * (self.order + 1) // 2

    def embedding(self) -> Embedding:
        rows, columns = np.triu_indices(self.order)
        values = sp.diags_array(np.where(rows == columns, 1.0, math.sqrt(0.5)), format="csr")
        return Embedding(self.order, rows, columns, values)

    def index(self, row: Indices, column: Indices) -> Indices:
        """Where an entry of the upper triangle stands in s."""
        return np.asarray(row * (2 * self.order - row - 1) // 2 + column)
