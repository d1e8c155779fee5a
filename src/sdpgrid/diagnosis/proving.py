"""`sdpgrid.prove`: from an answer to bounds on the optimum, or from a ray to a certainty."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sdpgrid.certify import dependence
from sdpgrid.certify.enclosure import OutOfRange
from sdpgrid.certify.proof import MEMORY_LIMIT, TIME_LIMIT, Proof
from sdpgrid.certify.rational import rational_lower_bound
from sdpgrid.certify.verifier import variables_of, verify, without_quadratic
from sdpgrid.diagnosis.inner_points import InnerPoints
from sdpgrid.linalg.arrays import Array, Matrix, max_abs
from sdpgrid.linalg.rigorous import TooLarge
from sdpgrid.model.blocks import DenseBlock
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual, dual_of
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution, Status
from sdpgrid.tracking.progress import Progress, memory_shortfall
from sdpgrid.transforms.cone_bridges import as_arrows
from sdpgrid.transforms.epigraph import Epigraph
from sdpgrid.transforms.noise import without_noise
from sdpgrid.transforms.presolve import Presolved
from sdpgrid.transforms.restriction import Regularised, on_rows, on_variables
from sdpgrid.transforms.scaling import equilibrate

# A proof holds about this many copies of the data, at this many bytes an entry if it is sparse.
_COPIES = 8
_SPARSE_BYTES = 40
# The proof of a run that reached its time limit gets as long as the run, and at least this.
_LEAST_SECONDS = 2.0
# A ray may be nonzero on part of the problem only. Parts below each of these shares of its largest
# are left out in turn, since a proof needs a margin in all that it keeps.
_SUPPORTS = (0.0, 1e-7, 1e-3)
# Up to this order, second-order cones without a proof get another try as arrow blocks, for which
# there are congruences and exact arithmetic.
_FEW_ROWS = 100
_NO_INNER_POINT = {
    "lower": "no strictly feasible Z was found, and (D) may have none",
    "upper": "no strictly feasible x was found, and (P) may have none",
}


class _NoProof(Exception):
    """Its message says why neither side can be proved."""


def prove(
    problem: Problem,
    solution: Solution,
    *,
    time_limit: float | None = TIME_LIMIT,
    memory_limit: int | None = MEMORY_LIMIT,
) -> Proof:
    """Bounds on the optimum of (P) that hold for the data as stored, with rounding accounted for.

    The solution only suggests where to look: a wrong one gives wide bounds or none, or bounds that
    exclude its own value. The limits are in seconds and bytes. At either, what is proved so far
    comes back.
    """
    settings = Settings(time_limit=time_limit, memory_limit=memory_limit)
    if solution.status == Status.TIME_LIMIT and time_limit is not None:
        # Whoever cut the solve short does not want to wait longer for its proof.
        settings = replace(
            settings, time_limit=min(time_limit, max(solution.seconds, _LEAST_SECONDS))
        )
    if kinds := sorted({cones.kind for cones, _ in problem.cones.nonsymmetric()}):
        return Proof(reason=f"no bounds: there is no proof for {' or '.join(kinds)} cones")
    if problem.Q is not None:
        if not Epigraph(problem).is_exact:
            return Proof(
                reason="no bounds: there is no proof for a quadratic objective, "
                "unless it is a multiple of a sum of squared variables"
            )
        problem, solution = without_quadratic(problem, solution)
    progress = Progress(settings)
    if not problem.cones:
        return _proof(_Prover(problem, settings, progress), solution)
    first = Proof()
    if solution.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
        first = _proof(_Prover(problem, settings, progress), solution)
        if first.proved or problem.n > _FEW_ROWS or progress.stop:
            return first
    second = _proof(_Prover(as_arrows(problem).problem, settings, progress), solution)
    return _joined(first, second)


def _joined(first: Proof, second: Proof) -> Proof:
    lower, upper = max(first.lower, second.lower), min(first.upper, second.upper)
    if Proof(lower, upper).proved:
        return Proof(lower, upper)
    is_second = (math.isinf(lower), math.isinf(upper)) == tuple(
        map(math.isinf, (second.lower, second.upper))
    )
    return Proof(lower, upper, (second if is_second else first).reason)


def _proof(prover: "_Prover", solution: Solution) -> Proof:
    problem = prover.problem
    dual = dual_of(problem, solution)
    dual = dual if dual is not None and dual.is_finite() else None
    x = variables_of(problem, solution.x, "x")
    direction = variables_of(problem, solution.direction, "direction")
    if solution.status == Status.UNBOUNDED:
        dual = None
    if all(part is None for part in (x, dual, direction)):
        return Proof(reason="the solution has no finite point or ray")
    with prover.progress.guarded():
        try:
            prover.check_data()
            if solution.status == Status.INFEASIBLE:
                return prover.infeasibility(dual)
            if solution.status == Status.UNBOUNDED:
                return prover.unboundedness(direction, x)
            return prover.bounds(x, dual, is_verified=verify(problem, solution).verified)
        except _NoProof as obstacle:
            return Proof(reason=f"no bounds: {obstacle}")
    assert prover.progress.stop is not None
    if str(prover.progress.stop) == "interrupted":
        raise KeyboardInterrupt
    return prover.so_far(f"the proof {prover.progress.stop}")


class _Prover:
    """The proofs for one problem, under one pair of limits."""

    def __init__(self, problem: Problem, settings: Settings, progress: Progress) -> None:
        self.problem, self._settings, self.progress = problem, settings, progress
        self._points: InnerPoints | None = None
        self._causes: dict[str, str] = {}

    def check_data(self) -> None:
        problem = self.problem
        size = _SPARSE_BYTES * (problem.G.nnz + problem.A.nnz + problem.H.nnz)
        for block in problem.psd_blocks:
            is_dense = isinstance(block, DenseBlock)
            size += (
                8 * (block.m + 1) * block.order**2 if is_dense else _SPARSE_BYTES * block.nonzeros
            )
        if shortfall := memory_shortfall(_COPIES * size, self._settings):
            raise _NoProof(f"the proof needs {shortfall}")
        if noise := without_noise(problem)[1]:
            raise _NoProof(f"{noise[0]} was taken as zero, so the answer is to another problem")

    def bounds(self, x: Array | None, dual: Dual | None, *, is_verified: bool) -> Proof:
        self._points, searches = self._searches(self.problem, x, dual, is_sharp=is_verified)
        for side, point in (("lower", dual), ("upper", x)):
            if point is None:
                self._causes[side] = f"the solution has no {'Z' if side == 'lower' else 'x'}"
        for search in searches:
            next(search, None)
        if dual is not None and self._points.lower == -math.inf:
            self._points.lower = rational_lower_bound(self.problem, dual, self._check)
        for search in searches:
            next(search, None)
        self._points.narrow()
        return self.so_far("")

    def so_far(self, cause: str) -> Proof:
        """The bounds of `bounds`, and for each that is missing its own cause, or else this one."""
        if self._points is None:
            return Proof(reason=cause)
        found = {"lower": self._points.lower, "upper": self._points.upper}
        reasons = [
            f"no {side} bound: {self._causes.get(side) or cause or _NO_INNER_POINT[side]}"
            for side, bound in found.items()
            if math.isinf(bound)
        ]
        return Proof(found["lower"], found["upper"], "; ".join(reasons))

    def infeasibility(self, ray: Dual | None) -> Proof:
        """With c = 0 the optimum is 0 or else +inf, so any positive lower bound shows it."""
        level = self.problem.with_objective(np.zeros(self.problem.m))
        regular = Regularised(level).problem
        equalities = Presolved(regular).substitution.equalities
        is_proved = dependence.of_equalities(regular, equalities, self._check).is_contradictory
        if not is_proved and ray is not None:
            is_proved = any(self._refutes(cut, ray) for cut in _supports(level, ray))
            is_proved = is_proved or rational_lower_bound(level, ray, self._check) > 0
        if is_proved:
            return Proof(math.inf, math.inf)
        return Proof(reason="infeasibility is not proved: no exact ray was found near this one")

    def unboundedness(self, direction: Array | None, x: Array | None) -> Proof:
        """A direction shows only that (D) is infeasible, so a feasible x is needed too."""
        problem = self.problem
        start = np.zeros(problem.m) if x is None else x
        level = problem.with_objective(np.zeros(problem.m))
        if self._upper(level, start) == math.inf:
            return Proof(reason=f"unboundedness is not proved: {_NO_INNER_POINT['upper']}")
        cone = problem.without_constant()
        variables = Presolved(cone).substitution.variables
        if dependence.of_variables(cone, variables, self._check).is_contradictory:
            return Proof(-math.inf, -math.inf)
        if direction is not None and problem.c @ direction < 0:
            sizes = np.abs(direction / variables.scale)
            direction = direction / max_abs(sizes)
            for marks in _distinct(sizes >= share * max_abs(sizes) for share in _SUPPORTS):
                if self._upper(on_variables(cone, marks), direction * marks, below=0.0) < 0:
                    return Proof(-math.inf, -math.inf)
        return Proof(reason="unboundedness is not proved: no exact ray was found near this one")

    def _refutes(self, relaxed: Problem, ray: Dual) -> bool:
        try:
            points, (search,) = self._searches(relaxed, None, ray)
        except _NoProof:
            return False
        next(search, None)
        if not points.lower > 0:
            next(search, None)
        return points.lower > 0

    def _upper(self, problem: Problem, x: Array, below: float = math.inf) -> float:
        try:
            points, (search,) = self._searches(problem, x, None)
        except _NoProof:
            return math.inf
        next(search, None)
        if not points.upper < below:
            next(search, None)
        return points.upper

    def _searches(
        self, problem: Problem, x: Array | None, dual: Dual | None, *, is_sharp: bool = False
    ) -> tuple[InnerPoints, list[Iterator[None]]]:
        """A search for each point that is given. None has begun."""
        regular = Regularised(problem)
        presolved = Presolved(regular.problem, boosts=False)
        substitution = presolved.substitution
        if presolved.noise:
            raise _NoProof(f"{presolved.noise[0]} was taken as zero")
        self._check_dependence(presolved, with_variables=dual is not None)
        try:
            points = InnerPoints(
                presolved, self.progress, self._settings.memory_limit, is_sharp=is_sharp
            )
        except OutOfRange:
            raise _NoProof("the sizes of the data are beyond 1e40 or below 1e-40") from None
        searches = []
        if x is not None:
            searches.append(
                self._within_memory("upper", points.upper_from(substitution.carry_x(x)))
            )
        if dual is not None:
            carried = substitution.carry_dual(regular.carry_dual(dual))
            searches.append(self._within_memory("lower", points.lower_from(carried)))
        return points, searches

    def _check_dependence(self, presolved: Presolved, *, with_variables: bool) -> None:
        problem, substitution = presolved.cleaned, presolved.substitution
        found = {
            "equalities": dependence.of_equalities(problem, substitution.equalities, self._check)
        }
        if with_variables:
            found["Fi"] = dependence.of_variables(problem, substitution.variables, self._check)
        for name, result in found.items():
            if result.is_contradictory:
                raise _NoProof(
                    f"some {name} are dependent and contradict each other, if only by rounding"
                )
            if not result.is_exact:
                raise _NoProof(
                    f"some {name} were taken as dependent and consistent, which they are to "
                    "rounding, but they could not be shown to be so exactly"
                )

    def _within_memory(self, side: str, search: Iterator[None]) -> Iterator[None]:
        try:
            yield from search
        except TooLarge:
            self._causes[side] = "a matrix is too large to factor within the proof's limits"
        except np.linalg.LinAlgError:
            self._causes[side] = "the point is too large to compute with"

    def _check(self) -> None:
        self.progress.check_clock()


def _supports(problem: Problem, ray: Dual) -> Iterator[Problem]:
    """Relaxations to the rows on which the ray is not small."""
    scaling = equilibrate(problem)
    pairs = zip(ray.grids, scaling.blocks, strict=True)
    diagonals = [np.abs(grid.weights) @ (grid.points / rows) ** 2 for grid, rows in pairs]
    sizes = np.concatenate([*diagonals, np.abs(ray.u / scaling.inequalities)])
    ends = np.cumsum([block.order for block in problem.psd_blocks], dtype=int)
    for marks in _distinct(sizes >= share * max_abs(sizes) for share in _SUPPORTS):
        *blocks, linear = np.split(marks, ends)
        yield on_rows(problem, blocks, linear)


def _distinct(masks: Iterator[Matrix]) -> list[Array]:
    return [1.0 * mask for mask in {mask.tobytes(): mask for mask in masks}.values()]
