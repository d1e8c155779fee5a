"""Cheap tests that say when it is worth asking the verifier."""

import numpy as np

from sdpgrid.linalg.arrays import Array, norm
from sdpgrid.tracking.acceptance import RAY_TOL
from sdpgrid.tracking.tracker import Tracker

# The verifier's gap is absolute for values under 1. We keep it relative for two more digits.
_SMALL_VALUE = 0.01
# This far below the tolerance, x is feasible but for rounding, and its value is an upper bound.
ROUNDING = 1e-3


def is_sharp(tracker: Tracker, primal: float, dual: float) -> bool:
    """Whether the gap is small beside the values themselves, whatever the objective's units."""
    floor = _SMALL_VALUE * min(1.0, 1 / tracker.presolved.objective_scale)
    return abs(primal - dual) <= tracker.settings.tol * (floor + abs(primal) + abs(dual))


def looks_infeasible(traces: Array) -> bool:
    """Whether Z has grown along a ray: tr F0 Z is negative and dwarfs every tr Fi Z."""
    return bool(norm(traces[1:]) < -10 * RAY_TOL * traces[0])


def is_dual_feasible(tracker: Tracker, x: Array, traces: Array) -> bool:
    """Whether Z's residual is within the tolerance, and too small to move its value by more."""
    residual, value = traces[1:] - tracker.problem.c, -float(traces[0])
    shift = tracker.relative_gap(value, value + float(np.abs(residual).dot(np.abs(x))))
    return max(norm(residual), shift) <= tracker.settings.tol
