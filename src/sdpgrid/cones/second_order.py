"""The second-order (Lorentz) cone."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sdpgrid.cones.base import Cone, Embedding
from sdpgrid.linalg.arrays import Indices


@dataclass(frozen=True)
class SecondOrder(Cone):
    """The s = (t, u) with |u| <= t. E(s) is the arrow matrix [t u'; u tI], of this order."""

    order: int

    @property
    def size(self) -> int:
        return self.order

    def embedding(self) -> Embedding:
        coordinates, rows, columns = arrow_entries(np.arange(self.size), self.order)
        by_row = np.lexsort((columns, rows))
        values = sp.eye_array(self.size, format="csr")[coordinates[by_row]]
        return Embedding(self.order, rows[by_row], columns[by_row], values)


def arrow_entries(coordinates: Indices, orders: Indices | int) -> tuple[Indices, Indices, Indices]:
    """Where k coordinates stand in the upper triangles of their arrow matrices.

    Each may belong to another cone, whose order is in `orders`, so many small cones take one call.
    Returns, for each entry, which of the k it holds, its row and its column.
    """
    copies = np.where(coordinates == 0, orders, 1)
    origin = np.repeat(np.arange(len(coordinates)), copies)
    rows = np.arange(len(origin)) - (np.cumsum(copies) - copies)[origin]
    return origin, rows, rows + coordinates[origin]
