"""The problem as CSDP wants it, and its solution file. CSDP's y is our x, and its X our Z."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from sdpgrid.formats.sdpa.csdp_solution import read_csdp_solution
from sdpgrid.linalg.arrays import Array, Indices
from sdpgrid.model.blocks import Entries
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual

# Lines are handled this many at a time, so that the text adds little to CSDP's measured memory.
_LINES = 1 << 14


def used_variables(problem: Problem) -> Indices:
    """The variables with an entry. CSDP refuses any other."""
    used = np.zeros(problem.m, dtype=bool)
    used[problem.G.indices] = used[problem.A.indices] = True
    for block in problem.blocks:
        used |= block.largest_entries()[1:] > 0
    return np.flatnonzero(used)


def write_problem(problem: Problem, used: Indices, path: Path) -> None:
    """Inequalities, then each equality as two more, make up a last, diagonal block."""
    linear = sp.vstack([problem.G[:, used], problem.A[:, used], -problem.A[:, used]])
    constant, cost = np.concatenate((problem.g, problem.a, -problem.a)), problem.c[used]
    if len(used) == 0:
        # CSDP needs a variable. This one is minimised over t >= 0, which changes nothing.
        linear = sp.csr_array(np.eye(len(constant) + 1, 1, -len(constant)))
        constant, cost = np.append(constant, 0.0), np.ones(1)
    sizes = _sizes(problem, used).tolist()
    numbers = np.zeros(problem.m + 1, dtype=int)
    numbers[used + 1] = np.arange(1, len(used) + 1)
    with path.open("w", encoding="ascii") as file:
        for line in ([len(cost)], [len(sizes)], sizes, cost.tolist()):
            file.write(" ".join(map(repr, line)) + "\n")
        for number, block in enumerate(problem.blocks, 1):
            entries = block.entries()
            file.writelines(_lines(entries._replace(matrix=numbers[entries.matrix]), number))
        rows = sp.hstack([sp.coo_array(constant[:, None]), linear], format="coo")
        file.writelines(_lines(Entries(rows.col, rows.row, rows.row, rows.data), len(sizes)))


def read_solution(problem: Problem, used: Indices, path: Path) -> tuple[Array, Dual]:
    with path.open("rb") as stream:
        y, dual = read_csdp_solution(stream, problem, max(len(used), 1), _sizes(problem, used))
    x = np.zeros(problem.m)
    x[used] = y[: len(used)]
    return x, dual


def _sizes(problem: Problem, used: Indices) -> Indices:
    rows = len(problem.g) + 2 * len(problem.a) + (len(used) == 0)
    return np.array([block.order for block in problem.blocks] + [-rows] * (rows > 0))


def _lines(entries: Entries, block: int) -> Iterator[str]:
    for start in range(0, len(entries.value), _LINES):
        matrix, row, column, value = (part[start : start + _LINES] for part in entries)
        # The format subtracts F0.
        columns = (matrix, row + 1, column + 1, np.where(matrix == 0, -value, value))
        for i, r, c, v in zip(*(part.tolist() for part in columns), strict=True):
            yield f"{i} {block} {r} {c} {v!r}\n"
