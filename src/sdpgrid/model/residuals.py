"""The quantities of (D) at a weighted grid, computed from the problem's data alone."""

from typing import NamedTuple

import numpy as np

from sdpgrid.exceptions import InputError
from sdpgrid.linalg.arrays import Array, negative_part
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

    def scaled(self, factor: float) -> "Dual":
        grids = tuple(WeightedGrid(grid.points, factor * grid.weights) for grid in self.grids)
        return Dual(grids, factor * self.u, factor * self.w)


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
    traces = np.zeros(problem.m + 1)
    traces[0] = problem.g @ dual.u + problem.a @ dual.w
    for matrix, multipliers in ((problem.G, dual.u), (problem.A, dual.w)):
        if len(multipliers):
            traces[1:] += matrix.T @ multipliers
    for block, grid in zip(problem.blocks, dual.grids, strict=True):
        traces += block.traces(grid.points.T * grid.weights, grid.points.T)
    return traces


def identity_traces(problem: Problem) -> Array:
    """`dual_traces` at Z = I, u = 1 and w = 0."""
    traces = np.append(problem.g.sum(), problem.G.sum(axis=0))
    return np.asarray(sum((block.diagonal_sums() for block in problem.blocks), traces))


def zero_dual(problem: Problem) -> Dual:
    grids = tuple(WeightedGrid(np.zeros((0, b.order)), np.zeros(0)) for b in problem.blocks)
    return Dual(grids, np.zeros(len(problem.g)), np.zeros(len(problem.a)))


def dual_size(dual: Dual) -> float:
    """The Frobenius norm of Z, u and w together. Z stays factored."""
    squares = dual.u @ dual.u + dual.w @ dual.w
    for grid in dual.grids:
        if len(grid.weights) > grid.points.shape[1]:
            squares += np.square(grid.matrix()).sum()
        else:
            squares += grid.weights @ np.square(grid.points @ grid.points.T) @ grid.weights
    return float(np.sqrt(abs(squares)))


def dual_deficit(dual: Dual) -> float:
    """How far the lowest eigenvalue of Z, or the least of u, is below 0."""
    return max([negative_part(dual.u), *map(_grid_deficit, dual.grids)])


def _grid_deficit(grid: WeightedGrid) -> float:
    if (grid.weights >= 0).all():
        return 0.0
    triangle = np.asarray(np.linalg.qr(grid.points.T, mode="r"))
    small = (triangle * grid.weights) @ triangle.T
    return negative_part(np.linalg.eigvalsh(small)) if np.isfinite(small).all() else np.inf
