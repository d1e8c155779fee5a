"""What each route should take. The constants are fitted to runs on one core, and only their
ratios matter. A time is usually within a factor of three; a memory errs on the large side.
"""

from typing import Any, NamedTuple

import numpy as np

from sdpgrid.model.blocks import SparseBlock
from sdpgrid.model.problem import Problem
from sdpgrid.model.settings import Settings
from sdpgrid.solvers.auto.shape import Shape, triangle
from sdpgrid.tracking.progress import memory_shortfall

CLARABEL_ITERATIONS = 16
# Bytes for an entry of a factor, and for a row or a nonzero on its way through Python and a peer.
_FACTOR_BYTES, _ROW_BYTES = 32, 400
# Clarabel holds a block's scaling matrix, of the triangle's length squared, several times over.
_SCALING_BYTES = 100


class Cost(NamedTuple):
    """In seconds."""

    setup: float
    iteration: float

    def seconds(self, iterations: float) -> float:
        return self.setup + iterations * self.iteration

    def iterations(self, seconds: float) -> float:
        return (seconds - self.setup) / self.iteration


def clarabel_cost(shape: Shape) -> Cost:
    orders, numbers = shape.cliques
    return _clarabel_cost(numbers @ _block_seconds(orders), shape.nonzeros, shape.fill, shape.rows)


def clarabel_ceiling(problem: Problem) -> Cost:
    """With whole blocks and a full factor, which needs no pass over the data."""
    nonzeros = sum(matrix.nnz for matrix, _ in problem.rows)
    nonzeros += 0 if problem.Q is None else problem.Q.nnz
    blocks, rows = 0.0, sum(len(vector) for _, vector in problem.rows)
    for block in problem.psd_blocks:
        size = triangle(block.order)
        nonzeros += block.nonzeros if isinstance(block, SparseBlock) else size * block.m
        blocks, rows = blocks + _block_seconds(block.order), rows + size
    return _clarabel_cost(blocks, nonzeros, problem.m**2 / 2, rows)


def _clarabel_cost(blocks: float, nonzeros: float, fill: float, rows: float) -> Cost:
    iteration = 1e-4 + blocks + 2e-7 * nonzeros + 4e-8 * fill + 3e-12 * fill**1.5
    return Cost(iteration + 1e-6 * rows, iteration)


def _block_seconds(order: Any) -> Any:
    return 4e-6 + 5e-8 * triangle(order) ** 2 + 3e-12 * triangle(order) ** 3


def scs_cost(shape: Shape) -> Cost:
    problem, orders = shape.problem, shape.orders
    shares = np.where(shape.is_hermitian, 0.55, 1.0)
    projections = shares @ (9e-8 * orders**2 + 1.5e-10 * orders**3)
    projections += 3e-6 * sum(cones.count for cones, _ in problem.cones.nonsymmetric())
    linear = 1.3e-9 * (shape.nonzeros + shape.fill) + 1.5e-8 * (problem.m + shape.rows)
    setup = 5e-4 + 1e-6 * (shape.nonzeros + shape.rows) + 1e-10 * shape.fill**1.5
    return Cost(setup, 5e-6 + projections + linear)


def clarabel_shortfall(shape: Shape, settings: Settings) -> str | None:
    """Why it does not fit, or None. A failed allocation would abort the whole process."""
    orders, numbers = shape.cliques
    sizes, problem = triangle(orders), shape.problem
    # A block's rows may all meet each of its variables in the factor.
    blocks = _SCALING_BYTES * numbers @ sizes**2 + _FACTOR_BYTES * sizes @ shape.widths
    # A decomposition adds a variable for each entry that two cliques share.
    order = problem.m + (numbers - 1) @ sizes
    return _shortfall(shape, settings, float(blocks), float(order), joins_blocks=True)


def scs_shortfall(shape: Shape, settings: Settings) -> str | None:
    return _shortfall(shape, settings, 0.0, shape.coupled, joins_blocks=False)


def _shortfall(
    shape: Shape, settings: Settings, blocks: float, order: float, *, joins_blocks: bool
) -> str | None:
    """`order` is that of a factor which may be dense. Its pattern is looked at only if need be."""
    fixed = blocks + _ROW_BYTES * (shape.rows + shape.nonzeros + shape.problem.m)

    def shortfall(entries: float) -> str | None:
        return memory_shortfall(fixed + _FACTOR_BYTES * entries, settings)

    return shortfall(0) or (
        shortfall(order**2 / 2)
        and shortfall(shape.factor_entries(joins_blocks=joins_blocks, thorough=False))
        and shortfall(shape.factor_entries(joins_blocks=joins_blocks, thorough=True))
    )
