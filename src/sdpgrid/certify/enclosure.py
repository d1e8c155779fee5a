"""Rigorous bounds from one point at a time (after Jansson, Chaykin and Keil, 2007).

Margins are cheapest in the standard form, but computing that form rounds. So it is held as a
midpoint and a radius, which enclose the exact image of the user's data entry by entry. Nothing is
assumed of the substitution: W'F(x)W positive definite shows that W is regular, and a floor on the
singular values shows that the new variables are independent.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpgrid.cones.product import Product
from sdpgrid.linalg.arrays import Array, Matrix, Sparse, max_abs, negative_part
from sdpgrid.linalg.rank import Columns, column_squares
from sdpgrid.linalg.rigorous import (
    FLOOR,
    LARGEST,
    float_above,
    float_below,
    gamma,
    is_surely_definite,
    norm_above,
    singular_value_floor,
)
from sdpgrid.model.blocks import Block, DenseBlock, as_sparse
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual, dual_traces, identity_traces
from sdpgrid.model.solution import WeightedGrid
from sdpgrid.transforms.coordinates import Coordinates
from sdpgrid.transforms.stacking import stacked_data
from sdpgrid.transforms.substitution import Substitution

# Mixing variables or rows cancels digits, which x86's extended precision makes up for. It has no
# BLAS, so it serves up to this many operations. Other long doubles are not IEEE, or no longer.
_EXTENDED_OPERATIONS = 3e8
_EXTENDED: Any = np.longdouble if np.finfo(np.longdouble).nmant in (63, 112) else np.float64
# A change of length 1 lowers a second-order cone's eigenvalue by at most the root of 2.
_CONE_SLOPE = 1.5


@dataclass(frozen=True)
class Certificate:
    """The point Z = grids + shift I, u + shift, w, v + shift times the cones' centre."""

    dual: Dual
    shift: float

    def mixed(self, other: "Certificate", share: float) -> "Certificate":
        """The point that lies this share of the way to the other."""
        first, second = self.dual.scaled(1 - share), other.dual.scaled(share)
        grids = tuple(
            WeightedGrid(np.vstack((one.points, two.points)), np.append(one.weights, two.weights))
            for one, two in zip(first.grids, second.grids, strict=True)
        )
        dual = Dual(grids, first.u + second.u, first.w + second.w, first.v + second.v)
        return Certificate(dual, (1 - share) * self.shift + share * other.shift)


class Enclosure:
    """The exact standard form differs from `midpoint` by at most the radius in each entry.

    An upper bound takes for granted that the dropped equalities follow from the others, and a
    lower bound that the dropped variables change neither the constraints nor the cost.
    """

    def __init__(self, problem: Problem, substitution: Substitution, memory: float) -> None:
        assert substitution.cones.rebasing is None
        self._memory = memory
        sizes, absolute = problem.magnitudes(), substitution.magnitudes()
        _check_range(sizes, absolute)
        mixed = [len(W) for W in substitution.congruences if W.ndim == 2]
        terms = np.count_nonzero(substitution.centre) + 2 * max(mixed, default=0)
        terms += _most_terms(substitution.variables) + _most_terms(substitution.equalities)
        cost = (problem.m + 1) * sum(4 * order**3 + terms * order**2 for order in mixed)
        precision = _EXTENDED if cost < _EXTENDED_OPERATIONS else np.float64
        self.midpoint = substitution.apply(problem, precision)
        self._sizes = self.midpoint.magnitudes()
        self._terms = absolute.apply(sizes)
        self._term_error = float(gamma(terms + 4, precision))
        """The radius is this times `_terms`, plus a few roundings of `_sizes`."""
        centre, used = substitution.centre, np.flatnonzero(substitution.centre)
        self._offset = sum((Fraction(problem.c[i]) * Fraction(centre[i]) for i in used), Fraction())
        self._scale = Fraction(substitution.objective_scale)

    def upper_bound(self, x: Array) -> float | None:
        """Above the cost of a feasible point at x or within rounding of it; None if there is none.

        The least change that meets the equalities is at most `reach`, and everything else must
        have a margin for that.
        """
        if not max_abs(x) <= LARGEST:
            return None
        problem, size, m = self.midpoint, np.abs(x), self.midpoint.m
        terms, sizes, reach = self._terms, self._sizes, 0.0
        if len(problem.a):
            scale, floor = self._equality_floor
            error = self._error(terms.A @ size + terms.a, sizes.A @ size + sizes.a, m)
            residual = (np.abs(problem.A @ x + problem.a) + error) * scale
            reach = norm_above(residual) / floor * (1 + gamma(1)) if floor > 0 else np.inf
        error = self._error(terms.G @ (size + reach) + terms.g, sizes.G @ size + sizes.g, m)
        error += reach * (sizes.G @ np.ones(m))
        if not (reach < LARGEST and (problem.G @ x + problem.g > error * (1 + gamma(m))).all()):
            return None
        if problem.cones:
            error = self._error(terms.H @ (size + reach) + terms.h, sizes.H @ size + sizes.h, m)
            error = problem.cones.norms(error + reach * (sizes.H @ np.ones(m)))
            if not (_lowest(problem.cones, problem.H @ x + problem.h) > _CONE_SLOPE * error).all():
                return None
        for block, term, magnitude in zip(
            problem.psd_blocks, terms.psd_blocks, sizes.psd_blocks, strict=True
        ):
            error = self._term_error * term.at(size)
            error = error + gamma(_per_entry(block) + 8) * magnitude.at(size)
            margin = reach and reach * self._reach_of(term, magnitude)
            if not is_surely_definite(block.at(x), error, margin, self._memory):
                return None
        error = self._error(terms.c @ (size + reach), sizes.c @ size, m)
        error = (error + reach * norm_above(problem.c)) * (1 + gamma(m))
        return float_above(self._user_value(Fraction(float(problem.c @ x)) + Fraction(error)))

    def measure(self, certificate: Certificate) -> tuple[float, float]:
        """A bound on the least change that makes the point feasible, and on its value after it.

        The second is a lower bound on the optimum if the first is at most the point's shift.
        """
        dual, shift, problem = certificate.dual, certificate.shift, self.midpoint
        grids = tuple(WeightedGrid(np.abs(grid.points), grid.weights) for grid in dual.grids)
        signed = [dual.u, np.array([shift]), *(grid.weights for grid in grids)]
        every = [*signed, dual.w, dual.v, *(grid.points for grid in grids)]
        in_range = all(max_abs(part) <= LARGEST for part in every)
        if not (
            in_range and self._variable_floor[1] > 0 and all((part >= 0).all() for part in signed)
        ):
            return np.inf, -np.inf
        size = Dual(grids, dual.u, np.abs(dual.w), np.abs(dual.v))
        terms, sizes = (
            dual_traces(part, size) + shift * identity_traces(part)
            for part in (self._terms, self._sizes)
        )
        points = max((len(grid.weights) for grid in grids), default=0)
        error = self._error(terms, sizes, self._entry_counts + points + 2 * len(grids) + 8)
        error[1:] += self._error(self._terms.c, self._sizes.c, 1)
        traces = dual_traces(problem, dual) + shift * identity_traces(problem)
        change = self._least_change(problem.c - traces[1:], error[1:])
        loss = (error[0] + change * self._norms[0]) * (1 + gamma(4))
        if not np.isfinite(traces[0] + loss):
            return np.inf, -np.inf
        if problem.cones:
            change = _CONE_SLOPE * (change + negative_part(_lowest(problem.cones, dual.v)))
        return change, float_below(self._user_value(-Fraction(traces[0]) - Fraction(loss)))

    def _least_change(self, residual: Array, error: Array) -> float:
        """At least the norm of some change of Z, u and w that adds the residual to the traces.

        An approximate change does most of it. Only the rest is divided by a singular value.
        """
        if not max_abs(residual) <= LARGEST:
            return np.inf
        (scale, floor), change = self._variable_floor, self._columns.least_solution(residual)
        length = norm_above(change)
        rest = np.abs(residual - self._columns.transposed_times(change)) + error
        rest += gamma(1) * np.abs(residual)
        rest += length * (self._radii + gamma(self._entry_counts + 8) * self._norms)[1:]
        return float((length + norm_above(rest * scale) / floor) * (1 + gamma(8)))

    def _user_value(self, value: Fraction) -> Fraction:
        return self._offset + self._scale * value

    def _error(self, terms: Any, sizes: Any, operations: Any) -> Any:
        """Of a sum over the midpoint: from the same sum over `_terms`, and over `_sizes`."""
        return self._term_error * terms + gamma(operations + 8) * sizes + FLOOR

    def _reach_of(self, terms: Block, sizes: Block) -> float:
        """At least the norm of the map from x to the block."""
        first, second = (2 * norm_above(_flat(block)) for block in (terms, sizes))
        return self._term_error * first + second

    @cached_property
    def _pieces(self) -> list[Matrix]:
        return [piece[:, 1:] for piece in stacked_data(self.midpoint)]

    @cached_property
    def _columns(self) -> Columns:
        return Columns(self._pieces)

    @cached_property
    def _entry_counts(self) -> Array:
        """The nonzero terms in each tr Fi Z. Adding a zero does not round."""
        counts = np.zeros(self.midpoint.m + 1)
        for piece in stacked_data(self.midpoint):
            counts += np.asarray((piece != 0).sum(axis=0))
        return counts

    @cached_property
    def _radii(self) -> Array:
        """For F0 to Fm with their linear rows, at least the Frobenius norm of the radius."""
        terms, sizes = (
            np.sqrt(column_squares(stacked_data(p))) for p in (self._terms, self._sizes)
        )
        return np.asarray(self._error(terms, sizes, 0))

    @cached_property
    def _norms(self) -> Array:
        """At least the Frobenius norm of each exact Fi with its linear rows."""
        norms = np.sqrt(column_squares(stacked_data(self.midpoint)))
        return np.asarray(norms * (1 + gamma(self._entry_counts + 4)) + self._radii)

    @cached_property
    def _variable_floor(self) -> tuple[Array, float]:
        """d and s such that a residual r of (D) is cleared by a change of at most |d r| / s."""
        scale, floor = singular_value_floor(self._pieces, self._memory)
        # The radius has room for the roundings in the weights of `stacked_data` too.
        return scale, (floor - norm_above(self._radii[1:] * scale)) * (1 - gamma(1))

    @cached_property
    def _equality_floor(self) -> tuple[Array, float]:
        """Likewise for a residual of the equalities and a change of x."""
        scale, floor = singular_value_floor([self.midpoint.A.T.tocsr()], self._memory)
        terms, sizes = (np.sqrt(p.A.power(2).sum(axis=1)) for p in (self._terms, self._sizes))
        return scale, (floor - norm_above(self._error(terms, sizes, 0) * scale)) * (1 - gamma(1))


class OutOfRange(Exception):
    """Products of the data could overflow or underflow unnoticed."""


def _lowest(cones: Product, s: Array) -> Array:
    """At most the lower eigenvalue in each cone, all of which are second-order ones."""
    lower = np.concatenate([part.eigenvalues(s[rows])[0] for part, rows in cones.second_order()])
    return np.asarray(lower - 2 * gamma(cones.sizes + 8) * cones.norms(s) - FLOOR)


def _check_range(sizes: Problem, absolute: Substitution) -> None:
    coordinates = (absolute.variables, absolute.inequalities, absolute.equalities, absolute.cones)
    factors = [
        *(sizes.c, sizes.g, sizes.a, sizes.h, sizes.G.data, sizes.A.data, sizes.H.data),
        *(block.largest_entries() for block in sizes.psd_blocks),
        *(absolute.centre, np.array([1 / absolute.objective_scale])),
        *(np.square(congruence) for congruence in absolute.congruences),
        *(part.matrix.data for part in coordinates),
    ]
    if not all(max_abs(factor) <= LARGEST for factor in factors):
        raise OutOfRange


def _most_terms(coordinates: Coordinates) -> int:
    matrix: Sparse = sp.csc_array(coordinates.matrix)
    return int(np.diff(matrix.indptr).max(initial=0))


def _per_entry(block: Block) -> int:
    """The most terms in an entry of F(x)."""
    if isinstance(block, DenseBlock):
        return block.m + 1
    return int(np.diff(as_sparse(block).values.indptr).max(initial=0))


def _flat(block: Block) -> Matrix:
    return block.matrices if isinstance(block, DenseBlock) else as_sparse(block).values.data
