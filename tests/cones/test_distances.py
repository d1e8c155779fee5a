"""Each cone's distance, against the cone's own formula and against CVXPY's projection."""

import cvxpy as cp
import numpy as np
import pytest

from planted_cones import BOUNDARY_PAIRS
from sdpgrid import InputError
from sdpgrid.cones.exponential import Exponential
from sdpgrid.cones.power import Power
from sdpgrid.cones.product import Product
from sdpgrid.cones.rotated import RotatedSecondOrder
from sdpgrid.cones.second_order import SecondOrder

each_kind = pytest.mark.parametrize("kind", BOUNDARY_PAIRS)


def drawn(kind, count, seed=0):
    rng = np.random.default_rng(seed)
    pairs = [BOUNDARY_PAIRS[kind](rng, int(rng.integers(2, 5))) for _ in range(count)]
    cones, s, v = zip(*pairs, strict=True)
    return Product(cones), np.concatenate(s), np.concatenate(v), rng


def membership(cone, s):
    if cone.kind == "second-order":
        return [cp.norm(s[1:]) <= s[0]]
    if cone.kind == "rotated second-order":
        return [cp.quad_over_lin(s[2:], 2 * s[0]) <= s[1]]
    if cone.kind == "exponential":
        return [cp.ExpCone(s[0], s[1], s[2])]
    count = cone.counts[0]
    return [cp.norm(s[count:]) <= cp.geo_mean(s[:count], cone.exponents[:count], max_denom=4096)]


@each_kind
def test_a_boundary_point_minus_its_multiplier_projects_back_at_any_scale(kind):
    """By Moreau: the two are orthogonal, so the distance is the multiplier's length."""
    cones, s, v, rng = drawn(kind, 40)
    size, push = 10.0 ** rng.uniform(-100, 100, 40), 10.0 ** rng.uniform(-6, 6, 40)
    s, v = s * size[cones.owner], v * (size * push)[cones.owner]
    assert cones.distances(s - v) == pytest.approx(cones.norms(v), rel=1e-7, abs=0)
    assert cones.dual_distances(v - s) == pytest.approx(cones.norms(s), rel=1e-7, abs=0)
    assert (cones.distances(s) <= 1e-14 * cones.norms(s)).all()
    assert (cones.dual_distances(v) <= 1e-14 * cones.norms(v)).all()


@each_kind
@pytest.mark.filterwarnings("ignore:geo_mean")
def test_any_points_distance_is_that_which_clarabel_finds(kind):
    cones, _, _, rng = drawn(kind, 12)
    points = rng.standard_normal(cones.size) * (rng.random(cones.size) > 0.15)
    nearest = cp.Variable(cones.size)
    constraints = [part for cone, rows in cones for part in membership(cone, nearest[rows])]
    cp.Problem(cp.Minimize(cp.sum_squares(nearest - points)), constraints).solve("CLARABEL")
    assert cones.distances(points) == pytest.approx(cones.norms(nearest.value - points), abs=2e-3)
    assert cones.distances(cones.project(points)).max() < 1e-13


@pytest.mark.parametrize(
    ("point", "distance"),
    [
        ((-1, 0, 2), 0),
        ((-1, -3, -4), 5),
        ((0, 0, 0), 0),
        ((-1e9, 1, -1), 1),
        ((1, 0, 1e30), 0),
        ((1, -1, -2), 6**0.5),
    ],
)
def test_the_exponential_cones_flat_face_and_its_polar(point, distance):
    found = Exponential(1).distances(np.array(point, dtype=float))[0]
    assert found == pytest.approx(distance, abs=1e-15 * max(map(abs, point)))


@each_kind
def test_the_centre_is_inside_both_the_cone_and_its_dual(kind):
    cones, _, _, rng = drawn(kind, 20)
    near = cones.centre() + 0.05 * cones.unit(rng.standard_normal(cones.size))
    assert max(*cones.distances(near), *cones.dual_distances(near)) < 1e-15


@each_kind
def test_a_row_scale_keeps_the_boundary_and_brings_the_largest_row_to_1(kind):
    cones, s, v, rng = drawn(kind, 20)
    largest = 10.0 ** rng.uniform(-6, 6, cones.size) * (rng.random(cones.size) > 0.1)
    largest[cones.starts + 1] = 1
    scale = cones.row_scale(largest)
    assert cones.maxima(scale * largest) == pytest.approx(np.ones(20))
    assert (cones.distances(scale * s) <= 1e-14 * cones.norms(scale * s)).all()
    assert (cones.dual_distances(v / scale) <= 1e-14 * cones.norms(v / scale)).all()


@each_kind
def test_the_derivative_of_the_square_is_that_of_differences(kind):
    cones, _, v, rng = drawn(kind, 5)
    root = cones.root(v)
    assert cones.square(root) == pytest.approx(v, abs=1e-12)
    derivative = cones.square_derivative(root)
    step = 1e-7 * (derivative.T @ rng.standard_normal(cones.size))
    assert cones.square(root + step) - v == pytest.approx(derivative @ step, abs=1e-8)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: SecondOrder([0]), "at least 1"),
        (lambda: RotatedSecondOrder([1]), "at least 2"),
        (lambda: Power([3], [0.5, 0.6, 0]), "add up to 1"),
        (lambda: Power([3], [0, 1, 0]), "positive"),
        (lambda: Power([3], [1.5, -0.5, 0]), "positive"),
    ],
)
def test_an_impossible_cone_is_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()
