"""SeDuMi's cone K, and how the coordinates of c + A'x in K become our constraints."""

from typing import NamedTuple

import numpy as np

from sdpgrid.cones.second_order import arrow_places
from sdpgrid.exceptions import InputError
from sdpgrid.formats import limits
from sdpgrid.formats.files import printable
from sdpgrid.formats.sedumi.matfile import Variable
from sdpgrid.formats.table import Table, starts, warn
from sdpgrid.linalg.arrays import Array, Indices

_COMPLEX_FIELDS = ("scomplex", "xcomplex", "ycomplex", "z")
# Other programs keep exponential and power cones in the same struct.
_FOREIGN_FIELDS = ("e", "ep", "ed", "p")


class Cone(NamedTuple):
    """The product of cones that K describes: two counts, and the sizes in K.q, K.r and K.s."""

    free: int
    nonnegative: int
    lorentz: Indices
    rotated: Indices
    psd: Indices
    foreign: str
    """A field that holds a cone of another kind, if there is one."""

    @property
    def lengths(self) -> Indices:
        """The number of coordinates of each block: the inequalities, then q, r and s."""
        linear = np.array([self.nonnegative] * (self.nonnegative > 0), dtype=np.int64)
        return np.concatenate((linear, self.lorentz, self.rotated, self.psd**2))

    @property
    def sizes(self) -> Indices:
        """The blocks, as a `Table` counts them."""
        linear = np.array([-self.nonnegative] * (self.nonnegative > 0), dtype=np.int64)
        return np.concatenate((linear, self.lorentz, np.maximum(self.rotated - 1, 2), self.psd))

    @property
    def length(self) -> int:
        return self.free + int(self.lengths.sum())


def read_cone(variable: Variable, name: str, relax: bool) -> Cone:
    if not variable.is_struct:
        raise InputError("K is not a struct; give it the fields f, l, q, r and s that apply")
    fields = variable.fields()
    for field in _COMPLEX_FIELDS:
        if _is_set(fields, field):
            raise InputError(f"K.{field} marks complex data; write the equivalent real problem")
    free, linear, lorentz, rotated, psd = (_sizes(fields, field) for field in "flqrs")
    limits.check(limits.BLOCKS, len(lorentz) + len(rotated) + len(psd))
    limits.check(limits.ORDER, sum(map(np.sum, (free, linear, lorentz, rotated, psd))))
    if (rotated < 2).any():
        raise InputError("a rotated cone needs at least 2 variables; mend K.r")
    _check_ranks(_sizes(fields, "rank"), psd, name, relax)
    foreign = next((field for field in _FOREIGN_FIELDS if _is_set(fields, field)), "")
    return Cone(int(free.sum()), int(linear.sum()), lorentz, rotated, psd, foreign)


def _is_set(fields: dict[str, Variable], field: str) -> bool:
    variable = fields.get(field)
    return bool(variable and variable.is_numeric and variable.matrix(f"K.{field}").nnz)


def _sizes(fields: dict[str, Variable], field: str) -> Indices:
    """The nonzero numbers of a field, which may be absent, empty or 0."""
    if field not in fields:
        return np.zeros(0, np.int64)
    matrix = fields[field].matrix(f"K.{field}")
    sizes: Array = matrix.data
    if min(matrix.shape) > 1 or (sizes < 0).any() or (sizes % 1).any():
        shown = printable(" ".join(f"{size:g}" for size in sizes[:20]))
        raise InputError(f"K.{field} must be a vector of whole numbers from 0 up, not {shown}")
    limits.check(limits.ORDER, sizes.max(initial=0))
    return sizes.astype(np.int64)


def _check_ranks(ranks: Indices, orders: Indices, name: str, relax: bool) -> None:
    """YALMIP's K.rank bounds the rank of each PSD block, and equals K.s where it does not."""
    if len(ranks) != len(orders) or (ranks >= orders).all():
        return
    if not relax:
        raise InputError(
            "K.rank sets rank constraints, which are not supported; "
            "--relax (relax=True) reads the relaxation"
        )
    warn(f"{name}: the rank constraints of K.rank are dropped; this is a relaxation")


def place(cone: Cone, coordinate: Indices, matrix: Indices, value: Array) -> Table:
    """The entries of whole matrices, from coordinates counted after the free ones.

    A Lorentz cone becomes its arrow matrix. (s, t, u) is in the rotated cone exactly when
    [2s u'; u tI] is PSD, which is the arrow of (t, u) with another corner.
    """
    offsets, sizes = starts(cone.lengths), cone.sizes
    block = np.searchsorted(offsets, coordinate, side="right") - 1
    index = coordinate - offsets[block]
    table = Table(matrix, block, index, index, value)
    counts = np.array([cone.nonnegative > 0, len(cone.lorentz), len(cone.rotated)])
    kind = np.searchsorted(np.cumsum(counts), block, side="right")
    linear, lorentz, rotated, psd = (table.take(kind == number) for number in range(4))
    column, row = np.divmod(psd.row, sizes[psd.block])
    corners, bounds = rotated.take(rotated.row == 0), rotated.take(rotated.row == 1)
    if (np.abs(corners.value) > np.finfo(float).max / 2).any():
        raise InputError("a rotated cone's data is too large for double precision; rescale it")
    axes = lorentz.take(lorentz.row == 0)
    limits.check(limits.ENTRIES, len(value) + sizes[axes.block].sum() + sizes[bounds.block].sum())
    tails = _arrows(rotated._replace(row=rotated.row - 1).take(rotated.row > 0), sizes)
    return Table.join(
        [
            linear,
            psd._replace(row=row, column=column),
            _arrows(lorentz, sizes).mirrored(),
            corners._replace(value=2 * corners.value),
            tails.take(tails.column > 0).mirrored(),
        ]
    )


def _arrows(table: Table, sizes: Indices) -> Table:
    """The upper triangles, from a table whose rows are coordinates in second-order cones."""
    origin, row, column = arrow_places(table.row, sizes[table.block])
    return table.take(origin)._replace(row=row, column=column)
