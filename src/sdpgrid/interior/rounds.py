"""Every block kept whole: the master is the problem, and each Newton step is a round."""

import math
from contextlib import nullcontext

from sdpgrid.interior.assembly import LazyGrids, WholeBlocks
from sdpgrid.interior.cost import memory_missing
from sdpgrid.interior.path import CentralPath, Iterate
from sdpgrid.interior.starts import paths
from sdpgrid.linalg.arrays import norm
from sdpgrid.linalg.blas import with_numpy_pool
from sdpgrid.model.residuals import Dual
from sdpgrid.model.solution import Status
from sdpgrid.tracking.acceptance import RAY_TOL
from sdpgrid.tracking.progress import Stall, Stop
from sdpgrid.tracking.stopping import (
    ROUNDING,
    is_dual_feasible,
    is_sharp,
)
from sdpgrid.tracking.tracker import Report, Tracker

# Iterations in which no measure of progress halves, before giving up.
_PATIENCE = 11
# The verifier is asked about a ray whose error is estimated below this.
_NEAR_RAY = 10 * RAY_TOL
# Products of blocks of this order take long enough to repay NumPy's threads.
_THREADED_ORDER = 1500


def search(tracker: Tracker) -> None:
    problem, acceptance = tracker.problem, tracker.acceptance
    if shortfall := memory_missing(problem, tracker.settings):
        raise Stop(Status.TOO_LARGE, f"the Newton steps for m = {problem.m} need {shortfall}")
    acceptance.origin = acceptance.origin._replace(interior_point=True)
    tracker.newton_order = max(tracker.newton_order, problem.m, len(problem.a))
    whole = WholeBlocks(problem, range(len(problem.psd_blocks)))
    doubt, failures = "", 0
    is_large = any(block.order >= _THREADED_ORDER for block in problem.psd_blocks)
    for path in paths(problem, whole.cones, acceptance.divergence.explained):
        acceptance.doubt = ""
        try:
            with with_numpy_pool() if is_large else nullcontext():
                _Attempt(tracker, whole).run(path)
            if tracker.is_answered or acceptance.offer_best():
                return
        finally:
            doubt = acceptance.doubt = "" if tracker.is_answered else acceptance.doubt or doubt
        if not path.is_abandoned:
            failures += 1
            acceptance.divergence.has_stalled = True
        if doubt and failures > 1:
            return
    tracker.message = (
        "the Newton steps stalled; `sdpgrid diagnose` tells if the problem is ill-posed"
    )


class _Attempt:
    """One path, with its iterates measured and offered."""

    def __init__(self, tracker: Tracker, whole: WholeBlocks) -> None:
        self._tracker, self._whole, problem = tracker, whole, tracker.problem
        self._constant = max((float(cone.norms[0]) for cone in whole.cones), default=0.0)
        self._constant += norm(problem.a)
        self._allowed = self._allowed_deficit()

    def run(self, path: CentralPath) -> None:
        self._tracker.follow(map(self._judge, path), Stall(_PATIENCE))

    def _judge(self, iterate: Iterate) -> Report:
        tracker = self._tracker
        tol, acceptance = tracker.settings.tol, tracker.acceptance
        x, primal, dual = iterate.x, float(tracker.problem.c @ iterate.x), -float(iterate.traces[0])
        primal_error = iterate.primal_residual * tol / self._allowed
        products = tracker.relative_gap(primal, primal - iterate.complementarity)
        error = max(tracker.relative_gap(primal, dual), products, iterate.dual_residual / 2)
        error = max(error, primal_error)
        if acceptance.feasibility_only:
            is_ready = primal_error <= tol
        else:
            is_ready = error <= tol and is_sharp(tracker, primal, dual)
        # Going on lets the growth of x show, if it is growing.
        is_ready &= iterate.is_settled
        if is_ready:
            self._offer(iterate, primal_error)
        else:
            acceptance.keep(x, self._dual(iterate), error)
        is_optimal = tracker.is_answered
        rays = self._ray_errors(iterate, primal, dual)
        if not tracker.is_answered and rays[0] < _NEAR_RAY:
            acceptance.offer_infeasibility(self._dual(iterate))
        if not tracker.is_answered and rays[1] < _NEAR_RAY:
            acceptance.offer_direction(x)
        is_feasible = iterate.dual_residual <= tol and is_dual_feasible(tracker, x, iterate.traces)
        return Report(
            objective=primal,
            violation=max(iterate.primal_residual, iterate.dual_residual),
            grid_size=self._whole.grid_size,
            measures={
                "error": error,
                "complementarity": max(iterate.complementarity, ROUNDING * tol),
                # Beside a large x, a residual below tol still moves the gap.
                "dual_residual": max(iterate.dual_residual, ROUNDING * tol),
                "ray": min(rays),
            },
            lower=dual if is_feasible else None,
            upper=primal if primal_error <= ROUNDING * tol or is_optimal else None,
        )

    def _offer(self, iterate: Iterate, primal_error: float) -> None:
        acceptance, tol = self._tracker.acceptance, self._tracker.settings.tol
        dual = self._dual(iterate)
        error = acceptance.error_before_spectrum(iterate.x, dual)
        acceptance.keep(iterate.x, dual, max(error, primal_error))
        if error <= tol or acceptance.feasibility_only:
            acceptance.offer(iterate.x, dual)

    def _ray_errors(self, iterate: Iterate, primal: float, dual: float) -> tuple[float, float]:
        """How far Z is from showing that (P) is infeasible, and x from an improving direction."""
        return (
            norm(iterate.traces[1:]) / dual if dual > 0 else math.inf,
            (self._constant + iterate.primal_residual) / -primal if primal < 0 else math.inf,
        )

    def _dual(self, iterate: Iterate) -> Dual:
        snapshot = self._whole.snapshot()
        u, v = self._whole.multipliers(snapshot)
        return Dual(LazyGrids(self._whole, snapshot), u, iterate.w, v)

    def _allowed_deficit(self) -> float:
        tracker = self._tracker
        return float(min(tracker.acceptance.allowed_deficits(), default=tracker.settings.tol))
