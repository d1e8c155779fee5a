"""Reading a CBF file: its structure, then its coordinates."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sdpgrid.cones.psd import Psd
from sdpgrid.formats import limits
from sdpgrid.formats.cbf.domains import constraints, read_domains, read_exponents
from sdpgrid.formats.cbf.sections import Section, split_sections
from sdpgrid.formats.files import LineError
from sdpgrid.formats.numerals import quoted
from sdpgrid.formats.table import Table, sort, starts, to_blocks, warn, without
from sdpgrid.linalg.arrays import Array, Indices, Sparse
from sdpgrid.model.blocks import Block, SparseBlock
from sdpgrid.model.problem import Problem
from sdpgrid.model.statement import MODEL, Statement

_VERSIONS = (1, 2, 3)
_LAYOUTS = {
    "OBJACOORD": "variable value",
    "OBJFCOORD": "matrix row column value",
    "ACOORD": "constraint variable value",
    "FCOORD": "constraint matrix row column value",
    "BCOORD": "constraint value",
    "HCOORD": "block variable row column value",
    "DCOORD": "block row column value",
}
_DECLARED_BY = {"variable": "VAR", "constraint": "CON", "matrix": "PSDVAR", "block": "PSDCON"}


class _Structure(NamedTuple):
    """What VAR, CON, PSDVAR and PSDCON declare: two counts, and the orders."""

    variables: int
    constraints: int
    matrices: Indices
    blocks: Indices

    @property
    def matrix_starts(self) -> Indices:
        """Where each matrix variable begins in x, and last m."""
        return self.variables + starts(self.matrices * (self.matrices + 1) // 2)

    @property
    def m(self) -> int:
        return int(self.matrix_starts[-1])


def read_cbf(text: bytes, name: str, relax: bool) -> Problem:
    sections = split_sections(text, name)
    _check_version(sections["VER"])
    statement = _statement(sections)
    exponents = read_exponents(sections.get("POWCONES"), sections.get("POW*CONES"))
    own, others = (read_domains(sections.get(key), exponents) for key in ("VAR", "CON"))
    structure = _structure(sections, int(own.size.sum()), int(others.size.sum()))
    if "INT" in sections:
        _check_integers(sections["INT"], name, relax)
    objective = _scalar_rows(sections, structure, 1, "OBJACOORD", "OBJFCOORD")
    stated = _scalar_rows(sections, structure, structure.constraints, "ACOORD", "FCOORD", "BCOORD")
    blocks = _matrix_constraints(sections, structure)
    variables = sp.eye_array(structure.variables, structure.m + 1, k=1, format="csr")
    rows = sp.vstack((variables, stated), format="csr")
    problem = Problem(
        statement.sign * objective.toarray()[0, 1:] + 0.0,
        *_matrix_variables(structure),
        *blocks,
        **constraints(own.joined(others), exponents, rows),
    )
    return problem.replaced(statement=statement)


def _check_version(section: Section) -> None:
    (version,) = section.counts("the version")
    if version not in _VERSIONS:
        raise section.error(
            f"CBF version {version:g} is not read, only 1 to 3; "
            "if the file needs nothing newer, write 3 here"
        )
    section.end()


def _statement(sections: dict[str, Section]) -> Statement:
    for keys in (("OBJSENSE",), ("VAR", "PSDVAR")):
        if sections.keys().isdisjoint(keys):
            last = [*sections.values()][-1]
            raise last.error(
                f"the file has no {' or '.join(keys)}; add it, or copy all of it again"
            )
    section = sections["OBJSENSE"]
    if (word := section.take_line("MIN or MAX").upper()) not in (b"MIN", b"MAX"):
        raise section.error(f"expected MIN or MAX, but found {quoted(word)}")
    section.end()
    constant = sections["OBJBCOORD"].table(1, "value")[1][0] if "OBJBCOORD" in sections else 0.0
    return Statement(word.decode().lower(), float(constant), MODEL)


def _structure(sections: dict[str, Section], variables: int, rows: int) -> _Structure:
    orders, order, count = [], float(rows), 0
    for key in ("PSDVAR", "PSDCON"):
        sizes = np.zeros(0)
        if section := sections.get(key):
            (own,) = section.counts("the number of matrices")
            section.check_limit(limits.BLOCKS, count := count + own)
            sizes = section.table(own, "order")[1]
            section.refuse((sizes < 1) | (sizes % 1 != 0), "an order is a whole number from 1 up")
            if message := limits.excess(limits.ORDER, sizes.max(initial=0)):
                raise section.error(message, int(sizes.argmax()))
            section.check_limit(limits.ORDER, order := order + sizes.sum())
            if key == "PSDVAR":
                section.check_limit(limits.VARIABLES, variables + float(sizes @ (sizes + 1)) / 2)
        orders.append(sizes.astype(np.int64))
    return _Structure(variables, rows, *orders)


def _check_integers(section: Section, name: str, relax: bool) -> None:
    line = section.line()
    (count,) = section.counts("the number of integer variables")
    if count and not relax:
        raise LineError(
            line, "integer variables are not supported; --relax (relax=True) reads the relaxation"
        )
    section.table(count, "variable")
    if count:
        warn(f"{name}: the demand for integer variables is dropped; this is a relaxation")


def _coordinates(section: Section, structure: _Structure) -> tuple[dict[str, Indices], Array]:
    """The indices by their names in the layout, each inside its bound, and the values."""
    layout = _LAYOUTS[section.keyword]
    indices, value = section.table(section.counts("the number of entries")[0], layout)
    named = dict(zip(layout.split(), indices.T, strict=False))
    variables, rows, matrices, blocks = structure
    counts = {
        "variable": variables,
        "constraint": rows,
        "matrix": len(matrices),
        "block": len(blocks),
    }
    for name in filter(named.__contains__, counts):
        section.refuse(
            (named[name] < 0) | (named[name] >= counts[name]),
            f"there is no such {name}: {_DECLARED_BY[name]} declares {counts[name]}, "
            "and they count from 0",
        )
    if "row" in named:
        order = matrices[named["matrix"]] if "matrix" in named else blocks[named["block"]]
        pair = named["row"], named["column"]
        named["row"], named["column"] = np.minimum(*pair), np.maximum(*pair)
        is_outside = (named["row"] < 0) | (named["column"] >= order)
        section.refuse(is_outside, "the entry lies outside its matrix, whose rows count from 0")
    return named, value


def _refuse_repeats(section: Section, origin: Indices, repeats: Indices) -> None:
    """The format forbids them, and even equal ones are added by some programs."""
    if len(repeats):
        later = repeats[origin[repeats].argmin()]
        raise section.error(
            f"line {section.line(origin[later - 1])} gave this entry already; some programs add "
            "the two and some keep one: give it once, and a matrix as one triangle",
            origin[later],
        )


def _scalar_rows(
    sections: dict[str, Section], structure: _Structure, count: int, *keywords: str
) -> Sparse:
    """The `count` rows that multiply (1, x)."""
    shape = count, structure.m + 1
    rows = sp.csr_array(shape)
    for section in filter(None, map(sections.get, keywords)):
        named, value = _coordinates(section, structure)
        zeros = np.zeros(len(value), np.int64)
        row, column = named.get("constraint", zeros), 1 + named.get("variable", zeros - 1)
        if "matrix" in named:
            i, j = named["row"].astype(np.int64), named["column"]
            order = structure.matrices[named["matrix"]]
            column = 1 + structure.matrix_starts[named["matrix"]] + i * (2 * order - i - 1) // 2 + j
            # An entry off the diagonal stands twice in the inner product.
            with np.errstate(over="ignore"):
                value = value * (1 + (i != j))
            section.refuse(np.isinf(value), "twice this is too large for double precision")
        part = sp.csr_array((value, (row, column)), shape)
        if part.nnz < len(value):
            key = row * np.int64(shape[1]) + column
            origin = np.argsort(key, kind="stable")
            _refuse_repeats(section, origin, np.flatnonzero(np.diff(key[origin]) == 0) + 1)
        rows = rows + part
    return rows


def _matrix_constraints(sections: dict[str, Section], structure: _Structure) -> list[Block]:
    tables, present = [], [sections[key] for key in ("HCOORD", "DCOORD") if key in sections]
    for section in present:
        named, value = _coordinates(section, structure)
        matrix = 1 + named.get("variable", np.full(len(value), -1, np.int32))
        tables.append(Table(matrix, named["block"], named["row"], named["column"], value))
    table, origin, repeats = sort(Table.join(tables), structure.blocks)
    for section, own in zip(present, tables, strict=True):
        is_own = (table.matrix[repeats] > 0) == (section.keyword == "HCOORD")
        _refuse_repeats(section, origin, repeats[is_own])
        origin -= len(own.value)
    return to_blocks(structure.m, structure.blocks, without(table, repeats))


def _matrix_variables(structure: _Structure) -> list[Block]:
    blocks: list[Block] = []
    m = structure.m
    for order, start in zip(structure.matrices.tolist(), structure.matrix_starts, strict=False):
        size = Psd(order).size
        pointers = np.arange(size + 1, dtype=np.int32)
        values = sp.csr_array((np.ones(size), pointers[1:] + int(start), pointers), (size, m + 1))
        blocks.append(SparseBlock(order, *np.triu_indices(order), values))
    return blocks
