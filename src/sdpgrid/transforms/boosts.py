"""Lorentz boosts that leave a second-order cone no thin direction.

They are to these cones what `congruence` is to a block. With f_i the cone's part of column i, the
sum of the Jordan squares of the f_i has two eigenvalues. Where one is far smaller, all the data
lies near one ray of the boundary, and a violation on the opposite side is too small to see.
"""

import numpy as np
import scipy.sparse as sp

from sdpgrid.cones.second_order import SecondOrder
from sdpgrid.linalg.arrays import Array, Sparse
from sdpgrid.model.problem import Problem

# A cone is thin if the eigenvalues have this ratio, and as good as balanced above the second.
_THIN = 1e-3
_BALANCED = 0.25
_MAX_SWEEPS = 8
# The lower eigenvalue is a difference, so one sweep can trust no smaller ratio than this.
_RESOLVED = 1e-12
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
        squares = 2 * rows.multiply(rows[cones.starts[cones.owner]]).sum(axis=1)
        axis = squares * (cones.position > 0)
        trace, radius = cones.sums(rows.power(2).sum(axis=1)), cones.norms(axis)
        ratio = (trace - radius) / (trace + radius).clip(1e-300)
        touched = (axis != 0) | (cones.position == 0)
        fill = cones.sums(1.0 * touched) * cones.sums(touched * (1 + np.diff(rows.indptr)))
        is_thin = (ratio < np.where(spent > 1, _BALANCED, _THIN)) & (radius > 0)
        is_thin &= (fill <= _MAX_ENTRIES) & (spent < _LARGEST_FACTOR)
        axis /= np.where(is_thin, radius, np.inf)[cones.owner]
        if not is_thin.any():
            break
        heads, tails = cones.by_cone(1.0 * (cones.position == 0)), cones.by_cone(axis)
        # Data that lies wholly on the ray has no thin side to magnify, only rounding.
        along = (heads + tails) @ ((heads + tails).T @ rows) / 2
        is_thin &= cones.sums((rows - along).power(2).sum(axis=1)) > 1e-26 * trace
        if not is_thin.any():
            break
        factor = np.minimum(ratio.clip(_RESOLVED) ** -0.25, _LARGEST_FACTOR / spent)
        factor = np.where(is_thin, factor, 1.0)
        step = sp.eye_array(cones.size, format="csr")
        for ray, change in ((heads + tails, 1 / factor - 1), (heads - tails, factor - 1)):
            step = step + ray @ sp.diags_array(change / 2) @ ray.T
        rows, total, spent = step @ rows, step if total is None else step @ total, spent * factor
    return None if total is None else turning @ total @ turning
