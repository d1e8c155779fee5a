"""A cone program goes down as (P) or (D), and its own answer comes back."""

import numpy as np
import pytest
import scipy.sparse as sp

import sdpgrid
from sdpgrid.cones.hermitian import HermitianPsd
from sdpgrid.cones.psd import Psd
from sdpgrid.cones.second_order import SecondOrder
from sdpgrid.model.residuals import dual_of
from sdpgrid.transforms.cone_program import ConeProgram
from sdpgrid.transforms.dualising import smaller_side

CONES = (SecondOrder(3), Psd(2), HermitianPsd(2))
ROOT = 2**0.5
# Complementary points: one zero, two nonnegatives, and then the boundary of each cone.
S = np.concatenate(([0], [0, 2], [5, 3, 4], [1, 2 * ROOT, 4], [1, 0, 1, ROOT]))
Y = np.concatenate(([-3], [1, 0], [5, -3, -4], [4, -2 * ROOT, 1], [1, 0, 1, -ROOT]))


def program(matrix, b, c, zeros=1, nonnegatives=2, cones=CONES):
    rows = sp.csr_array(np.column_stack((b, matrix)))
    return ConeProgram(np.asarray(c, dtype=float), rows, zeros, nonnegatives, cones)


def constraint_matrix(side):
    """Few variables in dense rows; or a variable for all cone rows but three, and a free one."""
    rng = np.random.default_rng(0)
    if side == "(P)":
        return rng.standard_normal((len(S), 6))
    matrix = rng.standard_normal((len(S), 10))
    defining = [1, 3, 4, 6, 7, 9, 10, 11, 12]
    matrix[defining] = np.eye(9, 10) * rng.uniform(0.5, 2, (9, 1)) * rng.choice([-1, 1], (9, 1))
    return matrix


def lowest_in_each_cone(s):
    linear, (t, *u), (a, b, c), (p, q, r, j) = np.split(s[1:], [2, 5, 8])
    real = [[a, b / ROOT], [b / ROOT, c]]
    hermitian = [[p, (q + 1j * j) / ROOT], [(q - 1j * j) / ROOT, r]]
    return [*linear, t - np.linalg.norm(u), *(np.linalg.eigvalsh(m)[0] for m in (real, hermitian))]


@pytest.mark.parametrize(("name", "variables"), [("(P)", 6), ("(D)", 4)])
def test_a_planted_optimum_comes_back_from_either_side(name, variables):
    matrix = constraint_matrix(name)
    planted = np.linspace(-1, 2, matrix.shape[1])
    b, c = S - matrix @ planted, matrix.T @ Y
    side = smaller_side(program(matrix, b, c))
    assert (side.name, side.problem.m) == (name, variables)
    solution = sdpgrid.solve(side.problem, "clarabel", tol=1e-9)
    v, y = side.point(solution.x, dual_of(side.problem, solution))
    s = b + matrix @ v
    assert [c @ v, -b @ y] == pytest.approx([c @ planted] * 2, abs=1e-6)
    assert matrix.T @ y == pytest.approx(c, abs=1e-6)
    assert s[0] == pytest.approx(0, abs=1e-6)
    assert min(*lowest_in_each_cone(s), *lowest_in_each_cone(y)) > -1e-6


@pytest.mark.parametrize(
    ("name", "matrix"),
    [
        ("(P)", [[-1, -1], [1, 1], [1, 2], [2, 1]]),
        ("(D)", [[-1, 0, 0], *np.eye(3)]),
    ],
)
def test_an_infeasible_program_gets_its_certificate_from_either_side(name, matrix):
    """The cone's t would have to be at most -1."""
    matrix, b = np.array(matrix, dtype=float), np.array([-1, 0, 0, 0])
    side = smaller_side(program(matrix, b, np.zeros(matrix.shape[1]), 0, 1, (SecondOrder(3),)))
    solution = sdpgrid.solve(side.problem, "clarabel", tol=1e-9)
    assert (side.name, solution.status) == (name, side.infeasible)
    y = side.certificate(solution)
    y /= np.linalg.norm(y)
    assert matrix.T @ y == pytest.approx(0, abs=1e-6)
    assert b @ y < -0.1
    assert min(y[0], y[1] - np.linalg.norm(y[2:])) > -1e-6
