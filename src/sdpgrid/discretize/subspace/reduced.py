"""One large block as the master sees it: V'F(x)V PSD, and the curvature of what V leaves out.

With U the complement of V, F is PSD when U'FU is definite and V'FV >= V'FU (U'FU)^-1 U'FV.
The master drops the right side, which makes it a relaxation, and charges its product with Z to
the objective instead. That quadratic is the proximal term, and near the optimum it makes each
round a Newton step, so V can stay small.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.linalg
from scipy.linalg import blas

from sdpgrid.discretize.subspace.costs import (
    SPARE_VECTORS,
    RoundCost,
    round_cost,
    typical_rank,
    width_for,
)
from sdpgrid.discretize.subspace.panels import master_cone
from sdpgrid.discretize.subspace.positions import PositionOperator, Positions
from sdpgrid.interior.cones.semidefinite import SemidefiniteCone
from sdpgrid.linalg.analyses import Analyses
from sdpgrid.linalg.arrays import Array
from sdpgrid.linalg.lowest import LowSpectrum, eigensolver_for
from sdpgrid.model.blocks import Block, SparseBlock
from sdpgrid.model.solution import WeightedGrid

# Eigenvalues of Z below this share of its largest do not count towards its rank.
_RANK_SHARE = 1e-3
# A master's Z starts at this share of the last trace in each direction, which is about its mean.
_FIRST_WEIGHT = 0.1
# A vector that is this close to the span already brings nothing new.
_NEW_DIRECTION = 1e-7
# Numbers in one batch of products Fi V or of right-hand sides.
_CHUNK = 1 << 21


class ReducedBlock:
    """The basis V of one large block, and that block's Z."""

    def __init__(
        self, block: Block, random: np.random.Generator, analyses: Analyses, index: int
    ) -> None:
        self._block, self._random = block, random
        rank = typical_rank(block.m)
        choose = partial(eigensolver_for, count=width_for(rank), columns=rank * block.m)
        self._kind = analyses.of(("eigensolver", index, block.m), block.matrix(0), choose)
        self._positions = Positions(block) if isinstance(block, SparseBlock) else None
        self._recent = np.zeros((block.order, 0))
        self._hold(np.zeros((block.order, 0)))
        self.basis = np.zeros((block.order, 0))
        self.extra = 0.0
        """Eigenvectors beyond the usual number: more while steps are too long or gain little."""

    def _hold(self, factor: Array) -> None:
        self.factor = factor
        """Z = factor factor' from the last master, with orthogonal columns, the largest first."""
        self.weights: Array = np.einsum("nk,nk->k", factor, factor)
        """The eigenvalues of Z."""
        self.rank = int((self.weights > _RANK_SHARE * self.weights.max(initial=0)).sum())

    @property
    def cost(self) -> RoundCost:
        return round_cost(self._block, self.basis.shape[1], self.rank)

    def spectrum_at(self, x: Array, accuracy: float) -> LowSpectrum:
        """F(x) and its lowest eigenpairs."""
        order, rank = self._block.order, self.rank or typical_rank(self._block.m)
        count = min(width_for(rank) + int(self.extra), order // 2 + 1)
        missing = max(0, count - self._recent.shape[1])
        start = np.hstack((self._recent[:, :count], self._random.standard_normal((order, missing))))
        slack = self._kind(self._block.at(x))
        slack.find_lowest(start, self.rank + 1, accuracy)
        self._recent = slack.vectors
        return slack

    def guess_dual(self, slack: LowSpectrum, cost: float) -> None:
        """A first Z on the lowest eigenvectors, sized so that its tr Fi Z have this norm."""
        vectors = slack.vectors[:, : typical_rank(self._block.m)]
        traces = np.linalg.norm(self._block.traces(vectors, vectors)[1:])
        self._hold(vectors * np.sqrt(cost / max(float(traces), 1e-3)))

    def adopt_dual(self, grid: WeightedGrid) -> None:
        """Z from an earlier solution, whose points also start the search for eigenvectors."""
        factor, most = grid.points.T * np.sqrt(grid.weights.clip(0)), self._block.order // 2
        self._hold(factor @ np.linalg.eigh(factor.T @ factor)[1][:, ::-1][:, :most])
        # That loses the directions of the light points, which are low eigenvectors too.
        sizes = np.einsum("nk,nk->k", factor, factor)
        self._recent = grid.points[np.argsort(-sizes, kind="stable")[:most]].T
        # A rank that is known needs less room to grow, and a low one has few rivals.
        self.extra = min(0.0, 2.0 * self.rank - SPARE_VECTORS) if self.rank else 0.0

    def recentre(self, slack: LowSpectrum) -> None:
        """Shrink V to the new centre's eigenvectors. The curvature stands in for older ones."""
        self.basis = slack.vectors

    def widen(self, vectors: Array) -> None:
        fresh = vectors / np.linalg.norm(vectors, axis=0)
        for _ in range(2):
            fresh = fresh - self.basis @ (self.basis.T @ fresh)
            if fresh.shape[1]:
                fresh, triangle, _ = scipy.linalg.qr(fresh, mode="economic", pivoting=True)
                fresh = fresh[:, np.abs(triangle.diagonal()) > _NEW_DIRECTION]
        self.basis = np.hstack((self.basis, fresh))

    def model(self, slack: LowSpectrum) -> tuple[SemidefiniteCone, Array]:
        """The started cone of V'F(x)V, and the (m, m) curvature at the centre `slack`."""
        # Z is turned onto the centre's eigenvectors, where the quadratic has no linear term.
        turned = slack.vectors.T @ self.factor[:, : self.rank]
        kept = np.linalg.norm(turned, axis=0)
        weights = np.sqrt(self.weights[: self.rank])
        turned *= weights / np.maximum(kept, 1e-3 * weights)
        self._turned = slack.vectors @ turned
        if self._positions and self.cost.pairs_curvature:
            curvature = self._paired_curvature(self._positions, slack)
            return self.cone(slack), curvature + curvature.T
        projected, images = self._project(turned)
        curvature = self._solved_curvature(images, slack)
        return self._started(master_cone(projected), slack), curvature + curvature.T

    def cone(self, slack: LowSpectrum) -> SemidefiniteCone:
        """The started cone of V'F(x)V alone."""
        if self._positions and self.cost.pairs_master:
            cone = SemidefiniteCone(PositionOperator(self._positions, self.basis))
        else:
            cone = master_cone(self._project(np.zeros((0, 0)))[0])
        return self._started(cone, slack)

    def take_dual(self, cone: SemidefiniteCone) -> None:
        rotation, roots, _ = np.linalg.svd(cone.factors()[0])
        self._hold(self.basis @ (rotation * roots))

    def followed_dual(self, step: Array) -> Array:
        """The factor of Z, moved outside V as the eigenvectors move under this step of x.

        The move cancels the proximal term's share of the dual residual to first order.
        """
        rank, factor = self.rank, self.factor.copy()
        leading = factor[:, :rank]
        overlap = self._turned.T @ leading / (leading**2).sum(axis=0)
        leading -= self._response(step) @ overlap
        return factor

    def lowest_within(self, x: Array, factor: Array) -> float:
        """The lowest Ritz value of F(x) on the leading columns of a followed factor of Z."""
        span = np.linalg.qr(factor[:, : max(1, self.rank)])[0]
        return float(np.linalg.eigvalsh(span.T @ (self._block.at(x) @ span))[0])

    def _solved_curvature(self, images: Array, slack: LowSpectrum) -> Array:
        """tr(Fi Z Fj T), by applying T to each Fi's products with the factor of Z."""
        rank, m, order = images.shape
        inverse, responses = slack.inverse_outside(self.basis, rank * m), np.empty_like(images)
        curvature, step = np.zeros((m, m)), max(1, _CHUNK // (m * order))
        for start in range(0, rank, step):
            part = images[start : start + step]
            responses[start : start + step] = inverse(part.reshape(-1, order).T).T.reshape(
                part.shape
            )
        for image, response in zip(images, responses, strict=True):
            curvature += image @ response.T
        self._response: Callable[[Array], Array] = lambda step: (step @ responses).T
        return curvature

    def _paired_curvature(self, positions: Positions, slack: LowSpectrum) -> Array:
        """The same from Z and T as (n, n) arrays."""
        block, turned = self._block, self._turned
        inverse = slack.inverse_outside(self.basis, block.order)(np.eye(block.order))
        self._response = lambda step: inverse @ (block.combine(np.append(0.0, step)) @ turned)
        return positions.pairing(turned @ turned.T, (inverse + inverse.T) / 2)[1:, 1:]

    def _started(self, cone: SemidefiniteCone, slack: LowSpectrum) -> SemidefiniteCone:
        trace = max(float(self.weights.sum()), 1e-3)
        cone.start(max(float(np.abs(slack.values).max()), 1e-3), _FIRST_WEIGHT * trace)
        return cone

    def _project(self, turned: Array) -> tuple[Array, Array]:
        """V'FiV as (m + 1, k, k), and Fi V turned for i > 0 as (rank, m, n)."""
        block, basis = self._block, self.basis
        projected = np.empty((block.m + 1, basis.shape[1], basis.shape[1]))
        images = np.zeros((turned.shape[1], block.m * block.order))
        step = max(8, _CHUNK // ((block.m + 1) * block.order))
        for start in range(0, basis.shape[1], step):
            products = block.apply(np.ascontiguousarray(basis[:, start : start + step]))
            np.matmul(basis.T, products, out=projected[:, :, start : start + step])
            rows = turned[start : start + step]
            if rows.size:
                columns = products[1:].reshape(images.shape[1], -1)[:, : len(rows)]
                blas.dgemm(1.0, columns.T, rows, 1.0, images.T, trans_a=True, overwrite_c=True)
        return projected, images.reshape(-1, block.m, block.order)
