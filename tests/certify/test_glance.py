"""A glance is a second way to the verifier's yes, so it must never give one of its own."""

from collections import Counter
from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import sdpgrid
from exact_problems import REWRITINGS, rewritten
from sdpgrid import Problem, Solution, Status, WeightedGrid
from sdpgrid.certify.glance import Glance, Point
from sdpgrid.certify.verifier import Verifier
from sdpgrid.model.residuals import dual_of
from sdpgrid.solvers.auto import judge
from sdpgrid.solvers.peers.clarabel import Clarabel
from sdpgrid.solvers.registry import make_settings
from sdpgrid.transforms.table import Table

QUIRKS = ("none", "units", "repeated variable", "unused variable", "repeated equality", "void rows")
LIMIT = 1e-5


@pytest.fixture(autouse=True)
def as_in_a_run():
    with np.errstate(all="ignore"):
        yield


def planted(seed, quirk):
    """A problem and its optimum, at which Z is definite but for 1e-11."""
    random = np.random.default_rng(seed)
    m, orders = int(random.integers(3, 8)), random.integers(2, 6, random.integers(1, 4))
    x, blocks, duals = random.standard_normal(m), [], []
    for n in orders:
        upper = np.triu(
            random.standard_normal((m + 1, n, n)) * (random.random((m + 1, n, n)) < 0.5)
        )
        block, axes = upper + upper.mT, np.linalg.qr(random.standard_normal((n, n)))[0]
        block[1] += np.eye(n)
        is_tight = np.arange(n) < random.integers(1, n)
        block[0] = axes * ~is_tight @ axes.T - np.tensordot(x, block[1:], 1)
        blocks.append((block + block.mT) / 2)
        duals.append(axes * (is_tight + 1e-11) @ axes.T)
    G, A = random.standard_normal((4, m)), random.standard_normal((seed % 3, m))
    u, w = np.array([1, 2, 1e-11, 1e-11]), random.standard_normal(len(A))
    if quirk == "repeated equality":
        A = np.vstack((A, G[3], 3 * G[3] + A.sum(axis=0)))
        w = random.standard_normal(len(A))
    if quirk == "void rows":
        G[2], A, w = 0, np.vstack((A, np.zeros(m))), np.append(w, 1.0)
    g, a = np.array([0, 0, 1, 2]) - G @ x, -A @ x
    mixing = np.eye(m) * (10 ** random.uniform(-3, 3, m) if quirk == "units" else 1)
    x = x / mixing.diagonal()
    if "variable" in quirk:
        extra = random.integers(1, 3, m) * (np.arange(m) < 2) * (quirk == "repeated variable")
        mixing, x = np.column_stack((mixing, extra)), np.append(x - extra, 1.0)
    blocks = [np.concatenate((b[:1], np.tensordot(mixing.T, b[1:], 1))) for b in blocks]
    if quirk == "units":
        scales = [10 ** random.uniform(-2, 2) * random.uniform(1, 8, n) for n in orders]
        blocks = [block * np.outer(s, s) for block, s in zip(blocks, scales, strict=True)]
        duals = [Z / np.outer(s, s) for Z, s in zip(duals, scales, strict=True)]
    G, A = G @ mixing, A @ mixing
    c = u @ G + w @ A + sum(np.tensordot(b[1:], Z) for b, Z in zip(blocks, duals, strict=True))
    stored = [list(map(sp.csr_array, block)) if seed % 2 else block for block in blocks]
    problem = Problem(c, *stored, inequalities=(G, g), equalities=(A, a) if len(a) else None)
    return problem, (x, duals, u, w)


def disturbed(optimum, size, random):
    """Some of its parts, by this share."""
    x, duals, u, w = optimum
    sizes = size * (random.random(4) < 0.6)

    def near(values, share):
        return values * (1 + share * random.standard_normal(np.shape(values)))

    turns = [near(np.ones(len(Z)), sizes[1]) for Z in duals]
    matrices = [(Z + Z.T) / 2 * np.outer(turn, turn) for Z, turn in zip(duals, turns, strict=True)]
    grids = tuple(map(WeightedGrid.from_matrix, matrices))
    return Solution(Status.OPTIMAL, near(x, sizes[0]), grids, near(u, sizes[2]), near(w, sizes[3]))


def glance_at(problem):
    return Glance.at(Table.of(problem))


@pytest.mark.parametrize("quirk", QUIRKS)
def test_its_residuals_are_the_verifiers(quirk):
    random, count = np.random.default_rng(0), 0
    for seed in range(20):
        problem, optimum = planted(seed, quirk)
        if glance := glance_at(problem):
            found = disturbed(optimum, 1e-3, random)
            Z = block_diag(*(grid.matrix() for grid in found.grids))
            values = Table.of(problem).values @ np.append(1.0, found.x)
            own = glance.residuals(Point(found.x, Z, found.u, found.w), values)[0]
            expected = Verifier(problem).residuals(found.x, dual_of(problem, found))
            assert_allclose(own.dimacs, expected.dimacs, rtol=1e-6, atol=1e-10)
            assert_allclose(np.hstack(own[1:]), np.hstack(expected[1:]), rtol=1e-4, atol=1e-10)
            count += 1
    assert count >= 15


@pytest.mark.parametrize("quirk", QUIRKS)
def test_what_it_passes_is_verified(quirk):
    random, outcomes = np.random.default_rng(1), Counter()
    for seed in range(12):
        problem, optimum = planted(seed, quirk)
        for size in 10 ** random.uniform(-9, -3, 10) if (glance := glance_at(problem)) else ():
            found = disturbed(optimum, size, random)
            is_verified = sdpgrid.verify(problem, found, LIMIT / 10).verified
            outcomes[glance.passes(found, LIMIT) is not None, is_verified] += 1
    assert outcomes[True, False] == 0
    assert min(outcomes[True, True], outcomes[False, False]) >= 5


@pytest.mark.parametrize("fault", ["Z", "u", "x", "NaN"])
def test_a_point_outside_its_cone_is_not_passed(fault):
    """Minimise x with x I - diag(1, 0) PSD and x >= 0. The faults leave the residuals at 0."""
    problem = Problem([1], [np.diag([-1.0, 0]), np.eye(2)], inequalities=([[1]], [0]))

    def point(x=1.0, diagonal=(1, 1e-9), off=0.0, u=1e-9):
        grid = WeightedGrid.from_matrix(np.diag(diagonal) + off * (1 - np.eye(2)))
        return Solution(Status.OPTIMAL, np.array([x]), (grid,), np.array([u]), np.zeros(0))

    wrong = {
        "Z": point(off=0.1),
        "u": point(diagonal=(1, 0.1), u=-0.1),
        "x": point(x=0.5, diagonal=(0.5, 0.5)),
        "NaN": point(x=np.nan),
    }
    assert glance_at(problem).passes(point(), LIMIT)
    assert glance_at(problem).passes(wrong[fault], LIMIT) is None


def test_a_problem_that_presolve_would_mix_is_left_to_the_verifier():
    outcomes = Counter()
    for how, seed in product(REWRITINGS, range(6)):
        problem = rewritten(how, seed).problem(seed % 2)
        form = Verifier(problem).presolved.substitution
        is_diagonal = all(congruence.ndim == 1 for congruence in form.congruences)
        is_plain = is_diagonal and form.variables.units is not None and not form.centre.any()
        outcomes[bool(glance_at(problem)), is_plain] += 1
    assert outcomes[True, False] == 0
    assert min(outcomes[True, True], outcomes[False, False]) >= 10


def test_nor_is_one_without_an_optimum_or_with_noise():
    block = np.array([np.diag([-1.0, 0]), np.eye(2), np.eye(2)])
    assert glance_at(Problem([1, 1], block))
    assert glance_at(Problem([1, 1.001], block)) is None
    assert glance_at(Problem([1, 1], block, equalities=([[1, 1], [1, 1]], [-2, -2.001]))) is None
    assert glance_at(Problem([1, 1], block, equalities=([[0, 0]], [1e-18]))) is None
    assert glance_at(Problem([1, 1], block, inequalities=([[0, 0]], [-1e-18]))) is None


@pytest.mark.parametrize("quirk", QUIRKS)
def test_clarabel_gets_the_same_data_from_a_table(quirk):
    for seed in range(4):
        problem, peer = planted(seed, quirk)[0], Clarabel()
        own = peer.convert_table(Table.of(problem))
        expected = peer.convert(problem, make_settings(peer, {}))
        for name in ("data", "indices", "indptr"):
            assert np.array_equal(getattr(own.A, name), getattr(expected.A, name))
        assert np.array_equal(own.b, expected.b)
        assert np.array_equal(own.order, expected.order)


def test_auto_gives_the_same_answer_with_a_glance_and_without(monkeypatch):
    problem, _ = planted(1, "repeated variable")
    with monkeypatch.context() as patch:
        patch.delattr(judge, "Verifier")
        quick = sdpgrid.solve(problem)
    monkeypatch.setattr(Table, "of", lambda _: None)
    careful = sdpgrid.solve(problem)
    assert sdpgrid.verify(problem, quick).verified
    assert np.array_equal(quick.x, careful.x)
    for name in ("status", "method", "message", "details", "grid_points", "objective"):
        assert getattr(quick, name) == getattr(careful, name)
    assert quick.weights[0].min() > 0
