"""The grid's first points, and how their number grows and shrinks."""

import math

import numpy as np

from sdpgrid.discretize.moving.form import Form
from sdpgrid.discretize.moving.lagrangian import Iterate, Lagrangian
from sdpgrid.discretize.moving.operators import row_products
from sdpgrid.linalg.arrays import Array
from sdpgrid.model.solution import Status
from sdpgrid.tracking.divergence import may_have_diverged
from sdpgrid.tracking.progress import Stop, memory_shortfall
from sdpgrid.tracking.tracker import Tracker

# Multiples of the penalties at which each term is as large as the cost at the start.
_FIRST_PENALTY = 1.0
_FACE_PENALTY = 3.0
_MOST_SPREAD = 10.0
# Each is a third of the last, so this many reach rounding.
_TRIAL_LENGTHS = 30
# The arrays of R's size that a round of Newton steps holds at once.
_COPIES = 20


def random_points(form: Form, count: int, rng: np.random.Generator) -> Array:
    """Of about the right size."""
    count = enough_points(form, count)
    factor = rng.standard_normal((form.rows, count)) / math.sqrt(count)
    if not len(form.spheres.variables) and form.targets.any():
        reached = np.linalg.norm(form.constraints.traces(factor, factor))
        factor *= math.sqrt(np.linalg.norm(form.targets) / reached) if reached else 1
    return form.spheres.normalised(factor)


def warm_start(
    tracker: Tracker, form: Form, rng: np.random.Generator
) -> tuple[Array | None, Array | None]:
    """R and x, as far as the run's start has them."""
    if tracker.start is None:
        return None, None
    x, dual, _ = tracker.start
    if x is not None and may_have_diverged(x[form.face.direction == 0]):
        return None, None
    tracker.details["warm_start"] = True
    # An interior-point method's Z has full rank, most of it at the level of the tolerance.
    if dual is None or not (factor := form.factor(dual, 10 * tracker.settings.tol)).any():
        return None, x
    check_memory(tracker, *factor.shape)
    is_empty = form.spheres.total(row_products(factor, factor)) == 0
    is_empty &= form.spheres.total(np.ones(form.rows)) > 0
    factor[is_empty] = rng.standard_normal((np.count_nonzero(is_empty), factor.shape[1]))
    return form.spheres.normalised(factor), x


def check_memory(tracker: Tracker, rows: int, points: int, copies: int = _COPIES) -> None:
    if shortfall := memory_shortfall(8 * copies * rows * points, tracker.settings):
        raise Stop(Status.MEMORY_LIMIT, f"{points} points need {shortfall}")


def enough_points(form: Form, count: int) -> int:
    """No more than `count`: some optimum has k (k + 1) / 2 <= m (Barvinok and Pataki)."""
    return min(count, int(form.orders.max()), math.isqrt(2 * form.problem.m) + 1)


def first_iterate(form: Form, factor: Array, x: Array | None = None) -> Iterate:
    """With penalties that balance the cost at these points, which must be on the spheres."""
    multipliers = form.equalities.nearest(0 * form.targets if x is None else form.multipliers(x))
    if form.limits:
        multipliers = np.clip(multipliers, *form.limits)
    cost = form.cost_norm + float(np.linalg.norm(multipliers)) or 1.0
    penalty = _FIRST_PENALTY * cost / float(np.linalg.norm(factor.T @ factor))
    # A few constraints must hold back a cost that pulls on many more entries.
    penalty *= np.clip(form.cost_spread, 1, _MOST_SPREAD)
    face_penalty = _FACE_PENALTY * cost / math.sqrt(form.rows)
    face_term = np.zeros_like(factor) if form.face.basis.shape[1] else None
    return Iterate(Lagrangian(form, multipliers, penalty, face_penalty), factor, face_term)


def widened(iterate: Iterate, vectors: Array) -> Iterate:
    """Add the vectors as points, at the common length that lowers the Lagrangian most."""
    if not vectors.size:
        return iterate
    best = iterate
    # Z may be 0 or nearly so; then the penalty says how far to go.
    weight = np.vdot(vectors, vectors)
    length = math.sqrt(np.vdot(iterate.factor, iterate.factor) / weight / iterate.factor.shape[1])
    length = max(length, 4 / math.sqrt(iterate.lagrangian.penalty))
    for _ in range(_TRIAL_LENGTHS):
        trial = iterate.moved_to(np.hstack((iterate.factor, length * vectors)))
        if trial.value < best.value:
            best = trial
        elif best is not iterate or abs(trial.value - best.value) < iterate.noise:
            break
        length /= 3
    return best


def without_gap(iterate: Iterate, prices: Array) -> Iterate:
    """Moved a little, so that the residuals times these prices sum to 0.

    That sum is the duality gap. Where x is large it is the last error to fall, though it is only
    one equation.
    """
    form, factor = iterate.form, iterate.factor
    is_held = np.zeros(len(prices), dtype=bool) if iterate.excess is None else iterate.excess != 0
    step = form.constraints.combine(prices * ~is_held) @ factor
    step -= form.spheres.mean(row_products(step, factor))[:, None] * factor
    length = prices @ iterate.residual / (2 * np.vdot(step, step) or np.inf)
    return iterate.moved_to(factor - length * step)


def compressed(
    form: Form, factor: Array, face_term: Array | None, share: float
) -> tuple[Array, Array | None]:
    """Make each block's points orthogonal, and drop those lighter than `share` of its heaviest."""
    old = [factor] if face_term is None else [factor, face_term]
    new = [np.zeros(factor.shape) for _ in old]
    for rows in form.classes:
        weights, rotation = _principal_axes(factor[rows])
        rotation = rotation * (weights > share * weights[:, :1])[:, None]
        for source, target in zip(old, new, strict=True):
            target[rows, : weights.shape[1]] = source[rows] @ rotation
    count = max(1, int(new[0].any(axis=0).sum()))
    face_term = None if face_term is None else new[1][:, :count].copy()
    return form.spheres.normalised(new[0][:, :count]), face_term


def _principal_axes(blocks: Array) -> tuple[Array, Array]:
    """The squared singular values of each (n, k) block, descending, and its right vectors."""
    if blocks.shape[1] < blocks.shape[2]:
        _, values, axes = np.linalg.svd(blocks, full_matrices=False)
        return values**2, axes.mT
    weights, axes = np.linalg.eigh(blocks.mT @ blocks)
    return weights[:, ::-1], axes[:, :, ::-1]
