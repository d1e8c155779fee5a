"""Presolve drops what is dependent to rounding. A proof needs to know if it is so exactly."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sdpgrid.linalg.arrays import Sparse
from sdpgrid.linalg.exact import exact_rank
from sdpgrid.model.blocks import as_sparse
from sdpgrid.model.problem import Problem
from sdpgrid.transforms.coordinates import Coordinates


class Dependence(NamedTuple):
    """What exact arithmetic says of the null vectors that presolve found."""

    is_exact: bool
    """The exact null space is as large as presolve took it to be, and costs nothing."""
    is_contradictory: bool
    """An exact null vector has a cost."""


def of_variables(
    problem: Problem, variables: Coordinates, check_clock: Callable[[], None]
) -> Dependence:
    """A contradiction is a direction that lowers c'x and changes no constraint."""
    if not len(variables.dropped):
        return Dependence(True, False)
    blocks = [as_sparse(block).values[:, 1:] for block in problem.psd_blocks]
    columns = sp.vstack([*blocks, problem.G, problem.A, problem.H], format="csc")
    return _examine(columns, sp.csc_array(problem.c[None]), variables, check_clock)


def of_equalities(
    problem: Problem, equalities: Coordinates, check_clock: Callable[[], None]
) -> Dependence:
    """A contradiction shows that (P) is infeasible."""
    if not len(equalities.dropped):
        return Dependence(True, False)
    return _examine(
        sp.csc_array(problem.A.T), sp.csc_array(problem.a[None]), equalities, check_clock
    )


def _examine(
    columns: Sparse, cost: Sparse, coordinates: Coordinates, check_clock: Callable[[], None]
) -> Dependence:
    """Only the columns that presolve's null vectors touch are eliminated."""
    involved = np.unique(coordinates.null_vectors().indices)
    with_cost = exact_rank(sp.vstack((columns, cost), format="csc")[:, involved], check_clock)
    if with_cost is None:
        return Dependence(False, False)
    if len(involved) - with_cost >= len(coordinates.dropped):
        return Dependence(True, False)
    rank = exact_rank(columns[:, involved], check_clock)
    return Dependence(False, rank is not None and rank < with_cost)
