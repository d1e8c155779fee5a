"""Text as editors and operating systems save it, reduced to one plain form."""

import codecs
import re
from collections.abc import Iterator

from sdpgrid.exceptions import InputError
from sdpgrid.formats.files import LineError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = {
    " ": "\xa0\u2002\u2003\u2007\u2009\u200a\u202f\u3000",
    "-": "\u2212",
    '"': "\u201c\u201d\u201e",
    "": "\ufeff\u200b",
}
# East Asian keyboards type a wide twin of each ASCII character.
_FULL_WIDTH = re.compile("[\uff01-\uff5e]")
_FULL_WIDTH_SHIFT = 0xFF01 - ord("!")
_CODE_FENCE = re.compile(rb"^[ \t]*+```[-\w \t]*+$", re.MULTILINE)
# The start of a file is enough to tell its encoding.
_SAMPLE = 1 << 14
PIECE_BYTES = 1 << 18


def plain_text(data: bytes) -> bytes:
    """`data` in UTF-8, with ASCII spaces and signs, and a line feed after every line.

    Only comments hold anything but ASCII, so a legacy code page need not be told from another.
    """
    encoding = wide_encoding(data)
    if encoding or not data.isascii():
        text = _decode(data, encoding)
        for plain, lookalikes in _LOOKALIKES.items():
            for lookalike in lookalikes:
                text = text.replace(lookalike, plain)
        data = _FULL_WIDTH.sub(lambda wide: chr(ord(wide[0]) - _FULL_WIDTH_SHIFT), text).encode()
    if b"\r" in data:
        # A file converted to CRLF twice ends its lines in CR CR LF.
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # DOS ends a file with Ctrl-Z.
    data = data.removesuffix(b"\x1a").replace(b"\f", b" ").replace(b"\v", b" ")
    if b"\0" in data:
        raise LineError(
            line_number(data, data.index(b"\0")),
            "the file holds zero bytes, so it is damaged or in no format that is read "
            "(SDPA, CBF or CSDP text, SeDuMi .mat, sdpgrid .npz); copy or export it again",
        )
    if b"`" in data:
        data = b"".join(_CODE_FENCE.sub(b"", data[start:stop]) for start, stop in pieces(data, 0))
    return data if data.endswith(b"\n") else data + b"\n"


def wide_encoding(data: bytes) -> str | None:
    """The UTF-16 or UTF-32 codec of this text, if it is in one."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    sample = data[:_SAMPLE]
    if b"\0" not in sample:
        return None
    # Without a mark, the zero bytes of ASCII characters show the width and the byte order.
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        text = sample.decode(encoding, "replace")
        if "\0" not in text and re.search(r"[\r\n][ -~]", text):
            return encoding
    return None


def _decode(data: bytes, encoding: str | None) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(
                f"the {encoding.upper()} text is damaged or cut short; save it again as UTF-8"
            ) from None
    return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")


def line_number(text: bytes, offset: int) -> int:
    return text.count(b"\n", 0, offset) + 1


def pieces(
    text: bytes, start: int, end: bytes = b"\n", stop: int | None = None
) -> Iterator[tuple[int, int]]:
    """Ranges that stop after an `end`, small enough for their temporaries to stay in cache."""
    stop = len(text) if stop is None else stop
    while start < stop:
        cut = text.find(end, start + PIECE_BYTES, stop) + 1 or stop
        yield start, cut
        start = cut
