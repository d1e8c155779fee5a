"""The peers other than Clarabel and SCS get each cone that they have, and a bridge for the rest."""

import numpy as np
import pytest
import scipy.sparse as sp

from installed import solve
from planted_cones import KINDS, SYMMETRIC, planted
from sdpgrid import Problem, verify
from sdpgrid.cones.second_order import SecondOrder
from sdpgrid.model.statement import MODEL, Statement
from sdpgrid.solvers.peers.cvxpy_others import other_backend

NATIVE = [
    ("sdpt3", {}),
    *((name, {"form": form}) for name in ("cvxopt", "qics") for form in ("lmi", "matrix")),
]
BRIDGED = [("sdpa", {}), ("csdp", {}), ("dsdp", {})]
with_second_order = pytest.mark.parametrize(("name", "options"), NATIVE, ids=str)


def assert_optimum(problem, solution, value):
    assert (solution.status, verify(problem, solution).verified) == ("optimal", True)
    assert solution.objective == pytest.approx(value, rel=1e-5, abs=1e-4)


@pytest.mark.parametrize(("name", "options"), NATIVE + BRIDGED, ids=str)
def test_only_the_cones_that_a_peer_lacks_are_bridged(name, options):
    case = planted(SYMMETRIC * 2, seed=0)
    solution = solve(case.problem, name, **options)
    assert_optimum(case.problem, solution, case.value)
    assert ("as PSD blocks" in solution.bridge) == ((name, options) in BRIDGED)
    assert ("Hermitian" in solution.bridge) == (name != "qics")
    assert solve(planted(["exponential"], seed=0).problem, name, **options).status == "skipped"


@with_second_order
def test_cones_of_one_and_two_entries(name, options):
    # x1 >= 1, x2 >= |x1 - 4| and x3 >= |(x2, 4)|.
    rows = [[1, 0, 0], [0, 1, 0], [1, 0, 0], [0, 0, 1], [0, 1, 0], [0, 0, 0]]
    problem = Problem([1, 0, 1], cones=(rows, [-1, 0, -4, 0, 0, 4], [SecondOrder([1, 2, 3])]))
    assert_optimum(problem, solve(problem, name, **options), 6)


@with_second_order
@pytest.mark.parametrize(
    ("cost", "rows", "status"),
    [(1, [[0], [1], [0]], "infeasible"), (-1, [[2], [1], [0]], "unbounded")],
)
def test_rays_verify(name, options, cost, rows, status):
    problem = Problem([cost], cones=(rows, [1, 0, 2], [SecondOrder([3])]))
    solution = solve(problem, name, **options)
    assert (solution.status, verify(problem, solution).verified) == (status, True)


@pytest.mark.parametrize("form", ["lmi", "matrix"])
def test_qics_takes_sparse_hermitian_matrices(form):
    # The gauge of a path's phases changes nothing, so each x is the sum of its row's sizes.
    order = 40
    edges = np.exp(1j * np.arange(order - 1))
    constant = sp.diags_array([edges, edges.conj()], offsets=[1, -1])
    units = [sp.coo_array(([1.0], ([i], [i])), shape=(order, order)) for i in range(order)]
    turn = sp.coo_array(([1j, -1j], ([0, 2], [2, 0])), shape=(order, order))
    held = np.eye(1, order + 1, order), [0]
    problem = Problem([1] * order + [0], [constant, *units, turn], equalities=held)
    assert_optimum(problem, solve(problem, "qics", form=form), 2 * (order - 1))


@pytest.mark.parametrize(("form", "kinds"), [("lmi", KINDS), ("matrix", (*SYMMETRIC, "quadratic"))])
def test_a_backend_gets_what_cvxpy_says_it_takes(form, kinds):
    case = planted(kinds * 2, seed=1)
    # Only native options reach such a backend.
    native = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-7)
    solution = solve(case.problem, other_backend("clarabel"), form=form, **native)
    assert_optimum(case.problem, solution, case.value)
    assert "as PSD blocks" not in solution.bridge
    assert ("quadratic" in solution.bridge) == (form == "matrix")


@pytest.mark.parametrize("name", ["sdpa", "csdp", "dsdp", "sdpt3", "cvxopt"])
def test_a_matrix_variable_is_dualised_for_peers_that_know_only_two_sides(name):
    # The least <C, X> over tr X = 1 is the lowest eigenvalue.
    cost, (rows, columns) = np.array([[2.0, 1, 0], [1, 2, 1], [0, 1, 2]]), np.triu_indices(3)
    units = np.zeros((7, 3, 3))
    units[1 + np.arange(6), rows, columns] = units[1 + np.arange(6), columns, rows] = 1
    trace = units[None, 1:].trace(axis1=2, axis2=3), [-1]
    problem = Problem(np.tensordot(units[1:], cost), units, equalities=trace)
    problem = problem.replaced(statement=Statement(form=MODEL))
    solution = solve(problem, name)
    assert_optimum(problem, solution, 2 - np.sqrt(2))
    assert solution.bridge == ("" if name == "cvxopt" else "dualised")
