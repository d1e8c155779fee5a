"""Second-order and Hermitian constraints as real PSD blocks. No digit changes either way."""

import numpy as np
import scipy.sparse as sp

from sdpgrid.cones.second_order import SecondOrder
from sdpgrid.exceptions import InputError
from sdpgrid.linalg.arrays import Array, Sparse
from sdpgrid.model.blocks import Block, Entries, SparseBlock


def arrow_blocks(cones: SecondOrder, matrix: Sparse, vector: Array) -> list[Block]:
    """A block for each cone of the constraint that matrix @ x + vector lies in the cones."""
    whole = sp.hstack((sp.coo_array(vector[:, None]), matrix), format="coo")
    origin, row, column, factor = cones.embedding(whole.row)
    owner, number = cones.owner[whole.row[origin]], whole.col[origin]
    if (np.abs(whole.data[origin]) > np.finfo(float).max / factor).any():
        raise InputError("a rotated cone's data is too large for double precision; rescale it")
    order = np.lexsort((number, column, row, owner))
    owner, row, column, number = (part[order] for part in (owner, row, column, number))
    value = (factor * whole.data[origin])[order]
    is_new = np.ones(len(value), dtype=bool)
    is_new[1:] = (np.diff(owner) | np.diff(row) | np.diff(column)) != 0
    first = np.flatnonzero(is_new)
    pointers = np.append(first, len(value))
    bounds = np.searchsorted(owner[first], np.arange(cones.count + 1)).tolist()
    blocks: list[Block] = []
    for size, start, stop in zip(cones.orders.tolist(), bounds, bounds[1:], strict=False):
        part, places = slice(pointers[start], pointers[stop]), first[start:stop]
        csr = (value[part], number[part], pointers[start : stop + 1] - part.start)
        values = sp.csr_array(csr, shape=(stop - start, whole.shape[1]))
        blocks.append(SparseBlock(size, row[places], column[places], values))
    return blocks


def hermitian_block(order: int, m: int, real: Entries, imaginary: Entries) -> Block:
    """The matrices R + iJ of this order, as their real forms [R -J; J R].

    An entry may lie in either triangle, and sets its mirror image to the conjugate. Repeated ones
    add up. A point (a, b) of the block's grid stands for the complex point a + ib.
    """
    matrix, row, column, value = real
    lower = Entries(matrix, row + order, column + order, value)
    matrix, row, column, value = imaginary.take(imaginary.row != imaginary.column)
    edges = (
        Entries(matrix, row, column + order, -value),
        Entries(matrix, column, row + order, value),
    )
    entries = Entries._make(map(np.concatenate, zip(real, lower, *edges, strict=True)))
    block = SparseBlock.from_entries(2 * order, m, entries)
    block.is_hermitian = True
    return block


def hermitian_parts(block: Block) -> tuple[Entries, Entries]:
    """The upper triangles of R and of J, from a block that is their real form."""
    entries, order = block.entries(), block.order // 2
    real = entries.column < order
    imaginary = (entries.row < order) & (entries.column > entries.row + order)
    matrix, row, column, value = entries.take(imaginary)
    return entries.take(real), Entries(matrix, row, column - order, -value)


def as_hermitian(block: Block, rounding: float = 0.0) -> Block | None:
    """The block marked as Hermitian, if it is a real form to within this share of each entry."""
    if block.order % 2:
        return None
    rebuilt = hermitian_block(block.order // 2, block.m, *hermitian_parts(block))
    if rebuilt.nonzeros != block.nonzeros:
        return None
    (*places, values), (*own_places, own_values) = rebuilt.entries(), block.entries()
    is_same = all(map(np.array_equal, places, own_places))
    return rebuilt if is_same and np.allclose(values, own_values, rounding, 0.0) else None
