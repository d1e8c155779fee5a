"""`from_cvxpy` gives the model's own value, and its peers what CVXPY would give them."""

import cvxpy as cp
import numpy as np
import pytest

import sdpgrid

DATA = np.random.default_rng(0).standard_normal((6, 3))


def log_det():
    X = cp.Variable((3, 3), symmetric=True)
    return cp.Problem(cp.Maximize(cp.log_det(X) - cp.trace(DATA.T @ DATA @ X) + 2))


def least_squares():
    x = cp.Variable(3, bounds=[0.1, np.inf])
    return cp.Problem(cp.Minimize(cp.sum_squares(DATA @ x - 1) - 5), [cp.norm(x) <= 0.3])


def concave_quadratic():
    x, weight = cp.Variable(3), cp.Parameter(value=2.0)
    gain = weight * cp.sum(x) - cp.quad_form(x, DATA.T @ DATA) + weight
    return cp.Problem(cp.Maximize(gain), [x[0] <= 0.1])


def powers():
    x = cp.Variable(4)
    constraints = [cp.PowCone3D(x[0], x[1], x[3], 0.3), cp.sum(x[:3]) <= 1]
    return cp.Problem(cp.Maximize(x[3] + cp.geo_mean(x[:3], approx=False)), constraints)


def hermitian():
    X = cp.Variable((3, 3), hermitian=True)
    cost = cp.real(cp.trace((DATA[:3] + 1j * DATA[3:]) @ X))
    return cp.Problem(cp.Minimize(cost), [X >> 0, cp.trace(X) == 1])


def constant():
    return cp.Problem(cp.Maximize(4))


FEATURES = {
    log_det: {"PSD", "exponential"},
    least_squares: {"second-order", "quadratic objective"},
    concave_quadratic: {"quadratic objective"},
    powers: {"power", "generalised power"},
    hermitian: {"Hermitian"},
    constant: set(),
}


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
@pytest.mark.parametrize("build", FEATURES)
def test_the_own_value_is_cvxpys(build, solver):
    model = build()
    problem = sdpgrid.from_cvxpy(model)
    assert (problem.features, model.status) == (FEATURES[build], None)
    solution = sdpgrid.solve(problem, solver)
    assert sdpgrid.verify(problem, solution).verified
    value = solution.objective * (-1 if problem.sense == "max" else 1) + problem.constant
    assert value == problem.statement.value(solution.objective)
    assert value == pytest.approx(model.solve("CLARABEL"), abs=2e-5)


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("clarabel", {"tol_gap_abs": 1e-7, "tol_gap_rel": 1e-7, "tol_feas": 1e-7}),
        ("scs", {"eps_abs": 1e-7, "eps_rel": 1e-7}),
    ],
)
@pytest.mark.parametrize("build", [log_det, least_squares, concave_quadratic])
def test_a_peer_takes_the_iterations_that_it_takes_under_cvxpy(build, solver, options):
    model = build()
    solution = sdpgrid.solve(sdpgrid.from_cvxpy(model), solver, **options)
    model.solve(solver.upper(), **options)
    assert (solution.iterations, solution.bridge) == (model.solver_stats.num_iters, "")


def test_the_models_numbers_arrive_unrounded():
    t, matrix = cp.Variable(), DATA.T @ DATA
    (block,) = sdpgrid.from_cvxpy(cp.Problem(cp.Minimize(t), [t * np.eye(3) >> matrix])).blocks
    assert (block.matrix(0) == -matrix).all()


def test_the_sense_and_the_constant_are_part_of_the_fingerprint():
    x = cp.Variable()
    objectives = cp.Minimize(x), cp.Minimize(x + 1), cp.Maximize(-x)
    problems = [sdpgrid.from_cvxpy(cp.Problem(objective, [x >= 0])) for objective in objectives]
    assert len({problem.fingerprint() for problem in problems}) == 3


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda x: cp.Problem(cp.Minimize(x + cp.Variable(integer=True))), "integer variables"),
        (lambda x: cp.Problem(cp.Maximize(x**2)), "not convex"),
        (lambda x: cp.Problem(cp.Minimize(x * cp.Parameter(name="p"))), "parameter p has no value"),
        (lambda x: cp.Problem(cp.Minimize(x), [x >= np.inf]), "infinite"),
        (lambda x: cp.Problem(cp.Minimize(x), [x == np.inf]), "infinite"),
        (lambda x: cp.Problem(cp.Minimize(x), [cp.SOC(x + np.inf, cp.hstack([x]))]), "infinite"),
        (lambda x: x, "needs a cvxpy.Problem, not Variable"),
    ],
)
def test_a_model_that_cannot_be_an_instance_is_refused_with_the_cause(make, words):
    with pytest.raises(sdpgrid.InputError, match=words):
        sdpgrid.from_cvxpy(make(cp.Variable()))
