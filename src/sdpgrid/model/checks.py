"""The checks on the data that a problem is built from."""

import math
import warnings
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpgrid.exceptions import InputError, SdpgridWarning
from sdpgrid.linalg.arrays import Array, Matrix, Sparse, checked, checked_vector
from sdpgrid.linalg.compressed import no_rows
from sdpgrid.linalg.spectrum import deficit_at_most
from sdpgrid.model.blocks import Block, DenseBlock, Entries, SparseBlock
from sdpgrid.model.embeddings import hermitian_block
from sdpgrid.model.statement import Statement

# Relative asymmetry below this is rounding, as in Q @ D @ Q.T, and not worth a warning.
_ROUNDING = 1e-12
# With a unit diagonal, Q may have an eigenvalue this far below 0. CVXPY allows as much.
_CONVEXITY = 1e-8


def checked_block(source: Iterable[Any] | Block, m: int, where: str) -> Block:
    if isinstance(source, Block):
        _check_count(source.m + 1, m, where)
        return source
    if not isinstance(source, Iterable) or sp.issparse(source):
        raise InputError(f"the matrices{where} must come as a list [F0, ..., Fm]")
    source = list(source)
    if any(map(_is_complex, source)):
        return _hermitian(source, m, where)
    matrices = [_square(data, f"F{index}{where}") for index, data in enumerate(source)]
    _check_count(len(matrices), m, where)
    for index, matrix in enumerate(matrices):
        _check_shape(matrices, index, where)
        matrices[index] = _symmetric_part(matrix, f"F{index}{where}")
    if not any(sp.issparse(matrix) for matrix in matrices):
        return DenseBlock(np.array(matrices))
    return SparseBlock.from_entries(matrices[0].shape[0], m, _upper_triangles(matrices))


def _upper_triangles(matrices: list[Matrix]) -> Entries:
    triangles = [sp.triu(matrix, format="coo") for matrix in matrices]
    return Entries(
        np.repeat(np.arange(len(matrices)), [triangle.nnz for triangle in triangles]),
        np.concatenate([triangle.row for triangle in triangles]),
        np.concatenate([triangle.col for triangle in triangles]),
        np.concatenate([triangle.data for triangle in triangles]),
    )


def _is_complex(data: Any) -> bool:
    try:
        return bool(np.iscomplexobj(data))
    except ValueError:
        return False  # Ragged data, for which `checked` has the words.


def _hermitian(source: list[Any], m: int, where: str) -> Block:
    _check_count(len(source), m, where)
    reals, imaginaries = [], []
    for index, data in enumerate(source):
        name = f"F{index}{where}"
        real = _square(np.real(data) if _is_complex(data) else data, name)
        imaginary = _square(np.imag(data), name) if _is_complex(data) else 0 * real
        size = max(abs(real).max(), abs(imaginary).max())
        if max(abs(real - real.T).max(), abs(imaginary + imaginary.T).max()) > _ROUNDING * size:
            state = "complex" if _is_complex(data) else "in a complex block"
            raise InputError(f"{name} is {state}, but not Hermitian")
        reals.append(real)
        imaginaries.append(imaginary)
        _check_shape(reals, index, where)
    return hermitian_block(reals[0].shape[0], m, *map(_upper_triangles, (reals, imaginaries)))


def _check_shape(matrices: list[Matrix], index: int, where: str) -> None:
    if matrices[index].shape != matrices[0].shape:
        raise InputError(
            f"F{index}{where} has shape {matrices[index].shape}, but F0 has {matrices[0].shape}"
        )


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


def checked_rows(
    pair: tuple[object, object] | None, m: int, matrix_name: str, vector_name: str
) -> tuple[Sparse, Array]:
    if pair is None:
        return no_rows(m), np.zeros(0)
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


def checked_quadratic(data: object, m: int) -> Sparse | None:
    """Q as a symmetric CSR array, or None if it has no entry."""
    if data is None:
        return None
    matrix = checked(data, "Q")
    if matrix.shape != (m, m):
        raise InputError(f"Q has shape {matrix.shape}, but c calls for {(m, m)}")
    matrix = sp.csr_array(_symmetric_part(matrix, "Q") if m else matrix, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not matrix.nnz:
        return None
    used = np.flatnonzero(np.diff(matrix.indptr))
    diagonal = matrix.diagonal()[used]
    is_convex = bool(diagonal.min() > 0)
    if is_convex and matrix.nnz > len(used):
        scale = sp.diags_array(diagonal**-0.5)
        is_convex = deficit_at_most(sp.csr_array(scale @ matrix[used][:, used] @ scale), _CONVEXITY)
    if not is_convex:
        raise InputError("Q is not positive semidefinite, so the objective is not convex")
    return matrix


def checked_statement(sense: object, constant: object) -> Statement:
    if sense not in ("min", "max"):
        raise InputError(f"sense must be 'min' or 'max', not {sense!r}")
    if not (isinstance(constant, Real) and math.isfinite(constant)):
        raise InputError(f"the constant must be a finite number, not {constant!r}")
    return Statement(str(sense), float(constant))
