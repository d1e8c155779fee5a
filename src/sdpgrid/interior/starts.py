"""Where a path starts, and which paths a run tries in turn."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from sdpgrid.interior.cones.base import Cone
from sdpgrid.interior.cones.product import AnyCone, product_of
from sdpgrid.interior.path import CentralPath
from sdpgrid.linalg.arrays import Array, Mask
from sdpgrid.linalg.compressed import counts
from sdpgrid.linalg.rank import VANISHING
from sdpgrid.model.problem import Problem

# The last start lies this much further out than the usual one.
_WIDE = 1e4
# An x that has to outgrow the first slack does so slowly, while a slack that is too large falls a
# hundredfold in a step. But variables that only weigh a penalty would start too large for good.
_ROOMY = 4.0
# An inward direction aims to raise each eigenvalue by 1. Less than this may be chance.
_RAISED = 0.01
# Each test for a semidefinite Fi costs a factorisation of the blocks, and such Fi are rare.
_MAX_FACE_TESTS = 8
# An inequality in at most this many variables counts as a bound.
_BOUND_VARIABLES = 2


def wide_start(cone: Cone, c: Array, boost: float = 1.0, room: float = 1.0) -> None:
    """Well outside the data's own scale, as the plain method needs (Toh, Todd and Tutuncu).

    `boost` multiplies both sides, and `room` the slack alone.
    """
    floor = max(10.0, math.sqrt(cone.order))
    dual = cone.order * float(
        ((1 + np.abs(c)) / (1 + cone.norms[1:]))[cone.norms[1:] > 0].max(initial=0)
    )
    cone.start(room * boost * max(floor, float(cone.norms.max())), boost * max(floor, dual))


def paths(problem: Problem, cones: Sequence[Cone], explained: Mask) -> Iterator[CentralPath]:
    """Marks in `explained` the variables that may grow without harm.

    The plain method is the quicker where (P) has an interior, and gives a feasible x. It stalls if
    the solution lies far outside its start. The embedding copes with infeasibility and with missing
    interiors, but crawls where the optimum is not attained.
    """
    path, cone = _embedded(problem, cones), product_of(cones, problem.m)
    penalties = _face_variables(problem, cone)
    room = 1.0 if penalties else _ROOMY
    # Matrix inequalities with bounds mostly have an interior. Other models often have none.
    is_classical = not (len(problem.a) or problem.cones) and len(problem.g) <= 2 * problem.m
    is_classical &= bool(problem.psd_blocks) and not (counts(problem.G) > _BOUND_VARIABLES).any()
    has_interior = False
    if penalties or not is_classical:
        with suppress(np.linalg.LinAlgError):
            direction = path.fit_to_slack()
            has_interior = _is_inward(cone, direction)
            # Where the other variables bound Z by themselves, these only weigh a penalty.
            direction[1:][penalties] = 0.0
            explained[penalties] |= bool(penalties) and _is_inward(cone, direction)
    if has_interior or is_classical:
        yield (path := _plain(problem, cones, 1.0, room, on_trial=not has_interior))
        is_plain_left, path = path.is_abandoned, _embedded(problem, cones)
    else:
        is_plain_left = True
    yield path
    for boost in (1.0, _WIDE) if is_plain_left else (_WIDE,):
        yield (path := _plain(problem, cones, boost))


def _embedded(problem: Problem, cones: Sequence[Cone]) -> CentralPath:
    for cone in cones:
        cone.start(1.0, 1.0)
    return CentralPath(problem, cones, np.zeros(problem.m), embedded=True)


def _plain(
    problem: Problem,
    cones: Sequence[Cone],
    boost: float,
    room: float = 1.0,
    *,
    on_trial: bool = False,
) -> CentralPath:
    for cone in cones:
        wide_start(cone, problem.c, boost, room)
    return CentralPath(problem, cones, np.zeros(problem.m), on_trial=on_trial)


def _is_inward(cone: AnyCone, direction: Array) -> bool:
    return cone.relative_floor(cone.combine(direction), _RAISED) == _RAISED


def _face_variables(problem: Problem, cone: AnyCone) -> list[int]:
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
