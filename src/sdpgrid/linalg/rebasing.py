"""A change of coordinates that sets null vectors apart."""

from typing import NamedTuple

import numpy as np

from sdpgrid.linalg.arrays import Array, Indices, Mask, Matrix, Sparse
from sdpgrid.linalg.compressed import counts, from_places, lines, transposed


class Rebasing(NamedTuple):
    """New coordinates y, with x = matrix[:, kept] y. The other columns are null vectors."""

    matrix: Sparse
    """Square and regular, in CSC form."""
    kept: Indices
    """In ascending order."""

    @staticmethod
    def keeping(
        is_kept: Mask, replaced: Indices | None = None, columns: Matrix = None
    ) -> "Rebasing":
        """The identity, with these dense columns in the place of the `replaced` ones."""
        size = len(is_kept)
        row = column = np.arange(size)
        value = np.ones(size)
        if replaced is not None:
            value[replaced] = 0.0
            rows, which = columns.nonzero()
            row, column = np.concatenate((row, rows)), np.concatenate((column, replaced[which]))
            value = np.concatenate((value, columns[rows, which]))
        return Rebasing.of_entries(row, column, value, is_kept)

    @staticmethod
    def of_entries(row: Indices, column: Indices, value: Array, is_kept: Mask) -> "Rebasing":
        used = value.nonzero()[0]
        matrix = transposed(from_places(value[used], column[used], row[used], (len(is_kept),) * 2))
        return Rebasing(matrix, is_kept.nonzero()[0])

    @property
    def is_kept(self) -> Mask:
        is_kept = np.zeros(self.matrix.shape[1], dtype=bool)
        is_kept[self.kept] = True
        return is_kept

    @property
    def null_vectors(self) -> Sparse:
        """One a column."""
        return self.matrix[:, np.flatnonzero(~self.is_kept)]


def without_repeated_rows(matrix: Sparse, rounding: float) -> Rebasing | None:
    """Drops the rows that are empty or multiples of an earlier one, without a Gram matrix.

    A model that equates two symmetric matrices states half its equations twice.
    """
    in_rows, row, size = counts(matrix), lines(matrix), matrix.shape[0]
    is_kept = in_rows > 0
    leading = np.ones(size)
    leading[is_kept] = matrix.data[matrix.indptr[:-1][is_kept]]
    ratios = matrix.data / leading[row]
    # Multiples have one signature. It only nominates, and the entries decide.
    signature = np.bincount(row, ratios * np.cos(matrix.indices + 0.5), size)
    _, first, group = np.unique(signature.round(9), return_index=True, return_inverse=True)
    model = np.where(in_rows[first[group]] == in_rows, first[group], np.arange(size))
    twin = np.arange(len(row)) + (matrix.indptr[model] - matrix.indptr[:-1])[row]
    differs = ~(np.abs(ratios - ratios[twin]) <= rounding * np.abs(ratios))
    differs |= matrix.indices != matrix.indices[twin]
    repeats = np.flatnonzero(
        is_kept & (model != np.arange(size)) & (np.bincount(row, differs, size) == 0)
    )
    is_kept[repeats] = False
    if is_kept.all():
        return None
    every, factors = np.arange(size), leading[repeats] / leading[model[repeats]]
    places = np.append(every, model[repeats]), np.append(every, repeats)
    return Rebasing.of_entries(*places, np.append(np.ones(size), -factors), is_kept)
