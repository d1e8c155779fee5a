"""Lower bounds that need no interior: a small grid whose weights are solved for exactly.

Z is a sum of b y y' over the points, so it is PSD once every weight b is nonnegative. That holds
for the vertex of a grid's LP even where (D) has no strictly feasible point, as in the paper's
second example.
"""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction

import numpy as np

from sdpgrid.linalg.arrays import Array, dense, max_abs
from sdpgrid.linalg.exact import exact_solution
from sdpgrid.linalg.rigorous import float_below
from sdpgrid.model.blocks import Block
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual
from sdpgrid.model.solution import WeightedGrid

# The digits of the fractions grow with m, so the work grows as its fifth power.
_MAX_VARIABLES = 25
_MAX_PRODUCTS = 2e5
# A face of the cone is often spanned by simple vectors, which an answer has to a few digits.
_DENOMINATOR = 60
_LIGHT = 1e-5

_Term = tuple[Fraction, list[Fraction]]
"""A weight, and what it multiplies in each of the traces with F0 to Fm."""


def rational_lower_bound(problem: Problem, dual: Dual, check_clock: Callable[[], None]) -> float:
    """The value of an exactly feasible point near this one; -inf if none is found."""
    pairs = list(zip(problem.psd_blocks, dual.grids, strict=True))
    products = sum(block.nonzeros * len(grid.weights) for block, grid in pairs)
    products += problem.m * (len(dual.u) + len(dual.w))
    if problem.m > _MAX_VARIABLES or products > _MAX_PRODUCTS:
        return -math.inf
    free = list(_linear_terms(problem.a, dense(problem.A), dual.w))
    for is_simplified in (False, True):
        signed = list(_linear_terms(problem.g, dense(problem.G), dual.u))
        for block, grid in pairs:
            signed += _grid_terms(block, grid, is_simplified)
        signed.sort(key=lambda term: -term[0])
        least = _LIGHT * signed[0][0] if is_simplified and signed else 0
        value = _value(problem.c, free, [term for term in signed if term[0] > least], check_clock)
        if value is not None:
            return float_below(value)
    return -math.inf


def _value(
    c: Array, free: list[_Term], signed: list[_Term], check_clock: Callable[[], None]
) -> Fraction | None:
    """Correct the free weights, then the heaviest others, to meet every equation."""
    terms = free + signed
    rows = [[traces[i] for _, traces in terms] for i in range(len(c) + 1)]
    reached = [sum(weight * traces[i] for weight, traces in terms) for i in range(len(c) + 1)]
    missing = [Fraction(cost) - value for cost, value in zip(c, reached[1:], strict=True)]
    steps = exact_solution(rows[1:], missing, check_clock) if len(c) else [Fraction()] * len(terms)
    if steps is None:
        return None
    weights = [weight + step for (weight, _), step in zip(terms, steps, strict=True)]
    if any(weight < 0 for weight in weights[len(free) :]):
        return None
    return -sum((a * b for a, b in zip(weights, rows[0], strict=True)), Fraction())


def _linear_terms(constants: Array, matrix: Array, multipliers: Array) -> Iterator[_Term]:
    for multiplier, row in zip(multipliers, np.column_stack((constants, matrix)), strict=True):
        yield Fraction(multiplier), list(map(Fraction, row))


def _grid_terms(block: Block, grid: WeightedGrid, is_simplified: bool) -> Iterator[_Term]:
    entries = list(zip(*(part.tolist() for part in block.entries()), strict=True))
    if is_simplified:
        grid = WeightedGrid.from_matrix(grid.matrix())
    for point, weight in zip(grid.points, grid.weights, strict=True):
        size = max_abs(point) if is_simplified else 1.0
        if not 0 < weight * size**2 < math.inf:
            continue
        y = list(map(Fraction, point / size))
        if is_simplified:
            y = [value.limit_denominator(_DENOMINATOR) for value in y]
        traces = [Fraction()] * (block.m + 1)
        for matrix, row, column, value in entries:
            traces[matrix] += (1 + (row != column)) * Fraction(value) * y[row] * y[column]
        yield Fraction(weight * size**2), traces
