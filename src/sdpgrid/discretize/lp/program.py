"""A grid's linear program in HiGHS, as (P3) or as (D3), re-solved warm as rows come and go.

A cut is a row (b, a1, ..., am) that stands for b + a'x >= 0.
"""

import math
from enum import Enum, auto
from typing import Any, NamedTuple

import highspy
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from sdpgrid.linalg.arrays import Array, Matrix, Sparse

_MODEL = highspy.HighsModelStatus
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "solver": "simplex",
    # On a few dense columns presolve removes nothing, and costs several times the solve.
    "presolve": "off",
    # The least values that HiGHS allows. The data comes scaled to about 1.
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
    "simplex_scale_strategy": 0,
    "simplex_strategy": 1,
    "ipm_iteration_limit": 300,
}
# On nearly parallel cuts HiGHS can cycle for ever. A sound solve pivots about once a row or column,
# so one that takes this many times as long has failed.
_PIVOTS_A_LINE = 20
_LEAST_PIVOTS = 1000
_LOOSER = {"primal_feasibility_tolerance": 1e-8, "dual_feasibility_tolerance": 1e-8}
# Nearly parallel cuts make bases close to singular. After a failure these are tried from cold.
_RESCUES: tuple[dict[str, Any], ...] = (
    {"simplex_strategy": 4},
    {"simplex_scale_strategy": 2},
    {**_LOOSER, "presolve": "on", "simplex_scale_strategy": 2},
    {**_LOOSER, "solver": "ipm"},
)


class Linear(NamedTuple):
    """Minimise c'x with Gx + g >= 0 and Ax + a = 0."""

    c: Array
    G: Sparse
    g: Array
    A: Sparse
    a: Array


class Verdict(Enum):
    """What HiGHS found out about (P3), whichever form it was given."""

    OPTIMAL = auto()
    INFEASIBLE = auto()
    NO_DUAL = auto()
    """Unbounded, or else infeasible."""
    OUT_OF_TIME = auto()
    FAILED = auto()


class Vertex(NamedTuple):
    """An optimal basic solution of the LP, with its multipliers."""

    x: Array
    weights: Array
    """The multiplier of each cut."""
    u: Array
    w: Array


class Program:
    """`as_dual` gives HiGHS (D3), with a column for each cut, in place of (P3)."""

    def __init__(self, linear: Linear, *, as_dual: bool = False) -> None:
        self.linear = linear
        self.as_dual = as_dual
        m = len(linear.c)
        self.cuts: Array = np.zeros((0, m + 1))
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self._configure(_OPTIONS)
        # HiGHS calls a model without columns empty and looks no further, so one is always there.
        self._highs.addVar(0.0, 0.0)
        if as_dual:
            none = np.zeros(0, dtype=np.int32)
            self._highs.addRows(m, linear.c, linear.c, 0, none, none, np.zeros(0))
        else:
            self._highs.addVars(m, np.full(m, -np.inf), np.full(m, np.inf))
            self._highs.changeColsCost(m, np.arange(1, m + 1, dtype=np.int32), linear.c)
        self._append(linear.G, linear.g)
        self._append(linear.A, linear.a, equal=True)
        self._first_cut = len(linear.g) + len(linear.a) + as_dual

    def add(self, cuts: Array) -> None:
        self._append(cuts[:, 1:], cuts[:, 0])
        self.cuts = np.concatenate((self.cuts, cuts)) if len(self.cuts) else cuts

    def keep(self, kept: NDArray[np.bool_]) -> None:
        dropped = (np.flatnonzero(~kept) + self._first_cut).astype(np.int32)
        delete = self._highs.deleteCols if self.as_dual else self._highs.deleteRows
        delete(len(dropped), dropped)
        self.cuts = self.cuts[kept]

    def confine(self, radius: float) -> None:
        """Keep every |xi| within the radius. For the form (P3) only."""
        m = len(self.linear.c)
        indices, sides = np.arange(1, m + 1, dtype=np.int32), np.full(m, radius)
        self._highs.changeColsBounds(m, indices, -sides, sides)

    def drop_objective(self) -> None:
        """Leave only the question whether the constraints can be met."""
        zero = np.zeros_like(self.linear.c)
        self.linear = self.linear._replace(c=zero)
        indices = np.arange(len(zero), dtype=np.int32)
        if self.as_dual:
            for index in indices:
                self._highs.changeRowBounds(index, 0.0, 0.0)
        else:
            self._highs.changeColsCost(len(zero), indices + 1, zero)

    def solve(self, seconds: float = math.inf) -> Verdict:
        # HiGHS's clock runs on from one solve to the next.
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + max(seconds, 0.0))
        lines = self._highs.getNumRow() + self._highs.getNumCol()
        pivots = min(_LEAST_PIVOTS + _PIVOTS_A_LINE * lines, highspy.kHighsIInf)
        self._highs.setOptionValue("simplex_iteration_limit", pivots)
        verdict = self._run()
        for rescue in _RESCUES:
            if verdict == Verdict.FAILED:
                self._highs.clearSolver()
                self._configure(rescue)
                verdict = self._run()
                self._configure(_OPTIONS)
        return verdict

    def vertex(self) -> Vertex:
        """The solution, after `solve` has said OPTIMAL."""
        solution = self._highs.getSolution()
        columns, rows = np.array(solution.col_value)[1:], np.array(solution.row_dual)
        x, multipliers = (-rows, columns) if self.as_dual else (columns, rows)
        inequalities, both = len(self.linear.g), len(self.linear.g) + len(self.linear.a)
        u, w = np.maximum(multipliers[:inequalities], 0), multipliers[inequalities:both]
        return Vertex(x + 0.0, np.maximum(multipliers[both:], 0), u, w)

    def _configure(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def _run(self) -> Verdict:
        self._highs.run()
        infeasible, unbounded = Verdict.INFEASIBLE, Verdict.NO_DUAL
        return {
            _MODEL.kOptimal: Verdict.OPTIMAL,
            _MODEL.kInfeasible: unbounded if self.as_dual else infeasible,
            _MODEL.kUnbounded: infeasible if self.as_dual else unbounded,
            _MODEL.kUnboundedOrInfeasible: Verdict.NO_DUAL,
            _MODEL.kTimeLimit: Verdict.OUT_OF_TIME,
        }.get(self._highs.getModelStatus(), Verdict.FAILED)

    def _append(self, matrix: Matrix, constant: Array, *, equal: bool = False) -> None:
        count = len(constant)
        if count == 0:
            return
        starts, indices, values = _compressed(matrix)
        infinite = np.full(count, np.inf)
        if self.as_dual:
            lower = -infinite if equal else np.zeros(count)
            entries = len(values), starts, indices, values
            status = self._highs.addCols(count, constant, lower, infinite, *entries)
        else:
            upper = -constant if equal else infinite
            entries = len(values), starts, indices + 1, values
            status = self._highs.addRows(count, -constant, upper, *entries)
        if status == highspy.HighsStatus.kError:
            raise ArithmeticError("HiGHS refused a constraint as too large or not finite")


def _compressed(matrix: Matrix) -> tuple[NDArray[np.int32], NDArray[np.int32], Array]:
    """Row starts, column indices and values. HiGHS drops the zeros of a dense matrix itself."""
    if sp.issparse(matrix):
        return matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data
    count, m = matrix.shape
    indices = np.empty((count, m), dtype=np.int32)
    indices[:] = np.arange(m)
    return np.arange(count, dtype=np.int32) * m, indices.ravel(), matrix.ravel()
