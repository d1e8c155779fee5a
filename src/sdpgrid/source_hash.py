"""A hash of the package's own code, so that no stored result outlives the code that made it."""

import hashlib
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
    digest = hashlib.sha256()
    for name in source_files(within, without):
        # Git may check files out with either line end.
        code = (PACKAGE / name).read_bytes().replace(b"\r\n", b"\n")
        digest.update(name.encode() + b"\0" + code + b"\0")
    return digest.hexdigest()[:12]
