"""The augmented Lagrangian of a `Form`, as a function of R on the spheres.

With r the constraints' residuals at RR' and B the face's basis, it is half of

    tr(cost RR') + multipliers'r + penalty |r|^2 / 2 + 2 tr(face_term' R) + face_penalty |B'R|^2.

A face is penalised as B'R = 0, which is linear in R and has multipliers. As tr(Fi RR') = 0 it has
none, and the iteration would crawl. A multiplier that would pass a bound stops there, and the term
of its constraint goes on as a straight line.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sdpgrid.discretize.moving.form import Form
from sdpgrid.discretize.moving.operators import Symmetric, row_products
from sdpgrid.linalg import thin
from sdpgrid.linalg.arrays import Array
from sdpgrid.model.residuals import Dual

# The share of its mean that every entry of the preconditioner gets, for rows without curvature.
_FLOOR = 0.1


@dataclass(frozen=True)
class Lagrangian:
    """The multipliers and penalties that are held fixed during a round."""

    form: Form
    multipliers: Array
    penalty: float
    face_penalty: float


class Iterate:
    """The Lagrangian at one R. Derivatives are computed when first asked for."""

    def __init__(self, lagrangian: Lagrangian, factor: Array, face_term: Array | None) -> None:
        """`face_term` is the face's basis times its multipliers, shaped as R; None without one."""
        self.lagrangian, self.factor, self.face_term = lagrangian, factor, face_term
        self.form = form = lagrangian.form
        residual, self._cost_product = -form.targets, None
        if form.is_dense:
            # The constraints need all of RR', which then gives the cost without a product.
            sample = form.constraints.pattern.sample(factor, factor)
            residual = residual + form.constraints.read(sample)
            cost = np.vdot(form.cost.matrices[0], sample)
        else:
            self._cost_product = form.cost @ factor
            cost = np.einsum("nk,nk", factor, self._cost_product)
            if form.constraints.count:
                residual = residual + form.constraints.traces(factor, factor)
        self.residual, self.w = form.equalities.split(residual)
        """The residual that moves the multipliers, and the equalities' multipliers."""
        self.excess: Array | None = None
        """The rest of the residual, where a multiplier is held at a bound."""
        squares = self.residual @ self.residual
        if form.limits:
            lower, upper = ((x - lagrangian.multipliers) / lagrangian.penalty for x in form.limits)
            whole, self.residual = self.residual, np.clip(self.residual, lower, upper)
            self.excess = whole - self.residual
            squares = self.residual @ (whole + self.excess)
        self.off_face = form.face.basis.T @ factor
        terms: list[Any] = [
            cost,
            lagrangian.multipliers @ residual,
            lagrangian.penalty * squares / 2,
            0 if face_term is None else 2 * np.vdot(face_term, factor),
            lagrangian.face_penalty * np.vdot(self.off_face, self.off_face),
        ]
        self.value = float(np.sum(terms)) / 2
        size = np.abs(terms).sum() + np.abs(lagrangian.multipliers) @ np.abs(form.targets)
        self.noise = float(100 * np.finfo(float).eps * size)
        """Differences of `value` below this are rounding."""

    def moved_to(self, factor: Array) -> "Iterate":
        """Columns beyond the present ones start without a face term."""
        face_term = self.face_term
        if face_term is not None and face_term.shape != factor.shape:
            face_term = np.pad(face_term, ((0, 0), (0, factor.shape[1] - face_term.shape[1])))
        return Iterate(self.lagrangian, self.form.spheres.normalised(factor), face_term)

    def dual(self) -> Dual:
        return self.form.dual(self.factor, self.w, self.excess)

    @cached_property
    def multipliers(self) -> Array:
        """Those of the next round."""
        return self.lagrangian.multipliers + self.lagrangian.penalty * self.residual

    @cached_property
    def next_face_term(self) -> Array | None:
        return None if self.face_term is None else self.face_term + self._face_update

    @property
    def gradient(self) -> Array:
        return self._derivatives[0]

    @cached_property
    def infeasibility(self) -> float:
        return float(np.hypot(np.linalg.norm(self.residual), np.linalg.norm(self.off_face)))

    @cached_property
    def gradient_norm(self) -> float:
        return float(np.linalg.norm(self.gradient))

    @property
    def shifts(self) -> Array:
        """The spheres' multipliers, by row."""
        return self._derivatives[1]

    @cached_property
    def slack(self) -> Symmetric:
        """F(x) in the form's units, without the matrices that force the face."""
        return replace(self._unshifted, shifts=self.shifts)

    @cached_property
    def update_size(self) -> float:
        """How much the gradient will change with the next multipliers."""
        update = 0 if self.face_term is None else self._face_update
        if self.form.constraints.count:
            change = self.form.constraints.combine(self.lagrangian.penalty * self.residual)
            update = update + change @ self.factor
        return float(np.linalg.norm(update))

    @cached_property
    def _face_update(self) -> Array:
        return np.asarray(self.form.face.basis.dot(self.lagrangian.face_penalty * self.off_face))

    @cached_property
    def _weighted_constraints(self) -> Symmetric:
        return self.form.constraints.combine(self.multipliers)

    @cached_property
    def _unshifted(self) -> Symmetric:
        cost = self.form.cost
        return cost + self._weighted_constraints if self.form.constraints.count else cost

    @cached_property
    def _derivatives(self) -> tuple[Array, Array]:
        gradient = self._cost_product
        if gradient is None:
            gradient = self._unshifted @ self.factor
        elif self.form.constraints.count:
            gradient += self._weighted_constraints @ self.factor
        if self.next_face_term is not None:
            gradient += self.next_face_term
        shifts = -self.form.spheres.mean(row_products(gradient, self.factor))
        for low in range(0, len(gradient), thin.STRETCH):
            part = slice(low, low + thin.STRETCH)
            gradient[part] += shifts[part, None] * self.factor[part]
        return gradient, shifts


class Hessian:
    """Products with the Hessian at an iterate, and a diagonal preconditioner, in one precision.

    Steps are `padded`.
    """

    def __init__(self, iterate: Iterate, dtype: Any, inverse: Array | None = None) -> None:
        form, lagrangian = iterate.form, iterate.lagrangian
        self._form = form
        self._factor = thin.padded(iterate.factor, dtype)
        self._slack = iterate.slack.astype(dtype)
        self._constraints = form.constraints.single if dtype == np.float32 else form.constraints
        self._curvatures = np.full(form.constraints.count, 2 * lagrangian.penalty, dtype)
        if iterate.excess is not None:
            # A constraint that a step may well make active keeps a share of its curvature.
            usual = np.mean(iterate.residual**2) + np.finfo(float).tiny
            self._curvatures *= usual / (usual + iterate.excess**2)
        self._face = (form.face.basis * lagrangian.face_penalty**0.5).astype(dtype)
        self.inverse = self._diagonal_inverse(iterate) if inverse is None else inverse
        normal = self.inverse * self._factor
        lengths = form.spheres.reciprocal_total(row_products(normal, self._factor))
        self._normal = normal * lengths[:, None]

    def _diagonal_inverse(self, iterate: Iterate) -> Array:
        dtype = self._factor.dtype
        diagonal = np.abs(iterate.slack.diagonal()) + (self._face**2).sum(axis=1)
        diagonal = (diagonal[:, None] + _FLOOR * diagonal.mean()).astype(dtype)
        if self._constraints.count:
            # R has orthogonal columns, which makes this a good model of the penalty's curvature.
            squares = self._constraints.squared.combine(self._curvatures)
            diagonal = diagonal + squares @ self._factor**2
        inverse = 1 / np.where(diagonal > 0, diagonal, 1.0)
        return np.broadcast_to(inverse, self._factor.shape).astype(dtype, order="C")

    def __matmul__(self, step: Array) -> Array:
        """The product, up to a part normal to the spheres."""
        product = self._slack @ step
        if self._constraints.count:
            change = self._form.equalities.split(self._constraints.traces(self._factor, step))[0]
            self._constraints.combine(self._curvatures * change).add_product(self._factor, product)
        if self._face.shape[1]:
            product += self._face.dot(self._face.T @ step)
        return product

    def precondition(self, residual: Array, out: Array) -> None:
        """Write a tangent step to `out`. The residual loses its normal part, in place."""
        spheres = self._form.spheres
        if spheres.is_single:
            residual -= np.multiply(self._factor, np.vdot(self._normal, residual), out=out)
        elif len(spheres.variables):
            along = spheres.total(row_products(self._normal, residual))
            residual -= np.einsum("n,nk->nk", along, self._factor, out=out)
        np.multiply(self.inverse, residual, out=out)
