"""Files out, and a table as CSV in which whatever a user wrote stays text."""

import csv
import io
import re
import unicodedata
from pathlib import Path

from sdpgrid.formats import atomic
from sdpgrid.names import for_system
from sdpgrid.report.content import Table, entry

# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@")


def write(path: Path, content: str | bytes) -> Path:
    """Atomically. A name that the locale cannot spell is written in UTF-8, and so returned."""
    path = Path(*map(for_system, path.parts))
    atomic.write_whole(path, content)
    return path


def as_csv(table: Table) -> str:
    """Numbers keep all their digits."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, table.columns))
    writer.writerows([_inert(entry(value).value) for value in row] for row in table.rows)
    return text.getvalue()


def _inert(value: str | float | None) -> str | float | None:
    if not isinstance(value, str):
        return value
    # Where the list separator is a semicolon, one starts a new cell, even inside quotes.
    return ";".join(f"'{part}" if _is_formula(part) else part for part in value.split(";"))


def _is_formula(text: str) -> bool:
    """Spreadsheets skip leading spaces and quotes, and some read full-width signs as plain ones."""
    return re.sub(r"""^[\s"']+""", "", unicodedata.normalize("NFKC", text)).startswith(
        _FORMULA_STARTS
    )
