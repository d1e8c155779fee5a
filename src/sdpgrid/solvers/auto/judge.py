"""A peer's answer is `auto`'s only if the verifier passes it, and nothing speaks against it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdpgrid.certify.glance import Glance
from sdpgrid.certify.verifier import SLACK, Verifier, verify
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import dual_fields, dual_of, dual_value
from sdpgrid.model.solution import (
    ANSWERS,
    ArrowGrid,
    Solution,
    Status,
    WeightedGrid,
    changed,
    point_count,
)
from sdpgrid.tracking.divergence import LARGE_X, SIZEABLE_X, Divergence
from sdpgrid.transforms.epigraph import Epigraph
from sdpgrid.transforms.table import Table


class Verdict(NamedTuple):
    solution: Solution
    """With the status that `auto` can stand behind."""
    is_verified: bool


class Judge:
    """The standard form is found once, and only when there is a point to judge."""

    def __init__(self, problem: Problem, tol: float) -> None:
        self._problem, self._tol = problem, tol

    @cached_property
    def table(self) -> Table | None:
        return Table.of(self._problem)

    def verdict(self, solution: Solution, *, stalled: bool, large: Callable[[], float]) -> Verdict:
        """`stalled` and `large` are as for `Divergence.doubt_at_sight`."""
        is_ray = solution.status in (Status.INFEASIBLE, Status.UNBOUNDED)
        if solution.x is None and not is_ray:
            return Verdict(solution, False)
        if not (is_ray or stalled) and self._is_plainly_right(solution):
            points = sum(block.order for block in self._problem.psd_blocks)
            judged = changed(solution, status=Status.OPTIMAL, message="", grid_points=points)
            return Verdict(judged, True)
        solution = _with_plain_grids(solution)
        if is_ray:
            if not verify(self._problem, solution, self._tol).verified:
                return Verdict(_refused(solution), False)
            return Verdict(_normalised(self._problem, solution), True)
        verifier = self._verifier
        carried = self._epigraph.carry(solution) if self._epigraph else solution
        x, dual = carried.x, dual_of(verifier.problem, carried)
        if x is None or dual is None or not (np.isfinite(x).all() and dual.is_finite()):
            return Verdict(_refused(solution), False)
        if not verifier.meets(x, dual, SLACK * self._tol):
            return Verdict(_refused(solution), False)
        divergence = Divergence(verifier.presolved, self._tol)
        divergence.has_stalled = stalled
        substitution, details = verifier.presolved.substitution, dict(solution.details)
        x, dual = substitution.carry_x(x), substitution.carry_dual(dual)
        notes = [f"{words} was taken as zero" for words in verifier.presolved.noise]
        if doubt := divergence.dual_doubt(dual):
            details["dual_doubt"] = doubt
        if doubt := divergence.doubt_at_sight(x, dual, large):
            details["doubt"] = doubt
            notes.insert(0, f"the errors are small; the value may be far off: {doubt}")
        status = Status.INACCURATE if doubt else Status.OPTIMAL
        judged = replace(solution, status=status, message="; ".join(notes), details=details)
        return Verdict(judged, True)

    def _is_plainly_right(self, solution: Solution) -> bool:
        """Whether a glance passes it, at sizes that raise no doubt."""
        # SCS's Z lies on the boundary, where no glance passes it.
        if solution.method == "scs" or not self._glance:
            return False
        sizes = self._glance.passes(solution, SLACK * self._tol)
        return sizes is not None and sizes.x < SIZEABLE_X / 2 and sizes.dual < LARGE_X / 2

    @cached_property
    def _glance(self) -> Glance | None:
        return Glance.at(self.table) if self.table else None

    @cached_property
    def _epigraph(self) -> Epigraph | None:
        return None if self._problem.Q is None else Epigraph(self._problem)

    @cached_property
    def _verifier(self) -> Verifier:
        return Verifier(self._epigraph.problem if self._epigraph else self._problem)


def _with_plain_grids(solution: Solution) -> Solution:
    """As our methods give them: no weight is below 0, not even by rounding."""
    if not solution.grids:
        return solution
    grids = tuple(
        grid
        if isinstance(grid, ArrowGrid) or not grid.weights.min(initial=0.0) < 0
        else WeightedGrid(grid.points, grid.weights.clip(0))
        for grid in solution.grids
    )
    return replace(solution, grids=grids, grid_points=point_count(grids))


def _normalised(problem: Problem, solution: Solution) -> Solution:
    """A ray as our methods give it: with c'd = -1, or with tr F0 Z = -1."""
    if solution.direction is not None:
        direction = solution.direction / -(problem.c @ solution.direction)
        return replace(solution, direction=direction, message="")
    ray = dual_of(problem, solution)
    assert ray is not None
    fields = dual_fields(problem, ray.scaled(1 / dual_value(problem, ray)))
    return replace(solution, message="", **fields)


def _refused(solution: Solution) -> Solution:
    if solution.status not in ANSWERS:
        return solution
    message = f"{solution.method} said {solution.status}, which the verifier refused"
    return replace(solution, status=Status.INACCURATE, message=message)
