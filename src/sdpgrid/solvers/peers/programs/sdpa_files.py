"""The problem file that CSDP and DSDP read, and the solution file that both write."""

from pathlib import Path

import numpy as np
import scipy.sparse as sp

from sdpgrid.exceptions import InputError
from sdpgrid.formats.sdpa.csdp_solution import read_csdp_solution
from sdpgrid.formats.sdpa.writer import write_entries, write_header
from sdpgrid.formats.table import affine_rows, diagonal_table, in_block
from sdpgrid.linalg.arrays import Array, Indices
from sdpgrid.model.solution import Solution, Status
from sdpgrid.solvers.peers.programs.form import Form

PROBLEM_FILE = "problem.dat-s"
SOLUTION_FILE = "solution.txt"


def linear_rows(form: Form) -> int:
    """The order of the last, diagonal block, before any padding."""
    return len(form.problem.g) + 2 * len(form.problem.a) + len(form.stand_in_rows()[1])


def write_problem(form: Form, folder: Path, padding: int = 0, margins: Array | float = 0.0) -> None:
    """The last block has the inequalities, each equality as two more, and `padding` times 1 >= 0.

    The equalities may be missed by `margins`. Unlike `write_sdpa`, this goes a block at a time and
    unsorted, since a copy of the whole problem would count in the program's measured memory.
    """
    problem, (extra, zeros) = form.problem, form.stand_in_rows()
    equalities, empty = form.columns(problem.A), sp.csr_array((padding, form.m))
    linear = sp.vstack([form.columns(problem.G), equalities, -equalities, extra, empty])
    above, below = margins + problem.a, margins - problem.a
    constant = np.concatenate((problem.g, above, below, zeros, np.ones(padding)))
    numbers = form.matrix_numbers()
    with (folder / PROBLEM_FILE).open("wb") as stream:
        write_header(stream, form.cost, _sizes(form, padding))
        for index, block in enumerate(problem.blocks):
            table = in_block(block.entries(), index)
            write_entries(stream, table._replace(matrix=numbers[table.matrix]))
        write_entries(stream, diagonal_table(affine_rows(linear, constant), len(problem.blocks)))


def read_solution(
    form: Form, folder: Path, status: Status, message: str, padding: int = 0
) -> Solution | None:
    """The claim with the point in the file; None if the program did not write what it should."""
    path = folder / SOLUTION_FILE
    try:
        with path.open("rb") as stream:
            y, dual = read_csdp_solution(stream, form.problem, form.m, _sizes(form, padding))
    except (FileNotFoundError, InputError):
        # Short of an answer the file may hold NaN, which is no point but no error either.
        is_short = status in (Status.INACCURATE, Status.ITERATION_LIMIT, Status.TIME_LIMIT)
        if is_short and path.exists() and path.stat().st_size:
            return Solution(status, message=message)
        return None
    return form.solution(status, message, y, dual)


def _sizes(form: Form, padding: int) -> Indices:
    rows = linear_rows(form) + padding
    return np.array([block.order for block in form.problem.blocks] + [-rows] * (rows > 0))
