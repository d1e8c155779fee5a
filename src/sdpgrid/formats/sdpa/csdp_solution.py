"""CSDP's solution file: y on one line, then lines of `matrix block row column value`.

Its y is our x. Matrix 2, its X, is our Z. Matrix 1 is F(x), which the verifier forms for itself.
"""

import re
from typing import IO

import numpy as np

from sdpgrid.exceptions import InputError
from sdpgrid.formats.files import LineError
from sdpgrid.formats.numerals import DECIMAL_COMMA, bad_number, quoted, to_float
from sdpgrid.formats.sdpa import sparse, syntax
from sdpgrid.formats.table import Table, starts
from sdpgrid.linalg.arrays import Array, Indices
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual
from sdpgrid.model.solution import WeightedGrid

# The text is read a piece at a time, so that it adds little to CSDP's measured memory.
_PIECE_BYTES = 1 << 18
_SLACK, _DUAL = 1, 2
_MISMATCH = "is this the solution of another problem?"


def read_csdp_solution(
    stream: IO[bytes], problem: Problem, m: int, sizes: Indices
) -> tuple[Array, Dual]:
    """y and X, where CSDP was given `problem` in a file with m variables and these block sizes.

    The diagonal blocks, joined in their order, hold the inequalities and then each equality twice.
    """
    y, line = _read_y(stream, m)
    blocks = {index: np.zeros((n, n)) for index, n in enumerate(sizes.tolist()) if n > 0}
    offsets = starts(np.maximum(-sizes, 0))
    diagonal, has_dual = np.zeros(offsets[-1]), False
    while piece := stream.read(_PIECE_BYTES) + stream.readline():
        try:
            table = _entries(piece if piece.endswith(b"\n") else piece + b"\n", sizes)
        except LineError as error:
            raise LineError(line + error.line, error.fault) from None
        line += piece.count(b"\n")
        table = table.take(table.matrix == _DUAL)
        has_dual |= len(table.value) > 0
        linear = table.take((sizes[table.block] < 0) & (table.row == table.column))
        diagonal[offsets[linear.block] + linear.row] = linear.value
        for index in blocks.keys() & np.unique(table.block).tolist():
            _, _, row, column, value = table.take(table.block == index)
            blocks[index][row, column] = blocks[index][column, row] = value
    if not has_dual and problem.c.any():
        raise LineError(line, "the file ends before matrix 2, CSDP's X; copy all of it again")
    counts = np.cumsum([len(problem.g), len(problem.a), len(problem.a)])
    u, above, below, _ = np.split(diagonal, counts)
    return y, Dual(tuple(map(WeightedGrid.from_matrix, blocks.values())), u, above - below)


def _read_y(stream: IO[bytes], m: int) -> tuple[Array, int]:
    """y, and the number of its line."""
    for number, text in enumerate(stream, 1):
        if text.isspace() or not (line := next(syntax.data_lines(text + b"\n", 0), None)):
            continue
        if re.match(rb"\s*[A-Za-z]{4}", line.code):
            raise LineError(
                number,
                f"expected the numbers of y, but found {quoted(line.code)}; give the file "
                "that `csdp PROBLEM SOLUTION` or `sdpgrid solve --solution` writes",
            )
        if fault := bad_number(line.words):
            raise LineError(number, f"in y, {fault}")
        if len(line.words) != m:
            advice = DECIMAL_COMMA if syntax.mixes_commas(line.code) else _MISMATCH
            raise LineError(
                number, f"y has {len(line.words)} number(s), but the problem has m = {m}; {advice}"
            )
        return np.array([to_float(word) for word in line.words]), number
    raise InputError("the file is empty, or holds only comments; write it again")


def _entries(text: bytes, sizes: Indices) -> Table:
    table = sparse.parse_piece(text, 0, len(text))
    checks = {
        "there is no matrix {matrix} in a CSDP solution, only 1 and 2": (
            (table.matrix != _SLACK) & (table.matrix != _DUAL)
        ),
        **sparse.outside_blocks(table, sizes),
    }
    if fault := sparse.first_fault(table, sizes, checks):
        entry, message = fault
        raise LineError(sparse.line_of(text, 0, entry), f"{message.partition(';')[0]}; {_MISMATCH}")
    return table
