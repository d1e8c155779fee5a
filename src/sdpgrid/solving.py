"""`sdpgrid.solve`."""

import warnings
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

from sdpgrid.certify.proof import Proof, with_proof
from sdpgrid.exceptions import InputError, SdpgridWarning
from sdpgrid.linalg.compressed import with_data
from sdpgrid.model.problem import Problem
from sdpgrid.model.solution import Solution
from sdpgrid.model.start import bare_start
from sdpgrid.solvers.base import Solver
from sdpgrid.solvers.registry import ready_solver
from sdpgrid.solvers.running import run_timed, with_objectives


def solve(problem: Problem, solver: str | Solver = "auto", **settings: Any) -> Solution:
    """Solve (P) with a solver, given by name or as a `Solver`.

    The keywords are the fields of `Settings` (tol, time_limit, start, ...) and the solver's own
    options, such as h for `grid`. The status is the solver's claim: `verify` judges it. The
    bounds are proved when one is first read, so they cost nothing until then.
    """
    if not isinstance(problem, Problem):
        raise InputError(
            f"solve needs a Problem, not {type(problem).__name__}; sdpgrid.read loads a file"
        )
    chosen, checked = ready_solver(solver, settings)
    if checked.start is not None:
        checked = replace(checked, start=bare_start(problem, checked.start))
    if checked.time_limit is not None and not chosen.stops_itself:
        message = f"{chosen.name} has no time limit of its own; only a suite can enforce one"
        warnings.warn(message, SdpgridWarning, stacklevel=2)
    chosen.preload()
    chosen.prepare_process()
    with _thread_limit(checked.threads):
        solution = with_objectives(problem, run_timed(chosen, problem, checked))
    return with_pending_proof(problem, solution)


def with_pending_proof(problem: Problem, solution: Solution) -> Solution:
    # A copy of the vectors, since the caller may change them before reading a bound.
    copies = {name: getattr(problem, name).copy() for name in "cgah"}
    for name, (matrix, _) in zip("GAH", problem.rows, strict=True):
        copies[name] = with_data(matrix, matrix.data.copy())
    solved = problem.replaced(**copies)
    return with_proof(solution, lambda: _prove(solved, solution))


def _prove(problem: Problem, solution: Solution) -> Proof:
    from sdpgrid.diagnosis.proving import prove

    return prove(problem, solution)


def _thread_limit(threads: int | None) -> AbstractContextManager[object]:
    if threads is None:
        return nullcontext()
    from threadpoolctl import threadpool_limits

    limit: AbstractContextManager[object] = threadpool_limits(int(threads))
    return limit
