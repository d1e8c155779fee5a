"""What SDPA's sparse and dense forms share: m, the number of blocks, their sizes, and c."""

import re
from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from sdpgrid.formats import limits
from sdpgrid.formats.files import LineError
from sdpgrid.formats.numerals import DECIMAL_COMMA, NUMBER, bad_number, quoted, to_float
from sdpgrid.formats.sdpa import syntax
from sdpgrid.formats.text import line_number
from sdpgrid.linalg.arrays import Array, Indices

# A label may touch its number, as in 3mDIM. One letter is more likely a slip of the finger.
_GLUED_LABEL = re.compile(rb"(?<=\d)(?=[A-Za-z_]{2})")
_LABEL = re.compile(rb"(?i)(?!nan$|inf$|infinity$)(?:[a-z_:<\x80-\xff]|--|-$|->)")


class Header(NamedTuple):
    """What an SDPA file states before its matrices."""

    sizes: Indices
    c: Array
    last_line: syntax.Line
    """The last line of c. The matrices start after it."""
    c_is_wrapped: bool

    @property
    def m(self) -> int:
        return len(self.c)

    @property
    def end(self) -> int:
        return self.last_line.end


def read_header(text: bytes) -> Header:
    reader = _Reader(text)
    m = reader.count("m", limits.VARIABLES)
    blocks = reader.count("the number of blocks", limits.BLOCKS)
    sizes = reader.numbers(blocks, "the block sizes")
    if (sizes == 0).any() or (sizes % 1).any():
        raise reader.error("a block size must be a whole number other than 0; mend the sizes")
    reader.check_limit(limits.ORDER, sum(np.abs(sizes).tolist()))
    sizes_end = reader.line.end
    c = reader.numbers(m, "c")
    is_wrapped = next(syntax.data_lines(text, sizes_end)) != reader.line
    return Header(sizes.astype(np.int64), c, reader.line, is_wrapped)


class _Reader:
    """Each item starts on a new line, and may run over several. Text may follow its numbers."""

    def __init__(self, text: bytes) -> None:
        self.text = text
        self.lines: Iterator[syntax.Line] = syntax.data_lines(text, 0)
        self.line = syntax.Line(0, 0, b"")

    def error(self, message: str) -> LineError:
        return LineError(line_number(self.text, self.line.start), message)

    def check_limit(self, quantity: str, amount: float) -> None:
        if message := limits.excess(quantity, amount):
            raise self.error(message)

    def count(self, name: str, quantity: str) -> int:
        value = self.numbers(1, name)[0]
        if value < 1 or value % 1:
            raise self.error(f"{name} must be a positive whole number, not {value:g}; mend it")
        self.check_limit(quantity, value)
        return int(value)

    def numbers(self, count: int, name: str) -> Array:
        found: list[float] = []
        first_line = None
        while len(found) < count:
            self._advance(name, len(found), count)
            first_line = first_line or self.line
            found += self._numbers_on_line(name, count - len(found))
        if len(found) > count and first_line:
            raise self._miscount(name, count, len(found), first_line)
        return np.array(found)

    def _advance(self, name: str, found: int, count: int) -> None:
        line = next(self.lines, None)
        if line is None:
            progress = f"after {found} of the {count} numbers of" if found else "before"
            raise self.error(f"the file ends {progress} {name}; copy all of it again")
        self.line = line

    def _numbers_on_line(self, name: str, missing: int) -> list[float]:
        code = self.line.code
        most = missing + syntax.MANY_WORDS
        apart = code if name == "c" else _GLUED_LABEL.sub(b" ", code, most)
        words = syntax.first_words(apart, most)
        numbers = list(takewhile(NUMBER.fullmatch, words))
        rest = words[len(numbers) :]
        if not numbers and _LABEL.match(rest[0]):
            raise self.error(
                f"expected {name} of an SDPA file, but found {quoted(code)}; "
                "if that is a comment, begin it with *"
            )
        values = [to_float(word) for word in numbers]
        ends_well = not rest or (len(numbers) >= missing and _LABEL.match(rest[0]))
        if not ends_well or not np.isfinite(values).all():
            raise self.error(f"in {name}, {bad_number(words)}")
        if len(numbers) < missing and syntax.has_stars(self.line.whole):
            raise self.error(syntax.OVERFLOW)
        if syntax.mixes_commas(code[: code.find(rest[0])] if rest else code):
            raise self.error(DECIMAL_COMMA)
        return values

    def _miscount(self, name: str, count: int, found: int, first_line: syntax.Line) -> LineError:
        last = line_number(self.text, self.line.start)
        self.line = first_line
        message = f"expected {count} number{'s' * (count > 1)} for {name}, but found {found}"
        message += " or more" * (found - count == syntax.MANY_WORDS)
        if last != line_number(self.text, first_line.start):
            message += f" by the end of line {last}"
        if syntax.has_digit_comma(first_line.code):
            return self.error(f"{message}; {DECIMAL_COMMA}")
        return self.error(f"{message}; give m, the block count, the sizes and c a line each")
