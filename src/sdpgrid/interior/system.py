"""The Newton equations  M dx - A' dw = f,  A dx = g,  where M is the Schur complement."""

import numpy as np
from scipy.linalg import lapack

from sdpgrid.linalg.arrays import Array, Sparse

# Tried in turn on a matrix with a unit diagonal. Refinement makes up for the one that is used.
_SHIFTS = (0.0, 1e-15, 1e-14, 1e-13, 1e-12, 1e-10, 1e-8, 1e-5)


class NewtonSystem:
    """Those equations, factored once for several right-hand sides."""

    def __init__(self, schur: Array, equalities: Sparse) -> None:
        self._equalities = equalities
        if equalities.shape[0] == 0:
            self._schur = _Cholesky(schur)
            return
        # Adding A' W (A dx - g) = 0 makes M definite where only equalities hold a variable. Each
        # weight is as large as it can be without drowning one of its variables' own diagonal.
        diagonal = schur.diagonal()
        floor = diagonal[diagonal > 0].min(initial=1.0)
        self._weights = 1 / (equalities.power(2) @ (1 / np.maximum(diagonal, floor)))
        weighted = equalities.T.multiply(self._weights)
        self._schur = _Cholesky(schur + weighted @ equalities)
        self._images = self._schur.solve(equalities.T.toarray())
        self._reduced = _Cholesky(equalities @ self._images)

    def solve(self, f: Array, g: Array) -> tuple[Array, Array]:
        if len(g) == 0:
            return self._schur.solve(f), g
        free = self._schur.solve(f + self._equalities.T @ (self._weights * g))
        dw = self._reduced.solve(g - self._equalities @ free)
        return free + self._images @ dw, dw


class _Cholesky:
    """A factorisation after scaling to a unit diagonal, shifted if need be."""

    def __init__(self, matrix: Array) -> None:
        diagonal = matrix.diagonal()
        self._scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        for shift in _SHIFTS:
            scaled = matrix * self._scale
            scaled *= self._scale[:, None]
            np.fill_diagonal(scaled, 1 + shift)
            self._factor, failed = lapack.dpotrf(scaled.T, lower=1, overwrite_a=1, clean=0)
            if not failed:
                return
        raise np.linalg.LinAlgError("the Newton matrix is not positive definite")

    def solve(self, right: Array) -> Array:
        solved = lapack.dpotrs(self._factor, (right.T * self._scale).T, lower=1)[0]
        return np.asarray((solved.T * self._scale).T)
