"""Statements about matrices that hold whatever rounding did, from a priori error bounds.

They assume IEEE arithmetic, and a BLAS that adds the usual products, in any order. The bounds are
those of Higham, Accuracy and Stability of Numerical Algorithms, chapters 3 and 10. Their use for
definiteness is Rump's (2006).
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpgrid.linalg.arrays import Array, Matrix
from sdpgrid.linalg.gram import gram
from sdpgrid.linalg.rank import column_squares
from sdpgrid.linalg.spectrum import is_definite

# Products of a few numbers up to this are far from overflow.
LARGEST = 1e40
FLOOR = 1e-100
"""Added to every bound. It covers underflow, as long as no factor is beyond `LARGEST`."""
# Squared singular values that are tried, for unit columns. Each costs a factorisation, and a low
# one costs little: it only divides what is left after a least-squares step.
_SQUARED_GUESSES = (1e-2, 1e-4, 1e-7, 1e-11)
# Up to this order a dense factorisation takes a fraction of a second.
_SMALL_GRAM = 2000


class TooLarge(Exception):
    """The matrix cannot be factored within the limits."""


def gamma(operations: Any, precision: Any = np.float64) -> Any:
    """Bounds the relative error of so many operations in a row, on the magnitudes of the terms.

    It is twice the textbook's, and the spare half covers the rounding of the bounds themselves.
    """
    return (operations + 4) * float(np.finfo(precision).eps)


def norm_above(values: Array) -> float:
    """At least the Euclidean norm."""
    return float(np.linalg.norm(values) * (1 + gamma(values.size)) + FLOOR)


def float_above(value: Fraction) -> float:
    nearest = float(value)
    return nearest if nearest >= value else math.nextafter(nearest, math.inf)


def float_below(value: Fraction) -> float:
    return 0.0 - float_above(-value)


def is_surely_definite(matrix: Matrix, error: Matrix | None, margin: float, memory: float) -> bool:
    """Whether every symmetric matrix within `error`, entry by entry, has lambda_min > margin.

    If Cholesky succeeds on A, then A + E is PSD for some |E| <= gamma d d', with d the roots of
    A's diagonal, and so A + n gamma diag(A) is. And |E| <= R gives E <= diag(d R / d) for any
    positive d, by Gershgorin. Both shifts are taken off before the factorisation.
    """
    diagonal, order = matrix.diagonal(), matrix.shape[0]
    if not ((diagonal > 0).all() and np.isfinite(abs(matrix).sum())):
        return False
    shift = order * gamma(order + 4) * diagonal + margin + FLOOR
    if error is not None:
        roots = np.sqrt(diagonal)
        shift += roots * (error @ (1 / roots))
    shift *= 1 + gamma(order)
    if not (shift < diagonal).all():
        return False
    shifted = matrix - (sp.diags_array(shift) if sp.issparse(matrix) else np.diag(shift))
    verdict = is_definite(shifted, memory=memory)
    if verdict is None:
        raise TooLarge
    return verdict


def singular_value_floor(pieces: Sequence[Matrix], memory: float) -> tuple[Array, float]:
    """Powers of two d, and s with |B diag(d) x| >= s |x| for the stacked pieces B. s may be 0."""
    squares = column_squares(pieces)
    count, scale = len(squares), 2.0 ** -np.round(np.log2(squares.clip(FLOOR)) / 2)
    if count == 0:
        return scale, math.inf
    terms = sum(
        np.bincount(piece.indices, minlength=count) if sp.issparse(piece) else len(piece)
        for piece in pieces
    )
    # Each entry of the Gram matrix is off by at most gamma times the product of two norms.
    error = float((gamma(terms + len(pieces)) * squares * scale**2).sum())
    matrix = _scaled_gram(pieces, scale, memory)
    is_costly = count > _SMALL_GRAM and not sp.issparse(matrix)
    for guess in _SQUARED_GUESSES[is_costly:]:
        if is_surely_definite(matrix, None, guess + error, memory):
            return scale, math.sqrt(guess) * (1 - gamma(1))
    return scale, 0.0


def _scaled_gram(pieces: Sequence[Matrix], scale: Array, memory: float) -> Matrix:
    """Dense, unless the pieces are sparse and few of their columns meet."""
    count = len(scale)
    if count > _SMALL_GRAM and all(map(sp.issparse, pieces)):
        stacked = sp.vstack(pieces, format="csr") @ sp.diags_array(scale)
        entries = np.square(np.diff(stacked.indptr), dtype=float).sum()
        if entries < 0.05 * count**2:
            if 100 * entries > memory:
                raise TooLarge
            return sp.csr_array(stacked.T @ stacked)
    # The matrix, a term of it, and two copies while it is shifted and factored.
    if 4 * 8 * count**2 > memory:
        raise TooLarge
    matrix = gram(pieces)
    matrix *= scale
    matrix *= scale[:, None]
    return matrix
