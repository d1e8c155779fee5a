"""Readers and writers of problem and solution files."""

from pathlib import Path
from typing import NamedTuple

from sdpgrid.exceptions import InputError
from sdpgrid.formats.files import COMPRESSIONS, PathLike, naming, read_bytes, replacing
from sdpgrid.formats.sdpa import read_sdpa
from sdpgrid.formats.sdpa_writer import write_sdpa
from sdpgrid.model.problem import Problem

_WRITERS = {"sdpa": write_sdpa}
_FORMAT_OF_SUFFIX = {".dat-s": "sdpa", ".sdpa": "sdpa", ".mat": "sedumi", ".npz": "npz"}


class LoadedFile(NamedTuple):
    problem: Problem
    format: str
    """ "sdpa", "sdpa-dense", "npz", or "sedumi", whose own optimal value is minus ours."""


def read(path: PathLike, *, relax: bool = False) -> Problem:
    """Read an SDPA sparse, SDPA dense, SeDuMi or .npz file, plain or compressed.

    The content decides the format, not the name. Integer, rank and indicator constraints are
    refused, unless `relax` asks for the problem without them. Raises `InputError`.
    """
    return load(path, relax=relax).problem


def load(path: PathLike, *, relax: bool = False) -> LoadedFile:
    """As `read`, and also say which format the file has."""
    with naming(path):
        data = read_bytes(path)
        return LoadedFile(*read_sdpa(data, str(path), relax))


def write(problem: Problem, path: PathLike, format: str | None = None) -> None:
    """Write "sdpa" (.dat-s, .sdpa), "sedumi" (.mat) or "npz" (.npz), losing no digit.

    The name decides the format unless `format` is given, and a further .gz, .bz2 or .xz
    compresses. If writing fails, a file that was there before is kept.
    """
    with naming(path):
        writer = _WRITERS[output_format(path, format)]
        with replacing(path) as stream:
            writer(problem, stream)


def output_format(path: PathLike, format: str | None) -> str:
    if format is None:
        name = Path(Path(path).name.lower())
        suffix = (Path(name.stem) if name.suffix in COMPRESSIONS else name).suffix
        if suffix not in _FORMAT_OF_SUFFIX:
            raise InputError(
                f"the name does not tell the format; end it in {', '.join(_FORMAT_OF_SUFFIX)}, "
                f"or give the format ({', '.join(_WRITERS)})"
            )
        return _FORMAT_OF_SUFFIX[suffix]
    if format not in _WRITERS:
        raise InputError(f"cannot write the format {format!r}; choose from {', '.join(_WRITERS)}")
    return format
