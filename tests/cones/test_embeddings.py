"""Each cone's PSD embedding, against the matrix that the textbook writes down."""

import numpy as np
import pytest

from sdpgrid.cones.hermitian import HermitianPsd
from sdpgrid.cones.psd import Psd
from sdpgrid.cones.second_order import SecondOrder, arrow_entries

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


@each_order
def test_a_second_order_cone_is_an_arrow_with_lowest_eigenvalue_t_minus_norm_u(order):
    s = np.random.default_rng(order).standard_normal(order)
    arrow = s[0] * np.eye(order)
    arrow[0] = arrow[:, 0] = s
    matrix = embedded(SecondOrder(order), s)
    assert matrix.tolist() == arrow.tolist()
    assert np.linalg.eigvalsh(matrix)[0] == pytest.approx(s[0] - np.linalg.norm(s[1:]))


def test_arrows_of_several_orders_are_placed_in_one_call():
    entries = arrow_entries(np.array([2, 0, 0, 1]), np.array([3, 3, 2, 2]))
    assert np.transpose(entries).tolist() == [
        [0, 0, 2],
        *([1, i, i] for i in range(3)),
        *([2, i, i] for i in range(2)),
        [3, 0, 1],
    ]


def test_no_coordinates_have_no_arrow_entries():
    none = np.zeros(0, dtype=int)
    assert [len(part) for part in arrow_entries(none, none)] == [0, 0, 0]


@each_order
def test_the_psd_cone_undoes_svec(order):
    half = np.random.default_rng(order).standard_normal((order, order))
    assert embedded(Psd(order), svec(half + half.T)) == pytest.approx(half + half.T)
    assert Psd(order).index(*np.triu_indices(order)).tolist() == list(range(len(svec(half))))


@each_order
def test_a_hermitian_cone_is_the_real_form_with_each_eigenvalue_twice(order):
    a, b = np.random.default_rng(order).standard_normal((2, order, order))
    real, imaginary = a + a.T, b - b.T
    s = np.concatenate((svec(real), 2**0.5 * imaginary[np.triu_indices(order, 1)]))
    matrix = 2**0.5 * embedded(HermitianPsd(order), s)
    assert matrix == pytest.approx(np.block([[real, -imaginary], [imaginary, real]]))
    twice = np.repeat(np.linalg.eigvalsh(real + 1j * imaginary), 2)
    assert np.linalg.eigvalsh(matrix) == pytest.approx(twice)


@each_order
def test_the_hermitian_basis_is_orthonormal(order):
    basis = HermitianPsd(order).basis().toarray()
    assert basis.T @ basis == pytest.approx(np.eye(order**2))


@pytest.mark.parametrize("kind", [SecondOrder, Psd, HermitianPsd])
def test_positions_are_distinct_sorted_and_in_the_upper_triangle(kind):
    order, rows, columns, values = kind(4).embedding()
    assert (rows <= columns).all()
    assert (np.diff(rows * order + columns) > 0).all()
    assert (values.format, values.shape) == ("csr", (len(rows), kind(4).size))
