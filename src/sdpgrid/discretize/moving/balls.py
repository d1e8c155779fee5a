"""A form in which each sphere has one row that the cost couples to others.

The sphere's other rows are slacks, so that row, over the sphere's radius, lies in the unit ball.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from sdpgrid.discretize.moving.form import Form
from sdpgrid.discretize.moving.operators import row_products
from sdpgrid.linalg import kernels, thin
from sdpgrid.linalg.analyses import Analyses
from sdpgrid.linalg.arrays import Array, Indices, Sparse
from sdpgrid.linalg.blas import thread_count
from sdpgrid.linalg.compressed import absolute_row_sums, compressed, counts, lines

# The rows of one colour are taken from stretches this long, which stay in cache. A stretch is
# also many bandwidths long, since the gradient tells less of the deficit at its ends.
_STRETCH, _BANDWIDTHS = 2048, 8
# A thread needs this many entries between two meetings with the others.
_ENTRIES_A_STAGE = 1500
# From this many entries on, the end of a row's loop is a small part of its cost.
_LONG_ROW = 31


class Balls:
    """Minimise the sum of sizes_i (curvatures_i |u_i|^2 - u_i' (couplings U)_i) over |u_i| <= 1.

    The balls are numbered in the order of a sweep.
    """

    def __init__(self, form: Form, coupling: Sparse, diagonal: Array, analyses: Analyses) -> None:
        """The cost is `coupling` + diag(`diagonal`)."""
        self._spheres = spheres = form.spheres
        rows = slacks = np.arange(form.rows)
        radii = np.ones(form.rows)
        if len(spheres.variables) < form.rows:
            # In each sphere the coupled row comes first, and then the cheapest slack.
            members, firsts = spheres.members.indices, spheres.members.indptr[:-1]
            keys = diagonal[members], counts(coupling)[members] == 0, lines(spheres.members)
            ranked = members[np.lexsort(keys)]
            rows, slacks = ranked[firsts], ranked[firsts + (spheres.sizes > 1)]
            coupling, radii = _couplings(coupling, rows), np.sqrt(spheres.sizes)
        order, self.stages = analyses.of(("schedule", thread_count()), coupling, _schedule)
        self.rows, self._slacks, self._radii = rows[order], slacks[order], radii[order]
        self._diagonal = diagonal[self.rows]
        self.couplings = coupling = _couplings(coupling, order)
        self.latest = kernels.load().graphs.reaches(coupling.indptr, coupling.indices)[2]
        """Each ball's last neighbour before it, or -1."""
        if len(rows) < form.rows:
            coupling.data *= self._radii.repeat(counts(coupling)) * self._radii[coupling.indices]
        # Only the direction of a row's gradient matters, so any scale fits single precision.
        sizes = absolute_row_sums(coupling)
        self.sizes = np.where(sizes > 0, sizes, sizes.max() * np.finfo(float).eps)
        coupling.data /= (-self.sizes).repeat(counts(coupling))
        curvatures = (self._diagonal - diagonal[self._slacks]) * self._radii**2 / self.sizes
        self.curvatures = curvatures.clip(0, 1e30)

    @staticmethod
    def find(form: Form, analyses: Analyses) -> "Balls | None":
        """None if the problem is not of this kind."""
        cost = form.cost
        has_more = form.constraints.count or form.face.basis.shape[1] or len(cost.weights)
        if has_more or form.spheres.free_rows or not any(map(sp.issparse, cost.matrices)):
            return None
        (matrix,) = cost.matrices
        coupling = _couplings(matrix, np.arange(form.rows))
        if (form.spheres.members @ np.sign(counts(coupling))).max() != 1:
            return None
        return Balls(form, coupling, matrix.diagonal(), analyses)

    def rows_of(self, factor: Array) -> Array:
        return np.asarray(factor[self.rows] / self._radii[:, None])

    def factor(self, rows: Array) -> Array:
        """R in double precision, with each slack at the length that fills its sphere."""
        factor = np.zeros((len(self._spheres.row_scale), rows.shape[1]))
        full = 1 - 10 * np.finfo(rows.dtype).eps

        def fill(part: slice) -> None:
            own, radii = rows[part].astype(float), self._radii[part]
            lengths = np.sqrt(row_products(own, own))
            is_inside = (self.curvatures[part] > 0) & (lengths < full)
            own *= (radii / np.where(is_inside, 1.0, lengths))[:, None]
            factor[self.rows[part]] = own
            left = np.sqrt(1 - lengths[is_inside] ** 2)
            factor[self._slacks[part][is_inside], 0] = left * radii[is_inside]

        thin.by_stretches(fill, len(rows))
        return factor

    def shifts(self, diagonal: Array) -> Array:
        """The spheres' multipliers by row of R, given the diagonal of F(x) in the balls' units."""
        return self.spread(diagonal - self._diagonal * self._radii**2)

    def spread(self, change: Array) -> Array:
        """What a change of that diagonal adds to them."""
        shifts = np.zeros(len(self._spheres.row_scale))
        shifts[self.rows] = change / self._radii**2
        return self._spheres.total(shifts)

    def allowances(self, allowed: Array) -> Array:
        """Deficits by row of R, in the balls' units."""
        return np.asarray(allowed[self.rows] * self._radii**2)


def _schedule(coupling: Sparse) -> tuple[Indices, Indices]:
    """The order of a sweep, and where each thread's rows start in each stage of it.

    Each thread has a stretch of a banded ordering. The rows that touch no other thread's form the
    first stage, and the rest follow a colour a stage.
    """
    size = coupling.shape[0]
    # In breadth-first order, a bipartite pattern gets two colours however it is numbered.
    order = reverse_cuthill_mckee(coupling, symmetric_mode=True)[::-1]
    banded, places = _couplings(coupling, order), np.arange(size)
    graphs = kernels.load().graphs
    colours = graphs.greedy_colours(banded.indptr, banded.indices).astype(np.int64)
    firsts, lasts, _ = graphs.reaches(banded.indptr, banded.indices)
    count = int(colours.max()) + 1
    threads = max(1, min(thread_count(), banded.nnz // (_ENTRIES_A_STAGE * (count + 1))))
    stages, owners = np.zeros(size, dtype=np.int64), places * threads // size
    if threads > 1:
        stages = (1 + colours) * (owners.take(firsts) != owners.take(lasts))
    stretch = max(_STRETCH, _BANDWIDTHS * int((places - firsts).max()))
    keys = (stages * (size // stretch + 1) + places // stretch) * count + colours
    # Among rows of one length, the processor foresees where each one's loop ends.
    lengths = np.minimum(counts(banded), _LONG_ROW)
    turns = np.argsort((keys * threads + owners) * (_LONG_ROW + 1) + lengths, kind="stable")
    if threads > 1:
        # Any split of a colour will do, so an even one is taken.
        turns = turns[np.argsort((owners * (stages == 0) + threads * stages)[turns], kind="stable")]
    ends = np.cumsum(np.bincount(stages))
    weights = np.append(0, np.cumsum(counts(banded)[turns] + 4))
    lows, highs = weights[np.append(0, ends[:-1])], weights[ends]
    shares = np.outer(highs - lows, np.arange(threads + 1) / threads)
    starts = np.searchsorted(weights, (lows[:, None] + shares).round())
    starts[0, 1:] = np.cumsum(np.bincount(owners[stages == 0], minlength=threads))
    return order[turns], np.ascontiguousarray(starts[starts[:, 0] < starts[:, -1]], dtype=np.int64)


def _couplings(matrix: Sparse, rows: Indices) -> Sparse:
    """The principal submatrix without its diagonal, on rows that hold all the other entries."""
    pattern = (np.asarray(part, dtype=np.int32) for part in (matrix.indptr, matrix.indices))
    data, indices, pointers = kernels.load().graphs.off_diagonal(
        *pattern, matrix.data, rows.astype(np.int64)
    )
    return compressed(data, indices, pointers, (len(rows), len(rows)))
