"""A warm start: the point of an earlier solution, as far as it has one."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from sdpgrid.exceptions import InputError
from sdpgrid.linalg.analyses import Analyses
from sdpgrid.linalg.arrays import Array
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual, dual_fields, dual_of
from sdpgrid.model.solution import Solution, Status, WeightedGrid

# They last as long as an answer's last grid does, and no file or copy of it is burdened with them.
_analyses: WeakKeyDictionary[WeightedGrid, Analyses] = WeakKeyDictionary()


class Start(NamedTuple):
    """At least one of the two is there, and finite."""

    x: Array | None
    dual: Dual | None
    method: str = ""
    """Who answered with it, if that was not an interior-point run of ours."""


def start_of(problem: Problem, solution: Solution | None) -> Start | None:
    """None for a solution with a ray or without a point. Raises if it has another shape."""
    if solution is None:
        return None
    try:
        for name, vector in (("x", solution.x), ("direction", solution.direction)):
            if vector is not None and np.shape(vector) != (problem.m,):
                raise InputError(
                    f"its {name} has shape {np.shape(vector)}, but the problem has m = {problem.m}"
                )
        dual = dual_of(problem, solution)
    except InputError as error:
        raise InputError(f"the start does not fit the problem: {error}") from None
    if solution.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return None
    x = None if solution.x is None else np.asarray(solution.x, dtype=float)
    x = x if x is not None and np.isfinite(x).all() else None
    dual = dual if dual is not None and dual.is_finite() else None
    return None if x is None and dual is None else Start(x, dual, solution.method)


def bare_start(problem: Problem, solution: Solution) -> Solution | None:
    """The point and who answered with it. A whole copy would read the bounds, and so prove them."""
    if (start := start_of(problem, solution)) is None:
        return None
    fields = {} if start.dual is None else dual_fields(problem, start.dual)
    is_answer = solution.status == Status.OPTIMAL and not solution.interior_point
    return Solution(
        Status.INACCURATE, start.x, method=solution.method if is_answer else "", **fields
    )


def keep_analyses(solution: Solution, analyses: Analyses) -> None:
    """For a re-solve that starts from this solution."""
    if solution.grids:
        _analyses[solution.grids[-1]] = analyses


def analyses_of(start: Solution | None) -> Analyses | None:
    return _analyses.get(start.grids[-1]) if start and start.grids else None
