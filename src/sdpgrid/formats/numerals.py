"""Numbers in a text file: many lines at once, and the words for one that cannot be read."""

import re
from collections.abc import Iterable, Sequence
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sdpgrid.formats.files import printable
from sdpgrid.formats.text import PIECE_BYTES
from sdpgrid.linalg.arrays import Array, Indices

NUMBER = re.compile(rb"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eEdDqQ][+-]?\d++)?")
PLAIN_BYTES = b"0123456789+-.eE \n"
# D and Q are Fortran's exponents.
TO_PLAIN = bytes.maketrans(b"\tDdQq", b" eeee")
# Indices are stored in 32 bits.
LARGEST_INDEX = 2**31 - 1
DECIMAL_COMMA = "a comma inside a number is ambiguous; write a decimal point, and no thousands mark"
# Few enough that the text adds little to CSDP's measured memory.
LINES_AT_ONCE = 1 << 12


def load_entries(piece: bytes, count: int) -> tuple[Indices, Array]:
    """Plain lines of `count` indices and a value. Raises `ValueError`, which names no line."""
    if not piece.strip():
        return np.zeros((0, count), np.int32), np.zeros(0)
    if piece.translate(None, PLAIN_BYTES):
        raise ValueError
    lines, fields = piece.decode().split("\n"), count + 1
    # NumPy would take gigabytes over a line of millions of words.
    if len(piece) > 2 * PIECE_BYTES and any(len(x.split(None, fields)) > fields for x in lines):
        raise ValueError
    try:
        kind = np.dtype([("indices", np.int32, (count,)), ("value", np.float64)])
        entries = np.loadtxt(lines, kind, comments=None, ndmin=1)
        indices, value = entries["indices"], entries["value"]
    except ValueError:
        # Programs that save a numeric array write indices as 1.0 or 1.000e+00.
        numbers = np.loadtxt(lines, comments=None, ndmin=2)
        indices, value = numbers[:, :-1], numbers[:, -1]
        if numbers.shape[1] != fields or np.abs(indices).max(initial=0) > LARGEST_INDEX:
            raise
        if (indices % 1).any():
            raise
        indices = indices.astype(np.int32)
    if not np.isfinite(value).all() or indices.min(initial=0) < -LARGEST_INDEX:
        raise ValueError
    return indices, value


def write_lines(stream: IO[bytes], fields: Sequence[NDArray[Any]]) -> None:
    """A line for each item of the fields, with the fewest digits that read back exactly."""
    line = " ".join(["{}"] * len(fields)) + "\n"
    for start in range(0, len(fields[0]), LINES_AT_ONCE):
        parts = (field[start : start + LINES_AT_ONCE].tolist() for field in fields)
        stream.write("".join(map(line.format, *parts)).encode())


def to_float(word: bytes) -> float:
    return float(word.translate(TO_PLAIN))


def is_index(word: bytes) -> bool:
    """Of a word that is a finite number."""
    return not to_float(word) % 1 and abs(to_float(word)) <= LARGEST_INDEX


def quoted(piece: bytes) -> str:
    return printable(piece[:200].decode(errors="replace"))


def bad_number(words: Iterable[bytes], comment: str = "*") -> str | None:
    """What is wrong with the first word that is no finite number."""
    for word in words:
        if not NUMBER.fullmatch(word):
            if re.match(rb"(?i)[+-]?(nan|inf|1\.#)", word):
                return f"{quoted(word)} is not a finite number; mend the data that made the file"
            if re.fullmatch(rb"[-+.\deE]*\d[*]?[ijIJ]m?", word):
                return f"{quoted(word)} is complex; write the equivalent real problem"
            if re.fullmatch(rb"[-+]?[\d.]++(?:[eEdD][-+]?\d++)?[-+][\d.][-+.\deEdD]*+", word):
                return (
                    f"{quoted(word)} is numbers run together, or an exponent without its E; "
                    "write the file with a wider format"
                )
            mend = f"write it as in -1.5e-3, or begin text with {comment}"
            return f"{quoted(word)} is not a number; {mend}"
        if abs(to_float(word)) == float("inf"):
            return f"{quoted(word)} is too large for double precision; rescale the problem"
    return None
