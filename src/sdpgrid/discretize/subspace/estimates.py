"""Estimates of the optimum from reduced rounds, whose own x and Z are a little infeasible."""

from collections.abc import Mapping, Sequence
from itertools import islice

import numpy as np

from sdpgrid.interior.cones.base import Cone
from sdpgrid.interior.path import CentralPath
from sdpgrid.linalg.arrays import Array
from sdpgrid.linalg.clock import now
from sdpgrid.linalg.spectrum import disc_floor
from sdpgrid.tracking.stopping import is_dual_feasible
from sdpgrid.tracking.tracker import Tracker
from sdpgrid.transforms.inward import Inward
from sdpgrid.transforms.presolve import Presolved

# What a least-squares direction is off by, on data of size 1.
_ROUNDING = 1e-10
# A master that is bounded takes 5 to 30 steps.
_MAX_STEPS = 40
# The last estimate is sought after a limit has passed, so it gets less than a suite's least grace.
_GRACE_SECONDS = 0.25


class UpperEstimates:
    """The cost of making x feasible along the inward direction, as t does in tI - A(x)."""

    def __init__(self, presolved: Presolved, reduced: Sequence[int]) -> None:
        problem, direction = presolved.problem, Inward(presolved).direction
        weights = np.append(0.0, direction)
        rates = [disc_floor(block.combine(weights)) for block in problem.psd_blocks]
        others = np.append(problem.G @ direction, -problem.cones.deficits(problem.H @ direction))
        is_harmless = min(*rates, others.min(initial=0.0)) >= -_ROUNDING
        self._direction, self._price = direction, float(problem.c @ direction)
        self._rates = {index: rates[index] * is_harmless for index in reduced}
        self.can_lift = min(self._rates.values()) > _ROUNDING

    def cost(self, floors: Mapping[int, float]) -> float | None:
        """What makes blocks PSD that have no eigenvalue below these; None if nothing does."""
        length = self._length(floors)
        return None if length is None else self._price * length

    def lifted(self, x: Array, floors: Mapping[int, float]) -> Array | None:
        """The x that `cost` pays for."""
        length = self._length(floors)
        return None if length is None else x + length * self._direction

    def _length(self, floors: Mapping[int, float]) -> float | None:
        short = {index: -floor for index, floor in floors.items() if floor < 0}
        if not all(self._rates[index] > _ROUNDING and short[index] < np.inf for index in short):
            return None
        return max((short[i] / self._rates[i] for i in short), default=0.0)


def estimate_from_below(tracker: Tracker, cones: Sequence[Cone], centre: Array) -> None:
    """Solve the master without its proximal term: a relaxation, whose Z is feasible in (D)."""
    deadline = now() + _GRACE_SECONDS
    for iterate in islice(CentralPath(tracker.problem, cones, centre), _MAX_STEPS):
        if is_dual_feasible(tracker, iterate.x, iterate.traces):
            tracker.note_estimates(lower=-float(iterate.traces[0]))
        if now() > deadline or iterate.complementarity < tracker.settings.tol:
            return
