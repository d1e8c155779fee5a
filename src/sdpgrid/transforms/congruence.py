"""A congruence that leaves a block no thin direction, along which all its matrices are small.

No diagonal scaling finds such a direction unless it is an axis, and a violation along it is too
small for any residual to see. With each Fi normalised, S = sum Fi^2 is small there, and replacing
each Fi by W Fi W with W = S^(-1/4), again and again, brings S near a multiple of I. This is
operator scaling (Gurvits, 2004).
"""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from sdpgrid.linalg.arrays import Array, Indices, Matrix, dense
from sdpgrid.linalg.rank import VANISHING
from sdpgrid.linalg.spectrum import deficit_at_most
from sdpgrid.model.blocks import Block, DenseBlock
from sdpgrid.model.gathering import Gathering

# A direction is thin if S, scaled to a unit diagonal, has an eigenvalue below this. The matrices
# are then a tenth of their size along it, which is the verifier's whole slack.
_THIN = 0.01
COVERING = _THIN**0.5
"""A diagonal matrix with an entry of this size leaves nothing thin in that row."""
# Sparse data that is merely ill-conditioned, as a stiffness matrix is, is not worth making dense.
# So a sparse block whose sweep would cost more than these operations must be this much thinner.
_CHEAP = 1e6
_THIN_IF_COSTLY = 1e-6
# Each sweep halves the logarithm of the imbalance, so this covers the digits of a double.
_MAX_SWEEPS = 12
# Sweeps end when the singular values of the stacked matrices are within this factor.
_BALANCED = 2.0
# S itself holds only half the digits of a thin direction, which is enough within this factor.
_MILD = 1e3
_QR_PANEL = 16
# Balancing magnifies the data's rounding by the square of W's condition. This keeps it below 1e-6.
_MAX_CONDITION = 1e5
# Operations in one sweep, and numbers in the dense block that balancing makes.
_MAX_OPERATIONS = 2e9
_MAX_NUMBERS = 2e7
# Up to this many blocks, a look at each costs less than one at all.
_FEW_PARTS = 3


def find_congruence(block: Block, norms: Array, vanishing: float = VANISHING) -> Array | None:
    """W, (n, n); None if the block has no thin direction, or is too large to be made dense.

    The problem must be equilibrated. `norms` are those of F0 to Fm over all its constraints, so
    that a matrix that lies wholly along a thin direction does not pass for a large one. Along a
    direction where they are below `vanishing` of their size, they are rounding, and are left alone.
    """
    order = block.order
    if order == 1 or (block.m + 1) * order**2 > _MAX_NUMBERS or _has_diagonal_cover(block):
        return None
    if (stacked := _stacked(block, norms)) is None:
        return None
    squares = dense(stacked.T @ stacked)
    used = np.flatnonzero(squares.diagonal())
    scale = squares.diagonal()[used] ** -0.5
    is_costly = sp.issparse(stacked) and stacked.shape[0] * order**2 > _CHEAP
    thin = _THIN_IF_COSTLY if is_costly else _THIN
    if deficit_at_most(squares[np.ix_(used, used)] * np.outer(scale, scale), -thin):
        return None
    matrices = dense(stacked).reshape(-1, order, order)[:, used[:, None], used]
    balancing = _balancing(matrices, vanishing)
    if balancing is None:
        return None
    congruence = np.eye(order)
    congruence[np.ix_(used, used)] = balancing
    if block.is_hermitian:
        # It is a real form but for rounding, and must be one for the block to stay Hermitian.
        (a, b), (c, d) = (np.hsplit(half, 2) for half in np.vsplit(congruence, 2))
        return np.asarray(np.block([[a + d, b - c], [c - b, a + d]]) / 2)
    return congruence


def suspect_parts(join: Block, gathering: Gathering, norms: Array) -> list[int]:
    """The parts of a join that are worth a call of `find_congruence`."""
    if _has_diagonal_cover(join):
        return []
    if len(gathering.small) <= _FEW_PARTS:
        return list(range(len(gathering.small)))
    matrix, row, column, value = join.entries()
    off, offset = row != column, matrix.astype(np.int64) * join.order
    used, rows = np.unique(np.append(offset + row, (offset + column)[off]), return_inverse=True)
    value = value / norms[matrix]
    entries = np.append(value, value[off]), (rows, np.append(column, row[off]))
    stacked = sp.csr_array(entries, shape=(len(used), join.order))
    squares = (stacked.T @ stacked).tocoo()
    diagonal = squares.diagonal()
    values = squares.data / np.sqrt(diagonal[squares.row]) / np.sqrt(diagonal[squares.col])
    values[(squares.row == squares.col) | ~np.isfinite(values)] = 0.0
    suspects = []
    for parts, matrices in gathering.matrices(squares.row, squares.col, values):
        suspects += parts[1 + np.linalg.eigvalsh(matrices)[:, 0] < _THIN].tolist()
    return suspects


def _has_diagonal_cover(block: Block) -> bool:
    """Whether each row has a sizeable entry in a diagonal matrix, which leaves nothing thin."""
    if isinstance(block, DenseBlock):
        flat = block.matrices.reshape(block.m + 1, -1)
        diagonals = block.matrices.diagonal(axis1=1, axis2=2)
        # Few matrices pass the test of their first row, so the whole of few is read.
        suspects = np.flatnonzero(~flat[:, 1 : block.order].any(axis=1))
        plain = [i for i in suspects if np.count_nonzero(flat[i]) == np.count_nonzero(diagonals[i])]
        return bool((np.abs(diagonals[plain]) > COVERING).any(axis=0).all())
    matrix, row, column, value = block.entries()
    is_plain = np.bincount(matrix[row != column], minlength=block.m + 1) == 0
    covered = row[is_plain[matrix] & (np.abs(value) > COVERING)]
    return bool(np.bincount(covered, minlength=block.order).all())


def _stacked(block: Block, norms: Array) -> Matrix | None:
    """The nonzero matrices over their norms, above each other; None if a sweep costs too much."""
    order = block.order
    present = np.flatnonzero(block.largest_entries())
    if not 0 < len(present) * order**3 <= _MAX_OPERATIONS:
        return None
    if isinstance(block, DenseBlock):
        return (block.matrices[present] / norms[present, None, None]).reshape(-1, order)
    matrix, row, column, value = block.entries()
    place = np.searchsorted(present, matrix)
    return _assembled(len(present), order, place, row, column, value / norms[matrix])


def _assembled(
    count: int, order: int, place: Indices, row: Indices, column: Indices, value: Array
) -> Matrix:
    if count * order**2 < max(1e4, 10 * len(value)):
        matrices = np.zeros((count, order, order))
        matrices[place, row, column] = matrices[place, column, row] = value
        return matrices.reshape(-1, order)
    off = row != column
    rows = np.concatenate((place * order + row, (place * order + column)[off]))
    places = rows, np.concatenate((column, row[off]))
    return sp.csr_array((np.concatenate((value, value[off])), places), (count * order, order))


def _balancing(matrices: Array, vanishing: float) -> Array | None:
    """From (k, n, n) matrices that have norm 1 together with their parts in other constraints.

    Directions in which they all vanish are left alone.
    """
    order = matrices.shape[1]
    total, rank, spread = None, None, np.inf
    elsewhere = (1 - _squares(matrices)).clip(0)
    for _ in range(_MAX_SWEEPS):
        values, axes = _singular_pairs(matrices.reshape(-1, order), is_mild=spread < _MILD)
        rank = rank or int((values > vanishing * values[0]).sum())
        if (spread := values[0] / values[rank - 1]) < _BALANCED:
            break
        stretch = np.ones(order)
        stretch[:rank] = np.sqrt(values[0] / values[:rank])
        step = (axes.T * stretch) @ axes
        longer = step if total is None else total @ step
        if np.linalg.cond(longer) > _MAX_CONDITION:
            break
        total, matrices = longer, step @ matrices @ step
        squares = elsewhere + _squares(matrices)
        matrices /= np.sqrt(squares)[:, None, None]
        elsewhere /= squares
    return total


def _squares(matrices: Array) -> Array:
    flat = matrices.reshape(len(matrices), -1)
    return np.asarray(np.vecdot(flat, flat))


def _singular_pairs(stacked: Array, *, is_mild: bool) -> tuple[Array, Array]:
    """The values in falling order, and the right vectors as rows."""
    if is_mild:
        squares, vectors = np.linalg.eigh(stacked.T @ stacked)
        return np.sqrt(squares[::-1].clip(0)), vectors.T[::-1]
    order = stacked.shape[1]
    triangle = np.triu(lapack.dgeqrt(min(order, _QR_PANEL), stacked)[0][:order])
    return np.linalg.svd(triangle)[1:]
