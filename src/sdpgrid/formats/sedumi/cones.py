"""SeDuMi's cone K: its sizes, and which of its parts are complex."""

from typing import NamedTuple

import numpy as np

from sdpgrid.exceptions import InputError
from sdpgrid.formats import limits
from sdpgrid.formats.files import printable
from sdpgrid.formats.sedumi.matfile import Variable
from sdpgrid.formats.table import starts, warn
from sdpgrid.linalg.arrays import Array, Indices, Mask

# Other programs keep exponential and power cones in the same struct.
_FOREIGN_FIELDS = ("e", "ep", "ed", "p")


class Cone(NamedTuple):
    """The product of cones that K describes: two counts, and the sizes in K.q, K.r and K.s."""

    free: int
    nonnegative: int
    lorentz: Indices
    rotated: Indices
    psd: Indices
    is_hermitian: Mask
    complex_scalars: Indices
    """K.xcomplex, sorted and counted from 0."""
    complex_rows: Indices
    """K.ycomplex, likewise."""
    foreign: str
    """A field that holds a cone of another kind, if there is one."""

    @property
    def scalars(self) -> int:
        """The number of coordinates before the PSD blocks."""
        return self.free + self.nonnegative + int(self.lorentz.sum() + self.rotated.sum())

    @property
    def block_starts(self) -> Indices:
        return self.scalars + starts(self.psd**2)

    @property
    def length(self) -> int:
        return int(self.block_starts[-1])

    def block_of(self, coordinates: Indices) -> Indices:
        """-1 before the PSD blocks."""
        return np.searchsorted(self.block_starts, coordinates, side="right") - 1

    def is_complex(self, coordinates: Indices) -> Mask:
        in_block = np.append(self.is_hermitian, False)[self.block_of(coordinates)]
        return np.asarray(in_block | np.isin(coordinates, self.complex_scalars))


def read_cone(variable: Variable, name: str, relax: bool) -> Cone:
    if not variable.is_struct:
        raise InputError("K is not a struct; give it the fields f, l, q, r and s that apply")
    fields = variable.fields()
    free, linear, lorentz, rotated, psd, more = (_sizes(fields, field) for field in "flqrsz")
    limits.check(limits.BLOCKS, len(lorentz) + len(rotated) + len(psd) + len(more))
    scalars = sum(map(np.sum, (free, linear, lorentz, rotated)))
    limits.check(limits.ORDER, scalars + psd.sum() + more.sum())
    if (rotated < 2).any():
        raise InputError("a rotated cone needs at least 2 variables; mend K.r")
    _check_ranks(_sizes(fields, "rank"), psd, name, relax)
    # K.z lists further Hermitian blocks.
    is_hermitian = np.arange(len(psd) + len(more)) >= len(psd)
    is_hermitian[_marked(fields, "scomplex", len(psd), "blocks in K.s")] = True
    return Cone(
        int(free.sum()),
        int(linear.sum()),
        lorentz,
        rotated,
        np.append(psd, more),
        is_hermitian,
        _marked(fields, "xcomplex", scalars, "variables before the PSD blocks"),
        np.unique(_sizes(fields, "ycomplex")) - 1,
        next((field for field in _FOREIGN_FIELDS if _is_set(fields, field)), ""),
    )


def _marked(fields: dict[str, Variable], field: str, count: int, what: str) -> Indices:
    indices = np.unique(_sizes(fields, field)) - 1
    check_marks(indices, field, count, what)
    return indices


def check_marks(indices: Indices, field: str, count: int, what: str) -> None:
    if len(indices) and indices[-1] >= count:
        raise InputError(
            f"K.{field} lists {indices[-1] + 1}, but there are {count} {what}; mend it"
        )


def _is_set(fields: dict[str, Variable], field: str) -> bool:
    variable = fields.get(field)
    return bool(variable and variable.is_numeric and variable.matrix(f"K.{field}").nnz)


def _sizes(fields: dict[str, Variable], field: str) -> Indices:
    """The nonzero numbers of a field, which may be absent, empty or 0."""
    if field not in fields:
        return np.zeros(0, np.int64)
    matrix = fields[field].matrix(f"K.{field}")
    sizes: Array = matrix.data
    if np.iscomplexobj(sizes) or min(matrix.shape) > 1 or (sizes < 0).any() or (sizes % 1).any():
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
