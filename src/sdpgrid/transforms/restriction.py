"""Exact rewritings that give a problem the interior that a proof needs."""

import numpy as np
import scipy.sparse as sp

from sdpgrid.linalg.arrays import Array, Indices
from sdpgrid.model.blocks import Block, shifted_constant
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual
from sdpgrid.model.solution import WeightedGrid


class Regularised:
    """The same feasible set and objective, without two things that only hide an interior.

    An empty row of a block gets a positive number on the diagonal of F0. And two opposite
    inequalities, which is how an SDPA file states an equality, become one.
    """

    def __init__(self, original: Problem) -> None:
        self.used = list(map(_used_rows, original.psd_blocks))
        """For each block, 1 for a row with an entry and 0 for an empty one."""
        rows = sp.hstack((sp.csr_array(original.g[:, None]), original.G), format="csr")
        self._first, self._second = _opposite_rows(rows)
        self._rest = np.setdiff1d(np.arange(len(original.g)), [*self._first, *self._second])
        equalities = sp.vstack((original.A, original.G[self._first]))
        self.problem = Problem(
            original.c,
            *map(_filled, original.psd_blocks, self.used),
            inequalities=(original.G[self._rest], original.g[self._rest]),
            equalities=(equalities, np.append(original.a, original.g[self._first])),
            cones=(original.H, original.h, original.cones.parts),
        )

    @property
    def is_changed(self) -> bool:
        return len(self._first) > 0 or not all(used.all() for used in self.used)

    def carry_dual(self, dual: Dual) -> Dual:
        pairs = zip(dual.grids, self.used, strict=True)
        grids = tuple(WeightedGrid(grid.points * used, grid.weights) for grid, used in pairs)
        w = np.append(dual.w, dual.u[self._first] - dual.u[self._second])
        return Dual(grids, dual.u[self._rest], w, dual.v)


def on_rows(problem: Problem, blocks: list[Array], inequalities: Array) -> Problem:
    """The relaxation that keeps the rows marked 1, and has zeros in those marked 0."""
    every, ones = np.arange(problem.m + 1), np.ones(problem.m + 1)
    return Problem(
        problem.c,
        *(
            b.transformed(rows, every, ones)
            for b, rows in zip(problem.psd_blocks, blocks, strict=True)
        ),
        inequalities=(sp.diags_array(inequalities) @ problem.G, inequalities * problem.g),
        equalities=(problem.A, problem.a),
    )


def on_variables(problem: Problem, marks: Array) -> Problem:
    """The problem in which the variables marked 0 do nothing, as if they were held at 0."""
    every, weights = np.arange(problem.m + 1), np.append(1.0, marks)
    return Problem(
        problem.c * marks,
        *(block.transformed(np.ones(block.order), every, weights) for block in problem.psd_blocks),
        inequalities=(problem.G @ sp.diags_array(marks), problem.g),
        equalities=(problem.A @ sp.diags_array(marks), problem.a),
    )


def _used_rows(block: Block) -> Array:
    outline = block.outline(np.ones(block.m))
    return outline.by_row(np.ones(len(outline.row)), block.order)


def _filled(block: Block, used: Array) -> Block:
    if used.all():
        return block
    return shifted_constant(block, (1 - used) * (block.largest_entries().max() or 1.0))


def _opposite_rows(rows: sp.csr_array) -> tuple[Indices, Indices]:
    unmatched: dict[bytes, int] = {}
    pairs = []
    for index in range(rows.shape[0]):
        part = slice(*rows.indptr[index : index + 2])
        places, values = rows.indices[part].tobytes(), rows.data[part]
        if (other := unmatched.pop(places + (-values).tobytes(), None)) is not None:
            pairs.append((other, index))
        elif len(values):
            unmatched[places + values.tobytes()] = index
    first, second = np.array(pairs, dtype=int).reshape(-1, 2).T
    return first, second
