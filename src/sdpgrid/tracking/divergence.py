"""Whether an answer with small errors can be trusted, given how the iterates came to it.

Without an interior, a violation of e can buy a wrong value at an x of size 1 / e, or less. No
residual shows that. What shows it is that x is large, that it grows as the errors fall, or that an
earlier attempt stalled. Then the answer stands only if the side in doubt has a strictly feasible
point, which rules the defect out.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import chain

import numpy as np

from sdpgrid.linalg.arrays import EPSILON, Array, max_abs
from sdpgrid.linalg.spectrum import deficit_at_most
from sdpgrid.model.gathering import batches
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import MANY_GRIDS, Dual, dual_size, dual_traces
from sdpgrid.transforms.inward import Inward
from sdpgrid.transforms.presolve import Presolved
from sdpgrid.transforms.restriction import Regularised

# The data is of size 1. A defect whose violation falls as 1 / x^2 reaches 1e-6 at this size.
LARGE_X = 1e3
# Below this size, no diverging x was seen to pass the verifier.
SIZEABLE_X = 100.0
# x diverges if it grew by the first factor while the error fell by the second. A value that is
# approached as 1 / x gives a growth of 100, and a converging x about 1.
_GROWTH = 5.0
_WINDOW = 100.0
# A margin must be this many roundings of the point's own size to show an interior.
_ROUNDINGS = 1e3
# Where presolve mixed the data, the standard form holds its rounding magnified, and a large x
# can turn that into an interior.
_MIXED_ROUNDINGS = 1e6
# Steps along the direction that raises F, in tolerances.
_INWARD_STEPS = (30.0, 3e3)
_NO_PRIMAL_INTERIOR = "no strictly feasible x was found, so (P) may be infeasible or have a gap"


def may_have_diverged(x: Array) -> bool:
    """Only the way to such an x would show it, so it is no warm start."""
    return max_abs(x) > SIZEABLE_X


class Divergence:
    """Watches the iterates of all the methods of a run, in the standard form."""

    def __init__(self, presolved: Presolved, tol: float) -> None:
        self._presolved, self._tol = presolved, tol
        self.has_stalled = False
        """An earlier attempt failed. Whatever comes after inherits the suspicion."""
        self.explained = np.zeros(presolved.gathered.m, dtype=bool)
        """Variables that only force a known face of Z. Their growth says nothing against (D)."""
        self._least_size, self._has_path = np.inf, True
        self._first_close: Dual | None = None
        self._milestones: dict[int, tuple[Array, Dual]] = {}
        self._has_primal_interior = False

    def note(self, x: Array, dual: Dual, error: float) -> None:
        if error <= _WINDOW * self._tol:
            self._first_close = self._first_close or dual
            self._least_size = min(self._least_size, self._size(x))
        # An interior-point method's earlier iterates lie deeper inside than its last.
        if 0 < error < 1:
            self._milestones.setdefault(int(np.log10(error) / 2), (x, dual))

    def doubt(self, x: Array, dual: Dual) -> str:
        """Why the value may be far off although the verifier passes it; nothing if it stands."""
        if not (dual.grids or len(dual.v)):
            return ""  # A linear program has neither gaps nor weak infeasibility.
        cause = self.symptom(x) or ("an earlier attempt stalled" if self.has_stalled else "")
        points = [(x, dual), *self._milestones.values()]
        if cause and not self._shows_primal_interior([point for point, _ in points]):
            return f"{cause}, and {_NO_PRIMAL_INTERIOR}"
        is_growing = self._size(x) > _GROWTH * self._least_size and self._problem.c.any()
        if is_growing and not any(self._is_strictly_dual_feasible(z) for _, z in points):
            return f"{cause}, and no strictly feasible Z was found, so a larger x may do better"
        return ""

    def doubt_at_sight(self, x: Array, dual: Dual, large: Callable[[], float]) -> str:
        """`doubt` for a point without its path. An x above `large()` is taken to be growing."""
        if max_abs(x) > SIZEABLE_X and max_abs(x) > large():
            self._least_size, self._has_path = 0.0, False
        return self.doubt(x, dual)

    def dual_doubt(self, dual: Dual) -> str:
        """The same for the value of (D), which a modelling layer may have stated the problem as."""
        size, is_conic = _largest_entry(dual), dual.grids or len(dual.v)
        if size <= _GROWTH or not (self._presolved.gathered.c.any() and is_conic):
            return ""
        if size <= min(LARGE_X, _GROWTH * _largest_entry(self._first_close or dual)):
            return ""
        if any(
            map(self._is_strictly_dual_feasible, [dual, *(z for _, z in self._milestones.values())])
        ):
            return ""
        return "Z is large or growing, and no strictly feasible Z was found"

    def symptom(self, x: Array) -> str:
        """Words for an x that diverges or is large; nothing for any other."""
        size = self._size(x)
        if not self._has_path:
            return f"x is {size:.0e} times the size of the data"
        if size > _GROWTH * self._least_size:
            return f"x grew {size / self._least_size:.0f} times over the last digits of accuracy"
        size = max_abs(x)
        return f"x is {size:.0e} times the size of the data" if size > LARGE_X else ""

    def _size(self, x: Array) -> float:
        return max(1.0, max_abs(x[~self.explained]))

    @property
    def _problem(self) -> Problem:
        return self._presolved.problem

    @cached_property
    def _regularised(self) -> Regularised:
        return Regularised(self._problem)

    def _shows_primal_interior(self, points: list[Array]) -> bool:
        if self._has_primal_interior:
            return True
        presolved = self._presolved
        if self._regularised.is_changed:
            presolved = Presolved(self._regularised.problem)
            points = list(map(presolved.substitution.carry_x, points))
        inward = Inward(presolved)
        moved = (points[0] + step * self._tol * inward.direction for step in _INWARD_STEPS)
        is_mixed = not self._presolved.substitution.only_scales
        roundings = _MIXED_ROUNDINGS if is_mixed and max_abs(points[0]) > LARGE_X else _ROUNDINGS
        self._has_primal_interior = any(
            _is_strictly_feasible(presolved.gathered, inward.on_equalities(x), roundings)
            for x in chain(points, moved)
        )
        return self._has_primal_interior

    def _is_strictly_dual_feasible(self, dual: Dual) -> bool:
        """Whether Z stays definite under the least change that makes it feasible."""
        pairs = list(zip(dual.grids, self._regularised.used, strict=True))
        if any(len(grid.weights) < used.sum() for grid, used in pairs):
            return False
        residual = dual_traces(self._problem, dual)[1:] - self._problem.c
        margin = self._presolved.columns.least_norm(residual)
        margin += _ROUNDINGS * EPSILON * dual_size(dual)
        cones = self._problem.cones
        if cones.dual_deficits(dual.v - 2 * margin * cones.centre()).any():
            return False
        return bool((dual.u > margin).all()) and all(
            deficit_at_most(grid.matrix() + np.diag(1 - used), -margin) for grid, used in pairs
        )


def _is_strictly_feasible(problem: Problem, x: Array, roundings: float) -> bool:
    margin = roundings * EPSILON * (1 + max_abs(x))
    if problem.cones.deficits(problem.H @ x + problem.h - margin * problem.cones.centre()).any():
        return False
    return bool((problem.G @ x + problem.g > margin).all()) and all(
        deficit_at_most(block.at(x), -margin) for block in problem.psd_blocks
    )


def _largest_entry(dual: Dual) -> float:
    if len(dual.grids) > MANY_GRIDS:
        parts = [(batch.points, batch.weights) for batch in batches(dual.grids)]
    else:
        parts = [(grid.points[None], grid.weights[None]) for grid in dual.grids]
    each = (np.einsum("bk,bkn,bkn->bn", np.abs(w), p, p).ravel() for p, w in parts)
    return max(1.0, max_abs(np.concatenate((*each, dual.u, dual.w, dual.v))))
