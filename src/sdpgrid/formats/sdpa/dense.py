"""The matrices of an SDPA dense file: every number of F0, then of F1, and so on."""

import numpy as np

from sdpgrid.formats import limits
from sdpgrid.formats.files import LineError
from sdpgrid.formats.numerals import DECIMAL_COMMA, PLAIN_BYTES, bad_number
from sdpgrid.formats.sdpa import syntax
from sdpgrid.formats.sdpa.header import Header
from sdpgrid.formats.table import Table, starts
from sdpgrid.formats.text import line_number, pieces
from sdpgrid.linalg.arrays import Array, Indices


def _lengths(sizes: Indices) -> Indices:
    return np.where(sizes > 0, sizes**2, -sizes)


def number_count(header: Header) -> int:
    return (header.m + 1) * int(_lengths(header.sizes).sum())


def parse(text: bytes, header: Header) -> Table:
    """The nonzeros of the whole matrices, in our sign."""
    places, values, count, nonzeros = [np.zeros(0, np.int64)], [np.zeros(0)], 0, 0
    expected = number_count(header)
    for start, stop in pieces(text, header.end):
        for numbers in _parse_piece(text, start, stop):
            # Numbers beyond the last matrix are only counted, for the message.
            used = np.flatnonzero(numbers[: max(0, expected - count)])
            places.append(count + used)
            values.append(numbers[used])
            count, nonzeros = count + len(numbers), nonzeros + len(used)
            limits.check(limits.ENTRIES, nonzeros)
    if count != expected:
        raise _miscount(text, header, count)
    offsets = starts(_lengths(header.sizes))
    matrix, place = np.divmod(np.concatenate(places), offsets[-1])
    block = np.searchsorted(offsets, place, side="right") - 1
    place, size = place - offsets[block], header.sizes[block]
    row, column = (np.where(size > 0, index, place) for index in np.divmod(place, np.abs(size)))
    return Table(matrix, block, row, column, np.where(matrix == 0, -1, 1) * np.concatenate(values))


def _parse_piece(text: bytes, start: int, stop: int) -> list[Array]:
    piece = syntax.plain(text[start:stop])
    try:
        # One line may hold every number.
        parts = [np.array(piece[a:b].split(), dtype=float) for a, b in pieces(piece, 0, b" ")]
        is_finite = all(np.isfinite(numbers).all() for numbers in parts)
        if is_finite and not piece.translate(None, PLAIN_BYTES):
            return parts
    except ValueError:
        pass
    lines = syntax.data_lines(text, start, stop)
    faults = ((line.start, fault) for line in lines if (fault := _bad_number(line)))
    offset, fault = next(faults, (start, "the numbers from here on cannot be read"))
    raise LineError(line_number(text, offset), fault)


def _bad_number(line: syntax.Line) -> str | None:
    return bad_number(word[0] for word in syntax.WORD.finditer(line.code))


def _miscount(text: bytes, header: Header, count: int) -> LineError:
    expected, last = number_count(header), header.last_line
    for line in syntax.data_lines(text, header.end):
        last = line
        if count > expected and syntax.mixes_commas(line.code):
            return LineError(line_number(text, line.start), DECIMAL_COMMA)
        if count < expected and syntax.has_stars(line.whole):
            return LineError(line_number(text, line.start), syntax.OVERFLOW)
    mend = "copy the file again if it was cut short"
    if count > expected:
        mend = "write decimal points, not commas"
    return LineError(
        line_number(text, last.start),
        f"read as SDPA dense, F0 to F{header.m} need {expected} numbers, but there are {count}; "
        f"check m and the block sizes, and {mend}",
    )
