"""Keeps standard output for the answer alone, and able to print any name."""

import codecs
import ctypes
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress

_STDOUT, _STDERR = 1, 2
_SPELL_OUT = "sdpgrid.spell_out"


def print_any_character() -> None:
    """What the terminal's encoding lacks is then an escape such as \\xf6, and no error."""
    codecs.register_error(_SPELL_OUT, _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_SPELL_OUT)


def _spell_out(error: UnicodeError) -> tuple[str | bytes, int]:
    """A path that the locale could not read goes out as the bytes that it came in as."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    character = error.object[error.start]
    is_byte = "\udc80" <= character <= "\udcff"
    spelled = character.encode("ascii", "surrogateescape" if is_byte else "backslashreplace")
    return spelled, error.start + 1


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Also for native code, which writes to the file descriptor behind Python's back."""
    _flush()
    saved = os.dup(_STDOUT)
    try:
        os.dup2(_STDERR, _STDOUT)
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _flush()
        os.dup2(saved, _STDOUT)
        os.close(saved)


def _flush() -> None:
    sys.stdout.flush()
    # C keeps a buffer of its own, which would otherwise be written at exit.
    with suppress(OSError, AttributeError):
        ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
