"""The points x at which `exchange` looks at F, and the best of them.

The LP's optimum jumps about, so a trial lies between it and the point with the least merit,
c'x + penalty * (F(x)'s deficit). By convexity each trial either cuts the optimum off or lowers the
merit, and no feasible point is needed to begin with.
"""

from typing import NamedTuple

import numpy as np

from sdpgrid.discretize.exchange.eigenvectors import Eigenvectors, Low
from sdpgrid.discretize.lp.points import GridProgram
from sdpgrid.linalg.arrays import Array, max_abs, negative_part

# A trial's share of the way to the LP's optimum doubles while it gains most of what the LP
# promised, and halves when it does not.
_LEAST_STEP = 0.2
_KEPT_PROMISE = 0.8
# Sketches are checked against their blocks once they claim to have shrunk the gap to this share.
_SKETCHED_GAIN = 0.25
# A direction with a lower eigenvalue than this is too poor a likeness of I to be worth following.
_LEAST_GAIN = 0.05
# Inequalities hold only as well as an LP's vertex meets them. The data is of size 1.
_LINEAR_SLACK = 1e-10


class Trial(NamedTuple):
    """A point at which F was evaluated."""

    x: Array
    cost: float
    deficits: Array
    """max(0, -lambda_min) of each block."""

    @property
    def deficit(self) -> float:
        return float(self.deficits.max(initial=0.0))

    def merit(self, penalty: float) -> float:
        return self.cost + penalty * self.deficit


class Trials:
    """In-out separation (Ben-Ameur and Neto, 2007), around the point of least merit."""

    def __init__(self, program: GridProgram, eigenvectors: Eigenvectors, inward: Array) -> None:
        """`inward` is a direction that may raise every eigenvalue of F(x)."""
        self._program = program
        self._problem = program.problem
        self._eigenvectors = eigenvectors
        gain = eigenvectors.lowest_value(np.append(0.0, inward)) if self._problem.blocks else 0.0
        self._inward = inward / gain if gain > _LEAST_GAIN else None
        self._step = _LEAST_STEP
        self._best: Trial | None = None
        self._centre: Trial | None = None
        """The best point if the sketches are believed."""

    def begin_at(self, x: Array) -> None:
        """Take the eigenvectors at a warm start as points, and x as the best one if it may be."""
        trial, problem = self._at(x, None, sketched=False)[0], self._problem
        below, off = negative_part(problem.G @ x + problem.g), max_abs(problem.A @ x + problem.a)
        if max(below, off) <= _LINEAR_SLACK:
            self._best = self._centre = trial

    def towards(self, optimum: Array, penalty: float) -> list[Trial]:
        """Add points to the LP. Returns trials whose deficits are exact, the best one first."""

        def merit(trial: Trial) -> float:
            return trial.merit(penalty)

        best, centre, problem = self._best, self._centre, self._problem
        if best is None or centre is None:
            # Trials must meet the linear constraints, as every optimum does.
            start = optimum if (problem.g < 0).any() or problem.a.any() else 0 * optimum
            trials = self._at(start, optimum, sketched=False)
        else:
            floor = float(problem.c @ optimum)
            trials = self._at(centre.x + self._step * (optimum - centre.x), optimum, sketched=True)
            self._centre = min(*trials, centre, key=merit)
            self._adapt_step(merit(centre) - floor, merit(self._centre) - floor)
            if self._eigenvectors.sketches:
                claimed, known = merit(self._centre) - floor, merit(best) - floor
                if claimed > _SKETCHED_GAIN * known or self._centre is best:
                    return [best]
                trials = self._at(self._centre.x, optimum, sketched=False)
            trials.append(best)
        trials.sort(key=merit)
        self._best = self._centre = trials[0]
        return trials

    def _at(self, x: Array, optimum: Array | None, *, sketched: bool) -> list[Trial]:
        """x itself, after a feasible point near it if there is a way to one."""
        lows = self._eigenvectors.at(np.append(1.0, x), sketched=sketched)
        if optimum is None:
            self._program.add_points([low.points for low in lows], [low.cuts for low in lows])
        else:
            add_violated(self._program, lows, np.column_stack((np.ones(2), (x, optimum))))
        c, deficits = self._problem.c, np.array([max(0.0, -low.value) for low in lows])
        trial = Trial(x, float(c @ x), deficits)
        if self._inward is None:
            return [trial]
        lifted = x + trial.deficit * self._inward
        if negative_part(self._problem.G @ lifted + self._problem.g) > _LINEAR_SLACK:
            return [trial]
        return [Trial(lifted, float(c @ lifted), 0 * deficits), trial]

    def _adapt_step(self, gap_before: float, gap: float) -> None:
        kept = gap_before - gap >= _KEPT_PROMISE * self._step * gap_before
        self._step = min(1.0, 2 * self._step) if kept else max(_LEAST_STEP, self._step / 2)


def add_violated(program: GridProgram, lows: list[Low], combinations: Array) -> None:
    """Add the points that are negative for some row of weights on F0 to Fm."""
    useful = [(combinations @ low.cuts.T).min(axis=0) < 0 for low in lows]
    program.add_points(
        [low.points[kept] for low, kept in zip(lows, useful, strict=True)],
        [low.cuts[kept] for low, kept in zip(lows, useful, strict=True)],
    )
