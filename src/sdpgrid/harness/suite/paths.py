"""From a suite's paths and patterns to files, and from files to the names of instances."""

import glob
import os
import re
from pathlib import Path

from sdpgrid.exceptions import InputError
from sdpgrid.harness.suite.toml_text import BACKSLASH
from sdpgrid.names import for_system, readable

_VARIABLE = re.compile(r"\$\{(\w+)\}", re.ASCII)
# What TOML makes of "data\new" or "data\test".
_ESCAPED = re.compile("[\b\t\n\f\r]")
_EXTENSION = re.compile(r"(?<=.)(\.dat(-s)?\.txt|\.[^.]*?)(\.(gz|bz2|xz))?$", re.IGNORECASE)


class NoMatch(InputError):
    """A pattern names no file."""


def unset_variable(pattern: str) -> str | None:
    return next((name for name in _VARIABLE.findall(pattern) if not os.environ.get(name)), None)


def find(pattern: str, folder: Path) -> list[Path]:
    # A backslash is Windows' separator, unless a file really has one in its name.
    paths = _matches(pattern, folder) or _matches(pattern.replace("\\", "/"), folder)
    if not paths:
        advice = BACKSLASH if _ESCAPED.search(pattern) else "paths are relative to the suite file"
        if os.name != "nt" and re.match(r"[A-Za-z]:[/\\]", pattern):
            advice = f"this system has no drive letters, and {advice}"
        raise NoMatch(f"no file matches {pattern!r}; {advice}")
    return sorted(paths, key=natural_order)


def stem(name: str) -> str:
    return readable(_EXTENSION.sub("", Path(name).name))


def natural_order(name: Path | str) -> list[str]:
    """control2 before control10."""
    return [part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", str(name))]


def _matches(pattern: str, folder: Path) -> list[Path]:
    if "\0" in pattern:
        return []
    pattern = for_system(pattern)
    literal = folder / os.path.expanduser(_VARIABLE.sub(lambda m: os.environ[m[1]], pattern))
    wild = os.path.expanduser(_VARIABLE.sub(lambda m: glob.escape(os.environ[m[1]]), pattern))
    matches = (folder / name for name in glob.glob(wild, root_dir=folder, recursive=True))
    return [literal] if os.path.isfile(literal) else list(filter(os.path.isfile, matches))
