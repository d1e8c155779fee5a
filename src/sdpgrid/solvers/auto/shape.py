"""The counts that a peer's time and memory follow from. Finding them is a pass over the data."""

from functools import cached_property
from math import inf
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpgrid.linalg.arrays import Array
from sdpgrid.linalg.compressed import counts
from sdpgrid.linalg.fill import factor_size
from sdpgrid.model.blocks import Block, DenseBlock, SparseBlock, as_sparse
from sdpgrid.model.problem import Problem

# Chordal decomposition is counted on for a block of this order with this share of entries set.
_CHORDAL_ORDER, _CHORDAL_SHARE = 40, 0.1
# m as a share of the entries; inequalities, and the Newton matrix's order, to a row of the blocks.
_MATRIX_SHARE, _MANY_INEQUALITIES, _LARGE_NEWTON = 0.4, 4, 8
# Entries of a pattern that is too large to analyse.
_MAX_PATTERN = 3e7


class Shape:
    """A peer sees one matrix, with a row for each linear constraint and each entry of a cone."""

    def __init__(self, problem: Problem) -> None:
        self.problem, blocks = problem, problem.psd_blocks
        self.orders: Array = np.array([block.order for block in blocks], dtype=float)
        self._matrices = [matrix for matrix, vector in problem.rows if len(vector)]
        self._matrices += [] if problem.Q is None else [problem.Q]
        lengths = [*map(counts, self._matrices), *map(_row_lengths, blocks)]
        self._lengths = np.concatenate([np.zeros(0), *lengths])
        self.nonzeros = float(self._lengths.sum())
        self.is_hermitian = np.array([block.is_hermitian for block in blocks], dtype=bool)
        self.entries: Array = np.where(self.is_hermitian, self.orders**2 / 4, triangle(self.orders))
        self.rows = sum(len(vector) for _, vector in problem.rows) + triangle(self.orders).sum()
        # A row with one entry fills nothing. The others' Gram matrix bounds the fill, as does
        # that of the variables.
        self.coupled = min(problem.m, int(np.count_nonzero(self._lengths > 1)))

    @property
    def fill(self) -> float:
        """The entries of the smaller Gram matrix's triangle: a low estimate of a factor's."""
        lengths = self._lengths[self._lengths > 1]
        return min(float(lengths @ lengths), float(self.coupled) ** 2, self._by_columns) / 2

    @property
    def has_matrix_variables(self) -> bool:
        """Whether m is near the number of the blocks' entries."""
        return bool(0 < _MATRIX_SHARE * self.entries.sum() <= self.problem.m)

    @property
    def has_large_newton_matrix(self) -> bool:
        """Beside the blocks, on whichever of (P) and (D) has fewer variables."""
        problem = self.problem
        others = sum(len(vector) for _, vector in problem.rows) + self.entries.sum() - problem.m
        order = problem.m if problem.Q is not None else min(problem.m, others)
        return bool(order > _LARGE_NEWTON * self.orders.max(initial=0))

    @property
    def has_many_inequalities(self) -> bool:
        """Beside the order of the blocks. Those on one or two variables count as bounds."""
        problem = self.problem
        coupling = np.count_nonzero(counts(problem.G) > 2) + problem.cones.count
        return bool(coupling > _MANY_INEQUALITIES * self.orders.sum())

    @cached_property
    def widths(self) -> Array:
        """The number of variables in each block."""
        return np.array([_width(block) for block in self.problem.psd_blocks], dtype=float)

    @cached_property
    def cliques(self) -> tuple[Array, Array]:
        """For each block, the order and the number of its parts after a chordal decomposition."""
        orders, numbers = self.orders.copy(), np.ones(len(self.orders))
        for k in np.flatnonzero(self.orders >= _CHORDAL_ORDER):
            block = self.problem.psd_blocks[k]
            if isinstance(block, SparseBlock) and len(block.rows) < _CHORDAL_SHARE * triangle(
                block.order
            ):
                size = factor_size(block.assemble(np.ones(len(block.rows))), inf)
                # Cliques of twice the band's width, which overlap by half, cover the band.
                width = size.operations / size.entries
                if 3 * width < block.order:
                    orders[k], numbers[k] = 2 * width, block.order / width
        return orders, numbers

    def factor_entries(self, *, joins_blocks: bool, thorough: bool) -> float:
        """An upper bound for a good ordering of the KKT matrix. It analyses the pattern.

        `joins_blocks` makes the rows of each block a clique, which is counted as one row.
        `thorough` tries a minimum-degree ordering beside a band, which can take seconds.
        """
        problem, rows = self.problem, list(self._matrices)
        if problem.cones:
            rows.append(problem.cones.by_cone(np.ones(problem.cones.size)).T @ abs(problem.H))
        values = [as_sparse(block).values for block in problem.psd_blocks]
        if joins_blocks:
            used = [np.unique(part.indices[part.indices > 0]) - 1 for part in values]
            parts = np.concatenate([np.zeros(0, int), *used]), np.cumsum([0, *map(len, used)])
            uses = sp.csr_array((np.ones(len(parts[0])), *parts), (len(used), problem.m))
            if self.widths @ self.widths > _MAX_PATTERN:
                return inf
            variables = uses.T @ uses
        else:
            rows += [part[:, 1:] for part in values]
            variables = sp.csr_array((problem.m, problem.m))
        rows = [sp.csr_array(part) for part in rows]
        pattern = sp.vstack([variables, *(part[counts(part) > 1] for part in rows)], format="csr")
        pattern.resize((pattern.shape[0],) * 2)
        return factor_size(pattern, 0.0 if thorough else inf).entries

    @cached_property
    def _by_columns(self) -> float:
        lengths = np.zeros(self.problem.m + 1)
        for matrix in self._matrices:
            lengths[1:] += np.bincount(matrix.indices, minlength=self.problem.m)
        sparse = []
        for block in self.problem.psd_blocks:
            if isinstance(block, SparseBlock):
                sparse.append(block.values.indices)
            else:
                lengths += triangle(block.order)
        lengths += np.bincount(np.concatenate([np.zeros(0, int), *sparse]), minlength=len(lengths))
        return float(lengths[1:] @ lengths[1:])


def triangle(order: Any) -> Any:
    return order * (order + 1) // 2


def _row_lengths(block: Block) -> Array:
    if isinstance(block, DenseBlock):
        return np.full(triangle(block.order), float(block.m))
    values = as_sparse(block).values
    return np.asarray(counts(values) - 1.0 * (values.indices[values.indptr[:-1]] == 0))


def _width(block: Block) -> int:
    if isinstance(block, DenseBlock):
        return block.m
    return int(np.count_nonzero(np.bincount(as_sparse(block).values.indices)[1:]))
