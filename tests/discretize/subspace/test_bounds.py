"""A reduced run that is cut short gives bounds, and they hold."""

import numpy as np
import pytest
import scipy.sparse as sp

import sdpgrid
from sdpgrid import Problem
from sdpgrid.discretize.subspace.estimates import UpperEstimates
from sdpgrid.instances.families import generate
from sdpgrid.transforms.presolve import Presolved

FULL = np.array([[2.0, 1.0], [1.0, 2.0]])
DIAGONAL = np.diag([0.5, 2.0])


def cut_short(problem, rounds):
    return sdpgrid.solve(problem, "subspace", reduce="always", max_iterations=rounds)


def test_an_eigenvalue_problem_is_bracketed_at_a_limit(monkeypatch):
    monkeypatch.setattr("sdpgrid.discretize.subspace.estimates._GRACE_SECONDS", np.inf)
    problem = generate("eigenvalue", n=60, m=6).problem
    optimum = sdpgrid.solve(problem, "scs", tol=1e-8).objective
    solution = cut_short(problem, 3)
    assert solution.status == "iteration_limit"
    estimates = solution.lower_estimate, solution.upper_estimate
    for lower, upper in (estimates, (solution.lower_bound, solution.upper_bound)):
        assert optimum - 0.2 < lower <= optimum <= upper < optimum + 0.2


@pytest.mark.parametrize("seed", range(6))
def test_no_bound_passes_a_planted_optimum(plant, seed):
    problem, optimum = plant(seed, [40, 3], 6, inequalities=seed % 3, equalities=seed % 2)
    slack = 1e-12 * (1 + abs(optimum))
    for rounds in (1, 2, 4):
        solution = cut_short(problem, rounds)
        assert -np.inf < solution.lower_bound <= optimum + slack
        assert np.inf > solution.upper_bound >= optimum - slack


def test_upper_bounds_from_factorisations_hold():
    # The largest eigenvalue of a path's adjacency matrix is known, and x2 cannot lower it.
    n = 400
    path = sp.diags_array([np.ones(n - 1)] * 2, offsets=[-1, 1])
    odd = sp.diags_array(np.linspace(-1, 1, n))
    solution = sdpgrid.solve(Problem([1, 0], [-path, sp.eye_array(n), odd]), "subspace")
    assert not solution.interior_point
    bounds = [entry.upper_bound for entry in solution.history]
    assert None not in bounds
    assert min(bounds) >= 2 * np.cos(np.pi / (n + 1)) - 1e-5


@pytest.mark.parametrize(
    ("c", "matrix", "linear", "is_possible"),
    [
        (3, DIAGONAL, {}, True),
        (-3, -DIAGONAL, {}, True),
        (3, FULL, {}, True),
        (3, DIAGONAL, {"inequalities": ([[1]], [0])}, True),
        (3, DIAGONAL, {"inequalities": ([[-1]], [0])}, False),
        (3, DIAGONAL, {"equalities": ([[1]], [0])}, False),
        (3, np.diag([1.0, 0.0]), {}, False),
    ],
)
def test_only_a_harmless_definite_direction_gives_an_upper_estimate(c, matrix, linear, is_possible):
    presolved = Presolved(Problem([c], [[[0, 1], [1, 1]], matrix], **linear))
    estimates, standard = UpperEstimates(presolved, [0]), presolved.problem
    lowest = np.linalg.eigvalsh(np.sign(c) * standard.blocks[0].matrix(1))[0]
    assert estimates.cost({0: -1.0}) == (pytest.approx(1 / lowest) if is_possible else None)
    assert estimates.cost({0: 0.1}) == 0
    assert estimates.cost({0: -np.inf}) is None
