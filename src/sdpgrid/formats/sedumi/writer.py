"""Writing a problem as SeDuMi's At, b, c and K."""

import io
from typing import IO

import numpy as np
import scipy.sparse as sp

from sdpgrid.exceptions import InputError
from sdpgrid.formats.table import (
    affine_rows,
    block_table,
    starts,
)
from sdpgrid.model.problem import Problem

# A Level 5 MAT-file counts rows in 32 bits.
_MAX_ROWS = 2**31 - 1


def write_sedumi(problem: Problem, stream: IO[bytes]) -> None:
    from scipy.io import savemat

    orders, table = block_table(problem)
    linear = sp.vstack(
        [affine_rows(problem.A, problem.a), affine_rows(problem.G, problem.g)], format="coo"
    )
    offsets = linear.shape[0] + starts(orders**2)
    if offsets[-1] > _MAX_ROWS:
        raise InputError(
            f"SeDuMi's form needs {offsets[-1]:,} rows, more than a MAT-file holds; "
            "write .dat-s or .npz instead"
        )
    table = table.mirrored()
    coordinate = offsets[table.block] + table.column * orders[table.block] + table.row
    indices = np.append(linear.row, coordinate), np.append(linear.col, table.matrix)
    data = sp.csc_array(
        (np.append(linear.data, table.value), indices), (int(offsets[-1]), problem.m + 1)
    )
    cone = {"f": float(len(problem.a)), "l": float(len(problem.g)), "s": orders.astype(float)}
    variables = {"At": data[:, 1:], "b": problem.c[:, None], "c": data[:, :1], "K": cone}
    if data.shape[0] == problem.m:
        # A square matrix does not show which way round it is; the pair does.
        variables["A"] = data[:, 1:].T
    # savemat seeks, which a compressed stream cannot.
    buffer = io.BytesIO()
    savemat(buffer, variables, do_compression=True)
    stream.write(buffer.getbuffer())
