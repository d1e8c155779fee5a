import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdpgrid
from sdpgrid.instances.families import ImpossibleInstance, check, generate, instance_name
from sdpgrid.linalg.arrays import dense


def clarabel(instance):
    solution = sdpgrid.solve(instance.problem, "clarabel", tol=1e-8)
    assert solution.status == "optimal"
    return solution


def assert_stated_optimum_verifies(instance):
    grids = (sdpgrid.WeightedGrid.from_matrix(instance.optimal_z),)
    solution = sdpgrid.Solution(sdpgrid.Status.OPTIMAL, instance.optimal_x, grids)
    assert sdpgrid.verify(instance.problem, solution, 1e-12).verified
    assert instance.problem.c @ instance.optimal_x == pytest.approx(instance.reference)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(2, 7), st.integers(0, 100), st.data())
def test_planted_optimum_is_one_and_a_multiple_of_identity_is_dual_feasible(n, seed, data):
    instance = generate(
        "planted", n=n, m=data.draw(st.integers(1, n * (n + 1) // 2 - 1)), seed=seed
    )
    assert_stated_optimum_verifies(instance)
    traces = instance.problem.blocks[0].matrices[1:].trace(axis1=1, axis2=2)
    assert traces * np.trace(instance.optimal_z) / n == pytest.approx(instance.problem.c, abs=1e-12)


with_known_optimum = pytest.mark.parametrize(
    ("family", "parameters"),
    [
        *(("paper", {"example": example}) for example in (1, 2, 3)),
        ("planted", {"n": 5, "m": 1}),
        ("planted", {"n": 5, "m": 6}),
        ("planted", {"n": 4, "m": 9}),
        ("lyapunov", {"n": 4}),
    ],
)


@with_known_optimum
def test_another_solver_finds_the_stated_optimum(family, parameters):
    instance = generate(family, **parameters)
    solution = clarabel(instance)
    assert solution.objective == pytest.approx(instance.reference, abs=1e-6)
    if instance.optimal_x is not None:
        assert solution.x == pytest.approx(instance.optimal_x, abs=2e-3)
    if instance.optimal_z is not None:
        assert solution.grids[0].matrix() == pytest.approx(instance.optimal_z, abs=2e-3)


@with_known_optimum
def test_x_and_z_are_stated_exactly_where_they_are_unique(family, parameters):
    instance = generate(family, **parameters)
    block, solution = instance.problem.blocks[0], clarabel(instance)
    matrices = np.array([dense(block.matrix(i + 1)) for i in range(block.m)])
    # An interior-point method ends inside both optimal faces, so its ranks are the largest.
    values, vectors = np.linalg.eigh(dense(block.at(solution.x)))
    null = vectors[:, values < 1e-4]
    rank = null.shape[1]
    assert np.linalg.matrix_rank(solution.grids[0].matrix(), 1e-4) == rank

    def independent(parts):
        return np.linalg.matrix_rank(parts.reshape(block.m, -1), 1e-3)

    # x is fixed by F(x) null = 0, and Z = null W null' by the traces.
    assert (instance.optimal_x is not None) == (independent(matrices @ null) == block.m)
    z_is_fixed = independent(null.T @ matrices @ null) == rank * (rank + 1) // 2
    assert (instance.optimal_z is not None) == z_is_fixed


@pytest.mark.parametrize(
    ("family", "parameters", "value"),
    [
        ("theta", {"n": 6, "density": 0}, 6),
        ("theta", {"n": 6, "density": 1}, 1),
        ("maxcut", {"n": 6, "density": 1}, 9),
    ],
)
def test_graphs_with_known_values(family, parameters, value):
    assert clarabel(generate(family, **parameters)).objective == pytest.approx(value, abs=1e-6)


def test_several_systems_have_a_common_lyapunov_matrix():
    one, three = (generate("lyapunov", n=3, systems=systems) for systems in (1, 3))
    assert len(three.problem.blocks) == 3
    assert clarabel(three).objective > one.reference


@pytest.mark.parametrize("sparse", [False, True])
def test_eigenvalue_minimises_the_largest_eigenvalue(sparse):
    instance = generate("eigenvalue", n=12, m=3, sparse=sparse)
    x = clarabel(instance).x
    pencil = dense(instance.problem.blocks[0].at(np.append(x[:-1], 0)))
    assert np.linalg.eigvalsh(-pencil)[-1] == pytest.approx(x[-1], abs=1e-6)


def test_sparse_eigenvalue_shares_one_pattern_of_ten_a_row():
    block = generate("eigenvalue", n=20_000, m=3, sparse=True).problem.blocks[0]
    patterns = [block.matrix(index) != 0 for index in range(3)]
    assert patterns[0].nnz == pytest.approx(200_000, rel=0.01)
    assert all((pattern != patterns[0]).nnz == 0 for pattern in patterns)


def test_torus_has_four_signed_edges_a_vertex():
    laplacian = -4 * generate("maxcut", n=100_000, graph="torus").problem.blocks[0].matrix(0)
    assert not laplacian.sum(axis=1).any()
    laplacian.setdiag(0)
    assert (abs(laplacian).sum(axis=1) == 4).all()
    assert set(np.unique(laplacian.data)) == {-1, 0, 1}


@pytest.mark.parametrize(
    ("family", "size"),
    [
        ("planted", {"m": 3}),
        ("eigenvalue", {"m": 3}),
        ("lyapunov", {}),
        ("maxcut", {}),
        ("theta", {}),
    ],
)
def test_the_seed_decides_the_problem(family, size):
    first, again, other = (generate(family, n=6, seed=seed, **size).problem for seed in (1, 1, 2))
    assert first.fingerprint() == again.fingerprint() != other.fingerprint()


@pytest.mark.parametrize(
    ("family", "parameters"),
    [
        ("planted", {"n": 3, "m": 6}),
        ("planted", {"n": 1, "m": 1}),
        ("eigenvalue", {"n": 2, "m": 4}),
        ("eigenvalue", {"n": 10**6, "m": 4}),
        ("maxcut", {"n": 22, "graph": "torus"}),
        ("maxcut", {"n": 10**6}),
    ],
)
def test_impossible_sizes_are_named(family, parameters):
    with pytest.raises(ImpossibleInstance, match=instance_name(family, parameters)):
        generate(family, **parameters)


@pytest.mark.parametrize(
    ("family", "parameters", "message"),
    [
        ("plnted", {}, "did you mean 'planted'"),
        ("planted", {"n": 3}, "needs the parameter 'm'"),
        ("planted", {"n": 3, "m": 2, "sed": 1}, "did you mean 'seed'"),
        ("planted", {"n": 3.5, "m": 2}, "n of planted must be a whole number"),
        ("planted", {"n": True, "m": 2}, "n of planted must be a whole number"),
        ("theta", {"n": 3, "m": 2}, "follows from"),
        ("theta", {"n": 3, "density": 2}, "from 0 to 1"),
        ("maxcut", {"n": 9, "graph": "torus", "density": 0.1}, "no meaning"),
        ("paper", {"example": 4}, "1, 2 or 3"),
    ],
)
def test_bad_parameters_are_named(family, parameters, message):
    with pytest.raises(sdpgrid.InputError, match=message):
        check(family, parameters)


def test_names_show_what_differs_from_the_defaults():
    assert instance_name("paper", {"example": 2}) == "example2"
    assert instance_name("planted", {"m": 2, "n": 4}) == "planted-n4-m2-seed0"
    assert instance_name("maxcut", {"n": 9, "graph": "torus", "seed": 3}) == "maxcut-n9-torus-seed3"
