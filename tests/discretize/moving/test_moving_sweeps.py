"""The sweeps that stand in for Newton steps where only the diagonal is fixed."""

import numpy as np
import pytest
import scipy.sparse as sp

from sdpgrid.discretize.moving import sweeps
from sdpgrid.discretize.moving.form import Form
from sdpgrid.discretize.moving.points import first_iterate
from sdpgrid.instances.families import generate


@pytest.mark.parametrize("tol", [1e-6, 1e-9])
def test_a_disguised_cycle_is_swept_to_its_value(models, solved, tol):
    c, matrices, value = models.cycle_cut(151)
    assert solved(models.disguised(c, matrices, 0), value, tol=tol).details["sweeps"] > 0


@pytest.mark.parametrize("points", [1, 16])
def test_a_forest_with_lone_vertices_is_cut_whole(models, solved, points):
    rng, n = np.random.default_rng(0), 300
    children = np.arange(1, 200)
    weights = 10 ** rng.uniform(-3, 3, len(children))
    edges = sp.csr_array((weights, (children, rng.integers(children))), shape=(n, n))
    edges = edges + edges.T
    cost = (edges - sp.diags_array(edges.sum(axis=1))) / 4
    diagonal = [sp.coo_array(([1.0], ([i], [i])), shape=(n, n)) for i in range(n)]
    solution = solved(models.problem(np.ones(n), [cost, *diagonal]), weights.sum(), points=points)
    assert solution.details["sweeps"] > 0


def test_no_sweep_raises_the_cost(monkeypatch):
    monkeypatch.setattr(sweeps, "_FIRST_SWEEPS", 1)
    monkeypatch.setattr(sweeps, "_GROWTH", 0)
    form = Form(generate("maxcut", n=300, density=0.03).problem)
    iterate = first_iterate(form, 5, np.random.default_rng(0))
    plan = sweeps.Sweeps.plan(form, np.float64)
    for _ in range(60):
        before, iterate = iterate, plan.relax(iterate, lambda: None)
        assert iterate.value < before.value


@pytest.mark.parametrize(("limit", "count"), [("_MAX_SWEEPS", 60), ("_MAX_COLOURS", 0)])
def test_newton_steps_finish_what_sweeps_leave(monkeypatch, solved, limit, count):
    problem = generate("maxcut", n=400, graph="torus").problem
    swept = solved(problem, None)
    assert swept.details["hessian_products"] == 0
    monkeypatch.setattr(sweeps, limit, 1)
    details = solved(problem, swept.objective).details
    assert details["sweeps"] == count
    assert details["hessian_products"] > 0
