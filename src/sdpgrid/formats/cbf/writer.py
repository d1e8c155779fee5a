"""Writing CBF, in the lowest version that has the problem's cones. All variables are free."""

from collections.abc import Iterable
from typing import IO, Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from sdpgrid.cones.base import EXPONENTIAL, ROTATED
from sdpgrid.cones.power import Power
from sdpgrid.formats.numerals import write_lines
from sdpgrid.formats.table import affine_rows, block_table
from sdpgrid.linalg.arrays import Sparse
from sdpgrid.model.problem import Problem

_Exponents = dict[tuple[float, ...], int]
"""The number of each list in POWCONES."""


def write_cbf(problem: Problem, stream: IO[bytes]) -> None:
    domains, exponents, rows = _scalar_constraints(problem)
    orders, table = block_table(problem.psd_blocks)
    stream.write(b"# Written by sdpgrid\n")
    _section(stream, "VER", [3 if exponents else 2 if EXPONENTIAL in problem.features else 1])
    if exponents:
        lists = (number for own in exponents for number in (len(own), *own))
        _section(stream, "POWCONES", [f"{len(exponents)} {sum(map(len, exponents))}", *lists])
    _section(stream, "OBJSENSE", [problem.sense.upper()])
    _section(stream, "VAR", [f"{problem.m} 1", f"F {problem.m}"] if problem.m else ["0 0"])
    _entries(stream, "PSDCON", orders)
    if domains:
        _section(stream, "CON", [f"{rows.shape[0]} {len(domains)}", *domains])
    used = np.flatnonzero(problem.c)
    _entries(stream, "OBJACOORD", used, problem.c[used] * (-1 if problem.sense == "max" else 1))
    if problem.constant:
        _section(stream, "OBJBCOORD", [problem.constant])
    is_linear = rows.col > 0
    _entries(stream, "ACOORD", rows.row[is_linear], rows.col[is_linear] - 1, rows.data[is_linear])
    _entries(stream, "BCOORD", rows.row[~is_linear], rows.data[~is_linear])
    # Other programs expect the lower triangle.
    matrix, block, column, row, value = table.take(table.matrix > 0)
    _entries(stream, "HCOORD", block, matrix - 1, row, column, value)
    _, block, column, row, value = table.take(table.matrix == 0)
    _entries(stream, "DCOORD", block, row, column, value)


def _scalar_constraints(problem: Problem) -> tuple[list[str], _Exponents, Sparse]:
    """The lines of CON, the exponents that they refer to, and the rows that multiply (1, x)."""
    linear = (("L=", len(problem.a)), ("L+", len(problem.g)))
    domains = [f"{name} {size}" for name, size in linear if size]
    exponents: _Exponents = {}
    order = np.arange(len(problem.h))
    for cones, own in problem.cones:
        if isinstance(cones, Power):
            for start, count, size in zip(cones.starts, cones.counts, cones.sizes, strict=True):
                key = tuple(cones.exponents[start : start + count].tolist())
                domains.append(f"@{exponents.setdefault(key, len(exponents))}:POW {size}")
            continue
        name = {EXPONENTIAL: "EXP", ROTATED: "QR"}.get(cones.kind, "Q")
        domains += [f"{name} {size}" for size in cones.sizes.tolist()]
        if cones.kind == EXPONENTIAL:
            order[own] = order[own].reshape(-1, 3)[:, ::-1].ravel()
    maps = (problem.A, problem.a), (problem.G, problem.g), (problem.H[order], problem.h[order])
    return domains, exponents, sp.vstack([affine_rows(*pair) for pair in maps], "csr").tocoo()


def _section(stream: IO[bytes], keyword: str, lines: Iterable[object]) -> None:
    stream.write("\n".join(("", keyword, *map(str, lines), "")).encode())


def _entries(stream: IO[bytes], keyword: str, *fields: NDArray[Any]) -> None:
    if len(fields[0]):
        _section(stream, keyword, [len(fields[0])])
        write_lines(stream, fields)
