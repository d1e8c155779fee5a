"""Elimination in rational arithmetic, for the questions that no margin can settle."""

from collections.abc import Callable
from fractions import Fraction

import scipy.sparse as sp

from sdpgrid.linalg.arrays import Sparse

# Operations on fractions, each counted once more for this many bits, that take a few seconds.
_MAX_WORK = 1e6
_BITS = 200


def exact_rank(matrix: Sparse, check_clock: Callable[[], None]) -> int | None:
    """Of the matrix as stored, by sparse elimination on its columns; None if too long a job."""
    columns, work = sp.csc_array(matrix), 0.0
    pivots: dict[int, dict[int, Fraction]] = {}
    for index in range(columns.shape[1]):
        part = slice(*columns.indptr[index : index + 2])
        entries = zip(columns.indices[part].tolist(), columns.data[part].tolist(), strict=True)
        column = {row: Fraction(value) for row, value in entries if value}
        while column and (lead := min(column)) in pivots:
            check_clock()
            factor = column[lead] / pivots[lead][lead]
            work += len(pivots[lead]) * (1 + factor.denominator.bit_length() / _BITS)
            if work > _MAX_WORK:
                return None
            for row, value in pivots[lead].items():
                column[row] = column.get(row, 0) - factor * value
                if not column[row]:
                    del column[row]
        if column:
            pivots[min(column)] = column
    return len(pivots)


def exact_solution(
    matrix: list[list[Fraction]], right: list[Fraction], check_clock: Callable[[], None]
) -> list[Fraction] | None:
    """An x with matrix x = right that is nonzero in the earliest columns; None if there is none."""
    rows = [[*row, value] for row, value in zip(matrix, right, strict=True)]
    count = len(matrix[0]) if matrix else 0
    pivots: dict[int, int] = {}
    for column in range(count):
        check_clock()
        pivot = next((k for k, row in enumerate(rows) if row[column] and k not in pivots), None)
        if pivot is not None:
            pivots[pivot] = column
            lead = rows[pivot] = [value / rows[pivot][column] for value in rows[pivot]]
            for k, row in enumerate(rows):
                if k != pivot and row[column]:
                    rows[k] = [a - row[column] * b for a, b in zip(row, lead, strict=True)]
    if any(row[-1] for k, row in enumerate(rows) if k not in pivots):
        return None
    solved = {column: rows[k][-1] for k, column in pivots.items()}
    return [solved.get(column, Fraction()) for column in range(count)]
