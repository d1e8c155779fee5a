"""Writing SDPA sparse, in the plain form that every other program reads."""

from typing import IO

import numpy as np
import scipy.sparse as sp

from sdpgrid.exceptions import InputError
from sdpgrid.formats.numerals import LINES_AT_ONCE, write_lines
from sdpgrid.formats.sdpa.reader import SPARSE_MARK
from sdpgrid.formats.table import Table, affine_rows, block_table, diagonal_table, warn
from sdpgrid.linalg.arrays import Array, Indices
from sdpgrid.model.problem import Problem


def write_sdpa(problem: Problem, stream: IO[bytes]) -> None:
    if problem.m == 0:
        raise InputError("SDPA cannot hold a problem without variables; write .npz instead")
    table = _entries(problem)
    stream.write(b"* " + SPARSE_MARK + b", written by sdpgrid\n")
    write_header(stream, problem.c, written_sizes(problem))
    write_entries(stream, table)
    if not len(table.value):
        # A file that ends after c looks cut short.
        stream.write(b"0 1 1 1 0.0\n")


def write_header(stream: IO[bytes], c: Array, sizes: Indices) -> None:
    header = [[len(c)], [len(sizes)], sizes.tolist(), c.tolist()]
    stream.write("".join(" ".join(map(repr, items)) + "\n" for items in header).encode())


def write_entries(stream: IO[bytes], table: Table) -> None:
    """The format subtracts F0."""
    for start in range(0, len(table.value), LINES_AT_ONCE):
        part = table.take(slice(start, start + LINES_AT_ONCE))
        value = np.where(part.matrix == 0, -part.value, part.value)
        write_lines(stream, (part.matrix, part.block + 1, part.row + 1, part.column + 1, value))


def written_sizes(problem: Problem) -> Indices:
    """The PSD blocks, then one diagonal block for all that is linear."""
    rows = len(problem.g) + 2 * len(problem.a) or int(problem.n == 0)
    return np.array([block.order for block in problem.blocks] + [-rows] * (rows > 0))


def _entries(problem: Problem) -> Table:
    """In the blocks of `written_sizes`, sorted by matrix."""
    sizes, table = block_table(problem.blocks)
    rows = affine_rows(problem.G, problem.g)
    if len(problem.a):
        warn(
            f"SDPA has no equalities, so each of the {len(problem.a)} is written as two "
            "inequalities; the problem is equivalent, but has no strictly feasible point"
        )
        equalities = affine_rows(problem.A, problem.a)
        rows = sp.vstack([rows, equalities, -equalities], format="coo")
    elif problem.n == 0:
        warn("SDPA needs a block, so the inequality 1 >= 0 is added")
        rows = sp.coo_array(([1.0], ([0], [0])), shape=(1, problem.m + 1))
    if rows.shape[0]:
        table = Table.join([table, diagonal_table(rows, len(sizes))])
    return table.take(np.argsort(table.matrix, kind="stable"))
