"""The cones of a problem's constraints, and the dual point back from them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sdpgrid.interior.cones.base import Cone
from sdpgrid.interior.cones.nonnegative import NonnegativeCone
from sdpgrid.interior.cones.second_order import SecondOrderCone
from sdpgrid.interior.cones.semidefinite import SemidefiniteCone
from sdpgrid.interior.operators.base import Stack
from sdpgrid.interior.operators.dense import CommonOperator, dense_cost
from sdpgrid.interior.pieces import Pieces
from sdpgrid.interior.stacks import ALWAYS_DENSE, stacks_of
from sdpgrid.linalg.arrays import Array
from sdpgrid.linalg.compressed import from_places, one_above_another, with_constant
from sdpgrid.model.blocks import Block, DenseBlock
from sdpgrid.model.problem import Problem
from sdpgrid.model.solution import WeightedGrid


class Snapshot(NamedTuple):
    """The cones' dual at one iterate: cheap to take, however many blocks there are."""

    factors: list[Stack]
    linear: Array
    conic: Array


class WholeBlocks:
    """Cones for these PSD blocks, for the inequalities and for the second-order cones."""

    def __init__(self, problem: Problem, indices: Sequence[int]) -> None:
        self._problem, blocks = problem, problem.psd_blocks
        self._full = [index for index in indices if _stays_as_stored(blocks[index])]
        self._split = sorted(set(indices) - set(self._full))
        self._pieces = Pieces([blocks[index] for index in self._split], problem.m)
        stacks = list(stacks_of(self._pieces, problem.m, has_inequalities=len(problem.g) > 0))
        self._members = [members for members, _ in stacks]
        self._semidefinite = [SemidefiniteCone(operator) for _, operator in stacks]
        self._semidefinite += [full_cone(blocks[index].matrices) for index in self._full]  # type: ignore[attr-defined]
        is_left = self._pieces.widths > 0
        for members in self._members:
            is_left[members] = False
        self._scalars = np.flatnonzero(is_left)
        self._linear, self._conic = self._linear_cone(), _second_order_cone(problem)
        self.cones: list[Cone] = [*self._semidefinite, *filter(None, (self._linear, self._conic))]
        orders, is_used = self._pieces.orders, self._pieces.widths > 0
        self.grid_size = int(orders[is_used].sum()) + sum(blocks[k].order for k in self._full)

    def snapshot(self) -> Snapshot:
        linear, conic = (c.multipliers() if c else np.zeros(0) for c in (self._linear, self._conic))
        return Snapshot([cone.factors() for cone in self._semidefinite], linear, conic)

    def dual(self, snapshot: Snapshot) -> tuple[dict[int, WeightedGrid], Array, Array]:
        """Z by block, u and v."""
        return self.grids(snapshot), *self.multipliers(snapshot)

    def multipliers(self, snapshot: Snapshot) -> tuple[Array, Array]:
        """u and v."""
        problem, conic = self._problem, snapshot.conic
        turned = [cones.turned(conic[rows]) for cones, rows in problem.cones.second_order()]
        return snapshot.linear[: len(problem.g)], np.concatenate(turned) if turned else conic

    def grids(self, snapshot: Snapshot) -> dict[int, WeightedGrid]:
        """Z by block."""
        problem, pieces = self._problem, self._pieces
        scalars = snapshot.linear[len(problem.g) :]
        stacks = [*snapshot.factors[: len(self._members)], np.sqrt(scalars)[:, None, None]]
        found: dict[int, list[tuple[int, Stack]]] = defaultdict(list)
        for members, factors in zip([*self._members, self._scalars], stacks, strict=True):
            orders, points = pieces.orders[members], factors.mT
            if (is_padded := orders < factors.shape[1]).any():
                # The leading part of a triangular factor is a factor of the leading part.
                points = points.copy()
                points[is_padded] = np.linalg.qr(points[is_padded], mode="r")
            for piece, block, order, own in zip(
                members.tolist(),
                pieces.block[members].tolist(),
                orders.tolist(),
                points,
                strict=True,
            ):
                found[block].append((piece, own[:order, :order]))
        grids = {
            index: _grid(self._points(block, found[block]), problem.psd_blocks[index])
            for block, index in enumerate(self._split)
        }
        for index, factors in zip(self._full, snapshot.factors[len(self._members) :], strict=True):
            grids[index] = _grid(factors[0].T, problem.psd_blocks[index])
        return grids

    def _points(self, block: int, parts: list[tuple[int, Stack]]) -> Stack:
        """The points of a block's pieces, each in its own rows."""
        order = self._pieces.block_orders[block]
        if len(parts) == 1 and len(parts[0][1]) == order:
            return parts[0][1]
        dtype = np.result_type(float, *{own.dtype for _, own in parts})
        points, start = np.zeros((sum(len(own) for _, own in parts), order), dtype), 0
        for piece, own in parts:
            points[start : start + len(own), self._pieces.rows(piece)] = own
            start += len(own)
        return points

    def _linear_cone(self) -> NonnegativeCone | None:
        """The inequalities, then the pieces of order 1."""
        problem, count = self._problem, len(self._problem.g) + len(self._scalars)
        if not count:
            return None
        block, matrix, _, _, value = self._pieces.entries(self._scalars)
        rows = with_constant(problem.G, problem.g)
        if len(self._scalars):
            scalars = from_places(value, block, matrix, (len(self._scalars), problem.m + 1))
            rows = one_above_another((rows, scalars))
        return NonnegativeCone(rows)


class LazyGrids(Sequence[WeightedGrid]):
    """The grids of an iterate with every block whole. Those of most iterates are never read."""

    def __init__(self, whole: WholeBlocks, snapshot: Snapshot) -> None:
        self._whole, self._snapshot = whole, snapshot

    @cached_property
    def _grids(self) -> list[WeightedGrid]:
        found = self._whole.grids(self._snapshot)
        return [found[index] for index in range(len(found))]

    def __getitem__(self, index: Any) -> Any:
        return self._grids[index]

    def __iter__(self) -> Iterator[WeightedGrid]:
        return iter(self._grids)

    def __len__(self) -> int:
        return len(self._grids)


def full_cone(matrices: Array) -> SemidefiniteCone:
    """The cone of one dense block, (m + 1, k, k)."""
    return SemidefiniteCone(CommonOperator(matrices[None]))


def _stays_as_stored(block: Block) -> bool:
    is_dense = isinstance(block, DenseBlock) and not block.is_hermitian
    return is_dense and bool(dense_cost(block.order, block.m) > ALWAYS_DENSE)


def _second_order_cone(problem: Problem) -> SecondOrderCone | None:
    if not problem.cones:
        return None
    turning = sp.block_diag([cones.turning() for cones, _ in problem.cones.second_order()], "csr")
    rows = with_constant(problem.H, problem.h)
    return SecondOrderCone(sp.csr_array(turning @ rows), problem.cones.sizes)


@lru_cache(maxsize=64)
def _ones(count: int) -> Array:
    """Weights that many grids share, so none may change them."""
    ones = np.ones(count)
    ones.flags.writeable = False
    return ones


def _grid(points: Stack, block: Block) -> WeightedGrid:
    """A complex point z is given as z and iz, so that a definite Z has a definite real form."""
    if not block.is_hermitian:
        return WeightedGrid(points, _ones(len(points)))
    both = np.vstack((points, 1j * points))
    return WeightedGrid(np.hstack((both.real, both.imag)), np.full(len(both), 0.5))
