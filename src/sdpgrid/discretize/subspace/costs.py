"""How wide V is, and what a round costs for one block, in operations of BLAS."""

import math
from typing import NamedTuple

from sdpgrid.discretize.subspace.panels import schur_cost
from sdpgrid.discretize.subspace.positions import pairing_cost
from sdpgrid.interior.operators.base import SPARSE_COST
from sdpgrid.interior.stacks import STACK_CALLS, spectral_cost
from sdpgrid.model.blocks import Block, SparseBlock

SPARE_VECTORS = 8
MASTER_STEPS = 6
"""Newton steps in a typical master."""
# A pass over a number that is not in cache.
_PASS = 50.0
# The calls of a round, and its measurement by the verifier.
_ROUND_CALLS = 5e7
# An iterative search for eigenvectors, for each of their entries.
_SEARCH = 5e4
# A sparse solve takes about as long as a dense one of this order.
_SOLVE_ORDER = 400


class RoundCost(NamedTuple):
    """With the cheapest formulas for the curvature and the master."""

    once: float
    """The eigenvectors, the curvature and the master's data."""
    step: float
    """The block's share of one Newton step."""
    pairs_curvature: bool = False
    pairs_master: bool = False
    """Whether these come from pairs of positions."""

    def total(self, steps: int = MASTER_STEPS) -> float:
        return self.once + steps * self.step


def typical_rank(m: int) -> int:
    """Some optimal Z has a rank r with r (r + 1) / 2 <= m. Random problems have half of that."""
    return math.isqrt(m // 2) + 1


def width_for(rank: int) -> int:
    """The columns of V, which leave the rank of Z room to grow."""
    return 5 * rank // 4 + SPARE_VECTORS


def round_cost(block: Block, width: int, rank: int) -> RoundCost:
    n, m, is_sparse = block.order, block.m, isinstance(block, SparseBlock)
    search, solve, products = 2.0 * n**3 + 2000 * n**2, 2.0 * n**2, (2 * width + _PASS) * m * n**2
    if is_sparse:
        search, solve = min(search, _SEARCH * n * width), 2.0 * n * min(n, _SOLVE_ORDER)
        products = 2 * SPARSE_COST * block.nonzeros * width
    once, step = _ROUND_CALLS + search, STACK_CALLS + spectral_cost(width)
    projection = products + m * n * width * (2 * width + _PASS)
    curvature = m * rank * (solve + 2 * n * (width + m + 2 * _PASS))
    panels = step + schur_cost(width, m + 1) + 2 * _PASS * m * width**2
    choices = [RoundCost(once + projection + curvature, panels)]
    if isinstance(block, SparseBlock):
        once += pairing_cost(block, 4) + n * (solve + 4 * _PASS * n)
        paired = step + pairing_cost(block, 2) + 16 * len(block.rows) * width**2
        choices += [RoundCost(once + projection, panels, True), RoundCost(once, paired, True, True)]
    return min(choices, key=RoundCost.total)
