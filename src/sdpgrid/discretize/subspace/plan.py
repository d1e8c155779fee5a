"""Which blocks to reduce: the rounds' estimated cost against that of `interior`."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdpgrid.discretize.subspace.costs import MASTER_STEPS, round_cost, typical_rank, width_for
from sdpgrid.interior.cost import OPERATIONS_A_SECOND, estimate
from sdpgrid.interior.kkt.choice import dense_operations
from sdpgrid.interior.pieces import components
from sdpgrid.linalg.compressed import chosen_rows
from sdpgrid.model.blocks import Block, SparseBlock
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual

# Up to this order, the calls of a few masters outweigh all the arithmetic on a whole block.
_SMALL_ORDER = 40
# The Newton steps that an estimate for `interior` covers.
_WHOLE_STEPS = 15
# Presolve and the verifier, for each nonzero of a reduced block.
_EACH_NONZERO = 3e3
# A Newton step holds about this many n by n arrays, and this many m by m ones.
_WHOLE_ARRAYS = 16
_SCHUR_ARRAYS = 3


class _Course(NamedTuple):
    """How a run typically goes."""

    rounds: int
    rank_factor: int
    """The rank of Z along the way, in typical ranks."""


# Eigenvalue problems, which have a diagonal Fi, and dense problems go quickly. Elsewhere the
# eigenvectors are local, and a step can push many of them below 0. Fi that miss most rows, as in
# trusses and graphs, are the worst case.
_QUICK, _BANDED, _LOCAL = _Course(6, 1), _Course(11, 4), _Course(25, 4)
# Whole blocks are the surer way, so reducing must promise this much more speed.
_MARGIN = 1.25
# From a warm start, a run takes about this share of its rounds.
_WARM_SHARE = 0.5


class Plan(NamedTuple):
    """Costs are in operations of BLAS."""

    reduced: Sequence[int] = ()
    budget: float = math.inf
    """What whole blocks would cost. Rounds that stop there at most double the work."""
    shared_step: float = 0.0
    """The share of a master's Newton step that the other cones and the Newton matrix have."""


def cheapest_plan(problem: Problem, *, whole_fits: bool = True, is_warm: bool = False) -> Plan:
    """No block reduced, or all those above some order."""
    blocks, least = problem.psd_blocks, _least_order(problem.m)
    large = [index for index, block in enumerate(blocks) if block.order > least]
    budget = _whole_cost(problem) if large and whole_fits else math.inf
    best, best_cost = Plan((), budget), budget / _MARGIN
    # Blocks of much the same order share their fate, so that few plans are weighed.
    for digits in sorted({blocks[index].order.bit_length() for index in large}, reverse=True):
        reduced = tuple(index for index in large if blocks[index].order.bit_length() >= digits)
        plan = Plan(reduced, budget, _shared_step(problem, reduced))
        cost = _reduced_cost(problem, plan, _WARM_SHARE if is_warm else 1.0)
        if cost < best_cost and not any(_falls_apart(blocks[index]) for index in reduced):
            best, best_cost = plan, cost
    return best


def plan_behind(problem: Problem, dual: Dual) -> Plan:
    """That of the run that gave this Z, where a whole block has a point for each row in use."""
    pairs = enumerate(zip(problem.psd_blocks, dual.grids, strict=True))
    least = _least_order(problem.m)
    return Plan([k for k, (b, grid) in pairs if b.order > max(least, 2 * len(grid.weights))])


def expected_cost(problem: Problem) -> tuple[float, bool]:
    """Operations for a run, and whether it would reduce a block."""
    plan = cheapest_plan(problem)
    if plan.reduced:
        return _reduced_cost(problem, plan, 1.0), True
    return plan.budget if plan.budget < math.inf else _whole_cost(problem), False


def bytes_needed(problem: Problem, reduced: Sequence[int]) -> float:
    """The working memory of a run that reduces these blocks, with a dense Newton matrix."""
    m, width = problem.m, width_for(2 * typical_rank(problem.m))
    numbers = _SCHUR_ARRAYS * m**2 + 2 * m * len(problem.a)
    for index, block in enumerate(problem.psd_blocks):
        if index in reduced:
            numbers += 3 * m * width**2 + m * block.order * width
        else:
            numbers += _WHOLE_ARRAYS * block.order**2
    return 8.0 * numbers


def _least_order(m: int) -> int:
    return max(_SMALL_ORDER, 2 * width_for(typical_rank(m)))


def _whole_cost(problem: Problem) -> float:
    return estimate(problem).seconds * OPERATIONS_A_SECOND


def _shared_step(problem: Problem, reduced: Sequence[int]) -> float:
    chosen = set(reduced)
    others = tuple(block for index, block in enumerate(problem.psd_blocks) if index not in chosen)
    rest = _whole_cost(problem.replaced(psd_blocks=others)) / _WHOLE_STEPS
    return max(rest, dense_operations(problem.m, len(problem.a)))


def _reduced_cost(problem: Problem, plan: Plan, share: float) -> float:
    blocks = [problem.psd_blocks[index] for index in plan.reduced]
    courses = [_course(block) for block in blocks]
    each_round = MASTER_STEPS * plan.shared_step
    for block, course in zip(blocks, courses, strict=True):
        rank = min(course.rank_factor * typical_rank(problem.m), block.order // 3)
        each_round += round_cost(block, width_for(rank), rank).total()
    once = _EACH_NONZERO * sum(block.nonzeros for block in blocks)
    return once + share * max(course.rounds for course in courses) * each_round


def _course(block: Block) -> _Course:
    if not isinstance(block, SparseBlock):
        return _QUICK
    counts = np.bincount(block.values.indices, minlength=block.m + 1)[1:]
    if not counts.any() or 4 * np.median(counts[counts > 0]) < block.order:
        return _LOCAL
    on_diagonal = chosen_rows(block.values, np.flatnonzero(block.rows == block.columns))
    diagonals = np.bincount(on_diagonal.indices, minlength=block.m + 1)[1:]
    return _QUICK if ((diagonals == counts) & (counts == block.order)).any() else _BANDED


def _falls_apart(block: Block) -> bool:
    """Whether `interior` would split it into parts so small that it costs next to nothing."""
    if not isinstance(block, SparseBlock):
        return False
    labels = components(block.order, block.rows, block.columns)
    return bool(np.bincount(labels).max() <= _least_order(block.m))
