"""What a solver returns: its claim, a point or a ray, and a record of the run."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sdpgrid.cones.second_order import SecondOrder
from sdpgrid.exceptions import InputError
from sdpgrid.linalg.arrays import Array
from sdpgrid.linalg.threads import multiplied

Record = TypeVar("Record")


class Status(StrEnum):
    """A solver's claim about (P). Only the verifier says whether it holds."""

    OPTIMAL = "optimal"
    BOUND = "bound"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    GRID_TOO_COARSE = "grid_too_coarse"
    INACCURATE = "inaccurate"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    MEMORY_LIMIT = "memory_limit"
    TOO_LARGE = "too_large"
    CRASHED = "crashed"
    ERROR = "error"
    SKIPPED = "skipped"


ANSWERS = frozenset((Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED))
"""The claims that settle a problem."""


class WeightedGrid:
    """One block of Z, as the sum of weights[j] points[j] points[j]'. `points` is (k, n)."""

    def __init__(self, points: Array, weights: Array) -> None:
        points, weights = np.asarray(points, dtype=float), np.asarray(weights, dtype=float)
        if points.ndim != 2 or weights.shape != points.shape[:1]:
            raise InputError(
                f"a grid needs (k, n) points and k weights, not {points.shape} and {weights.shape}"
            )
        self._parts = points, weights

    @staticmethod
    def from_matrix(matrix: Array) -> "WeightedGrid":
        """The eigenvectors and eigenvalues of Z. Negative ones stay, for the verifier to see."""
        return spectral_grids(np.asarray(matrix, dtype=float)[None])[0]

    @staticmethod
    def from_factor(factor: Array) -> "WeightedGrid":
        """Z = factor factor' from an (n, k) array, as unit points."""
        weights = np.einsum("nk,nk->k", factor, factor)
        if not weights.all():
            factor, weights = factor[:, weights != 0], weights[weights != 0]
        return WeightedGrid(multiplied(factor, weights**-0.5).T, weights)

    @property
    def points(self) -> Array:
        return self._parts[0]

    @property
    def weights(self) -> Array:
        return self._parts[1]

    def matrix(self) -> Array:
        """Z as an (n, n) array."""
        return (self.points.T * self.weights) @ self.points


def spectral_grids(matrices: Array) -> list[WeightedGrid]:
    """`WeightedGrid.from_matrix` for each matrix of a (count, n, n) array."""
    spectra = _Spectra(matrices)
    return [_SpectralGrid(spectra, number) for number in range(len(matrices))]


def undecomposed(grid: WeightedGrid) -> Array | None:
    """The matrix that one of `spectral_grids` was made from; None for any other grid."""
    return grid.source if isinstance(grid, _SpectralGrid) else None


class _Spectra:
    """Decomposed on first use, so that no solver is charged for work that only we need."""

    def __init__(self, matrices: Array) -> None:
        self.matrices = matrices

    @cached_property
    def parts(self) -> tuple[Array, Array]:
        is_finite = np.isfinite(self.matrices).all(axis=(1, 2))
        halves = self.matrices / 2
        halves[~is_finite] = 0.0
        values, vectors = np.linalg.eigh(halves + halves.mT)
        values[~is_finite] = np.nan
        return vectors.mT, values


class _SpectralGrid(WeightedGrid):
    def __init__(self, spectra: _Spectra, number: int) -> None:
        self._spectra, self._number = spectra, number

    @property
    def source(self) -> Array:
        return np.asarray(self._spectra.matrices[self._number])

    @cached_property
    def _parts(self) -> tuple[Array, Array]:  # type: ignore[override]
        points, weights = self._spectra.parts
        return points[self._number], weights[self._number]


class ArrowGrid(WeightedGrid):
    """A second-order cone's multiplier, which becomes a grid of its arrow block on first use."""

    def __init__(self, cones: type[SecondOrder], multiplier: Array) -> None:
        self.cones, self.multiplier = cones, multiplier

    @cached_property
    def _parts(self) -> tuple[Array, Array]:  # type: ignore[override]
        return self.cones.dual_matrix(self.multiplier)


def point_count(grids: Iterable[WeightedGrid]) -> int:
    """A second-order cone's grid has two points, which are not worth finding just to count them."""
    return sum(
        min(2, len(grid.multiplier)) if isinstance(grid, ArrowGrid) else len(grid.weights)
        for grid in grids
    )


class Round(NamedTuple):
    """One round of a method. Despite their names, the two bounds are estimates: they come from
    points that are feasible to a tolerance. Each is None until the method has one.
    """

    seconds: float
    objective: float | None
    lower_bound: float | None
    upper_bound: float | None
    violation: float
    """The largest infeasibility that the method saw, relative and after equilibration."""
    grid_size: int


class _Bound:
    """A field that may hold a function in place of its value, to be called when first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, solution: object, owner: type | None = None) -> float | None:
        if solution is None:
            return None
        fields = vars(solution)
        if callable(fields[self._name]):
            fields[self._name] = fields[self._name]()
        value: float | None = fields[self._name]
        return value

    def __set__(self, solution: object, value: float | Callable[[], float | None] | None) -> None:
        vars(solution)[self._name] = value


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer. Values and the status always refer to (P).

    For `infeasible`, the grids, u, w and v are the ray. For `unbounded`, `direction` is.
    """

    status: Status
    x: Array | None = None
    grids: tuple[WeightedGrid, ...] | None = None
    """Z, for each of the problem's `blocks`."""
    u: Array | None = None
    """The inequalities' multipliers."""
    w: Array | None = None
    """The equalities' multipliers."""
    direction: Array | None = None
    objective: float | None = None
    """c'x + x'Qx / 2. `solve` computes it and `dual_objective` from the point."""
    dual_objective: float | None = None
    lower_bound: _Bound = _Bound()
    """Proved, when it is first read. Without a proof it is -inf if there is an estimate, and
    otherwise None. What a solver passes here is kept as its estimate."""
    upper_bound: _Bound = _Bound()
    message: str = ""
    solver: str = ""
    method: str = ""
    """The method that answered: the solver's name, except under `auto`."""
    tol: float = 1e-6
    """The tolerance that was asked for, and the verifier's default."""
    build_seconds: float = 0.0
    solve_seconds: float = 0.0
    iterations: int | None = None
    history: tuple[Round, ...] = ()
    grid_points: int | None = None
    newton_order: int | None = None
    """The order of the largest Newton matrix factored: 0 for none, None if not known."""
    interior_point: bool = False
    """One of our methods kept every block whole, so the run is no credit to discretization."""
    details: Mapping[str, float | int | str | bool | None] = field(default_factory=dict)
    """Whatever else the solver has to say, as values that JSON can hold."""
    lower_estimate: float | None = None
    """What the solver took for a lower bound. It may be on the wrong side of the optimum."""
    upper_estimate: float | None = None
    v: Array | None = None
    """The multipliers of the exponential and power cones, which have no block."""
    bridge: str = ""
    """How the problem was rewritten for the solver; nothing if it was taken as it is."""

    def __getstate__(self) -> dict[str, Any]:
        """A copy carries the bounds, and not the problem that it would take to prove them."""
        return {name: getattr(self, name) for name in vars(self)}

    @property
    def points(self) -> tuple[Array, ...]:
        """Each block's points, one a row."""
        return tuple(grid.points for grid in self.grids or ())

    @property
    def weights(self) -> tuple[Array, ...]:
        return tuple(grid.weights for grid in self.grids or ())

    @property
    def seconds(self) -> float:
        return self.build_seconds + self.solve_seconds


def changed(record: Record, **fields: Any) -> Record:
    """`dataclasses.replace`, unchecked, in a tenth of its time, which counts on a tiny problem."""
    other = object.__new__(type(record))
    vars(other).update(vars(record), **fields)
    return other


def with_bounds_as_estimates(solution: Solution) -> Solution:
    """The solution without bounds: nobody's word makes one. No pending proof is started."""
    fields = dict(vars(solution))
    for side, infinity in (("lower", -np.inf), ("upper", np.inf)):
        claimed = fields[f"{side}_bound"]
        if not (claimed is None or callable(claimed)) and np.isfinite(claimed):
            fields[f"{side}_estimate"] = float(claimed)
        fields[f"{side}_bound"] = None if fields[f"{side}_estimate"] is None else infinity
    return changed(solution, **fields)
