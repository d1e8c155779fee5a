"""The Newton equations at one iterate, in the scaled space:

    ds = offset + F dx,    ds + dz = target,    F*dz + A'dw - H dx = dual,    A dx = equality.

Eliminating ds and dz leaves the KKT equations, with M = F*F + H.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from sdpgrid.interior.cones.product import AnyCone
from sdpgrid.interior.kkt.base import Cliques, KktSolver, Part, Squares
from sdpgrid.interior.kkt.choice import solver_for
from sdpgrid.interior.kkt.orthogonal import OrthogonalKkt, orthogonal_operations
from sdpgrid.linalg.arrays import Array, Matrix, Sparse, norm
from sdpgrid.linalg.compressed import with_constant

# A refinement that helps does so within a few passes.
_MAX_REFINEMENTS = 8
# Equalities with fewer entries than this, zeros included, multiply faster as a dense array.
_FEW_ENTRIES = 30_000
# What a direction with its step lengths costs in calls of `combine`, and a step in directions.
_COMBINATIONS_A_DIRECTION, _DIRECTIONS_A_STEP = 8, 4
# A run often ends in spite of a useless step or two. So a QR factorisation waits until it costs
# no more than this many times those steps, and it may hold this many numbers.
_ORTHOGONAL_WORTH, _MOST_NUMBERS = 4.0, 4e6


class Step(NamedTuple):
    """A direction, with the cones' parts in the scaled space."""

    x: Array
    """(m + 1,), beginning with 0."""
    w: Array
    slack: Array
    dual: Array
    tau: float = 0.0
    kappa: float = 0.0
    """Of the homogeneous embedding."""

    def plus(self, factor: float, other: "Step") -> "Step":
        pairs: Iterable[tuple[Any, Any]] = zip(self, other, strict=True)
        return Step._make([own + factor * part for own, part in pairs])


class NewtonEquations:
    def __init__(self, cone: AnyCone, equalities: Sparse, curvature: Array | None) -> None:
        """`equalities` is A, and `curvature` the (m, m) matrix H."""
        count, m = equalities.shape
        self._cone, self._sparse = cone, with_constant(equalities, np.zeros(count))
        self.equalities: Matrix = (
            self._sparse.toarray() if count * m < _FEW_ENTRIES else self._sparse
        )
        """A behind a column of zeros."""
        self.transposed: Matrix = self.equalities.T
        self._curvature = curvature
        self._solver: KktSolver | None = None
        self._factored_at: Array | None = None
        self._wasted = 0.0

    def factor(self) -> None:
        """For the cone's present scaling."""
        if self._factored_at is self._cone.point:
            return
        is_orthogonal = isinstance(self._solver, OrthogonalKkt)
        parts: list[Part] = [Squares(self._scaled_map())] if is_orthogonal else self._cone.schur()
        if self._curvature is not None:
            parts.append(Cliques(1 + np.arange(len(self._curvature))[None], self._curvature[None]))
        self._solver = self._solver or solver_for(parts, self._sparse)
        self._solver.factor(parts)
        self._factored_at = self._cone.point

    @property
    def factor_cost(self) -> float:
        """Of `factor`, in operations of BLAS."""
        return self._cone.schur_cost + (self._solver.cost if self._solver else 0.0)

    def solve(self, f: Array, g: Array) -> tuple[Array, Array]:
        """dx and dw, from f = F*(target - offset) - dual and the equality's side g."""
        assert self._solver
        return self._solver.solve(f, g)

    def refined(
        self, step: Step, dual: Array, equality: Array, enough: float
    ) -> tuple[Step, float]:
        """The step with its misfit in the last two equations brought to `enough`, and that misfit.

        Corrections are applied to dz itself, which is not recomputed from dx: that keeps
        tr Fi Z = ci accurate when M no longer is. They are combined as in the generalised conjugate
        residual method, which removes the few directions that a regularised factor has wrong.
        """
        misfit = np.concatenate((dual, equality)) - self._image(step)
        misfit[0] = 0.0
        size = norm(misfit)
        earlier: list[tuple[Step, Array]] = []
        while size > enough and len(earlier) < _MAX_REFINEMENTS:
            dx, dw = self.solve(-misfit[: len(dual)], misfit[len(dual) :])
            change = self._cone.combine(dx)
            correction = Step(dx, dw, change, -change)
            image = self._image(correction)
            for other, other_image in earlier:
                share = float((image @ other_image) / (other_image @ other_image))
                correction, image = correction.plus(-share, other), image - share * other_image
            share = float((misfit @ image) / (image @ image))
            smaller = misfit - share * image
            if not (new_size := norm(smaller)) < 0.99 * size:
                break
            step, misfit, size = step.plus(share, correction), smaller, new_size
            earlier.append((correction, image))
        return step, size

    def stabilise(self, *, may_be_orthogonal: bool) -> bool:
        """After a useless step: change to a factorisation that loses fewer digits, if any."""
        if self._solver is None or isinstance(self._solver, OrthogonalKkt):
            return False
        if self._solver.stabilise():
            return True
        count, m = self._sparse.shape
        rows, step = len(self._cone.point) + count + m, self._cone.step_cost
        if not may_be_orthogonal or self._curvature is not None or rows * m > _MOST_NUMBERS:
            return False
        cost = orthogonal_operations(rows, m) + m * step / _COMBINATIONS_A_DIRECTION
        self._wasted += self.factor_cost + _DIRECTIONS_A_STEP * step
        if cost > _ORTHOGONAL_WORTH * self._wasted:
            return False
        self._solver, self._factored_at = OrthogonalKkt(self._sparse), None
        self._solver.cost = cost
        self.factor()
        return True

    def curve(self, dx: Array) -> Array | float:
        """H dx, for (m + 1,) vectors."""
        return 0.0 if self._curvature is None else np.append(0.0, self._curvature @ dx[1:])

    def _scaled_map(self) -> Array:
        """The matrix of the cones' `combine`, without the constant."""
        size = self._sparse.shape[1]
        columns = np.zeros((size, len(self._cone.point)))
        for index in range(1, size):
            columns[index] = self._cone.combine(np.eye(1, size, index)[0])
        return columns.T

    def _image(self, step: Step) -> Array:
        dual = self._cone.traces(step.dual)
        if self._curvature is not None:
            dual = dual - self.curve(step.x)
        if len(step.w):
            dual = np.concatenate((dual + self.transposed @ step.w, self.equalities @ step.x))
        dual[0] = 0.0
        return dual
