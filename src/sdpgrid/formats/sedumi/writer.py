"""Writing a problem as SeDuMi's At, b, c and K."""

import io
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from sdpgrid.cones.base import ROTATED, SECOND_ORDER
from sdpgrid.exceptions import InputError
from sdpgrid.formats.table import Table, affine_rows, block_table, starts
from sdpgrid.linalg.arrays import Indices
from sdpgrid.model.problem import Problem

# A Level 5 MAT-file counts rows in 32 bits.
_MAX_ROWS = 2**31 - 1


def write_sedumi(problem: Problem, stream: IO[bytes]) -> None:
    from scipy.io import savemat

    cone: dict[str, Any] = {"f": float(len(problem.a)), "l": float(len(problem.g))}
    rows = [affine_rows(problem.A, problem.a), affine_rows(problem.G, problem.g)]
    for field, kind in (("q", SECOND_ORDER), ("r", ROTATED)):
        if parts := [(cones, own) for cones, own in problem.cones if cones.kind == kind]:
            cone[field] = np.concatenate([cones.sizes for cones, _ in parts]).astype(float)
            rows += [affine_rows(problem.H[own], problem.h[own]) for _, own in parts]
    scalars = sp.vstack(rows, format="coo")
    orders, table = block_table(problem.psd_blocks)
    table = table.mirrored()
    is_hermitian = np.array([block.is_hermitian for block in problem.psd_blocks], dtype=bool)
    if is_hermitian.any():
        orders = orders // (1 + is_hermitian)
        table = _complex(table, orders)
        cone["scomplex"] = np.flatnonzero(is_hermitian) + 1.0
    cone["s"], offsets = orders.astype(float), scalars.shape[0] + starts(orders**2)
    if offsets[-1] > _MAX_ROWS:
        raise InputError(
            f"SeDuMi's form needs {offsets[-1]:,} rows, more than a MAT-file holds; "
            "write .dat-s or .npz instead"
        )
    coordinate = offsets[table.block] + table.column * orders[table.block] + table.row
    indices = np.append(scalars.row, coordinate), np.append(scalars.col, table.matrix)
    data = sp.csc_array(
        (np.append(scalars.data, table.value), indices), (int(offsets[-1]), problem.m + 1)
    )
    variables = {"At": data[:, 1:], "b": problem.c[:, None], "c": data[:, :1], "K": cone}
    if data.shape[0] == problem.m:
        # A square matrix does not show which way round it is; the pair does.
        variables["A"] = data[:, 1:].T.conj()
    # savemat seeks, which a compressed stream cannot.
    buffer = io.BytesIO()
    savemat(buffer, variables, do_compression=True)
    stream.write(buffer.getbuffer())


def _complex(table: Table, orders: Indices) -> Table:
    """R + iJ, from the left half of each real form [R -J; J R]."""
    table = table.take(table.column < orders[table.block])
    is_imaginary, row = np.divmod(table.row, orders[table.block])
    return table._replace(row=row, value=np.where(is_imaginary, 1j, 1) * table.value)
