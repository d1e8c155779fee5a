"""Low-rank matrices and forced faces, found from the entries of F0, ..., Fm."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from sdpgrid.discretize.moving.operators import LowRank, compact
from sdpgrid.linalg.arrays import Array, Indices, Matrix, dense, max_abs
from sdpgrid.model.blocks import Entries

# A matrix is worth testing for low rank from this many entries a row, and this many in all.
_CROWDED = 12
_MIN_ENTRIES = 500
# The test costs a product for each unit of rank, and the usual cases have rank 1.
_MAX_RANK = 8
# The share of its entries in which a matrix may differ from one of rank 1, to be kept as their sum.
_FEW_EXCEPTIONS = 0.2
# What is this much smaller than the largest eigenvalue is rounding.
_NEGLIGIBLE = 1e-12
# The largest connected part of high rank that is decomposed to find a face.
_MAX_DENSE_ORDER = 1500


class Face(NamedTuple):
    """A semidefinite Fi with ci = 0 forces Fi Z = 0. Together they force basis' R = 0."""

    basis: Matrix
    """(rows, q), orthonormal."""
    direction: Array
    """(m,): sum_i direction[i] Fi is at least basis basis', and has the same range."""

    def project_out(self, vectors: Array) -> Array:
        if self.basis.shape[1] == 0:
            return vectors
        return np.asarray(vectors - self.basis.dot(self.basis.T @ vectors))


class _Spectrum(NamedTuple):
    """Nonzero eigenvalues of the submatrix on `rows`, and their vectors."""

    rows: Indices
    values: Array
    vectors: Array


def select(entries: Entries, chosen: Indices | NDArray[np.bool_]) -> Entries:
    return Entries._make(part[chosen] for part in entries)


def split_low_rank(entries: Entries, order: int, count: int) -> tuple[Entries, LowRank]:
    """The entries of the matrices that are not of low rank, and the terms of those that are."""
    is_large = np.bincount(entries.matrix, minlength=count) >= _MIN_ENTRIES
    is_factored = np.zeros(count, dtype=bool)
    spectra, owners, remainders = [], [], []
    for index, own in _by_matrix(entries, is_large):
        if 2 * len(own.value) < _CROWDED * np.count_nonzero(_used_rows(own)):
            continue
        rows, matrix = _on_support(own)
        found = _low_rank(rows, matrix)
        if found is None and _share_set(matrix) >= 1 - _FEW_EXCEPTIONS:
            found, exceptions = _rank_one_with_exceptions(rows, dense(matrix), index)
            remainders += exceptions
        if found is not None:
            is_factored[index] = True
            spectra.append(found)
            owners += [index] * len(found.values)
    weights = np.concatenate([np.zeros(0), *(found.values for found in spectra)])
    terms = LowRank(_columns(spectra, order), weights, np.array(owners, dtype=int))
    if is_factored.any():
        entries = select(entries, ~is_factored[entries.matrix])
    if remainders:
        entries = Entries._make(map(np.concatenate, zip(entries, *remainders, strict=True)))
        entries = select(entries, np.lexsort((entries.matrix, entries.column, entries.row)))
    return entries, terms


def find_face(entries: Entries, order: int, signs: Array) -> Face:
    """`signs` is (m,), and nonzero for each Fi that may force a face: the sign of its diagonal."""
    weights, spectra = np.zeros(len(signs) + 1), None
    for index, own in _by_matrix(entries, np.concatenate(([False], signs != 0))):
        weight = signs[index - 1] / max_abs(own.value)
        is_diagonal = bool((own.row == own.column).all())
        found = None if is_diagonal else _spectra_if_psd(own._replace(value=own.value * weight))
        if is_diagonal or found:
            weights[index], spectra = weight, found
    count = np.count_nonzero(weights)
    # A single matrix is its own sum, and has been decomposed unless it is diagonal.
    if count > 1 or (count and not spectra):
        used = select(entries, weights[entries.matrix] != 0)
        spectra = _spectra(used._replace(value=used.value * weights[used.matrix]))
    if spectra is None:
        return Face(np.zeros((order, 0)), np.zeros(len(signs)))
    return Face(_columns(spectra, order), weights[1:] / min(part.values.min() for part in spectra))


def _by_matrix(entries: Entries, wanted: NDArray[np.bool_]) -> Iterator[tuple[int, Entries]]:
    if not wanted.any():
        return
    if len(wanted) == 1:
        yield 0, entries
        return
    places = np.flatnonzero(wanted[entries.matrix])
    places = places[np.argsort(entries.matrix[places], kind="stable")]
    for own in np.split(places, np.flatnonzero(np.diff(entries.matrix[places])) + 1):
        if len(own):
            yield int(entries.matrix[own[0]]), select(entries, own)


def _used_rows(entries: Entries) -> NDArray[np.bool_]:
    is_used = np.zeros(entries.column.max() + 1, dtype=bool)
    is_used[entries.row] = is_used[entries.column] = True
    return is_used


def _support(entries: Entries) -> tuple[Indices, Indices]:
    """The rows in use, and each row's number among them."""
    is_used = _used_rows(entries)
    return np.flatnonzero(is_used), np.cumsum(is_used) - 1


def _on_support(entries: Entries) -> tuple[Indices, Matrix]:
    """The rows in use, and the symmetric sum of the entries on them. It is dense if half full."""
    _, row, column, value = entries
    rows, numbers = _support(entries)
    order, halved = len(rows), np.where(row == column, value / 2, value)
    if 4 * len(value) > order**2:
        places = order * numbers[row] + numbers[column]
        half = np.bincount(places, halved, order**2).reshape(order, order)
    else:
        half = sp.csr_array((halved, (numbers[row], numbers[column])), (order, order))
    return rows, half + half.T


def _share_set(matrix: Matrix) -> float:
    return float((matrix != 0).sum() / matrix.shape[0] ** 2)


def _spectra_if_psd(entries: Entries) -> list[_Spectrum] | None:
    """Of a matrix whose diagonal is not negative."""
    if len(_support(entries)[0]) > np.count_nonzero(entries.row == entries.column):
        return None
    spectra = _spectra(entries)
    return spectra if spectra and all(found.values.min() > 0 for found in spectra) else None


def _spectra(entries: Entries) -> list[_Spectrum] | None:
    """One for each connected part; None if a part is too large to decompose."""
    rows, matrix = _on_support(entries)
    is_full = _share_set(matrix) == 1
    labels = 0 * rows if is_full else connected_components(matrix != 0, directed=False)[1]
    diagonal, spectra = matrix.diagonal(), []
    for part in np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1]):
        if len(part) == 1:
            spectra.append(_Spectrum(rows[part], diagonal[part], np.ones((1, 1))))
            continue
        own = matrix if len(part) == len(rows) else matrix[part][:, part]
        found = _low_rank(rows[part], own)
        if found is None and len(part) > _MAX_DENSE_ORDER:
            return None
        spectra.append(found or _nonzero(rows[part], *np.linalg.eigh(dense(own))))
    return spectra


def _low_rank(rows: Indices, matrix: Matrix) -> _Spectrum | None:
    """Random vectors span the range of a matrix of low rank, and one more confirms it."""
    probes = np.random.default_rng(0).standard_normal((len(rows), _MAX_RANK + 3))
    images = matrix @ probes
    basis = np.linalg.qr(images[:, 1:])[0]
    missed = images[:, 0] - basis @ (basis.T @ images[:, 0])
    if np.linalg.norm(missed) > _NEGLIGIBLE * np.linalg.norm(images[:, 0]):
        return None
    values, vectors = np.linalg.eigh(basis.T @ (matrix @ basis))
    return _nonzero(rows, values, basis @ vectors)


def _rank_one_with_exceptions(
    rows: Indices, matrix: Array, index: int
) -> tuple[_Spectrum | None, list[Entries]]:
    """The rank-one matrix with this diagonal, and the few entries by which the matrix differs.

    The all-ones cost of theta is often written with zeros on the graph's edges.
    """
    diagonal = matrix.diagonal()
    sign = np.sign(diagonal[0])
    vector = np.sqrt(np.abs(diagonal)) * np.sign(matrix @ (matrix @ matrix[0]))
    rest = matrix - sign * np.outer(vector, vector)
    row, column = np.nonzero(np.triu(np.abs(rest) > _NEGLIGIBLE * np.abs(matrix)))
    if 2 * len(row) > _FEW_EXCEPTIONS * matrix.size or not vector.any():
        return None, []
    length = np.linalg.norm(vector)
    found = _Spectrum(rows, np.array([sign * length**2]), vector[:, None] / length)
    return found, [Entries(np.full(len(row), index), rows[row], rows[column], rest[row, column])]


def _nonzero(rows: Indices, values: Array, vectors: Array) -> _Spectrum:
    kept = np.abs(values) > _NEGLIGIBLE * max_abs(values)
    return _Spectrum(rows, values[kept], vectors[:, kept])


def _columns(spectra: list[_Spectrum], order: int) -> Matrix:
    """All the vectors side by side, at full length."""
    if not spectra:
        return np.zeros((order, 0))
    data = np.concatenate([found.vectors.T.ravel() for found in spectra])
    rows = [found.rows for found in spectra for _ in found.values]
    starts = np.cumsum([0, *map(len, rows)])
    return compact(sp.csc_array((data, np.concatenate(rows), starts), shape=(order, len(rows))))
