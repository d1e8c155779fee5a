"""The problem as CSDP wants it, and its solution file. CSDP's y is our x, and its X our Z."""

from pathlib import Path

import numpy as np
import scipy.sparse as sp

from sdpgrid.formats.sdpa.csdp_solution import read_csdp_solution
from sdpgrid.formats.sdpa.writer import write_entries, write_header
from sdpgrid.formats.table import affine_rows, diagonal_table, in_block
from sdpgrid.linalg.arrays import Array, Indices
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual


def used_variables(problem: Problem) -> Indices:
    """The variables with an entry. CSDP refuses any other."""
    used = np.zeros(problem.m, dtype=bool)
    used[problem.G.indices] = used[problem.A.indices] = True
    for block in problem.blocks:
        used |= block.largest_entries()[1:] > 0
    return np.flatnonzero(used)


def write_problem(problem: Problem, used: Indices, path: Path) -> None:
    """Inequalities, then each equality as two more, make up a last, diagonal block.

    Unlike `write_sdpa`, this leaves out unused variables, and goes a block at a time and unsorted,
    since a copy of the whole problem would count in CSDP's measured memory.
    """
    linear = sp.vstack([problem.G[:, used], problem.A[:, used], -problem.A[:, used]])
    constant, cost = np.concatenate((problem.g, problem.a, -problem.a)), problem.c[used]
    if len(used) == 0:
        # CSDP needs a variable. This one is minimised over t >= 0, which changes nothing.
        linear = sp.csr_array(np.eye(len(constant) + 1, 1, -len(constant)))
        constant, cost = np.append(constant, 0.0), np.ones(1)
    numbers = np.zeros(problem.m + 1, dtype=int)
    numbers[used + 1] = np.arange(1, len(used) + 1)
    with path.open("wb") as stream:
        write_header(stream, cost, _sizes(problem, used))
        for index, block in enumerate(problem.blocks):
            table = in_block(block.entries(), index)
            write_entries(stream, table._replace(matrix=numbers[table.matrix]))
        write_entries(stream, diagonal_table(affine_rows(linear, constant), len(problem.blocks)))


def read_solution(problem: Problem, used: Indices, path: Path) -> tuple[Array, Dual]:
    with path.open("rb") as stream:
        y, dual = read_csdp_solution(stream, problem, max(len(used), 1), _sizes(problem, used))
    x = np.zeros(problem.m)
    x[used] = y[: len(used)]
    return x, dual


def _sizes(problem: Problem, used: Indices) -> Indices:
    rows = len(problem.g) + 2 * len(problem.a) + (len(used) == 0)
    return np.array([block.order for block in problem.blocks] + [-rows] * (rows > 0))
