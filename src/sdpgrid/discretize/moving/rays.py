"""Rays, sought by least squares once the search for an optimum has failed.

If no Z comes close to the constraints of (D), the least residual is an improving direction of (P).
And a ray of (D) is a Z that meets the constraints tr F0 Z = -1 and tr Fi Z = 0.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from sdpgrid.discretize.moving.eigen import Separator
from sdpgrid.discretize.moving.form import Form
from sdpgrid.discretize.moving.lagrangian import Iterate
from sdpgrid.discretize.moving.points import (
    check_memory,
    compressed,
    first_iterate,
    random_points,
    widened,
)
from sdpgrid.discretize.moving.trust_region import TrustRegion
from sdpgrid.linalg.arrays import Array
from sdpgrid.model.problem import Problem
from sdpgrid.tracking.tracker import Tracker

# A ray usually has a low rank, and a search that follows a failure gets little work.
_POINTS = 8
_MAX_ROUNDS = 25
_MAX_PRODUCTS = 4000
# Each round is to leave this share of the gradient.
_REDUCTION = 0.01
# A ray must be nearly exact, so only deficits and weights at rounding level are ignored.
_NEGLIGIBLE = 1e-14
# A ray is offered to the verifier from this accuracy on.
_CLOSE = 1e-6


def find_ray(tracker: Tracker, form: Form, *, has_feasible_z: bool) -> bool:
    """Whether the tracker has accepted one."""
    may_be_unbounded = not (has_feasible_z or tracker.acceptance.feasibility_only)
    # With every row on a sphere, the identity is a combination of the Fi, so (P) is feasible.
    may_be_infeasible = form.spheres.free_rows > 0
    return (may_be_infeasible and _find_dual_ray(tracker)) or (
        may_be_unbounded and _find_direction(tracker)
    )


def _find_dual_ray(tracker: Tracker) -> bool:
    problem = tracker.problem
    # The new first variable has the old constant as its matrix.
    c = -np.eye(1, problem.m + 1)[0]
    for iterate, excess in _least_squares(tracker, _homogeneous(problem, c)):
        if np.linalg.norm(iterate.residual) <= _CLOSE * _size(iterate):
            if tracker.acceptance.offer_infeasibility(iterate.dual()):
                return True
        elif _is_least(iterate, excess):
            break
    return False


def _find_direction(tracker: Tracker) -> bool:
    problem = tracker.problem
    for iterate, excess in _least_squares(tracker, _homogeneous(problem, problem.c)):
        if np.linalg.norm(iterate.residual) <= _CLOSE**2 * _size(iterate):
            break
        direction = iterate.form.variables(iterate.multipliers, iterate.shifts, 0.0)
        if _is_least(iterate, excess) and tracker.acceptance.offer_direction(direction):
            return True
    return False


def _homogeneous(problem: Problem, c: Array) -> Problem:
    """The problem without constant terms. If `c` is one longer, they become the first variable."""
    kept = np.concatenate(([0], np.arange(problem.m + 1)[-len(c) :]))
    weights = np.concatenate(([0.0], np.ones(len(c))))
    blocks = [block.transformed(np.ones(block.order), kept, weights) for block in problem.blocks]
    inequalities, equalities = (
        (sp.hstack((sp.csr_array(vector[:, None]), matrix), format="csr")[:, kept[1:]], 0 * vector)
        for matrix, vector in ((problem.G, problem.g), (problem.A, problem.a))
    )
    return Problem(c, *blocks, inequalities=inequalities, equalities=equalities)


def _least_squares(tracker: Tracker, problem: Problem) -> Iterator[tuple[Iterate, float]]:
    """Iterates towards the least residual of (D), each with the deficit of its multipliers."""
    form, rng = Form(problem, with_face=False), np.random.default_rng(tracker.settings.seed)
    iterate = first_iterate(form, random_points(form, _POINTS, rng))
    newton = TrustRegion(tracker.progress.check_clock, np.float64)
    separator = Separator(form, rng, tracker.progress.check_clock)
    for _ in range(_MAX_ROUNDS):
        iterate = newton.minimise(iterate, _REDUCTION, 0.0)
        if newton.products > _MAX_PRODUCTS or not np.isfinite(iterate.gradient_norm):
            return
        violation = separator.search(iterate, np.full(form.rows, _NEGLIGIBLE), thorough=True)
        yield iterate, violation.excess * _NEGLIGIBLE
        check_memory(tracker, form.rows, iterate.factor.shape[1] + violation.vectors.shape[1])
        factor = widened(iterate, violation.vectors).factor
        iterate = Iterate(iterate.lagrangian, *compressed(form, factor, None, _NEGLIGIBLE))


def _size(iterate: Iterate) -> float:
    return float(np.linalg.norm(iterate.form.targets) + np.vdot(iterate.factor, iterate.factor))


def _is_least(iterate: Iterate, excess: float) -> bool:
    """Whether the residual is nearly as small as it can be."""
    scale = _CLOSE * np.linalg.norm(iterate.multipliers)
    slope = iterate.gradient_norm / np.sqrt(_size(iterate))
    return bool(max(excess, slope) <= scale)
