"""Cones of several kinds, one after another."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import scipy.sparse as sp

from sdpgrid.cones.base import Cones
from sdpgrid.cones.second_order import SecondOrder
from sdpgrid.linalg.arrays import Array, Sparse


class Product(Cones):
    """Iterating gives each kind's cones with their slice of the whole vector."""

    kind = "product"

    def __init__(self, parts: Iterable[Cones] = ()) -> None:
        self.parts = tuple(part for part in parts if part.count)
        super().__init__(np.concatenate([[], *(part.sizes for part in self.parts)]))

    def __iter__(self) -> Iterator[tuple[Cones, slice]]:
        start = 0
        for part in self.parts:
            yield part, slice(start, start + part.size)
            start += part.size

    def __bool__(self) -> bool:
        return bool(self.parts)

    def second_order(self) -> Iterator[tuple[SecondOrder, slice]]:
        """Those that have a PSD embedding, rotated or not."""
        return ((part, rows) for part, rows in self if isinstance(part, SecondOrder))

    def nonsymmetric(self) -> Iterator[tuple[Cones, slice]]:
        """The exponential and power cones."""
        return ((part, rows) for part, rows in self if not isinstance(part, SecondOrder))

    def centre(self) -> Array:
        return np.concatenate([[], *(part.centre() for part in self.parts)])

    def project(self, s: Array) -> Array:
        return self._each(lambda part: part.project, s)

    def project_dual(self, v: Array) -> Array:
        return self._each(lambda part: part.project_dual, v)

    def distances(self, s: Array) -> Array:
        return self._each(lambda part: part.distances, s)

    def dual_distances(self, v: Array) -> Array:
        return self._each(lambda part: part.dual_distances, v)

    def deficits(self, s: Array) -> Array:
        return self._each(lambda part: part.deficits, s)

    def dual_deficits(self, v: Array) -> Array:
        return self._each(lambda part: part.dual_deficits, v)

    def root(self, v: Array) -> Array:
        return self._each(lambda part: part.root, v)

    def square(self, root: Array) -> Array:
        return self._each(lambda part: part.square, root)

    def square_derivative(self, root: Array) -> Sparse:
        parts = [part.square_derivative(root[rows]) for part, rows in self]
        return sp.block_diag(parts, format="csr") if parts else sp.csr_array((0, 0))

    def row_scale(self, largest: Array) -> Array:
        return self._each(lambda part: part.row_scale, largest)

    def _each(self, method: Callable[[Cones], Callable[[Array], Array]], values: Array) -> Array:
        if not self.parts:
            return np.zeros(0)
        return np.concatenate([[], *(method(part)(values[rows]) for part, rows in self)])

    def __repr__(self) -> str:
        return ", ".join(map(repr, self.parts))
