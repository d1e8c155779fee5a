"""What every cone of vectors provides. Many cones of one kind are held in one array."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sdpgrid.exceptions import InputError
from sdpgrid.linalg.arrays import Array, Indices, Sparse

PSD, HERMITIAN, QUADRATIC = "PSD", "Hermitian", "quadratic objective"
SECOND_ORDER, ROTATED = "second-order", "rotated second-order"
EXPONENTIAL, POWER, GENERAL_POWER = "exponential", "power", "generalised power"
FEATURES = frozenset(
    (PSD, HERMITIAN, QUADRATIC, SECOND_ORDER, ROTATED, EXPONENTIAL, POWER, GENERAL_POWER)
)
"""What a problem may have beyond linear constraints, and so what a solver may take."""


# A multiplier within this share of its length from the boundary is moved only along it.
_NEAR = 1e-5


class Cones(ABC):
    """Cones whose vectors stand one after another. A result "a cone" has one number for each."""

    kind: str
    least_size = 1

    def __init__(self, sizes: object) -> None:
        self.sizes: Indices = np.array(sizes, dtype=np.int64).reshape(-1)
        if (self.sizes < self.least_size).any():
            raise InputError(f"a {self.kind} cone needs at least {self.least_size} entries")
        self.starts: Indices = np.cumsum(self.sizes) - self.sizes
        self.count, self.size = len(self.sizes), int(self.sizes.sum())

    @abstractmethod
    def project(self, s: Array) -> Array:
        """The nearest point of the cones."""

    @abstractmethod
    def centre(self) -> Array:
        """A point of size about 1 that is well inside both the cones and their duals."""

    def project_dual(self, v: Array) -> Array:
        """By Moreau's decomposition."""
        return v + self.project(-v)

    def distances(self, s: Array) -> Array:
        """The Euclidean distance, a cone."""
        return self.norms(s - self.project(s))

    def dual_distances(self, v: Array) -> Array:
        return self.norms(self.project(-v))

    def deficits(self, s: Array) -> Array:
        """What the DIMACS errors count: minus the lowest eigenvalue, or else the distance."""
        return self.distances(s)

    def dual_deficits(self, v: Array) -> Array:
        return self.dual_distances(v)

    def normals(self, s: Array, depths: Array) -> Array:
        """Inward unit normals for the cones where s is not this deep inside, and 0 for others."""
        shifted = s - depths[self.owner] * self.centre()
        return self.unit(self.project(shifted) - shifted)

    def root(self, v: Array) -> Array:
        """Free parameters from which `square` gives the nearest point of the dual cones."""
        v = self.project_dual(v)
        return self.unit(v) * np.sqrt(self.norms(v))[self.owner]

    def square(self, root: Array) -> Array:
        point = self.project_dual(root)
        return point * self.norms(point)[self.owner]

    def square_derivative(self, root: Array) -> Sparse:
        """For moves along the boundary, where the point is on it."""
        point = self.project_dual(root)
        size = self.norms(point)[self.owner]
        shifted = point - _NEAR * size * self.centre()
        radial, normal = (
            self.by_cone(self.unit(point)),
            self.by_cone(self.unit(self.project(-shifted))),
        )
        identity = sp.eye_array(self.size, format="csr")
        return (
            sp.diags_array(size) @ (identity + radial @ radial.T) @ (identity - normal @ normal.T)
        )

    def row_scale(self, largest: Array) -> Array:
        """A scaling that keeps the cones, and brings rows of these sizes to at most 1."""
        top = self.maxima(largest)
        return np.asarray(1 / np.where(top > 1e-300, top, 1.0))[self.owner]

    def parameters(self) -> tuple[Array | Indices, ...]:
        """What tells these cones from others of their kind."""
        return (self.sizes,)

    @cached_property
    def owner(self) -> Indices:
        """The cone that each entry belongs to."""
        return np.repeat(np.arange(self.count), self.sizes)

    @cached_property
    def position(self) -> Indices:
        """Each entry's place in its cone."""
        return np.arange(self.size) - self.starts[self.owner]

    def sums(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts) if self.count else np.zeros(0)

    def maxima(self, values: Array) -> Array:
        return np.maximum.reduceat(values, self.starts) if self.count else np.zeros(0)

    def norms(self, values: Array) -> Array:
        """Without overflow or underflow in the squares."""
        return np.hypot.reduceat(np.abs(values), self.starts) if self.count else np.zeros(0)

    def unit(self, values: Array) -> Array:
        """Each cone's part at length 1, unless it is 0."""
        norms = self.norms(values)
        return values / np.where(norms > 0, norms, 1.0)[self.owner]

    def by_cone(self, values: Array) -> Sparse:
        """A column for each cone, which holds its part of the values."""
        used = np.flatnonzero(values)
        return sp.csr_array((values[used], (used, self.owner[used])), shape=(self.size, self.count))

    def __repr__(self) -> str:
        return f"{self.count} {self.kind}"
