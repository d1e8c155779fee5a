"""Reading SDPA text: what it is, whether we can solve it, and whether it is sparse or dense."""

import re
from itertools import islice

from sdpgrid.exceptions import InputError
from sdpgrid.formats.files import LineError
from sdpgrid.formats.sdpa import dense, sparse, syntax
from sdpgrid.formats.sdpa.header import Header, read_header
from sdpgrid.formats.table import Table, symmetric_part, to_problem, warn
from sdpgrid.formats.text import line_number
from sdpgrid.model.problem import Problem

SPARSE, DENSE = "sdpa", "sdpa-dense"
SPARSE_MARK = b"SDPA sparse"

# Enough lines that one or two damaged ones do not decide the form.
_SAMPLE_LINES = 15
_EXPORT = "which is not read; export the problem as SDPA, CBF or a SeDuMi .mat"
_OTHER_FORMATS = {
    rb"(NAME|ROWS)(\s|$)": f"this is the MPS format, {_EXPORT}",
    rb"(?i)(minimi[sz]e|maximi[sz]e)\s*$": f"this is the LP format, {_EXPORT}",
    rb"(?i)<(!doctype|html|\?xml)": "this is a web page or XML; download the raw file instead",
    rb"version https://git-lfs": "this is a Git LFS pointer; get the file with `git lfs pull`",
    rb"\{\\rtf": "this is rich text (RTF); save it as plain text",
}
# In capitals the word is SCIP-SDP's keyword. Otherwise it is one only above a list of numbers.
_SECTION = re.compile(
    rb"\*(?:(INTEGER|RANK1)\b|[ \t]*+((?i:integer|rank1))[* \t]*+\n\s*+\*[ \t]*+\d++[ \t]*+\n)"
)


def read_sdpa(text: bytes, name: str, relax: bool) -> tuple[Problem, str]:
    """The problem, and `SPARSE` or `DENSE`, from what `plain_text` gives."""
    _refuse_other_formats(text)
    _check_sections(text, name, relax)
    header = read_header(text)
    table, form = _read_matrices(text, header, name, relax)
    if form == SPARSE and header.c_is_wrapped and sparse.is_entry(header.last_line, header):
        warn(
            f"{name}, line {line_number(text, header.last_line.start)}: read as the end of c, "
            "but it looks like an entry; check that c has m numbers"
        )
    return to_problem(header.c, header.sizes, table), form


def _refuse_other_formats(text: bytes) -> None:
    first = next(syntax.data_lines(text, 0), None)
    if first is None:
        raise InputError(
            'the file is empty, or holds only comments, as lines that begin with " or * are; '
            "copy or export it again"
        )
    if text.startswith(b"# Created by Octave"):
        raise LineError(1, "this is Octave's text format; save it again with `save -v7`")
    for pattern, message in _OTHER_FORMATS.items():
        if re.match(pattern, first.whole.lstrip()):
            raise LineError(line_number(text, first.start), message)


def _check_sections(text: bytes, name: str, relax: bool) -> None:
    """SCIP-SDP's extensions look like comments, and skipping them solves another problem."""
    for match in _SECTION.finditer(text):
        is_integer = (match[1] or match[2]).upper() == b"INTEGER"
        feature = "integer variables" if is_integer else "rank-one constraints"
        if not relax:
            raise LineError(
                line_number(text, match.start()),
                f"{feature} are not supported; --relax (relax=True) reads the relaxation",
            )
        warn(f"{name}: the demand for {feature} is dropped; this is a relaxation")


def _read_matrices(text: bytes, header: Header, name: str, relax: bool) -> tuple[Table, str]:
    sample = list(islice(syntax.data_lines(text, header.end), _SAMPLE_LINES))
    if not sample:
        raise LineError(
            line_number(text, header.last_line.start),
            "the file ends after c, with no matrices; copy all of it again",
        )
    has_braces = any(b"{" in line.code for line in sample)
    are_entries = 2 * sum(sparse.is_entry(line, header) for line in sample) >= len(sample)
    may_be_entries = are_entries or (not has_braces and _has_entry_shape(sample))
    if has_braces or not are_entries:
        try:
            table, uneven = symmetric_part(dense.parse(text, header), header.sizes)
        except LineError:
            # Lines of five numbers are damaged entries, and the sparse reader says how.
            if not may_be_entries:
                raise
        else:
            if uneven is None:
                return table, DENSE
            # Entries can have just as many numbers as the matrices, but are then not symmetric.
            if not may_be_entries or any(len(x.first_words()) != sparse.FIELDS for x in sample):
                where = f"F{uneven[0]} of block {uneven[1] + 1}"
                warn(f"{name}: {where} is not symmetric; its symmetric part is used")
                return table, DENSE
    return _read_entries(text, header, name, relax)


def _has_entry_shape(sample: list[syntax.Line]) -> bool:
    """Whether most lines are three or four whole numbers and a little more."""
    shaped = [
        len(words) <= sparse.FIELDS + 2 and b"".join(words[:4]).isdigit()
        for line in sample
        if len(words := line.first_words()) >= sparse.FIELDS or len(sample) == 1
    ]
    return 2 * sum(shaped) >= len(sample)


def _read_entries(text: bytes, header: Header, name: str, relax: bool) -> tuple[Table, str]:
    """Read lines that look like entries. Rows of five small whole numbers do so too."""
    is_marked = SPARSE_MARK in text[: header.end]
    try:
        entries = sparse.parse(text, header)
        table = sparse.interpret(text, header, entries, relax)
    except LineError as error:
        if is_marked or (as_dense := _dense_reading(text, header)) is None:
            raise
        warn(f"{name} is read as SDPA dense; if it is meant to be sparse, see {error}")
        return as_dense, DENSE
    fills_matrices = sparse.FIELDS * len(entries.value) == dense.number_count(header)
    if fills_matrices and not is_marked and _dense_reading(text, header) is not None:
        warn(
            f"{name} is read as SDPA sparse, but is valid as dense too; "
            "if it is dense, put braces round its matrices"
        )
    return table, SPARSE


def _dense_reading(text: bytes, header: Header) -> Table | None:
    try:
        table, uneven = symmetric_part(dense.parse(text, header), header.sizes)
    except LineError:
        return None
    return None if uneven else table
