"""The problem (P), and the checks on the data that it is built from."""

import copy
import hashlib
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpgrid.exceptions import InputError, SdpgridWarning
from sdpgrid.linalg.arrays import Array, Matrix, Sparse, checked, checked_vector
from sdpgrid.model.blocks import Block, DenseBlock, Entries, SparseBlock

# Relative asymmetry below this is rounding, as in Q @ D @ Q.T, and not worth a warning.
_ROUNDING = 1e-12


class Problem:
    """Minimise c'x with F0 + x1 F1 + ... + xm Fm PSD in each block, Gx + g >= 0 and Ax + a = 0.

    Each block is the list [F0, ..., Fm] of dense or sparse matrices. `inequalities` is (G, g) and
    `equalities` is (A, a). A matrix that is not symmetric means its symmetric part.

    The dual (D) maximises -tr F0 Z - g'u - a'w with tr Fi Z + (G'u + A'w)_i = ci, Z PSD, u >= 0.
    """

    c: Array
    blocks: tuple[Block, ...]
    G: Sparse
    g: Array
    A: Sparse
    a: Array

    def __init__(
        self,
        c: object,
        *blocks: Iterable[Any] | Block,
        inequalities: tuple[object, object] | None = None,
        equalities: tuple[object, object] | None = None,
    ) -> None:
        self.c = checked_vector(c, "c")
        self.blocks = tuple(
            _block(block, self.m, f" of block {number}" if len(blocks) > 1 else "")
            for number, block in enumerate(blocks, 1)
        )
        self.G, self.g = _linear(inequalities, self.m, "G", "g")
        self.A, self.a = _linear(equalities, self.m, "A", "a")

    @property
    def m(self) -> int:
        """The number of variables."""
        return len(self.c)

    @property
    def n(self) -> int:
        """The order of F(x) as SDPLIB counts it: all blocks, and one for each inequality."""
        return sum(block.order for block in self.blocks) + len(self.g)

    def with_objective(self, c: Array) -> "Problem":
        """The same constraints, shared and not copied, under another objective."""
        return Problem(c, *self.blocks, inequalities=(self.G, self.g), equalities=(self.A, self.a))

    def with_blocks(self, blocks: Iterable[Block]) -> "Problem":
        """The same objective and linear constraints, shared and not copied, with other blocks."""
        other = copy.copy(self)
        other.blocks = tuple(blocks)
        return other

    def without_constant(self) -> "Problem":
        """F0, g and a set to 0. What is feasible then is a direction in which (P) recedes."""
        every = np.arange(self.m + 1)
        other = self.with_blocks(
            block.transformed(np.ones(block.order), every, np.sign(every)) for block in self.blocks
        )
        other.g, other.a = 0 * self.g, 0 * self.a
        return other

    def magnitudes(self) -> "Problem":
        """Every number without its sign. A sum over this is the size of that sum's terms."""
        other = self.with_blocks(block.magnitudes() for block in self.blocks)
        other.c, other.G, other.g, other.A, other.a = map(
            abs, (self.c, self.G, self.g, self.A, self.a)
        )
        return other

    def fingerprint(self) -> str:
        """A SHA-256 of the content, the same whether a block is stored dense or sparse."""
        parts: list[Any] = [self.c, [block.order for block in self.blocks]]
        for matrix, vector in ((self.G, self.g), (self.A, self.a)):
            parts += [matrix.indptr, matrix.indices, matrix.data, vector]
        digest = hashlib.sha256()
        for group in (parts, *(block.entries() for block in self.blocks)):
            for part in group:
                digest.update(len(part).to_bytes(8, "little"))
                # Adding 0 turns -0.0 into 0.0.
                digest.update((np.asarray(part, dtype=float) + 0.0).astype("<f8", copy=False).data)
        return digest.hexdigest()

    def __repr__(self) -> str:
        orders = [block.order for block in self.blocks]
        return (
            f"Problem(m={self.m}, blocks={orders}, "
            f"inequalities={len(self.g)}, equalities={len(self.a)})"
        )


def _block(source: Iterable[Any] | Block, m: int, where: str) -> Block:
    if isinstance(source, Block):
        _check_count(source.m + 1, m, where)
        return source
    if not isinstance(source, Iterable) or sp.issparse(source):
        raise InputError(f"the matrices{where} must come as a list [F0, ..., Fm]")
    matrices = [_square(data, f"F{index}{where}") for index, data in enumerate(source)]
    _check_count(len(matrices), m, where)
    for index, matrix in enumerate(matrices):
        if matrix.shape != matrices[0].shape:
            raise InputError(
                f"F{index}{where} has shape {matrix.shape}, but F0 has {matrices[0].shape}"
            )
        matrices[index] = _symmetric_part(matrix, f"F{index}{where}")
    if not any(sp.issparse(matrix) for matrix in matrices):
        return DenseBlock(np.array(matrices))
    triangles = [sp.triu(matrix, format="coo") for matrix in matrices]
    entries = Entries(
        np.repeat(np.arange(m + 1), [triangle.nnz for triangle in triangles]),
        np.concatenate([triangle.row for triangle in triangles]),
        np.concatenate([triangle.col for triangle in triangles]),
        np.concatenate([triangle.data for triangle in triangles]),
    )
    return SparseBlock.from_entries(matrices[0].shape[0], m, entries)


def _check_count(count: int, m: int, where: str) -> None:
    if count != m + 1:
        raise InputError(
            f"c has {m} entries, so {m + 1} matrices F0 to F{m}{where} are needed, not {count}"
        )


def _square(data: object, name: str) -> Matrix:
    matrix = checked(data, name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise InputError(f"{name} must be a square matrix, but has shape {matrix.shape}")
    # COO has no array of length n, which would make m sparse matrices cost n m.
    return matrix.tocoo() if sp.issparse(matrix) else matrix


def _symmetric_part(matrix: Matrix, name: str) -> Matrix:
    asymmetry = abs(matrix - matrix.T).max()
    if asymmetry == 0:
        return matrix
    if asymmetry > _ROUNDING * abs(matrix).max():
        message = f"{name} is not symmetric; its symmetric part is used"
        warnings.warn(message, SdpgridWarning, stacklevel=5)
    return matrix / 2 + matrix.T / 2


def _linear(
    pair: tuple[object, object] | None, m: int, matrix_name: str, vector_name: str
) -> tuple[Sparse, Array]:
    if pair is None:
        return sp.csr_array((0, m)), np.zeros(0)
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"linear constraints must come as a pair ({matrix_name}, {vector_name})")
    matrix, vector = checked(pair[0], matrix_name), checked_vector(pair[1], vector_name)
    if matrix.shape != (len(vector), m):
        raise InputError(
            f"{matrix_name} has shape {matrix.shape}, but {vector_name} and c "
            f"call for {(len(vector), m)}"
        )
    matrix = sp.csr_array(matrix, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix, vector
