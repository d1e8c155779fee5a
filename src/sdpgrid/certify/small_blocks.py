"""The verifier's work on the small blocks, a batch of them at a time."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sdpgrid.linalg.arrays import EPSILON, Array, Indices
from sdpgrid.linalg.compressed import transposed_times
from sdpgrid.model.blocks import as_sparse
from sdpgrid.model.gathering import batches
from sdpgrid.model.problem import Problem
from sdpgrid.model.solution import WeightedGrid
from sdpgrid.transforms.presolve import Presolved


class Share(NamedTuple):
    """What the small blocks add to the measures of Z. The last three are in the standard form."""

    traces: Array
    deficit: float
    standard_deficit: float
    size: float
    prices: Array
    """The trace of each block, with its weights taken without their signs."""


class SmallBlocks:
    """The standard form only scales the rows of these."""

    def __init__(self, problem: Problem, presolved: Presolved) -> None:
        self._gathering = gathering = presolved.gathering
        self._cleaned = as_sparse(presolved.gathered_original.psd_blocks[-1])
        is_clean = presolved.cleaned is problem
        self.join = self._cleaned if is_clean else gathering.join(problem.psd_blocks)
        self._congruence = presolved.gathered_substitution.congruences[-1]
        self._objective_scale = presolved.objective_scale
        self._places = gathering.places(self.join.rows, self.join.columns)

    def share(self, grids: Sequence[WeightedGrid]) -> Share:
        """From a grid for each small block."""
        gathering, line = self._gathering, np.zeros(self._gathering.size)
        deficits, squares, prices = [0.0, 0.0], 0.0, np.empty(len(grids))
        for numbers, points, weights in batches(grids):
            rows = gathering.rows(np.array(numbers))
            plain = (points.mT * weights[:, None]) @ points
            line[gathering.places(rows[:, :, None], rows[:, None])] = plain
            points, weights = (
                points / self._congruence[rows][:, None],
                weights / self._objective_scale,
            )
            standard = (points.mT * weights[:, None]) @ points
            squares += np.vdot(standard, standard)
            prices[numbers] = np.einsum("bk,bkn,bkn->b", np.abs(weights), points, points)
            if (is_signed := ~(weights >= 0).all(axis=1)).any():
                for side, matrices in enumerate((plain, standard)):
                    deficits[side] = max(deficits[side], _deficits(matrices[is_signed]).max())
        traces = transposed_times(self.join.values, line[self._places] * self.join.multiplicity)
        return Share(traces, deficits[0], deficits[1], float(np.sqrt(squares)), prices)

    def deficits(self, x: Array) -> Array:
        """(2, blocks): max(0, -lambda_min) of F(x), as given and in the standard form."""
        found = np.empty((2, len(self._gathering.small)))
        for parts, matrices, congruences in self._matrices(x):
            found[:, parts] = _deficits(matrices), _deficits(_scaled(matrices, congruences))
        return found

    def are_within(self, x: Array, plain: float, allowed: Array) -> bool:
        """Whether each deficit is within `plain`, and in the standard form within `allowed`."""
        for parts, matrices, congruences in self._matrices(x):
            # One factorisation serves both, with each row given the smaller of its two allowances.
            scale = np.minimum(plain, allowed[parts, None] / congruences**2) ** -0.5
            matrices = _scaled(matrices, scale)
            # Where x is huge, a pass within rounding of the limit would not survive `deficits`.
            shifts = 1 - 2 * EPSILON * np.abs(matrices).sum(axis=2).max(axis=1)
            if not (shifts > 0).all():
                return False
            try:
                np.linalg.cholesky(matrices + shifts[:, None, None] * np.eye(matrices.shape[1]))
            except np.linalg.LinAlgError:
                return False
        return True

    def largest_term(self, x: Array) -> float:
        """Of the sums that make F(x), in the standard form."""
        join, scale = self._cleaned, self._congruence
        terms = join.magnitudes().values @ np.concatenate(([1.0], np.abs(x)))
        return float((terms * scale[join.rows] * scale[join.columns]).max(initial=0.0))

    def _matrices(self, x: Array) -> Iterator[tuple[Indices, Array, Array]]:
        join, gathering = self._cleaned, self._gathering
        values = join.values @ np.concatenate(([1.0], x))
        for parts, matrices in gathering.matrices(join.rows, join.columns, values):
            yield parts, matrices, self._congruence[gathering.rows(parts)]


def _scaled(matrices: Array, diagonals: Array) -> Array:
    return matrices * (diagonals[:, :, None] * diagonals[:, None])


def _deficits(matrices: Array) -> Array:
    """Infinite after an overflow."""
    if not np.isfinite(matrices).all():
        return np.full(len(matrices), np.inf)
    return np.asarray(np.maximum(-np.linalg.eigvalsh(matrices)[:, 0], 0.0))
