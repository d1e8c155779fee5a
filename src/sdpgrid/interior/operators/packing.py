"""Between Hermitian matrices and vectors of their independent real numbers, with the same norm."""

import math
from functools import lru_cache

import numpy as np

from sdpgrid.interior.operators.base import Stack
from sdpgrid.linalg.arrays import Array


class Packing:
    """The diagonal comes first. What lies above it is multiplied by the root of 2."""

    def __init__(self, order: int, dtype: type) -> None:
        self._order, self._dtype = order, dtype
        parts = 2 if dtype is complex else 1
        row, column, is_imaginary = np.indices((order, order, parts)).reshape(3, -1)
        self._upper = np.append(
            (order + 1) * parts * np.arange(order), np.flatnonzero(row < column)
        )
        self.length = len(self._upper)
        self._weights = np.where(np.arange(self.length) < order, 1.0, math.sqrt(2))
        places = np.zeros(len(row), dtype=np.intp)
        places[self._upper] = np.arange(self.length)
        mirrored = (np.minimum(row, column) * order + np.maximum(row, column)) * parts
        self._source = places[mirrored + is_imaginary * (row != column)]
        self._factors = (
            np.where(is_imaginary, np.sign(column - row), 1) / self._weights[self._source]
        )

    def pack(self, matrices: Stack) -> Array:
        """(B, k, k) to (B, length)."""
        numbers = matrices.reshape(len(matrices), -1).view(np.float64)
        return numbers.take(self._upper, axis=1) * self._weights

    def pack_columns(self, entries: Stack, out: Array) -> None:
        """(B, k, k, j), already multiplied by the root of 2, to (B, length, j)."""
        numbers = entries.reshape(len(entries), self._order**2, -1)
        if self._dtype is complex:
            numbers = np.concatenate((numbers.real, numbers.imag), axis=2)
            numbers = numbers.reshape(len(entries), 2 * self._order**2, -1)
        if out.flags.c_contiguous:
            numbers.take(self._upper, axis=1, out=out, mode="clip")
        else:
            out[:] = numbers.take(self._upper, axis=1)
        out[:, : self._order] *= math.sqrt(0.5)

    def unpack(self, vectors: Array) -> Stack:
        """(B, length) to (B, k, k)."""
        numbers: Array = vectors.take(self._source, axis=1) * self._factors
        return numbers.view(self._dtype).reshape(-1, self._order, self._order)


packing = lru_cache(maxsize=16)(Packing)
