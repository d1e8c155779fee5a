"""Where F(x) is negative: the points that the grid lacks. These are estimates, never proofs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sdpgrid.discretize.moving.form import Form
from sdpgrid.discretize.moving.lagrangian import Iterate
from sdpgrid.discretize.moving.operators import Symmetric
from sdpgrid.discretize.moving.structure import Face
from sdpgrid.linalg.arrays import Array
from sdpgrid.linalg.lowest import lowest_pairs

# Up to this order a dense decomposition is as fast as an iteration.
_DENSE_ORDER = 350
# Steps of one search: few, as it starts warm, and doubled up to the second after a miss.
_STEPS = 8
_MAX_STEPS = 256
# How many points a round may add: this share of those there are, or at least so many. They come
# cheaper from a decomposition than from an iteration.
_MIN_NEW_POINTS = 12, 6
_NEW_SHARE = 0.3
# Only a deficit of this share of what is allowed earns a new point.
_MATTERS = 0.5
# Where Z has this share of its mean weight, Newton steps mend a deficit without a new point.
_COVERED = 0.3
# A Gram matrix resolves directions down to this share of its largest eigenvalue.
_INDEPENDENT = 1e-12
# Lighter points say too little about the null space of F(x) to be kept out of the search.
_SETTLED = 1e-4
# Covers the eigenvalues on the face that are well above 0.
_FACE_MARGIN = 30.0


class Violation(NamedTuple):
    """The directions in which F(x) is negative."""

    vectors: Array
    """(rows, count): each block's negative eigenvectors, times the root of their deficit."""
    excess: float
    """The largest deficit, as a multiple of what is allowed."""


class Separator:
    """The search for them, warm from one round to the next."""

    def __init__(
        self, form: Form, rng: np.random.Generator, check_clock: Callable[[], None]
    ) -> None:
        self._steps = _STEPS
        self._form = form
        self._rng, self._check_clock = rng, check_clock
        self._previous: dict[int, Array] = {}

    def search_longer(self) -> None:
        """For when the verifier has found a deficit that the search missed."""
        self._steps = min(2 * self._steps, _MAX_STEPS)

    def search(self, iterate: Iterate, allowances: Array, *, thorough: bool) -> Violation:
        """F(x) + diag(allowances) is to be PSD.

        Unless `thorough`, a direction in which Z has weight already earns no point.
        """
        least = _MIN_NEW_POINTS[int(self._form.orders.max() > _DENSE_ORDER)]
        count = max(least, int(_NEW_SHARE * iterate.factor.shape[1]))
        found, excess = np.zeros((self._form.rows, count)), 0.0
        for blocks in self._form.classes:
            is_small = blocks.shape[1] <= max(_DENSE_ORDER, 4 * count)
            for rows in [blocks] if is_small else blocks[:, None]:
                flat = rows.ravel()
                slack = iterate.slack.restricted(flat)
                face = self._form.face._replace(basis=self._form.face.basis[flat])
                if is_small:
                    values, vectors = _lowest_of_each(slack, face, rows.shape[1], count)
                else:
                    pairs = self._iterate(slack, face, iterate.factor[flat], int(flat[0]), count)
                    values, vectors = pairs[0][None], pairs[1][None]
                deficits = np.maximum(-values, 0)
                allowed = np.einsum("bn,bnk->bk", allowances[rows], vectors**2)
                excess = max(excess, float((deficits / allowed).max(initial=0)))
                points = iterate.factor[rows]
                covered = np.square(points.mT @ vectors).sum(axis=1) * points.shape[2]
                is_new = covered <= _COVERED * np.einsum("bnk,bnk->b", points, points)[:, None]
                deficits *= (is_new | thorough) & (deficits > _MATTERS * allowed)
                found[rows, : values.shape[1]] = vectors * np.sqrt(deficits)[:, None]
        return Violation(found[:, found.any(axis=0)], excess)

    def _iterate(
        self, slack: Symmetric, face: Face, factor: Array, key: int, count: int
    ) -> tuple[Array, Array]:
        """Search away from the grid's own points, whose cluster at 0 would trap the iteration."""
        factor = face.project_out(factor)
        own = _orthonormal(factor, _SETTLED)

        def confine(vectors: Array) -> Array:
            vectors = face.project_out(vectors)
            return np.asarray(vectors - own @ (own.T @ vectors))

        start = self._rng.standard_normal((len(factor), count)) / len(factor) ** 0.5
        previous = self._previous.get(key, start[:, :0])[:, :count]
        start[:, : previous.shape[1]] = previous + 1e-3 * start[:, : previous.shape[1]]
        self._previous[key] = outside = self._lobpcg(slack, confine, start)
        basis = _orthonormal(np.hstack((own, outside)))
        values, mixing = np.linalg.eigh(basis.T @ (slack @ basis))
        return values[:count], basis @ mixing[:, :count]

    def _lobpcg(self, slack: Symmetric, confine: Callable[[Array], Array], start: Array) -> Array:
        """Knyazev's iteration (2001) for a fixed number of steps, with no demand that it converge.

        `linalg.lowest` cannot serve: F(x) is sparse plus low rank here, and known by products only,
        and the search must be preconditioned and kept off the face and off the grid's own points.
        """
        diagonal = np.abs(slack.diagonal())
        weights = 1 / (diagonal + (0.1 * diagonal.mean() or 1.0))[:, None]
        basis = _orthonormal(confine(start))
        images, count = slack @ basis, basis.shape[1]
        for _ in range(self._steps):
            self._check_clock()
            white = whitening(basis.T @ basis)
            values, mixing = np.linalg.eigh(white.T @ (basis.T @ images) @ white)
            mixing = white @ mixing[:, :count]
            momentum = mixing.copy()
            momentum[:count] = 0
            both = np.hstack((mixing, momentum))
            basis, images = basis @ both, images @ both
            vectors = basis[:, :count]
            fresh = confine(weights * confine(images[:, :count] - vectors * values[:count]))
            basis, images = np.hstack((basis, fresh)), np.hstack((images, slack @ fresh))
        return np.ascontiguousarray(basis[:, :count])


def face_weight(iterate: Iterate, allowed: float, refusals: int) -> float:
    """How much of the face's matrices to add to F(x), to carry its definiteness off the face.

    By the Schur complement, an eigenvalue e on the face with a coupling b to the rest needs
    b^2 / (e + allowed). The grid's points have e near 0 and so dominate. As a huge x is a poor
    answer, the weight starts from them and grows only after the verifier's `refusals`.
    """
    face, slack = iterate.form.face, iterate.slack
    if face.basis.shape[1] == 0:
        return 0.0
    basis = _orthonormal(face.project_out(iterate.factor))
    images = slack @ face.project_out(basis)
    values, mixing = np.linalg.eigh(basis.T @ face.project_out(images))
    couplings = (face.basis.T @ images @ mixing) ** 2
    needed = couplings.sum(axis=0) @ (1 / (np.maximum(values, 0) + allowed))
    probe = face.basis @ np.random.default_rng(0).standard_normal((face.basis.shape[1], 1))
    size = float(np.linalg.norm(slack @ probe)) * _FACE_MARGIN
    return float(min((2 * needed + size) * 4.0 ** min(refusals, 30), size + size * size / allowed))


def _lowest_of_each(slack: Symmetric, face: Face, order: int, count: int) -> tuple[Array, Array]:
    """Eigenpairs of many blocks of one order: (blocks, count) and (blocks, order, count)."""
    rows = face.basis.shape[0]
    if rows == order:
        matrices = face.project_out(face.project_out(slack.toarray()).T)[None]
    else:
        identities = np.tile(np.eye(order), (rows // order, 1))
        matrices = face.project_out(slack @ face.project_out(identities)).reshape(-1, order, order)
    if len(matrices) == 1:
        values, vectors = lowest_pairs(matrices[0], count)
        return values[None], vectors[None]
    values, vectors = np.linalg.eigh(matrices)
    return values[:, :count], vectors[:, :, :count]


def whitening(gram: Array, cutoff: float = _INDEPENDENT) -> Array:
    """W with W' gram W = I, leaving out dependent directions."""
    lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    kept = values > cutoff * values.max(initial=0)
    return np.asarray(vectors[:, kept] / np.sqrt(values[kept]) / lengths[:, None])


def _orthonormal(vectors: Array, cutoff: float = _INDEPENDENT) -> Array:
    values, mixing = np.linalg.eigh(vectors.T @ vectors)
    kept = values > cutoff * values.max(initial=0)
    return np.asarray(vectors @ (mixing[:, kept] / np.sqrt(values[kept])))
