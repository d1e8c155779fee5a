from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from sdpgrid import InputError, Problem, Solution, Status, WeightedGrid, verify
from sdpgrid.certify.verifier import Verifier
from sdpgrid.model.residuals import dual_of

seeded = settings(derandomize=True, deadline=None, max_examples=30)
seeds = st.integers(0, 10**6)
EYE, ZERO, SWAP = np.eye(2), np.zeros((2, 2)), np.array([[0.0, 1], [1, 0]])


def dimacs_errors(data):
    """The textbook formulas on whole matrices, with the inequalities as a diagonal block."""
    linear = [np.diag(column) for column in (data.g, *data.G.T)]
    f = [scipy.linalg.block_diag(*parts) for parts in zip(*data.blocks, linear, strict=True)]
    z = scipy.linalg.block_diag(*data.z, np.diag(data.u))
    slack = f[0] + sum(value * matrix for value, matrix in zip(data.x, f[1:], strict=True))
    residual = np.array([np.trace(matrix @ z) for matrix in f[1:]]) + data.A.T @ data.w - data.c
    primal, dual = data.c @ data.x, -np.trace(f[0] @ z) - data.a @ data.w
    cost, size = 1 + np.abs(data.c).max(), 1 + abs(primal) + abs(dual)
    return [
        np.linalg.norm(residual) / cost,
        max(0, -np.linalg.eigvalsh(z)[0]) / cost,
        np.linalg.norm(data.A @ data.x + data.a) / (1 + np.abs(data.a).max()),
        max(0, -np.linalg.eigvalsh(slack)[0]) / (1 + np.abs(f[0]).max()),
        (primal - dual) / size,
        np.trace(slack @ z) / size,
    ]


def disturbed(data, seed, size):
    rng = np.random.default_rng(seed + 1)
    for part in (data.x, data.u, data.w, *data.z):
        noise = size * rng.standard_normal(part.shape)
        part += (noise + noise.T) / 2
    return data


def point(x, z):
    return Solution(Status.OPTIMAL, np.array(x, dtype=float), (WeightedGrid.from_matrix(z),))


def dual_ray(z, **linear):
    return Solution(Status.INFEASIBLE, grids=(WeightedGrid.from_matrix(z),), **linear)


def direction(*values):
    return Solution(Status.UNBOUNDED, direction=np.array(values, dtype=float))


@pytest.mark.parametrize("sparse", [False, True])
@seeded
@given(seed=seeds)
def test_a_planted_optimum_is_verified(plant, sparse, seed):
    data = plant(seed)
    errors = verify(data.problem(sparse), data.solution(), tol=1e-12)
    assert errors.verified
    assert errors.certified


@pytest.mark.parametrize("sparse", [False, True])
@seeded
@given(seed=seeds, size=st.sampled_from([1e-3, 1, 100]))
def test_the_errors_are_the_textbooks(plant, sparse, seed, size):
    data = disturbed(plant(seed), seed, size)
    errors = verify(data.problem(sparse), data.solution())
    assert list(errors) == pytest.approx(dimacs_errors(data), rel=1e-6, abs=1e-12)
    assert errors.max_error == max(map(abs, errors))
    assert not errors.verified


@seeded
@given(seed=seeds, size=st.floats(-7, -4))
def test_the_quick_verdict_never_passes_what_the_full_one_refuses(plant, seed, size):
    data = disturbed(plant(seed), seed, 10**size)
    problem = data.problem()
    verifier, dual = Verifier(problem), dual_of(problem, data.solution())
    errors = verifier.judge_point(data.x, dual, 1e-5)
    worst = max(errors.max_error, errors.scaled_error)
    assert not verifier.meets(data.x, dual, 0.99 * worst)
    assert verifier.meets(data.x, dual, 3 * worst)


def test_verified_means_within_ten_times_the_tolerance():
    problem, answer = Problem([1], [SWAP, EYE]), point([1 + 3e-5], (EYE - SWAP) / 2)
    assert verify(problem, answer).max_error == pytest.approx(1e-5, rel=1e-4)
    assert verify(problem, answer, tol=1.01e-6).verified
    assert not verify(problem, answer, tol=0.99e-6).verified
    assert not verify(problem, replace(answer, tol=0.99e-6)).verified


@pytest.mark.parametrize(
    ("problem", "answer", "reason"),
    [
        # Each is wrong in one way only.
        (Problem([1], [ZERO, EYE]), point([0], EYE), "e1"),
        (Problem([1], [ZERO, EYE]), point([0], np.diag([2.0, -1])), "e2"),
        (
            Problem([0], [EYE, ZERO], equalities=([[1]], [1])),
            replace(point([0], ZERO), w=np.zeros(1)),
            "e3",
        ),
        (Problem([0], [SWAP, EYE]), point([0.5], ZERO), "e4"),
        (Problem([1], [SWAP, EYE]), point([1.02], (EYE - SWAP) / 2), "e[56]"),
    ],
)
def test_each_kind_of_wrong_answer_is_named(problem, answer, reason):
    errors = verify(problem, answer)
    assert not errors.verified
    assert errors.reason[1] in reason


def test_reported_values_and_the_status_carry_no_weight():
    problem, z = Problem([1], [SWAP, EYE]), (EYE - SWAP) / 2
    assert not verify(problem, replace(point([2], z), objective=1.0, dual_objective=1.0)).verified
    assert verify(problem, replace(point([1], z), status=Status.INACCURATE, objective=9.0)).verified


def test_a_large_row_does_not_hide_a_violated_small_one():
    errors = verify(Problem([0], [np.diag([1e9, -1]), np.diag([0, 1])]), point([0], ZERO))
    assert errors.max_error < 1e-8
    assert not errors.verified
    assert "e4" in errors.reason
    assert "equilibration" in errors.reason


@pytest.mark.parametrize("kind", ["inequalities", "equalities"])
def test_a_large_linear_row_does_not_hide_a_violated_small_one(kind):
    problem = Problem([0, 0], **{kind: ([[1e9, 0], [0, 1]], [-1e9, -1])})
    multipliers = {"u" if kind == "inequalities" else "w": np.zeros(2)}
    assert verify(problem, Solution(Status.OPTIMAL, np.array([1.0, 1]), **multipliers)).verified
    assert not verify(problem, Solution(Status.OPTIMAL, np.array([1.0, 0]), **multipliers)).verified


def test_a_large_cost_does_not_hide_an_ignored_small_one():
    # x2 is in tiny units. The optimum is -1, at x = (0, -1e9).
    problem = Problem([1, 1e-9], [np.diag([0, 1]), np.diag([1, 0]), np.diag([0, 1e-9])])
    assert verify(problem, point([0, -1e9], EYE)).verified
    assert not verify(problem, point([0, 0], np.diag([1.0, 0]))).verified


@pytest.mark.parametrize("part", ["x", "u", "w", "z"])
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e308])
def test_what_is_not_finite_is_never_verified(plant, part, value):
    data = plant(0)
    (data.z[0] if part == "z" else getattr(data, part)).flat[0] = value
    assert not verify(data.problem(), data.solution()).verified


@pytest.mark.parametrize("part", ["x", "grids", "u", "w"])
def test_a_missing_part_is_never_verified(plant, part):
    errors = verify(plant(0).problem(), replace(plant(0).solution(), **{part: None}))
    assert not errors.verified
    assert np.isnan(list(errors)).all()


@pytest.mark.parametrize("other", [{"m": 5}, {"orders": (4,)}, {"orders": (4, 2)}])
def test_a_solution_of_another_problem_is_refused(plant, other):
    with pytest.raises(InputError):
        verify(plant(0).problem(), plant(0, **other).solution())


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_true_rays_verify_at_any_scale(scale):
    assert verify(Problem([1], [-EYE, np.diag([1, -1])]), dual_ray(scale * EYE)).verified
    assert verify(Problem([-1], [SWAP, EYE]), direction(scale)).verified
    conflict = Problem([1], [ZERO, EYE], equalities=([[1]], [1]))
    assert verify(conflict, dual_ray(scale * EYE, w=np.array([-2 * scale]))).verified


@pytest.mark.parametrize(
    ("problem", "claim"),
    [
        (Problem([1], [SWAP, EYE]), Solution(Status.INFEASIBLE)),
        (Problem([1], [SWAP, EYE]), Solution(Status.UNBOUNDED)),
        (Problem([1], [SWAP, EYE]), dual_ray(ZERO)),
        (Problem([1], [SWAP, EYE]), direction(0)),
        (Problem([1], [SWAP, EYE]), direction(np.nan)),
        # The traces do not vanish, Z is not PSD, or a multiplier is negative.
        (Problem([1], [SWAP, EYE]), dual_ray(EYE - SWAP)),
        (Problem([1], [SWAP, EYE]), dual_ray(-SWAP)),
        (Problem([1], [-EYE, EYE], inequalities=([[1]], [0])), dual_ray(EYE, u=np.array([-2.0]))),
        # The direction climbs, or leaves a block, an inequality or an equality.
        (Problem([1], [SWAP, EYE]), direction(1)),
        (Problem([1], [SWAP, EYE]), direction(-1)),
        (Problem([-1], [SWAP, EYE], inequalities=([[-1]], [5])), direction(1)),
        (Problem([-1], [SWAP, EYE], equalities=([[1]], [-5])), direction(1)),
        # Small units must not make a bound, or a feasible point, seem absent.
        (Problem([1], [-EYE, 1e-9 * EYE]), dual_ray(EYE)),
        (Problem([1], [-1e9 * EYE, EYE]), dual_ray(EYE)),
        (Problem([-1], [EYE, np.diag([1, -1e-9])]), direction(1)),
        (Problem([-1e9], [EYE, -EYE]), direction(1)),
        (Problem([-1], [SWAP, EYE], inequalities=([[-1e-9]], [1])), direction(1)),
        # A huge part that costs nothing must not dilute the violation.
        (Problem([-1, 0], [EYE, np.diag([-1, 0]), np.diag([0, 1])]), direction(1, 1e12)),
        (Problem([1], [np.diag([-1, 0]), np.diag([1, 0])]), dual_ray(np.diag([1, 1e12]))),
    ],
)
def test_false_rays_are_refused(problem, claim):
    errors = verify(problem, claim)
    assert not errors.verified
    assert errors.reason


@seeded
@given(seed=seeds)
def test_no_ray_verifies_on_a_problem_with_an_optimum(plant, seed):
    data = disturbed(plant(seed), seed, 1e-9)
    problem = data.problem()
    assert not verify(problem, replace(data.solution(), status=Status.INFEASIBLE)).verified
    for values in (data.x, -data.x, -data.c):
        assert not verify(problem, direction(*values)).verified
