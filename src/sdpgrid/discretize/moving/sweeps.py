"""Over-relaxed sweeps, for a sparse cost where the fixed diagonal is the only constraint.

With the other rows held, the best row of R is minus its row of cost R, normalised. Rows that the
cost does not couple move together. Overshooting that best row acts as momentum that, unlike that
of conjugate gradients, needs no restart as the Hessian changes.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from sdpgrid.discretize.moving.form import Form
from sdpgrid.discretize.moving.lagrangian import Iterate
from sdpgrid.discretize.moving.operators import row_products
from sdpgrid.linalg.arrays import Indices, Sparse

# Each colour costs some calls, which few rows would not repay.
_MAX_COLOURS = 40
# Sweep t overshoots by the factor 2 / (1 + _DAMPING / t), so no spectral gap need be known.
_DAMPING = 4.0
# Enough that a round's search for eigenvectors does not cost more than its sweeps.
_FIRST_SWEEPS = 60
# A round adds this share of the sweeps so far.
_GROWTH = 0.7
# What is left after so many sweeps is better done by Newton steps.
_MAX_SWEEPS = 3000
# The rows that move at once are few enough to stay in cache.
_MAX_ROWS = 4096
# Keeps a row without neighbours from dividing by 0, within the range of single precision.
_TINY = 1e-30


class Sweeps:
    """Block coordinate descent on the rows of R, a colour at a time."""

    def __init__(self, coupling: Sparse, colours: Indices, order: Indices, dtype: Any) -> None:
        """`colours` is by row, and `order` lists the rows by colour."""
        self.count = 0
        self.is_spent = False
        self._order, self._dtype = order, dtype
        # Only the direction of a row's gradient matters, so any scale fits single precision.
        sizes = abs(coupling).sum(axis=1)
        couplings = sp.diags_array(-1 / np.where(sizes > 0, sizes, 1)) @ coupling
        couplings = couplings[order][:, order].astype(dtype)
        ends = np.union1d(np.cumsum(np.bincount(colours)), np.arange(0, len(order), _MAX_ROWS))
        self._parts = [
            (slice(start, stop), couplings[start:stop]) for start, stop in pairwise(ends)
        ]

    @staticmethod
    def plan(form: Form, dtype: Any) -> "Sweeps | None":
        """None if the problem is not of this kind."""
        cost = form.cost
        is_plain = not (form.constraints.count or form.face.basis.shape[1] or len(cost.weights))
        if not (is_plain and len(form.spheres.variables) == form.rows and sp.issparse(cost.matrix)):
            return None
        coupling = sp.csr_array(cost.matrix - sp.diags_array(cost.matrix.diagonal()))
        # In breadth-first order, a bipartite pattern gets two colours however it is numbered.
        order = reverse_cuthill_mckee(coupling, symmetric_mode=True)[::-1]
        colours = _greedy_colours(coupling, order)
        if colours.max() >= _MAX_COLOURS:
            return None
        return Sweeps(coupling, colours, order[np.argsort(colours[order], kind="stable")], dtype)

    def relax(self, iterate: Iterate, check_clock: Callable[[], None]) -> Iterate:
        """One round of sweeps. None of them raises the cost, but for rounding."""
        factor = iterate.factor[self._order].astype(self._dtype, copy=False)
        for _ in range(max(_FIRST_SWEEPS, int(_GROWTH * self.count))):
            check_clock()
            self.count += 1
            overshoot = max(1.2, 2 / (1 + _DAMPING / self.count))
            for rows, couplings in self._parts:
                moved, own = couplings @ factor, factor[rows]
                lengths = np.sqrt(row_products(moved, moved) + _TINY)
                moved *= (overshoot / (overshoot - 1) / lengths)[:, None]
                moved -= own
                np.multiply(moved, (1 / np.sqrt(row_products(moved, moved)))[:, None], out=own)
        restored = np.empty(factor.shape)
        restored[self._order] = factor
        relaxed = iterate.moved_to(restored)
        self.is_spent = self.count >= _MAX_SWEEPS or relaxed.value > iterate.value - iterate.noise
        return relaxed


def _greedy_colours(coupling: Sparse, order: Indices) -> Indices:
    """Each row in turn takes the first colour that no neighbour has."""
    colours, starts = [-1] * len(order), coupling.indptr.tolist()
    for row in order.tolist():
        taken = {colours[j] for j in coupling.indices[starts[row] : starts[row + 1]].tolist()}
        colour = 0
        while colour in taken:
            colour += 1
        colours[row] = colour
    return np.array(colours)
