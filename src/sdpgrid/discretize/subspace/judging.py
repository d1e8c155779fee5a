"""A round's point before the verifier: how far off it is, and whether to offer it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sdpgrid.discretize.subspace.estimates import UpperEstimates
from sdpgrid.discretize.subspace.merit import MeritTerms, merits
from sdpgrid.discretize.subspace.reduced import ReducedBlock
from sdpgrid.interior.assembly import WholeBlocks
from sdpgrid.interior.path import Iterate
from sdpgrid.linalg.arrays import Array
from sdpgrid.linalg.lowest import LowSpectrum
from sdpgrid.model.residuals import Dual, dual_traces
from sdpgrid.model.solution import WeightedGrid
from sdpgrid.tracking.stopping import ROUNDING, is_dual_feasible, is_sharp
from sdpgrid.tracking.tracker import Report, Tracker

# An objective this far below the data's scale is worth testing as a ray.
_RUNAWAY = 100.0


class Point(NamedTuple):
    """An x with the low end of each reduced block's spectrum there."""

    x: Array
    slacks: dict[int, LowSpectrum]
    terms: MeritTerms


class Judge:
    """Reads Z from the blocks, as the last master left them."""

    def __init__(
        self, tracker: Tracker, reduced: Mapping[int, ReducedBlock], whole: WholeBlocks
    ) -> None:
        self._tracker, self._problem = tracker, tracker.problem
        self._reduced, self._whole = reduced, whole
        self.upper = UpperEstimates(tracker.presolved, list(reduced))
        self.has_whole = bool(whole.cones) or len(self._problem.a) > 0
        """Whether there are constraints that only the masters enforce."""
        self.error = 1.0
        """The largest error of the last trial."""
        self.allowed = float(tracker.acceptance.allowed_deficits().min())
        """The deficit that the verifier passes."""

    def merits(self, *points: MeritTerms) -> Array:
        return merits({index: block.weights for index, block in self._reduced.items()}, *points)

    def dual(self, factors: Mapping[int, Array], w: Array) -> Dual:
        grids, u, v = self._whole.dual(self._whole.snapshot())
        grids |= {index: WeightedGrid.from_factor(factor) for index, factor in factors.items()}
        return Dual(tuple(grids[index] for index in sorted(grids)), u, w, v)

    def report(self, centre: Point, trial: Point, master: Iterate) -> Report:
        """Measure the trial point, and offer it to the verifier if it is near."""
        tracker, acceptance = self._tracker, self._tracker.acceptance
        step, value = trial.x - centre.x, trial.terms.value
        dual = self.dual(self._followed(step), master.w)
        deficit = max(master.primal_residual, trial.terms.deficit)
        self.error = self._largest_error(trial.x, dual, deficit)
        acceptance.keep(trial.x, dual, self.error)
        if acceptance.feasibility_only:
            is_ready = deficit <= self.allowed
        else:
            # A small deficit can still cost much to mend when tr Z is large.
            is_cheap_to_mend = is_sharp(tracker, self.merits(trial.terms)[0], value)
            is_ready = self.error <= tracker.settings.tol and is_cheap_to_mend
        is_done = is_ready and acceptance.offer(trial.x, dual)
        if not is_done and value < min(-_RUNAWAY, 2 * centre.terms.value):
            acceptance.offer_direction(step)
        report = self._report(trial.x, dual_traces(self._problem, dual), deficit)
        upper = value if is_done else self._upper_estimate(trial, master)
        return report._replace(upper=upper, measures={"error": self.error})

    def final_report(self, centre: Point, master: Iterate) -> Report | None:
        """The last round's, if the verifier takes the master's point after a short step.

        The followed Z then shows the lowest eigenvalues, so that none need be computed. Their
        deficit is of second order, and the inward direction, if there is one, removes it.
        """
        tracker, x, factors = self._tracker, master.x, self._followed(master.x - centre.x)
        lowest = {i: block.lowest_within(x, factors[i]) for i, block in self._reduced.items()}
        if (lifted := self.upper.lifted(x, lowest)) is not None:
            x, lowest = lifted, dict.fromkeys(lowest, 0.0)
        deficits = {index: np.array([max(0.0, -low)]) for index, low in lowest.items()}
        terms, dual = MeritTerms(float(self._problem.c @ x), deficits), self.dual(factors, master.w)
        deficit = max(master.primal_residual, terms.deficit)
        if not (error := self._largest_error(x, dual, deficit)) <= tracker.settings.tol:
            return None
        traces = dual_traces(self._problem, dual)
        # The point is not kept as the best, since its deficit is only a guess.
        tracker.acceptance.divergence.note(x, dual, error)
        is_ready = is_sharp(tracker, self.merits(terms)[0], -traces[0])
        if is_ready and tracker.acceptance.offer(x, dual):
            return self._report(x, traces, deficit)._replace(upper=terms.value)
        return None

    def _followed(self, step: Array) -> dict[int, Array]:
        return {index: block.followed_dual(step) for index, block in self._reduced.items()}

    def _largest_error(self, x: Array, dual: Dual, deficit: float) -> float:
        acceptance = self._tracker.acceptance
        error = acceptance.error_before_spectrum(x, dual)
        self.allowed = float(acceptance.allowed_deficits().min())
        return max(error, deficit * self._tracker.settings.tol / self.allowed)

    def _report(self, x: Array, traces: Array, deficit: float) -> Report:
        return Report(
            objective=float(self._problem.c @ x),
            violation=deficit,
            grid_size=sum(block.basis.shape[1] for block in self._reduced.values()),
            measures={},
            lower=-traces[0] if is_dual_feasible(self._tracker, x, traces) else None,
        )

    def _upper_estimate(self, trial: Point, master: Iterate) -> float | None:
        if self.has_whole and master.primal_residual > ROUNDING * self.allowed:
            return None
        cost = self.upper.cost({index: slack.floor for index, slack in trial.slacks.items()})
        return None if cost is None else trial.terms.value + cost
