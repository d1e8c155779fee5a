"""Our own problem file, which holds all that a `Problem` does. docs/formats.md lists the arrays."""

from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from sdpgrid.cones.base import EXPONENTIAL, POWER, ROTATED, SECOND_ORDER, Cones
from sdpgrid.cones.exponential import Exponential
from sdpgrid.cones.power import Power
from sdpgrid.cones.rotated import RotatedSecondOrder
from sdpgrid.cones.second_order import SecondOrder
from sdpgrid.exceptions import InputError
from sdpgrid.formats import limits
from sdpgrid.formats.archive import PROBLEM, Archive, write_archive
from sdpgrid.formats.files import printable
from sdpgrid.formats.table import Table, block_table, sort, to_blocks, without
from sdpgrid.linalg.arrays import Array, Indices, Sparse, checked_vector
from sdpgrid.model.blocks import Block
from sdpgrid.model.embeddings import as_hermitian
from sdpgrid.model.problem import Problem
from sdpgrid.model.statement import DUAL, LMI, MODEL


def write_npz(problem: Problem, stream: IO[bytes]) -> None:
    """In version 1 wherever that holds the problem, so that every release reads the file."""
    orders, table = block_table(problem.psd_blocks)
    arrays: dict[str, Any] = {"c": problem.c, "orders": orders, "g": problem.g, "a": problem.a}
    for field, part in table._asdict().items():
        arrays[f"F_{field}"] = part if field == "value" else part.astype(np.int32)
    arrays |= _triples("G", problem.G) | _triples("A", problem.A)
    # The form changes no number, so a reader that does not know it loses none.
    if problem.statement.form != LMI:
        arrays["form"] = problem.statement.form
    later = _arrays_of_version_2(problem)
    write_archive(stream, PROBLEM, arrays | later, version=2 if later else 1)


def _arrays_of_version_2(problem: Problem) -> dict[str, Any]:
    arrays: dict[str, Any] = {}
    if hermitian := [k for k, block in enumerate(problem.psd_blocks) if block.is_hermitian]:
        arrays["hermitian"] = hermitian
    if problem.cones:
        arrays |= _triples("H", problem.H) | {"h": problem.h, "cones": len(problem.cones.parts)}
    for index, cones in enumerate(problem.cones.parts):
        arrays |= {f"kind_{index}": cones.kind, f"sizes_{index}": cones.sizes}
        if isinstance(cones, Power):
            arrays |= {f"kind_{index}": POWER, f"exponents_{index}": cones.exponents}
    if problem.Q is not None:
        arrays |= _triples("Q", problem.Q)
    if problem.sense != "min" or problem.constant:
        arrays |= {"sense": problem.sense, "constant": problem.constant}
    return arrays


def _triples(name: str, matrix: Sparse) -> dict[str, Any]:
    matrix = matrix.tocoo()
    return {f"{name}_row": matrix.row, f"{name}_column": matrix.col, f"{name}_value": matrix.data}


def read_npz(data: bytes) -> Problem:
    archive = Archive(data, PROBLEM)
    c, g, a = (checked_vector(archive.reals(name), name) for name in "cga")
    h = checked_vector(archive.reals("h"), "h") if "h" in archive else np.zeros(0)
    m, orders = len(c), archive.integers("orders")
    if (orders < 1).any():
        raise InputError("'orders' must be positive; write the file again")
    limits.check(limits.VARIABLES, m)
    limits.check(limits.BLOCKS, len(orders))
    limits.check(limits.ORDER, orders.sum(dtype=float) + len(g) + len(a) + len(h))
    has_cones = any(name in archive for name in ("h", "H_value", "cones"))
    problem = Problem(
        c,
        *_blocks(archive, m, orders),
        inequalities=(_linear(archive, "G", (len(g), m)), g),
        equalities=(_linear(archive, "A", (len(a), m)), a),
        cones=(_linear(archive, "H", (len(h), m)), h, _cones(archive, len(h)))
        if has_cones
        else None,
        quadratic=_linear(archive, "Q", (m, m)) if "Q_value" in archive else None,
        sense=archive.scalar("sense", "U") if "sense" in archive else "min",
        constant=archive.scalar("constant", "fiu") if "constant" in archive else 0.0,
    )
    form = archive.scalar("form", "U") if "form" in archive else LMI
    if form not in (LMI, DUAL, MODEL):
        raise InputError(f"'form' must be {LMI}, {DUAL} or {MODEL}, not {printable(form)}")
    return problem.replaced(statement=problem.statement._replace(form=form))


def _blocks(archive: Archive, m: int, orders: Indices) -> list[Block]:
    value = _values(archive, "F")
    matrix = _indices(archive, "F_matrix", len(value), m + 1)
    block = _indices(archive, "F_block", len(value), len(orders))
    row, column = (_indices(archive, n, len(value), orders[block]) for n in ("F_row", "F_column"))
    table, _, repeats = sort(Table(matrix, block, row, column, value), orders)
    if len(repeats):
        raise InputError("an entry of F is given twice; give one triangle, and each entry once")
    blocks = to_blocks(m, orders, without(table, repeats))
    if "hermitian" in archive:
        count = len(archive.integers("hermitian"))
        for index in np.unique(_indices(archive, "hermitian", count, len(orders))):
            if as_hermitian(blocks[index]) is None:
                raise InputError(f"block {index} is listed in 'hermitian', but is not [R -J; J R]")
            blocks[index].is_hermitian = True
    return blocks


def _cones(archive: Archive, rows: int) -> list[Cones]:
    parts: list[Cones] = []
    for index in range(archive.scalar("cones", "iu")):
        kind, sizes = archive.scalar(f"kind_{index}", "U"), archive.integers(f"sizes_{index}")
        if (sizes < 1).any() or sizes.sum(dtype=float) > rows:
            raise InputError(f"'sizes_{index}' must be positive and fit h; write the file again")
        if kind in (SECOND_ORDER, ROTATED):
            parts.append(SecondOrder(sizes) if kind == SECOND_ORDER else RotatedSecondOrder(sizes))
        elif kind == POWER:
            name = f"exponents_{index}"
            parts.append(Power(sizes, checked_vector(archive.reals(name), name)))
        elif kind == EXPONENTIAL and (sizes == 3).all():
            parts.append(Exponential(len(sizes)))
        else:
            raise InputError(
                f"there is no {printable(kind)} cone with the sizes in 'sizes_{index}'"
            )
    return parts


def _values(archive: Archive, name: str) -> Array:
    return checked_vector(archive.reals(f"{name}_value"), f"{name}_value")


def _indices(archive: Archive, name: str, count: int, bound: int | Indices) -> Indices:
    indices = archive.integers(name)
    if len(indices) != count or ((indices < 0) | (indices >= bound)).any():
        raise InputError(
            f"{name!r} must hold {count} indices that count from 0 and lie inside the problem; "
            "write the file again"
        )
    return indices


def _linear(archive: Archive, name: str, shape: tuple[int, int]) -> Sparse:
    value = _values(archive, name)
    row = _indices(archive, f"{name}_row", len(value), shape[0])
    column = _indices(archive, f"{name}_column", len(value), shape[1])
    matrix = sp.csr_array((value, (row, column)), shape)
    if matrix.nnz < len(value):
        raise InputError(f"an entry of {name} is given twice; give each entry once")
    return matrix
