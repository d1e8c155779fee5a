"""Each proof's own point, checked again on the user's data in exact rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest

import sdpgrid
from exact_problems import REWRITINGS, rewritten, well_posed
from sdpgrid import WeightedGrid
from sdpgrid.certify.enclosure import Certificate, Enclosure
from sdpgrid.model.blocks import as_dense
from sdpgrid.model.residuals import Dual
from sdpgrid.transforms.presolve import Presolved

exactly = np.vectorize(Fraction, otypes=[object])


def is_definite(matrix):
    while len(matrix):
        if matrix[0, 0] <= 0:
            return False
        matrix = matrix[1:, 1:] - np.outer(matrix[0, 1:], matrix[0, 1:]) / matrix[0, 0]
    return True


def shortest_solution(rows, right):
    table = np.column_stack((rows @ rows.T, right))
    for k in range(len(table)):
        table[k] = table[k] / table[k, k]
        for other in set(range(len(table))) - {k}:
            table[other] = table[other] - table[other, k] * table[k]
    return table[:, -1] @ rows


def matrix_of(congruence):
    return exactly(congruence if congruence.ndim == 2 else np.diag(congruence))


def standard_image(exact, substitution):
    """The exact data under the substitution's floating-point matrices."""
    image = exact.substituted(
        exactly(substitution.variables.matrix.toarray()), exactly(substitution.centre)
    )
    for index, congruence in enumerate(substitution.congruences):
        image = image.congruent(index, matrix_of(congruence))
    inequalities = exactly(substitution.inequalities.matrix.toarray()).T @ image.inequalities
    equalities = exactly(substitution.equalities.matrix.toarray()).T @ image.equalities
    return image.c / Fraction(substitution.objective_scale), image.blocks, inequalities, equalities


@pytest.fixture
def recorded(monkeypatch):
    """The substitution of a proof, and each point that it accepted with its bound."""
    record = {"upper": [], "lower": []}
    start, upper_bound, measure = Enclosure.__init__, Enclosure.upper_bound, Enclosure.measure

    def spy_start(self, problem, substitution, memory):
        record["substitution"] = substitution
        start(self, problem, substitution, memory)

    def spy_upper(self, x):
        if (bound := upper_bound(self, x)) is not None:
            record["upper"].append((bound, x))
        return bound

    def spy_measure(self, certificate):
        change, value = measure(self, certificate)
        if change <= certificate.shift:
            record["lower"].append((value, certificate))
        return change, value

    monkeypatch.setattr(Enclosure, "__init__", spy_start)
    monkeypatch.setattr(Enclosure, "upper_bound", spy_upper)
    monkeypatch.setattr(Enclosure, "measure", spy_measure)
    return record


@pytest.mark.parametrize("seed", [1, 3, 8])
@pytest.mark.parametrize("how", REWRITINGS)
def test_both_bounds_come_from_exactly_feasible_points(recorded, how, seed):
    exact = rewritten(how, seed)
    problem = exact.problem(sparse=seed == 8)
    proof = sdpgrid.prove(problem, sdpgrid.solve(problem, "interior", tol=1e-8))
    substitution = recorded["substitution"]
    c, blocks, inequalities, equalities = standard_image(exact, substitution)

    y = exactly(dict(recorded["upper"])[proof.upper])
    if len(equalities):
        y = y - shortest_solution(equalities[:, 1:], equalities @ np.append(1, y))
    x = exactly(substitution.centre) + exactly(substitution.variables.matrix.toarray()) @ y
    point = np.append(1, x)
    assert all(is_definite(np.tensordot(point, block, 1)) for block in exact.blocks)
    assert (exact.inequalities @ point >= 0).all()
    assert not (exact.equalities @ point).any()
    assert exact.c @ x <= proof.upper

    certificate = dict(recorded["lower"])[proof.lower]
    dual, shift = certificate.dual, Fraction(certificate.shift)
    parts = [
        (exactly(g.points).T * exactly(g.weights)) @ exactly(g.points)
        + shift * exactly(np.eye(g.points.shape[1]))
        for g in dual.grids
    ]
    z = np.concatenate(
        [*(part.ravel() for part in parts), exactly(dual.u) + shift, exactly(dual.w)]
    )
    rows = np.hstack([*(b.reshape(len(b), -1) for b in blocks), inequalities.T, equalities.T])
    z = z + shortest_solution(rows[1:], c - rows[1:] @ z)
    *flat, u, w = np.split(z, np.cumsum([*(part.size for part in parts), len(dual.u)]))
    scale = Fraction(substitution.objective_scale)
    u = scale * exactly(substitution.inequalities.matrix.toarray()) @ u
    w = scale * exactly(substitution.equalities.matrix.toarray()) @ w
    traces = u @ exact.inequalities + w @ exact.equalities
    for block, values, congruence in zip(exact.blocks, flat, substitution.congruences, strict=True):
        turn = matrix_of(congruence)
        matrix = scale * turn @ values.reshape(turn.shape) @ turn.T
        assert is_definite(matrix)
        traces = traces + np.tensordot(block, matrix)
    assert (u >= 0).all()
    assert (traces[1:] == exact.c).all()
    assert -traces[0] >= proof.lower


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("how", REWRITINGS)
def test_the_radius_covers_the_rounding_of_the_standard_form(how, sparse):
    exact = rewritten(how, 7)
    problem = exact.problem(sparse)
    substitution = Presolved(problem).substitution
    enclosure = Enclosure(problem, substitution, np.inf)

    def flat(p):
        linear = (np.column_stack((v, m.toarray())) for m, v in ((p.G, p.g), (p.A, p.a)))
        parts = (p.c, *(as_dense(block).matrices for block in p.blocks), *linear)
        return np.concatenate([part.ravel() for part in parts])

    c, blocks, *linear = standard_image(exact, substitution)
    truth = np.concatenate([part.ravel() for part in (c, *blocks, *linear)])
    radius = enclosure._error(flat(enclosure._terms), flat(enclosure._sizes), 0)
    assert (abs(exactly(flat(enclosure.midpoint)) - truth) <= exactly(radius)).all()
    assert radius.max() < 1e-6


def enclosure_of(problem):
    presolved = Presolved(problem)
    return Enclosure(problem, presolved.substitution, np.inf), presolved.substitution


@pytest.mark.parametrize("seed", range(20))
def test_an_upper_bound_is_refused_at_every_infeasible_point_near_the_boundary(seed):
    """Bisection ends within rounding of the boundary, where a plain Cholesky errs either way."""
    exact = well_posed(4 * seed)
    problem = exact.problem()
    enclosure, substitution = enclosure_of(problem)
    level = problem.with_objective(np.zeros(problem.m))
    best, deep = (sdpgrid.solve(each, "interior").x for each in (problem, level))
    inside = substitution.carry_x(0.99 * best + 0.01 * deep)
    outside = inside - enclosure.midpoint.c
    assert enclosure.upper_bound(inside) is not None
    assert enclosure.upper_bound(outside) is None
    for _ in range(60):
        middle = (inside + outside) / 2
        is_accepted = enclosure.upper_bound(middle) is not None
        inside, outside = (middle, outside) if is_accepted else (inside, middle)
    _, blocks, inequalities, _ = standard_image(exact, substitution)
    point = np.append(1, exactly(inside))
    assert all(is_definite(np.tensordot(point, block, 1)) for block in blocks)
    assert (inequalities @ point >= 0).all()


def test_a_certificate_is_refused_for_a_residual_or_a_negative_weight():
    # min x with [[x, 1], [1, x]] PSD. Z has trace 1, and its value is 1 at [[1, -1], [-1, 1]] / 2.
    enclosure, _ = enclosure_of(sdpgrid.Problem([1], [[[0, 1], [1, 0]], np.eye(2)]))

    def is_accepted(weights, shift):
        grid = WeightedGrid(np.array([[1.0, -1], [1, 1]]), np.array(weights))
        change, value = enclosure.measure(
            Certificate(Dual((grid,), np.zeros(0), np.zeros(0)), shift)
        )
        assert value <= 1 or change > shift
        return change <= shift

    assert is_accepted([0.5 - 1e-9, 0], 1e-9)
    assert not is_accepted([0.5, 0], 0.0)
    assert not is_accepted([0.5 + 1e-8, 0], 1e-9)
    assert not is_accepted([0.6 - 1e-9, -0.1], 1e-9)
