"""The sweeps that stand in for Newton steps where only the diagonal is fixed."""

import threading

import numpy as np
import pytest
import scipy.sparse as sp

from sdpgrid import Problem, solve, verify
from sdpgrid.certify.large_blocks import LargeBlocks
from sdpgrid.discretize.moving import balls, sweeps
from sdpgrid.discretize.moving.form import Form
from sdpgrid.discretize.moving.trust_region import TrustRegion
from sdpgrid.instances.families import generate
from sdpgrid.linalg.analyses import Analyses
from sdpgrid.linalg.cholesky import SparseCholesky
from sdpgrid.linalg.threads import Sharing
from sdpgrid.model.blocks import SparseBlock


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
    monkeypatch.setattr(sweeps, "_GROWTH", (1, 1))
    problem = generate("maxcut", n=300, density=0.03).problem
    values = [
        row.objective for row in solve(problem, "moving", tol=1e-9, max_iterations=40).history
    ]
    assert len(values) == 40
    assert (np.diff(values) > 0).all()


def test_newton_steps_finish_what_sweeps_leave(monkeypatch, solved):
    problem = generate("maxcut", n=400, graph="torus").problem
    swept = solved(problem, None)
    assert swept.details["hessian_products"] == 0
    monkeypatch.setattr(sweeps, "_MAX_SWEEPS", 1)
    details = solved(problem, swept.objective).details
    assert 0 < details["sweeps"] < swept.details["sweeps"]
    assert details["hessian_products"] > 0


def planted_balls(n, seed, slacks_in_block):
    """A bounded diagonal, which binds on the even rows only, around a planted Z of rank 1."""
    rng = np.random.default_rng(seed)
    edges = sp.random_array((n, n), density=3 / n, rng=rng) + sp.eye_array(n, k=1)
    edges = sp.triu(edges, 1) + sp.triu(edges, 1).T
    z = rng.uniform(0.5, 1.5, n)
    slack = sp.diags_array(edges @ z / z) - edges
    binds = np.arange(n) % 2 == 0
    x, c = binds * rng.uniform(0.5, 1.5, n), z**2 + ~binds * rng.uniform(0.5, 1.5, n)
    constant, order = slack - sp.diags_array(x), n * (1 + slacks_in_block)
    rows = [np.arange(i, order, n) for i in range(n)]
    units = [sp.coo_array((np.ones(len(r)), (r, r)), shape=(order, order)) for r in rows]
    if slacks_in_block:
        return Problem(c, [sp.block_diag([constant, sp.coo_array((n, n))]), *units]), c @ x
    return Problem(c, [constant, *units], inequalities=(sp.eye_array(n), np.zeros(n))), c @ x


@pytest.mark.parametrize("slacks_in_block", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_a_bounded_diagonal_is_swept_to_its_planted_value(solved, seed, slacks_in_block):
    details = solved(*planted_balls(200, seed, slacks_in_block)).details
    assert details["sweeps"] > 0
    assert details["hessian_products"] == 0


def test_several_blocks_are_swept_together(solved):
    parts = [generate("maxcut", n=n, graph="torus").problem for n in (100, 144, 196)]
    value = sum(solve(part, "interior").objective for part in parts)
    m, first, blocks = sum(part.m for part in parts), 0, []
    for part in parts:
        entries = part.blocks[0].entries()
        matrix = np.where(entries.matrix > 0, entries.matrix + first, 0)
        blocks.append(SparseBlock.from_entries(part.n, m, entries._replace(matrix=matrix)))
        first += part.m
    assert solved(Problem(np.ones(m), *blocks), value).details["hessian_products"] == 0


def test_too_few_points_are_doubled(solved):
    problem = generate("maxcut", n=600, density=0.02).problem
    solution = solved(problem, solved(problem, None).objective, points=1, tol=1e-8)
    assert solution.grid_points > 8
    assert solution.details["hessian_products"] == 0


@pytest.mark.parametrize("threads", [2, 3])
@pytest.mark.parametrize("graph", [{"graph": "torus"}, {"density": 0.01}])
def test_threads_share_no_edge_within_a_stage(monkeypatch, solved, threads, graph):
    problem = generate("maxcut", n=400, **graph).problem
    value = solved(problem, None).objective
    monkeypatch.setattr(balls, "thread_count", lambda: threads)
    monkeypatch.setattr(balls, "_ENTRIES_A_STAGE", 1)
    found = balls.Balls.find(Form(problem), Analyses())
    assert found.stages.shape[1] == threads + 1
    assert np.array_equal(np.append(found.stages[:, 0], 400), np.append(0, found.stages[:, -1]))
    stage, thread = np.divmod(
        np.repeat(np.arange(np.diff(found.stages).size), np.diff(found.stages).ravel()), threads
    )
    tails, heads = found.couplings.tocoo().coords
    assert not ((stage[tails] == stage[heads]) & (thread[tails] != thread[heads])).any()
    points = []
    for is_shared in (True, False):
        monkeypatch.setattr(Sharing, "_next", lambda _, left, s=is_shared: (s, left))
        points.append(solved(problem, value, tol=1e-4).x)
    assert np.array_equal(*points)


@pytest.mark.parametrize(("count", "is_ahead"), [(1, False), (2, True)])
def test_a_spare_thread_plans_the_verifiers_factorisation(monkeypatch, count, is_ahead):
    problem, planners, plan = (
        generate("maxcut", n=900, graph="torus").problem,
        [],
        SparseCholesky._plan,
    )
    monkeypatch.setattr(
        SparseCholesky, "_plan", lambda *a: planners.append(threading.current_thread()) or plan(*a)
    )
    solution = solve(problem, "moving", threads=count)
    assert solution.status == "optimal"
    assert (threading.current_thread() not in planners) == is_ahead
    assert [each.is_alive() for each in set(planners)] == [not is_ahead]
    assert verify(problem, solution).verified


@pytest.mark.parametrize(("error", "count"), [(1.0, 1), (0.5, 1), (30.0, 2)])
def test_a_factorisation_made_ahead_stands_only_for_a_stricter_test(monkeypatch, error, count):
    problem, shifts = generate("maxcut", n=2500, density=0.002).problem, []
    alone, is_definite = solve(problem, "moving", threads=1, tol=1e-4), SparseCholesky.is_definite
    foresee = LargeBlocks.foresee
    monkeypatch.setattr(
        LargeBlocks,
        "foresee",
        lambda own, x, plain, expected, then: foresee(
            own, x, error * plain, error * expected, then
        ),
    )
    monkeypatch.setattr(
        SparseCholesky, "is_definite", lambda *a: shifts.append(a) or is_definite(*a)
    )
    shared = solve(problem, "moving", threads=2, tol=1e-4)
    assert (shared.status, len(shifts), len(shifts[0])) == ("optimal", count, 4)
    assert shared.objective == pytest.approx(alone.objective, rel=1e-4)
    assert verify(problem, shared).verified


def test_an_interrupt_right_after_the_sweeps_keeps_their_point(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(sweeps, "_MAX_SWEEPS", 1)
    monkeypatch.setattr(TrustRegion, "minimise", interrupt)
    solution = solve(generate("maxcut", n=400, graph="torus").problem, "moving")
    assert (solution.status, solution.message) == ("time_limit", "interrupted")
    assert solution.objective == pytest.approx(solution.lower_estimate)


def test_a_limit_during_the_sweeps_keeps_their_point():
    problem = generate("maxcut", n=400, graph="torus").problem
    best, early = (solve(problem, "moving", max_iterations=limit) for limit in (None, 1))
    assert (early.status, early.iterations) == ("iteration_limit", 1)
    assert 0.99 * best.objective < early.lower_estimate < best.objective
    assert np.diag(early.grids[0].matrix()) == pytest.approx(1, abs=1e-12)
