"""Constraints of (D) that fix a diagonal entry of Z, its trace, or any weighted partial trace.

Each puts some rows of R on a sphere, where normalising keeps them exactly. Rows are counted through
all blocks and then the inequalities.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sdpgrid.discretize.moving.operators import row_products
from sdpgrid.linalg.arrays import Array, Indices, Sparse
from sdpgrid.linalg.compressed import (
    chosen_rows,
    counts,
    from_counts,
    one_above_another,
    transposed,
)
from sdpgrid.model.blocks import DenseBlock, as_sparse
from sdpgrid.model.problem import Problem


class Diagonals(NamedTuple):
    """The diagonals of F1 to Fm, through all blocks and inequalities."""

    values: Sparse
    """CSC (rows, m): the diagonal of each Fi."""
    signs: Array
    """1 or -1 where that diagonal has one sign and xi is in no equality, else 0."""
    is_whole: Indices
    """A mask of the Fi that have nothing off the diagonal."""


@dataclass(frozen=True)
class Spheres:
    """With Z = D R R' D and D = diag(row_scale), each sphere's rows have mean square norm 1."""

    variables: Indices
    """The constraint behind each sphere."""
    members: Sparse
    """CSR (spheres, rows) of ones. No row is on two spheres."""
    row_scale: Array

    @cached_property
    def sizes(self) -> Indices:
        return np.asarray(np.diff(self.members.indptr))

    @property
    def free_rows(self) -> int:
        return int(self.members.shape[1] - self.members.nnz)

    @property
    def is_single(self) -> bool:
        """One sphere holds every row."""
        return len(self.variables) == 1 and not self.free_rows

    def total(self, by_row: Array) -> Array:
        """For each row, the sum over its sphere; 0 for a free row."""
        if len(self.variables) == len(by_row):
            return by_row
        if self.is_single:
            return np.full_like(by_row, by_row.sum())
        return np.asarray((self._spread @ (self.members @ by_row)).astype(by_row.dtype))

    def reciprocal_total(self, by_row: Array) -> Array:
        total = self.total(by_row)
        return np.asarray(np.divide(1, total, out=np.zeros_like(total), where=total != 0))

    def mean(self, by_row: Array) -> Array:
        return self.total(by_row) * self._shares

    def normalised(self, factor: Array) -> Array:
        squares = self.mean(row_products(factor, factor))
        return np.asarray(factor / np.sqrt(np.where(squares > 0, squares, 1))[:, None])

    @cached_property
    def _spread(self) -> Sparse:
        return self.members.T.tocsr()

    @cached_property
    def _shares(self) -> Array:
        return self.reciprocal_total(np.ones(len(self.row_scale)))


def find_diagonals(problem: Problem) -> Diagonals:
    parts, is_whole = [], np.ones(problem.m + 1, dtype=bool)
    for block in problem.blocks:
        if isinstance(block, DenseBlock):
            diagonals = block.matrices.diagonal(axis1=1, axis2=2)
            sizes = [np.count_nonzero(matrix) for matrix in block.matrices]
            is_whole &= sizes == np.count_nonzero(diagonals, axis=1)
            parts.append(sp.csr_array(diagonals[1:].T))
        else:
            matrix, row, column, value = as_sparse(block).entries()
            is_whole[matrix[row != column]] = False
            on = np.flatnonzero((row == column) & (matrix > 0))
            sizes_by_row = np.bincount(row[on], minlength=block.order)
            parts.append(from_counts(value[on], matrix[on] - 1, sizes_by_row, problem.m))
    by_row = one_above_another([*parts, problem.G])
    balance = np.bincount(by_row.indices, np.sign(by_row.data), problem.m)
    signs = np.sign(balance) * (np.abs(balance) == np.bincount(by_row.indices, minlength=problem.m))
    signs[problem.A.indices] = 0
    return Diagonals(by_row.tocsc(), signs, is_whole[1:])


def find_spheres(problem: Problem, diagonals: Diagonals) -> Spheres:
    """Where constraints overlap, those on fewer rows win, since they keep more exactly."""
    values = diagonals.values
    sizes = counts(values)
    candidates = np.flatnonzero(diagonals.is_whole & (diagonals.signs * problem.c > 0))
    variables = _disjoint(values, candidates[np.argsort(sizes[candidates], kind="stable")])
    members = chosen_rows(transposed(values), variables)
    share = np.repeat(problem.c[variables] / sizes[variables], sizes[variables])
    scales = np.sqrt(share / members.data)
    row_scale = np.empty(values.shape[0])
    if len(scales) < len(row_scale):
        row_scale[:] = np.median(scales) if len(scales) else 1.0
    row_scale[members.indices] = scales
    members.data = np.ones(len(scales))
    return Spheres(variables, members, row_scale)


def _disjoint(values: Sparse, candidates: Indices) -> Indices:
    """The columns that share no row with an earlier chosen one."""
    if np.bincount(chosen_rows(transposed(values), candidates).indices).max(initial=0) <= 1:
        return candidates
    taken, chosen = np.zeros(values.shape[0], dtype=bool), []
    for column in candidates:
        rows = values.indices[values.indptr[column] : values.indptr[column + 1]]
        if not taken[rows].any():
            taken[rows] = True
            chosen.append(column)
    return np.array(chosen)
