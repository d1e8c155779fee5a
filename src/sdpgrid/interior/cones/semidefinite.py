"""A stack of B real or complex PSD blocks of order k (Todd, Toh and Tutuncu, 1998).

W takes S to R*SR, which is a diagonal matrix L, and Z = R L R*.
"""

from typing import Any

import numpy as np
from scipy.linalg import blas, get_lapack_funcs

from sdpgrid.interior.cones.base import STEP_CALLS, Cone
from sdpgrid.interior.kkt.base import Part
from sdpgrid.interior.operators.base import Operator, Stack, adjoint, flat
from sdpgrid.linalg.arrays import Array
from sdpgrid.linalg.extremes import spectral_floor, spectral_range

# From this order on, half the operations outweigh a slower call.
_TRIANGULAR_ORDER = 60


class SemidefiniteCone(Cone):
    def __init__(self, operator: Operator) -> None:
        self._operator, self.norms = operator, operator.norms
        self.count, self.order = operator.count, operator.order
        self.degree = self.count * self.order
        self.schur_cost = operator.schur_cost
        self.step_cost = STEP_CALLS + self.count * (12 * self.order + 2000.0) * self.order**2
        self._identity: Stack = np.eye(self.order, dtype=operator.dtype)
        self._shape = self.count, self.order, self.order
        names = ("potrf", "heevd" if operator.dtype is complex else "syevd")
        self._potrf, self._eigh = get_lapack_funcs(names, (self._identity,))

    def start(self, slack: float, dual: float) -> None:
        self.first_slack = slack
        scaling = np.full((self.count, 1, 1), (dual / slack) ** 0.25) * self._identity
        self._rescale(scaling, np.full(self._shape[:2], np.sqrt(slack * dual)))

    def factors(self) -> Stack:
        """(B, k, k): each block of Z is its factor times that factor's adjoint."""
        return self._scaling * np.sqrt(self._values)[:, None, :]

    def combine(self, weights: Array) -> Array:
        return flat(self._operator.combine(weights))

    def traces(self, element: Array) -> Array:
        return self._operator.traces(self._stack(element))

    def point_traces(self) -> Array:
        return self._operator.diagonal_traces(self._values)

    def schur(self) -> list[Part]:
        return self._operator.schur()

    def centring(self, mu: float, slack_step: Array, dual_step: Array) -> Array:
        product = self._stack(slack_step) @ self._stack(dual_step)
        product -= mu * self._identity
        return flat((product + adjoint(product)) / self._negative_sums)

    def relative_floor(self, step: Array, ceiling: float) -> float:
        return spectral_floor(self._stack(step) * self._relative, ceiling)

    def relative_range(self, step: Array) -> tuple[float, float]:
        return spectral_range(self._stack(step) * self._relative)

    def move_to(self, slack: Array, dual: Array) -> None:
        root = self._cholesky(self._stack(dual))
        half = self._times(root, self._stack(slack), is_adjoint=True)
        squares, rotation = self._spectrum(self._times(root, adjoint(half), is_adjoint=True))
        if np.count_nonzero(squares > 0) < squares.size:
            raise np.linalg.LinAlgError("the step left the cone")
        turned = self._times(root, rotation * squares[:, None] ** -0.25)
        self._rescale(self._scaling @ turned, np.sqrt(squares))

    def _times(self, lower: Stack, other: Stack, *, is_adjoint: bool = False) -> Stack:
        """The product of lower triangular matrices, or of their adjoints, with others."""
        if self.count > 1 or self.order < _TRIANGULAR_ORDER or lower.dtype.kind == "c":
            return np.asarray((adjoint(lower) if is_adjoint else lower) @ other)
        if other[0].flags.f_contiguous:
            return np.asarray(blas.dtrmm(1.0, lower[0].T, other[0], trans_a=not is_adjoint)[None])
        product = blas.dtrmm(1.0, lower[0].T, other[0].T, side=1, trans_a=is_adjoint)
        return np.asarray(product.T[None])

    def _rescale(self, scaling: Stack, values: Array) -> None:
        self._scaling, self._values = scaling, values
        column, roots = values[:, :, None], values**-0.5
        self.point = flat(column * self._identity)
        self._negative_sums = -column - values[:, None]
        self._relative = roots[:, :, None] * roots[:, None]
        self._operator.rescale(scaling)

    def _stack(self, element: Array) -> Stack:
        return element.view(self._identity.dtype).reshape(self._shape)

    def _cholesky(self, stack: Stack) -> Stack:
        if self.count > 1:
            return np.linalg.cholesky(stack)
        # The transpose is in Fortran order, and its upper factor is the transpose of the lower.
        upper, failed = self._potrf(stack[0].T)
        if failed:
            raise np.linalg.LinAlgError("the step left the cone")
        return np.asarray(upper.T[None])

    def _spectrum(self, stack: Stack) -> Any:
        if self.count > 1:
            return np.linalg.eigh(stack)
        values, vectors, failed = self._eigh(stack[0].T, lower=1, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("the eigenvalues did not converge")
        return values[None], vectors.conj()[None]
