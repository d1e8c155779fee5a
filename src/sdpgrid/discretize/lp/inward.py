"""Turns an almost feasible x into a feasible one, whose cost is an upper bound."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from sdpgrid.discretize.lp.points import GridProgram
from sdpgrid.discretize.lp.program import Verdict
from sdpgrid.linalg.arrays import Array, dense, max_abs
from sdpgrid.model.blocks import Block, DenseBlock, as_sparse
from sdpgrid.model.problem import Problem

# Linear constraints hold only as well as an LP's vertex meets them. The data is of size 1.
_LINEAR_SLACK = 1e-10
# A smaller margin is lost in the LP's tolerance, and is no sign of an interior.
_LEAST_MARGIN = 1e-8
_MARGIN_ROUNDS = 200
# A direction with a lower eigenvalue than this is too poor a likeness of I to be worth following.
_LEAST_GAIN = 0.05
# The way back to the boundary stops this much short of it, to stay inside despite rounding.
_STANDOFF = 1e-6


class Inward(NamedTuple):
    """A step along `direction` raises every eigenvalue of F(x) by at least its length."""

    direction: Array
    problem: Problem

    def lifted(self, x: Array, amount: float) -> Array | None:
        """None if the step breaks a linear constraint."""
        moved = x + amount * self.direction
        return moved if _meets_linear(self.problem, moved) else None


def find_inward(problem: Problem, lowest: Callable[[Array], float]) -> Inward | None:
    """The combination of F1 to Fm that is nearest to I, if it is positive definite.

    `lowest` gives the least eigenvalue of the combination of F0 to Fm with these weights.
    """
    if problem.m == 0 or not problem.blocks:
        return None
    gram, traces = np.zeros((problem.m, problem.m)), np.zeros(problem.m)
    for products, diagonals in map(_gram_and_traces, problem.blocks):
        gram += products[1:, 1:]
        traces += diagonals[1:]
    basis = scipy.linalg.null_space(dense(problem.A)) if len(problem.a) else np.eye(problem.m)
    direction = basis @ np.linalg.lstsq(basis.T @ gram @ basis, basis.T @ traces)[0]
    gain = lowest(np.concatenate(([0.0], direction)))
    return Inward(direction / gain, problem) if gain > _LEAST_GAIN else None


def repair(
    problem: Problem, x: Array, points: Sequence[Array], seconds_left: Callable[[], float]
) -> Array | None:
    """A feasible point near x, or None if no strictly feasible one was found.

    For small dense blocks. x must meet the linear constraints, and solve the LP of `points`.
    """

    def lowest(weights: Array) -> float:
        values = (np.linalg.eigvalsh(block.combine(weights))[0] for block in problem.blocks)
        return float(min(values, default=math.inf))

    deficit = -lowest(np.concatenate(([1.0], x)))
    if deficit <= 0:
        return x if _meets_linear(problem, x) else None
    margin = max(2 * deficit, 10 * _LEAST_MARGIN)
    inward = find_inward(problem, lowest)
    inside = inward.lifted(x, margin) if inward else None
    while inside is None and margin >= _LEAST_MARGIN and seconds_left() > 0:
        inside = _solve_with_margin(problem, points, margin, seconds_left)
        margin /= 8
    if inside is None:
        return None
    for candidate in (_towards(problem.blocks, inside, x), inside):
        if lowest(np.concatenate(([1.0], candidate))) >= 0 and _meets_linear(problem, candidate):
            return candidate
    return None


def _solve_with_margin(
    problem: Problem, points: Sequence[Array], margin: float, seconds_left: Callable[[], float]
) -> Array | None:
    """Ask for y'F(x)y >= margin, at more and more eigenvectors, until F(x) is clearly definite."""
    program, shift = GridProgram(problem), margin * np.eye(1, problem.m + 1)
    for _ in range(_MARGIN_ROUNDS):
        blocks = zip(problem.blocks, points, strict=True)
        program.add_points(points, [block.quadratic_forms(new) - shift for block, new in blocks])
        if seconds_left() <= 0 or program.solve(seconds_left()) != Verdict.OPTIMAL:
            return None
        x = program.vertex().x
        spectra = [np.linalg.eigh(block.at(x)) for block in problem.blocks]
        if all(values[0] > margin / 10 for values, _ in spectra):
            return x
        points = [vectors.T[values < 0.9 * margin] for values, vectors in spectra]
    return None


def _towards(blocks: Sequence[Block], inside: Array, outside: Array) -> Array:
    """The last feasible point on the segment."""
    try:
        pencils = [(block.at(outside), block.at(inside)) for block in blocks]
        lowest = min(scipy.linalg.eigvalsh(*pencil, check_finite=False)[0] for pencil in pencils)
    except np.linalg.LinAlgError:
        return inside
    share = (1 - _STANDOFF) / (1 - min(float(lowest), 0.0))
    return inside + share * (outside - inside)


def _meets_linear(problem: Problem, x: Array) -> bool:
    if len(problem.g) and (problem.G @ x + problem.g).min() < -_LINEAR_SLACK:
        return False
    return len(problem.a) == 0 or max_abs(problem.A @ x + problem.a) <= _LINEAR_SLACK


def _gram_and_traces(block: Block) -> tuple[Array, Array]:
    """tr Fi Fj and tr Fi."""
    if isinstance(block, DenseBlock):
        flat = block.matrices.reshape(block.m + 1, -1)
        return flat @ flat.T, block.matrices.trace(axis1=1, axis2=2)
    stored = as_sparse(block)
    gram = stored.values.T @ (sp.diags_array(stored.multiplicity) @ stored.values)
    return dense(gram), stored.values.T @ (2 - stored.multiplicity)
