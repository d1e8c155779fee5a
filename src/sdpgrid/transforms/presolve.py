"""The standard form of a problem: the one that the methods solve and the verifier measures in.

However the problem was written, its standard form has rows and variables of like size, no thin
direction in a block, variables and equalities that are far from dependent, and an F0 that is far
from the span of the other Fi. The largest entries of c, F0 and each Fi are near 1. Each step that
can fill sparse data is taken only where it is needed.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sdpgrid.linalg.arrays import EPSILON, Array, Indices, Matrix
from sdpgrid.linalg.rank import VANISHING, Columns, Rebasing, column_squares
from sdpgrid.model.blocks import Block, DenseBlock, as_dense, as_sparse
from sdpgrid.model.problem import Problem
from sdpgrid.transforms.boosts import find_boosts
from sdpgrid.transforms.congruence import find_congruence
from sdpgrid.transforms.noise import NOISE, without_noise
from sdpgrid.transforms.scaling import UNEVEN, equilibrate
from sdpgrid.transforms.substitution import Substitution, composed

# Rows whose scales differ by less than this share one, which keeps an identity an identity.
_EVEN_ROWS = 4.0
# Shares of nonzeros: above the first, dense storage is faster; below the second, sparse is.
_DENSE_FILL = 0.3
_SPARSE_FILL = 0.05
# A null vector is found to about twelve digits, so a slope along it is real from here on.
_CANCELLED = 1e-10
# x is shifted when less than this share of F0 lies outside the span of the other Fi.
_OFF_CENTRE = 0.01
# A step can uncover the need for another: one of each kind, and as many again.
_MAX_STEPS = 8


class Presolved:
    """`problem` is the standard form, and `substitution` leads to it from `cleaned`.

    Its blocks match the original's one to one. Equalities stay as constraints: eliminating them
    would fill sparse data.
    """

    def __init__(self, original: Problem, *, boosts: bool = True) -> None:
        """A boost keeps its cone only to rounding, so a proof does without `boosts`."""
        assert original.Q is None
        self._boosts = boosts
        cleaned, self.noise = without_noise(original)
        """Words for the data that was taken as zero."""
        self.cleaned = cleaned
        self.free_direction: Array | None = None
        """In the user's units: a direction that lowers the cost and changes no constraint."""
        self.conflict: Array | None = None
        """In the user's units: w with A'w = 0 and a'w < 0."""
        self._stored = cleaned.replaced(psd_blocks=tuple(map(_best_storage, cleaned.psd_blocks)))
        self.problem, self.substitution = self._stored, Substitution.identity(cleaned)
        self._vanishing = VANISHING
        can_bind = (np.diff(cleaned.G.indptr) > 0) | (cleaned.g < 0)
        if not can_bind.all():
            step = Rebasing(sp.eye_array(len(can_bind), format="csc"), np.flatnonzero(can_bind))
            rows = self.substitution.inequalities.rebased(step)
            self._adopt(replace(self.substitution, inequalities=rows))
        # A shift of x makes some constants large, so they shape no row until it is undone.
        self._standardise(heeds_constants=False)
        if UNEVEN * self.least_reach < 1:
            self._standardise(heeds_constants=True)
        self.objective_scale = self.substitution.objective_scale
        self._offset = float(cleaned.c @ self.substitution.centre)

    def user_value(self, value: float) -> float:
        """The user's objective, from that of `problem`."""
        return float(self._offset + self.objective_scale * value)

    @cached_property
    def columns(self) -> Columns:
        """Column i holds Fi and column i of G, H and A, with the Frobenius norm as its norm."""
        return Columns([piece[:, 1:] for piece in self._pieces])

    @property
    def least_squares_x(self) -> Array:
        """The x of the standard form at which the constraints' values have the least norm."""
        return self._constant_fit[0]

    @property
    def constant_share(self) -> float:
        """How much of F0 no shift of x removes; 1 where none of it remains, or there is none."""
        return self._constant_fit[1] if self._constant_fit[1] > VANISHING else 1.0

    @cached_property
    def _pieces(self) -> list[Matrix]:
        return stacked_data(self.problem)

    @cached_property
    def _constant_fit(self) -> tuple[Array, float]:
        """`least_squares_x`, and the share of F0's norm that is left there."""
        first = np.eye(1, self.problem.m + 1)[0]
        parts = (piece @ first if sp.issparse(piece) else piece[:, 0] for piece in self._pieces)
        # Rows without a variable are as large as equilibration made them, whatever the shift.
        met = [block.has_variables() for block in self.problem.psd_blocks]
        conic = np.diff(self.problem.H.indptr) > 0
        linear = np.concatenate((np.ones(len(self.problem.g)), conic, np.ones(len(self.problem.a))))
        counted = stacked_values(self.problem, lambda k, i, j: met[k][i] & met[k][j], linear)
        constant = np.concatenate(list(parts)) * counted
        x, left = np.zeros(self.problem.m), constant
        size = float(np.linalg.norm(constant))
        # A fit is good to half the digits, which is enough unless it removes nearly all.
        for _ in range(3 if size else 0):
            x -= self.columns.fit(left)
            left = constant + self.columns.times(x)
            if np.linalg.norm(left) > _OFF_CENTRE * size:
                break
        terms = size + self.columns.norms @ np.abs(x)
        remainder = float(np.linalg.norm(left))
        return x, remainder / size if remainder > VANISHING * terms else 0.0

    def _adopt(self, substitution: Substitution) -> None:
        self.substitution, self.problem = substitution, substitution.apply(self._stored)
        for name in ("columns", "_pieces", "_constant_fit"):
            vars(self).pop(name, None)

    def _standardise(self, *, heeds_constants: bool) -> None:
        self._unbalanced = set(range(len(self.problem.psd_blocks)))
        self._may_boost = self._boosts
        self._equilibrate(heeds_constants)
        for _ in range(_MAX_STEPS):
            # Under a shift, a direction that only F0 has would pass for thin: centring goes first.
            better = self._rebased() or self._centred() or self._balanced() or self._boosted()
            if better is None:
                return
            self._adopt(better)
            self._equilibrate(heeds_constants)

    def _equilibrate(self, heeds_constants: bool) -> None:
        # The size of each variable that stands for 1 in the user's units.
        natural_x = (
            1 / abs(self.substitution.variables.matrix).sum(axis=0) if heeds_constants else None
        )
        scaling = equilibrate(self.problem, natural_x)
        self.least_reach = scaling.least_reach
        scaling = replace(scaling, blocks=tuple(map(_evened, scaling.blocks)))
        self._adopt(self.substitution.scaled(scaling, self.problem.c))

    def _balanced(self) -> Substitution | None:
        """A block is balanced at most once a pass, so that magnifications do not pile up."""
        congruences = list(self.substitution.congruences)
        blocks, norms = self.problem.psd_blocks, np.sqrt(column_squares(self._pieces))
        found = {
            index: find_congruence(blocks[index], norms, self._vanishing)
            for index in self._unbalanced
        }
        for index, step in found.items():
            if step is not None:
                congruences[index] = composed(congruences[index], step)
                self._unbalanced.remove(index)
        if len(found) == len(self._unbalanced):
            return None
        return replace(self.substitution, congruences=tuple(congruences))

    def _boosted(self) -> Substitution | None:
        if not (self._may_boost and self.problem.cones):
            return None
        if (boosts := find_boosts(self.problem, np.sqrt(column_squares(self._pieces)))) is None:
            return None
        self._may_boost = False
        step = Rebasing(sp.csc_array(boosts.T), np.arange(len(self.problem.h)))
        return replace(self.substitution, cones=self.substitution.cones.rebased(step))

    def _rebased(self) -> Substitution | None:
        old, problem = self.substitution, self.problem
        if step := self.columns.rebasing():
            if (free := self._descent(step, problem.c)) is not None:
                self.free_direction = old.variables.old(free)
            return replace(old, variables=old.variables.rebased(step))
        if len(problem.a) and (step := Columns([problem.A.T.tocsr()]).rebasing()):
            if (w := self._descent(step, problem.a)) is not None:
                self.conflict = old.equalities.old(w)
            return replace(old, equalities=old.equalities.rebased(step))
        return None

    def _centred(self) -> Substitution | None:
        x, share = self._constant_fit
        if not VANISHING < share < _OFF_CENTRE:
            return None
        # What is left of F0 keeps the rounding of the whole, which must not pass for data.
        self._vanishing = max(self._vanishing, 4 * EPSILON / share)
        return replace(self.substitution, centre=self.substitution.restore_x(x))

    def _descent(self, step: Rebasing, cost: Array) -> Array | None:
        """A null vector whose product with `cost` is -1, if one's is not 0 but for rounding."""
        vectors = step.null_vectors
        slopes, sizes = cost @ vectors, abs(vectors)
        rounding = _CANCELLED * (np.abs(cost) @ sizes)
        # An empty column has no unit in which its cost could be small.
        rounding += NOISE * sizes.sum(axis=0) * (np.diff(vectors.indptr) > 1)
        is_real = np.abs(slopes) > rounding
        if not is_real.any():
            return None
        best = int(np.argmax(np.abs(slopes) * is_real))
        return np.asarray(vectors[:, [best]].toarray()[:, 0] / -slopes[best])


def stacked_data(problem: Problem) -> list[Matrix]:
    """Pieces of the matrix whose column i holds Fi and column i of (g, G), (h, H) and (a, A).

    Dense blocks come first, whole. Sparse ones follow as upper triangles, weighted so that a
    column's norm is the Frobenius norm, and then the linear rows.
    """
    full, sparse = [], []
    for block in problem.psd_blocks:
        if isinstance(block, DenseBlock):
            full.append(block.matrices.reshape(problem.m + 1, -1).T)
        else:
            stored = as_sparse(block)
            sparse.append(stored.values.copy())
            sparse[-1].data *= np.repeat(
                np.sqrt(stored.multiplicity), np.diff(stored.values.indptr)
            )
    for matrix, vector in ((problem.G, problem.g), (problem.H, problem.h), (problem.A, problem.a)):
        if len(vector):
            sparse.append(sp.hstack((sp.csr_array(vector[:, None]), matrix), format="csr"))
    if len(sparse) > 1:
        sparse = [sp.vstack(sparse, format="csr")]
    return [*full, *sparse] or [np.zeros((0, problem.m + 1))]


def stacked_values(
    problem: Problem, entries: Callable[[int, Indices, Indices], Matrix], linear: Array
) -> Array:
    """A value for each row of `stacked_data`, from `entries(block, rows, columns)` and `linear`."""
    full, sparse = [], []
    for index, block in enumerate(problem.psd_blocks):
        if isinstance(block, DenseBlock):
            every = np.arange(block.order)
            full.append(entries(index, every[:, None], every).ravel())
        else:
            sparse.append(entries(index, as_sparse(block).rows, as_sparse(block).columns))
    return np.concatenate([*full, *sparse, linear])


def _evened(rows: Array) -> Array:
    if rows.max() > _EVEN_ROWS * rows.min():
        return rows
    return np.full_like(rows, np.median(rows))


def _best_storage(block: Block) -> Block:
    capacity = (block.m + 1) * block.order * (block.order + 1) / 2
    if isinstance(block, DenseBlock):
        # A sample of rows settles it for dense data without a pass over all of it.
        sample = block.matrices[:, :: max(1, block.order // 8)]
        if np.count_nonzero(sample) > _DENSE_FILL * sample.size:
            return block
        return as_sparse(block) if block.nonzeros < _SPARSE_FILL * capacity else block
    return as_dense(block) if block.nonzeros > _DENSE_FILL * capacity else block
