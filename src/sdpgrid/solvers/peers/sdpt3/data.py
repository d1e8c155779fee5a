"""The problem in SDPT3's own arrays, and its answer. Both travel as MAT files.

SDPT3's dual maximises b'y with C - sum_i y_i Ai in a cone. That is (P) with y = x, b = -c, C = F0
and Ai = -Fi, so its X holds our Z, v, u and w.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sdpgrid.formats.table import starts
from sdpgrid.linalg.arrays import Array, Sparse
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual
from sdpgrid.model.solution import WeightedGrid
from sdpgrid.solvers.peers.programs.form import Form

# SDPT3 loops over its cells in the interpreter, so small blocks share one. The two sizes are those
# of its own reader, read_sdpa.m.
_SMALL_ORDER = 100
_BLOCKS_IN_A_CELL = 200


class _Cell(NamedTuple):
    """One row of SDPT3's `blk`, with its parts of `At` and `C`."""

    kind: str
    sizes: Array
    matrices: Sparse
    constant: Sparse


def write_problem(form: Form, folder: Path) -> None:
    """The cells are the PSD blocks, the cones, the inequalities, and the equalities as free."""
    cells = [_psd_cell(form, group) for group in _groups(form.problem)]
    cells += _vector_cells(form)
    table = np.empty((len(cells), 4), dtype=object)
    for row, cell in enumerate(cells):
        for column, part in enumerate(cell):
            table[row, column] = part
    arrays = {"blk": table[:, :2], "At": table[:, 2:3], "C": table[:, 3:], "b": -form.cost}
    _save(folder / "problem.mat", arrays)


def write_options(options: Mapping[str, float], folder: Path) -> None:
    _save(folder / "options.mat", {key: float(value) for key, value in options.items()})


def read_answer(folder: Path) -> dict[str, Any]:
    """The variables that solve_folder.m saves."""
    from scipy.io import loadmat

    return dict(loadmat(folder / "answer.mat"))


def point_of(form: Form, answer: Mapping[str, Any]) -> tuple[Array, Dual]:
    problem, cells = form.problem, iter(answer["X"].ravel())
    grids = {}
    for group in _groups(problem):
        cell = next(cells)
        cell = cell.tocsr() if sp.issparse(cell) else cell
        offsets = starts(np.array([problem.psd_blocks[index].order for index in group]))
        for index, start, stop in zip(group, offsets, offsets[1:], strict=False):
            grids[index] = WeightedGrid.from_matrix(_dense(cell[start:stop, start:stop]))
    rest = np.concatenate([np.zeros(0), *(_dense(cell).ravel() for cell in cells)])
    v, linear = np.split(rest, [len(problem.h)])
    u, w = linear[: len(problem.g)], linear[len(linear) - len(problem.a) :]
    return _dense(answer["y"]).ravel(), Dual(tuple(grids[key] for key in sorted(grids)), u, w, v)


def _groups(problem: Problem) -> list[list[int]]:
    """The blocks of each PSD cell."""
    orders = np.array([block.order for block in problem.psd_blocks])
    small = np.flatnonzero(orders < _SMALL_ORDER).tolist()
    shared = [small[i : i + _BLOCKS_IN_A_CELL] for i in range(0, len(small), _BLOCKS_IN_A_CELL)]
    return [[index] for index in np.flatnonzero(orders >= _SMALL_ORDER).tolist()] + shared


def _psd_cell(form: Form, group: list[int]) -> _Cell:
    """A column of `At` has each upper triangle by columns, times sqrt(2) off the diagonal."""
    numbers, matrices, constants = form.matrix_numbers(), [], []
    blocks = [form.problem.psd_blocks[index] for index in group]
    for block in blocks:
        (matrix, row, column, value), n = block.entries(), block.order
        first = matrix == 0
        upper = sp.coo_array((value[first], (row[first], column[first])), shape=(n, n))
        constants.append(upper + sp.triu(upper, 1).T)
        matrix, row, column, value = (part[~first] for part in (matrix, row, column, value))
        place = column.astype(np.int64) * (column + 1) // 2 + row
        value *= np.where(row == column, -1.0, -np.sqrt(2))
        shape = (n * (n + 1) // 2, form.m)
        matrices.append(sp.csc_array((value, (place, numbers[matrix] - 1)), shape=shape))
    orders = np.array([block.order for block in blocks], dtype=float)[None]
    return _Cell("s", orders, sp.vstack(matrices, "csc"), sp.block_diag(constants, "csc"))


def _vector_cells(form: Form) -> Iterator[_Cell]:
    problem, (extra, zeros) = form.problem, form.stand_in_rows()
    for kind, matrix, constant in (
        ("q", form.columns(problem.H), problem.h),
        ("l", sp.vstack([form.columns(problem.G), extra]), np.append(problem.g, zeros)),
        ("u", form.columns(problem.A), problem.a),
    ):
        if len(constant):
            sizes = np.array([problem.cones.sizes if kind == "q" else [len(constant)]], dtype=float)
            yield _Cell(kind, sizes, sp.csc_array(-matrix), sp.csc_array(constant[:, None]))


def _dense(matrix: Any) -> Array:
    return np.asarray(matrix.toarray() if sp.issparse(matrix) else matrix, dtype=float)


def _save(path: Path, arrays: Mapping[str, Any]) -> None:
    from scipy.io import savemat

    savemat(path, arrays, oned_as="column")
