"""A sparse block's tr(Fi W Fj W), by each Fi's best formula (Fujisawa, Kojima and Nakata, 1997)."""

import math
from collections.abc import Sequence

import numpy as np

from sdpgrid.interior.kkt.base import Cliques, Part
from sdpgrid.interior.operators.base import NUMBER_COST, SPARSE_COST, Stack, StackEntries
from sdpgrid.interior.operators.heavy import HeavyMatrices
from sdpgrid.interior.operators.light import LightMatrices
from sdpgrid.interior.operators.rows import RowMatrices, rows_cost
from sdpgrid.interior.operators.terms import Terms, entry_terms, fewest_terms, square_terms
from sdpgrid.linalg.arrays import Indices, Mask, numbered

# What a pair of terms costs, in operations of BLAS.
_PAIR_COST = 160.0
# Up to this many rows, the eigenvectors of a matrix cost little.
_FEW_ROWS = 12


class SparseSchur:
    """Planning is cheap; the layout for `assemble` is made on first use."""

    def __init__(self, order: int, entries: StackEntries) -> None:
        entries = entries.take(entries.matrix > 0)
        indices, local = numbered(entries.matrix, int(entries.matrix.max()) + 1)
        self._order, self._indices, self._width = order, indices[None], len(indices)
        self._entries = entries._replace(matrix=local)
        self.cost = math.inf
        """Operations for one Schur complement, if the block is real."""
        # Matrices of a few rows each, as in finite elements, are best all taken as squares.
        squares = None
        if len(local) > 2 * self._width:
            squares = square_terms(order, self._width, self._entries, _FEW_ROWS)
        if squares is None or 2 * len(squares.matrix) > len(local):
            self._consider(fewest_terms(order, self._width, self._entries), _PAIR_COST)
        if squares is not None:
            self._consider(squares, _PAIR_COST / 2)
        # Many matrices on few positions share their terms.
        shared = np.count_nonzero(np.bincount(entries.row * order + entries.column))
        products = min(SPARSE_COST * len(local), 2.0 * shared * self._width)
        cost = _PAIR_COST * shared**2 + products * (shared + self._width)
        if cost < self.cost:
            self._terms, self.cost = entry_terms(order, self._entries), cost
            self._is_heavy[:] = False
        self._groups: list[LightMatrices | RowMatrices | HeavyMatrices] = []

    def assemble(self, metric: Stack) -> Cliques:
        """`metric` is W, (k, k). The result is overwritten by the next call."""
        if not self._groups:
            self._lay_out()
        for group in self._groups:
            group.fill(self._schur, metric)
        return Cliques(self._indices, self._schur[None])

    def _consider(self, terms: Terms, pair: float) -> None:
        """Take these terms if they cost less than those so far."""
        order, pair = self._order, pair + _vector_cost(self._order, terms)
        counts = np.bincount(terms.matrix, minlength=self._width)
        is_heavy, cost = split(order, counts, len(self._entries.value), pair)
        if cost < self.cost:
            self._terms, self._is_heavy, self.cost = terms, is_heavy, cost

    def _lay_out(self) -> None:
        order, width, terms = self._order, self._width, self._terms
        self._schur = np.zeros((width, width))
        by_matrix = np.argsort(terms.matrix, kind="stable")
        is_heavy = self._is_heavy[terms.matrix[by_matrix]]
        rows, entries = None, self._entries
        if not is_heavy.all():
            light = terms.take(by_matrix[~is_heavy])
            in_pairs = (_PAIR_COST + _vector_cost(order, terms)) / 2 * len(light.left) ** 2
            if rows_cost(order, light) < in_pairs:
                rows = RowMatrices(order, width, light)
                entries = entries.take(self._is_heavy[entries.matrix])
            self._groups.append(rows or LightMatrices(order, width, light))
        if is_heavy.any():
            heavy = terms.take(by_matrix[is_heavy])
            self._groups.append(HeavyMatrices(order, width, heavy, entries, rows))


class BlockByBlock:
    """The `Assembler` of a stack whose blocks each have their own plan."""

    def __init__(self, plans: Sequence[SparseSchur]) -> None:
        self._plans, self.cost = plans, sum(plan.cost for plan in plans)

    def assemble(self, metrics: Stack) -> list[Part]:
        return [plan.assemble(metric) for plan, metric in zip(self._plans, metrics, strict=True)]


def _vector_cost(order: int, terms: Terms) -> float:
    """What vectors other than unit ones add to the cost of a pair."""
    product = min(2.0 * order * terms.vectors.shape[0], SPARSE_COST * terms.vectors.nnz)
    return float(2 * product / len(terms.left))


def split(
    order: int, counts: Indices, nonzeros: int, pair: float = _PAIR_COST
) -> tuple[Mask, float]:
    """The heavy matrices that make the Schur complement cheapest, and that cost.

    `counts` has each matrix's terms. `pair` is the cost of a pair of light ones.
    """
    by_count = np.argsort(counts, kind="stable")
    sizes = counts[by_count].astype(float)
    each = (2 * sizes + NUMBER_COST) * order**2 + 2 * NUMBER_COST * sizes * order
    each += SPARSE_COST * nonzeros + 3 * NUMBER_COST * (min(nonzeros, order**2 / 2) + len(sizes))
    costs = pair / 2 * np.append(0, np.cumsum(sizes)) ** 2
    costs += np.append(np.cumsum(each[::-1])[::-1], 0)
    lights = int(np.argmin(costs))
    is_heavy = np.zeros(len(counts), dtype=bool)
    is_heavy[by_count[lights:]] = True
    return is_heavy, float(costs[lights])
