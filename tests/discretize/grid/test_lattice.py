import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree

from sdpgrid.discretize import lattice
from sdpgrid.discretize.grid.search import LatticeSearch

seeds = st.integers(0, 2**32 - 1)


def values_on_lattice(matrix, h):
    points = lattice.normalised(lattice.all_points(len(matrix), h))
    return np.einsum("kn,kn->k", points @ matrix, points)


def awkward_matrix(rng, n):
    """Eigenvalues of very different sizes and of any multiplicity, or small whole entries."""
    if rng.random() < 0.3:
        matrix = rng.integers(-1, 2, (n, n)).astype(float)
        return matrix + matrix.T
    rotation = np.linalg.qr(rng.standard_normal((n, n)))[0]
    return rotation * rng.choice([-1, -1e-3, 0, 1e-6, 0.1, 1, 1], n) @ rotation.T


@pytest.mark.parametrize(("n", "h"), [(1, 3), (2, 10), (3, 10), (4, 0), (5, 1)])
def test_the_points_are_the_surface_of_the_papers_cube(n, h):
    nodes = [-1 + 2 * i / (2 * h + 1) for i in range(2 * h + 2)]
    cube = np.stack(np.meshgrid(*[nodes] * n), -1).reshape(-1, n).round(12)
    surface = {tuple(point) for point in cube if abs(point).max() == 1}
    points = lattice.all_points(n, h)
    assert len(points) == len(surface) == lattice.point_count(n, h)
    assert set(map(tuple, points.round(12))) == surface
    directions = np.vstack((np.eye(n), np.random.default_rng(0).standard_normal((200, n))))
    assert set(map(tuple, lattice.rounded(directions, h).round(12))) <= surface


def test_point_counts_do_not_overflow():
    assert lattice.point_count(np.int64(30), np.int64(10)) == 22**30 - 20**30


@pytest.mark.parametrize(("n", "h"), [(1, 2), (2, 0), (2, 10), (3, 1), (3, 10), (4, 3), (6, 1)])
def test_hausdorff_distance_against_nearest_neighbours(n, h):
    sample = np.vstack((np.eye(n), np.random.default_rng(1).standard_normal((5000, n))))
    tree = KDTree(lattice.normalised(lattice.all_points(n, h)))
    measured = tree.query(lattice.normalised(sample))[0].max()
    assert lattice.hausdorff_estimate(n, h) == pytest.approx(measured)
    assert measured <= lattice.hausdorff_bound(n, h) <= 1.25 * measured


@settings(derandomize=True, deadline=None, max_examples=200)
@given(seeds, st.integers(1, 5), st.integers(0, 3))
def test_the_search_finds_a_single_barely_negative_point_and_invents_none(seed, n, h):
    matrix = awkward_matrix(np.random.default_rng(seed), n)
    lowest = values_on_lattice(matrix, h).min()
    search = LatticeSearch(n, h, lambda: None)
    assert len(search.exhaust(matrix - (lowest - 1e-10) * np.eye(n), 5)) == 0
    found = search.exhaust(matrix - (lowest + 1e-10) * np.eye(n), 5)
    assert found[0] @ matrix @ found[0] == pytest.approx(lowest, abs=2e-10)
    steps = found[0] / abs(found[0]).max() * (2 * h + 1)
    assert steps % 2 == pytest.approx(np.ones(n))


def test_the_search_loses_nothing_between_batches(monkeypatch):
    monkeypatch.setattr("sdpgrid.discretize.grid.search._BATCH", 3)
    rng = np.random.default_rng(0)
    for _ in range(20):
        matrix = awkward_matrix(rng, 4)
        shifted = matrix - (values_on_lattice(matrix, 2).min() + 1e-10) * np.eye(4)
        assert len(LatticeSearch(4, 2, lambda: None).exhaust(shifted, 1)) == 1
