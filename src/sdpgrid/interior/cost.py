"""What a run of `interior` will take, from the sizes and the patterns of the data alone."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sdpgrid.interior.kkt.choice import dense_operations, sparse_operations
from sdpgrid.interior.kkt.sparse import LONG_ROW
from sdpgrid.interior.operators.dense import dense_cost, is_flat
from sdpgrid.interior.operators.schur import split
from sdpgrid.interior.stacks import ALWAYS_DENSE, STACK_CALLS, spectral_cost
from sdpgrid.linalg.arrays import Indices, Sparse
from sdpgrid.linalg.fill import factor_size
from sdpgrid.model.blocks import Block, SparseBlock
from sdpgrid.model.problem import Problem
from sdpgrid.model.settings import Settings
from sdpgrid.tracking.progress import memory_shortfall

# Fitted to runs on one core. Costs are in operations of BLAS, which does this many a second.
OPERATIONS_A_SECOND = 3e10
_ITERATIONS = 15
# Presolve and the verifier, in all and for each block and nonzero.
_FIXED, _EACH_BLOCK, _EACH_NONZERO = 1.5e8, 3e6, 8e3
# In one iteration: the calls of the main loop, and the passes over a row and over its nonzeros.
_LOOP_CALLS, _EACH_ROW, _EACH_ENTRY = 1.4e7, 6e3, 500.0
# A dense factorisation below this is not worth an analysis of the pattern.
_CHEAP_FACTOR = 2e8
# A band typically has this many times the operations of a good ordering.
_BAND_EXCESS = 4.0
# Arrays of a block's size that a step holds, and bytes for an entry of a sparse matrix or factor.
_BLOCK_ARRAYS, _ENTRY_BYTES, _FACTOR_BYTES = 30, 200, 16


_Uses = tuple[Indices, Indices]
"""The variables in a block, and the nonzeros of each."""


class Estimate(NamedTuple):
    seconds: float
    bytes: float


def estimate(problem: Problem, *, thorough: bool = False) -> Estimate:
    """For a problem with native cones, presolved or not. Usually within a factor of three.

    A sparse factor is bounded by a band. `thorough` also tries the ordering that a run does, which
    can take seconds.
    """
    uses = [_uses(block) for block in problem.psd_blocks]
    operations, numbers = _blocks(problem, uses)
    factor, factor_bytes = _factorisation(problem, uses, thorough)
    rows, entries = len(problem.g) + 3 * len(problem.h), sum(part.nnz for part, _ in problem.rows)
    operations += factor + _LOOP_CALLS + _EACH_ROW * rows + _EACH_ENTRY * entries
    operations += STACK_CALLS * (bool(len(problem.g)) + 3 * bool(problem.cones))
    entries += sum(int(counts.sum()) for _, counts in uses)
    once = _FIXED + _EACH_BLOCK * len(uses) + _EACH_NONZERO * entries
    memory = 8 * numbers + factor_bytes + _ENTRY_BYTES * entries
    return Estimate((once + _ITERATIONS * operations) / OPERATIONS_A_SECOND, memory)


def memory_missing(problem: Problem, settings: Settings) -> str | None:
    """Why a run does not fit, or None if it does. A crude bound settles that for most problems."""
    rows = len(problem.a) + len(problem.g) + len(problem.h)
    squares = sum(block.order**2 for block in problem.psd_blocks)
    crude = 8.0 * (problem.m + _BLOCK_ARRAYS) * (3 * (problem.m + rows) + 2 * squares)
    return (
        memory_shortfall(crude, settings)
        and memory_shortfall(estimate(problem).bytes, settings)
        and memory_shortfall(estimate(problem, thorough=True).bytes, settings)
    )


def _uses(block: Block) -> _Uses:
    if not isinstance(block, SparseBlock):
        return np.arange(block.m), np.full(block.m, block.order * (block.order + 1) // 2)
    counts = np.bincount(block.values.indices)[1:]
    variables = counts.nonzero()[0]
    return variables, counts[variables]


def _blocks(problem: Problem, uses: list[_Uses]) -> tuple[float, float]:
    """Operations in an iteration, and numbers held, for the blocks and their Schur complements."""
    blocks = problem.psd_blocks
    parts = np.array([1 + block.is_hermitian for block in blocks], dtype=int)
    orders = np.array([block.order for block in blocks], dtype=float) / parts
    widths = np.array([len(variables) for variables, _ in uses], dtype=float)
    schur, stored = np.array(dense_cost(orders, widths)), 1.5 * widths * orders**2
    for k in np.flatnonzero(schur > ALWAYS_DENSE):
        order, counts = int(orders[k]), uses[k][1] // parts[k]
        cost = split(order, counts.clip(1, order), int(counts.sum()))[1] + ALWAYS_DENSE / 2
        if cost < schur[k]:
            schur[k], stored[k] = cost, 0.0
    operations = (schur + spectral_cost(orders)) @ (2 * parts - 1)
    operations += STACK_CALLS * math.sqrt(len(np.unique(orders)))
    widths = widths[~is_flat(orders, widths)]
    return float(operations), float(
        parts @ (stored + _BLOCK_ARRAYS * orders**2) + 2 * widths @ widths
    )


def _factorisation(problem: Problem, uses: list[_Uses], thorough: bool) -> tuple[float, float]:
    """Operations in an iteration, and bytes, to assemble and factor the KKT matrix."""
    m, p = problem.m, len(problem.a)
    rows = [part for part in (problem.G, problem.H) if part.nnz]
    lengths = np.concatenate([np.zeros(0), *(np.diff(part.indptr) for part in rows)])
    squares = float(np.minimum(200 * lengths**2, float(m) ** 2).sum())
    dense = dense_operations(m, p) + squares, 8.0 * ((m + p) ** 2 + m * p)
    widths = np.array([len(variables) for variables, _ in uses], dtype=float)
    entries = widths @ widths / 2 + lengths @ np.where(lengths > LONG_ROW, 1, lengths / 2)
    if dense[0] < max(_CHEAP_FACTOR, sparse_operations(entries, widths.max(initial=0) ** 3 / 3)):
        return dense
    size = factor_size(_pattern(problem, uses), 0.0 if thorough else math.inf)
    sparse = sparse_operations(entries, size.operations / (1 if thorough else _BAND_EXCESS))
    return min(dense, (sparse, _ENTRY_BYTES * entries + _FACTOR_BYTES * size.entries))


def _pattern(problem: Problem, uses: list[_Uses]) -> Sparse:
    """The lower triangle of the KKT matrix, with long rows and the equalities as its border."""
    m, cones = problem.m, problem.cones
    rows = sp.vstack((problem.G, problem.H), format="csr", dtype=bool)
    by_cone = sp.csr_array(cones.by_cone(np.ones(cones.size)).T @ abs(problem.H), dtype=bool)
    rows = sp.vstack((rows, by_cone), format="csr")
    is_long = np.diff(rows.indptr) > LONG_ROW
    columns = np.concatenate([np.zeros(0, dtype=int), *(variables for variables, _ in uses)])
    starts = np.cumsum([0, *(len(variables) for variables, _ in uses)])
    blocks = sp.csr_array((np.ones(len(columns), bool), columns, starts), shape=(len(uses), m))
    cliques = sp.vstack((blocks, rows[~is_long]), format="csr")
    pattern = sp.vstack((cliques.T @ cliques, rows[is_long], problem.A.astype(bool)), format="csr")
    pattern.resize((pattern.shape[0],) * 2)
    return pattern
