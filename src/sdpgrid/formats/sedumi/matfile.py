"""The part of MATLAB's Level 5 MAT-file format that SeDuMi data needs: matrices and structs.

SciPy's `loadmat` trusts the sizes, type codes and indices in a file, so a damaged one can crash
the interpreter, and it inflates without limit. Here each is checked before it is used.
"""

import math
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from sdpgrid.exceptions import InputError
from sdpgrid.formats import limits
from sdpgrid.formats.files import gather
from sdpgrid.linalg.arrays import Sparse

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_NUMBER_TYPES = {
    **{1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 12: "i8", 13: "u8"},
    **{7: "f4", 9: "f8"},
}
_MATRIX, _COMPRESSED = 14, 15
_STRUCT, _SPARSE, _DOUBLE, _FULL_CLASSES, _OPAQUE = 2, 5, 6, range(6, 16), 17
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
# Enough of a compressed variable to hold its class, shape and name.
_PEEK_BYTES = 1024
_CHUNK = 1 << 16


def is_matfile(data: bytes) -> bool:
    return data[_HEADER_BYTES - 4 : _HEADER_BYTES] in _BYTE_ORDERS


def _damaged(what: str) -> InputError:
    return InputError(f"the MAT-file is damaged or cut short ({what}); copy or save it again")


class _Element(NamedTuple):
    """A MAT-file's data element: its type code, its bytes and their byte order."""

    type: int
    data: memoryview
    order: str

    def numbers(self) -> NDArray[Any]:
        code = _NUMBER_TYPES.get(self.type)
        if code is None or len(self.data) % int(code[1]):
            raise _damaged("an array has no valid type")
        return np.frombuffer(self.data, self.order + code)

    def integers(self) -> NDArray[np.int64]:
        numbers = self.numbers()
        if numbers.dtype.kind == "f":
            raise _damaged("indices are not whole numbers")
        limits.check(limits.ENTRIES, len(numbers))
        return numbers.astype(np.int64)


def _elements(data: memoryview, order: str) -> Iterator[_Element]:
    offset = 0
    while len(data) - offset >= 8:
        code, size = np.frombuffer(data, order + "u4", 2, offset).tolist()
        if code >> 16:
            # Up to four bytes share eight with their tag.
            code, size, start, stop = code & 0xFFFF, code >> 16, offset + 4, offset + 8
        else:
            start = offset + 8
            stop = start + size + (0 if code == _COMPRESSED else -size % 8)
        if start + size > min(stop, len(data)):
            raise _damaged("an element runs past the end")
        yield _Element(code, data[start : start + size], order)
        offset = stop


def _take(elements: Iterator[_Element]) -> _Element:
    element = next(elements, None)
    if element is None:
        raise _damaged("part of a variable is missing")
    return element


class Variable:
    """A variable or a struct's field, whose content is decoded only on demand."""

    def __init__(self, element: _Element, file: "MatFile") -> None:
        self._element, self._file = element, file
        self.name, self._flags, self.shape = "", _DOUBLE, (0, 0)
        if element.type not in (_MATRIX, _COMPRESSED):
            raise _damaged("a variable has no valid type")
        if element.type == _COMPRESSED:
            self._describe(memoryview(next(_inflate(element.data, _PEEK_BYTES), b""))[8:])
        elif len(element.data):
            self._describe(element.data)

    def _describe(self, data: memoryview) -> None:
        parts = _elements(data, self._element.order)
        self._flags = int(_take(parts).integers()[:1].sum())
        if self._flags & 0xFF == _OPAQUE:
            return
        sizes = _take(parts).integers()
        if not 2 <= len(sizes) <= 64 or sizes.min() < 0 or sizes.max() >= 2**31:
            raise _damaged("a variable has no valid shape")
        # No matrix of ours has a third dimension, so further ones count as more columns.
        self.shape = int(sizes[0]), math.prod(sizes[1:].tolist())
        self._is_flat = bool((sizes[2:] == 1).all())
        self.name = bytes(_take(parts).data[:64]).decode("latin-1")

    @property
    def is_struct(self) -> bool:
        return self._flags & 0xFF == _STRUCT and self.shape == (1, 1)

    @property
    def is_numeric(self) -> bool:
        return self._flags & 0xFF in (_SPARSE, *_FULL_CLASSES)

    def _content(self) -> Iterator[_Element]:
        element = self._element
        if element.type == _COMPRESSED:
            element = _take(_elements(self._file.inflate(element.data), element.order))
        return islice(_elements(element.data, element.order), 3, None)

    def fields(self) -> dict[str, "Variable"]:
        content = self._content()
        width, names = int(_take(content).integers()[:1].sum()), bytes(_take(content).data)
        if names and (width < 1 or len(names) % width):
            raise _damaged("a struct has no valid field names")
        fields = {}
        for start in range(0, len(names), max(width, 1)):
            name = names[start : start + width].partition(b"\0")[0].decode("latin-1")
            fields[name] = Variable(_take(content), self._file)
        return fields

    def matrix(self, name: str) -> Sparse:
        """The nonzeros, as a finite COO array that is real if it can be. Errors call it `name`."""
        if self.shape == (0, 0):
            return sp.coo_array((0, 0))
        if not self.is_numeric or not self._is_flat:
            raise InputError(f"{name} is not a numeric matrix; save it as one")
        content = self._content()
        # Widening a signalling NaN would warn, ahead of the error below.
        with np.errstate(invalid="ignore"):
            matrix = self._sparse(content) if self._flags & 0xFF == _SPARSE else self._full(content)
        if not np.isfinite(matrix.data).all():
            raise InputError(f"{name} contains NaN or infinity; mend the data")
        matrix.eliminate_zeros()
        return matrix

    def _with_imaginary(self, real: NDArray[Any], content: Iterator[_Element]) -> NDArray[Any]:
        if not self._flags & _COMPLEX_FLAG:
            return real
        imaginary = _take(content).numbers()[: len(real)]
        if len(imaginary) < len(real):
            raise _damaged("a complex matrix lacks imaginary parts")
        if not imaginary.any():
            return real
        limits.check(limits.ENTRIES, len(real))
        return np.asarray(real.astype(float) + 1j * imaginary.astype(float))

    def _full(self, content: Iterator[_Element]) -> Sparse:
        numbers = _take(content).numbers()
        if len(numbers) != math.prod(self.shape):
            raise _damaged("a matrix does not have the size that it states")
        numbers = self._with_imaginary(numbers, content)
        limits.check(limits.ENTRIES, int(np.count_nonzero(numbers)))
        used = np.flatnonzero(numbers)
        column, row = np.divmod(used, max(self.shape[0], 1))
        return sp.coo_array((_widened(numbers[used]), (row, column)), self.shape)

    def _sparse(self, content: Iterator[_Element]) -> Sparse:
        rows, pointers, data = _take(content).integers(), _take(content).integers(), _take(content)
        if len(pointers) != self.shape[1] + 1 or pointers[0] or (np.diff(pointers) < 0).any():
            raise _damaged("a sparse matrix has no valid columns")
        count = int(pointers[-1])
        # MATLAB tags the bytes of a sparse logical matrix as doubles.
        is_bytes = self._flags & _LOGICAL_FLAG and len(data.data) < 8 * count
        values = (np.frombuffer(data.data, np.uint8) if is_bytes else data.numbers())[:count]
        rows = rows[:count]
        if min(len(rows), len(values)) < count or ((rows < 0) | (rows >= self.shape[0])).any():
            raise _damaged("a sparse matrix has no valid rows")
        values = _widened(self._with_imaginary(values, content))
        matrix = sp.csc_array((values, rows, pointers), self.shape)
        matrix.sum_duplicates()
        return matrix.tocoo()


def _widened(numbers: NDArray[Any]) -> NDArray[Any]:
    return numbers.astype(complex if np.iscomplexobj(numbers) else float)


class MatFile:
    """The variables of a Level 5 MAT-file, by name."""

    def __init__(self, data: bytes) -> None:
        order = _BYTE_ORDERS[data[_HEADER_BYTES - 4 : _HEADER_BYTES]]
        elements = _elements(memoryview(data)[_HEADER_BYTES:], order)
        self._inflated = 0
        variables = (Variable(element, self) for element in elements)
        self.variables = {variable.name: variable for variable in variables if variable.name}

    def inflate(self, data: memoryview) -> memoryview:
        """The limit holds for all variables together."""

        def chunks() -> Iterator[bytes]:
            size = self._inflated
            for chunk in _inflate(data, _CHUNK):
                size += len(chunk)
                limits.check(limits.BYTES, size)
                yield chunk

        content = gather(chunks)
        self._inflated += len(content)
        return memoryview(content)


def _inflate(data: memoryview, chunk_bytes: int) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    try:
        for start in range(0, len(data), _CHUNK):
            pending: bytes | memoryview = data[start : start + _CHUNK]
            while not inflater.eof and (chunk := inflater.decompress(pending, chunk_bytes)):
                yield chunk
                pending = inflater.unconsumed_tail
    except zlib.error:
        raise _damaged("a variable cannot be decompressed") from None
    if not inflater.eof:
        raise _damaged("a compressed variable ends early")
