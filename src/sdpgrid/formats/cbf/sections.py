"""The sections of a CBF file: a keyword on a line of its own, and the lines up to the next one.

NumPy parses a piece of a section at a time. Lines are looked at one by one only to name a fault.
"""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from sdpgrid.formats import limits, numerals
from sdpgrid.formats.files import LineError
from sdpgrid.formats.numerals import quoted
from sdpgrid.formats.table import warn
from sdpgrid.formats.text import line_number, pieces
from sdpgrid.linalg.arrays import Array, Indices, Mask

_KEYWORD = (
    rb"(?i:VER|POW\*?CONES|OBJSENSE|PSDVAR|VAR|INT|PSDCON|CON|CHANGE|OBJ[FAB]COORD|[FABHD]COORD)"
)
_KEYWORD_LINE = re.compile(rb"\n[ \t]*+(?=[A-Za-z])(" + _KEYWORD + rb")[ \t]*+(?=\n)")
_OPENING = re.compile(rb"(?>\s++|#[^\n]*+)*+" + _KEYWORD + rb"\s")
_VERSION_LINE = re.compile(rb"\n[ \t]*+VER[ \t]*+\n\s*+\d")
# Not the # in Windows' 1.#INF.
_COMMENT = re.compile(rb"#(?<!\S#)[^\n]*+")
_LINE = re.compile(rb"\S[^\n]*+")
_WORD = re.compile(rb"\S++")
# More than any line has, and few enough that an endless one is not split.
_MANY_WORDS = 8
# A title that is not marked as a comment is no longer than this.
_TITLE_BYTES = 1 << 12


def is_cbf(text: bytes) -> bool:
    return bool(_OPENING.match(text) or _VERSION_LINE.search(text, 0, _TITLE_BYTES))


class Section:
    """Read from the top: first any single lines, then the rest as a whole."""

    def __init__(self, text: bytes, keyword: str, start: int, stop: int) -> None:
        self.text, self.keyword, self.start, self.stop = text, keyword, start, stop
        self._last = start
        """An offset in the line that was read last."""

    def error(self, message: str, row: int | None = None) -> LineError:
        """At the line that was read last, or at one of the rest."""
        return LineError(self.line(row), message)

    def line(self, row: int | None = None) -> int:
        found = None if row is None else next(islice(self._lines(), row, None), None)
        return line_number(self.text, found.start() if found else self._last)

    def refuse(self, is_bad: Mask, message: str) -> None:
        """Name the first line of the rest that is bad."""
        if is_bad.any():
            raise self.error(message, int(is_bad.argmax()))

    def check_limit(self, quantity: str, amount: float) -> None:
        if message := limits.excess(quantity, amount):
            raise self.error(message)

    def take_line(self, what: str) -> bytes:
        line = next(self._lines(), None)
        if line is None:
            raise self.error(f"{self.keyword} lacks {what}; mend it, or copy all of the file again")
        self._last, self.start = line.span()
        return line[0].strip()

    def counts(self, *names: str) -> list[int]:
        """One line of whole numbers."""
        what = " and ".join(names)
        words = _words(line := self.take_line(what))
        is_valid = len(words) == len(names) and not numerals.bad_number(words)
        if not is_valid or any(n < 0 or n % 1 for n in map(numerals.to_float, words)):
            raise self.error(f"expected {what} after {self.keyword}, but found {quoted(line)}")
        return [int(numerals.to_float(word)) for word in words]

    def pieces(self) -> Iterator[tuple[int, int]]:
        """Of the rest."""
        return pieces(self.text, self.start, stop=self.stop)

    def table(self, count: int, layout: str) -> tuple[Indices, Array]:
        """The rest: `count` lines of the indices and the last number that `layout` names."""
        self.check_limit(limits.ENTRIES, count)
        width, found = len(layout.split()) - 1, 0
        indices: list[Indices] = [np.zeros((0, width), np.int32)]
        values = [np.zeros(0)]
        for start, stop in self.pieces():
            try:
                part = numerals.load_entries(
                    self.text[start:stop].translate(numerals.TO_PLAIN), width
                )
            except ValueError:
                raise self._first_fault(start, found, count, layout) from None
            indices.append(part[0])
            values.append(part[1])
            if (found := found + len(part[1])) > count:
                break
        self.check_count(found, count)
        return np.concatenate(indices), np.concatenate(values)

    def check_count(self, found: int, count: int) -> None:
        if found < count:
            raise self.error(
                f"{self.keyword} should have {count} more line(s), but has {found}; "
                "mend the count, or copy the file again if it was cut short"
            )
        if found > count:
            self.end(count)

    def end(self, count: int = 0) -> None:
        """Only this many lines may be left."""
        if line := next(islice(self._lines(), count, None), None):
            mend = f"mend the count on line {self.line()}" if count else "take it out"
            if line[0][:1].isalpha() and (len(_words(line[0])) == 1 or not count):
                mend = "give each keyword a line of its own, and begin a comment with #"
            raise self.error(f"expected a CBF keyword, but found {quoted(line[0])}; {mend}", count)

    def _lines(self, start: int | None = None) -> Iterator[re.Match[bytes]]:
        return _LINE.finditer(self.text, start or self.start, self.stop)

    def _first_fault(self, start: int, first: int, count: int, layout: str) -> LineError:
        for row, line in enumerate(self._lines(start), first):
            if row >= count:
                self.end(count)
            if fault := _fault(line[0], layout):
                return self.error(f"in {self.keyword}, {fault}", row)
        return self.error("the numbers from here on cannot be read", first)


def _words(line: bytes) -> list[bytes]:
    return [match[0] for match in islice(_WORD.finditer(line), _MANY_WORDS)]


def _fault(line: bytes, layout: str) -> str | None:
    words = _words(line)
    if len(words) != len(layout.split()):
        return f"expected `{layout}` with spaces between, but found {quoted(line)}"
    if re.search(rb"\d,\d", line):
        return numerals.DECIMAL_COMMA
    if fault := numerals.bad_number(words, "#"):
        return fault
    wrong = (word for word in words[:-1] if not numerals.is_index(word))
    return next((f"{quoted(word)} is no index; write `{layout}`" for word in wrong), None)


def split_sections(text: bytes, name: str) -> dict[str, Section]:
    """By keyword, up to the first CHANGE. The format lets a reader stop there."""
    if b"#" in text:
        text = b"".join(_COMMENT.sub(b"", text[start:stop]) for start, stop in pieces(text, 0))
    first = _LINE.search(text)
    if first is None or first[0].strip().upper() != b"VER":
        raise LineError(
            line_number(text, first.start() if first else 0),
            "a CBF file begins with VER on a line of its own; begin any text before it with #",
        )
    section = Section(text, "VER", first.end(), len(text))
    sections = {"VER": section}
    for match in _KEYWORD_LINE.finditer(text, first.end()):
        section.stop = match.start() + 1
        section = Section(text, match[1].decode().upper(), match.end(), len(text))
        if section.keyword == "CHANGE":
            where = f"{name}, line {section.line()}"
            warn(f"{where}: CHANGE begins a sequence of problems; only the first is read")
            break
        if earlier := sections.get(section.keyword):
            raise section.error(f"{section.keyword} stood on line {earlier.line()}; give it once")
        sections[section.keyword] = section
    return sections
