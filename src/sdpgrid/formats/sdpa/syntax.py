"""The words of an SDPA file: separators and comments."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from sdpgrid.formats.numerals import PLAIN_BYTES, TO_PLAIN

_SEPARATORS = b"{}()[],;\t"
_TO_PLAIN = TO_PLAIN.translate(bytes.maketrans(_SEPARATORS, b" " * len(_SEPARATORS)))
WORD = re.compile(rb"[^{}()\[\],;\t \n]+")
MANY_WORDS = 1000
# It opens with one set of characters, since only that lets the search skip ahead quickly.
COMMENT = re.compile(
    rb"""["=!/#%*] (?:
        (?<=["=!]) | (?<=/)/
        | (?<=[#%]) (?<![\d.].)                 # but not 5% or Windows' 1.#INF
        | (?<=\*) (?<!\*\*)
          (?! (?<=[\d.].) \**+ [-+.\d^] )       # but not 2*3, 2**3 or Mathematica's 2*^3
          (?! (?: (?<=[\d.].) | (?<=[\d.][ ].) ) [ ]?
              (?: (?: \d++[ ]?(?:\^|\*\*)[ (]*+ | [\d.]++[eE] ) [-+]?\d    # nor 2 * 10^-3
                | (?i: sqrt[(\[] | exp[(\[] | pi )                         # nor 2*sqrt(3)
                | (?<=\d\*) (?: im | [ijI] | \([-+]?\d )                   # nor 2*i or 2*(1/3)
              ) [-+*/^\d.,()\[\]{}\ \t]*+ $ )
    ) [^\n]*""",
    re.MULTILINE | re.VERBOSE,
)
_DATA_LINE = re.compile(rb"^[{}()\[\],;\t ]*+(?![\"=!*#%]|//)[^\n]", re.MULTILINE)
_DIGIT_COMMA = re.compile(rb",(?<=\d,)\d")
_OTHER_SEPARATOR = re.compile(rb"[\d.][ \t;]++[-+.\d]")
_STARS = re.compile(rb"(?:^|[ \t,])\*\*+(?:[ \t,]|$)")

OVERFLOW = "stars stand where a number overflowed its field; write the file with a wider format"


class Line(NamedTuple):
    """A line of an SDPA file, and where it stands in the text."""

    start: int
    end: int
    """The offset just after the line feed."""
    whole: bytes

    @property
    def code(self) -> bytes:
        """The line without its comment."""
        return COMMENT.sub(b"", self.whole)

    @property
    def words(self) -> list[bytes]:
        return WORD.findall(self.code)

    def first_words(self) -> list[bytes]:
        """Enough to tell what the line is. A list of all can take 40 times the line's size."""
        return first_words(self.code, MANY_WORDS)


def first_words(code: bytes, count: int) -> list[bytes]:
    return [match[0] for match in islice(WORD.finditer(code), count)]


def data_lines(text: bytes, start: int, stop: int | None = None) -> Iterator[Line]:
    """The lines that hold more than comments and separators."""
    for match in _DATA_LINE.finditer(text, start, len(text) if stop is None else stop):
        end = text.index(b"\n", match.start())
        yield Line(match.start(), end + 1, text[match.start() : end])


def plain(piece: bytes) -> bytes:
    """`piece` with the same lines, but no comments, only spaces between words, and E exponents."""
    translated = piece.translate(_TO_PLAIN)
    if not translated.translate(None, PLAIN_BYTES):
        return translated
    return COMMENT.sub(b"", piece).translate(_TO_PLAIN)


def has_digit_comma(code: bytes) -> bool:
    return _DIGIT_COMMA.search(code) is not None


def mixes_commas(code: bytes) -> bool:
    """Whether a line reads like `1,5 2`, where the comma is unlikely to be a separator."""
    return any(
        has_digit_comma(group) and _OTHER_SEPARATOR.search(group)
        for group in re.split(rb"[{}()\[\]]", code)
    )


def has_stars(line: bytes) -> bool:
    return _STARS.search(line) is not None
