"""The quantities of (D) at a weighted grid, computed from the problem's data alone."""

from typing import NamedTuple

import numpy as np

from sdpgrid.exceptions import InputError
from sdpgrid.linalg.arrays import Array
from sdpgrid.model.problem import Problem
from sdpgrid.model.solution import Solution, WeightedGrid


class Dual(NamedTuple):
    """A point or a ray of (D)."""

    grids: tuple[WeightedGrid, ...]
    u: Array
    w: Array

    def is_finite(self) -> bool:
        parts = [part for grid in self.grids for part in (grid.points, grid.weights)]
        return all(np.isfinite(part).all() for part in (self.u, self.w, *parts))


def dual_of(problem: Problem, solution: Solution) -> Dual | None:
    """The solution's Z, u and w, checked against the problem; None if one is missing."""
    parts = (
        (solution.grids, len(problem.blocks), "grids"),
        (solution.u, len(problem.g), "entries in u"),
        (solution.w, len(problem.a), "entries in w"),
    )
    if any(part is None and size > 0 for part, size, _ in parts):
        return None
    for part, size, name in parts:
        if part is not None and len(part) != size:
            raise InputError(f"the solution has {len(part)} {name}, but the problem needs {size}")
    grids = tuple(solution.grids or ())
    for number, (block, grid) in enumerate(zip(problem.blocks, grids, strict=True), 1):
        if grid.points.shape[1] != block.order:
            raise InputError(
                f"block {number} has order {block.order}, "
                f"but its grid's points have {grid.points.shape[1]} coordinates"
            )
    u, w = (np.asarray([] if v is None else v, dtype=float) for v in (solution.u, solution.w))
    return Dual(grids, u, w)


def dual_traces(problem: Problem, dual: Dual) -> Array:
    """tr F0 Z + g'u + a'w, then tr Fi Z + (G'u + A'w)_i for each i: (m + 1,)."""
    traces = np.empty(problem.m + 1)
    traces[0] = problem.g @ dual.u + problem.a @ dual.w
    traces[1:] = problem.G.T @ dual.u + problem.A.T @ dual.w
    for block, grid in zip(problem.blocks, dual.grids, strict=True):
        traces += block.traces(grid.points.T * grid.weights, grid.points.T)
    return traces


def grid_deficit(grid: WeightedGrid, row_scale: Array | None = None) -> float:
    """max(0, -lambda_min(Z)), or that of Z / (row_scale row_scale'). Z stays factored."""
    if (grid.weights >= 0).all():
        return 0.0
    points = grid.points if row_scale is None else grid.points / row_scale
    triangle = np.asarray(np.linalg.qr(points.T, mode="r"))
    return max(0.0, -float(np.linalg.eigvalsh((triangle * grid.weights) @ triangle.T)[0]))
