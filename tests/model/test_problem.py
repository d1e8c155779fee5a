import warnings

import numpy as np
import pytest
import scipy.sparse as sp

from sdpgrid import InputError, Problem, SdpgridWarning, Settings, WeightedGrid
from sdpgrid.linalg.arrays import dense

EYE = np.eye(2)
STORAGES = [np.array, sp.csr_array, sp.coo_matrix, sp.lil_array]


@pytest.mark.parametrize("store", STORAGES)
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinity")])
def test_a_value_that_is_not_finite_names_its_matrix_and_block(store, value, word):
    with pytest.raises(InputError, match=f"F1 of block 2 contains {word}"):
        Problem([1], [EYE, EYE], [EYE, store(np.diag([1, value]))])


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        (([np.nan], [EYE, EYE]), {}, "c contains NaN"),
        ((EYE, [EYE, EYE]), {}, r"c must be a vector, but has shape \(2, 2\)"),
        ((["one"], [EYE, EYE]), {}, "c is not an array of numbers"),
        (([1, 2], [EYE, EYE]), {}, "3 matrices F0 to F2 are needed, not 2"),
        (([1], []), {}, "2 matrices F0 to F1 are needed, not 0"),
        (([1], [EYE, np.eye(3)]), {}, r"F1 has shape \(3, 3\), but F0 has \(2, 2\)"),
        (([1], [np.ones((2, 3)), EYE]), {}, "F0 must be a square matrix"),
        (([1], [np.ones((0, 0))] * 2), {}, "F0 must be a square matrix"),
        (([1], EYE), {}, "F0 must be a square matrix"),
        (([1], sp.eye_array(2)), {}, r"must come as a list \[F0"),
        (([1], [EYE, [[1, 2], [3]]]), {}, "F1 is not an array of numbers"),
        (([1], [EYE, 1j * EYE]), {}, "F1 is complex"),
        (([1],), {"inequalities": ([[1, 2]], [0])}, r"G has shape \(1, 2\)"),
        (([1],), {"inequalities": ([[1]], [np.inf])}, "g contains infinity"),
        (([1],), {"equalities": ([[np.nan]], [0])}, "A contains NaN"),
        (([1],), {"equalities": ([[1]], [0, 0])}, r"A has shape \(1, 1\)"),
        (([1],), {"equalities": EYE}, r"as a pair \(A, a\)"),
    ],
)
def test_bad_data_is_named(arguments, keywords, message):
    with pytest.raises(InputError, match=message):
        Problem(*arguments, **keywords)


@pytest.mark.parametrize("store", STORAGES)
def test_a_matrix_that_is_not_symmetric_means_its_symmetric_part(store):
    with pytest.warns(SdpgridWarning, match="F1 is not symmetric") as caught:
        problem = Problem([1], [EYE, store(np.array([[1.0, 1.0], [0.0, 1.0]]))])
    assert dense(problem.blocks[0].matrix(1)).tolist() == [[1, 0.5], [0.5, 1]]
    assert [warning.filename for warning in caught] == [__file__]


def test_rounding_is_made_symmetric_without_a_warning():
    with warnings.catch_warnings(action="error"):
        problem = Problem([], [[[1, 0.1 + 0.2], [0.3, 1]]])
    constant = problem.blocks[0].matrix(0)
    assert constant[0, 1] == constant[1, 0]


def test_small_integers_do_not_wrap_round():
    matrix = np.array([[0, 200], [100, 0]], dtype=np.uint8)
    with pytest.warns(SdpgridWarning):
        assert Problem([], [matrix]).blocks[0].matrix(0)[0, 1] == 150


@pytest.mark.parametrize("store", [np.array, sp.csr_array])
def test_the_users_arrays_are_copied(store):
    c, matrix, rows = np.ones(1), store(EYE), store(np.ones((1, 1)))
    problem = Problem(c, [matrix, matrix], inequalities=(rows, c))
    before = problem.fingerprint()
    c[0] = matrix[0, 0] = rows[0, 0] = 7
    assert problem.fingerprint() == before


def test_a_sparse_problem_of_huge_order_stays_sparse():
    one = sp.coo_array(([1.0], ([5], [5])), shape=(10**6, 10**6))
    problem = Problem([1], [one, one], inequalities=([[1]], [0]))
    assert (problem.n, problem.m, problem.blocks[0].nonzeros) == (10**6 + 1, 1, 2)


def test_the_fingerprint_ignores_storage(plant):
    assert plant(0).problem().fingerprint() == plant(0).problem(sparse=True).fingerprint()


@pytest.mark.parametrize("part", ["c", "G", "g", "A", "a", "blocks"])
def test_the_fingerprint_sees_the_last_digit_of_every_part(plant, part):
    changed = plant(0)
    values = changed.blocks[1] if part == "blocks" else getattr(changed, part)
    values.flat[0] = np.nextafter(values.flat[0], np.inf)
    assert changed.problem().fingerprint() != plant(0).problem().fingerprint()


def test_the_fingerprint_tells_inequalities_from_equalities():
    pair = ([[1]], [1])
    kinds = ("inequalities", "equalities")
    assert len({Problem([1], **{kind: pair}).fingerprint() for kind in kinds}) == 2


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("tol", [0, 1, np.nan, "1e-6", None]),
        ("time_limit", [0, -1, np.inf, np.nan, True]),
        ("max_iterations", [0, 1.5, True]),
        ("threads", [0, "2"]),
        ("memory_limit", [-1, "4GB"]),
        ("seed", [-1, 0.5, None]),
    ],
)
def test_a_bad_setting_is_named(name, values):
    for value in values:
        with pytest.raises(InputError, match=name):
            Settings(**{name: value})


def test_a_grid_gives_back_its_matrix_or_factor():
    factor = np.array([[1.0, 0, 2], [3, 0, -1]])
    grid = WeightedGrid.from_factor(factor)
    assert grid.matrix() == pytest.approx(factor @ factor.T)
    assert np.linalg.norm(grid.points, axis=1) == pytest.approx([1, 1])
    indefinite = np.array([[0.0, 2], [2, 1]])
    assert WeightedGrid.from_matrix(indefinite).matrix() == pytest.approx(indefinite)


def test_a_grid_needs_a_weight_for_each_point():
    with pytest.raises(InputError, match="k weights"):
        WeightedGrid(np.ones((3, 2)), np.ones(2))
