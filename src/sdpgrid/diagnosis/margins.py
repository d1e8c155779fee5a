"""The margin of strict feasibility of each side, from a guess or else from an auxiliary SDP."""

from collections.abc import Callable
from enum import StrEnum
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sdpgrid import interior
from sdpgrid.certify.verifier import verify
from sdpgrid.diagnosis.points import Witness, Witnesses
from sdpgrid.linalg.clock import now
from sdpgrid.model.blocks import Block, Entries, SparseBlock
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import identity_traces
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution, Status

ZERO = 1e-7
"""A margin within this of 0, and not proved positive, counts as 0."""
# Two digits below `ZERO`; and a tolerance that stops before unbounded iterates lose the margin.
_TOL = 1e-9
_LOOSE_TOL = 1e-5
# A solve with a larger error says nothing about the margin.
_USABLE_ERROR = 1e-6
# Where no point is feasible but some come ever closer, those have violation * size of about 1.
_ATTAINED = 1e-3
# An auxiliary SDP is solved with whole blocks. These keep its memory to a few hundred MB.
_MAX_VARIABLES = 4000
_MAX_SQUARED_ORDERS = 1200**2


class Verdict(StrEnum):
    """How feasible one side is."""

    STRICT = "strictly feasible"
    BOUNDARY = "feasible, but not strictly"
    NO_INTERIOR = "not strictly feasible"
    """Whether it is feasible at all is not settled."""
    INFEASIBLE = "infeasible"
    UNDETERMINED = "undetermined"


class Margin(NamedTuple):
    """How far inside the cones a feasible point of one side can lie."""

    verdict: Verdict
    value: float | None = None
    """In the standard form, and at most 1."""
    is_lower_bound: bool = False
    """The value is that of one point, and the margin may be larger."""
    note: str = ""


class Side(NamedTuple):
    """How the margin of (P) or of (D) is found."""

    guess: Callable[[Witnesses], Witness]
    auxiliary: Callable[[Witnesses], Problem]
    interpret: Callable[[Witnesses, Solution], tuple[float, Witness]]
    """The margin that a solution of the auxiliary SDP claims, and what its point proves."""


def find_margin(
    side: Side, witnesses: Witnesses, time_limit: float | None, *, verdict_only: bool = False
) -> Margin:
    guess = side.guess(witnesses)
    if guess.margin >= 1 - ZERO:
        return Margin(Verdict.STRICT, 1.0)
    if verdict_only and guess.margin > 0:
        return _unsettled(guess, "")
    problem = witnesses.problem
    if problem.m > _MAX_VARIABLES or sum(b.order**2 for b in problem.blocks) > _MAX_SQUARED_ORDERS:
        return _unsettled(guess, "the auxiliary problem is too large to solve")
    auxiliary = side.auxiliary(witnesses)
    start = now()
    solution = _solve(auxiliary, _TOL, time_limit)
    reason = "the auxiliary problem was not solved accurately"
    if solution.status == Status.TIME_LIMIT:
        reason = "the auxiliary problem reached the time limit"
    if solution.x is None or solution.grids is None:
        return _unsettled(guess, reason)
    value, witness = side.interpret(witnesses, solution)
    errors = verify(auxiliary, solution)
    best = max(guess, witness)
    left = None if time_limit is None else time_limit - (now() - start)
    if best.margin <= 0 and value > ZERO and (left is None or left > 0):
        # Where the best points are unbounded, late iterates are so large that rounding hides
        # their margin. An earlier one still shows it.
        early = _solve(auxiliary, _LOOSE_TOL, left)
        if early.x is not None and early.grids is not None:
            best = max(best, side.interpret(witnesses, early)[1])
    return _settled(value, max(errors.max_error, errors.scaled_error), best) or _unsettled(
        best, reason
    )


def _solve(auxiliary: Problem, tol: float, time_limit: float | None) -> Solution:
    settings = Settings(tol=tol, time_limit=time_limit)
    solution = interior.solve(auxiliary, settings)
    if "interrupted" in solution.message:
        raise KeyboardInterrupt
    return solution


def _settled(value: float, error: float, witness: Witness) -> Margin | None:
    if not error <= _USABLE_ERROR:
        return None
    if witness.margin > 0:
        # Below the solve's own error, only the point says anything.
        is_resolved = value > 100 * error and value > ZERO
        margin = min(1.0, max(value, witness.margin)) if is_resolved else witness.margin
        return Margin(Verdict.STRICT, margin, is_lower_bound=not is_resolved)
    if value < -100 * max(error, ZERO):
        return Margin(Verdict.INFEASIBLE, value)
    if max(abs(value), error) > ZERO:
        return None
    violation = -witness.margin
    if violation <= 10 * ZERO and violation * witness.size <= _ATTAINED:
        return Margin(Verdict.BOUNDARY, 0.0, note=f"both to within {10 * ZERO:g}")
    note = f"to within {ZERO:g}; no feasible point of moderate size was found"
    return Margin(Verdict.NO_INTERIOR, 0.0, note=note)


def _unsettled(witness: Witness, reason: str) -> Margin:
    if witness.margin > 0:
        return Margin(Verdict.STRICT, witness.margin, True, reason)
    return Margin(Verdict.UNDETERMINED, note=reason)


def _primal_problem(witnesses: Witnesses) -> Problem:
    """Minimise -t with F(x) - tI PSD, Gx + g >= t, Ax + a = 0 and t <= 1."""
    problem = witnesses.problem
    m = problem.m
    last = np.eye(1, m + 1, m)
    rows = sp.hstack([problem.G, sp.csr_array(-np.ones((len(problem.g), 1)))])
    return Problem(
        -last,
        *map(_with_shift, problem.blocks),
        inequalities=(sp.vstack([rows, sp.csr_array(-last)]), np.append(problem.g, 1.0)),
        equalities=(sp.hstack([problem.A, sp.csr_array((len(problem.a), 1))]), problem.a),
    )


def _with_shift(block: Block) -> Block:
    diagonal = np.arange(block.order)
    shift = (np.full(block.order, block.m + 1), diagonal, diagonal, -np.ones(block.order))
    entries = Entries._make(map(np.append, block.entries(), shift))
    return SparseBlock.from_entries(block.order, block.m + 1, entries)


def _interpret_primal(witnesses: Witnesses, solution: Solution) -> tuple[float, Witness]:
    assert solution.x is not None
    return float(solution.x[-1]), witnesses.primal(solution.x[:-1])


def _dual_problem(witnesses: Witnesses) -> Problem:
    """The problem whose (D) minimises s >= 0 with Z = Y + (1 - s) I feasible and Y PSD.

    With e = (tr Fi + (G'1)_i): minimise (c - e)'x with sum xi Fi PSD, Gx >= 0, Ax = 0, e'x <= 1.
    """
    problem, traces = witnesses.problem, identity_traces(witnesses.problem)[1:]
    return Problem(
        problem.c - traces,
        *problem.without_constant().blocks,
        inequalities=(
            sp.vstack([problem.G, sp.csr_array(-traces[None])]),
            np.append(np.zeros(len(problem.g)), 1.0),
        ),
        equalities=(problem.A, np.zeros(len(problem.a))),
    )


def _interpret_dual(witnesses: Witnesses, solution: Solution) -> tuple[float, Witness]:
    assert solution.grids is not None
    assert solution.u is not None
    assert solution.w is not None
    margin = 1 - float(solution.u[-1])
    matrices = [grid.matrix() + margin * np.eye(grid.points.shape[1]) for grid in solution.grids]
    return margin, witnesses.dual(matrices, solution.u[:-1] + margin, solution.w)


PRIMAL = Side(Witnesses.primal_guess, _primal_problem, _interpret_primal)
DUAL = Side(Witnesses.dual_guess, _dual_problem, _interpret_dual)
