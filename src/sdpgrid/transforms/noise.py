"""Constants at the level of rounding that no variable meets, such as 0 = 5e-18, taken as zero.

A modelling layer leaves them where terms should cancel. Equilibration would blow one up into a
contradiction. Small numbers in a row with a variable are left alone: they may be its unit.
"""

import numpy as np

from sdpgrid.linalg.arrays import Array, Matrix, max_abs
from sdpgrid.linalg.compressed import counts
from sdpgrid.model.blocks import Block, SparseBlock
from sdpgrid.model.problem import Problem

NOISE = 1e-14
"""This share of the largest number of its kind is what a sum of some dozen terms may be off by."""


def without_noise(problem: Problem) -> tuple[Problem, list[str]]:
    """The problem itself if there is no noise, and words for each kind that was found."""
    notes: list[str] = []

    def cleaned(values: Array, is_alone: Matrix, scale: float, words: str) -> Array:
        is_noise = is_alone & (values != 0) & (np.abs(values) <= NOISE * scale)
        if is_noise.any():
            notes.append(words.format(max(values[is_noise], key=abs)))
        return np.where(is_noise, 0.0, values)

    sizes = [block.largest_entries() for block in problem.psd_blocks]
    in_blocks = np.max([np.zeros(problem.m + 1), *sizes], axis=0)
    linear = []
    for matrix, vector, words in (
        (problem.G, problem.g, "the inequality {:.1e} >= 0"),
        (problem.A, problem.a, "the equality {:.1e} = 0"),
    ):
        scale = max(max_abs(matrix.data), max_abs(vector)) if matrix.nnz else max_abs(in_blocks)
        is_empty = (np.diff(matrix.indptr) == 0) & ((vector < 0) | (matrix is problem.A))
        linear.append((matrix, cleaned(vector, is_empty, scale, words)))
    is_unused = in_blocks[1:] == 0
    is_unused[problem.G.indices] = is_unused[problem.A.indices] = False
    is_unused[problem.H.indices] = False
    c = cleaned(problem.c, is_unused, max_abs(problem.c), "the cost {:.1e} of an unused variable")
    h, cones = problem.h, problem.cones
    if cones:
        is_alone = cones.sums(np.diff(problem.H.indptr)) == 0
        scale = max(max_abs(problem.H.data), max_abs(h), max_abs(in_blocks))
        h = h * (cleaned(cones.norms(h), is_alone, scale, "a cone of size {:.1e}") > 0)[cones.owner]
    blocks = []
    for block, largest in zip(problem.psd_blocks, sizes, strict=True):
        constants = _lone_constants(block)
        scale = max_abs(largest if largest[1:].any() else in_blocks)
        kept = cleaned(constants, True, scale, "a row of F0 of size {:.1e}") == constants
        every, ones = np.arange(problem.m + 1), np.ones(problem.m + 1)
        blocks.append(block if kept.all() else block.transformed(1.0 * kept, every, ones))
    if not notes:
        return problem, notes
    (_, g), (_, a) = linear
    return problem.replaced(c=c, psd_blocks=tuple(blocks), g=g, a=a, h=h), notes


def may_have_noise(problem: Problem) -> bool:
    """A quick test that errs towards yes. It holds as well with the small blocks gathered."""
    rows = [(matrix, vector) for matrix, vector in problem.rows if len(vector)]
    lone = [*map(_lone_constants, problem.psd_blocks), *(v[counts(M) == 0] for M, v in rows)]
    if np.count_nonzero(constants := np.abs(np.concatenate([np.zeros(0), *lone]))):
        every = [block.largest_entries() for block in problem.psd_blocks]
        every += [part for matrix, vector in rows for part in (matrix.data, vector)]
        if constants[constants > 0].min() <= NOISE * max(map(max_abs, every)):
            return True
    unused = np.concatenate(((0.0,), problem.c))
    for matrix, _ in rows:
        unused[1:].put(matrix.indices, 0.0)
    for block in problem.psd_blocks:
        if isinstance(block, SparseBlock):
            unused.put(block.values.indices, 0.0)
        else:
            unused[block.largest_entries() > 0] = 0.0
    return bool(np.count_nonzero(unused))


def _lone_constants(block: Block) -> Array:
    """For each row in which no variable has an entry, the largest of F0; 0 for the others."""
    if (is_met := block.has_variables()).all():
        return np.zeros(block.order)
    outline = block.outline(np.ones(block.m))
    return outline.by_row(outline.constant, block.order) * ~is_met
