"""Bytes in and out: compression, the size limit, and errors that name the file."""

import bz2
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias

from sdpgrid.exceptions import InputError
from sdpgrid.formats import limits
from sdpgrid.formats.atomic import WriteError, staged

PathLike: TypeAlias = str | os.PathLike[str]

# Data is expanded a piece at a time, so that the size limit is checked before memory runs out.
_CHUNK = 1 << 20
_INPUT_CHUNK = 1 << 14
# A stream that grows past this is first only measured, so that a bomb is never held in memory.
_TRUSTED_BYTES = 1 << 26
# Browsers and servers sometimes compress a compressed file again.
_MAX_LAYERS = 3
_MAT_FILE = b"MATLAB"


class Compression(NamedTuple):
    """A compressed format: its first bytes, and how to write it and expand it."""

    name: str
    magic: bytes
    open: Callable[[IO[bytes], Any], Any]
    expand: Callable[[bytes], Iterator[bytes]]


def _open_gzip(stream: IO[bytes], mode: str) -> gzip.GzipFile:
    # Without a name or a time, equal problems give equal files.
    return gzip.GzipFile("", mode, compresslevel=6, fileobj=stream, mtime=0)


def _expand_gzip(data: bytes) -> Iterator[bytes]:
    return _chunks(gzip.GzipFile(fileobj=io.BytesIO(data)))


def _expand_streams(
    start: Callable[[], bz2.BZ2Decompressor | lzma.LZMADecompressor], padding: bytes, data: bytes
) -> Iterator[bytes]:
    """Parallel compressors write many streams. BZ2File and LZMAFile stop quietly at a bad one."""
    source, pending, decoder = io.BytesIO(data), b"", start()
    while True:
        if decoder.eof:
            pending = decoder.unused_data.lstrip(padding)
            while not pending and (more := source.read(_INPUT_CHUNK)):
                pending = more.lstrip(padding)
            if not pending:
                return
            decoder = start()
        elif decoder.needs_input and not (pending := source.read(_INPUT_CHUNK)):
            raise EOFError("it ends inside a stream")
        yield decoder.decompress(pending, _CHUNK)
        pending = b""


_expand_bzip2 = partial(_expand_streams, bz2.BZ2Decompressor, b"")
_expand_xz = partial(_expand_streams, partial(lzma.LZMADecompressor, lzma.FORMAT_XZ), b"\0")

COMPRESSIONS = {
    ".gz": Compression("gzip", b"\x1f\x8b", _open_gzip, _expand_gzip),
    ".bz2": Compression("bzip2", b"BZh", bz2.BZ2File, _expand_bzip2),
    ".xz": Compression("xz", b"\xfd7zXZ\x00", lzma.LZMAFile, _expand_xz),
}


class LineError(InputError):
    """A fault on one line of a text file."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(f"line {line}: {message}")
        self.line, self.fault = line, message


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name before the message of whatever is wrong with it."""
    try:
        yield
    except WriteError:
        raise
    except InputError as error:
        separator = "," if isinstance(error, LineError) else ":"
        raise InputError(f"{path}{separator} {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    except MemoryError:
        raise InputError(f"{path}: the problem does not fit in the free memory") from None


def printable(text: str, width: int = 40) -> str:
    """A piece of a file, made fit for a one-line message."""
    text = re.sub(r"[ \t]+", " ", text.strip(" \t"))
    return repr(text if len(text) <= width else text[:width] + "...")


def read_bytes(path: PathLike) -> bytes:
    """The file's content, decompressed if its first bytes say so."""
    with open(path, "rb") as stream:
        limits.check(limits.BYTES, os.fstat(stream.fileno()).st_size)
        data = _joined(_limited(_chunks(stream)))
    stored = len(data)
    for _ in range(_MAX_LAYERS):
        for compression in COMPRESSIONS.values():
            if data.startswith(compression.magic):
                data = _decompress(data, compression, stored)
    return data


def _chunks(stream: io.BufferedIOBase) -> Iterator[bytes]:
    return iter(partial(stream.read, _CHUNK), b"")


def _limited(chunks: Iterator[bytes]) -> Iterator[bytes]:
    size = 0
    for chunk in chunks:
        size += len(chunk)
        limits.check(limits.BYTES, size)
        yield chunk


def _joined(chunks: Iterable[bytes]) -> bytes:
    """Unlike `bytes.join`, this never holds the content twice."""
    content = io.BytesIO()
    content.writelines(chunks)
    return content.getvalue()


def gather(start: Callable[[], Iterator[bytes]]) -> bytes:
    """Join the chunks of a stream that checks its own size and can be started twice."""
    kept, chunks = io.BytesIO(), start()
    for chunk in chunks:
        kept.write(chunk)
        if kept.tell() > _TRUSTED_BYTES:
            kept.close()
            for _ in chunks:
                pass
            return _joined(start())
    return kept.getvalue()


def _expanded(data: bytes, compression: Compression, stored: int) -> Iterator[bytes]:
    size, digits, head = 0, 0, b""
    for chunk in _limited(compression.expand(data)):
        size, head = size + len(chunk), head + chunk[: len(_MAT_FILE) - len(head)]
        if head != _MAT_FILE:
            digits += len(chunk) - len(chunk.translate(None, b"0123456789"))
            limits.check_filling(size, stored, digits)
        yield chunk


def _decompress(data: bytes, compression: Compression, stored: int) -> bytes:
    try:
        return gather(partial(_expanded, data, compression, stored))
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(
            f"the {compression.name} data is damaged or cut short ({error}); copy the file again"
        ) from None


@contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """A stream, compressed as the name says, that becomes `path` only once it is complete."""
    compression = COMPRESSIONS.get(Path(path).suffix.lower())
    with staged(path) as stream:
        if compression is None:
            yield stream
        else:
            with compression.open(stream, "wb") as compressed:
                yield compressed
