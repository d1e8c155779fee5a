"""The quantities of (D) at a weighted grid, computed from the problem's data alone."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sdpgrid.exceptions import InputError
from sdpgrid.linalg.arrays import Array, max_abs, negative_part
from sdpgrid.linalg.compressed import transposed_times
from sdpgrid.linalg.threads import multiplied
from sdpgrid.model.blocks import Block, SparseBlock
from sdpgrid.model.problem import Problem
from sdpgrid.model.solution import ArrowGrid, Solution, Status, WeightedGrid, undecomposed

MANY_GRIDS = 20
"""From here on, a copy of all the grids costs less than a call for each."""


class Dual(NamedTuple):
    """A point or a ray of (D)."""

    grids: Sequence[WeightedGrid]
    """For each of `psd_blocks`."""
    u: Array
    w: Array
    v: Array = np.zeros(0)
    """For each row of H, second-order cones too."""

    def is_finite(self) -> bool:
        parts = [part for grid in self.grids for part in (grid.points, grid.weights)]
        if len(self.grids) > MANY_GRIDS:
            parts = [np.concatenate(parts, axis=None)]
        return all(np.isfinite(part).all() for part in (self.u, self.w, self.v, *parts))

    def scaled(self, factor: float) -> "Dual":
        grids = tuple(WeightedGrid(grid.points, factor * grid.weights) for grid in self.grids)
        return Dual(grids, factor * self.u, factor * self.w, factor * self.v)


def dual_of(problem: Problem, solution: Solution) -> Dual | None:
    """The solution's Z, u, w and v, checked against the problem; None if one is missing."""
    orders = [order for cones, _ in problem.cones.second_order() for order in cones.orders.tolist()]
    arrows = len(orders)
    orders += [block.order for block in problem.psd_blocks]
    parts = (
        (solution.grids, len(orders), "grids"),
        (solution.u, len(problem.g), "entries in u"),
        (solution.w, len(problem.a), "entries in w"),
        (solution.v, sum(cones.size for cones, _ in problem.cones.nonsymmetric()), "entries in v"),
    )
    if any(part is None and size > 0 for part, size, _ in parts):
        return None
    for part, size, name in parts:
        if part is not None and len(part) != size:
            raise InputError(f"the solution has {len(part)} {name}, but the problem needs {size}")
    grids = tuple(solution.grids or ())
    for number, grid in enumerate(grids[arrows:], arrows):
        _check_order(grid, orders[number], number)
    u, w, v = (
        np.asarray([] if part is None else part, dtype=float)
        for part in (solution.u, solution.w, solution.v)
    )
    return Dual(grids[arrows:], u, w, _multipliers(problem, grids, v) if problem.cones else v)


def _check_order(grid: WeightedGrid, order: int, index: int) -> None:
    matrix = undecomposed(grid)
    if (grid.points if matrix is None else matrix).shape[1] != order:
        raise InputError(
            f"block {index + 1} has order {order}, "
            f"but its grid's points have {grid.points.shape[1]} coordinates"
        )


def _multipliers(problem: Problem, grids: tuple[WeightedGrid, ...], others: Array) -> Array:
    """One for each row of H, from the arrow blocks' grids and the other cones' multipliers."""
    v, numbered = np.empty(len(problem.h)), enumerate(grids)
    for cones, rows in problem.cones.second_order():
        parts = []
        for size, order, (index, grid) in zip(
            cones.sizes.tolist(), cones.orders.tolist(), numbered, strict=False
        ):
            is_own = isinstance(grid, ArrowGrid) and grid.cones is type(cones)
            if isinstance(grid, ArrowGrid) and is_own and len(grid.multiplier) == size:
                parts.append(grid.multiplier)
            else:
                _check_order(grid, order, index)
                parts.append(cones.multiplier(grid.points, grid.weights, size))
        v[rows] = np.concatenate(parts)
    for kind, rows in problem.cones.nonsymmetric():
        v[rows], others = np.split(others, [kind.size])
    return v


def dual_fields(problem: Problem, dual: Dual) -> dict[str, Any]:
    """The fields of a `Solution` from which `dual_of` gives this back."""
    arrows: list[WeightedGrid] = []
    for cones, rows in problem.cones.second_order():
        part, kind, starts = dual.v[rows], type(cones), cones.starts.tolist()
        ends = [*starts[1:], cones.size]
        arrows += [
            ArrowGrid(kind, part[start:end]) for start, end in zip(starts, ends, strict=True)
        ]
    others = [dual.v[rows] for _, rows in problem.cones.nonsymmetric()]
    v = np.concatenate(others) if others else None
    return {"grids": (*arrows, *dual.grids), "u": dual.u, "w": dual.w, "v": v}


def solution_of(
    problem: Problem, status: Status, x: Array | None, dual: Dual, **fields: Any
) -> Solution:
    return Solution(status, x, **dual_fields(problem, dual), **fields)


def dual_traces(problem: Problem, dual: Dual) -> Array:
    """tr F0 Z + g'u + a'w + h'v, then tr Fi Z + (G'u + A'w + H'v)_i for each i: (m + 1,)."""
    traces = np.zeros(problem.m + 1)
    traces[0] = problem.g @ dual.u + problem.a @ dual.w + problem.h @ dual.v
    for matrix, multipliers in ((problem.G, dual.u), (problem.A, dual.w), (problem.H, dual.v)):
        if len(multipliers):
            traces[1:] += transposed_times(matrix, multipliers)
    for block, grid in zip(problem.psd_blocks, dual.grids, strict=True):
        traces += _block_traces(block, grid)
    return traces


def dual_value(problem: Problem, dual: Dual) -> float:
    """-(tr F0 Z + g'u + a'w + h'v). A matrix variable has no F0, so its Z is not decomposed."""
    total = problem.g @ dual.u + problem.a @ dual.w + problem.h @ dual.v
    for block, grid in zip(problem.psd_blocks, dual.grids, strict=True):
        if not isinstance(block, SparseBlock) or 0 in block.values.indices:
            total += _block_traces(block, grid)[0]
    return -float(total)


def _block_traces(block: Block, grid: WeightedGrid) -> Array:
    columns = np.ascontiguousarray(grid.points.T)
    return block.traces(multiplied(columns, grid.weights), columns, is_symmetric=True)


def identity_traces(problem: Problem) -> Array:
    """`dual_traces` at Z = I, u = 1, w = 0 and v at the cones' centre."""
    traces = np.append(problem.g.sum(), problem.G.sum(axis=0))
    if problem.cones:
        centre = problem.cones.centre()
        traces += np.append(problem.h @ centre, centre @ problem.H)
    return np.asarray(sum((block.diagonal_sums() for block in problem.psd_blocks), traces))


def zero_dual(problem: Problem) -> Dual:
    grids = tuple(WeightedGrid(np.zeros((0, b.order)), np.zeros(0)) for b in problem.psd_blocks)
    return Dual(grids, *(np.zeros(len(part)) for part in (problem.g, problem.a, problem.h)))


def dual_size(dual: Dual) -> float:
    """The Frobenius norm of Z, u, w and v together. Z stays factored."""
    squares = dual.u @ dual.u + dual.w @ dual.w + dual.v @ dual.v
    for grid in dual.grids:
        if len(grid.weights) > grid.points.shape[1]:
            squares += np.square(grid.matrix()).sum()
        else:
            squares += grid.weights @ np.square(grid.points @ grid.points.T) @ grid.weights
    return float(np.sqrt(abs(squares)))


def dual_deficit(problem: Problem, dual: Dual) -> float:
    """How far the lowest eigenvalue of Z, or the least of u, is below 0, or v outside its cones."""
    outside = max_abs(problem.cones.dual_deficits(dual.v)) if problem.cones else 0.0
    return max_abs(np.array([outside, negative_part(dual.u), *map(_grid_deficit, dual.grids)]))


def _grid_deficit(grid: WeightedGrid) -> float:
    if (grid.weights >= 0).all():
        return 0.0
    triangle = np.asarray(np.linalg.qr(grid.points.T, mode="r"))
    small = (triangle * grid.weights) @ triangle.T
    return negative_part(np.linalg.eigvalsh(small)) if np.isfinite(small).all() else np.inf
