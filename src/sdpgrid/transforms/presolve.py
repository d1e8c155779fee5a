"""The standard form of a problem: the one that the methods solve and the verifier measures in.

However the problem was written, its standard form has rows and variables of like size, no thin
direction in a block, variables and equalities that are far from dependent, and an F0 that is far
from the span of the other Fi. The largest entries of c, F0 and each Fi are near 1. Each step that
can fill sparse data is taken only where it is needed.
"""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sdpgrid.linalg.arrays import EPSILON, Array, Matrix, norm
from sdpgrid.linalg.compressed import (
    affine_parts,
    counts,
    lines,
)
from sdpgrid.linalg.dense_columns import DenseColumns
from sdpgrid.linalg.rank import FEW_NUMBERS, VANISHING, Columns, best_storage, row_rebasing
from sdpgrid.linalg.rebasing import Rebasing
from sdpgrid.model.blocks import Block, DenseBlock, as_dense, as_sparse
from sdpgrid.model.gathering import Gathering
from sdpgrid.model.problem import Problem
from sdpgrid.transforms.boosts import find_boosts
from sdpgrid.transforms.congruence import find_congruence, suspect_parts
from sdpgrid.transforms.noise import NOISE, may_have_noise, without_noise
from sdpgrid.transforms.scaling import EVEN_ROWS, UNEVEN, equilibrate, evened, stays_balanced
from sdpgrid.transforms.stacking import stacked_data, stacked_table, stacked_values
from sdpgrid.transforms.substitution import Substitution, composed

# Shares of nonzeros: above the first, dense storage is faster; below the second, sparse is.
_DENSE_FILL = 0.3
_SPARSE_FILL = 0.05
# A null vector is found to about twelve digits, so a slope along it is real from here on.
CANCELLED = 1e-10
# x is shifted when less than this share of F0 lies outside the span of the other Fi.
OFF_CENTRE = 0.01
# A step can uncover the need for another: one of each kind, and as many again.
_MAX_STEPS = 12


class Presolved:
    """`problem` is the standard form, and `substitution` leads to it from `cleaned`.

    Its blocks match the original's one to one. Equalities stay as constraints: eliminating them
    would fill sparse data. The work is done with the small blocks gathered, and `gathered`,
    `gathered_substitution` and `gathered_original` are the same three in that shape.
    """

    def __init__(self, original: Problem, *, boosts: bool = True) -> None:
        """A boost keeps its cone only to rounding, so a proof does without `boosts`."""
        assert original.Q is None
        self._boosts = boosts
        self.noise: list[str] = []
        """Words for the data that was taken as zero."""
        self.free_direction: Array | None = None
        """In the user's units: a direction that lowers the cost and changes no constraint."""
        self.conflict: Array | None = None
        """In the user's units: w with A'w = 0 and a'w < 0."""
        self._gather(original)
        if may_have_noise(self.gathered_original):
            cleaned, self.noise = without_noise(original)
            self._gather(cleaned)
        cleaned, self.gathered = self.cleaned, self.gathered_original
        self.gathered_substitution = identity = Substitution.identity(self.gathered)
        self._vanishing = VANISHING
        can_bind = (counts(cleaned.G) > 0) | (cleaned.g < 0)
        if np.count_nonzero(can_bind) < len(can_bind):
            rows = identity.inequalities.rebased(Rebasing.keeping(can_bind))
            self._adopt(replace(identity, inequalities=rows))
        # A shift of x makes some constants large, so they shape no row until it is undone.
        self._standardise(heeds_constants=False)
        if UNEVEN * self.least_reach < 1:
            self._standardise(heeds_constants=True)
        self.objective_scale = self.gathered_substitution.objective_scale
        self._offset = float(cleaned.c @ self.gathered_substitution.centre)

    @cached_property
    def problem(self) -> Problem:
        blocks = self.gathering.scattered_blocks(self.gathered.psd_blocks)
        return self.gathered.replaced(psd_blocks=blocks)

    @cached_property
    def substitution(self) -> Substitution:
        return replace(self.gathered_substitution, congruences=tuple(self._congruences()))

    def user_value(self, value: float) -> float:
        """The user's objective, from that of `problem`."""
        return float(self._offset + self.objective_scale * value)

    @cached_property
    def columns(self) -> Columns:
        """Of `stacked_data(gathered)`, without the constants."""
        return Columns([matrix for matrix, _ in self._pieces])

    @property
    def least_squares_x(self) -> Array:
        """The x of the standard form at which the constraints' values have the least norm."""
        return self._constant_fit[0]

    @property
    def constant_share(self) -> float:
        """How much of F0 no shift of x removes; 1 where none of it remains, or there is none."""
        return self._constant_fit[1] if self._constant_fit[1] > VANISHING else 1.0

    @cached_property
    def _pieces(self) -> list[tuple[Matrix, Array]]:
        table = stacked_table(self.gathered, FEW_NUMBERS)
        pieces = map(best_storage, stacked_data(self.gathered)) if table is None else [table]
        return [affine_parts(p) if sp.issparse(p) else (p[:, 1:], p[:, 0]) for p in pieces]

    def _norms(self) -> Array:
        """Of F0 to Fm, over all the constraints."""
        constant = np.concatenate([vector for _, vector in self._pieces])
        return np.concatenate(([norm(constant)], self.columns.norms))

    @cached_property
    def _constant_fit(self) -> tuple[Array, float]:
        problem = self.gathered
        constant = np.concatenate([vector for _, vector in self._pieces])
        # Rows without a variable are as large as equilibration made them, whatever the shift.
        met = [block.has_variables() for block in problem.psd_blocks]
        if problem.cones or any(np.count_nonzero(rows) < len(rows) for rows in met):
            linear = np.ones(len(problem.g) + len(problem.h) + len(problem.a))
            linear[len(problem.g) :][: len(problem.h)] = counts(problem.H) > 0
            constant *= stacked_values(problem, lambda k, i, j: met[k][i] & met[k][j], linear)
        return constant_fit(self.columns, constant)

    def _gather(self, cleaned: Problem, apart: Collection[int] = ()) -> None:
        self.cleaned, stored = cleaned, tuple(map(_best_storage, cleaned.psd_blocks))
        self.gathering = Gathering(stored, apart)
        self.gathered_original = cleaned.replaced(psd_blocks=self.gathering.blocks(stored))

    def _congruences(self) -> list[Array]:
        return list(self.gathering.scattered_congruences(self.gathered_substitution.congruences))

    def _adopt(self, substitution: Substitution, problem: Problem | None = None) -> None:
        self.gathered_substitution = substitution
        self.gathered = problem or substitution.apply(self.gathered_original)
        for name in ("columns", "_pieces", "_constant_fit"):
            vars(self).pop(name, None)

    def _standardise(self, *, heeds_constants: bool) -> None:
        self._is_balanced: set[int] = set()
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
        old, problem, gathering = self.gathered_substitution, self.gathered, self.gathering
        # The size of each variable that stands for 1 in the user's units.
        natural_x = 1 / old.variables.lengths() if heeds_constants else None
        scaling = equilibrate(problem, natural_x, gathering.owner)
        self.least_reach = scaling.least_reach
        blocks = list(map(evened, scaling.blocks[: len(gathering.large)]))
        if gathering.small:
            blocks.append(_evened_parts(scaling.blocks[-1], gathering))
        step = old.step(replace(scaling, blocks=tuple(blocks)), problem.c)
        self._adopt(old.followed_by(step), step.apply(problem))

    def _balanced(self) -> Substitution | None:
        """A block is balanced at most once a pass, so that magnifications do not pile up."""
        gathering, gathered = self.gathering, self.gathered.psd_blocks
        blocks, norms = dict(zip(gathering.large, gathered, strict=False)), self._norms()
        if gathering.small and (parts := suspect_parts(gathered[-1], gathering, norms)):
            numbers = (gathering.small[part] for part in parts)
            blocks.update(zip(numbers, gathering.parts(gathered[-1], parts), strict=True))
        steps = {
            number: step
            for number in blocks.keys() - self._is_balanced
            if (step := find_congruence(blocks[number], norms, self._vanishing)) is not None
        }
        if not steps:
            return None
        congruences = self._congruences()
        for number, step in steps.items():
            congruences[number] = composed(congruences[number], step)
        self._is_balanced.update(steps)
        self._gather(self.cleaned, {*gathering.large, *steps})
        return replace(
            self.gathered_substitution, congruences=self.gathering.congruences(congruences)
        )

    def _boosted(self) -> Substitution | None:
        old, problem = self.gathered_substitution, self.gathered
        if not (self._may_boost and problem.cones):
            return None
        if (boosts := find_boosts(problem, self._norms())) is None:
            return None
        self._may_boost = False
        step = Rebasing(sp.csc_array(boosts.T), np.arange(len(problem.h)))
        return replace(old, cones=old.cones.rebased(step))

    def _rebased(self) -> Substitution | None:
        old, problem = self.gathered_substitution, self.gathered
        if step := self.columns.rebasing():
            if (free := _descent(step, problem.c)) is not None:
                self.free_direction = old.variables.old(free)
            better = replace(old, variables=old.variables.rebased(step))
            if not (self.columns.only_drops(step) and stays_balanced(problem, step.is_kept)):
                return better
            columns = self.columns.chosen(step.is_kept)
            self._adopt(better)
            self.columns, old, problem = columns, better, self.gathered
        if len(problem.a) and (step := row_rebasing(problem.A)):
            if (w := _descent(step, problem.a)) is not None:
                self.conflict = old.equalities.old(w)
            return replace(old, equalities=old.equalities.rebased(step))
        return None

    def _centred(self) -> Substitution | None:
        x, share = self._constant_fit
        if not VANISHING < share < OFF_CENTRE:
            return None
        # What is left of F0 keeps the rounding of the whole, which must not pass for data.
        self._vanishing = max(self._vanishing, 4 * EPSILON / share)
        return replace(self.gathered_substitution, centre=self.gathered_substitution.restore_x(x))


def constant_fit(columns: Columns | DenseColumns, constant: Array) -> tuple[Array, float]:
    """`least_squares_x`, and the share of F0's norm that is left there."""
    x, left = np.zeros(len(columns.norms)), constant
    size = norm(constant)
    # A fit is good to half the digits, which is enough unless it removes nearly all.
    for _ in range(3 if size else 0):
        x -= columns.fit(left)
        left = constant + columns.times(x)
        if norm(left) > OFF_CENTRE * size:
            break
    terms = size + columns.norms @ np.abs(x)
    remainder = norm(left)
    return x, remainder / size if remainder > VANISHING * terms else 0.0


def _descent(step: Rebasing, cost: Array) -> Array | None:
    """A null vector whose product with `cost` is -1, if one's is not 0 but for rounding."""
    matrix, column = step.matrix, lines(step.matrix)
    terms = cost[matrix.indices] * matrix.data
    slopes, sizes, lengths = (
        np.bincount(column, part, len(cost)) for part in (terms, np.abs(terms), np.abs(matrix.data))
    )
    # An empty column has no unit in which its cost could be small.
    rounding = CANCELLED * sizes + NOISE * lengths * (counts(matrix) > 1)
    is_real = (np.abs(slopes) > rounding) & ~step.is_kept
    if not is_real.any():
        return None
    best = int(np.argmax(np.abs(slopes) * is_real))
    return np.asarray(matrix[:, [best]].toarray()[:, 0] / -slopes[best])


def _evened_parts(rows: Array, gathering: Gathering) -> Array:
    """`evened` for each part of a join."""
    ordered, starts = rows[np.lexsort((rows, gathering.owner))], gathering.starts
    last = gathering.orders - 1
    is_even = ordered[starts + last] <= EVEN_ROWS * ordered[starts]
    medians = (ordered[starts + last // 2] + ordered[starts + (last + 1) // 2]) / 2
    return np.where(is_even[gathering.owner], medians[gathering.owner], rows)


def _best_storage(block: Block) -> Block:
    capacity = (block.m + 1) * block.order * (block.order + 1) / 2
    if isinstance(block, DenseBlock):
        # A sample of rows settles it for dense data without a pass over all of it.
        sample = block.matrices[:, :: max(1, block.order // 8)]
        if np.count_nonzero(sample) > _DENSE_FILL * sample.size:
            return block
        return as_sparse(block) if block.nonzeros < _SPARSE_FILL * capacity else block
    return as_dense(block) if block.nonzeros > _DENSE_FILL * capacity else block
