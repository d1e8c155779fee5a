import json

import numpy as np
import pytest
import scipy.sparse as sp

from sdpgrid import Problem, formats
from sdpgrid.diagnosis import margins
from sdpgrid.diagnosis.diagnose import diagnose, duality_warning
from sdpgrid.diagnosis.margins import Verdict
from sdpgrid.linalg.arrays import dense
from sdpgrid.transforms.presolve import Presolved

STRICT, BOUNDARY, NO_INTERIOR, INFEASIBLE, UNDETERMINED = Verdict
CORNER, OTHER_CORNER, CROSS = np.diag([1.0, 0]), np.diag([0, 1.0]), np.array([[0, 1.0], [1, 0]])


@pytest.mark.parametrize(
    ("name", "primal", "dual", "theorem", "dependent"),
    [
        ("clean", STRICT, STRICT, "Theorem 2", 0),
        ("scaled-rows", STRICT, STRICT, "Theorem 2", 0),
        ("tiny-cost", STRICT, STRICT, "Theorem 2", 0),
        ("repeated-variable", STRICT, STRICT, "Theorem 2", 1),
        ("unused-variable-with-cost", STRICT, INFEASIBLE, None, 1),
        ("not-attained", STRICT, BOUNDARY, "Theorem 1", 0),
        ("infeasible", INFEASIBLE, STRICT, None, 0),
        ("duality-gap", BOUNDARY, BOUNDARY, None, 0),
    ],
)
def test_cases(cases_dir, name, primal, dual, theorem, dependent):
    problem = formats.read(cases_dir / f"{name}.dat-s")
    found = diagnose(problem)
    assert (found.primal.verdict, found.dual.verdict) == (primal, dual)
    assert found.duality.theorem == theorem
    assert (found.rank, len(found.dependent)) == (problem.m - dependent, dependent)
    assert (duality_warning(problem) is not None) == (name == "duality-gap")


def test_yang_applies_when_only_the_dual_has_an_interior():
    assert diagnose(Problem([1], [CORNER, CROSS])).duality.theorem == "Yang's result"


def test_weakly_infeasible_side_is_not_called_feasible():
    primal = diagnose(Problem([1], [CROSS, CORNER]))
    dual = diagnose(Problem([0, 2], [np.eye(2), CORNER, CROSS]))
    assert {primal.primal.verdict, dual.dual.verdict} <= {NO_INTERIOR, UNDETERMINED}
    assert (primal.duality.theorem, dual.duality.theorem) == (None, None)


def test_equalities_take_part():
    def verdict(*values):
        equalities = (np.ones((len(values), 1)), -np.array(values))
        return diagnose(Problem([1], [CORNER, OTHER_CORNER], equalities=equalities)).primal.verdict

    assert [verdict(1), verdict(0), verdict(-1)] == [STRICT, BOUNDARY, INFEASIBLE]
    assert verdict(1, 2) == INFEASIBLE


def random_symmetric(rng, count, order):
    matrices = rng.standard_normal((count, order, order))
    return matrices + matrices.transpose(0, 2, 1)


@pytest.mark.parametrize("seed", range(10))
def test_hidden_face_is_never_called_strictly_feasible(seed):
    rng = np.random.default_rng(seed)
    matrices = random_symmetric(rng, 5, 5)
    matrices[0] = np.eye(5)
    matrices[:, 0, 0] = 0
    turn = np.linalg.qr(rng.standard_normal((5, 5)))[0]
    assert diagnose(Problem(np.ones(4), turn @ matrices @ turn.T)).primal.verdict == BOUNDARY


@pytest.mark.parametrize("seed", range(8))
def test_margins_equal_those_of_clarabel(seed):
    import cvxpy as cp

    rng, m = np.random.default_rng(seed), 3 + seed
    original = Problem(
        rng.standard_normal(m),
        random_symmetric(rng, m + 1, 4),
        inequalities=(rng.standard_normal((2, m)), rng.standard_normal(2)),
        equalities=(rng.standard_normal((1, m)), rng.standard_normal(1)),
    )
    p = Presolved(original).problem
    constant, *matrices = (dense(p.blocks[0].matrix(i)) for i in range(m + 1))
    t, x, u, w = cp.Variable(), cp.Variable(m), cp.Variable(2), cp.Variable(1)
    z = cp.Variable((4, 4), symmetric=True)
    slack = constant + sum(x[i] * matrix for i, matrix in enumerate(matrices))
    traces = cp.hstack([cp.trace(matrix @ z) for matrix in matrices])
    primal = [slack >> t * np.eye(4), p.G @ x + p.g >= t, p.A @ x + p.a == 0]
    dual = [z >> t * np.eye(4), u >= t, traces + p.G.T @ u + p.A.T @ w == p.c]
    found = diagnose(original)
    for margin, constraints in ((found.primal, primal), (found.dual, dual)):
        expected = cp.Problem(cp.Maximize(t), [*constraints, t <= 1]).solve(solver="CLARABEL")
        assert margin.value == pytest.approx(expected, abs=1e-5)
        assert margin.verdict == (STRICT if expected > 0 else INFEASIBLE)


@pytest.mark.parametrize(
    ("name", "dual"),
    [("truss7", STRICT), ("control1", STRICT), ("hinf2", STRICT), ("qap5", BOUNDARY)],
)
def test_sdplib(data_dir, name, dual):
    """truss7's best Z are unbounded, and control1's margin is only 1e-5."""
    found = diagnose(formats.read(data_dir / f"sdplib/{name}.dat-s"))
    assert (found.primal.verdict, found.dual.verdict) == (STRICT, dual)


def test_too_large_a_problem_is_undetermined(cases_dir, monkeypatch):
    monkeypatch.setattr(margins, "_MAX_VARIABLES", 1)
    found = diagnose(formats.read(cases_dir / "duality-gap.dat-s"))
    assert (found.primal.verdict, found.primal.value) == (UNDETERMINED, None)
    assert found.duality.theorem is None


def test_large_sparse_problem_is_settled_by_points():
    n = 3000
    path = sp.diags_array([np.ones(n - 1)] * 2, offsets=[1, -1])
    found = diagnose(Problem([1], [path, sp.eye_array(n)]))
    assert found.duality.theorem == "Theorem 2"
    assert found.dual.is_lower_bound
    assert found.dual.value == pytest.approx(1 / n, rel=1e-3)


def test_large_indefinite_matrix_with_a_positive_diagonal_proves_nothing():
    n = 1500
    path = sp.diags_array([np.ones(n - 1), np.ones(n), np.ones(n - 1)], offsets=[1, 0, -1])
    corner = sp.coo_array(([1.0], ([0], [0])), shape=(n, n))
    assert diagnose(Problem([1], [path, corner])).primal.verdict in (UNDETERMINED, INFEASIBLE)


@pytest.mark.parametrize(
    "problem",
    [
        Problem([], [np.eye(2)]),
        Problem([0.0]),
        Problem([1], inequalities=([[1]], [0])),
        Problem([1], equalities=([[1]], [3])),
    ],
    ids=["no variable", "no constraint", "an inequality", "an equality"],
)
def test_degenerate_shapes(problem):
    assert diagnose(problem).duality.theorem in ("Theorem 1", "Theorem 2")


def test_command(cli, cases_dir):
    code, output, _ = cli("diagnose", cases_dir / "duality-gap.dat-s")
    assert code == 0
    assert "solvers may disagree" in output
    record = json.loads(cli("diagnose", cases_dir / "not-attained.dat-s", "--json")[1])
    assert (record["m"], record["n"], record["nonzeros"], record["rank"]) == (2, 2, 3, 2)
    assert [record[side]["strictly_feasible"] for side in ("primal", "dual")] == [True, False]
    assert record["theorem"] == "Theorem 1"
    assert cli("diagnose", cases_dir / "clean.dat-s", "--time-limit", "-1")[0] == 2


def test_data_that_is_taken_as_zero_is_named(cli, tmp_path):
    problem = Problem([1], [-np.eye(2), np.eye(2)], equalities=([[0]], [5e-18]))
    formats.write(problem, tmp_path / "noisy.npz")
    code, out, _ = cli("diagnose", tmp_path / "noisy.npz")
    assert code == 0
    assert "taken as zero: the equality 5.0e-18 = 0" in out
    assert "Theorem 2" in out
