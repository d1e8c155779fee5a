"""One large block as the master sees it: V'F(x)V PSD, and the curvature of what V leaves out.

With U the complement of V, F is PSD when U'FU is definite and V'FV >= V'FU (U'FU)^-1 U'FV.
The master drops the right side, which makes it a relaxation, and charges its product with Z to
the objective instead. That quadratic is the proximal term, and near the optimum it makes each
round a Newton step, so V can stay small.
"""

import numpy as np
import scipy.linalg

from sdpgrid.interior.assembly import full_cone
from sdpgrid.interior.cones.semidefinite import SemidefiniteCone
from sdpgrid.linalg.arrays import Array
from sdpgrid.linalg.lowest import LowSpectrum, eigensolver_for
from sdpgrid.model.blocks import Block

# Eigenvectors taken beyond one and a half times the rank of Z, so that the rank has room to grow.
SPARE_VECTORS = 8
# Eigenvalues of Z below this share of its largest do not count towards its rank.
_RANK_SHARE = 1e-3
# A vector that is this close to the span already brings nothing new.
_NEW_DIRECTION = 1e-7
# Numbers in one batch of products Fi V or of right-hand sides.
_CHUNK = 1 << 20


class ReducedBlock:
    """The basis V of one large block, and that block's Z."""

    def __init__(self, block: Block, random: np.random.Generator) -> None:
        self._block, self._random = block, random
        self._kind = eigensolver_for(block.matrix(0))
        self._recent = np.zeros((block.order, 0))
        self.factor = np.zeros((block.order, 0))
        """Z = factor factor' from the last master, with orthogonal columns, the largest first."""
        self.basis = np.zeros((block.order, 0))
        self.extra = 0
        """More eigenvectors a round, for when progress is slow."""

    @property
    def trace(self) -> float:
        return float(np.vdot(self.factor, self.factor))

    @property
    def rank(self) -> int:
        weights = (self.factor**2).sum(axis=0)
        return int((weights > _RANK_SHARE * weights.max(initial=0)).sum())

    def spectrum_at(self, x: Array, accuracy: float) -> LowSpectrum:
        """F(x) and its lowest eigenpairs."""
        order = self._block.order
        count = min(3 * max(self.rank, 3) // 2 + SPARE_VECTORS + self.extra, order // 2 + 1)
        missing = max(0, count - self._recent.shape[1])
        start = np.hstack((self._recent[:, :count], self._random.standard_normal((order, missing))))
        slack = self._kind(self._block.at(x))
        slack.find_lowest(start, self.rank + 1, accuracy)
        self._recent = slack.vectors
        return slack

    def guess_dual(self, slack: LowSpectrum, cost: float) -> None:
        """A first Z on the lowest eigenvectors, sized so that its tr Fi Z have this norm."""
        vectors = slack.vectors[:, :3]
        traces = np.linalg.norm(self._block.traces(vectors, vectors)[1:])
        self.factor = vectors * np.sqrt(cost / max(float(traces), 1e-3))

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
        basis, m = self.basis, self._block.m
        # Z is turned onto the centre's eigenvectors, where the quadratic has no linear term.
        turned = slack.vectors.T @ self.factor[:, : self.rank]
        kept = np.linalg.norm(turned, axis=0)
        weights = np.linalg.norm(self.factor[:, : self.rank], axis=0)
        turned *= weights / np.maximum(kept, 1e-3 * weights)
        projected, images = self._project(turned)
        self._turned, self._responses = slack.vectors @ turned, np.empty_like(images)
        curvature = np.zeros((m, m))
        step = max(1, _CHUNK // (m * len(basis)))
        for start in range(0, len(images), step):
            part = images[start : start + step]
            solved = slack.solve_outside(basis, part.reshape(-1, len(basis)).T).T
            responses = self._responses[start : start + step]
            responses[:] = solved.reshape(part.shape)
            for image, response in zip(part, responses, strict=True):
                curvature += image @ response.T
        return self._started(projected, slack), curvature + curvature.T

    def cone(self, slack: LowSpectrum) -> SemidefiniteCone:
        """The started cone of V'F(x)V alone."""
        return self._started(self._project(np.zeros((0, 0)))[0], slack)

    def take_dual(self, cone: SemidefiniteCone) -> None:
        rotation, roots, _ = np.linalg.svd(cone.factors()[0])
        self.factor = self.basis @ (rotation * roots)

    def followed_dual(self, step: Array) -> Array:
        """The factor of Z, moved outside V as the eigenvectors move under this step of x.

        The move cancels the proximal term's share of the dual residual to first order.
        """
        rank, factor = self.rank, self.factor.copy()
        leading = factor[:, :rank]
        overlap = self._turned.T @ leading / (leading**2).sum(axis=0)
        leading -= (step @ self._responses).T @ overlap
        return factor

    def _started(self, projected: Array, slack: LowSpectrum) -> SemidefiniteCone:
        cone = full_cone(projected)
        cone.start(max(float(np.abs(slack.values).max()), 1e-3), max(self.trace, 1e-3))
        return cone

    def _project(self, turned: Array) -> tuple[Array, Array]:
        """V'FiV as (m + 1, k, k), and Fi V turned for i > 0 as (rank, m, n)."""
        block, basis = self._block, self.basis
        projected = np.empty((block.m + 1, basis.shape[1], basis.shape[1]))
        images = np.zeros((turned.shape[1], block.m, block.order))
        step = max(8, _CHUNK // ((block.m + 1) * block.order))
        for start in range(0, basis.shape[1], step):
            products = block.apply(np.ascontiguousarray(basis[:, start : start + step]))
            projected[:, :, start : start + step] = basis.T @ products
            rows = turned[start : start + step]
            if len(rows):
                images += np.tensordot(rows, products[1:, :, : len(rows)], (0, 2))
        return (projected + projected.mT) / 2, images
