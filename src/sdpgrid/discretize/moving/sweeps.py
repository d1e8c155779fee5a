"""Over-relaxed sweeps, for a sparse cost where a fixed or bounded diagonal is the only constraint.

With the other rows held, the best row of R is minus its row of cost R, normalised. Overshooting
that best row acts as momentum that, unlike that of conjugate gradients, needs no restart as the
Hessian changes.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sdpgrid.discretize.moving.balls import Balls
from sdpgrid.discretize.moving.eigen import whitening
from sdpgrid.discretize.moving.lifting import RitzPairs, lift
from sdpgrid.discretize.moving.operators import row_products
from sdpgrid.linalg import kernels, thin
from sdpgrid.linalg.arrays import Array, Indices
from sdpgrid.linalg.compressed import in_precision
from sdpgrid.linalg.threads import Sharing, side_by_side

# Sweep t overshoots by the factor 2 / (1 + _DAMPING / t), so no spectral gap need be known.
_DAMPING = 3.0
_LEAST_OVERSHOOT = 1.2
# A warm start's error is local but for a few slow modes. So t runs ahead, by the square of the
# sweeps over the first number, until it has gained the second.
_HURRY, _LEAD = 16.0, 300.0
_FIRST_SWEEPS = 60
# The deficit falls about as these powers of t, without and with spare points. A round multiplies t
# by a factor within the limits.
_DECAY = (1.7, 4.0)
_GROWTH = (1.2, 2.0)
# What is left after so many sweeps is better done by Newton steps.
_MAX_SWEEPS = 3000
# The clock is read after this many bytes of products, a tenth of a second's worth. After the second
# number, it is asked whether other work has left the spare core.
_BYTES_A_CALL, _BYTES_A_LOOK = 1e9, 6e7
# A point is spare if it has less than this share of the heaviest one's weight.
_SPARE = 1e-2
# The size of the entries of new points, and of those that fill up a warm start.
_NEW, _FILLING = 0.03, 3e-4
# Where no point is spare, the deficit is about this times log n times the gradient's mean square.
_DEFICIT_A_GRADIENT = 1.9
# An estimate is too small by about this factor, and by more once the verifier has refused one.
_FIRST_DOUBT, _MOST_DOUBT = 1.15, 1e5
# The gradient falls as 1 / t while the sweeps are what limits it, and by this power if points are.
_STARVED = 1.6
# A `lift` divides the deficit by at least about this, from a cold start and from a warm one, whose
# points span the lowest eigenvectors better.
_LIFTED = (1.5, 3.0)


class Estimate(NamedTuple):
    """How good the present rows are."""

    shifts: Array
    """The spheres' multipliers, by row of R."""
    gradient: float
    """The root mean square of its rows, each beside the sum of that row's couplings."""
    products: Array | None
    """U'F(x)U, for the rows U in the unit balls; None if no point is spare."""


class Sweeps:
    """Block coordinate descent on the rows of R. Its state is its own, in its own precision."""

    def __init__(self, balls: Balls, dtype: Any, rng: np.random.Generator) -> None:
        self.count = 0
        self.is_spent = False
        self._balls, self._dtype, self._rng = balls, np.dtype(dtype), rng
        self._kernels = kernels.load().sweeps
        self._couplings = in_precision(balls.couplings, dtype)
        self._curvatures = balls.curvatures.astype(dtype)
        self._rows = np.zeros((len(balls.rows), 0), dtype)
        self._aim, self._lead, self._gradient = _FIRST_SWEEPS, 0.0, np.inf
        self._doubt, self._has_spare = _FIRST_DOUBT, False
        self._pairs: RitzPairs | None = None

    def width_for(self, points: int) -> int | None:
        """The number of columns that a row has room for; None if it cannot hold that many."""
        widths = (size // self._dtype.itemsize for size in self._kernels.ROW_BYTES)
        return next((width for width in widths if width >= points), None)

    @property
    def points(self) -> int:
        return int(self._rows.shape[1])

    def start(self, width: int, factor: Array | None) -> None:
        """From these points, or from random ones."""
        if factor is None:
            self._widen(width, 1.0)
        else:
            self._rows = self._balls.rows_of(factor)
            self._widen(width, _FILLING)
            self._lead = _LEAD

    def relax(self, check_clock: Callable[[], None], is_core_taken: Callable[[], bool]) -> Estimate:
        """One round of sweeps. They stay on one thread while other work has the spare core."""
        work = (self._couplings.nnz + 4 * len(self._rows)) * self._rows.strides[0]
        while self.count < self._aim:
            check_clock()
            may_share = not is_core_taken()
            most = _BYTES_A_CALL if may_share else _BYTES_A_LOOK
            count = min(self._aim - self.count, max(1, int(most / work)))
            ages = self.count + np.arange(1, count + 1)
            ages = ages + np.minimum(ages**2 / _HURRY, self._lead)
            overshoots = np.maximum(2 / (1 + _DAMPING / ages), _LEAST_OVERSHOOT)
            self._sweep(overshoots.astype(self._dtype), may_share=may_share)
            self.count += count
        return self._estimate()

    def excess(self, estimate: Estimate, allowed: Array) -> float:
        """The deficit of F(x), as a multiple of what is `allowed` on each row of R.

        The points that are dying out span the slowest modes, so F(x) is about as low on the span of
        all points as anywhere. Without such points, the gradient says more.
        """
        allowed, self._pairs = self._balls.allowances(allowed), None
        if estimate.products is None:
            size = float(np.mean(self._balls.sizes / allowed)) * math.log(len(allowed))
            return _DEFICIT_A_GRADIENT * estimate.gradient**2 * size * self._doubt
        scaled = self._rows * np.sqrt(allowed / allowed.max()).astype(self._dtype)[:, None]
        gram = (scaled.T @ scaled).astype(float) * allowed.max()
        basis = whitening(gram, float(100 * np.finfo(self._dtype).eps))
        values, axes = np.linalg.eigh(basis.T @ estimate.products @ basis)
        excess = -float(values.min(initial=0)) * self._doubt
        # A slack that is in use has no room for a change of its row.
        if excess <= 1 or self._curvatures.any():
            return excess
        self._pairs = RitzPairs(values, scaled, basis @ axes * allowed.max() ** 0.5)
        return excess / _LIFTED[self._lead > 0]

    def lift(self, allowed: Array) -> Array | None:
        """What the last `excess` counted on adding to the spheres' multipliers, if anything."""
        if self._pairs is None:
            return None
        allowed = self._balls.allowances(allowed)
        return self._balls.spread(lift(self._pairs, allowed) * allowed)

    def plan_next(self, estimate: Estimate, excess: float, reserve: Callable[[int], None]) -> None:
        """`excess` is at most 1 only if the verifier has refused the point."""
        if excess <= 1:
            self._doubt *= 1.3 / max(excess, 1e-3)
        is_settling = estimate.gradient * self.count**_STARVED < self._gradient < np.inf
        self._gradient = estimate.gradient * self.count**_STARVED
        growth = np.clip(excess ** (1 / _DECAY[estimate.products is not None]), *_GROWTH)
        is_still = estimate.gradient < 10 * np.finfo(self._dtype).eps
        self.is_spent = self.count >= _MAX_SWEEPS or is_still or self._doubt > _MOST_DOUBT
        if is_settling and estimate.products is None:
            width = self.width_for(self.points + 1)
            self.is_spent = width is None
            if width:
                reserve(width)
                self._widen(width, _NEW)
                self._gradient, self._doubt = np.inf, _FIRST_DOUBT
        self._aim = int(growth * self.count) + 1

    def factor(self, negligible: float) -> Array:
        """R, without the points that hold at most this share of any row."""
        if not self._has_spare:
            return self._balls.factor(self._rows)
        weights, axes = np.linalg.eigh(self._rows.T @ self._rows)
        # Only a light point can be negligible. Its entries are read faster as a row.
        light = np.abs(axes[:, weights < 2 * negligible * len(self._rows)].T @ self._rows.T)
        dropped = np.append(light.max(axis=1) ** 2 > negligible, True).argmax()
        return self._balls.factor(self._rows @ axes[:, min(dropped, self.points - 1) :][:, ::-1])

    def _widen(self, width: int, size: float) -> None:
        old, rows = self.points, thin.aligned_zeros((len(self._rows), width), self._dtype)
        self._rng.random(dtype=self._dtype, out=rows)

        def fill(part: slice) -> None:
            own = rows[part]
            own -= 0.5
            own *= size * 12**0.5
            own[:, :old] += self._rows[part]
            lengths = np.sqrt(row_products(own, own))
            own /= np.where(self._curvatures[part] > 0, np.maximum(lengths, 1), lengths)[:, None]

        thin.by_stretches(fill, len(rows))
        self._rows, self._sharing = rows, Sharing()

    def _sweep(self, overshoots: Array, *, may_share: bool) -> None:
        # One thread that takes each stage whole gets the very same rows.
        stages = {True: self._balls.stages, False: self._balls.stages.take([0, -1], axis=1)}
        self._sharing.run(
            lambda some, is_shared: self._sweep_on(overshoots[some], stages[is_shared]),
            len(overshoots),
            may_share=may_share and self._balls.stages.shape[1] > 2,
        )

    def _sweep_on(self, overshoots: Array, stages: Indices) -> None:
        matrix, threads = self._couplings, stages.shape[1] - 1
        data = matrix.indptr, matrix.indices, matrix.data, self._balls.latest
        # Each thread's counter has a cache line to itself.
        progress = np.zeros((threads, 16), dtype=np.int64)
        rest = self._curvatures, self._rows, overshoots, stages, progress
        side_by_side(
            lambda thread: self._kernels.sweep(*data, *rest, thread),
            threads,
            lambda: progress.fill(np.iinfo(np.int64).max),
        )

    def _estimate(self) -> Estimate:
        rows, matrix = self._rows, self._couplings
        data = matrix.indptr, matrix.indices, matrix.data, self._curvatures, self._balls.sizes, rows
        # A sample of the rows tells whether a point is spare.
        sample = rows[:: 1 + len(rows) // thin.STRETCH]
        weights = np.linalg.eigvalsh(sample.T @ sample)
        self._has_spare = has_spare = weights[0] < _SPARE * weights[-1]
        diagonal = np.empty(len(rows))

        def measure(part: slice) -> tuple[float, Array | None]:
            own = rows[part]
            scaled = np.empty_like(own)
            squares = self._kernels.gradients(*data, part.start, scaled, diagonal)
            return squares, own.T @ scaled if has_spare else None

        squares, parts = zip(*thin.by_stretches(measure, len(rows)), strict=True)
        shifts, size = self._balls.shifts(diagonal), math.sqrt(sum(squares) / len(rows))
        if not has_spare:
            return Estimate(shifts, size, None)
        products = -np.sum(parts, axis=0, dtype=float)
        return Estimate(shifts, size, (products + products.T) / 2)
