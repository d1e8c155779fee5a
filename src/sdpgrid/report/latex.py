"""A table as LaTeX that needs no package, in which whatever a user wrote stays text."""

import re
import textwrap
from collections.abc import Iterator, Sequence

from sdpgrid.report import words
from sdpgrid.report.content import BEST, FORMULA, PROSE, Entry, Table, Value, entry

# A `tabular` cannot break, and a page holds about this many lines under a heading.
_PAGE_LINES = 42
# In characters.
_HEADING_WIDTH, _NAME_WIDTH, _PROSE_WIDTH = 8, 26, 28
_ESCAPES = {character: f"\\{character}" for character in "&%$#_{}"} | {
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
    "‡": r"\ddag{}",
    words.TIMES: r"$\times$",
    words.AT_LEAST: r"$\geq$",
    words.DASH: "--",
}


def as_latex(table: Table) -> str:
    """One `tabular`, or for a long table one a page. The caption is a comment."""
    shown, headings = table.shown, table.headings
    pages = ("\n".join(_tabular(shown, headings, rows)) for rows in _pages(shown))
    return f"% {_escaped(table.caption)}\n" + "\n\\par\n".join(pages) + "\n"


def _pages(table: Table) -> Iterator[slice]:
    start = lines = 0
    for index, row in enumerate(table.rows):
        height = max(len(_lines(entry(value))) for value in row)
        if lines and lines + height > _PAGE_LINES:
            yield slice(start, index)
            start, lines = index, 0
        lines += height
    yield slice(start, None)


def _tabular(shown: Table, headings: list[str], rows: slice) -> Iterator[str]:
    width, numeric = len(shown.columns), shown.numeric
    gap = r"@{\hspace{.7em}}" if width > 6 else ""
    yield rf"\begin{{tabular}}{{{gap.join('r' if x else 'l' for x in numeric)}}}"
    yield r"\hline"
    yield " & ".join(map(_heading, shown.columns, numeric)) + r" \\"
    yield r"\hline"
    above = ""
    for heading, row in zip(headings[rows], shown.rows[rows], strict=True):
        if heading != above:
            yield from [r"\hline"] * bool(above)
            yield rf"\multicolumn{{{width}}}{{l}}{{\emph{{{_escaped(heading)}}}}} \\"
        above = heading
        yield " & ".join(_cell(entry(value)) for value in row) + r" \\"
    yield r"\hline"
    for line in textwrap.wrap(_key(shown.rows[rows]), max(50, 9 * width)):
        yield rf"\multicolumn{{{width}}}{{l}}{{\footnotesize {_escaped(line)}}} \\"
    yield r"\end{tabular}"


def _heading(text: str, numeric: bool) -> str:
    """In several lines, so that a column is about as wide as its numbers."""
    return _stacked(_broken(text, _HEADING_WIDTH), "b", "r" if numeric else "l")


def _cell(item: Entry) -> str:
    tones, text = item.tone.split(), _stacked(_lines(item), "t", "l")
    if isinstance(item.value, int | float) or FORMULA in tones:
        text = re.sub(r"(?<=\d)e\+?(-?)0*(\d+)", r"$\\cdot10^{\1\2}$", text)
        text = re.sub(r"\\textasciicircum\{\}(-?[\d.]+)", r"$^{\1}$", text)
        text = re.sub(r"^-(?=\d)", "$-$", text)
    if PROSE in tones and text:
        return rf"{{\footnotesize {text}}}"
    return rf"\textbf{{\boldmath {text}}}" if BEST in tones else text


def _lines(item: Entry) -> list[str]:
    return _broken(item.code or item.text, _PROSE_WIDTH if PROSE in item.tone else _NAME_WIDTH)


def _broken(text: str, width: int) -> list[str]:
    """After a space or an underscore."""
    lines = [""]
    for piece in re.findall(r"[^ _]*[ _]|[^ _]+", text):
        if lines[-1] and len(lines[-1] + piece.rstrip()) > width:
            lines.append("")
        lines[-1] += piece
    return lines


def _stacked(lines: list[str], anchor: str, alignment: str) -> str:
    if len(lines) == 1:
        return _escaped(lines[0])
    stack = r"\\".join(_escaped(line.strip()) for line in lines)
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{alignment}@{{}}}}{stack}\end{{tabular}}"


def _key(rows: Sequence[Sequence[Value]]) -> str:
    """What the codes in these rows stand for."""
    entries = (entry(value) for row in rows for value in row)
    return "; ".join(sorted({part for item in entries for part in item.legend.split("; ") if part}))


def _escaped(text: str) -> str:
    return "".join(_ESCAPES.get(character, character) for character in text)
