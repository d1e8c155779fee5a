"""Our own problem file, which holds all that a `Problem` does. docs/formats.md lists the arrays."""

from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from sdpgrid.exceptions import InputError
from sdpgrid.formats import limits
from sdpgrid.formats.archive import PROBLEM, Archive, write_archive
from sdpgrid.formats.table import Table, block_table, sort, to_problem, without
from sdpgrid.linalg.arrays import Array, Indices, Sparse, checked_vector
from sdpgrid.model.problem import Problem


def write_npz(problem: Problem, stream: IO[bytes]) -> None:
    orders, table = block_table(problem)
    arrays: dict[str, Any] = {"c": problem.c, "orders": orders, "g": problem.g, "a": problem.a}
    for field, part in table._asdict().items():
        arrays[f"F_{field}"] = part if field == "value" else part.astype(np.int32)
    for name, matrix in (("G", problem.G.tocoo()), ("A", problem.A.tocoo())):
        arrays |= {f"{name}_row": matrix.row, f"{name}_column": matrix.col}
        arrays[f"{name}_value"] = matrix.data
    write_archive(stream, PROBLEM, arrays)


def read_npz(data: bytes) -> Problem:
    archive = Archive(data, PROBLEM)
    c, g, a = (checked_vector(archive.reals(name), name) for name in "cga")
    orders = archive.integers("orders")
    if (orders < 1).any():
        raise InputError("'orders' must be positive; write the file again")
    limits.check(limits.VARIABLES, len(c))
    limits.check(limits.BLOCKS, len(orders))
    limits.check(limits.ORDER, orders.sum(dtype=float) + len(g) + len(a))
    value = _values(archive, "F")
    matrix = _indices(archive, "F_matrix", len(value), len(c) + 1)
    block = _indices(archive, "F_block", len(value), len(orders))
    row, column = (_indices(archive, n, len(value), orders[block]) for n in ("F_row", "F_column"))
    table, _, repeats = sort(Table(matrix, block, row, column, value), orders)
    if len(repeats):
        raise InputError("an entry of F is given twice; give one triangle, and each entry once")
    blocks = to_problem(c, orders, without(table, repeats)).blocks
    inequalities = _linear(archive, "G", (len(g), len(c))), g
    equalities = _linear(archive, "A", (len(a), len(c))), a
    return Problem(c, *blocks, inequalities=inequalities, equalities=equalities)


def _values(archive: Archive, name: str) -> Array:
    return checked_vector(archive.reals(f"{name}_value"), f"{name}_value")


def _indices(archive: Archive, name: str, count: int, bound: int | Indices) -> Indices:
    indices = archive.integers(name)
    if len(indices) != count or ((indices < 0) | (indices >= bound)).any():
        raise InputError(
            f"{name!r} must hold {count} indices that count from 0 and lie inside the problem; "
            "write the file again"
        )
    return indices


def _linear(archive: Archive, name: str, shape: tuple[int, int]) -> Sparse:
    value = _values(archive, name)
    row = _indices(archive, f"{name}_row", len(value), shape[0])
    column = _indices(archive, f"{name}_column", len(value), shape[1])
    matrix = sp.csr_array((value, (row, column)), shape)
    if matrix.nnz < len(value):
        raise InputError(f"an entry of {name} is given twice; give each entry once")
    return matrix
