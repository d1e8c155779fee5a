"""The lines of a record, whichever encoding and line ends an editor or a shell has given it.

Each line is taken by itself, since appending to a file or joining two can mix encodings.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

# A line starts with a byte order mark, or with two ASCII characters, whose zero bytes tell as much.
_WIDE_STARTS = {
    "utf-32-le": re.compile(rb"\xff\xfe\0\0|(?:[^\0]\0\0\0){2}"),
    "utf-32-be": re.compile(rb"\0\0\xfe\xff|(?:\0\0\0[^\0]){2}"),
    "utf-16-le": re.compile(rb"\xff\xfe|(?:[^\0]\0){2}"),
    "utf-16-be": re.compile(rb"\xfe\xff|(?:\0[^\0]){2}"),
}
# A power cut can leave zeros, and DOS ends a file with Ctrl-Z.
_FILLING = " \t\ufeff\0\x1a"


class Line(NamedTuple):
    """A line's bytes. Joined, those of all lines are the file."""

    body: bytes
    end: bytes
    """Empty if the file stops within the line."""
    encoding: str

    @property
    def content(self) -> bytes:
        return self.body + self.end

    @property
    def is_blank(self) -> bool:
        return not self.text("replace")

    def text(self, errors: str = "strict") -> str:
        return self.body.decode(self.encoding, errors).strip(_FILLING)


def _width(encoding: str) -> int:
    return len("\n".encode(encoding))


def _pattern(encoding: str) -> re.Pattern[bytes]:
    cr, lf = (re.escape(character.encode(encoding)) for character in "\r\n")
    end = b"(?:%b){0,2}%b|%b" % (cr, lf, cr)
    if encoding == "utf-8":
        return re.compile(rb"([^\r\n]*+)(%b|)" % end)
    if encoding.endswith("le"):
        # Version 0.1.0 cut the zeros off the last line feed, and appended its rows in UTF-8.
        end += rb'|\n(?=\{")'
    return re.compile(b"((?>(?!%b).{%d})*+)(%b|)" % (end, _width(encoding), end), re.DOTALL)


_PATTERNS = {encoding: _pattern(encoding) for encoding in ("utf-8", *_WIDE_STARTS)}


def split(content: bytes) -> Iterator[Line]:
    position, encoding = 0, "utf-8"
    while len(content) - position >= _width(encoding):
        # A blank line is too short to tell its encoding, and keeps that of the line before.
        match = _PATTERNS[encoding].match(content, position)
        if not (position and match and match[2] and not match[1]):
            starts = (
                name for name, start in _WIDE_STARTS.items() if start.match(content, position)
            )
            encoding = next(starts, "utf-8")
            match = _PATTERNS[encoding].match(content, position)
        assert match is not None
        yield Line(match[1], match[2], encoding)
        position = match.end()
    if rest := content[position:]:
        yield Line(rest, b"", encoding)


def style(lines: list[Line]) -> tuple[str, str]:
    """The encoding and the line end in which to go on, so that other programs can read it all."""
    encoding = lines[-1].encoding if lines else "utf-8"
    ends = (line.end for line in reversed(lines) if line.end and line.encoding == encoding)
    return encoding, next(ends, b"").decode(encoding, "ignore") or "\n"
