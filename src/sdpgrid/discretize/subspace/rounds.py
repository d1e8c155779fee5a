"""The rounds of `subspace`: solve the master, search along its step, then move or widen V."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from sdpgrid.discretize.subspace.costs import SPARE_VECTORS
from sdpgrid.discretize.subspace.estimates import estimate_from_below
from sdpgrid.discretize.subspace.judging import Judge, Point
from sdpgrid.discretize.subspace.merit import MeritTerms
from sdpgrid.discretize.subspace.plan import Plan
from sdpgrid.discretize.subspace.reduced import ReducedBlock
from sdpgrid.discretize.subspace.starts import first_centre
from sdpgrid.interior.assembly import WholeBlocks
from sdpgrid.interior.cones.base import Cone
from sdpgrid.interior.path import CentralPath, Iterate
from sdpgrid.interior.starts import wide_start
from sdpgrid.linalg.arrays import Array, max_abs, norm
from sdpgrid.model.residuals import Dual, dual_traces
from sdpgrid.tracking.progress import Stall, Stop
from sdpgrid.tracking.stopping import looks_infeasible
from sdpgrid.tracking.tracker import Report, Tracker

# The plain proximal term keeps a master bounded where there is no curvature. At 1, a step is about
# as long as x itself; it then fades, so that it never shapes the answer.
_FIRST_DAMPING = 1.0
# Where a direction raises every eigenvalue, most of the first step goes along it, and is safe.
_DAMPING_WITH_INWARD = 0.15
# Rounds in which the error does not halve, before V grows.
_SLOW_ROUNDS = 3
# The same, before giving up. Far from the optimum the error hides progress, so rounds that have
# cost only a small share of the budget get longer.
_PATIENCE = 8
_LONG_PATIENCE = 30
_CHEAP_SHARE = 0.25
# A master takes 5 to 30 Newton steps; beyond this it is only chasing rounding errors.
_MAX_MASTER_STEPS = 60
# The line search tries this many lengths, each between these shares of the one before.
_MAX_TRIALS = 4
_SHORTEST, _LONGEST = 0.15, 0.5
# V grows by up to this many vectors after a shortened step, and keeps this share of them after a
# full one.
_WIDENING, _KEPT_WIDTH = 16, 0.6
# A step whose second-order term is below this many tolerances may be the last.
_NEARLY_DONE = 100.0
# A start with a larger error is no better than none.
_POOR_START = 0.3


class SpectralBundle:
    """A spectral bundle method (Helmberg and Rendl, 2000) with a second-order proximal term."""

    def __init__(self, tracker: Tracker, plan: Plan) -> None:
        self._tracker, self._problem = tracker, tracker.problem
        blocks = self._problem.psd_blocks
        random = np.random.default_rng(tracker.settings.seed)
        self._reduced = {
            index: ReducedBlock(blocks[index], random, tracker.analyses, index)
            for index in plan.reduced
        }
        others = [index for index in range(len(blocks)) if index not in self._reduced]
        self._whole = WholeBlocks(self._problem, others)
        self._judge = Judge(tracker, self._reduced, self._whole)
        self._plan, self._spent = plan, 0.0
        self._patience = _LONG_PATIENCE

    def start_cold(self) -> None:
        x = first_centre(self._tracker.presolved, list(self._reduced))
        self._centre = self._evaluate(x)

    def start_warm(self, x: Array, dual: Dual | None) -> bool:
        """Whether the point is near enough to the optimum to begin with."""
        judge, self._patience = self._judge, _PATIENCE
        if dual is not None:
            traces, c = dual_traces(self._problem, dual), self._problem.c
            gap = self._tracker.relative_gap(float(c @ x), -traces[0])
            judge.error = float(np.maximum(gap, norm(traces[1:] - c) / (1 + max_abs(c))))
            if not judge.error <= _POOR_START:
                return False
            for index, block in self._reduced.items():
                block.adopt_dual(dual.grids[index])
        self._centre = self._evaluate(x)
        judge.error = max(judge.error, self._centre.terms.deficit, self._tracker.settings.tol)
        return self._centre.terms.deficit <= _POOR_START

    def run(self) -> None:
        """Stop at an answer, at a stall, or once the rounds have spent the plan's budget."""
        tracker, problem, centre = self._tracker, self._problem, self._centre
        tracker.newton_order = max(tracker.newton_order, problem.m, len(problem.a))
        first = _DAMPING_WITH_INWARD if self._judge.upper.can_lift else _FIRST_DAMPING
        self._damping = min(self._judge.error**2, first)
        for index, block in self._reduced.items():
            if not block.rank:
                block.guess_dual(centre.slacks[index], float(np.linalg.norm(problem.c)) or 1.0)
            block.recentre(centre.slacks[index])
        stall = Stall(self._patience)
        try:
            tracker.follow(self._rounds(stall), stall)
        except (Stop, KeyboardInterrupt):
            cones = [block.cone(self._centre.slacks[i]) for i, block in self._reduced.items()]
            estimate_from_below(tracker, [*cones, *self._started_whole()], self._centre.x)
            raise

    def _rounds(self, stall: Stall) -> Iterator[Report]:
        # The start need not satisfy the whole blocks, so its merit means nothing.
        is_forced, budget = self._judge.has_whole, self._plan.budget
        while self._spent < budget and (master := self._solve_master()) is not None:
            is_near = self._may_be_last(master)
            if is_near and (report := self._judge.final_report(self._centre, master)):
                yield report
                return
            trial, is_better = self._search_line(master, is_forced=is_forced)
            if self._spent >= _CHEAP_SHARE * budget:
                stall.patience = _PATIENCE
            yield self._judge.report(self._centre, trial, master)
            self._move(trial, is_better=is_better)
            is_forced = False
            if stall.idle and stall.idle % _SLOW_ROUNDS == 0:
                for block in self._reduced.values():
                    block.extra += SPARE_VECTORS

    def _evaluate(self, x: Array) -> Point:
        accuracy = max(0.01 * self._judge.error**2, 0.1 * self._judge.allowed)
        slacks = {index: block.spectrum_at(x, accuracy) for index, block in self._reduced.items()}
        deficits = {index: np.maximum(-slack.values, 0.0) for index, slack in slacks.items()}
        return Point(x, slacks, MeritTerms(float(self._problem.c @ x), deficits))

    def _solve_master(self) -> Iterate | None:
        """Leaves each block's Z in its `factor`. None if the master gave a ray, or nothing."""
        tracker, problem, centre = self._tracker, self._problem, self._centre
        curvature = self._damping / (1 + np.linalg.norm(centre.x)) * np.eye(problem.m)
        cones = {}
        for index, block in self._reduced.items():
            cones[index], part = block.model(centre.slacks[index])
            curvature += part
        self._curvature = curvature
        accuracy = self._master_accuracy(centre)
        every = [*cones.values(), *self._started_whole()]
        costs, last = [block.cost for block in self._reduced.values()], None
        self._spent += sum(cost.once for cost in costs)
        for last in islice(CentralPath(problem, every, centre.x, curvature), _MAX_MASTER_STEPS):
            tracker.progress.check_clock()
            self._spent += self._plan.shared_step + sum(cost.step for cost in costs)
            value = float(problem.c @ last.x)
            gap = tracker.relative_gap(value, value - last.complementarity)
            primal = last.primal_residual * tracker.settings.tol / self._judge.allowed
            if max(gap, primal, last.dual_residual) <= accuracy:
                break
            if looks_infeasible(last.traces):
                factors = {i: b.basis @ cones[i].factors()[0] for i, b in self._reduced.items()}
                if tracker.acceptance.offer_infeasibility(self._judge.dual(factors, last.w)):
                    return None
        for index, block in self._reduced.items():
            block.take_dual(cones[index])
        return last

    def _master_accuracy(self, centre: Point) -> float:
        """Early masters are loose, but tell the eigenvalues in V apart. Late ones keep up with
        Newton's method, which squares the error.
        """
        error = self._judge.error
        spread = min(float(np.ptp(slack.values)) for slack in centre.slacks.values())
        accuracy = min(0.01 * error**1.5, 0.1 * error**2, 1e-3 * spread, 0.01)
        return float(max(accuracy, 0.01 * self._tracker.settings.tol))

    def _may_be_last(self, master: Iterate) -> bool:
        tracker, step = self._tracker, master.x - self._centre.x
        value = float(self._problem.c @ master.x)
        gap = max(master.complementarity, float(step @ self._curvature @ step) / _NEARLY_DONE)
        return tracker.relative_gap(value, value - gap) <= tracker.settings.tol

    def _started_whole(self) -> list[Cone]:
        for cone in self._whole.cones:
            wide_start(cone, self._problem.c)
        return self._whole.cones

    def _search_line(self, master: Iterate, *, is_forced: bool) -> tuple[Point, bool]:
        """A point on the way to the master's, and whether it is better than the centre."""
        centre, step, length = self._centre, master.x - self._centre.x, 1.0
        for trials_left in reversed(range(_MAX_TRIALS)):
            trial = self._evaluate(centre.x + length * step)
            after, before = self._judge.merits(trial.terms, centre.terms)
            promised = before - float(self._problem.c @ master.x)
            # A loose master, or one that mends a whole block, can promise a loss.
            is_better = is_forced or after - before < 2 * max(master.complementarity, -promised)
            # Of the parabola that leaves the centre as the master promised, and meets the trial.
            curvature = (after - before + length * promised) / length**2
            if is_better or not trials_left:
                break
            shorter = min(_LONGEST * length, max(_SHORTEST * length, promised / (2 * curvature)))
            for block in self._reduced.values():
                block.extra += _WIDENING * (length - shorter)
            length = shorter
        if length < 1:
            observed = curvature / (step @ step) * (1 + np.linalg.norm(trial.x))
            self._damping = max(self._damping, (1 - length) * observed)
        else:
            self._damping /= 10 if before - after > 0.3 * promised else 2
            for block in self._reduced.values():
                block.extra *= _KEPT_WIDTH
        return trial, is_better

    def _move(self, trial: Point, *, is_better: bool) -> None:
        """A better point becomes the centre. A worse one adds its eigenvectors to V instead."""
        for index, block in self._reduced.items():
            if is_better:
                block.recentre(trial.slacks[index])
            else:
                block.widen(trial.slacks[index].vectors[:, : block.rank + SPARE_VECTORS // 2])
        if is_better:
            self._centre = trial
