"""Hashes of code, so that no stored result outlives the code that made it."""

import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent


def source_files(within: tuple[str, ...] = ("",), without: tuple[str, ...] = ()) -> list[str]:
    """Paths in the package, chosen by their starts. Of two starts that fit, the longer decides."""
    names = (path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("*.py"))
    starts = sorted((*within, *without), key=len, reverse=True)
    return sorted(name for name in names if next(filter(name.startswith, starts), None) in within)


@cache
def source_hash(within: tuple[str, ...] = ("",), without: tuple[str, ...] = ()) -> str:
    return code_hash((name, PACKAGE / name) for name in source_files(within, without))


def code_hash(files: Iterable[tuple[str, Path]]) -> str:
    """Of files of code, each under a name that does not depend on where it is installed."""
    digest = hashlib.sha256()
    for name, path in files:
        # Git may check files out with either line end.
        code = path.read_bytes().replace(b"\r\n", b"\n")
        digest.update(name.encode(errors="replace") + b"\0" + code + b"\0")
    return digest.hexdigest()[:12]
