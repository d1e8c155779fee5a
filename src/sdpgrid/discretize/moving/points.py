"""The grid's first points, and how their number grows and shrinks."""

import math

import numpy as np

from sdpgrid.discretize.moving.form import Form
from sdpgrid.discretize.moving.lagrangian import Iterate, Lagrangian
from sdpgrid.linalg.arrays import Array

# Multiples of the penalties at which each term is as large as the cost at the start.
_FIRST_PENALTY = 1.0
_FACE_PENALTY = 3.0
# Each is a third of the last, so this many reach rounding.
_TRIAL_LENGTHS = 30


def first_iterate(form: Form, count: int, rng: np.random.Generator) -> Iterate:
    """Random points of about the right size, and penalties that balance the cost there."""
    # Some optimum has k (k + 1) / 2 <= m (Barvinok and Pataki).
    count = min(count, int(form.orders.max()), math.isqrt(2 * form.problem.m) + 1)
    factor = rng.standard_normal((form.rows, count)) / math.sqrt(count)
    if not len(form.spheres.variables) and form.targets.any():
        reached = np.linalg.norm(form.constraints.traces(factor, factor))
        factor *= math.sqrt(np.linalg.norm(form.targets) / reached) if reached else 1
    factor = form.spheres.normalised(factor)
    multipliers = form.equalities.nearest_to_zero()
    cost = form.cost_norm + float(np.linalg.norm(multipliers)) or 1.0
    penalty = _FIRST_PENALTY * cost / float(np.linalg.norm(factor.T @ factor))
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


def compressed(iterate: Iterate, share: float) -> Iterate:
    """Make each block's points orthogonal, and drop those lighter than `share` of its heaviest."""
    factor = np.zeros_like(iterate.factor)
    face_term = None if iterate.face_term is None else np.zeros_like(factor)
    for rows in iterate.form.classes:
        blocks = iterate.factor[rows]
        weights, rotation = _principal_axes(blocks)
        rotation = rotation * (weights > share * weights[:, :1])[:, None]
        factor[rows, : weights.shape[1]] = blocks @ rotation
        if face_term is not None and iterate.face_term is not None:
            face_term[rows, : weights.shape[1]] = iterate.face_term[rows] @ rotation
    count = max(1, int(factor.any(axis=0).sum()))
    factor = iterate.form.spheres.normalised(factor[:, :count])
    return Iterate(
        iterate.lagrangian, factor, None if face_term is None else face_term[:, :count].copy()
    )


def _principal_axes(blocks: Array) -> tuple[Array, Array]:
    """The squared singular values of each (n, k) block, descending, and its right vectors."""
    if blocks.shape[1] < blocks.shape[2]:
        _, values, axes = np.linalg.svd(blocks, full_matrices=False)
        return values**2, axes.mT
    weights, axes = np.linalg.eigh(blocks.mT @ blocks)
    return weights[:, ::-1], axes[:, :, ::-1]
