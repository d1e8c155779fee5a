import cvxpy as cp
import numpy as np
import pytest

import sdpgrid
from exact_problems import chain_of_squares
from sdpgrid import Problem
from sdpgrid.cvxpy import SdpGrid
from sdpgrid.tracking.progress import Stall


@pytest.mark.parametrize("solver", ["auto", "interior"])
def test_an_optimum_that_is_not_attained_is_inaccurate_and_says_why(cases_dir, solver):
    solution = sdpgrid.solve(sdpgrid.read(cases_dir / "not-attained.dat-s"), solver)
    assert solution.status == "inaccurate"
    assert "x grew" in solution.message
    assert 0 <= solution.upper_bound < 1e-3


def test_a_large_x_with_an_interior_is_optimal():
    solution = sdpgrid.solve(chain_of_squares(5, 4))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(4, rel=1e-5))


def test_an_empty_row_or_a_split_equality_does_not_hide_that_interior():
    chain = chain_of_squares(4, 4)
    blocks = [np.pad(block.matrices, ((0, 1), (0, 1), (0, 1))) for block in chain.blocks]
    tie = np.array([1, 0, 0, 0, -1])
    solution = sdpgrid.solve(Problem([*chain.c, 0], *blocks, inequalities=([tie, -tie], [0, 0])))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(4, rel=1e-5))


def test_a_variable_split_in_two_is_no_divergence():
    swap, eye = np.array([[0.0, 1], [1, 0]]), np.eye(2)
    problem = Problem([1, -1], [swap, eye, -eye], inequalities=(eye, [0, 0]))
    assert sdpgrid.solve(problem).status == "optimal"


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("side", ["(P)", "(D)"])
def test_cvxpy_never_hears_optimal_for_the_wrong_side_of_a_gap(side):
    # The optimum is 0, and the dual's is -1.
    if side == "(P)":
        x = cp.Variable(2)
        objective, matrix, more = (
            x[0],
            cp.bmat([[0, x[0], 0], [x[0], x[1], 0], [0, 0, x[0] + 1]]),
            [],
        )
    else:
        matrix = cp.Variable((3, 3), symmetric=True)
        objective, more = matrix[0, 1], [matrix[0, 0] == 0, matrix[2, 2] == matrix[0, 1] + 1]
    model = cp.Problem(cp.Minimize(objective), [matrix >> 0, *more])
    model.solve(solver=SdpGrid())
    assert model.solver_stats.extra_stats["side"] == side
    assert model.status == "optimal_inaccurate"


def test_auto_ends_by_itself_where_no_sum_of_squares_exists():
    # By its Newton polytope, x^4 y^2 + x^2 y^4 - 2 x^2 y^2 + 1 - t is a sum of squares for no t.
    basis = [(a, b) for a in range(4) for b in range(4 - a)]
    gram, t, sums = cp.Variable((10, 10), PSD=True), cp.Variable(), {}
    for i, (a, b) in enumerate(basis):
        for j, (c, d) in enumerate(basis):
            sums[a + c, b + d] = sums.get((a + c, b + d), 0) + gram[i, j]
    wanted = {(4, 2): 1, (2, 4): 1, (2, 2): -2, (0, 0): 1 - t}
    model = cp.Problem(cp.Maximize(t), [total == wanted.get(key, 0) for key, total in sums.items()])
    with pytest.raises(cp.SolverError, match="ended with inaccurate"):
        model.solve(solver=SdpGrid(max_iterations=1000))


def test_a_stall_counts_rounds_in_which_no_measure_halves():
    stall, seen = Stall(patience=9), []
    for error, gap in [(1, 1), (0.6, 1), (0.4, 1), (0.3, 1), (0.3, 1), (0.3, 0.1)]:
        stall.note(error=error, gap=gap)
        seen.append(stall.idle)
    assert seen == [0, 1, 0, 1, 2, 0]
