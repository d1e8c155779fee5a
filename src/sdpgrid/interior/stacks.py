"""Which pieces share a stack, and how each stack's Schur complement is formed."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from sdpgrid.interior.operators.base import Assembler, Operator, StackEntries
from sdpgrid.interior.operators.dense import DenseOperator, dense_cost
from sdpgrid.interior.operators.schur import BlockByBlock, SparseSchur
from sdpgrid.interior.operators.shared import SharedSchur
from sdpgrid.interior.operators.sparse import SparseOperator
from sdpgrid.interior.pieces import Pieces
from sdpgrid.linalg.arrays import Array, Indices

# Costs are in operations of BLAS, for one Newton step.
ALWAYS_DENSE = 1.2e7
"""A dense Schur complement below this costs less than the plan and the calls of a sparse one."""
STACK_CALLS = 6e6
"""What a stack costs however small it is."""
# Adding an entry of a block's own Schur complement to the whole.
_CLIQUE_ENTRY = 100.0
_FEW_SCALARS = 4


def spectral_cost(order: Any) -> Any:
    """The scaling and the step lengths of one block. Small eigenvalue problems run slowly."""
    return 40 * order**3 + 8000 * order**2


def stacks_of(
    pieces: Pieces, m: int, *, has_inequalities: bool
) -> Iterator[tuple[Indices, Operator]]:
    """The pieces of order 2 or more, as stacks with their operators.

    A few of order 1 join them, if that saves a cone of inequalities.
    """
    is_dense = pieces.orders > 1
    costs = np.asarray(dense_cost(pieces.orders, pieces.widths))
    for members, shared in _sharing_groups(pieces, costs):
        yield members, _sparse_operator(pieces, members, m, shared)
        is_dense[members] = False
    sparse: dict[tuple[int, bool], dict[int, SparseSchur]] = defaultdict(dict)
    for piece in np.flatnonzero(is_dense & (costs > ALWAYS_DENSE) & (pieces.widths > 1)).tolist():
        order = int(pieces.orders[piece])
        plan = SparseSchur(order, pieces.entries(np.array([piece])))
        if plan.cost + 12 * order**3 + ALWAYS_DENSE / 2 < costs[piece]:
            sparse[order, pieces.is_complex[piece]][piece], is_dense[piece] = plan, False
    for plans in sparse.values():
        members = np.array(list(plans))
        yield members, _sparse_operator(pieces, members, m, BlockByBlock(list(plans.values())))
    is_scalar = (pieces.orders == 1) & (pieces.widths > 0)
    if not has_inequalities and is_scalar.sum() <= _FEW_SCALARS:
        is_dense |= is_scalar
    for members in _dense_groups(pieces, np.flatnonzero(is_dense)):
        if (order := int(pieces.orders[members].max())) == 1:
            continue
        entries = _padded(pieces.entries(members), pieces.orders[members], order)
        yield members, DenseOperator.from_entries(len(members), order, m, entries)


def _sparse_operator(pieces: Pieces, members: Indices, m: int, assembler: Assembler) -> Operator:
    order = int(pieces.orders[members[0]])
    return SparseOperator(len(members), order, m, pieces.entries(members), assembler)


def _sharing_groups(pieces: Pieces, dense_costs: Array) -> Iterator[tuple[Indices, SharedSchur]]:
    """The real pieces of one order, where they have so much in common that it pays."""
    # No way of taking a block by itself costs less.
    apart = np.minimum(dense_costs, ALWAYS_DENSE) + _CLIQUE_ENTRY * pieces.widths**2.0
    apart *= ~pieces.is_complex & (pieces.widths > 1)
    for order in np.flatnonzero(np.bincount(pieces.orders, apart) > ALWAYS_DENSE).tolist():
        members = np.flatnonzero((pieces.orders == order) & (apart > 0))
        if order < 3 or len(members) < 3:
            continue
        entries = pieces.entries(members)
        if 2 * np.count_nonzero(np.bincount(entries.matrix)) < pieces.widths[members].sum():
            shared = SharedSchur(len(members), order, entries)
            if shared.cost + ALWAYS_DENSE / 2 < apart[members].sum():
                yield members, shared


def _dense_groups(pieces: Pieces, chosen: Indices) -> list[Indices]:
    """From the largest down, pieces join a stack if padding them costs less than one more stack."""
    orders, widths = pieces.orders[chosen], pieces.widths[chosen]
    keys = (orders * 128 + np.ceil(2 * np.log2(widths)).astype(int)) * 2 + pieces.is_complex[chosen]
    groups: list[Indices] = []
    for key in np.unique(keys)[::-1]:
        members = chosen[keys == key]
        alone = _stack_cost(pieces, members)
        for place in reversed(range(len(groups))):
            joined = np.append(groups[place], members)
            is_alike = pieces.is_complex[joined[0]] == pieces.is_complex[joined[-1]]
            if (
                is_alike
                and _stack_cost(pieces, joined) < _stack_cost(pieces, groups[place]) + alone
            ):
                groups[place] = joined
                break
        else:
            groups.append(members)
    return groups


def _stack_cost(pieces: Pieces, members: Indices) -> float:
    order, width = float(pieces.orders[members].max()), float(pieces.widths[members].max())
    each = float(dense_cost(order, width) + spectral_cost(order)) + _CLIQUE_ENTRY * width**2
    return STACK_CALLS + len(members) * each


def _padded(entries: StackEntries, orders: Indices, order: int) -> StackEntries:
    """Blocks of a lower order get more rows, each the constraint 1 >= 0."""
    block, row = np.nonzero(np.arange(order) >= orders[:, None])
    extra = block, 0 * block, row, row, np.ones(len(row))
    return StackEntries._make(map(np.append, entries, extra))
