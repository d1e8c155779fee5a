"""A cone program as (P) or as (D), and its solution from either.

With s = b + Mv, the program's dual is: minimise b'y with M'y = c and y in the dual cones.
"""

from abc import ABC, abstractmethod

import numpy as np
import scipy.sparse as sp

from sdpgrid.linalg.arrays import Array, Indices, dense
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual, dual_of
from sdpgrid.model.solution import Solution, Status
from sdpgrid.transforms.cone_program import ConeProgram


class Side(ABC):
    """A cone program stated as a `Problem`, with the way back from that problem's answer."""

    name: str
    problem: Problem
    infeasible: Status
    """The status of `problem` that shows the program to be infeasible."""

    @abstractmethod
    def point(self, x: Array, dual: Dual) -> tuple[Array, Array]:
        """v and y."""

    @abstractmethod
    def certificate(self, solution: Solution) -> Array:
        """y with M'y = 0 and b'y < 0, from a solution whose status is `infeasible`."""


def smaller_side(program: ConeProgram) -> Side:
    """The side with fewer variables."""
    defining, defined = _definitions(program)
    if program.rows.shape[0] - len(defining) < len(program.c):
        return _DualSide(program, defining, defined)
    return _PrimalSide(program)


class _PrimalSide(Side):
    """x is v."""

    name = "(P)"
    infeasible = Status.INFEASIBLE

    def __init__(self, program: ConeProgram) -> None:
        self._program = program
        self.problem = program.as_problem()

    def point(self, x: Array, dual: Dual) -> tuple[Array, Array]:
        return x, self._program.multipliers(dual)

    def certificate(self, solution: Solution) -> Array:
        ray = dual_of(self.problem, solution)
        assert ray is not None
        return self._program.multipliers(ray)


class _DualSide(Side):
    """Z and u are s, and x is y at the rows that define no variable.

    A defining row's y follows from its variable's equation in M'y = c. The other variables are
    free: their equations stay, as equalities whose multipliers are those variables.
    """

    name = "(D)"
    infeasible = Status.UNBOUNDED

    def __init__(self, program: ConeProgram, defining: Indices, defined: Indices) -> None:
        count, c = program.rows.shape[0], program.c
        b, matrix = dense(program.rows[:, :1]).ravel(), program.rows[:, 1:]
        others = np.setdiff1d(np.arange(count), defining, assume_unique=True)
        self._free = np.setdiff1d(np.arange(len(c)), defined, assume_unique=True)
        self._defining, self._defined, self._offsets = defining, defined, b[defining]
        self._pivots = matrix.data[matrix.indptr[defining]]
        # Row j is c[j] - (M'y)[j] without the defining row's term, as a function of (1, x).
        remainders = sp.hstack([sp.csr_array(c[:, None]), -matrix[others].T], format="csr")
        solved = sp.diags_array(1 / self._pivots) @ remainders[defined]
        stacked = sp.vstack([solved, sp.eye_array(len(others), len(others) + 1, k=1)], format="csr")
        self._y = stacked[np.argsort(np.concatenate((defining, others)))]
        self._zeros = program.zeros
        self._dual_program = ConeProgram(
            self._y[:, 1:].T @ b,
            sp.vstack([remainders[self._free], self._y[program.zeros :]], format="csr"),
            len(self._free),
            program.nonnegatives,
            program.cones,
        )
        self.problem = self._dual_program.as_problem()

    def point(self, x: Array, dual: Dual) -> tuple[Array, Array]:
        free, slacks = np.split(self._dual_program.multipliers(dual), [len(self._free)])
        v = np.empty(len(self._free) + len(self._defined))
        v[self._free] = free
        v[self._defined] = (slacks[self._defining - self._zeros] - self._offsets) / self._pivots
        return v, self._y @ np.concatenate(([1.0], x))

    def certificate(self, solution: Solution) -> Array:
        return np.asarray(self._y[:, 1:] @ solution.direction)


def _definitions(program: ConeProgram) -> tuple[Indices, Indices]:
    """Rows in a cone that hold one variable only, at most one a variable, and those variables."""
    matrix = program.rows[:, 1:]
    sizes = [cone.size for cone in program.cones]
    cone_size = np.repeat([0, 1, *sizes], [program.zeros, program.nonnegatives, *sizes])
    rows = np.flatnonzero((np.diff(matrix.indptr) == 1) & (cone_size > 0))
    # The largest cone goes first: a matrix variable is defined by its cone, not by a bound on it.
    rows = rows[np.argsort(-cone_size[rows], kind="stable")]
    variables, first = np.unique(matrix.indices[matrix.indptr[rows]], return_index=True)
    return rows[first], variables
