"""The rounds of `subspace`: solve the master, evaluate F(x) there, then move or widen V."""

from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from sdpgrid.discretize.subspace.estimates import UpperEstimates, estimate_from_below
from sdpgrid.discretize.subspace.plan import step_cost
from sdpgrid.discretize.subspace.reduced import SPARE_VECTORS, ReducedBlock
from sdpgrid.interior.assembly import WholeBlocks
from sdpgrid.interior.cones.base import Cone
from sdpgrid.interior.path import CentralPath, Iterate
from sdpgrid.interior.starts import wide_start
from sdpgrid.linalg.arrays import Array
from sdpgrid.linalg.lowest import LowSpectrum
from sdpgrid.model.residuals import Dual, dual_traces
from sdpgrid.model.solution import WeightedGrid
from sdpgrid.tracking.progress import Stall, Stop
from sdpgrid.tracking.stopping import (
    ROUNDING,
    is_dual_feasible,
    is_sharp,
    looks_infeasible,
)
from sdpgrid.tracking.tracker import Report, Tracker

# Violation is charged at this multiple of tr Z. Any factor above 1 makes the penalty exact.
_PENALTY = 1.2
# The plain proximal term keeps a master bounded where there is no curvature. At 1, a step is about
# as long as x itself; it then fades, so that it never shapes the answer.
_FIRST_DAMPING = 1.0
# Rounds in which the error does not halve, before V grows.
_SLOW_ROUNDS = 3
# The same, before giving up. Far from the optimum the error hides progress, so rounds that have
# cost only a small share of the budget get longer.
_PATIENCE = 8
_LONG_PATIENCE = 30
_CHEAP_SHARE = 0.25
# A master takes 5 to 30 Newton steps; beyond this it is only chasing rounding errors.
_MAX_MASTER_STEPS = 60
# An objective this far below the data's scale is worth testing as a ray.
_RUNAWAY = 100.0
# A good Newton step can still raise the merit, through its second-order violation. So a step may
# give back half of what was gained since this many centres ago.
_REMEMBERED_CENTRES = 2


class _MeritTerms(NamedTuple):
    """What a point's merit is made of. The price of a deficit changes from round to round."""

    value: float
    deficits: dict[int, float]


class _Point(NamedTuple):
    """An x with the low end of each reduced block's spectrum there."""

    x: Array
    slacks: dict[int, LowSpectrum]
    terms: _MeritTerms


class SpectralBundle:
    """A spectral bundle method (Helmberg and Rendl, 2000) with a second-order proximal term."""

    def __init__(self, tracker: Tracker, reduced: list[int]) -> None:
        self._tracker, self._problem = tracker, tracker.problem
        blocks = self._problem.psd_blocks
        random = np.random.default_rng(tracker.settings.seed)
        self._reduced = {index: ReducedBlock(blocks[index], random) for index in reduced}
        others = [index for index in range(len(blocks)) if index not in self._reduced]
        self._whole = WholeBlocks(self._problem, others)
        self._allowed = float(tracker.acceptance.allowed_deficits().min())
        self._upper = UpperEstimates(tracker.presolved, reduced)
        self._error = 1.0
        self._spent = 0.0
        self._damping = _FIRST_DAMPING
        self._earlier: deque[_MeritTerms] = deque(maxlen=_REMEMBERED_CENTRES)
        self._centre = self._evaluate(np.zeros(self._problem.m))

    def run(self, budget: float) -> None:
        """Stop at an answer, at a stall, or once the masters have spent `budget` operations."""
        tracker, problem = self._tracker, self._problem
        tracker.newton_order = max(tracker.newton_order, problem.m, len(problem.a))
        for index, block in self._reduced.items():
            block.guess_dual(self._centre.slacks[index], float(np.linalg.norm(problem.c)) or 1.0)
            block.recentre(self._centre.slacks[index])
        stall = Stall(_LONG_PATIENCE)
        try:
            tracker.follow(self._rounds(budget, stall), stall)
        except (Stop, KeyboardInterrupt):
            cones = [block.cone(self._centre.slacks[i]) for i, block in self._reduced.items()]
            estimate_from_below(tracker, [*cones, *self._started_whole()], self._centre.x)
            raise

    def _rounds(self, budget: float, stall: Stall) -> Iterator[Report]:
        is_first = True
        while self._spent < budget and (master := self._solve_master(self._centre)) is not None:
            trial = self._evaluate(master.x)
            if self._spent >= _CHEAP_SHARE * budget:
                stall.patience = _PATIENCE
            yield self._judge(self._centre, trial, master)
            # The start need not satisfy the whole blocks, so its merit means nothing.
            self._centre = self._move(self._centre, trial, master, forced=is_first)
            is_first = False
            if stall.idle and stall.idle % _SLOW_ROUNDS == 0:
                for block in self._reduced.values():
                    block.extra += SPARE_VECTORS

    def _evaluate(self, x: Array) -> _Point:
        accuracy = max(0.01 * self._error**2, 0.1 * self._allowed)
        slacks = {index: block.spectrum_at(x, accuracy) for index, block in self._reduced.items()}
        deficits = {index: max(0.0, -float(slack.values[0])) for index, slack in slacks.items()}
        return _Point(x, slacks, _MeritTerms(float(self._problem.c @ x), deficits))

    def _solve_master(self, centre: _Point) -> Iterate | None:
        """Leaves each block's Z in its `factor`. None if the master gave a ray, or nothing."""
        tracker, problem = self._tracker, self._problem
        curvature = self._damping / (1 + np.linalg.norm(centre.x)) * np.eye(problem.m)
        cones = {}
        for index, block in self._reduced.items():
            cones[index], part = block.model(centre.slacks[index])
            curvature += part
        # Early masters are solved loosely, but well enough to tell the eigenvalues in V apart.
        spread = min(float(np.ptp(slack.values)) for slack in centre.slacks.values())
        accuracy = 1e-3 * min(self._error**1.5, 0.1 * spread, 1.0)
        accuracy = max(accuracy, 0.01 * tracker.settings.tol)
        every = [*cones.values(), *self._started_whole()]
        last = None
        for last in islice(CentralPath(problem, every, centre.x, curvature), _MAX_MASTER_STEPS):
            tracker.progress.check_clock()
            self._spent += sum(step_cost(cone.order, problem.m) for cone in cones.values())
            value = float(problem.c @ last.x)
            gap = tracker.relative_gap(value, value - last.complementarity)
            primal = last.primal_residual * tracker.settings.tol / self._allowed
            if max(gap, primal, last.dual_residual) <= accuracy:
                break
            if looks_infeasible(last.traces):
                factors = {i: b.basis @ cones[i].factors()[0] for i, b in self._reduced.items()}
                if tracker.acceptance.offer_infeasibility(self._dual(factors, last.w)):
                    return None
        for index, block in self._reduced.items():
            block.take_dual(cones[index])
        return last

    def _judge(self, centre: _Point, trial: _Point, master: Iterate) -> Report:
        """Measure the trial point, and offer it to the verifier if it is near."""
        tracker, tol = self._tracker, self._tracker.settings.tol
        step = trial.x - centre.x
        factors = {index: block.followed_dual(step) for index, block in self._reduced.items()}
        dual = self._dual(factors, master.w)
        deficit = max(master.primal_residual, *trial.terms.deficits.values())
        error = tracker.acceptance.error_before_spectrum(trial.x, dual)
        self._allowed = float(tracker.acceptance.allowed_deficits().min())
        primal_error = deficit * tol / self._allowed
        self._error = max(primal_error, error)
        tracker.acceptance.keep(trial.x, dual, self._error)
        value = trial.terms.value
        # What it would cost to mend x: a small deficit can still matter when tr Z is large.
        merit = self._merit(trial.terms)
        if tracker.acceptance.feasibility_only:
            ready = primal_error <= tol
        else:
            ready = self._error <= tol and is_sharp(tracker, merit, value)
        done = ready and tracker.acceptance.offer(trial.x, dual)
        if not done and value < min(-_RUNAWAY, 2 * centre.terms.value):
            tracker.acceptance.offer_direction(step)
        traces = dual_traces(self._problem, dual)
        return Report(
            objective=value,
            violation=deficit,
            grid_size=sum(block.basis.shape[1] for block in self._reduced.values()),
            measures={"error": self._error},
            lower=-traces[0] if is_dual_feasible(tracker, trial.x, traces) else None,
            upper=value if done else self._upper_estimate(trial, master),
        )

    def _upper_estimate(self, trial: _Point, master: Iterate) -> float | None:
        has_more = bool(self._whole.cones) or len(self._problem.a) > 0
        if has_more and master.primal_residual > ROUNDING * self._allowed:
            return None
        cost = self._upper.cost({index: slack.floor for index, slack in trial.slacks.items()})
        return None if cost is None else trial.terms.value + cost

    def _started_whole(self) -> list[Cone]:
        for cone in self._whole.cones:
            wide_start(cone, self._problem.c)
        return self._whole.cones

    def _move(self, centre: _Point, trial: _Point, master: Iterate, *, forced: bool) -> _Point:
        """A better point becomes the centre. A worse one adds its eigenvectors to V instead."""
        before = self._merit(centre.terms)
        gained, promised = before - self._merit(trial.terms), before - trial.terms.value
        lead = max(map(self._merit, self._earlier), default=before) - before
        if forced or gained > -max(2 * master.complementarity, lead / 2):
            if not forced:
                self._earlier.append(centre.terms)
            self._damping /= 10 if gained > 0.3 * promised else 2
            for index, block in self._reduced.items():
                block.recentre(trial.slacks[index])
            return trial
        step = float(np.linalg.norm(trial.x - centre.x))
        observed = -gained / max(step**2, 1e-300) * (1 + float(np.linalg.norm(centre.x)))
        self._damping = max(self._damping, min(observed, 1.0))
        for index, block in self._reduced.items():
            block.widen(trial.slacks[index].vectors[:, : block.rank + SPARE_VECTORS // 2])
        return centre

    def _merit(self, terms: _MeritTerms) -> float:
        charges = (block.trace * terms.deficits[i] for i, block in self._reduced.items())
        return terms.value + _PENALTY * sum(charges)

    def _dual(self, factors: dict[int, Array], w: Array) -> Dual:
        grids, u, v = self._whole.dual(self._whole.snapshot())
        grids |= {index: WeightedGrid.from_factor(factor) for index, factor in factors.items()}
        return Dual(tuple(grids[index] for index in sorted(grids)), u, w, v)
