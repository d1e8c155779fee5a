"""The constraints of (P), from the coordinates of c + A'x in SeDuMi's cone K."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdpgrid.cones.rotated import RotatedSecondOrder
from sdpgrid.cones.second_order import SecondOrder
from sdpgrid.formats.sedumi.cones import Cone
from sdpgrid.formats.table import Table, affine_map, starts, symmetric_part, to_blocks, warn
from sdpgrid.linalg.arrays import Array, Indices, Mask
from sdpgrid.model.blocks import Block
from sdpgrid.model.problem import Problem


class Data(NamedTuple):
    """The nonzeros of [c A'], real or complex. Column 0 is c."""

    coordinate: Indices
    column: Indices
    value: NDArray[Any]

    def take(self, which: Mask) -> "Data":
        return Data._make(part[which] for part in self)

    def joined(self, other: "Data") -> "Data":
        return Data._make(map(np.append, self, other))


def build_problem(cost: Array, data: Data, cone: Cone, name: str) -> Problem:
    """Each complex row of A gives one more variable, after the others: its imaginary part."""
    m, paired = len(cost), data.take(np.isin(data.column - 1, cone.complex_rows))
    if len(cone.complex_rows):
        first = m + 1 - len(cone.complex_rows)
        added = first + np.searchsorted(cone.complex_rows, paired.column - 1)
        data = data.joined(Data(paired.coordinate, added, 1j * paired.value))
    is_scalar = data.coordinate < cone.scalars
    scalars, cone_sizes = _real_coordinates(data.take(is_scalar), cone)
    free, nonnegative, lorentz, rotated = cone_sizes
    kinds = SecondOrder(lorentz), RotatedSecondOrder(rotated)
    bounds = starts(np.array([free, nonnegative, kinds[0].size + kinds[1].size])).tolist()
    maps = []
    for start, stop in pairwise(bounds):
        is_inside = (start <= scalars.coordinate) & (scalars.coordinate < stop)
        row, column, value = scalars.take(is_inside)
        maps.append(affine_map(row - start, column, value, (stop - start, m)))
    blocks = _blocks(data.take(~is_scalar), cone, m, name)
    return Problem(cost, *blocks, equalities=maps[0], inequalities=maps[1], cones=(*maps[2], kinds))


def _real_coordinates(data: Data, cone: Cone) -> tuple[Data, tuple[int, int, Indices, Indices]]:
    """With an entry of its own for each imaginary part, and K.f, K.l, K.q and K.r to match.

    Under a norm, that entry follows the real part. Elsewhere it is free, as in SeDuMi.
    """
    marked, linear = cone.complex_scalars, cone.free + cone.nonnegative
    sizes = np.append(cone.lorentz, cone.rotated)
    offsets = linear + starts(sizes)
    owner = np.searchsorted(offsets, marked, side="right") - 1
    is_normed = (owner >= 0) & (marked - offsets[owner] > (owner >= len(cone.lorentz)))
    normed, freed = marked[is_normed], marked[~is_normed]

    def place(old: Indices) -> Indices:
        return np.asarray(old + len(freed) * (old >= cone.free) + np.searchsorted(normed, old))

    places = np.where(is_normed, place(marked) + 1, cone.free + np.searchsorted(freed, marked))
    coordinate, column, value = data.take(np.isin(data.coordinate, marked))
    imaginary = Data(places[np.searchsorted(marked, coordinate)], column, value.imag)
    real = Data(place(data.coordinate), data.column, data.value.real)
    grown = sizes + np.bincount(owner[is_normed], minlength=len(sizes))
    lorentz, rotated = np.split(grown, [len(cone.lorentz)])
    return real.joined(imaginary), (cone.free + len(freed), cone.nonnegative, lorentz, rotated)


def _blocks(data: Data, cone: Cone, m: int, name: str) -> list[Block]:
    """The symmetric part of a real form [R -J; J R] is the real form of the Hermitian part."""
    block = cone.block_of(data.coordinate)
    column, row = np.divmod(data.coordinate - cone.block_starts[block], cone.psd[block])
    whole = Table(data.column, block, row, column, data.value)
    own = whole.take(cone.is_hermitian[block])
    order = cone.psd[own.block]
    table = Table.join(
        [
            whole._replace(value=whole.value.real),
            own._replace(row=own.row + order, column=own.column + order, value=own.value.real),
            own._replace(row=own.row + order, value=own.value.imag),
            own._replace(column=own.column + order, value=-own.value.imag),
        ]
    )
    orders = cone.psd * (1 + cone.is_hermitian)
    symmetric, uneven = symmetric_part(table, orders)
    if uneven and len(cone.complex_rows):
        # A complex row sets an entry off the diagonal just by not being Hermitian.
        is_real = table.matrix <= m - len(cone.complex_rows)
        is_real &= ~np.isin(table.matrix - 1, cone.complex_rows)
        uneven = symmetric_part(table.take(is_real), orders)[1]
    if uneven:
        part = f"row {uneven[0]} of A" if uneven[0] else "c"
        kind = "Hermitian" if cone.is_hermitian[uneven[1]] else "symmetric"
        warn(f"{name}: {part} is not {kind} in a PSD block; {kind} parts are used")
    blocks = to_blocks(m, orders, symmetric)
    for index in np.flatnonzero(cone.is_hermitian):
        blocks[index].is_hermitian = True
    return blocks
