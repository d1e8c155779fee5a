"""Which blocks are worth reducing, from rough operation counts."""

import math

from sdpgrid.model.blocks import Block
from sdpgrid.model.problem import Problem

# Typical counts of Newton steps: on the whole problem, and over all the masters of a run.
_WHOLE_STEPS = 18
_MASTER_STEPS = 100
_ROUNDS = 10
# Whole blocks are the surer way, so reducing must promise this much more speed.
_MARGIN = 1.5
# A Newton step spends about this many times n^3 operations on scaling and step lengths.
_STEP_CUBES = 40
# The calls of one Newton step cost about as much as this many operations.
_STEP_OVERHEAD = 1e7
# A Newton step holds about this many n by n arrays, and this many m by m ones.
_WHOLE_ARRAYS = 16
_SCHUR_ARRAYS = 3


def worth_reducing(block: Block) -> bool:
    fits = block.order > 2 * _subspace_size(block.m)
    return fits and _MARGIN * _reduced_cost(block) < whole_cost(block)


def expected_cost(problem: Problem) -> tuple[float, bool]:
    """Operations for a run, and whether it would reduce a block."""
    reduced = [block for block in problem.psd_blocks if worth_reducing(block)]
    whole = [block for block in problem.psd_blocks if not worth_reducing(block)]
    shared = _WHOLE_STEPS * (problem.m**3 / 3 + _STEP_OVERHEAD)
    cost = sum(map(_reduced_cost, reduced)) + sum(whole_cost(block) - shared for block in whole)
    return cost + shared, bool(reduced)


def _reduced_cost(block: Block) -> float:
    order, m = block.order, block.m
    size = _subspace_size(m)
    each_round = (
        min(4 * order**3, 1e6 * order) + 20 * block.nonzeros * size + 2 * m * order * size**2
    )
    return _MASTER_STEPS * step_cost(size, m) + _ROUNDS * each_round


def step_cost(size: int, m: int) -> float:
    """Operations in one Newton step of a master whose V has this many columns."""
    return _dense_cost(size, m) + _STEP_CUBES * size**3 + m**3 / 3 + _STEP_OVERHEAD


def whole_cost(block: Block) -> float:
    """Operations to solve a problem with this block whole."""
    order, m = block.order, block.m
    schur = min(_dense_cost(order, m), 4.0 * order**2 * block.nonzeros, 300.0 * block.nonzeros**2)
    return _WHOLE_STEPS * (_STEP_CUBES * order**3 + schur + m**3 / 3 + _STEP_OVERHEAD)


def bytes_needed(problem: Problem, reduced: list[int]) -> float:
    """The working memory of a run that reduces these blocks, with a dense Newton matrix."""
    m, size = problem.m, _subspace_size(problem.m)
    numbers = _SCHUR_ARRAYS * m**2 + 2 * m * len(problem.a)
    for index, block in enumerate(problem.psd_blocks):
        if index in reduced:
            numbers += 3 * m * size**2 + m * block.order * size
        else:
            numbers += _WHOLE_ARRAYS * block.order**2
    return 8.0 * numbers


def _dense_cost(order: int, m: int) -> float:
    return 4.0 * m * order**3 + float(m * order) ** 2


def _subspace_size(m: int) -> int:
    """Some optimal Z has rank r with r (r + 1) / 2 <= m; V is a small multiple of a typical one."""
    return int(1.5 * math.sqrt(2 * m)) + 10
