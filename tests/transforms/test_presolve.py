import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import sdpgrid
from exact_problems import REWRITINGS, rewritten
from sdpgrid import Problem, WeightedGrid
from sdpgrid.instances.families import generate
from sdpgrid.linalg.arrays import dense
from sdpgrid.model.blocks import SparseBlock, as_dense
from sdpgrid.model.residuals import Dual, dual_traces
from sdpgrid.transforms.inward import Inward
from sdpgrid.transforms.presolve import Presolved
from sdpgrid.transforms.restriction import Regularised
from sdpgrid.transforms.stacking import stacked_data, stacked_table
from sdpgrid.transforms.substitution import congruent

EYE, SWAP = np.eye(2), np.array([[0.0, 1], [1, 0]])
every_way = pytest.mark.parametrize("how", REWRITINGS)


def random_dual(problem, random):
    grids = (
        WeightedGrid(random.normal(size=(2, b.order)), random.random(2)) for b in problem.blocks
    )
    return Dual(tuple(grids), random.random(len(problem.g)), random.normal(size=len(problem.a)))


@every_way
@pytest.mark.parametrize("seed", [3, 7, 8])
@pytest.mark.parametrize("sparse", [False, True])
def test_points_go_there_and_back_with_their_values(how, seed, sparse):
    problem, random = rewritten(how, seed).problem(sparse), np.random.default_rng(seed)
    presolved = Presolved(problem)
    standard, substitution = presolved.problem, presolved.substitution
    y, dual = random.standard_normal(standard.m), random_dual(standard, random)
    x, restored = substitution.restore_x(y), substitution.restore_dual(dual)
    assert_allclose(substitution.carry_x(x), y, atol=1e-6)
    assert presolved.user_value(standard.c @ y) == pytest.approx(problem.c @ x, rel=1e-6)
    for old, new, turn in zip(
        problem.blocks, standard.blocks, substitution.congruences, strict=True
    ):
        assert_allclose(dense(congruent(old.at(x), turn)), dense(new.at(y)), atol=1e-5)
    traces = dual_traces(standard, dual)
    assert_allclose(dual_traces(standard, substitution.carry_dual(restored)), traces, atol=1e-6)
    # The Lagrangian is the same function in both.
    lagrangian = problem.c @ x - dual_traces(problem, restored) @ np.append(1, x)
    expected = presolved.user_value(standard.c @ y - traces @ np.append(1, y))
    assert lagrangian == pytest.approx(expected, rel=1e-5)


@every_way
@pytest.mark.parametrize("seed", range(6))
def test_the_standard_form_is_well_conditioned(how, seed):
    standard = Presolved(rewritten(how, seed).problem()).problem
    data = np.vstack([dense(piece) for piece in stacked_data(standard)])
    assert_allclose(np.abs(data).max(axis=0), 1, rtol=3.1)
    assert np.linalg.cond(data) < 1e5
    for block in standard.blocks:
        assert np.linalg.cond(as_dense(block).matrices.reshape(-1, block.order)) < 100


@pytest.mark.parametrize("count", [2, 60])
def test_rows_stay_of_like_size_when_a_repeated_variable_is_dropped(count):
    """One variable is a sum of the others. With many, it alone is large in the last row."""
    rows = np.vstack((np.eye(count), np.full(count, 1 / count)))
    G = np.column_stack((rows, rows.sum(axis=1)))
    problem = Problem(G[0], inequalities=(G, np.append(np.ones(count), 0.0)))
    presolved = Presolved(problem)
    standard = presolved.problem
    assert standard.m == count
    assert np.abs(standard.c).max() == pytest.approx(1)
    assert np.abs(standard.G.toarray()).max(axis=1).min() > 0.2
    x = np.arange(count, dtype=float)
    assert_allclose(presolved.columns.fit(standard.G @ x), x, atol=1e-8)


def test_sound_sparse_data_is_only_scaled():
    presolved = Presolved(generate("maxcut", n=400, graph="torus").problem)
    assert presolved.substitution.only_scales
    assert isinstance(presolved.problem.blocks[0], SparseBlock)


def test_a_direction_in_which_every_matrix_vanishes_is_not_magnified():
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))[0]
    matrices = [turn @ np.diag(d) @ turn.T for d in ([1, -1, -2e-6, 0], [1, 1, 1e-6, 0])]
    (block,) = Presolved(Problem([1], matrices)).problem.blocks
    values = np.linalg.eigvalsh(block.matrix(1))
    assert abs(values[0]) < 1e-9
    assert values[1] > 0.1


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("thin", [1e-6, 1e-7])
def test_nor_is_the_rounding_that_a_shift_uncovers_there(thin, seed):
    turn = np.linalg.qr(np.random.default_rng(seed).standard_normal((3, 3)))[0]
    matrices = [turn @ np.diag(d) @ turn.T for d in ([-1, -2 * thin, 0], [1, thin, 0])]
    assert sdpgrid.solve(Problem([1], matrices)).objective == pytest.approx(2, rel=1e-4)


def test_small_numbers_beside_a_variable_are_not_noise():
    problem = Problem([1], [SWAP, EYE], equalities=([[1e-18]], [-5e-18]))
    assert Presolved(problem).noise == []


def test_the_inward_direction_raises_f_and_keeps_the_equalities():
    problem = Problem([1, 1, 1], [SWAP, EYE, SWAP, 0 * EYE], equalities=([[1, 0, 2]], [1]))
    presolved = Presolved(problem)
    standard, inward = presolved.problem, Inward(presolved)
    raised = standard.blocks[0].combine(np.append(0, inward.direction))
    assert np.linalg.eigvalsh(dense(raised))[0] > 0.5
    assert standard.A @ inward.direction == pytest.approx(0, abs=1e-14)
    assert standard.A @ inward.on_equalities(np.ones(3)) + standard.a == pytest.approx(0, abs=1e-14)


def test_regularising_keeps_the_traces():
    rows, random = [[1, 2], [0, 1], [-1, -2]], np.random.default_rng(0)
    block = [np.pad(f, (0, 1)) for f in (SWAP, EYE, -SWAP)]
    problem = Problem([1, 1], block, inequalities=(rows, [3, 1, -3]))
    regular, dual = Regularised(problem), random_dual(problem, random)
    assert (len(regular.problem.g), len(regular.problem.a)) == (1, 1)
    assert dense(regular.problem.blocks[0].at(random.random(2)))[2].tolist() == [0, 0, 1]
    assert_allclose(
        dual_traces(regular.problem, regular.carry_dual(dual)), dual_traces(problem, dual)
    )


@pytest.mark.parametrize("seed", range(6))
def test_dropping_variables_and_rows_gives_what_the_general_sums_give(seed):
    random = np.random.default_rng(seed)
    data = random.integers(-3, 4, size=(7, 6, 6)) * (random.random((7, 6, 6)) < 0.3)
    data[:, 1], data[:, :, 5] = 2 * data[:, 0], 0
    data[4] = data[1] - 2 * data[3]
    block = [sp.csr_array(matrix + matrix.T) for matrix in data]
    rows = (data[1:, :2, 2].T, data[0, :2, 2]), (data[1:, 3].T, data[0, 3])
    problem = Problem(data[1:, 2, 2], block, equalities=rows[0], inequalities=rows[1])
    presolved = Presolved(problem)
    substitution = presolved.substitution
    assert substitution.variables.size == 5 == len(substitution.variables.units)
    # Extended precision takes the sums that a mere choice of columns leaves out.
    tables = [
        np.vstack(list(map(dense, stacked_data(substitution.apply(problem, precision)))))
        for precision in (np.float64, np.longdouble)
    ]
    assert_allclose(*tables, rtol=1e-14)
    gathered = presolved.gathered
    assert_allclose(stacked_table(gathered, 1000), dense(*stacked_data(gathered)))
