"""The Schur complement of real blocks that share most of their entries, as a matrix variable makes.

Each Fi is C + O: what is common to all the blocks, up to the scales of their rows, and a block's
own. The sum of W C W over the blocks is one product, so C is met once and not in every block.
"""

import numpy as np

from sdpgrid.interior.kkt.base import Cliques, Part
from sdpgrid.interior.kkt.choice import dense_operations
from sdpgrid.interior.operators.base import NUMBER_COST, SPARSE_COST, Stack, StackEntries
from sdpgrid.linalg.arrays import EPSILON, Array, Indices, Mask, numbered
from sdpgrid.linalg.compressed import from_places

# Presolve's scaling leaves equal entries this far apart.
_ROUNDING = 16 * EPSILON


class SharedSchur:
    """An entry is weight (a b' + b a'), for the unit vectors a and b of its position."""

    def __init__(self, count: int, order: int, entries: StackEntries) -> None:
        """Planning is cheap; the layout for `assemble` is made on first use."""
        entries = entries.take(entries.matrix > 0)
        self._indices, matrix = numbered(entries.matrix, int(entries.matrix.max()) + 1)
        entries, width = entries._replace(matrix=matrix), len(self._indices)
        scales, is_common = _common_entries(count, order, entries)
        block, _, row, column, value = entries
        weight = value / (scales[block, row] * scales[block, column] * (1 + (row == column)))
        self._scales, self._order = scales[:, :, None] * scales[:, None], order
        entries = entries._replace(value=weight)
        self._common, self._own = entries.take(is_common & (block == 0)), entries.take(~is_common)
        self._positions = _by_block(count, self._own.block, self._places(self._own))
        self._variables = _by_block(count, self._own.block, self._own.matrix)
        own, most = self._positions[0].size, self._variables[0].shape[1]
        common, square = len(self._common.value), order**2
        self.cost = (
            NUMBER_COST * (2 * (own + common + width) * square + 4 * count * most**2)
            + SPARSE_COST * ((common + len(self._own.value)) * square + 2 * common * width)
            + 2.0 * count * (common * square + most * own / count * (most + own / count))
            + 2 * dense_operations(width, 0)
        )
        """Operations for one Schur complement, and for the dense factor that it calls for."""
        self._is_laid_out = False

    def assemble(self, metrics: Stack) -> list[Part]:
        """`metrics` has each block's W. The result is overwritten by the next call."""
        if not self._is_laid_out:
            self._lay_out()
        metrics, outers, own = metrics * self._scales, self._outers, len(self._own_rows[0])
        # W a b' W: for each own position, and summed over the blocks for each common one.
        left, right = metrics.reshape(-1, self._order).take(self._own_rows, axis=0)
        np.multiply(left[:, :, None], right[:, None], out=outers[:own])
        left, right = metrics.transpose(1, 0, 2).take(self._common_rows, axis=0)
        np.matmul(left.mT, right, out=outers[own:])
        images = self._sums @ outers.reshape(len(outers), -1)
        half = self._readers @ images.T
        # In place, or the allocator gives these pages back and fetches them again at each step.
        self._schur[:] = half.T
        self._schur += half
        parts: list[Part] = [Cliques(self._indices[None], self._schur[None])]
        if own:
            first, second = outers.take(self._meetings)
            parts.append(
                Cliques(self._own_indices, self._weights.mT @ (first + second) @ self._weights)
            )
        return parts

    def _places(self, entries: StackEntries) -> Indices:
        return np.asarray(entries.row * self._order + entries.column)

    def _lay_out(self) -> None:
        order, width, common, own = self._order, len(self._indices), self._common, self._own
        (positions, slot), (variables, column) = self._positions, self._variables
        count, size = positions.shape
        places, place = numbered(self._places(common), order**2)
        self._common_rows = np.array(np.divmod(places, order))
        rows, columns = np.divmod(positions, order)
        self._own_rows = (np.array((rows, columns)) + order * np.arange(count)[:, None]).reshape(
            2, -1
        )
        self._schur = np.empty((width, width))
        self._outers = np.empty((positions.size + len(places), order, order))
        # The common part meets itself on both sides of half + half', so it counts half.
        terms = np.append(own.block * size + slot, positions.size + place)
        weights, matrices = (
            np.append(2 * own.value, common.value),
            np.append(own.matrix, common.matrix),
        )
        self._sums = from_places(weights, matrices, terms, (width, len(self._outers)))
        is_off = common.row != common.column
        self._readers = from_places(
            np.append(common.value * (2 - is_off), common.value[is_off]),
            np.append(common.matrix, common.matrix[is_off]),
            np.append(places[place], (common.column * order + common.row)[is_off]),
            (width, order**2),
        )
        starts = order**2 * np.arange(positions.size).reshape(count, size, 1)
        self._meetings = starts + np.array((positions, columns * order + rows))[:, :, None]
        self._weights = np.zeros((count, size, variables.shape[1]))
        self._weights[own.block, slot, column] = np.sqrt(2) * own.value
        self._own_indices = np.zeros_like(variables)
        self._own_indices[own.block, column] = self._indices[own.matrix]
        self._is_laid_out = True


def _common_entries(count: int, order: int, entries: StackEntries) -> tuple[Array, Mask]:
    """The scales of the rows, as the diagonals show them, and the entries that then agree."""
    block, matrix, row, column, value = entries
    _, key, uses = np.unique(
        (matrix * order + row) * order + column, return_inverse=True, return_counts=True
    )
    model = np.ones(len(uses))
    model[key[block == 0]] = value[block == 0]
    ratios, scales = value / model[key], np.ones((count, order))
    telling = (uses[key] == count) & (row == column) & (ratios > 0)
    scales[block[telling], row[telling]] = np.sqrt(ratios[telling])
    agrees = np.abs(ratios / (scales[block, row] * scales[block, column]) - 1) <= _ROUNDING
    return scales, (np.bincount(key, agrees) == count)[key]


def _by_block(count: int, block: Indices, numbers: Indices) -> tuple[Indices, Indices]:
    """Each block's distinct numbers, ascending and padded with zeros, and each number's place."""
    bound = int(numbers.max(initial=0)) + 1
    keys, which = numbered(block * bound + numbers, count * bound)
    owner, distinct = np.divmod(keys, bound)
    slot = np.arange(len(keys)) - np.searchsorted(owner, owner)
    table = np.zeros((count, int(slot.max(initial=-1)) + 1), dtype=int)
    table[owner, slot] = distinct
    return table, slot[which]
