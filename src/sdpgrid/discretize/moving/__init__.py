"""`moving`: a few points that are free to move, Z = RR' (Burer and Monteiro).

No Newton matrix is stored, so the memory is that of the data and of R.
"""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from sdpgrid.discretize.moving.form import Equalities, Form
from sdpgrid.discretize.moving.rays import find_ray
from sdpgrid.discretize.moving.rounds import MovingPoints
from sdpgrid.discretize.moving.spheres import find_diagonals, find_spheres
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
# The share of the blocks' rows that counts as nearly all.
_MOST = 0.9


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
        equalities = Equalities(problem.A, problem.a)
        dual = Dual((), np.zeros(0), -equalities.split(problem.c)[1])
        tracker.acceptance.offer(equalities.nearest_to_zero(), dual)
        return
    rounds = MovingPoints(tracker, int(tracker.settings.options.get("points", DEFAULTS["points"])))
    try:
        reason = rounds.run()
        if reason and not find_ray(rounds):
            tracker.message = f"{reason}; `subspace` copes better with ill-conditioned problems"
    finally:
        tracker.details["hessian_products"] = rounds.newton.products
        tracker.details["sweeps"] = rounds.sweeps.count if rounds.sweeps else 0


def forces_face(problem: Problem) -> bool:
    """Whether a semidefinite Fi without a cost makes every feasible Z singular."""
    return problem.n > 0 and problem.m > 0 and bool(Form(problem).face.direction.any())


class Fit(NamedTuple):
    """Why `moving` suits a problem."""

    reason: str
    kept: int
    """How many constraints hold exactly, by normalising."""


def suits(problem: Problem) -> Fit | None:
    """Why `moving` should do well on this problem; None if nothing in the data says so."""
    spheres = find_spheres(problem, find_diagonals(problem))
    kept, rows = len(spheres.variables), problem.n - len(problem.g)
    if not problem.blocks:
        return None
    if spheres.free_rows:
        # Slacks, as in a cut with a few inequalities, leave rows free but the problem as easy.
        fixed = np.count_nonzero(np.diff(spheres.members[:, :rows].indptr) == 1)
        is_most = fixed >= _MOST * rows
        return Fit("the constraints fix most of the diagonal", kept) if is_most else None
    what = {1: "the trace", problem.n: "the diagonal"}.get(kept, "sums of diagonal entries")
    return Fit(f"the constraints fix {what}", kept)
