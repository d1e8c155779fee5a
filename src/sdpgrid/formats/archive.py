"""Our .npz files: named arrays with a kind and a version, and never a pickle.

`numpy.load` allocates whatever an array's header claims. Here only bytes that exist are used.
"""

import io
import math
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from sdpgrid.exceptions import InputError
from sdpgrid.formats import limits
from sdpgrid.formats.files import gather, printable
from sdpgrid.linalg.arrays import Array, Indices

MAGIC = (b"PK\x03\x04", b"PK\x05\x06")
PROBLEM, SOLUTION = "sdpgrid problem", "sdpgrid solution"
VERSIONS = {PROBLEM: 2, SOLUTION: 2}

_CHUNK = 1 << 20
_HEADER_READERS = {(1, 0): npy.read_array_header_1_0, (2, 0): npy.read_array_header_2_0}
_KIND_NAMES = {"fiu": "real numbers", "iu": "whole numbers", "U": "text", "b": "true or false"}


def write_archive(
    stream: IO[bytes], kind: str, arrays: Mapping[str, Any], version: int | None = None
) -> None:
    # A zip file is written with seeks, which a compressed stream cannot do.
    buffer = io.BytesIO()
    np.savez_compressed(buffer, format=kind, version=version or VERSIONS[kind], **arrays)
    stream.write(buffer.getbuffer())


class Archive:
    """The arrays of one .npz, each checked for its type and shape when it is asked for."""

    def __init__(self, data: bytes, kind: str) -> None:
        try:
            self._arrays = _read_arrays(data)
        except (InputError, MemoryError):
            raise
        except Exception as error:
            # zipfile and NumPy's header parser raise a dozen unrelated types on damaged input.
            raise InputError(
                f"the .npz archive is damaged or cut short ({printable(str(error), 80)}); "
                "copy it again"
            ) from None
        if (found := self.scalar("format", "U")) != kind:
            raise InputError(f"holds {printable(found)}, not {kind!r}; give the other file")
        self.version: int = self.scalar("version", "iu")
        if not 1 <= self.version <= VERSIONS[kind]:
            raise InputError(
                f"has version {self.version} of the format, and this sdpgrid reads up to version "
                f"{VERSIONS[kind]}; upgrade sdpgrid"
            )

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def _array(self, name: str, kinds: str, dimensions: int) -> NDArray[Any]:
        if name not in self._arrays:
            raise InputError(f"the array {name!r} is missing; write the file again")
        array = self._arrays[name]
        if array.ndim != dimensions or (array.size and array.dtype.kind not in kinds):
            raise InputError(
                f"{name!r} must hold {_KIND_NAMES[kinds]} in {dimensions} dimensions, "
                f"not {array.dtype} in {array.ndim}; write the file again"
            )
        limits.check(limits.ENTRIES, array.size)
        return array

    def scalar(self, name: str, kinds: str) -> Any:
        array = self._array(name, kinds, 0)
        if kinds != "U":
            return array.item()
        encoding = "utf-32-be" if array.dtype.str[0] == ">" else "utf-32-le"
        return array.tobytes().decode(encoding, "replace").rstrip("\0")

    def reals(self, name: str, dimensions: int = 1) -> Array:
        return self._array(name, "fiu", dimensions).astype(float)

    def integers(self, name: str) -> Indices:
        return self._array(name, "iu", 1).astype(np.int64)


def _read_arrays(data: bytes) -> dict[str, NDArray[Any]]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        names = [member.filename for member in members]
        if not any(name.endswith(".npy") for name in names):
            raise InputError("this is a zip archive; unpack it, and give the problem's own file")
        if "format.npy" not in names:
            raise InputError("this .npz is not sdpgrid's own; write one with sdpgrid.write")
        limits.check(limits.BYTES, sum(member.file_size for member in members))
        return {
            member.filename.removesuffix(".npy"): _to_array(
                gather(partial(_chunks, archive, member)), member.filename
            )
            for member in members
        }


def _chunks(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    # Only for these does zipfile stop inflating at the stated size.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("a compression that NumPy does not write")
    with archive.open(member) as stream:
        while chunk := stream.read(_CHUNK):
            yield chunk


def _to_array(content: bytes, name: str) -> NDArray[Any]:
    stream = io.BytesIO(content)
    with warnings.catch_warnings(action="ignore"):
        shape, is_fortran, dtype = _HEADER_READERS[npy.read_magic(stream)](stream)
    if dtype.hasobject:
        raise InputError(f"{printable(name)} is pickled, and is never loaded; save plain arrays")
    if math.prod(shape) * dtype.itemsize != len(content) - stream.tell():
        raise ValueError(f"{name} does not have the size that it states")
    array = np.frombuffer(content, dtype, offset=stream.tell())
    return array.reshape(shape, order="F" if is_fortran else "C")
