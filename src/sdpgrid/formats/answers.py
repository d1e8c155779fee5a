"""A stored answer to a problem, whoever wrote it, as the claims that it may be making."""

import io
from dataclasses import replace

import numpy as np

from sdpgrid.exceptions import InputError
from sdpgrid.formats import archive
from sdpgrid.formats.files import PathLike, naming, read_bytes
from sdpgrid.formats.sdpa.csdp_solution import read_csdp_solution
from sdpgrid.formats.sdpa.reader import SPARSE
from sdpgrid.formats.sdpa.writer import written_sizes
from sdpgrid.formats.solution_file import parse_solution
from sdpgrid.formats.targets import TARGETS
from sdpgrid.formats.text import plain_text
from sdpgrid.linalg.arrays import Indices
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import dual_of
from sdpgrid.model.solution import Solution, Status
from sdpgrid.transforms.routes import obstacle


def read_claims(path: PathLike, problem: Problem, sizes: Indices | None) -> list[Solution]:
    """Our .npz makes one claim. CSDP's file has no status, so it is a point or either ray.

    `sizes` are the block sizes of the SDPA file that CSDP was given. Without them, that file is
    taken to be the one that `write` makes.
    """
    with naming(path):
        data = read_bytes(path)
        if data.startswith(archive.MAGIC):
            return [_fitting(parse_solution(data), problem)]
        if words := obstacle(problem.features, TARGETS[SPARSE].features):
            raise InputError(f"CSDP has no {words}; give the .npz of `sdpgrid solve --solution`")
        route = TARGETS[SPARSE].route(problem)
        given, text = route.problem, io.BytesIO(plain_text(data))
        sizes = written_sizes(given) if sizes is None else sizes
        x, dual = read_csdp_solution(text, given, given.m, sizes)
    claims = (
        Solution(Status.OPTIMAL, x, tuple(dual.grids), dual.u, dual.w),
        Solution(Status.INFEASIBLE, None, tuple(dual.grids), dual.u, dual.w),
        Solution(Status.UNBOUNDED, direction=x),
    )
    return [
        replace(route.restore(claim), solver="csdp", method="csdp", bridge=route.name)
        for claim in claims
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
