"""Where a path starts, and which paths a run tries in turn."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sdpgrid.interior.cones.base import Cone
from sdpgrid.interior.cones.product import ProductCone
from sdpgrid.interior.path import CentralPath
from sdpgrid.linalg.arrays import Array, Mask
from sdpgrid.linalg.rank import VANISHING
from sdpgrid.model.problem import Problem

# The last start lies this much further out than the usual one.
_WIDE = 1e4
# An inward direction aims to raise each eigenvalue by 1. Less than this may be chance.
_RAISED = 0.01
# Each test for a semidefinite Fi costs a factorisation of the blocks, and such Fi are rare.
_MAX_FACE_TESTS = 8


def wide_start(cone: Cone, c: Array, boost: float = 1.0) -> None:
    """Well outside the data's own scale, as the plain method needs (Toh, Todd and Tutuncu)."""
    floor = max(10.0, math.sqrt(cone.order))
    dual = cone.order * float(
        ((1 + np.abs(c)) / (1 + cone.norms[1:]))[cone.norms[1:] > 0].max(initial=0)
    )
    cone.start(boost * max(floor, float(cone.norms.max())), boost * max(floor, dual))


def paths(problem: Problem, cones: Sequence[Cone], explained: Mask) -> Iterator[CentralPath]:
    """Marks in `explained` the variables that may grow without harm.

    The embedding copes with infeasibility and with unbounded sets of solutions, but crawls where
    the optimum is not attained. The plain method is feasible at once if a direction raises all of
    F(x). It stalls if the solution lies far outside its start.
    """
    path = _embedded(problem, cones)
    cone = ProductCone(cones, problem.m)
    try:
        direction = path.fit_to_slack()
    except np.linalg.LinAlgError:
        direction = np.zeros(problem.m + 1)
    if _is_inward(cone, direction):
        # Where the other variables bound Z by themselves, these are the weights of a mere penalty.
        if penalties := _face_variables(problem, cone):
            direction[1:][penalties] = 0.0
            explained[penalties] |= _is_inward(cone, direction)
        del path
        yield _plain(problem, cones)
        yield _embedded(problem, cones)
    else:
        yield path
        del path
        yield _plain(problem, cones)
    yield _plain(problem, cones, _WIDE)


def _embedded(problem: Problem, cones: Sequence[Cone]) -> CentralPath:
    for cone in cones:
        cone.start(1.0, 1.0)
    return CentralPath(problem, cones, np.zeros(problem.m), embedded=True)


def _plain(problem: Problem, cones: Sequence[Cone], boost: float = 1.0) -> CentralPath:
    for cone in cones:
        wide_start(cone, problem.c, boost)
    return CentralPath(problem, cones, np.zeros(problem.m))


def _is_inward(cone: ProductCone, direction: Array) -> bool:
    return cone.relative_floor(cone.combine(direction), _RAISED) == _RAISED


def _face_variables(problem: Problem, cone: ProductCone) -> list[int]:
    """Those with no cost and a semidefinite Fi, which only force Fi Z = 0. The cones are at e."""
    traces, norms = cone.traces(cone.point)[1:], cone.norms[1:]
    # The trace of a semidefinite matrix is at least its norm.
    is_candidate = (problem.c == 0) & (np.abs(traces) > 0.99 * norms)
    is_candidate[problem.A.indices] = False
    found = []
    for index in np.flatnonzero(is_candidate)[:_MAX_FACE_TESTS].tolist():
        matrix = cone.combine(np.eye(1, problem.m + 1, index + 1)[0] / traces[index])
        if cone.relative_floor(matrix, -VANISHING) == -VANISHING:
            found.append(index)
    return found
