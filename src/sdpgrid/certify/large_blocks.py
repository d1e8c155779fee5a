"""The verifier's work on F(x) in the large blocks, one at a time. They are counted from 0."""

from collections.abc import Callable
from copy import copy
from typing import NamedTuple

import numpy as np

from sdpgrid.certify.planning import Plans
from sdpgrid.linalg.analyses import Analyses
from sdpgrid.linalg.arrays import EPSILON, Array, Matrix
from sdpgrid.linalg.cholesky import SparseCholesky
from sdpgrid.linalg.compressed import absolute_row_sums
from sdpgrid.linalg.spectrum import Deficit, deficit, deficit_at_most
from sdpgrid.model.blocks import SparseBlock
from sdpgrid.model.solution import WeightedGrid
from sdpgrid.transforms.presolve import Presolved
from sdpgrid.transforms.substitution import congruent

# An expected allowance is right to about this share.
_UNCERTAINTY = 1e-4


class _Foreseen(NamedTuple):
    block: int
    x: Array
    allowances: Array
    is_within: bool


class LargeBlocks:
    def __init__(self, presolved: Presolved, analyses: Analyses | None) -> None:
        numbers = presolved.gathering.large
        self._blocks = [presolved.cleaned.psd_blocks[k] for k in numbers]
        self._congruences = presolved.gathered_substitution.congruences[: len(numbers)]
        if analyses:
            # The user's own blocks must not keep a run's memory alive.
            self._blocks = list(map(copy, self._blocks))
            for blocks in (self._blocks, presolved.gathered.psd_blocks):
                for number, block in zip(numbers, blocks, strict=False):
                    if isinstance(block, SparseBlock):
                        block.keep_layouts_in(analyses, number)
        self.plans = Plans(self._blocks, analyses or Analyses())
        self._foreseen: _Foreseen | None = None

    def deficits(
        self, index: int, x: Array, grid: WeightedGrid, resolutions: tuple[float, float]
    ) -> tuple[Deficit, Deficit] | None:
        """As given and in the standard form; None after an overflow."""
        matrix, congruence = self._blocks[index].at(x), self._congruences[index]
        balanced = congruent(matrix, congruence)
        if not np.isfinite([abs(matrix).max(), abs(balanced).max()]).all():
            return None
        # F(x) is lowest near Z's points.
        plain = deficit(matrix, resolutions[0], grid.points.T)
        hint = (grid.points / congruence).T if congruence.ndim == 1 else None
        return plain, deficit(balanced, resolutions[1], hint)

    def largest_term(self, x: Array) -> float:
        """Of the sums that make F(x), in the standard form."""
        pairs = zip(self._blocks, self._congruences, strict=True)
        terms = (congruent(block.magnitudes().at(np.abs(x)), np.abs(W)) for block, W in pairs)
        return max((float(matrix.max()) for matrix in terms), default=0.0)

    def is_within(
        self, index: int, x: Array, plain: float, allowed: float, grid: WeightedGrid | None
    ) -> bool:
        """Whether the deficit is within `plain`, and in the standard form within `allowed`."""
        block, congruence = self._blocks[index], self._congruences[index]
        if congruence.ndim == 2:
            matrix = block.at(x)
            return _is_within(matrix, plain) and _is_within(congruent(matrix, congruence), allowed)
        allowances = self._by_row(index, plain, allowed)
        if (verdict := self._recalled(index, x, allowances)) is not None:
            return verdict
        scale, hint = allowances**-0.5, None if grid is None else grid.points.T
        if hint is not None and scale.min() < scale.max():
            hint = hint / scale[:, None]
        matrix = congruent(block.at(x), scale)
        return _is_within(matrix, 1.0, hint, self.plans.of(index, matrix))

    def foresee(
        self, x: Array, plain: float, expected: Array, meanwhile: Callable[[], None]
    ) -> None:
        """Start on `is_within` for the `expected` allowances, if that lets `meanwhile` run beside
        it. Otherwise neither may happen.
        """
        self._foreseen = None
        if (shared := self.plans.first_shared()) is None:
            return
        index, plan = shared
        if self._congruences[index].ndim == 2:
            return
        allowances = (1 - _UNCERTAINTY) * self._by_row(index, plain, expected[index])
        matrix = congruent(self._blocks[index].at(x), allowances**-0.5)
        if (limit := _safe_limit(matrix, 1.0)) > 0 and (own := plan.reused_for(matrix)):
            is_within = bool(own.is_definite(limit, meanwhile, self.plans.workspace))
            self._foreseen = _Foreseen(index, x, allowances, is_within)

    def _recalled(self, index: int, x: Array, allowances: Array) -> bool | None:
        """A yes holds for any larger allowances. A no stands only for nearly the same ones."""
        known = self._foreseen
        if known is None or known.block != index or not np.array_equal(x, known.x):
            return None
        if known.is_within:
            return True if (allowances >= known.allowances).all() else None
        return False if (allowances <= (1 + 2 * _UNCERTAINTY) * known.allowances).all() else None

    def _by_row(self, index: int, plain: float, allowed: float) -> Array:
        """One factorisation serves both forms, with each row given the smaller allowance."""
        return np.asarray(np.minimum(plain, allowed / self._congruences[index] ** 2))


def _is_within(
    matrix: Matrix, allowed: float, hint: Array | None = None, plan: SparseCholesky | None = None
) -> bool:
    limit = _safe_limit(matrix, allowed)
    return limit > 0 and deficit_at_most(matrix, limit, hint, plan)


def _safe_limit(matrix: Matrix, allowed: float) -> float:
    """Where x is huge, a pass within rounding of the limit would not survive `deficits`."""
    return allowed - 2 * EPSILON * float(absolute_row_sums(matrix).max())
