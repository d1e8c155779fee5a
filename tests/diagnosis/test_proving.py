import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import sdpgrid
from exact_problems import infeasible, unbounded, well_posed
from sdpgrid import InputError, Problem, Solution, Status, WeightedGrid, prove, solve
from sdpgrid.certify.proof import Proof, overruled
from sdpgrid.diagnosis import proving
from sdpgrid.instances import catalogue
from sdpgrid.instances.families import generate

EYE, SWAP = np.eye(2), np.array([[0.0, 1], [1, 0]])
# min x with [[x, 1], [1, x]] PSD: the optimum is 1.
SIMPLE = Problem([1], [SWAP, EYE])


def assert_encloses(proof, optimum, width=1e-4):
    assert proof.lower <= optimum <= proof.upper
    assert proof.upper - proof.lower < width * (1 + abs(optimum))
    assert proof.proved
    assert not proof.reason


@pytest.mark.parametrize("size", [1e-6, 1e-3, 1.0, 1e3])
@pytest.mark.parametrize("seed", range(4))
def test_a_perturbed_answer_cannot_make_a_bound_false(seed, size):
    exact, random = well_posed(seed), np.random.default_rng(seed)
    problem = exact.problem()
    right = solve(problem)
    # Scaling Z up or moving x down the objective is what would make a bound false.
    grids = tuple(
        WeightedGrid(
            g.points + size * random.standard_normal(g.points.shape), g.weights * (1 + size)
        )
        for g in right.grids
    )
    x = right.x - size * problem.c
    proof = prove(problem, Solution(Status.OPTIMAL, x, grids, right.u - size, right.w + size))
    assert -np.inf < proof.lower <= exact.optimum <= proof.upper < np.inf
    assert problem.c @ x < proof.upper


@pytest.mark.parametrize("seed", range(4))
def test_a_false_ray_proves_nothing(seed):
    problem = well_posed(seed).problem()
    right = solve(problem)
    for claim in (
        Solution(Status.INFEASIBLE, None, right.grids, right.u, right.w),
        Solution(Status.UNBOUNDED, right.x, direction=-problem.c),
    ):
        proof = prove(problem, claim)
        assert (proof.lower, proof.upper, proof.proved) == (-np.inf, np.inf, False)
        assert "not proved" in proof.reason


@pytest.mark.parametrize("solver", ["auto", "clarabel", "scs"])
@pytest.mark.parametrize("build", [infeasible, unbounded])
def test_rays_are_proved_for_any_solver(build, solver):
    exact = build(4)
    solution = solve(exact.problem(), solver)
    proof = prove(exact.problem(), solution)
    assert (proof.lower, proof.upper, proof.proved) == (exact.optimum, exact.optimum, True)
    assert solution.lower_bound is solution.upper_bound is None


@pytest.mark.parametrize(
    ("problem", "value"),
    [
        # The ray lives on two of three inequalities, or on part of a block.
        (Problem([1, 1], inequalities=([[1, 0], [-1, 0], [0, 1]], [-1, 0.5, 0])), np.inf),
        (Problem([1, 1], [np.diag([-1, 0.5, 0]), np.diag([1, -1, 0]), np.diag([0, 0, 1])]), np.inf),
        (Problem([1, 1], [EYE] * 3, equalities=([[1, 2], [2, 4]], [1, 3])), np.inf),
        (Problem([1], [SWAP, EYE], inequalities=([[0]], [-1])), np.inf),
        (Problem([0], [-EYE, 0 * EYE]), np.inf),
        # The direction leaves a bounded variable alone, or changes nothing but the cost.
        (Problem([-1, 1], inequalities=([[1, 0], [0, 1], [0, -1]], [0, 1, 1])), -np.inf),
        (Problem([1, 2], [SWAP, EYE, EYE]), -np.inf),
        (Problem([1, 1], [SWAP, EYE, 0 * EYE]), -np.inf),
    ],
)
def test_rays_without_a_margin_everywhere_are_proved(problem, value):
    assert prove(problem, solve(problem)) == Proof(value, value)


def test_a_direction_alone_does_not_prove_unboundedness():
    problem = Problem([0, -1], [np.diag([-1, 0.5, 0]), np.diag([1, -1, 0]), np.diag([0, 0, 1])])
    claim = Solution(Status.UNBOUNDED, direction=np.array([0.0, 1]))
    assert sdpgrid.verify(problem, claim).verified
    assert not prove(problem, claim).proved


@pytest.mark.parametrize(
    "problem",
    [
        Problem([1, 1], [SWAP, EYE, EYE]),
        Problem([1, 0], [SWAP, EYE, 0 * EYE]),
        Problem([1], [np.pad(SWAP, (0, 1)), np.pad(EYE, (0, 1))], inequalities=([[0]], [0])),
        Problem([0, 1], [SWAP, EYE, 0 * EYE], equalities=([[1, -1], [3, -3]], [0, 0])),
        Problem([0, 1], [SWAP, EYE, 0 * EYE], inequalities=([[1, -1], [-1, 1]], [0, 0])),
        Problem([1, 0], equalities=([[1, 1], [1, -1]], [-3, 1])),
    ],
    ids=["repeated", "unused", "empty rows", "repeated equality", "split equality", "no cone"],
)
def test_exact_redundancy_does_not_stop_a_proof(problem):
    assert_encloses(prove(problem, solve(problem)), 1)


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (Problem([1], [SWAP, EYE], equalities=([[0], [0]], [5e-18, 0])), "taken as zero"),
        (Problem([1], [SWAP, EYE], inequalities=([[0], [1]], [-5e-18, 0])), "taken as zero"),
        (Problem([1, 5e-18], [SWAP, EYE, 0 * EYE]), "taken as zero"),
        (Problem([1], [np.diag([-1, -5e-18]), np.diag([1, 0])]), "taken as zero"),
        (
            Problem([10, 0], equalities=([[1, 0], [0, 1], [1, 1]], [-0.1, -0.2, -0.3])),
            "rounding",
        ),
    ],
)
@pytest.mark.parametrize("solver", ["auto", "exchange", "moving"])
def test_rounding_level_data_is_solved_but_not_proved(problem, words, solver):
    solution = solve(problem, solver)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(1, abs=1e-5))
    assert sdpgrid.verify(problem, solution).verified
    proof = prove(problem, solution)
    assert (proof.lower, proof.upper) == (-np.inf, np.inf)
    assert words in proof.reason


def test_a_side_without_an_interior_says_so_and_the_other_is_given():
    problem = Problem([1], [np.diag([0, 1]), SWAP])
    solution = solve(problem)
    proof = prove(problem, solution)
    assert -1e-4 < proof.lower <= 0
    assert (proof.upper, proof.proved) == (np.inf, False)
    assert proof.reason == "no upper bound: no strictly feasible x was found, and (P) may have none"
    assert (solution.lower_bound, solution.upper_bound) == (proof.lower, np.inf)


@pytest.mark.parametrize("size", [1e-3, 1, 1e3])
@pytest.mark.slow
def test_a_large_sparse_block_is_proved_at_any_scale(size):
    # Every edge of an even cycle can be cut.
    n = 1200
    edges = sp.eye_array(n, k=1) + sp.eye_array(n, k=1 - n)
    laplacian = 2 * sp.eye_array(n) - edges - edges.T
    diagonal = [sp.coo_array(([size], ([i], [i])), shape=(n, n)) for i in range(n)]
    problem = Problem([1] * n, [-size * laplacian / 4, *diagonal])
    solution = solve(problem, "moving")
    assert solution.objective == pytest.approx(n, rel=1e-5)
    assert_encloses(prove(problem, solution), n)


def test_the_limits_are_the_proofs_own():
    problem = generate("planted", n=30, m=8).problem
    solution = solve(problem)
    assert "time limit" in prove(problem, solution, time_limit=1e-9).reason
    assert "memory_limit" in prove(problem, solution, memory_limit=1000).reason
    assert prove(problem, solution, time_limit=None, memory_limit=None).proved
    with pytest.raises(InputError, match="time_limit"):
        prove(problem, solution, time_limit=-1)


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_data_near_the_ends_of_the_range_gets_no_bounds(size):
    problem = Problem([1], [size * SWAP, size * EYE])
    grid = WeightedGrid(np.array([[1.0, -1]]), np.array([0.5 / size]))
    proof = prove(problem, Solution(Status.OPTIMAL, np.ones(1), (grid,)))
    assert "1e40" in proof.reason
    assert not proof.proved


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_a_point_that_overflows_proves_nothing_false(value):
    grid = WeightedGrid(np.array([[1.0, -1]]), np.array([value]))
    proof = prove(SIMPLE, Solution(Status.OPTIMAL, np.array([-value]), (grid,)))
    assert proof.lower <= 1 <= proof.upper


def test_a_solution_of_another_problem_is_refused():
    with pytest.raises(InputError):
        prove(well_posed(0).problem(), solve(SIMPLE))


def test_solve_proves_once_and_only_when_a_bound_is_read(monkeypatch):
    calls = []
    monkeypatch.setattr(proving, "prove", lambda *given: calls.append(1) or prove(*given))
    problem = Problem([1], [SWAP, EYE])
    solution = solve(problem)
    problem.c[0] = 2
    assert not calls
    assert 1 - 1e-5 < solution.lower_bound <= 1 <= solution.upper_bound < 1 + 1e-5
    assert len(calls) == 1


def test_copies_carry_the_bounds():
    copies = pickle.loads(pickle.dumps(solve(SIMPLE))), copy.deepcopy(solve(SIMPLE))
    for solution in (*copies, replace(solve(SIMPLE), message="")):
        assert 1 - 1e-5 < solution.lower_bound <= 1 <= solution.upper_bound < 1 + 1e-5


def test_a_plug_ins_bounds_are_kept_as_estimates():
    class Boastful(sdpgrid.Solver):
        name = "boastful"

        def solve(self, model, settings):
            return Solution(Status.INACCURATE, lower_bound=7.0)

    solution = solve(SIMPLE, Boastful())
    assert (solution.lower_bound, solution.upper_bound) == (-np.inf, None)
    assert (solution.lower_estimate, solution.upper_estimate) == (7.0, None)


@pytest.mark.parametrize(
    ("status", "proof", "words"),
    [
        (Status.OPTIMAL, Proof(1.01, 2), "at least 1.01"),
        (Status.OPTIMAL, Proof(upper=0.5), "at most 0.5"),
        (Status.INFEASIBLE, Proof(upper=3), "feasible point"),
        (Status.UNBOUNDED, Proof(lower=-3), "not to be unbounded"),
        (Status.OPTIMAL, Proof(1 + 1e-6, 2), ""),
    ],
)
def test_a_proof_has_the_last_word(status, proof, words):
    errors = overruled(sdpgrid.Errors(True), Solution(status, objective=1.0), proof)
    assert errors.verified == (not words)
    assert words in errors.reason


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["arch0", "control2", "maxG11", "mcp250-1", "qpG11", "theta2", "truss6", "gpp100", "qap5"],
)
def test_sdplib_bounds_enclose_the_published_value(data_dir, name):
    problem = sdpgrid.read(data_dir / "sdplib" / f"{name}.dat-s")
    (reference,) = (entry.reference for entry in catalogue.entries() if entry.name == name)
    proof, digits = prove(problem, solve(problem)), 1e-9 * abs(reference)
    assert reference - digits <= proof.upper < reference + 1e5 * digits
    if name.startswith(("gpp", "qap")):
        assert "no lower bound" in proof.reason
    else:
        assert reference - 1e5 * digits < proof.lower <= reference + digits
