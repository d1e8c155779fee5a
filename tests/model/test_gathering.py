"""Gathering the small blocks changes the speed, and nothing else."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import sdpgrid
from sdpgrid import Problem, Solution, Status, WeightedGrid
from sdpgrid.certify.verifier import Verifier
from sdpgrid.linalg.arrays import dense
from sdpgrid.model import gathering
from sdpgrid.model.residuals import dual_of


def many_blocks(seed):
    """Blocks in units of their own, one of them thin, with repeated rows and an unused variable."""
    random, m = np.random.default_rng(seed), 6
    blocks = []
    for number, order in enumerate(random.integers(1, 5, size=12)):
        matrices = random.normal(size=(m + 1, order, order))
        matrices *= random.random((m + 1, 1, 1)) < 0.6
        matrices[0], matrices[-1] = np.eye(order), 0
        turn = np.diag(10.0 ** random.uniform(-1, 1, order))
        if number == 3:
            turn = (
                np.logspace(0, -2, order)[:, None] * np.linalg.qr(random.normal(size=turn.shape))[0]
            )
        matrices = turn.T @ (matrices + matrices.mT) @ turn * 10.0 ** random.uniform(-4, 4)
        matrices = (matrices + matrices.mT) / 2
        blocks.append(list(map(sp.csr_array, matrices)) if number % 2 else matrices)
    rows = np.append(random.normal(size=m - 1), 0) * np.array([[1.0], [-2.0]])
    return Problem(np.append(random.normal(size=m - 1), 0), *blocks, equalities=(rows, [0, 0]))


@pytest.mark.parametrize("seed", range(12))
def test_the_standard_form_and_the_errors_are_those_of_block_by_block(seed, monkeypatch):
    problem, random = many_blocks(seed), np.random.default_rng(seed)
    counts = random.integers(0, 4, size=len(problem.blocks))
    grids = tuple(
        WeightedGrid(random.normal(size=(k, block.order)), random.normal(1, size=k))
        for k, block in zip(counts, problem.blocks, strict=True)
    )
    x = random.normal(size=problem.m)
    dual = dual_of(problem, Solution(Status.OPTIMAL, x, grids, w=random.normal(size=2)))
    together = Verifier(problem)
    monkeypatch.setattr(gathering, "_is_small", lambda _: False)
    apart = Verifier(problem)
    assert len(together.presolved.gathering.small) > 3
    assert not apart.presolved.gathering.small
    for one, other in zip(*(v.presolved.problem.blocks for v in (together, apart)), strict=True):
        assert type(one) is type(other)
        assert_allclose(dense(one.at(x[:5])), dense(other.at(x[:5])), rtol=1e-4, atol=1e-7)
    for one, other in zip(*(v.residuals(x, dual) for v in (together, apart)), strict=True):
        assert_allclose(one, other, rtol=1e-4)
    one, other = (v.judge_point(x, dual, 1e-5) for v in (together, apart))
    assert one.dimacs == pytest.approx(other.dimacs, rel=1e-9)
    assert one.scaled_error == pytest.approx(other.scaled_error, rel=1e-4)


@pytest.mark.parametrize("wrong", [0, 17, 39])
def test_one_violated_block_among_many_is_seen(wrong):
    swap = np.array([[0.0, 1], [1, 0]])
    blocks = [[swap * (2 if k == wrong else 1), np.eye(2)] for k in range(40)]
    looser = Problem([1], *([swap, np.eye(2)] for _ in blocks))
    solution, problem = sdpgrid.solve(looser, "interior"), Problem([1], *blocks)
    assert Verifier(looser).is_feasible(solution.x, 1e-5)
    assert not Verifier(problem).is_feasible(solution.x, 1e-5)
    assert sdpgrid.verify(problem, solution).dimacs[3] == pytest.approx(1 / 3, rel=1e-4)
