"""Readers and writers of problem and solution files."""

from pathlib import Path
from typing import NamedTuple

from sdpgrid.exceptions import InputError
from sdpgrid.formats import archive
from sdpgrid.formats.cbf.reader import read_cbf
from sdpgrid.formats.cbf.sections import is_cbf
from sdpgrid.formats.files import COMPRESSIONS, PathLike, naming, read_bytes, replacing
from sdpgrid.formats.npz import read_npz
from sdpgrid.formats.sdpa.header import read_header
from sdpgrid.formats.sdpa.reader import DENSE, SPARSE, read_sdpa
from sdpgrid.formats.sedumi.matfile import is_matfile
from sdpgrid.formats.sedumi.reader import read_sedumi
from sdpgrid.formats.targets import CBF, NPZ, SEDUMI, TARGETS
from sdpgrid.formats.text import plain_text
from sdpgrid.linalg.arrays import Indices
from sdpgrid.model.problem import Problem

_FORMAT_OF_SUFFIX = {end: name for name, target in TARGETS.items() for end in target.suffixes}
_UNPACK = "unpack it, and give the problem's own file"
_SAVE_V7 = "which is not read; in MATLAB, load it and save it again with `save -v7`"
# Binary files that people mistake for ours, by the offset and the bytes that mark them.
_NOT_READ = {
    (0, b"MATLAB 7.3"): f"this is a MATLAB v7.3 (HDF5) file, {_SAVE_V7}",
    (0, b"\x89HDF"): f"this is an HDF5 file, as in MATLAB v7.3, {_SAVE_V7}",
    (0, b"MATLAB 5.0 MAT-file"): "the MAT-file is damaged or cut short; copy it again, as binary",
    (0, b"Octave-1-"): "this is Octave's binary format; save it again with `save -v7`",
    (0, b"\x93NUMPY"): "this is a single NumPy array; write a problem with sdpgrid.write",
    (0, b"\x28\xb5\x2f\xfd"): f"this is compressed with zstd; {_UNPACK}",
    (0, b"\x1f\x9d"): f"this is compressed with compress (.Z); {_UNPACK}",
    (0, b"7z\xbc\xaf"): f"this is a 7z archive; {_UNPACK}",
    (0, b"Rar!\x1a"): f"this is a RAR archive; {_UNPACK}",
    (257, b"ustar\x00"): f"this is a tar archive; {_UNPACK}",
    (257, b"ustar  \x00"): f"this is a tar archive; {_UNPACK}",
}


class LoadedFile(NamedTuple):
    """A problem, and the format that it was read from."""

    problem: Problem
    format: str
    """ "sdpa", "sdpa-dense", "cbf", "npz", or "sedumi", whose own optimal value is minus ours."""


def read(path: PathLike, *, relax: bool = False) -> Problem:
    """Read an SDPA sparse, SDPA dense, SeDuMi, CBF or .npz file, plain or compressed.

    The content decides the format, not the name. Integer, rank and indicator constraints are
    refused, unless `relax` asks for the problem without them. Raises `InputError`.
    """
    return load(path, relax=relax).problem


def load(path: PathLike, *, relax: bool = False) -> LoadedFile:
    """As `read`, and also say which format the file has."""
    with naming(path):
        data = read_bytes(path)
        if is_matfile(data):
            return LoadedFile(read_sedumi(data, str(path), relax), SEDUMI)
        if data.startswith(archive.MAGIC):
            return LoadedFile(read_npz(data), NPZ)
        for (offset, mark), message in _NOT_READ.items():
            if data.startswith(mark, offset):
                raise InputError(message)
        text = plain_text(data)
        if is_cbf(text):
            return LoadedFile(read_cbf(text, str(path), relax), CBF)
        return LoadedFile(*read_sdpa(text, str(path), relax))


def sdpa_sizes(path: PathLike, loaded: LoadedFile) -> Indices | None:
    """The block sizes that an SDPA file states; None for another format.

    A `Problem` has joined the diagonal blocks, and forgotten where they stood.
    """
    if loaded.format not in (SPARSE, DENSE):
        return None
    with naming(path):
        return read_header(plain_text(read_bytes(path))).sizes


def write(problem: Problem, path: PathLike, format: str | None = None) -> None:
    """Write "sdpa" (.dat-s, .sdpa), "sedumi" (.mat), "cbf" (.cbf) or "npz" (.npz).

    The name decides the format unless `format` is given, and a further .gz, .bz2 or .xz
    compresses. No digit is lost. What the format cannot hold is bridged with a warning, or
    refused. If writing fails, a file that was there before is kept.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"write takes a Problem and then a path, not {type(problem).__name__}")
    target = TARGETS[output_format(path, format)]
    with naming(path), replacing(path) as stream:
        target.write(problem, stream)


def output_format(path: PathLike, format: str | None) -> str:
    if format is None:
        name = Path(Path(path).name.lower())
        suffix = (Path(name.stem) if name.suffix in COMPRESSIONS else name).suffix
        if suffix not in _FORMAT_OF_SUFFIX:
            raise InputError(
                f"{path}: the name does not tell the format; "
                f"end it in {', '.join(_FORMAT_OF_SUFFIX)}, "
                f"or give the format ({', '.join(TARGETS)})"
            )
        return _FORMAT_OF_SUFFIX[suffix]
    if format not in TARGETS:
        raise InputError(f"cannot write the format {format!r}; choose from {', '.join(TARGETS)}")
    return format
