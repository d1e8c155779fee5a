"""Cones for the blocks that are kept whole and for the inequalities, and Z back from them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sdpgrid.interior.cones import Cone, LinearCone, SemidefiniteCone
from sdpgrid.interior.operators import DenseStack, SparseOperator
from sdpgrid.linalg.arrays import Array, Indices, Sparse
from sdpgrid.model.blocks import Block, DenseBlock, Entries, SparseBlock
from sdpgrid.model.problem import Problem
from sdpgrid.model.solution import WeightedGrid

# Below this many operations a dense Schur complement costs less than the calls of a sparse one.
_ALWAYS_DENSE = 3e7
# Numbers in one stack, and in its blocks' local Schur complements.
_STACK_SIZE = 1 << 22


class _Piece(NamedTuple):
    """Rows of a block that no entry joins to its other rows."""

    block: int
    rows: Indices
    entries: Entries


class WholeBlocks:
    """Blocks split into their connected parts and stacked by order, as cones."""

    def __init__(self, problem: Problem, indices: Sequence[int]) -> None:
        self._problem, self._indices = problem, indices
        self._placed: list[tuple[SemidefiniteCone, list[tuple[int, Indices]]]] = []
        pieces: list[_Piece] = []
        for index in indices:
            block = problem.psd_blocks[index]
            if isinstance(block, DenseBlock) and dense_cost(block.order, block.m) > _ALWAYS_DENSE:
                self._placed.append((full_cone(block.matrices), [(index, np.arange(block.order))]))
            else:
                pieces += _pieces(index, block)
        self._scalars = [piece for piece in pieces if len(piece.rows) == 1]
        self._place([piece for piece in pieces if len(piece.rows) > 1])
        rows = _linear_rows(problem, self._scalars)
        self._linear = LinearCone(rows) if rows.shape[0] else None
        self.cones: list[Cone] = [cone for cone, _ in self._placed]
        if self._linear:
            self.cones.append(self._linear)

    def dual(self) -> tuple[dict[int, WeightedGrid], Array]:
        """The cones' present Z by block, and u."""
        multipliers = self._linear.multipliers() if self._linear else np.zeros(0)
        u, scalars = np.split(multipliers, [len(self._problem.g)])
        parts: dict[int, list[tuple[Indices, Array]]] = {index: [] for index in self._indices}
        for cone, places in self._placed:
            for factor, (index, rows) in zip(cone.factors(), places, strict=True):
                parts[index].append((rows, factor))
        for piece, value in zip(self._scalars, scalars, strict=True):
            parts[piece.block].append((piece.rows, np.sqrt([[value]])))
        grids = {}
        for index, factors in parts.items():
            points = np.zeros(
                (sum(len(r) for r, _ in factors), self._problem.psd_blocks[index].order)
            )
            start = 0
            for rows, factor in factors:
                points[start : start + len(rows), rows] = factor.T
                start += len(rows)
            grids[index] = WeightedGrid(points, np.ones(len(points)))
        return grids, u

    def _place(self, pieces: list[_Piece]) -> None:
        m = self._problem.m
        stacks: dict[tuple[int, int], list[_Piece]] = defaultdict(list)
        for piece in pieces:
            order, width = len(piece.rows), len(np.unique(piece.entries.matrix))
            if dense_cost(order, width) > _ALWAYS_DENSE:
                operator = SparseOperator(SparseBlock.from_entries(order, m, piece.entries))
                if operator.schur_cost + _ALWAYS_DENSE < dense_cost(order, width):
                    self._placed.append((SemidefiniteCone(operator), [piece[:2]]))
                    continue
            # Widths within a factor of two share a stack, so padding at most doubles it.
            stacks[order, width.bit_length()].append(piece)
        for (order, bits), members in stacks.items():
            step = max(1, _STACK_SIZE // (2**bits * max(2**bits, order**2)))
            for start in range(0, len(members), step):
                group = members[start : start + step]
                cone = SemidefiniteCone(_stack(group, order, m))
                self._placed.append((cone, [piece[:2] for piece in group]))


def full_cone(matrices: Array) -> SemidefiniteCone:
    """The cone of one dense block, (m + 1, k, k)."""
    every = np.arange(len(matrices))
    return SemidefiniteCone(DenseStack(matrices[None], every[None], len(matrices) - 1))


def dense_cost(order: int, width: int) -> float:
    """Operations in the Schur complement of `width` dense matrices of this order."""
    return 4.0 * width * order**3 + float(width * order) ** 2


def _pieces(index: int, block: Block) -> Iterator[_Piece]:
    """The block's connected parts. Rows without entries bind nothing and are left out."""
    entries = block.entries()
    edges = (np.ones(len(entries.row), dtype=bool), (entries.row, entries.column))
    graph = sp.csr_array(edges, shape=(block.order, block.order))
    count, labels = connected_components(graph, directed=False)
    local = np.empty(block.order, dtype=int)
    for rows, chosen in zip(
        _members(labels, count), _members(labels[entries.row], count), strict=True
    ):
        if len(chosen):
            local[rows] = np.arange(len(rows))
            row, column = local[entries.row[chosen]], local[entries.column[chosen]]
            part = Entries(entries.matrix[chosen], row, column, entries.value[chosen])
            yield _Piece(index, rows, part)


def _members(labels: Indices, count: int) -> list[Indices]:
    ends = np.cumsum(np.bincount(labels, minlength=count))
    return np.split(np.argsort(labels, kind="stable"), ends[:-1])


def _stack(pieces: list[_Piece], order: int, m: int) -> DenseStack:
    used = [np.unique(piece.entries.matrix, return_inverse=True) for piece in pieces]
    indices = np.zeros((len(pieces), max(len(matrices) for matrices, _ in used)), dtype=int)
    stack = np.zeros((*indices.shape, order, order))
    for slot, (piece, (matrices, local)) in enumerate(zip(pieces, used, strict=True)):
        _, row, column, value = piece.entries
        indices[slot, : len(matrices)] = matrices
        stack[slot, local, row, column] = stack[slot, local, column, row] = value
    return DenseStack(stack, indices, m)


def _linear_rows(problem: Problem, scalars: list[_Piece]) -> Sparse:
    rows = sp.hstack((sp.csr_array(problem.g[:, None]), problem.G), format="csr")
    if not scalars:
        return rows
    values = np.concatenate([piece.entries.value for piece in scalars])
    columns = np.concatenate([piece.entries.matrix for piece in scalars])
    starts = np.cumsum([0, *(len(piece.entries.value) for piece in scalars)])
    extra = sp.csr_array((values, columns, starts), shape=(len(scalars), problem.m + 1))
    return sp.vstack((rows, extra), format="csr")
