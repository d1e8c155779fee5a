"""The problem as a `qics.Model`, and the point in its answer."""

from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sdpgrid.linalg.arrays import Array, Sparse
from sdpgrid.model.blocks import Block
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual
from sdpgrid.model.solution import WeightedGrid
from sdpgrid.solvers.peers.cvxpy_forms import vectorised


class Model(NamedTuple):
    """A `qics.Model`, and whether it is (D)."""

    native: Any
    is_dual: bool


def model_of(problem: Problem, *, is_dual: bool) -> Model:
    """(P) is min c'x with h - Gx in the cones. (D) is min h'z with G'z = -c, for z in them."""
    qics = import_module("qics")
    parts = [*map(_rows, problem.psd_blocks), (problem.h, problem.H), (problem.g, problem.G)]
    if is_dual:
        # Without free variables, QICS needs no Newton matrix of z's order.
        parts += [(problem.a, problem.A), (-problem.a, -problem.A)]
    h = np.concatenate([constant for constant, _ in parts])
    linear, c, A = sp.vstack([part for _, part in parts]), problem.c, problem.A
    if problem.m == 0 or len(h) == 0:
        # QICS needs a variable and a cone. This one is minimised over t >= 0.
        linear, h, c = sp.block_diag((linear, [[1.0]])), np.append(h, 0.0), np.append(c, 1.0)
        A = sp.hstack((A, sp.csr_array((len(problem.a), 1))))
    cones = [
        qics.cones.PosSemidefinite(block.order // (1 + block.is_hermitian), block.is_hermitian)
        for block in problem.psd_blocks
    ]
    cones += [
        qics.cones.SecondOrder(size - 1) if size > 1 else qics.cones.NonNegOrthant(1)
        for size in problem.cones.sizes.tolist()
    ]
    if rows := len(h) - sum(map(_length, problem.psd_blocks)) - len(problem.h):
        cones.append(qics.cones.NonNegOrthant(rows))
    if is_dual:
        return Model(qics.Model(h[:, None], _matrix(linear.T), c[:, None], cones=cones), True)
    equalities = (_matrix(-A), problem.a[:, None]) if len(problem.a) else (None, None)
    return Model(qics.Model(c[:, None], *equalities, _matrix(-linear), h[:, None], cones), False)


def point_of(problem: Problem, answer: Any, is_dual: bool) -> tuple[Array, Dual]:
    x = answer["y_opt" if is_dual else "x_opt"].ravel()[: problem.m]
    z = answer["s_opt" if is_dual else "z_opt"].vec.ravel()
    sizes = [*map(_length, problem.psd_blocks), len(problem.h), len(problem.g)]
    *flat, v, u, rest = np.split(z, np.cumsum(sizes))
    count = len(problem.a)
    w = rest[:count] - rest[count : 2 * count] if is_dual else answer["y_opt"].ravel()
    return x, Dual(tuple(map(_grid, problem.psd_blocks, flat)), u, w, v)


def _length(block: Block) -> int:
    return block.order**2 // (1 + block.is_hermitian)


def _rows(block: Block) -> tuple[Array, Sparse]:
    """QICS lists a matrix by rows, with each imaginary part after its real part."""
    constant, linear = vectorised(block)
    if not block.is_hermitian:
        return constant, linear
    # R and J stand in the left half of the real form [R -J; J R].
    order = block.order // 2
    places = np.arange(block.order**2).reshape(2, order, -1)[:, :, :order]
    places = places.transpose(1, 2, 0).ravel()
    return constant[places], linear.tocsr()[places]


def _grid(block: Block, flat: Array) -> WeightedGrid:
    if not block.is_hermitian:
        return WeightedGrid.from_matrix(flat.reshape(block.order, -1))
    # Halved, since the trace of a product of real forms counts everything twice.
    real, imaginary = flat.reshape(block.order // 2, -1, 2).transpose(2, 0, 1) / 2
    return WeightedGrid.from_matrix(np.block([[real, -imaginary], [imaginary, real]]))


def _matrix(matrix: Sparse) -> Any:
    """QICS is written for SciPy's matrix classes, and its kernels for 32-bit indices."""
    rows = sp.csr_array(matrix)
    return sp.csr_matrix((rows.data, rows.indices, rows.indptr), shape=rows.shape)
