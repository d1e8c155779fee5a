"""Rank in rational arithmetic, for the questions that no margin can settle."""

from collections.abc import Callable
from fractions import Fraction

import scipy.sparse as sp

from sdpgrid.linalg.arrays import Sparse


def exact_rank(matrix: Sparse, check_clock: Callable[[], None]) -> int:
    """Of the matrix exactly as stored, by sparse Gaussian elimination on its columns."""
    columns = sp.csc_array(matrix)
    pivots: dict[int, dict[int, Fraction]] = {}
    for index in range(columns.shape[1]):
        part = slice(*columns.indptr[index : index + 2])
        entries = zip(columns.indices[part].tolist(), columns.data[part].tolist(), strict=True)
        column = {row: Fraction(value) for row, value in entries if value}
        while column and (lead := min(column)) in pivots:
            check_clock()
            factor = column[lead] / pivots[lead][lead]
            for row, value in pivots[lead].items():
                column[row] = column.get(row, 0) - factor * value
                if not column[row]:
                    del column[row]
        if column:
            pivots[min(column)] = column
    return len(pivots)
