"""`SdpGrid` against CVXPY's own Clarabel, on the models that users write."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdpgrid
from sdpgrid.cvxpy import SdpGrid

N = 6


def symmetric(n, seed=0):
    matrix = np.random.default_rng(seed).standard_normal((n, n))
    return matrix + matrix.T


def hermitian(n, seed=0):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, n, n))
    return real + real.T + 1j * (imaginary - imaginary.T)


def max_cut(n=N):
    x = cp.Variable((n, n), PSD=True)
    return cp.Problem(cp.Maximize(cp.sum(cp.multiply(symmetric(n), x)) + 3), [cp.diag(x) == 1])


def symmetric_variable():
    x = cp.Variable((N, N), symmetric=True)
    return cp.Problem(cp.Minimize(cp.trace(symmetric(N) @ x)), [x >> 0, cp.trace(x) == 1])


def declared_twice():
    x = cp.Variable((N, N), PSD=True)
    return cp.Problem(cp.Minimize(cp.trace(symmetric(N) @ x)), [x >> 0, cp.trace(x) == 1])


def shifted_and_negative():
    x = cp.Variable((N, N), symmetric=True)
    constraints = [2 * x << symmetric(N, 1), cp.trace(x) >= -20]
    return cp.Problem(cp.Minimize(cp.trace(symmetric(N) @ x)), constraints)


def inequalities_and_free_scalars():
    x, t = cp.Variable((N, N), PSD=True), cp.Variable()
    constraints = [cp.diag(x) <= t + 1, x[0, 1] >= 0.25, t <= 2, cp.trace(x) + t == 4]
    return cp.Problem(cp.Minimize(cp.trace(symmetric(N) @ x) + t), constraints)


def several_matrices():
    x, y = cp.Variable((N, N), PSD=True), cp.Variable((4, 4), PSD=True)
    objective = cp.trace(symmetric(N) @ x) + cp.trace(symmetric(4, 1) @ y)
    return cp.Problem(cp.Minimize(objective), [cp.diag(x) == 1, cp.trace(y) == x[0, 1] + 2])


def matrix_with_a_norm():
    x = cp.Variable((N, N), PSD=True)
    return cp.Problem(cp.Minimize(cp.trace(symmetric(N) @ x)), [cp.norm(cp.diag(x) - 1) <= 0.5])


def lifted_vector():
    x, v = cp.Variable((N, N), symmetric=True), cp.Variable((N, 1))
    constraints = [cp.bmat([[np.ones((1, 1)), v.T], [v, x]]) >> 0, cp.diag(x) == 1]
    return cp.Problem(cp.Minimize(cp.trace(symmetric(N) @ x) + cp.sum(v)), constraints)


def completion():
    rng = np.random.default_rng(1)
    truth = np.outer(rng.standard_normal(5), rng.standard_normal(4))
    rows, columns = np.nonzero(rng.random((5, 4)) < 0.6)
    x = cp.Variable((5, 4))
    return cp.Problem(cp.Minimize(cp.normNuc(x)), [x[rows, columns] == truth[rows, columns]])


def hermitian_variable():
    x = cp.Variable((4, 4), hermitian=True)
    constraints = [x >> 0, cp.real(cp.diag(x)) == 1, cp.imag(x[0, 1]) == 0.1]
    return cp.Problem(cp.Minimize(cp.real(cp.trace(hermitian(4) @ x))), constraints)


def density_matrix():
    x = cp.Variable((4, 4), hermitian=True)
    objective = cp.Maximize(cp.real(cp.trace(hermitian(4) @ x)))
    return cp.Problem(objective, [x >> 0, cp.trace(x) == 1])


def hermitian_lmi():
    t = cp.Variable(2)
    constraint = t[0] * np.eye(4) + t[1] * hermitian(4, 1) >> hermitian(4)
    return cp.Problem(cp.Minimize(t[0]), [constraint])


def lyapunov():
    a = np.random.default_rng(0).standard_normal((4, 4)) - 3 * np.eye(4)
    p = cp.Variable((4, 4), symmetric=True)
    return cp.Problem(cp.Minimize(cp.trace(p)), [p >> 0, a.T @ p + p @ a << -np.eye(4)])


def lambda_max():
    x = cp.Variable(3)
    matrix = symmetric(N) + sum(x[i] * symmetric(N, i + 1) for i in range(3))
    return cp.Problem(cp.Minimize(cp.lambda_max(matrix)), [cp.sum(x) == 1, x >= -0.1])


def second_order_cones():
    x, points = cp.Variable(3), symmetric(3)
    distances = cp.norm(points - cp.reshape(x, (3, 1), order="F"), axis=0)
    return cp.Problem(cp.Minimize(cp.sum(distances) + cp.sum_squares(x)), [cp.norm(x - 1) <= 1])


def linear_with_an_infinite_bound():
    x = cp.Variable(3)
    return cp.Problem(cp.Minimize(x @ [1, 2, 3]), [x >= 0, x <= [0.5, np.inf, 4], cp.sum(x) == 1])


# The side that each must reach the solver on, and the number of variables that it then has.
MODELS = {
    max_cut: ("(D)", N),
    symmetric_variable: ("(D)", 1),
    declared_twice: ("(D)", 1),
    shifted_and_negative: ("(D)", 1),
    inequalities_and_free_scalars: ("(D)", N + 2),
    several_matrices: ("(D)", N + 1),
    matrix_with_a_norm: ("(D)", N + 1),
    lifted_vector: ("(D)", N + 1),
    completion: ("(D)", completion().constraints[0].size),
    hermitian_variable: ("(D)", 5),
    density_matrix: ("(D)", 1),
    hermitian_lmi: ("(P)", 2),
    lyapunov: ("(P)", 10),
    lambda_max: ("(P)", 4),
    second_order_cones: ("(P)", 7),
    linear_with_an_infinite_bound: ("(P)", 3),
}
# Clarabel splits a repeated constraint's multiplier, and its Hermitian ones need not be Hermitian.
AMBIGUOUS_DUALS = (completion, declared_twice, hermitian_variable, density_matrix, hermitian_lmi)


def flat(value):
    return np.concatenate([np.ravel(part) for part in np.atleast_1d(value)])


@pytest.mark.parametrize("behind", ["auto", "clarabel"])
@pytest.mark.parametrize("build", MODELS)
def test_values_and_duals_equal_clarabels(build, behind):
    ours, theirs = build(), build()
    ours.solve(solver=SdpGrid(behind, tol=1e-8))
    theirs.solve(solver="CLARABEL", tol_feas=1e-7, tol_gap_abs=1e-7, tol_gap_rel=1e-7)
    assert ours.status == theirs.status == "optimal"
    assert ours.value == pytest.approx(theirs.value, rel=1e-6, abs=1e-6)
    assert ours.solution.opt_val == pytest.approx(ours.value, abs=1e-5)
    extra = ours.solver_stats.extra_stats
    assert (extra["side"], extra["problem"].m) == MODELS[build]
    assert extra["errors"].verified
    for mine, other in zip(ours.constraints, theirs.constraints, strict=True):
        assert np.max(mine.violation()) < 1e-5
        if build not in AMBIGUOUS_DUALS:
            assert flat(mine.dual_value) == pytest.approx(flat(other.dual_value), abs=5e-3)
    if build is not completion:
        for mine, other in zip(ours.variables(), theirs.variables(), strict=True):
            assert mine.value == pytest.approx(other.value, abs=5e-3)


def test_hermitian_duals_are_those_of_the_eigenvalue_problem():
    model = density_matrix()
    model.solve(solver=SdpGrid(tol=1e-8))
    largest = np.linalg.eigvalsh(hermitian(4))[-1]
    cone, trace = (constraint.dual_value for constraint in model.constraints)
    assert trace == pytest.approx(largest, abs=1e-6)
    assert cone == pytest.approx(largest * np.eye(4) - hermitian(4), abs=1e-6)


def test_the_default_solves_a_max_cut_with_one_variable_a_node():
    ours, theirs = max_cut(40), max_cut(40)
    ours.solve(solver=SdpGrid())
    assert ours.value == pytest.approx(theirs.solve(solver="SCS", eps=1e-8), rel=1e-5)
    assert ours.solver_stats.extra_stats["problem"].m == 40
    assert ours.solver_stats.extra_stats["solution"].solver == "auto"


def infeasible_matrix():
    x = cp.Variable((3, 3), PSD=True)
    return cp.Problem(cp.Minimize(x[0, 0]), [cp.trace(x) == -1])


def unbounded_matrix():
    x = cp.Variable((3, 3), PSD=True)
    return cp.Problem(cp.Maximize(cp.trace(x)), [x[0, 0] == 1])


def infeasible_matrix_with_an_improving_ray():
    x = cp.Variable((3, 3), PSD=True)
    return cp.Problem(cp.Maximize(x[2, 2]), [x[0, 0] == -1])


def infeasible_lmi():
    t = cp.Variable()
    return cp.Problem(cp.Minimize(t), [t * np.diag([1.0, -1.0]) >> np.eye(2)])


def unbounded_lmi():
    t = cp.Variable()
    return cp.Problem(cp.Maximize(t), [t * np.eye(3) >> symmetric(3)])


def unconstrained():
    return cp.Problem(cp.Minimize(cp.Variable()))


@pytest.mark.parametrize("behind", ["auto", "clarabel"])
@pytest.mark.parametrize(
    ("build", "status", "value"),
    [
        (infeasible_matrix, "infeasible", np.inf),
        (unbounded_matrix, "unbounded", np.inf),
        (infeasible_matrix_with_an_improving_ray, "infeasible", -np.inf),
        (infeasible_lmi, "infeasible", np.inf),
        (unbounded_lmi, "unbounded", np.inf),
        (unconstrained, "unbounded", -np.inf),
    ],
)
def test_statuses_are_those_of_the_users_model(build, status, value, behind):
    model = build()
    assert model.solve(solver=SdpGrid(behind)) == value
    assert model.status == status
    assert all(variable.value is None for variable in model.variables())


@pytest.mark.parametrize("build", [infeasible_matrix, infeasible_lmi])
def test_an_infeasible_model_gets_its_certificate_as_duals(build):
    ours, theirs = build(), build()
    ours.solve(solver=SdpGrid())
    theirs.solve(solver="CLARABEL")
    mine, other = (flat(model.constraints[0].dual_value) for model in (ours, theirs))
    assert mine / np.abs(mine).sum() == pytest.approx(other / np.abs(other).sum(), abs=1e-3)


def test_integer_variables_are_refused():
    x = cp.Variable(integer=True)
    with pytest.raises(cp.SolverError, match="integer"):
        cp.Problem(cp.Minimize(x), [x >= 0.5]).solve(solver=SdpGrid())


def test_a_mistyped_option_is_named():
    with pytest.raises(sdpgrid.InputError, match="did you mean 'time_limit'"):
        SdpGrid(timelimit=1)


def test_a_limit_given_to_solve_returns_the_point_so_far():
    model = max_cut()
    with pytest.warns(UserWarning, match="inaccurate"):
        model.solve(solver=SdpGrid("clarabel", max_iterations=100), max_iterations=2)
    assert model.status == "user_limit"
    assert model.variables()[0].value.shape == (N, N)


class Liar(sdpgrid.Solver):
    name = "liar"

    def __init__(self, error):
        self.error = error

    def solve(self, model, settings):
        truth = sdpgrid.solve(model, "clarabel", tol=1e-9)
        return sdpgrid.Solution("optimal", truth.x + self.error, truth.grids, truth.u, truth.w)


def test_a_wrong_optimum_is_never_passed_on_as_optimal():
    model = max_cut()
    with pytest.warns(UserWarning, match="inaccurate"):
        model.solve(solver=SdpGrid(Liar(1e-3)))
    assert model.status == "optimal_inaccurate"
    with pytest.raises(cp.SolverError, match=r"e[56]"):
        model.solve(solver=SdpGrid(Liar(1.0)))


def test_a_parameter_can_change_between_solves():
    x, level = cp.Variable((3, 3), PSD=True), cp.Parameter()
    model = cp.Problem(cp.Minimize(cp.trace(symmetric(3) @ x)), [cp.trace(x) == level])
    solver = SdpGrid()
    for level.value in (1.0, 3.0):
        expected = level.value * np.linalg.eigvalsh(symmetric(3))[0]
        assert model.solve(solver=solver) == pytest.approx(expected, rel=1e-5)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(0, 10**6), st.integers(1, 5), st.lists(st.booleans(), min_size=4, max_size=4))
def test_random_mixtures_of_constraints_agree_with_clarabel(seed, n, wanted):
    x, t = cp.Variable((n, n), symmetric=True), cp.Variable(2)
    extras = [
        cp.norm(t) <= x[0, 0] + 0.5,
        cp.trace(symmetric(n, seed + 1) @ x) == t[0] / 10,
        x << (1 + t[1]) * np.eye(n),
        cp.diag(x) >= -0.1,
    ]
    constraints = [x >> -np.eye(n), cp.trace(x) <= 1, cp.abs(t) <= 1]
    constraints += [extra for extra, is_wanted in zip(extras, wanted, strict=True) if is_wanted]
    model = cp.Problem(cp.Minimize(cp.trace(symmetric(n, seed) @ x) + cp.sum(t)), constraints)
    value = model.solve(solver=SdpGrid("clarabel", tol=1e-8))
    assert max(np.max(constraint.violation()) for constraint in constraints) < 1e-6
    assert value == pytest.approx(model.solve(solver="CLARABEL"), abs=1e-5)
