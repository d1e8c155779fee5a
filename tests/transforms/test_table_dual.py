"""Clarabel gets (D) of a tiny problem in matrix variables, and its answer must be one for (P)."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sdpgrid
from sdpgrid import Problem, Status
from sdpgrid.solvers.peers.clarabel import Clarabel
from sdpgrid.solvers.registry import make_settings
from sdpgrid.transforms.cone_program import ConeProgram
from sdpgrid.transforms.table import Table
from sdpgrid.transforms.table_dual import TableDual


def declarations(orders, free, random):
    """Blocks whose entries are the variables, shuffled, and with factors of either sign."""
    m = free + sum(n * (n + 1) // 2 for n in orders)
    variables, blocks = iter(1 + random.permutation(m)), [np.zeros((m + 1, n, n)) for n in orders]
    for block in blocks:
        for i, j in zip(*np.triu_indices(block.shape[1]), strict=True):
            k = next(variables)
            block[k, i, j] = block[k, j, i] = random.choice([-2, -1, 0.5, 1])
    return blocks


def planted(seed):
    """A problem in matrix variables, and its optimal value."""
    random = np.random.default_rng(seed)
    blocks = declarations([(7,), (5, 3), (2, 4, 3)][seed % 3], 3 * (seed % 2), random)
    x, c = random.standard_normal(len(blocks[0]) - 1), 0.0
    for block in blocks:
        axes = np.linalg.qr(random.standard_normal(block.shape[1:]))[0]
        is_tight = np.arange(len(axes)) > 0
        k, i, j = block[1:].nonzero()
        x[k] = (axes * ~is_tight @ axes.T)[i, j] / block[1:][k, i, j]
        c += np.tensordot(block[1:], axes * is_tight @ axes.T)
    G, A = random.standard_normal((12, len(x))), random.standard_normal((seed % 4, len(x)))
    is_tight = np.arange(len(G)) < 8
    c += is_tight @ G + random.standard_normal(len(A)) @ A
    equalities = (A, -A @ x) if len(A) else None
    return Problem(c, *blocks, inequalities=(G, ~is_tight - G @ x), equalities=equalities), c @ x


def dual_answer(problem):
    peer = Clarabel()
    data = peer.convert_table(Table.of(problem), dualises=True)
    assert len(data.c) == len(problem.g) + len(problem.a)
    return peer.restore(problem, peer.solve(data, make_settings(peer, {"tol": 1e-8})))


@pytest.mark.parametrize("seed", range(12))
def test_the_answer_is_the_planted_one(seed):
    problem, value = planted(seed)
    solution = dual_answer(problem)
    assert solution.status == Status.OPTIMAL
    assert sdpgrid.verify(problem, solution).verified
    assert problem.c @ solution.x == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize(("bound", "status"), [(-1, Status.INFEASIBLE), (1, Status.UNBOUNDED)])
def test_a_ray_is_one_of_the_problem_as_written(bound, status):
    """Maximise bound * X[1, 1] with X[0, 0] at most the bound."""
    (block,) = declarations([7], 0, np.random.default_rng(0))
    problem = Problem(-bound * block[1:, 1, 1], block, inequalities=([-block[1:, 0, 0]], [bound]))
    for solution in (dual_answer(problem), sdpgrid.solve(problem)):
        assert solution.status == status
        assert sdpgrid.verify(problem, solution).verified


@pytest.mark.parametrize("change", ["constant", "only a constant", "sum", "repeated", "no rows"])
def test_other_blocks_have_none(change):
    (block,) = declarations([3], 1, np.random.default_rng(0))
    rows = (np.ones((1, 7)), [1])

    def dual():
        problem = Problem(np.ones(7), block, inequalities=rows)
        return TableDual.of(ConeProgram.of_table(Table.of(problem)))

    assert dual() is not None
    if change in ("only a constant", "repeated"):
        block[:, 0, 0] = 0
    if "constant" in change:
        block[0, 0, 0] = 1
    elif change == "no rows":
        rows = None
    else:
        block[:, 0, 0] += block[:, 1, 1]
    assert dual() is None


@pytest.mark.parametrize("seed", range(3))
def test_auto_reports_the_values_of_the_problem_as_written(seed):
    problem, value = planted(seed)
    solution = sdpgrid.solve(problem)
    assert (solution.status, solution.method, solution.bridge) == (
        "optimal",
        "clarabel",
        "dualised",
    )
    values = solution.lower_estimate, solution.upper_estimate, solution.history[-1].objective
    assert_allclose(values, value, atol=1e-5)
    assert solution.upper_estimate == pytest.approx(solution.objective, abs=1e-12)


def test_a_call_that_gets_stuck_on_the_dual_is_followed_by_one_on_the_problem(monkeypatch):
    monkeypatch.setattr(Clarabel, "hasty_options", {"max_step_fraction": 1e-9})
    problem, value = planted(0)
    solution = sdpgrid.solve(problem)
    assert (solution.status, solution.method, solution.bridge) == ("optimal", "clarabel", "")
    assert_allclose([solution.objective, solution.upper_estimate], value, atol=1e-5)
