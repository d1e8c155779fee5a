"""Tables as CSV and LaTeX, in which whatever a user wrote stays text."""

import csv
import io
import unicodedata

from sdpgrid.report import words
from sdpgrid.report.content import Table, entry

# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@")
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row, these two would be read as arguments of the line break before it.
    "[": "{[}",
    "*": "{*}",
    "†": r"\dag{}",
    words.TIMES: r"$\times$",
    words.DASH: "--",
}


def as_csv(table: Table) -> str:
    """Numbers keep all their digits."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, table.columns))
    writer.writerows([_inert(entry(value).value) for value in row] for row in table.rows)
    return text.getvalue()


def as_latex(table: Table) -> str:
    """A `tabular` that needs no package, with the entries as the page shows them."""
    rows = [[entry(value).text for value in row] for row in table.rows]
    header, *body = (" & ".join(map(_latex, row)) + r" \\" for row in (table.columns, *rows))
    alignment = "".join("r" if numeric else "l" for numeric in numeric_columns(table))
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", header, r"\hline", *body, r"\hline"]
    return "\n".join([f"% {_latex(table.caption)}", *lines, r"\end{tabular}", ""])


def numeric_columns(table: Table) -> list[bool]:
    return [
        any(isinstance(entry(row[index]).value, int | float) for row in table.rows)
        for index in range(len(table.columns))
    ]


def _inert(value: str | float | None) -> str | float | None:
    if not isinstance(value, str):
        return value
    # Spreadsheets skip leading spaces, and some read full-width signs as the usual ones.
    start = unicodedata.normalize("NFKC", value).lstrip()
    # Where the list separator is a semicolon, one starts a new cell, even inside quotes.
    value = value.replace(";", ",")
    return f"'{value}" if start.startswith(_FORMULA_STARTS) else value


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)
