"""Rounds of sweeps. Their rows become a point only when they are nearly right, or at a limit."""

import math
from collections.abc import Iterator

import numpy as np

from sdpgrid.discretize.moving.form import Form
from sdpgrid.discretize.moving.judging import Judge
from sdpgrid.discretize.moving.lagrangian import Iterate, Lagrangian
from sdpgrid.discretize.moving.points import check_memory
from sdpgrid.discretize.moving.sweeps import Sweeps
from sdpgrid.linalg.arrays import Array
from sdpgrid.tracking.progress import Stall, Stop
from sdpgrid.tracking.tracker import Report, Tracker

# F(x) does not feel a point that holds less than this share of tol in every row.
_UNFELT = 0.1
# The share of the estimated deficit by which x is raised, and the most of tol that its gap takes.
_RISE = 0.4
# The arrays of R's size that are held at once, while a point is judged.
_COPIES = 12


class SweepRounds:
    """They end with an answer, or when the sweeps are spent."""

    def __init__(self, tracker: Tracker, judge: Judge, form: Form, sweeps: Sweeps) -> None:
        self._tracker, self._judge, self._form, self._sweeps = tracker, judge, form, sweeps
        self._error = math.inf

    def run(self, width: int, start: Array | None) -> Array | None:
        """R, if there is no answer yet."""
        tracker = self._tracker
        self._reserve(width)
        self._sweeps.start(width, start)
        self._judge.has_feasible_z = True
        try:
            with tracker.acceptance.plans.with_workspace():
                tracker.follow(self._rounds(), Stall(math.inf))
        except (Stop, KeyboardInterrupt):
            self._keep()
            raise
        finally:
            tracker.details["sweeps"] = self._sweeps.count
        return None if tracker.is_answered else self._keep().factor

    def _keep(self) -> Iterate:
        # There is nothing to penalise.
        iterate = Iterate(Lagrangian(self._form, np.zeros(0), 1.0, 1.0), self._factor(), None)
        x, dual = self._judge.point(iterate)
        self._tracker.acceptance.keep(x, dual, self._error)
        self._tracker.note_estimates(lower=float(self._form.problem.c @ x))
        return iterate

    def _rounds(self) -> Iterator[Report]:
        tracker, judge, form, sweeps = self._tracker, self._judge, self._form, self._sweeps
        traces = np.add.reduceat(form.spheres.row_scale**2, form.starts)[: len(form.problem.blocks)]
        while not sweeps.is_spent:
            estimate = sweeps.relax(
                tracker.progress.check_clock, tracker.acceptance.plans.are_coming
            )
            x = form.variables(np.zeros(0), estimate.shifts, 0.0)
            allowed = judge.by_row(tracker.acceptance.expected_deficits(x, traces))
            excess = sweeps.excess(estimate, allowed)
            self._error, value = excess * tracker.settings.tol, float(form.problem.c @ x)
            report = Report(value, self._error, sweeps.points * len(traces), {}, lower=value)
            if excess <= 1:
                if estimate.products is None:
                    x += self._rise(x, excess * allowed)
                elif (shifts := sweeps.lift(allowed)) is not None:
                    x += form.variables(np.zeros(0), shifts, 0.0)
                report = self._offer(x, traces, report)
            yield report
            sweeps.plan_next(estimate, excess, self._reserve)

    def _offer(self, x: Array, traces: Array, estimated: Report) -> Report:
        """x is the sweeps' own: its rounding is no worse than that of their rows."""
        form, acceptance = self._form, self._tracker.acceptance
        w = np.zeros(len(form.bounds.equalities))
        dual = acceptance.measured_ahead(x, traces, lambda: form.dual(self._factor(), w, None))
        is_accepted, value = acceptance.offer(x, dual), float(form.problem.c @ x)
        if not is_accepted:
            self._error = max(acceptance.error_before_spectrum(x, dual), self._tracker.settings.tol)
        acceptance.keep(x, dual, self._error)
        return estimated._replace(
            objective=value,
            violation=self._error,
            grid_size=sum(len(grid.weights) for grid in dual.grids),
            upper=value if is_accepted else None,
        )

    def _rise(self, x: Array, deficits: Array) -> Array:
        """What to add to x while the sweeps are still far from settling, as on a large mesh.

        c'x is then too low by a share of what the deficit is worth. Adding that gives a better
        value, and a margin against a refusal, which costs a factorisation.
        """
        c, tracker = self._form.problem.c, self._tracker
        rise = self._form.variables(np.zeros(0), _RISE * deficits, 0.0)
        gap = tracker.relative_gap(float(c @ (x + rise)), float(c @ x))
        return rise / max(1.0, gap / (_RISE * tracker.settings.tol))

    def _factor(self) -> Array:
        return self._sweeps.factor(_UNFELT * self._tracker.settings.tol)

    def _reserve(self, points: int) -> None:
        check_memory(self._tracker, self._form.rows, points, _COPIES)
