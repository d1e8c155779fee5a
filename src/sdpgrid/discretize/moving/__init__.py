"""`moving`: a few points that are free to move, Z = RR' (Burer and Monteiro).

No Newton matrix is stored, so the memory is that of the data and of R.
"""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from sdpgrid.discretize.moving.balls import Balls
from sdpgrid.discretize.moving.eigen import Separator
from sdpgrid.discretize.moving.form import Equalities, Form, split_bounds
from sdpgrid.discretize.moving.judging import Judge
from sdpgrid.discretize.moving.points import (
    check_memory,
    enough_points,
    first_iterate,
    random_points,
    warm_start,
)
from sdpgrid.discretize.moving.rays import find_ray
from sdpgrid.discretize.moving.reuse import form_of
from sdpgrid.discretize.moving.rounds import NewtonRounds
from sdpgrid.discretize.moving.spheres import find_spheres
from sdpgrid.discretize.moving.sweep_rounds import SweepRounds
from sdpgrid.discretize.moving.sweeps import Sweeps
from sdpgrid.discretize.moving.trust_region import TrustRegion
from sdpgrid.exceptions import InputError
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution
from sdpgrid.tracking.tracker import Tracker, run

DEFAULTS: dict[str, Any] = {
    # The number of points to start with, in each block.
    "points": 16,
}
# Single precision pays from this many numbers in R, and serves down to this tolerance.
_SINGLE_SIZE = 2000
_SINGLE_TOL = 1e-7
# With fewer rows the setup is mostly Python, which a second thread would only interrupt.
_LONG_SETUP = 4000
# The share of the blocks' rows that counts as nearly all.
_MOST = 0.9
# A block is small beside another if it has less than this share of its order.
_SMALL_SHARE = 0.1
# The method crawls with this many inequalities to a row of the blocks.
_MANY_INEQUALITIES = 4


def check_options(options: Mapping[str, Any]) -> None:
    points = options.get("points", DEFAULTS["points"])
    if isinstance(points, bool) or not isinstance(points, Integral) or points < 1:
        raise InputError(f"points must be a positive whole number, not {points!r}")


def solve(problem: Problem, settings: Settings) -> Solution:
    check_options(settings.options)
    return run(problem, settings, "moving", search)


def search(tracker: Tracker) -> None:
    problem = tracker.problem
    if problem.n == 0:
        # Equalities alone leave no row of R to move.
        equalities = Equalities(problem.A, problem.a, problem.m)
        dual = Dual((), np.zeros(0), -equalities.split(problem.c)[1])
        tracker.acceptance.offer(equalities.nearest(np.zeros(problem.m)), dual)
        return
    with tracker.acceptance.plans as plans:
        if problem.n >= _LONG_SETUP:
            plans.begin()
        _move_points(tracker)


def _move_points(tracker: Tracker) -> None:
    with_face = not tracker.acceptance.feasibility_only
    form = form_of(tracker.problem, tracker.analyses, with_face=with_face)
    tracker.acceptance.divergence.explained |= form.face.direction != 0
    tracker.details.update(hessian_products=0, sweeps=0)
    judge, rng = Judge(tracker, form), np.random.default_rng(tracker.settings.seed)
    points = enough_points(form, int(tracker.settings.options.get("points", DEFAULTS["points"])))
    is_single = form.rows * points >= _SINGLE_SIZE and tracker.settings.tol >= _SINGLE_TOL
    precision = np.float32 if is_single else np.float64
    factor, x = warm_start(tracker, form, rng)
    balls = Balls.find(form, tracker.analyses)
    tracker.acceptance.plans.begin()
    if balls is not None:
        sweeps = Sweeps(balls, precision, rng)
        # Points cost a sweep little, and spare ones shorten its way.
        wanted = enough_points(form, 2 * points) if factor is None else factor.shape[1]
        if width := sweeps.width_for(wanted):
            factor = SweepRounds(tracker, judge, form, sweeps).run(width, factor)
            if tracker.is_answered:
                return
        del balls, sweeps
    if factor is None:
        check_memory(tracker, form.rows, points)
        factor = random_points(form, points, rng)
    newton = TrustRegion(tracker.progress.check_clock, precision)
    rounds = NewtonRounds(
        tracker, judge, newton, Separator(form, rng, tracker.progress.check_clock)
    )
    try:
        reason = rounds.run(first_iterate(form, factor, x))
        if reason and not find_ray(tracker, form, has_feasible_z=judge.has_feasible_z):
            tracker.message = f"{reason}; `subspace` copes better with ill-conditioned problems"
    finally:
        tracker.details["hessian_products"] = newton.products


def forces_face(problem: Problem) -> bool:
    """Whether a semidefinite Fi without a cost makes every feasible Z singular."""
    return problem.n > 0 and problem.m > 0 and bool(Form(problem).face.direction.any())


class Fit(NamedTuple):
    """Why `moving` suits a problem."""

    reason: str
    kept: int
    """How many constraints hold exactly, by normalising."""


def is_crowded(problem: Problem) -> bool:
    """Whether inequalities that are no bounds would take most of the rows of R."""
    most = _MANY_INEQUALITIES * (problem.n - len(problem.g))
    return len(problem.g) > most and len(split_bounds(problem)[0].inequalities) > most


def minimises_trace(problem: Problem) -> bool:
    """Whether F0 is diagonal and positive in every block, as where a low rank is sought."""
    for block in problem.blocks:
        constant = block.matrix(0)
        if (constant != 0).sum() != block.order or not (constant.diagonal() > 0).all():
            return False
    return True


def suits(problem: Problem) -> Fit | None:
    """Why `moving` should do well on this problem; None if nothing in the data says so."""
    spheres = find_spheres(problem, split_bounds(problem)[1])
    kept, rows = len(spheres.variables), problem.n - len(problem.g)
    orders = np.array([block.order for block in problem.blocks], dtype=int)
    if not problem.blocks:
        return None
    if spheres.free_rows:
        # Slacks and small cones, as beside a cut, leave rows free but the problem as easy.
        fixed = np.count_nonzero(np.diff(spheres.members[:, :rows].indptr) == 1)
        in_large_blocks = orders[orders >= _SMALL_SHARE * orders.max()].sum()
        is_most = fixed >= max(_MOST * in_large_blocks, rows / 2)
        return Fit("the constraints fix most of the diagonal", kept) if is_most else None
    names = {1: "the trace", len(spheres.row_scale): "the diagonal"}
    return Fit(f"the constraints fix {names.get(kept, 'sums of diagonal entries')}", kept)
