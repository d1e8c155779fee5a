"""Lorentz boosts that leave a second-order cone no thin direction.

They are to these cones what `congruence` is to a block. Along an axis e, the cone is
(t + e'u)(t - e'u) >= |the rest of u|^2. Where all the data has a far smaller t - e'u than t + e'u,
a violation on that side is too small to see. A boost multiplies one and divides the other.
"""

import numpy as np
import scipy.sparse as sp

from sdpgrid.cones.second_order import SecondOrder
from sdpgrid.linalg.arrays import Array, Sparse
from sdpgrid.linalg.rank import VANISHING
from sdpgrid.model.problem import Problem

# A cone is thin if its two sides have this ratio, and as good as balanced above the second.
_THIN = 0.03
_BALANCED = 0.5
# The axis is found better as the cone gets rounder.
_MAX_SWEEPS = 8
# A boost by this factor magnifies the data's rounding to 1e-6.
_LARGEST_FACTOR = 1e5
# A boost fills the rows that its axis touches. It may make this many entries in a cone.
_MAX_ENTRIES = 1e5


def find_boosts(problem: Problem, norms: Array) -> Sparse | None:
    """A matrix that keeps the cones, to multiply H and h by; None if no cone is thin.

    `norms` are those of F0 to Fm over all the constraints.
    """
    if not any(problem.cones.second_order()):
        return None
    whole = sp.hstack((sp.csr_array(problem.h[:, None]), problem.H), format="csr")
    whole.data /= norms[whole.indices]
    found = [
        _boosts(cones, whole[rows]) if isinstance(cones, SecondOrder) else None
        for cones, rows in problem.cones
    ]
    if all(part is None for part in found):
        return None
    pairs = zip(found, problem.cones.parts, strict=True)
    return sp.block_diag([sp.eye_array(k.size) if B is None else B for B, k in pairs], format="csr")


def _boosts(cones: SecondOrder, rows: Sparse) -> Sparse | None:
    turning = cones.turning()
    rows, total, spent = turning @ rows, None, np.ones(cones.count)
    for _ in range(_MAX_SWEEPS):
        # The axis along which the columns lean, as the sum of their Jordan squares shows it.
        leaning = rows.multiply(rows[cones.starts[cones.owner]]).sum(axis=1)
        axis, head = cones.unit(leaning * (cones.position > 0)), 1.0 * (cones.position == 0)
        rays = cones.by_cone(head + axis), cones.by_cone(head - axis)
        wide, thin = (np.sqrt((ray.T @ rows).power(2).sum(axis=1)) for ray in rays)
        touched = head + axis != 0
        fill = cones.sums(1.0 * touched) * cones.sums(touched * (1 + np.diff(rows.indptr)))
        is_thin = (VANISHING * wide < thin) & (thin < np.where(spent > 1, _BALANCED, _THIN) * wide)
        is_thin &= (fill <= _MAX_ENTRIES) & (spent < _LARGEST_FACTOR)
        if not is_thin.any():
            break
        factor = np.sqrt(np.divide(wide, thin, out=np.ones(cones.count), where=is_thin))
        factor = np.minimum(factor, np.maximum(_LARGEST_FACTOR / spent, 1))
        step = sp.eye_array(cones.size, format="csr")
        for ray, change in zip(rays, (1 / factor - 1, factor - 1), strict=True):
            step = step + ray @ sp.diags_array(change / 2) @ ray.T
        rows, total, spent = step @ rows, step if total is None else step @ total, spent * factor
    return None if total is None else turning @ total @ turning
