"""The version of a solver that states none."""

import sys
from collections.abc import Iterator
from importlib.machinery import EXTENSION_SUFFIXES, SOURCE_SUFFIXES
from pathlib import Path

from sdpgrid.source_hash import PACKAGE, code_hash

_CODE_SUFFIXES = (*SOURCE_SUFFIXES, *EXTENSION_SUFFIXES, ".dll", ".dylib")


def version_of(solver: type) -> str:
    """A hash of each package or lone module that defines the class or one of its bases.

    A program or a library that the solver calls is not seen.
    """
    tops = {base.__module__.partition(".")[0] for base in solver.__mro__}
    own = sorted(tops - sys.stdlib_module_names - {PACKAGE.name})
    files = [file for top in own for file in sorted(_code_files(top))]
    return f"code {code_hash(files)}" if files else "unknown"


def _code_files(top: str) -> Iterator[tuple[str, Path]]:
    module = sys.modules.get(top)
    if folders := getattr(module, "__path__", None):
        for folder in map(Path, folders):
            found = (path for path in folder.rglob("*") if path.name.endswith(_CODE_SUFFIXES))
            yield from ((p.relative_to(folder).as_posix(), p) for p in found if p.is_file())
    elif (file := getattr(module, "__file__", None)) and Path(file).is_file():
        yield top, Path(file)
