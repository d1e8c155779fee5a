"""The map x -> F(x) of a stack of blocks, seen through the scaling R: F becomes R*FR.

A stack is B blocks of one order k, real or complex, so that many small blocks cost a few calls.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sdpgrid.interior.kkt.base import Part
from sdpgrid.linalg.arrays import Array, Indices, Mask, Matrix, Sparse

Stack: TypeAlias = NDArray[Any]

SPARSE_COST = 16.0
"""A sparse multiply-add, in operations of BLAS."""
NUMBER_COST = 40.0
"""A pass over a number, in the same."""


class StackEntries(NamedTuple):
    """Nonzeros of the upper triangles of a stack's F0, ..., Fm."""

    block: Indices
    matrix: Indices
    row: Indices
    column: Indices
    value: NDArray[Any]

    def take(self, which: Mask | Indices | slice) -> "StackEntries":
        return StackEntries._make(part[which] for part in self)


class Operator(ABC):
    """The scaled map of one stack, its adjoint and its Schur complement."""

    count: int
    order: int
    dtype: type
    """float or complex."""
    norms: Array
    """The Frobenius norm of F0, ..., Fm over the whole stack."""
    schur_cost: float
    """In operations of BLAS."""

    @abstractmethod
    def rescale(self, scaling: Stack) -> None:
        """Set R, of shape (B, k, k)."""

    @abstractmethod
    def combine(self, weights: Array) -> Stack:
        """R* (sum_i weights[i] Fi) R: (m + 1,) to (B, k, k)."""

    @abstractmethod
    def traces(self, matrices: Stack) -> Array:
        """tr(R*FiR matrices), summed over the stack: (B, k, k) to (m + 1,)."""

    @abstractmethod
    def diagonal_traces(self, diagonals: Array) -> Array:
        """`traces` of diagonal matrices, from (B, k)."""

    @abstractmethod
    def schur(self) -> list[Part]:
        """tr(R*FiR R*FjR), summed over the stack."""


class Assembler(Protocol):
    """A way to the Schur complement of a stack whose matrices stay sparse."""

    cost: float

    def assemble(self, metrics: Stack) -> list[Part]:
        """tr(Fi W Fj W), summed over the stack, from each block's W = R R*."""


def adjoint(stack: Stack) -> Stack:
    return stack.conj().mT


def compact(matrix: Sparse) -> Matrix:
    """Dense where that multiplies faster."""
    is_filled = SPARSE_COST * matrix.nnz > 2 * matrix.shape[0] * matrix.shape[1]
    return matrix.toarray() if is_filled else matrix


def flat(stack: Stack) -> Array:
    """Real and imaginary parts side by side, so that the dot product is Re tr(A*B)."""
    return stack.reshape(-1).view(np.float64)
