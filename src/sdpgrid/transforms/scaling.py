"""Equilibration: units for rows and variables in which the largest entries are near 1."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.linalg import lsqr

from sdpgrid.cones.base import ROTATED
from sdpgrid.linalg.arrays import (
    Array,
    Indices,
    Mask,
    Sparse,
    median,
    nonzero_places,
    numbered,
    raise_at,
)
from sdpgrid.linalg.compressed import counts, from_counts, lines
from sdpgrid.linalg.rank import VANISHING
from sdpgrid.model.blocks import Outline, as_sparse
from sdpgrid.model.problem import Problem

# Each sweep halves the logarithm of the imbalance, so this covers the range of a double.
_MAX_SWEEPS = 12
# Rows within this factor of 1 are as good as balanced.
_BALANCED = 1.2
# Rows whose scales differ by less than this share one, which keeps an identity an identity.
EVEN_ROWS = 4.0
# Constraints whose sizes differ by more than this factor are suspected of being in other units.
UNEVEN = 1e3
# Up to this many, a fit's normal equations cost less than iterations. The ridge makes them regular.
_FEW_UNKNOWNS, _RIDGE = 300, 1e-8


@dataclass(frozen=True, eq=False)
class Scaling:
    """The scaled problem has the matrices variables[i] D Fi D, with D = diag(blocks[b])."""

    variables: Array
    blocks: tuple[Array, ...]
    inequalities: Array
    equalities: Array
    cones: Array
    constant: float
    """The largest entry of F0, g, a and h in the new units."""
    least_reach: float
    """The least size of x that a row's constant calls for, as a share of the typical one."""


def equilibrate(
    problem: Problem, natural_x: Array | None = None, parts: Indices | None = None
) -> Scaling:
    """Normalise the variables, balance the rows (Ruiz), then normalise the variables again.

    Starting with the variables makes the result independent of their units, and of that of F.
    F0 is given the weight at which it decides no row's scale. But constants can be of very unlike
    sizes: far bounds beside ordinary ones, or ordinary ones beside small margins. The data cannot
    tell which, so then `natural_x`, if given, says what size each variable is expected to have.

    If the last block is a join of several, `parts` says which of them each of its rows is from.
    """
    sizes = [block.largest_entries() for block in problem.psd_blocks]
    entries, weights = _constraint_sizes(problem, sizes, parts), np.zeros(problem.m + 1)
    raise_at(weights, *entries[1:])
    weights = _reciprocal(weights)
    weights = _weights_across_units(*entries, weights, natural_x is not None)
    outline, count = _outline(problem, weights[1:])
    constants, variables = (outline.by_row(part, count) for part in outline[2:])
    if problem.cones:
        conic = np.abs(problem.h), _row_maxima(problem.H, weights[1:])
        in_cones = map(problem.cones.maxima, conic)
        constants, variables = map(np.append, (constants, variables), in_cones)
    unit, least = _unit_of_x(constants, variables, weights, natural_x)
    rows = _balance(outline, np.maximum(outline.constant / unit, outline.variables), count)
    orders = (*(block.order for block in problem.psd_blocks), len(problem.g), len(problem.a))
    bounds = pairwise(accumulate(orders, initial=0))
    *blocks, inequalities, equalities = (rows[start:stop] for start, stop in bounds)
    cones = _cone_scale(problem, conic[0] / unit, conic[1]) if problem.cones else np.zeros(0)
    linear = inequalities**2, equalities**2, cones
    sizes = [
        block.largest_entries(rows) for block, rows in zip(problem.psd_blocks, blocks, strict=True)
    ]
    largest = _largest_entries(problem, sizes, linear)
    return Scaling(_reciprocal(largest[1:]), tuple(blocks), *linear, float(largest[0]), least)


def equilibrate_table(
    sizes: Array, row: Indices, column: Indices, owner: Indices
) -> tuple[Array, Array, float]:
    """`equilibrate` for the magnitudes of a `Table`, where `owner` numbers each row's constraint.

    It gives D, the largest entry of each D Fi D, and the least reach.
    """
    weights = _reciprocal(sizes.max(axis=0))
    relative = sizes[:, 1:] * weights[1:]
    if np.count_nonzero(relative > 1 / UNEVEN) < np.count_nonzero(relative > 0):
        merged = np.maximum.reduceat(sizes, np.flatnonzero(np.diff(owner[row], prepend=-1)))
        used = nonzero_places(merged)
        weights = _weights_across_units(used[0], used[1], merged[used], weights, False)
        relative = sizes[:, 1:] * weights[1:]
    outline = Outline(row, column, sizes[:, 0], relative.max(axis=1))
    constants, variables = (outline.by_row(part, len(owner)) for part in outline[2:])
    unit, least = _unit_of_x(constants, variables, weights, None)
    rows = _balance(outline, np.maximum(outline.constant / unit, outline.variables), len(owner))
    return rows, (sizes * (rows[row] * rows[column])[:, None]).max(axis=0), least


def stays_balanced(problem: Problem, is_kept: Mask) -> bool:
    """Whether an equilibrated problem is still that without its other variables."""

    def largest(weights: Array) -> Array:
        return np.append(_outline(problem, weights)[0].variables, _row_maxima(problem.H, weights))

    after, before = largest(is_kept.astype(float)), largest(np.ones(problem.m))
    return keeps_sizes(after, before, problem.c, is_kept)


def keeps_sizes(after: Array, before: Array, cost: Array, is_kept: Mask | Array) -> bool:
    """The same, from the largest entry of F1 to Fm at each position."""
    return bool(is_kept[np.abs(cost).argmax()] and not np.count_nonzero(before > EVEN_ROWS * after))


def evened(rows: Array) -> Array:
    """A block's D, or one scale for all its rows."""
    if not (least := rows.min()) < rows.max() <= EVEN_ROWS * least:
        return rows
    return np.full_like(rows, median(rows))


def _unit_of_x(
    constants: Array, variables: Array, weights: Array, natural_x: Array | None
) -> tuple[float, float]:
    """From the largest entries of each row. The least reach comes second."""
    has_both = (constants > 0) & (variables > 0)
    # The size of x at which a row's constant starts to matter.
    reaches = constants[has_both] / variables[has_both]
    unit = reaches.max(initial=0.0) or 1 / weights[0]
    if natural_x is not None and unit > UNEVEN * reaches.min(initial=unit):
        unit = min(max(median(natural_x / weights[1:]), reaches.min()), unit)
    return unit, float(reaches.min(initial=unit) / unit)


def _cone_scale(problem: Problem, constants: Array, variables: Array) -> Array:
    """An epigraph's variable has no unit but the one that its cone gives it, so it has no say."""
    largest, H = np.maximum(constants, variables), problem.H
    for cones, rows in problem.cones:
        if cones.kind == ROTATED:
            uses = sum(np.bincount(part.indices, minlength=problem.m) for part, _ in problem.rows)
            for block in problem.psd_blocks:
                uses += block.largest_entries()[1:] > 0
            first = rows.start + cones.starts
            is_own = (constants[first] == 0) & (abs(H[first]) @ (uses > 1) == 0)
            largest[first[is_own]] = 0.0
    return problem.cones.row_scale(largest)


def _outline(problem: Problem, weights: Array) -> tuple[Outline, int]:
    """Of the blocks and the linear rows as one block-diagonal matrix, and its order."""
    parts, start = [], 0
    for block in problem.psd_blocks:
        row, column, *sizes = block.outline(weights)
        parts.append((row + start, column + start, *sizes))
        start += block.order
    for matrix, vector in ((problem.G, problem.g), (problem.A, problem.a)):
        if len(vector) or not parts:
            rows = np.arange(start, start + len(vector))
            parts.append((rows, rows, np.abs(vector), _row_maxima(matrix, weights)))
            start += len(vector)
    return Outline._make(map(np.concatenate, zip(*parts, strict=True))), start


def _weights_across_units(
    row: Indices, column: Indices, size: Array, weights: Array, heeds_constants: bool
) -> Array:
    """Other weights, if the constraints are in units of their own. From `_constraint_sizes`.

    Otherwise a variable that appears in a small constraint only would be magnified until it hid
    the rest of that constraint. A least-squares fit to the logarithms of the sizes (Curtis and
    Reid, 1972) depends on no unit. Stray small entries mislead it, so it must explain the sizes.
    """
    if not heeds_constants:
        is_variable = column > 0
        row, column, size = row[is_variable], column[is_variable], size[is_variable]
    relative = size * weights[column]
    if relative.min(initial=1.0) * UNEVEN > 1:
        return weights
    count = int(row.max()) + 1
    row_largest = np.zeros(count)
    raise_at(row_largest, row, size)
    real = np.maximum(relative, size / row_largest[row]) > VANISHING
    row, column, logs = row[real], column[real], np.log(relative[real].clip(1e-300))
    fit = _sum_fit(row, count + column, logs, count + len(weights))
    means = np.bincount(column, logs)[column] / np.bincount(column)[column]
    misfit = fit[row] + fit[count + column] - logs
    is_explained = 2 * np.linalg.norm(misfit) < np.linalg.norm(logs - means)
    if not is_explained or np.ptp(fit[row]) < np.log(UNEVEN):
        return weights
    largest = np.zeros(len(weights))
    raise_at(largest, column, np.exp(logs - fit[row]))
    return weights * _reciprocal(largest)


def _sum_fit(first: Indices, second: Indices, targets: Array, size: int) -> Array:
    """The shortest z that brings z[first] + z[second] nearest the targets. No pair is repeated."""
    ends = np.concatenate((first, second))
    if size > _FEW_UNKNOWNS:
        pairs = np.column_stack((first, second)).ravel()
        incidence = from_counts(np.ones(len(ends)), pairs, np.full(len(first), 2), size)
        return np.asarray(lsqr(incidence, targets, atol=1e-4, btol=1e-4, iter_lim=100)[0])
    normal = np.diag(np.bincount(ends, minlength=size) + _RIDGE)
    normal[first, second] = normal[second, first] = 1.0
    right = np.bincount(ends, np.concatenate((targets, targets)), size)
    return np.asarray(lapack.dposv(normal.T, right, overwrite_a=True)[1])


def _constraint_sizes(
    problem: Problem, in_blocks: list[Array], parts: Indices | None
) -> tuple[Indices, Indices, Array]:
    """The largest entry of each Fi in each block, row or cone that has one, as (which, i, size)."""
    found, count = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))], 0
    is_join = parts is not None and len(parts) and parts[-1] > 0
    for sizes in in_blocks[:-1] if is_join else in_blocks:
        used = sizes.nonzero()[0]
        found.append((np.full(len(used), count), used, sizes[used]))
        count += 1
    if parts is not None and is_join:
        matrix, row, _, value = as_sparse(problem.psd_blocks[-1]).entries()
        found.append(_largest_of_each(count + parts[row], matrix, np.abs(value), problem.m))
        count += parts[-1] + 1
    for matrix, vector in problem.rows:
        if len(vector):
            used = vector.nonzero()[0]
            row = np.concatenate((lines(matrix), used))
            column = np.concatenate((matrix.indices + 1, 0 * used))
            size = np.abs(np.concatenate((matrix.data, vector[used])))
            if matrix is problem.H:
                row, column, size = _largest_of_each(
                    problem.cones.owner[row], column, size, problem.m
                )
            found.append((count + row, column, size))
            count += len(vector)
    row, column, size = map(np.concatenate, zip(*found, strict=True))
    return row, column, size


def _largest_of_each(
    row: Indices, column: Indices, size: Array, m: int
) -> tuple[Indices, Indices, Array]:
    pairs = row.astype(np.int64) * (m + 1) + column
    keys, place = numbered(pairs, int(pairs.max(initial=0)) + 1)
    largest = np.zeros(len(keys))
    raise_at(largest, place, size)
    return keys // (m + 1), keys % (m + 1), largest


def _largest_entries(problem: Problem, in_blocks: list[Array], scales: Sequence[Array]) -> Array:
    """The largest scaled entry of the constant, then of each variable: (m + 1,)."""
    largest = np.zeros(problem.m + 1)
    for sizes in in_blocks:
        np.maximum(largest, sizes, out=largest)
    for (matrix, vector), rows in zip(problem.rows, scales, strict=True):
        if not len(rows):
            continue
        sizes = np.abs(matrix.data) * rows.repeat(counts(matrix))
        raise_at(largest, matrix.indices + 1, sizes)
        largest[0] = np.abs(vector * rows).max(initial=largest[0])
    return largest


def _balance(outline: Outline, sizes: Array, count: int) -> Array:
    """The diagonal D that brings the largest entry of each row of D sizes D near 1."""
    scale = np.ones(count)
    for _ in range(_MAX_SWEEPS if count else 0):
        step = _reciprocal(
            outline.by_row(sizes * scale[outline.row] * scale[outline.column], count)
        )
        scale *= np.sqrt(step)
        if max(step.max(), 1 / step.min()) < _BALANCED:
            break
    return scale


def _row_maxima(matrix: Sparse, column_weights: Array) -> Array:
    largest = np.zeros(matrix.shape[0])
    raise_at(largest, lines(matrix), np.abs(matrix.data) * column_weights.take(matrix.indices))
    return largest


def _reciprocal(sizes: Array) -> Array:
    """1 / sizes, and 1 for what is empty or too small to invert."""
    return 1 / np.where(sizes > 1e-300, sizes, 1.0)
