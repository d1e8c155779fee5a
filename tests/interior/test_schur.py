"""Each operator and each route to the Schur complement, against the plain formulas."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import solve_continuous_lyapunov
from scipy.sparse.csgraph import connected_components

from sdpgrid import Problem, solve
from sdpgrid.interior.kkt.base import Cliques
from sdpgrid.interior.operators import light, schur
from sdpgrid.interior.operators import rows as by_row
from sdpgrid.interior.operators.base import StackEntries
from sdpgrid.interior.operators.dense import CommonOperator, DenseOperator
from sdpgrid.interior.operators.shared import SharedSchur
from sdpgrid.interior.operators.sparse import SparseOperator
from sdpgrid.interior.operators.terms import fewest_terms
from sdpgrid.interior.pieces import Pieces
from sdpgrid.linalg.arrays import dense


def draw(rng, dtype, *shape):
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if dtype is complex else 0)


def matrix_of(kind, rng, order, dtype):
    half, rows = np.zeros((order, order), dtype), rng.permutation(order)
    if kind == "entry":
        half[rows[0], rows[rng.integers(2)]] = draw(rng, dtype, 1)[0]
    elif kind == "rows":
        half[rows[:2]] = draw(rng, dtype, 2, order)
    elif kind in ("rank 1", "rank 2"):
        factor = draw(rng, dtype, 4 * int(kind[-1]), int(kind[-1]))
        signs = rng.choice([-1, 1], factor.shape[1])
        half[np.ix_(rows[: len(factor)], rows[: len(factor)])] = factor * signs @ factor.conj().T
    elif kind == "corner":
        half[:3, :3] = draw(rng, dtype, 3, 3)
    elif kind == "full":
        half = draw(rng, dtype, order, order)
    return half + half.conj().T


def entries_of(matrices):
    places = np.nonzero(np.triu(matrices))
    return StackEntries(*places, matrices[places])


MIXES = {
    "entries": ["entry"] * 30,
    "rows": ["rows"] * 10,
    "squares": ["rank 1"] * 20,
    "elements": ["rank 1", "rank 2", "corner", "zero"] * 6,
    "shared positions": ["corner"] * 40,
    "all": ["entry", "rows", "zero", "rank 1", "entry", "rank 2", "corner"] * 6 + ["full", "entry"],
}


def check(operator, matrices, rng):
    count, size, order, _ = matrices.shape
    scaling, other = draw(rng, operator.dtype, 2, count, order, order)
    other, weights = other + other.conj().mT, rng.standard_normal(size)
    scaled = scaling.conj().mT[:, None] @ matrices @ scaling[:, None]
    diagonals = rng.standard_normal((count, order))
    operator.rescale(scaling)
    found = np.zeros((size, size))
    for part in operator.schur():
        if isinstance(part, Cliques):
            np.add.at(found, part.places(), part.upper())
        else:
            found += np.triu(dense(part.rows.T @ part.rows))
    vectors = scaled.swapaxes(0, 1).reshape(size, -1)
    for result, truth in (
        (found[1:, 1:], np.triu(vectors @ vectors.conj().T)[1:, 1:].real),
        (operator.combine(weights), np.einsum("i,bipq->bpq", weights, scaled)),
        (operator.traces(other), np.einsum("bipq,bqp->i", scaled, other).real),
        (operator.diagonal_traces(diagonals), np.einsum("bipp,bp->i", scaled, diagonals).real),
        (operator.norms, np.sqrt((abs(matrices) ** 2).sum(axis=(0, 2, 3)))),
    ):
        assert abs(result - truth).max() < 1e-12 * abs(truth).max()


def stack(mix, rng, order, dtype, count=2):
    kinds = ["entry", *MIXES[mix]]
    return np.array([[matrix_of(k, rng, order, dtype) for k in kinds] for _ in range(count)])


def symmetric_basis(order):
    first, second = np.triu_indices(order)
    basis = np.zeros((len(first), order, order))
    basis[range(len(first)), first, second] = basis[range(len(first)), second, first] = 1
    return basis


def sparse_operator(matrices):
    count, size, order, _ = matrices.shape
    plans = [schur.SparseSchur(order, entries_of(block[None])) for block in matrices]
    return SparseOperator(count, order, size - 1, entries_of(matrices), schur.BlockByBlock(plans))


@pytest.mark.parametrize("own", [0.0, 0.2, 1.0])
@pytest.mark.parametrize("mix", ["entries", "elements", "all"])
def test_blocks_with_entries_in_common_equal_the_definition(mix, own):
    rng, count, order = np.random.default_rng(5), 5, 9
    diagonal = np.eye(order)[None, None].repeat(count, axis=0)
    matrices = stack(mix, rng, order, float, 1).repeat(count, axis=0)
    others = stack(mix, rng, order, float, count)
    matrices += others * (rng.random((*others.shape[:2], 1, 1)) < own)
    scales = rng.random((count, 1, order, 1)) + 0.5
    matrices = np.concatenate((matrices, diagonal), axis=1) * (scales * scales.mT)
    shared = SharedSchur(count, order, entries_of(matrices))
    assert own or not len(shared._own.value)
    operator = SparseOperator(count, order, matrices.shape[1] - 1, entries_of(matrices), shared)
    check(operator, matrices, rng)


def test_a_matrix_variable_in_many_blocks_is_met_once(monkeypatch):
    """The least trace above many matrices, of which one is above all the others."""
    rng, order, calls, assemble = np.random.default_rng(6), 10, [], SharedSchur.assemble
    monkeypatch.setattr(SharedSchur, "assemble", lambda *a: calls.append(a) or assemble(*a))
    basis = symmetric_basis(order)
    top, *factors = rng.standard_normal((30, order, order))
    lower = [top + top.T - each @ each.T for each in (0 * top, *factors)]
    problem = Problem(basis.trace(axis1=1, axis2=2), *([-each, *basis] for each in lower))
    solution = solve(problem, "interior")
    assert (solution.status, bool(calls)) == ("optimal", True)
    assert solution.objective == pytest.approx(2 * top.trace(), rel=1e-5)


def test_a_lyapunov_inequality_is_met_row_by_row(monkeypatch):
    """The least trace of a P with A'P + PA + I <= 0 is that of the equation's solution."""
    rng, order, calls, fill = np.random.default_rng(7), 24, [], by_row.RowMatrices.fill
    monkeypatch.setattr(by_row.RowMatrices, "fill", lambda *a: calls.append(a) or fill(*a))
    A, basis = rng.standard_normal((order, order)) - 8 * np.eye(order), symmetric_basis(order)
    matrices = [sp.csr_array(-each) for each in (np.eye(order), *(A.T @ basis + basis @ A))]
    solution = solve(Problem(basis.trace(axis1=1, axis2=2), matrices), "interior")
    assert (solution.status, bool(calls)) == ("optimal", True)
    truth = solve_continuous_lyapunov(A.T, -np.eye(order)).trace()
    assert solution.objective == pytest.approx(truth, rel=1e-5)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("mix", MIXES)
@pytest.mark.parametrize("heavy", ["none", "every third", "all"])
@pytest.mark.parametrize("by_rows", [False, True])
def test_each_sparse_route_equals_the_definition(by_rows, heavy, mix, dtype, monkeypatch):
    def split(order, counts, *_):
        every = np.arange(len(counts))
        is_heavy = {"none": every < 0, "every third": every % 3 == 1, "all": every >= 0}[heavy]
        return is_heavy, 1e99 if (mix, heavy) == ("shared positions", "none") else 0.0

    monkeypatch.setattr(schur, "split", split)
    favour = 1e-99 if by_rows else 1e99
    monkeypatch.setattr(schur, "rows_cost", lambda *given: favour * by_row.rows_cost(*given))
    monkeypatch.setattr(by_row, "_CHUNK", 64)
    monkeypatch.setattr(by_row, "_LEAST_MATRICES", 4)
    monkeypatch.setattr(light, "_CHUNK", 64)
    monkeypatch.setattr(light, "_LEAST_COLUMNS", 7)
    rng = np.random.default_rng(0)
    matrices = stack(mix, rng, 14, dtype)
    check(sparse_operator(matrices), matrices, rng)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("mix", ["entries", "squares", "all"])
def test_large_sparse_blocks_equal_the_definition(mix, dtype):
    rng = np.random.default_rng(1)
    matrices = stack(mix, rng, 80, dtype)
    check(sparse_operator(matrices), matrices, rng)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("is_common", [False, True])
@pytest.mark.parametrize(("order", "count"), [(8, 30), (40, 2)])
def test_a_dense_stack_of_unequal_widths_equals_the_definition(
    order, count, is_common, dtype, monkeypatch
):
    monkeypatch.setattr(
        "sdpgrid.interior.operators.dense._GATHERING_COST", np.inf if is_common else 0
    )
    rng = np.random.default_rng(2)
    matrices = stack("all", rng, order, dtype, count)
    matrices *= rng.random((*matrices.shape[:2], 1, 1)) < 0.7
    m = matrices.shape[1] - 1
    operator = DenseOperator.from_entries(count, order, m, entries_of(matrices))
    assert isinstance(operator, CommonOperator) == is_common
    check(operator, matrices, rng)


@pytest.mark.parametrize("dtype", [float, complex])
def test_tiny_blocks_of_many_variables_give_rows_and_no_gram_matrix(dtype):
    rng = np.random.default_rng(4)
    halves = draw(rng, dtype, 5, 320, 2, 2) * (rng.random((5, 320, 1, 1)) < 0.8)
    matrices = halves + halves.conj().mT
    operator = DenseOperator.from_entries(5, 2, 319, entries_of(matrices))
    check(operator, matrices, rng)
    assert not isinstance(operator.schur()[0], Cliques)


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_matrix_has_as_few_terms_as_its_rank_or_its_rows(dtype):
    rng = np.random.default_rng(3)
    matrices = np.array([matrix_of(k, rng, 20, dtype) for k in ("rank 1", "rank 2", "rows")])
    terms = fewest_terms(20, 3, entries_of(matrices[None]))
    assert np.bincount(terms.matrix).tolist() == [1, 2, 2]


@pytest.mark.parametrize("seed", range(10))
def test_the_pieces_of_a_block_are_the_connected_parts_of_its_pattern(seed):
    rng = np.random.default_rng(seed)
    pattern = sp.random_array((80, 80), density=0.002 * seed, rng=rng) + sp.eye_array(80)
    pieces = Pieces(Problem([], [pattern + pattern.T]).psd_blocks, 0)
    count, labels = connected_components(pattern, directed=False)
    found = [pieces.rows(piece).tolist() for piece in range(len(pieces.orders))]
    assert found == [np.flatnonzero(labels == label).tolist() for label in range(count)]
