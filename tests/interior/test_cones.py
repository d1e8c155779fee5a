"""Each cone's scaling against its definition, in the cone's own plain algebra."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import block_diag, eigvalsh

from sdpgrid.interior.cones.nonnegative import NonnegativeCone
from sdpgrid.interior.cones.second_order import SecondOrderCone
from sdpgrid.interior.cones.semidefinite import SemidefiniteCone
from sdpgrid.interior.kkt.base import Cliques
from sdpgrid.interior.operators.dense import DenseOperator
from sdpgrid.linalg.arrays import dense

SIZES = np.array([3, 1, 2, 7])


def arrow(s):
    blocks = []
    for part in np.split(s, np.cumsum(SIZES)[:-1]):
        blocks.append(part[0] * np.eye(len(part)))
        blocks[-1][0] = blocks[-1][:, 0] = part
    return block_diag(*blocks)


def vector_cone(kind, m, rng):
    """The cone, its data by columns, its identity, its product, and a matrix form."""
    data = rng.standard_normal((SIZES.sum(), m + 1))
    if kind == "nonnegative":
        return NonnegativeCone(sp.csr_array(data)), data, np.ones(len(data)), np.multiply, np.diag
    identity = np.concatenate([np.eye(size)[0] for size in SIZES])
    cone = SecondOrderCone(sp.csr_array(data), SIZES)
    return cone, data, identity, lambda a, b: arrow(a) @ b, arrow


def matrix_cone(dtype, count, m, rng, order=3):
    def flat(stack):
        return np.ascontiguousarray(stack, dtype).view(float).ravel()

    def stack(element):
        return np.ascontiguousarray(element).view(dtype).reshape(count, order, order)

    halves = rng.standard_normal((count, m + 1, order, order * (1 + (dtype is complex)))).view(
        dtype
    )
    matrices = halves + halves.conj().mT
    operator = DenseOperator(matrices, np.tile(np.arange(m + 1), (count, 1)), m)
    return (
        SemidefiniteCone(operator),
        np.column_stack([flat(each) for each in matrices.swapaxes(0, 1)]),
        flat(np.tile(np.eye(order), (count, 1, 1))),
        lambda a, b: flat(stack(a) @ stack(b) + stack(b) @ stack(a)) / 2,
        lambda a: block_diag(*stack(a)),
    )


@pytest.fixture(
    params=[
        *((vector_cone, kind, m) for kind in ("nonnegative", "second-order") for m in (40, 320)),
        *((matrix_cone, dtype, count, 40) for dtype in (float, complex) for count in (1, 3)),
    ],
    ids=lambda param: "-".join(getattr(part, "__name__", str(part)) for part in param[1:]),
)
def moved(request):
    """A cone after some moves, with the s and z that those must have led to."""
    rng = np.random.default_rng(0)
    cone, data, identity, product, matrix = request.param[0](*request.param[1:], rng)
    cone.start(2.0, 3.0)
    slack, dual = 2 * identity, 3 * identity
    for _ in range(4):
        weights = rng.standard_normal((2, data.shape[1]))
        steps = [cone.combine(each) for each in weights]
        lengths = [0.8 / -cone.relative_floor(step, -1e-3) for step in steps]
        slack = slack + lengths[0] * data @ weights[0]
        dual = dual + lengths[1] * np.linalg.lstsq(data.T, cone.traces(steps[1]))[0]
        cone.move_to(*(cone.point + t * step for t, step in zip(lengths, steps, strict=True)))
    return cone, data, slack, dual, identity, product, matrix


def test_one_point_is_both_the_scaled_slack_and_the_scaled_dual(moved):
    cone, data, slack, dual, *_ = moved
    assert cone.combine(np.linalg.lstsq(data, slack)[0]) == pytest.approx(cone.point, abs=1e-10)
    assert cone.traces(cone.point) == pytest.approx(data.T @ dual)


def test_the_schur_complement_is_the_gram_matrix_of_the_scaled_data(moved):
    cone, data, *_ = moved
    scaled = np.array([cone.combine(unit) for unit in np.eye(data.shape[1])])
    found = sum(
        part.values.sum(axis=0)
        if isinstance(part, Cliques)
        else part.sign * dense(part.rows.T @ part.rows)
        for part in cone.schur()
    )
    assert abs(np.triu(found - scaled @ scaled.T)).max() < 1e-12 * found.max()


def test_centring_and_step_limits_meet_their_definitions(moved):
    cone, data, _, _, identity, product, matrix = moved
    first, second = map(cone.combine, np.random.default_rng(1).standard_normal((2, data.shape[1])))
    target = cone.centring(0.3, first, second)
    assert product(cone.point, target) == pytest.approx(0.3 * identity - product(first, second))
    values = eigvalsh(matrix(first), matrix(cone.point))
    assert cone.relative_floor(first, 1e6) == pytest.approx(values[0])
    assert cone.relative_floor(first, values[0] - 1) == values[0] - 1
    assert identity @ identity == cone.degree


def test_bounds_and_other_short_rows_give_their_weighted_squares():
    rng = np.random.default_rng(0)
    rows = sp.csr_array(sp.eye_array(60, 50) + 2 * sp.eye_array(60, 50, k=-7))
    cone, (slack, dual) = NonnegativeCone(rows), rng.uniform(1, 2, (2, 60))
    cone.start(1.0, 1.0)
    cone.move_to(slack, dual)
    (part,), found = cone.schur(), np.zeros((50, 50))
    np.add.at(found, part.places(), part.upper())
    assert found == pytest.approx(np.triu((rows.T * (dual / slack) @ rows).toarray()))
