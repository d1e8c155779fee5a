"""The slack S and the dual Z of each kind of constraint, under Nesterov-Todd scaling.

Neither is stored. A cone keeps R and a diagonal L with R' S R = L and Z = R L R', and every step
lives in that scaled space, where both stay well conditioned as they near the boundary.
"""

from abc import ABC, abstractmethod

import numpy as np
import scipy.sparse as sp

from sdpgrid.interior.operators import Operator
from sdpgrid.linalg.arrays import Array, Sparse, dense


class Cone(ABC):
    """The state of the path within one kind of constraint."""

    values: Array
    """The diagonal of L."""
    norms: Array
    """The Frobenius norm of F0, ..., Fm within this cone."""
    order: int

    def start(self, slack: float, dual: float) -> None:
        """Begin at these multiples of the identity."""
        self.first_slack = slack
        self._reset(np.sqrt(slack * dual), np.sqrt(dual / slack))

    @abstractmethod
    def _reset(self, value: float, metric: float) -> None:
        """Set L = value I and R R' = metric I."""

    @abstractmethod
    def diagonal(self, values: Array) -> Array:
        """The element of the scaled space with this diagonal."""

    @abstractmethod
    def combine(self, weights: Array) -> Array:
        """sum_i weights[i] Fi, scaled."""

    @abstractmethod
    def traces(self, element: Array) -> Array:
        """The adjoint of `combine`: (m + 1,)."""

    @abstractmethod
    def add_schur(self, schur: Array) -> None:
        """Add this cone's part of the Newton matrix, whose row and column 0 are spare."""

    @abstractmethod
    def second_order(self, slack_step: Array, dual_step: Array) -> Array:
        """T with L o T = slack_step o dual_step, where o is the symmetrised product."""

    @abstractmethod
    def relative_range(self, step: Array) -> tuple[float, float]:
        """The least and greatest eigenvalues of L^-1/2 step L^-1/2."""

    @abstractmethod
    def advance(self, slack_step: Array, dual_step: Array) -> None:
        """Move by these steps and scale anew."""


class SemidefiniteCone(Cone):
    """A stack of PSD blocks of one order."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self.norms, self.order = operator.norms, operator.order

    def _reset(self, value: float, metric: float) -> None:
        ones = np.ones((self._operator.count, self.order))
        self.values = value * ones
        self._scaling = self.diagonal(np.sqrt(metric) * ones)
        self._operator.rescale(self._scaling)

    def factors(self) -> Array:
        """(B, k, k): each block of Z is its factor times that factor's transpose."""
        return np.asarray(self._scaling * np.sqrt(self.values)[:, None, :])

    def diagonal(self, values: Array) -> Array:
        return values[:, :, None] * np.eye(self.order)

    def combine(self, weights: Array) -> Array:
        total = self._operator.combine(weights)
        return (total + total.mT) / 2

    def traces(self, element: Array) -> Array:
        return self._operator.traces(element)

    def add_schur(self, schur: Array) -> None:
        self._operator.add_schur(schur)

    def second_order(self, slack_step: Array, dual_step: Array) -> Array:
        product = slack_step @ dual_step
        return (product + product.mT) / (self.values[:, :, None] + self.values[:, None, :])

    def relative_range(self, step: Array) -> tuple[float, float]:
        roots = np.sqrt(self.values)
        spectrum = np.linalg.eigvalsh(step / (roots[:, :, None] * roots[:, None, :]))
        return float(spectrum.min()), float(spectrum.max())

    def advance(self, slack_step: Array, dual_step: Array) -> None:
        current = self.diagonal(self.values)
        root = np.linalg.cholesky(current + dual_step)
        squares, rotation = np.linalg.eigh(root.mT @ (current + slack_step) @ root)
        if not squares.min() > 0:
            raise np.linalg.LinAlgError("the step left the cone")
        self.values = np.sqrt(squares)
        self._scaling = self._scaling @ (root @ rotation / np.sqrt(self.values)[:, None, :])
        self._operator.rescale(self._scaling)


class LinearCone(Cone):
    """All the inequalities, for which R is diagonal too."""

    def __init__(self, rows: Sparse) -> None:
        """The inequalities rows @ (1, x) >= 0."""
        filled = 10 * rows.nnz > rows.shape[0] * rows.shape[1]
        self._rows = rows.toarray() if filled else rows
        self.norms = np.sqrt(rows.power(2).sum(axis=0))
        self.order = rows.shape[0]

    def _reset(self, value: float, metric: float) -> None:
        self.values = np.full(self.order, value)
        self._scaling = np.full(self.order, metric)

    def multipliers(self) -> Array:
        return np.asarray(self._scaling * self.values)

    def diagonal(self, values: Array) -> Array:
        return values

    def combine(self, weights: Array) -> Array:
        return np.asarray(self._scaling * (self._rows @ weights))

    def traces(self, element: Array) -> Array:
        return np.asarray(self._rows.T @ (self._scaling * element))

    def add_schur(self, schur: Array) -> None:
        scaled = sp.diags_array(self._scaling) @ self._rows
        schur += dense(scaled.T @ scaled)

    def second_order(self, slack_step: Array, dual_step: Array) -> Array:
        return slack_step * dual_step / self.values

    def relative_range(self, step: Array) -> tuple[float, float]:
        ratios = step / self.values
        return float(ratios.min()), float(ratios.max())

    def advance(self, slack_step: Array, dual_step: Array) -> None:
        slack, dual = self.values + slack_step, self.values + dual_step
        self.values = np.sqrt(slack * dual)
        self._scaling = self._scaling * np.sqrt(dual / slack)
