"""Solves the LP of the whole lattice, by listing its points or by adding those that matter."""

import numpy as np

from sdpgrid.discretize import lattice
from sdpgrid.discretize.grid.search import LatticeSearch
from sdpgrid.discretize.grid.units import lattice_units
from sdpgrid.discretize.lp.points import GridProgram
from sdpgrid.discretize.lp.program import Verdict, Vertex
from sdpgrid.discretize.lp.rays import descent_direction
from sdpgrid.linalg.arrays import Array, max_abs
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual
from sdpgrid.model.settings import Settings
from sdpgrid.tracking.progress import Progress

# A unit point is violated below minus this, in units where the data is of size 1: the LP's own
# tolerance, and the rounding in F(x) for each unit of |x|.
_VIOLATED = 2e-10
_ROUNDING = 1e-14
# A vertex needs m points, so a round adds a few times that, and not too few to repay its search.
_POINTS_A_VARIABLE = 3
_LEAST_POINTS = 8


class LatticeProgram:
    """The LP of the whole lattice, in the units of `problem`.

    It stands apart from the loop of the adaptive methods, as it has no standard form, no answer
    to offer and no stall: each round adds a point of a finite set.
    """

    def __init__(self, original: Problem, settings: Settings, progress: Progress) -> None:
        self.problem, self.units = lattice_units(original)
        self.settings = settings
        self.progress = progress
        self.latest: tuple[Array, Dual, float] | None = None
        """x, Z and the value of the last LP that had an optimum. Each estimates from below."""
        self._h = int(settings.options["h"])
        self._literal = settings.options["evaluation"] == "literal"
        self._feasibility_only = False
        problem = self.problem
        orders = {block.order for block in problem.blocks}
        self._searches = {n: LatticeSearch(n, self._h, self.progress.check_clock) for n in orders}
        self._count = max(
            _LEAST_POINTS, _POINTS_A_VARIABLE * problem.m // max(1, len(problem.blocks))
        )
        self.program = GridProgram(problem, as_dual=settings.options["form"] == "dual")

    def user_value(self, value: float) -> float:
        return float(value * self.units.objective_scale) + 0.0

    def run(self) -> Verdict:
        """The verdict on the whole lattice's LP, where NO_DUAL means unbounded."""
        orders = [block.order for block in self.problem.blocks]
        listing = lattice.all_points if self._literal else _first_points
        points = {n: lattice.normalised(listing(n, self._h)) for n in set(orders)}
        self.progress.check_clock()
        self.program.add_points([points[n] for n in orders])
        del points
        verdict = self._until_nothing_is_violated()
        if verdict != Verdict.NO_DUAL:
            return verdict
        # (D3) is infeasible. Whether (P3) is too shows under a zero objective.
        self._feasibility_only = True
        self.program.drop_objective()
        verdict = self._until_nothing_is_violated()
        return Verdict.NO_DUAL if verdict == Verdict.OPTIMAL else verdict

    def _until_nothing_is_violated(self) -> Verdict:
        while True:
            verdict = self.program.solve(self.progress.seconds_left())
            if verdict == Verdict.OUT_OF_TIME:
                self.progress.out_of_time()
            elif verdict == Verdict.OPTIMAL:
                added = self._cut_off_vertex(self.program.vertex())
            elif verdict == Verdict.NO_DUAL:
                added = self._cut_off_direction()
            else:
                return verdict
            if not added:
                return verdict
            self.progress.check_limits()

    def _cut_off_vertex(self, vertex: Vertex) -> int:
        value = None
        if not self._feasibility_only:
            value = self.program.dual_value(vertex)
            self.latest = vertex.x, self.program.dual(vertex), value
        return self._cut_off(np.concatenate(([1.0], vertex.x)), value)

    def _cut_off_direction(self) -> int:
        if self._literal:
            return 0
        direction = descent_direction(self.program, self.progress.seconds_left())
        self.progress.check_clock()
        return 0 if direction is None else self._cut_off(np.concatenate(([0.0], direction)), None)

    def _cut_off(self, weights: Array, value: float | None) -> int:
        """Record the round, and add points where the combination of F0 to Fm is negative."""
        matrices = [block.combine(weights) for block in self.problem.blocks]
        spectra = [np.linalg.eigh(matrix) for matrix in matrices]
        self._record(value, max([0.0, *(-float(values[0]) for values, _ in spectra)]))
        if self._literal:
            return 0
        # Beyond the violation that the LP left, so that no point can be added twice.
        left = -float((self.program.cuts @ weights).min(initial=0.0))
        shift = max(_VIOLATED, 2 * left) + _ROUNDING * max_abs(weights)
        searches = [self._searches[len(matrix)] for matrix in matrices]
        points = [
            search.guess(values + shift, vectors, self._count)
            for search, (values, vectors) in zip(searches, spectra, strict=True)
        ]
        if not any(map(len, points)):
            points = [
                search.exhaust(matrix + shift * np.eye(len(matrix)), self._count)
                for search, matrix in zip(searches, matrices, strict=True)
            ]
        return self.program.add_points(points)

    def _record(self, value: float | None, violation: float) -> None:
        self.progress.lower = None if value is None else self.user_value(value)
        self.progress.record(self.progress.lower, violation, len(self.program.cuts))


def _first_points(n: int, h: int) -> Array:
    """The points nearest to each e_i and e_i +- e_j, which usually bound the LP."""
    identity = np.eye(n)
    first, second = np.nonzero(np.tri(n, k=-1))
    pairs = identity[first], identity[second]
    return lattice.rounded(np.concatenate((identity, pairs[0] + pairs[1], pairs[0] - pairs[1])), h)
