"""Cones as PSD blocks.

A cone is {s: E(s) is PSD} for a linear map E, stored as the block of the matrices E(e_i). Each
cone here is its own dual, so it is also {E*(Z): Z is PSD}, and serves on both sides.
"""

import math

import numpy as np
import scipy.sparse as sp

from sdpgrid.linalg.arrays import Array, Indices, Sparse
from sdpgrid.model.blocks import Entries, SparseBlock
from sdpgrid.model.solution import WeightedGrid

_HALF_ROOT = math.sqrt(0.5)


class Cone:
    def __init__(self, embedding: SparseBlock) -> None:
        self._embedding = embedding
        self.size = embedding.m + 1

    def block(self, rows: Sparse) -> SparseBlock:
        """The block that is PSD when rows @ (1, x) lies in the cone."""
        embedding = self._embedding
        values = (embedding.values @ rows).tocoo()
        places = embedding.rows[values.row], embedding.columns[values.row]
        entries = Entries(values.col, *places, values.data)
        return SparseBlock.from_entries(embedding.order, rows.shape[1] - 1, entries)

    def vector(self, grid: WeightedGrid) -> Array:
        """E*(Z)."""
        return self._embedding.traces(grid.points.T * grid.weights, grid.points.T)

    def restricted(self, basis: Sparse) -> "Cone":
        """The cone of the t for which basis @ t lies in this one."""
        return Cone(self.block(basis))


def second_order(size: int) -> Cone:
    """|s[1:]| <= s[0], as an arrow matrix."""
    diagonal, rest = np.arange(size), np.arange(1, size)
    coordinates = np.concatenate((0 * diagonal, rest))
    places = np.concatenate((diagonal, 0 * rest)), np.concatenate((diagonal, rest))
    entries = Entries(coordinates, *places, np.ones(len(coordinates)))
    return Cone(SparseBlock.from_entries(size, size - 1, entries))


def semidefinite(order: int) -> Cone:
    """s holds the upper triangle by rows, with the entries off the diagonal times sqrt(2)."""
    rows, columns = np.triu_indices(order)
    values = sp.diags_array(np.where(rows == columns, 1.0, _HALF_ROOT), format="csr")
    return Cone(SparseBlock(order, rows, columns, values))


def hermitian_basis(order: int) -> Sparse:
    """An orthonormal basis of the matrices [[R, -J], [J, R]] that stand for Hermitian R + iJ."""
    half = order // 2
    (i, j), (k, ell) = np.triu_indices(half), np.triu_indices(half, 1)
    first = np.concatenate((place(order, i, j), place(order, ell, half + k)))
    second = np.concatenate((place(order, half + i, half + j), place(order, k, half + ell)))
    signs = np.concatenate((np.ones(half**2 + len(i)), -np.ones(len(k))))
    places = np.concatenate((first, second)), np.tile(np.arange(half**2), 2)
    return sp.csr_array((_HALF_ROOT * signs, places), shape=(order * (order + 1) // 2, half**2))


def place(order: int, row: Indices, column: Indices) -> Indices:
    """Where an entry of the upper triangle stands in s."""
    return np.asarray(row * (2 * order - row - 1) // 2 + column)
