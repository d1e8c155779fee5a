"""The master's operators against the plain formulas."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from sdpgrid import Problem
from sdpgrid.discretize.subspace.panels import PanelOperator
from sdpgrid.discretize.subspace.positions import PositionOperator, Positions
from sdpgrid.model.blocks import as_dense, as_sparse

ORDER, M = 40, 5


@pytest.fixture(scope="module")
def block():
    random = np.random.default_rng(0)
    halves = [sp.random_array((ORDER, ORDER), density=0.03, rng=random) for _ in range(M + 1)]
    return as_sparse(Problem(np.ones(M), [half + half.T for half in halves]).blocks[0])


def paired(matrices, left, right):
    return np.einsum("iab,jba->ij", matrices @ left, matrices @ right)


@pytest.mark.parametrize("width", [1, 12, 29])
@pytest.mark.parametrize("kind", ["panels", "positions"])
def test_an_operator_is_the_scaled_map(block, kind, width):
    random = np.random.default_rng(width)
    basis = np.linalg.qr(random.standard_normal((ORDER, width)))[0]
    projected = basis.T @ as_dense(block).matrices @ basis
    by_panels = kind == "panels"
    operator = PanelOperator(projected) if by_panels else PositionOperator(Positions(block), basis)
    scaling, half = random.standard_normal((2, width, width))
    operator.rescale(scaling[None])
    scaled, weights = scaling.T @ projected @ scaling, random.standard_normal(M + 1)
    close = {"atol": 1e-10}
    assert_allclose(operator.combine(weights)[0], np.tensordot(weights, scaled, 1), **close)
    assert_allclose(operator.traces((half + half.T)[None]), 2 * np.tensordot(scaled, half), **close)
    assert_allclose(operator.diagonal_traces(half[:1]), scaled.diagonal(0, 1, 2) @ half[0], **close)
    assert_allclose(operator.schur()[0].values[0], paired(scaled, *[np.eye(width)] * 2), **close)
    assert (operator.norms >= np.linalg.norm(projected, axis=(1, 2)) - 1e-12).all()


def test_two_matrices_are_paired_on_the_positions(block):
    halves = np.random.default_rng(1).standard_normal((2, ORDER, ORDER))
    left, right = halves + halves.mT
    expected = paired(as_dense(block).matrices, left, right)
    assert_allclose(Positions(block).pairing(left, right), expected, atol=1e-10)
