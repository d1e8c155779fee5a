"""Every block kept whole: the master is the problem, and each Newton step is a round."""

from collections.abc import Iterator

import numpy as np

from sdpgrid.interior.assembly import WholeBlocks
from sdpgrid.interior.path import CentralPath, Iterate, default_start
from sdpgrid.model.residuals import Dual
from sdpgrid.tracking.acceptance import RAY_TOL
from sdpgrid.tracking.progress import Stall
from sdpgrid.tracking.stopping import (
    ROUNDING,
    is_dual_feasible,
    is_sharp,
    looks_infeasible,
)
from sdpgrid.tracking.tracker import Report, Tracker

# A start that the solution lies far outside of stalls the method, so a failure is retried wider.
_BOOSTS = (1.0, 1e3, 1e6)
# Iterations in which neither the error nor the complementarity halves, before giving up.
_PATIENCE = 12
# Within this factor of the tolerance, the verifier's own errors replace the cheap estimate.
_NEAR = 1e3


def search(tracker: Tracker) -> None:
    problem = tracker.problem
    acceptance = tracker.acceptance
    acceptance.origin = acceptance.origin._replace(interior_point=True)
    tracker.newton_order = max(tracker.newton_order, problem.m, len(problem.a))
    whole = WholeBlocks(problem, range(len(problem.psd_blocks)))
    for boost in _BOOSTS:
        for cone in whole.cones:
            default_start(cone, problem.c, boost)
        tracker.follow(_newton_steps(tracker, whole), Stall(_PATIENCE))
        if tracker.is_answered or acceptance.offer_best() or acceptance.doubt:
            return
        acceptance.divergence.has_stalled = True
    tracker.message = (
        "the Newton steps stalled; `sdpgrid diagnose` tells if the problem is ill-posed"
    )


def _newton_steps(tracker: Tracker, whole: WholeBlocks) -> Iterator[Report]:
    problem, tol, acceptance = tracker.problem, tracker.settings.tol, tracker.acceptance
    allowed = min(acceptance.allowed_deficits(), default=tol)
    for iterate in CentralPath(problem, whole.cones, np.zeros(problem.m)):
        grids, u = whole.dual()
        x, dual = iterate.x, Dual(tuple(grids.values()), u, iterate.w)
        primal_value, dual_value = float(problem.c @ x), -float(iterate.traces[0])
        primal_error = iterate.primal_residual * tol / allowed
        gap = max(
            tracker.relative_gap(primal_value, dual_value),
            tracker.relative_gap(primal_value, primal_value - iterate.complementarity),
        )
        error = max(gap, iterate.dual_residual / 2, primal_error)
        if error < _NEAR * tol:
            error = max(acceptance.error_before_spectrum(x, dual), primal_error)
        acceptance.keep(x, dual, error)
        is_close = error <= tol and is_sharp(tracker, primal_value, dual_value)
        is_ready = primal_error <= tol if acceptance.feasibility_only else is_close
        if not (is_ready and acceptance.offer(x, dual)):
            _offer_ray(tracker, iterate, dual)
        # On an infeasible problem the progress is a growing objective, not a falling error.
        growth = 1 / (1 + abs(primal_value - dual_value))
        yield Report(
            objective=primal_value,
            violation=max(iterate.primal_residual, iterate.dual_residual),
            grid_size=sum(len(grid.weights) for grid in dual.grids),
            measures={"error": error, "complementarity": iterate.complementarity, "growth": growth},
            lower=dual_value if is_dual_feasible(tracker, x, iterate.traces) else None,
            upper=primal_value if primal_error <= ROUNDING * tol or tracker.is_answered else None,
        )


def _offer_ray(tracker: Tracker, iterate: Iterate, dual: Dual) -> None:
    if looks_infeasible(iterate.traces) and tracker.acceptance.offer_infeasibility(dual):
        return
    if -RAY_TOL * (tracker.problem.c @ iterate.x) > 1 + iterate.primal_residual:
        tracker.acceptance.offer_direction(iterate.x)
