"""A re-solve in which only the blocks of F0 have changed keeps the sorting of its constraints."""

import numpy as np

from sdpgrid.discretize.moving.form import Form
from sdpgrid.linalg.analyses import KEPT_ENTRIES, Analyses
from sdpgrid.linalg.arrays import EPSILON, Array, Indices
from sdpgrid.model.blocks import SparseBlock
from sdpgrid.model.problem import Problem

# Presolve scales by the size of F0, so the same constraints come out with other roundings.
_ROUNDING = 16 * EPSILON


def form_of(problem: Problem, analyses: Analyses, *, with_face: bool) -> Form:
    blocks = [block for block in problem.blocks if isinstance(block, SparseBlock)]
    size = sum(block.nonzeros for block in blocks) + problem.G.nnz + problem.A.nnz
    if len(blocks) < len(problem.blocks) or size > KEPT_ENTRIES:
        return Form(problem, with_face=with_face)
    name = "form", with_face, problem.m, *(block.order for block in blocks)
    pattern, numbers = _constraints(problem, blocks)

    def anew() -> tuple[Form, Array]:
        return Form(problem, analyses, with_face=with_face), numbers

    form, before = analyses.of_pattern(name, pattern, anew)
    if before is numbers:
        return form
    if (np.abs(numbers - before) <= _ROUNDING * np.abs(before)).all():
        return form.with_cost_of(problem, analyses)
    analyses.forget(name)
    return analyses.of_pattern(name, pattern, anew)[0]


def _constraints(problem: Problem, blocks: list[SparseBlock]) -> tuple[list[Indices], Array]:
    """The pattern of all the data, and its numbers but for the blocks of F0."""
    G, A = problem.G, problem.A
    pattern = [G.indptr, G.indices, A.indptr, A.indices]
    numbers = [problem.c, G.data, problem.g, A.data, problem.a]
    for block in blocks:
        pattern += [block.rows, block.columns, block.values.indptr, block.values.indices]
        numbers.append(block.values.data * (block.values.indices > 0))
    return pattern, np.concatenate(numbers)
