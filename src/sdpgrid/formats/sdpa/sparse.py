"""The entries of an SDPA sparse file: lines of `matrix block row column value`.

NumPy parses a piece of the file at a time. Lines are looked at one by one only to name a fault.
"""

import re
from functools import partial
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from sdpgrid.formats import limits
from sdpgrid.formats.files import LineError
from sdpgrid.formats.numerals import (
    DECIMAL_COMMA,
    bad_number,
    is_index,
    load_entries,
    quoted,
    to_float,
)
from sdpgrid.formats.sdpa import syntax
from sdpgrid.formats.sdpa.header import Header
from sdpgrid.formats.table import Table, sort, starts, warn, without
from sdpgrid.formats.text import line_number, pieces
from sdpgrid.linalg.arrays import Indices

FIELDS = 5
_REST_OF_ENTRY = rb"(?:[ \t,;]++[\d*#\"]++){1,3}[ \t,;\"]++[-+.\d][-+.\deEdD]*+[ \t,;\"]*+$"
# Entries whose first field would make them pass for a comment, by a mark that is quick to find.
_DISGUISED = {
    mark: (re.compile(rb"^[ \t]*+" + pattern, re.MULTILINE), message)
    for mark, pattern, message in (
        (b"**", rb"\*\*++" + _REST_OF_ENTRY, syntax.OVERFLOW),
        (
            b"#",
            rb"#(?:N/A|DIV/0!|NAME\?|(?:NULL|NUM|REF|VALUE)!|#{3,}+" + _REST_OF_ENTRY + rb")",
            "a spreadsheet's error stands in place of the matrix number; mend that cell",
        ),
        (
            b'"',
            rb'"\d++"' + _REST_OF_ENTRY,
            "a quotation mark begins a comment; write the entry without any",
        ),
    )
}
_COMMA_IN_VALUE = re.compile(rb"[ \t;](?<=\d.)[ \t;]*+[-+]?\d++,\d")

_Checks = dict[str, NDArray[np.bool_]]
"""The message of each fault, and the entries that have it."""


def is_entry(line: syntax.Line, header: Header) -> bool:
    if len(line.code) > 1000 or _fault(line):
        return False
    matrix, block, row, column = (int(to_float(word)) for word in line.words[:4])
    if not (abs(matrix) <= header.m and 1 <= block <= len(header.sizes)):
        return False
    size = header.sizes[block - 1]
    return min(row, column) >= 1 and max(row, column) <= abs(size) and (size > 0 or row == column)


def parse(text: bytes, header: Header) -> Table:
    """The entries in the file's order and the file's sign, indexed from 0."""
    tables, count = [], 0
    for start, stop in pieces(text, header.end):
        tables.append(parse_piece(text, start, stop))
        count += len(tables[-1].value)
        limits.check(limits.ENTRIES, count)
    return Table.join(tables)


def parse_piece(text: bytes, start: int, stop: int) -> Table:
    piece = text[start:stop]
    for mark, (pattern, message) in _DISGUISED.items():
        if mark in piece and (match := pattern.search(piece)):
            raise LineError(line_number(text, start + match.start()), message)
    try:
        is_suspect = b"," in piece and _COMMA_IN_VALUE.search(piece)
        if is_suspect and _COMMA_IN_VALUE.search(syntax.COMMENT.sub(b"", piece)):
            raise ValueError
        return _load(syntax.plain(piece))
    except ValueError:
        lines = syntax.data_lines(text, start, stop)
        faults = ((line.start, fault) for line in lines if (fault := _fault(line)))
        offset, fault = next(faults, (start, "the entries from here on cannot be read"))
        raise LineError(line_number(text, offset), fault) from None


def _load(piece: bytes) -> Table:
    indices, value = load_entries(piece, FIELDS - 1)
    return Table(indices[:, 0], indices[:, 1] - 1, indices[:, 2] - 1, indices[:, 3] - 1, value)


def _fault(line: syntax.Line) -> str | None:
    code, words = line.code, line.first_words()
    if len(words) < FIELDS and syntax.has_stars(line.whole):
        return syntax.OVERFLOW
    if _COMMA_IN_VALUE.search(code):
        return DECIMAL_COMMA
    if fault := bad_number(words):
        return fault
    if len(words) != FIELDS:
        mend = "complete the line, or copy the file again if it was cut short"
        if len(words) > FIELDS:
            mend = "give each entry a line and one real value, with a decimal point and no comma"
        return f"expected `matrix block row column value`, but found {quoted(code)}; {mend}"
    for word in words[:4]:
        if not is_index(word):
            return f"{quoted(word)} is no index; write `matrix block row column value`"
    return None


def interpret(text: bytes, header: Header, table: Table, relax: bool) -> Table:
    """Check what `parse` found, and give it sorted, in our sign, without repeats or zeros."""
    line = partial(line_of, text, header.end)
    if fault := _misplaced(table, header, relax):
        raise LineError(line(fault[0]), fault[1])
    if (table.matrix < 0).any():
        table = _drop_conditional_rows(table, header.sizes)
    table, origin, repeats = sort(table, header.sizes)
    conflicts = repeats[table.value[repeats] != table.value[repeats - 1]]
    if len(conflicts):
        later = conflicts[np.argmin(origin[conflicts])]
        raise LineError(
            line(origin[later]),
            f"this entry is {table.value[later]}, but line {line(origin[later - 1])} gave it as "
            f"{table.value[later - 1]}; some programs add the two and some keep one: give it once",
        )
    np.negative(table.value, out=table.value, where=table.matrix == 0)
    return without(table, repeats)


def line_of(text: bytes, start: int, entry: int) -> int:
    """The number of an entry's line, where the entries begin at `start`."""
    return line_number(text, next(islice(syntax.data_lines(text, start), entry, None)).start)


def _misplaced(table: Table, header: Header, relax: bool) -> tuple[int, str] | None:
    """The first entry that has no place in the problem, and why."""
    size = header.sizes.take(table.block, mode="clip")
    checks = {
        f"there is no matrix {{matrix}}, as m is {header.m}; mend the entry or m": (
            np.abs(table.matrix) > header.m
        ),
        **outside_blocks(table, header.sizes),
        "a negative matrix number marks an indicator constraint, which is not supported; "
        "--relax (relax=True) drops such inequalities": (
            (table.matrix < 0) & ((size > 0) | (not relax))
        ),
    }
    return first_fault(table, header.sizes, checks)


def outside_blocks(table: Table, sizes: Indices) -> _Checks:
    size = sizes.take(table.block, mode="clip")
    low, high = np.minimum(table.row, table.column), np.maximum(table.row, table.column)
    return {
        f"there is no block {{block}}, as blocks count from 1 to {len(sizes)}; mend the entry": (
            (table.block < 0) | (table.block >= len(sizes))
        ),
        "({row}, {column}) lies outside block {block}, which has order {order} and counts from 1; "
        "mend the entry or the block size": (low < 0) | (high >= np.abs(size)),
        "({row}, {column}) is off the diagonal of block {block}, which is diagonal; "
        "mend the entry or make the block size positive": (
            (size < 0) & (low != high) & (table.value != 0)
        ),
    }


def first_fault(table: Table, sizes: Indices, checks: _Checks) -> tuple[int, str] | None:
    """The first entry that fails a check, and the message with its place filled in."""
    faults = [(int(np.argmax(bad)), message) for message, bad in checks.items() if bad.any()]
    if not faults:
        return None
    entry, message = min(faults, key=lambda fault: fault[0])
    block, row, column = (int(part[entry]) + 1 for part in table[1:4])
    place = {"matrix": table.matrix[entry], "block": block, "row": row, "column": column}
    return entry, message.format(**place, order=abs(sizes.take(block - 1, mode="clip")))


def _drop_conditional_rows(table: Table, sizes: Indices) -> Table:
    """An inequality with an indicator need not hold, so the relaxation has 0 >= -1 in its place."""
    rows = starts(np.abs(sizes))[table.block] + table.row
    marks = table.matrix < 0
    warn("inequalities that depend on an indicator are dropped; this is a relaxation")
    dropped = np.isin(rows, rows[marks])
    # Every entry of such a row becomes a copy of one, so that the others keep their line.
    return table._replace(
        matrix=np.where(dropped, 0, table.matrix), value=np.where(dropped, -1.0, table.value)
    )
