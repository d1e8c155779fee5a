"""Array types, and the checks that turn a user's data into them."""

import math
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from sdpgrid.exceptions import InputError

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
# SciPy ships no types for these.
Sparse: TypeAlias = Any
Matrix: TypeAlias = Any
"""A dense `Array` or a `Sparse` array."""

EPSILON = float(np.finfo(float).eps)
# Sorting a key takes longer than a pass over this many places.
_SORT_COST = 10


def checked(data: object, name: str) -> Matrix:
    """`data` as finite float64, in CSR form if it was sparse. Errors speak of it as `name`."""
    try:
        array: Any = data if sp.issparse(data) else np.asarray(data)
        is_complex = np.iscomplexobj(array)
        if not is_complex:
            array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None
    if is_complex:
        raise InputError(f"{name} is complex; only real data is supported")
    if sp.issparse(array):
        array = sp.csr_array(array)
    values = array.data if sp.issparse(array) else array
    if not np.isfinite(values).all():
        raise InputError(f"{name} contains {'NaN' if np.isnan(values).any() else 'infinity'}")
    return array


def checked_vector(data: object, name: str) -> Array:
    """A copy of `data` as a vector; a single row or column counts as one."""
    array = dense(checked(data, name))
    if sum(size > 1 for size in array.shape) > 1:
        raise InputError(f"{name} must be a vector, but has shape {array.shape}")
    return array.flatten()


def dense(matrix: Matrix) -> Array:
    return np.asarray(matrix.toarray() if sp.issparse(matrix) else matrix)


def max_abs(values: Array) -> float:
    """The largest magnitude; 0 for an empty array."""
    sizes = np.abs(values).ravel("K")
    # On a short vector a search takes a third of a reduction's time, and it finds a NaN as well.
    return float(sizes.item(sizes.argmax())) if len(sizes) else 0.0


def nonzero_places(matrix: Array) -> tuple[Indices, Indices]:
    """`matrix.nonzero()`, in a fifth of its time."""
    return np.divmod((matrix != 0).ravel().nonzero()[0], matrix.shape[1])


def norm(vector: Array) -> float:
    """`np.linalg.norm`, in a third of its time for a short vector."""
    return math.sqrt(vector.dot(vector))


def median(values: Array) -> float:
    """`np.median` of finite numbers, in a fifth of its time for a short vector."""
    middle = (len(values) - 1) // 2, len(values) // 2
    ordered = np.partition(values, middle)
    return float(ordered[middle[0]] + ordered[middle[1]]) / 2


def negative_part(values: Array) -> float:
    """max(0, -min(values))."""
    return abs(float(values.min(initial=0.0)))


def numbered(keys: Indices, bound: int) -> tuple[Indices, Indices]:
    """The distinct keys, which are below `bound`, and each key's place among them."""
    if bound > _SORT_COST * len(keys):
        return np.unique(keys, return_inverse=True)
    is_used, places = np.zeros(bound, dtype=bool), np.empty(bound, dtype=np.intp)
    is_used[keys] = True
    distinct = is_used.nonzero()[0]
    places[distinct] = np.arange(len(distinct))
    return distinct, places.take(keys)


def raise_at(largest: Array, places: Indices, values: Array) -> None:
    """Raise largest[places[k]] to values[k], where places may repeat."""
    # NumPy is 50 times slower if the dtype is an equal copy, as it is after a pickle or a load.
    np.maximum.at(largest, places, np.asarray(values, dtype=float).view(np.float64))
