"""Each cone's PSD embedding, against the matrix that the textbook writes down."""

import numpy as np
import pytest
import scipy.sparse as sp

from sdpgrid import Problem
from sdpgrid.cones.hermitian import HermitianPsd
from sdpgrid.cones.psd import Psd
from sdpgrid.cones.rotated import RotatedSecondOrder
from sdpgrid.cones.second_order import SecondOrder
from sdpgrid.linalg.arrays import dense
from sdpgrid.model.blocks import DenseBlock
from sdpgrid.model.embeddings import as_hermitian

each_order = pytest.mark.parametrize("order", [1, 2, 5])


def embedded(cone, s):
    assert cone.size == len(s)
    order, rows, columns, values = cone.embedding()
    matrix = np.zeros((order, order))
    matrix[rows, columns] = matrix[columns, rows] = values @ s
    return matrix


def svec(matrix):
    n = len(matrix)
    return np.array(
        [matrix[i, j] * (1 if i == j else 2**0.5) for i in range(n) for j in range(i, n)]
    )


def arrow(s):
    matrix = s[0] * np.eye(len(s))
    matrix[0] = matrix[:, 0] = s
    return matrix


def rotated_arrow(s):
    matrix = arrow(np.r_[s[1:], [0] * (len(s) == 2)])
    matrix[0, 0] = 2 * s[0]
    return matrix


@pytest.mark.parametrize(
    ("cones", "textbook"),
    [(SecondOrder([3, 1, 5, 2]), arrow), (RotatedSecondOrder([4, 2, 3]), rotated_arrow)],
)
def test_second_order_cones_are_arrows_and_their_multipliers_are_grids(cones, textbook):
    s, v = np.random.default_rng(0).standard_normal((2, cones.size))
    problem = Problem(v, cones=(sp.eye_array(cones.size), 0 * s, [cones]))
    assert problem.n == sum(block.order for block in problem.blocks)
    parts = (np.split(vector, cones.starts[1:]) for vector in (s, v, cones.project(v)))
    for block, own, multiplier, inside in zip(problem.blocks, *parts, strict=True):
        assert dense(block.at(s)).tolist() == textbook(own).tolist()
        points, weights = cones.dual_matrix(multiplier)
        z = (points.T * weights) @ points
        assert np.sum(z * textbook(own)) == pytest.approx(own @ multiplier)
        assert cones.multiplier(points, weights, len(own)) == pytest.approx(multiplier)
        assert cones.dual_matrix(inside)[1].min() > -1e-15


@each_order
def test_the_psd_cone_undoes_svec(order):
    half = np.random.default_rng(order).standard_normal((order, order))
    assert embedded(Psd(order), svec(half + half.T)) == pytest.approx(half + half.T)
    assert Psd(order).index(*np.triu_indices(order)).tolist() == list(range(len(svec(half))))


@each_order
def test_a_hermitian_matrix_is_its_real_form_with_each_eigenvalue_twice(order):
    a, b = np.random.default_rng(order).standard_normal((2, order, order))
    real, imaginary = a + a.T, b - b.T
    form = np.block([[real, -imaginary], [imaginary, real]])
    s = np.concatenate((svec(real), 2**0.5 * imaginary[np.triu_indices(order, 1)]))
    assert embedded(HermitianPsd(order), s) == pytest.approx(form)
    (block,) = Problem([], [real + 1j * imaginary]).blocks
    assert dense(block.matrix(0)).tolist() == form.tolist()
    twice = np.repeat(np.linalg.eigvalsh(real + 1j * imaginary), 2)
    assert np.linalg.eigvalsh(form) == pytest.approx(twice)
    assert as_hermitian(DenseBlock(form[None])).is_hermitian
    form[-1, -1] += 1e-9
    assert as_hermitian(DenseBlock(form[None]), 1e-12) is None


@pytest.mark.parametrize("cone", [Psd(3), HermitianPsd(3)])
def test_the_dual_matrix_keeps_inner_products(cone):
    s, y = np.random.default_rng(0).standard_normal((2, cone.size))
    assert np.sum(embedded(cone, s) * cone.dual_matrix(y)) == pytest.approx(s @ y)
