"""What `moving` reads from the data, and the algebra that it builds on that."""

import numpy as np
import pytest
import scipy.sparse as sp

from sdpgrid import Problem
from sdpgrid.discretize import moving
from sdpgrid.discretize.moving.form import Form
from sdpgrid.discretize.moving.lagrangian import Hessian
from sdpgrid.discretize.moving.operators import Family, LowRank
from sdpgrid.discretize.moving.points import first_iterate, random_points
from sdpgrid.instances.families import generate
from sdpgrid.model.blocks import Entries


@pytest.mark.parametrize(
    ("name", "reason", "spheres", "low_rank", "face"),
    [
        ("cycle_cut", "the constraints fix the diagonal", 37, 0, 0),
        ("paley_theta", "the constraints fix the trace", 1, 1, 0),
        ("cycle_bisection", "the constraints fix the diagonal", 37, 0, 1),
    ],
)
def test_structure_is_found_in_disguise(models, name, reason, spheres, low_rank, face):
    problem = models.disguised(*getattr(models, name)(37)[:2], seed=0)
    form = Form(problem)
    assert moving.suits(problem) == (reason, spheres)
    assert len(form.spheres.variables) == spheres
    assert len(form.cost.weights) == low_rank
    assert form.face.basis.shape[1] == face


@pytest.mark.parametrize(
    ("c", "matrix"),
    [(1, np.diag([1.0, -1.0])), (-1, np.eye(2)), (1, np.array([[1, 1e-9], [1e-9, 1]]))],
)
def test_what_only_resembles_a_trace_is_not_one(c, matrix):
    assert moving.suits(Problem([c], [np.eye(2), matrix])) is None


def test_a_variable_in_an_equality_fixes_nothing():
    assert moving.suits(Problem([1], [np.eye(2)] * 2, equalities=([[1]], [1]))) is None


def test_an_indefinite_matrix_forces_no_face():
    indefinite = np.array([[1.0, 2.0], [2.0, 1.0]])
    assert Form(Problem([1, 0], [np.eye(2), np.eye(2), indefinite])).face.basis.shape[1] == 0


def test_a_matrix_near_low_rank_is_kept_exactly():
    cost = np.ones((60, 60))
    cost[np.diag_indices(60)] += 1e-8 * np.arange(60)
    form = Form(Problem([60], [sp.csr_array(cost), sp.eye_array(60)]))
    assert form.cost @ np.eye(60) == pytest.approx(cost, abs=1e-13)


@pytest.mark.parametrize("density", [0.02, 0.5])
@pytest.mark.parametrize("entries", ["one each", "one each, shuffled", "shared"])
def test_a_family_agrees_with_its_dense_matrices(density, entries):
    rng, n = np.random.default_rng(0), 160
    row, column = np.nonzero(np.triu(rng.random((n, n)) < density))
    owners = {
        "one each": np.arange(len(row)),
        "one each, shuffled": rng.permutation(len(row)),
        "shared": rng.integers(50, size=len(row)),
    }[entries]
    count, value = owners.max() + 1, rng.standard_normal(len(row))
    no_terms = LowRank(np.zeros((n, 0)), np.zeros(0), np.zeros(0, dtype=int))
    family = Family.of(n, count, Entries(owners, row, column, value), no_terms)
    weights, (left, right) = rng.standard_normal(count), rng.standard_normal((2, n, 5))
    whole = np.zeros((n, n))
    whole[row, column] = whole[column, row] = value * weights[owners]
    assert family.combine(weights) @ left == pytest.approx(whole @ left)
    for other in (left, right):
        assert weights @ family.traces(left, other) == pytest.approx(np.vdot(whole @ left, other))


@pytest.mark.parametrize("name", ["cycle_cut", "paley_theta", "cycle_bisection", "planted"])
def test_derivatives_agree_with_differences(models, name):
    if name == "planted":
        problem = generate("planted", n=8, m=10).problem
    else:
        problem = models.problem(*getattr(models, name)(37)[:2])
    rng = np.random.default_rng(0)
    iterate = first_iterate(form := Form(problem), random_points(form, 4, rng))
    hessian, step = Hessian(iterate, np.float64), np.empty_like(iterate.factor)
    hessian.precondition(rng.standard_normal(step.shape), step)
    step /= np.linalg.norm(step)
    h = 1e-3
    ahead, behind = (iterate.moved_to(iterate.factor + t * step).value for t in (h, -h))
    slope, bend = (ahead - behind) / (2 * h), (ahead + behind - 2 * iterate.value) / h**2
    assert np.vdot(iterate.gradient, step) == pytest.approx(slope, rel=1e-4)
    assert np.vdot(step, hessian @ step) == pytest.approx(bend, rel=1e-4)
