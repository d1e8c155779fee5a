"""Bounds on the optimum from reduced rounds, whose own x and Z are a little infeasible."""

from collections.abc import Mapping, Sequence
from itertools import islice
from time import perf_counter

import numpy as np

from sdpgrid.interior.cones import Cone
from sdpgrid.interior.path import CentralPath
from sdpgrid.linalg.arrays import Array
from sdpgrid.model.problem import Problem
from sdpgrid.tracking.stopping import is_dual_feasible
from sdpgrid.tracking.tracker import Tracker

_ROUNDING = 1e-12
_MAX_STEPS = 40
# The last bound is sought after a limit has passed, so it gets less than a suite's least grace.
_GRACE_SECONDS = 0.25


class Lift:
    """A variable that raises every reduced block and harms nothing, as t does in tI - A(x)."""

    def __init__(self, problem: Problem, reduced: Sequence[int]) -> None:
        self._price, self._rates = 0.0, dict.fromkeys(reduced, 0.0)
        signs = np.sign(problem.c)
        harm = abs(problem.A).sum(axis=0) + (problem.G.multiply(signs) < 0).sum(axis=0)
        fits, rates = (signs != 0) & (harm == 0), {}
        for index, block in enumerate(problem.blocks):
            if not fits.any():
                return
            # Only a diagonal matrix scales the entries of two random vectors alike.
            probes = np.random.default_rng(0).uniform(1, 2, (block.order, 2))
            ratios = signs[:, None, None] * block.apply(probes)[1:] / probes
            rates[index] = ratios.min(axis=(1, 2))
            fits &= np.ptp(ratios, axis=2).max(axis=1) <= _ROUNDING * rates[index].clip(0)
            fits &= rates[index] > 0 if index in self._rates else rates[index] >= 0
        if fits.any():
            chosen = int(np.argmax(fits))
            self._price = abs(float(problem.c[chosen]))
            self._rates = {index: float(rates[index][chosen]) for index in reduced}

    def cost(self, floors: Mapping[int, float]) -> float | None:
        """What makes blocks PSD that have no eigenvalue below these; None if nothing does."""
        short = {index: -floor for index, floor in floors.items() if floor < 0}
        if not all(self._rates[index] > 0 and short[index] < np.inf for index in short):
            return None
        return self._price * max((short[i] / self._rates[i] for i in short), default=0.0)


def bound_from_below(tracker: Tracker, cones: Sequence[Cone], centre: Array) -> None:
    """Solve the master without its proximal term: a relaxation, whose Z is feasible in (D)."""
    deadline = perf_counter() + _GRACE_SECONDS
    for iterate in islice(CentralPath(tracker.problem, cones, centre), _MAX_STEPS):
        if is_dual_feasible(tracker, iterate.x, iterate.traces):
            tracker.note_estimates(lower=-float(iterate.traces[0]))
        if perf_counter() > deadline or iterate.complementarity < tracker.settings.tol:
            return
