"""The problem as the programs take it, and their answers as answers to the whole problem."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sdpgrid.linalg.arrays import Array, Indices, Sparse
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual, solution_of
from sdpgrid.model.solution import Solution, Status


class Form(NamedTuple):
    """A problem without its unused variables, which make a Newton matrix singular.

    Every program needs a variable. If none is left, t stands in, and is minimised over t >= 0.
    """

    problem: Problem
    used: Indices

    @staticmethod
    def of(problem: Problem) -> "Form":
        used = np.zeros(problem.m, dtype=bool)
        used[problem.G.indices] = used[problem.A.indices] = used[problem.H.indices] = True
        for block in problem.psd_blocks:
            used |= block.largest_entries()[1:] > 0
        return Form(problem, np.flatnonzero(used))

    @property
    def m(self) -> int:
        return max(len(self.used), 1)

    @property
    def cost(self) -> Array:
        return self.problem.c[self.used] if len(self.used) else np.ones(1)

    def matrix_numbers(self) -> Indices:
        """The new number of each of F0, ..., Fm that has an entry."""
        numbers = np.zeros(self.problem.m + 1, dtype=int)
        numbers[self.used + 1] = np.arange(1, len(self.used) + 1)
        return numbers

    def columns(self, matrix: Sparse) -> Sparse:
        """G, A or H in the program's variables."""
        return matrix[:, self.used] if len(self.used) else sp.csr_array((matrix.shape[0], 1))

    def stand_in_rows(self) -> tuple[Sparse, Array]:
        """The inequality t >= 0 if there is a t, or else no row."""
        count = int(len(self.used) == 0)
        return sp.csr_array(np.ones((count, self.m))), np.zeros(count)

    def solution(self, status: Status, message: str, y: Array, dual: Dual) -> Solution:
        """The program's claim and its last point, where y is x in the program's variables."""
        x = np.zeros(self.problem.m)
        x[self.used] = y[: len(self.used)]
        if status == Status.INFEASIBLE:
            return solution_of(self.problem, status, None, dual, message=message)
        if status == Status.UNBOUNDED:
            return Solution(status, direction=x, message=message)
        unused_cost = self.problem.c.copy()
        unused_cost[self.used] = 0
        if status == Status.OPTIMAL and unused_cost.any():
            direction = -unused_cost / np.abs(unused_cost).max()
            message = "a variable has a cost but no constraint, and the rest was solved"
            return Solution(Status.UNBOUNDED, x, direction=direction, message=message)
        return solution_of(self.problem, status, x, dual, message=message)
