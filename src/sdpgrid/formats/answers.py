"""A stored answer to a problem, whoever wrote it, as the claims that it may be making."""

import io

import numpy as np

from sdpgrid.exceptions import InputError
from sdpgrid.formats import archive
from sdpgrid.formats.files import PathLike, naming, read_bytes
from sdpgrid.formats.sdpa.csdp_solution import read_csdp_solution
from sdpgrid.formats.solution_file import parse_solution
from sdpgrid.formats.text import plain_text
from sdpgrid.linalg.arrays import Indices
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import dual_of
from sdpgrid.model.solution import Solution, Status


def read_claims(path: PathLike, problem: Problem, sizes: Indices) -> list[Solution]:
    """Our .npz makes one claim. CSDP's file has no status, so it is a point or either ray.

    `sizes` are the block sizes of the SDPA file that CSDP was given.
    """
    with naming(path):
        data = read_bytes(path)
        if data.startswith(archive.MAGIC):
            return [_fitting(parse_solution(data), problem)]
        x, dual = read_csdp_solution(io.BytesIO(plain_text(data)), problem, problem.m, sizes)
    return [
        Solution(Status.OPTIMAL, x, *dual[:3], solver="csdp", method="csdp"),
        Solution(Status.INFEASIBLE, None, *dual[:3], solver="csdp", method="csdp"),
        Solution(Status.UNBOUNDED, direction=x, solver="csdp", method="csdp"),
    ]


def _fitting(solution: Solution, problem: Problem) -> Solution:
    try:
        for name, vector in (("x", solution.x), ("direction", solution.direction)):
            if vector is not None and np.shape(vector) != (problem.m,):
                raise InputError(
                    f"{name} has {len(vector)} number(s), but the problem has m = {problem.m}"
                )
        dual_of(problem, solution)
    except InputError as error:
        raise InputError(f"{error}; is this the solution of another problem?") from None
    return solution
