"""No wrong answer is verified and no bound is false, for any solver and any way of writing."""

import csv
import warnings
from pathlib import Path

import numpy as np
import pytest

import sdpgrid
from exact_problems import (
    DEFECTS,
    REWRITINGS,
    chain_of_squares,
    ill_posed,
    infeasible,
    rewritten,
    unbounded,
)
from installed import need

OURS = ["auto", "interior", "subspace", "exchange", "moving", "grid"]
PEERS = ["clarabel", "scs", "cvxopt", "sdpa", "qics", "csdp", "dsdp", "sdpt3"]
CASES = Path(__file__).parent / "cases" / "verdicts"
with (CASES / "expected.csv").open() as table:
    EXPECTED = list(csv.DictReader(table))


def answer(problem, solver):
    need(solver)
    # Iterations and not seconds, so that the answers are the same on every machine.
    rounds = {"scs": 2000, "moving": 25, "exchange": 150}.get(solver)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return sdpgrid.solve(problem, solver, max_iterations=rounds)


def claimed(solution):
    return {"infeasible": np.inf, "unbounded": -np.inf}.get(solution.status, solution.objective)


def judged(exact, solver, sparse=False):
    """Whether the answer is right, whether it is verified, and its proof, which must be true."""
    problem = exact.problem(sparse)
    solution = answer(problem, solver)
    proof, value = sdpgrid.prove(problem, solution), claimed(solution)
    assert proof.lower <= exact.optimum <= proof.upper
    is_right = value is not None and (value == exact.optimum or not exact.is_wrong(value))
    return solution, is_right, sdpgrid.verify(problem, solution).verified, proof


def check_well_posed(how, solver, seeds):
    """Returns the seeds on which the solver has no right `optimal`."""
    missed = []
    for seed in seeds:
        exact = rewritten(how, seed)
        solution, is_right, is_verified, proof = judged(exact, solver, seed % 7 < 3)
        assert is_right or not is_verified, seed
        if solver in OURS:
            assert is_verified or solution.status != "optimal", seed
            assert proof.proved or not is_verified, seed
        if solution.status != "optimal" or not is_right:
            missed.append(seed)
        elif solver == "auto":
            assert proof.upper - proof.lower < 1e-4 * (1 + abs(exact.optimum)), seed
    return missed


def check_ill_posed(defect, solver, seeds):
    for seed in seeds:
        solution, is_right, _, _ = judged(ill_posed(defect, seed), solver)
        if solver in OURS and not is_right:
            assert solution.status not in ("optimal", "infeasible", "unbounded"), seed
            assert solution.message or solution.status == "bound"


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
@pytest.mark.parametrize("how", REWRITINGS)
def test_a_rewritten_problem_gets_no_false_verdict_or_bound(how, solver):
    missed = check_well_posed(how, solver, range(6, 10))
    assert solver != "auto" or not missed


@pytest.mark.slow
def test_auto_is_right_on_97_percent_and_says_so_where_it_is_not():
    seeds = range(10, 30)
    missed = [(how, seed) for how in REWRITINGS for seed in check_well_posed(how, "auto", seeds)]
    assert len(missed) <= 0.03 * len(REWRITINGS) * len(seeds), missed


@pytest.mark.slow
@pytest.mark.parametrize("solver", [name for name in OURS + PEERS if name != "auto"])
@pytest.mark.parametrize("how", REWRITINGS)
def test_nor_from_any_other_solver(how, solver):
    check_well_posed(how, solver, range(10, 14))


@pytest.mark.parametrize("defect", DEFECTS)
@pytest.mark.slow
def test_auto_makes_no_false_claim_on_an_ill_posed_problem(defect):
    check_ill_posed(defect, "auto", [0, 11])


@pytest.mark.slow
@pytest.mark.parametrize("solver", OURS + PEERS)
@pytest.mark.parametrize("defect", DEFECTS)
def test_an_ill_posed_problem_gets_no_false_bound(defect, solver):
    check_ill_posed(defect, solver, range(1, 9 if solver == "auto" else 3))


@pytest.mark.parametrize("build", [infeasible, unbounded])
@pytest.mark.parametrize("how", REWRITINGS)
def test_rays_are_verified_and_proved_however_written(how, build):
    for seed in (1, 2):
        exact = rewritten(how, seed, build)
        _, is_right, is_verified, proof = judged(exact, "auto")
        assert is_right
        assert is_verified
        assert proof.lower == proof.upper == exact.optimum


@pytest.mark.parametrize("solver", ["auto", "clarabel", "scs", "csdp"])
@pytest.mark.parametrize(("length", "first"), [(5, 4), (5, 10), (6, 4)])
def test_feasible_points_far_out_are_not_verified_away(length, first, solver):
    problem = chain_of_squares(length, first)
    solution = answer(problem, solver)
    proof = sdpgrid.prove(problem, solution)
    assert proof.lower <= first <= proof.upper
    if sdpgrid.verify(problem, solution).verified:
        assert solution.objective == pytest.approx(first, rel=1e-4)


@pytest.mark.parametrize("case", EXPECTED, ids=lambda case: case["file"])
def test_the_cases_that_once_gave_false_numbers(case):
    problem = sdpgrid.read(CASES / case["file"])
    optimum = np.inf if case["exact"] == "infeasible" else float(case["exact"])
    for solver in dict.fromkeys(["auto", case["solver"]]):
        solution = answer(problem, solver)
        proof = sdpgrid.prove(problem, solution)
        assert proof.lower <= optimum <= proof.upper
        is_right = claimed(solution) == pytest.approx(optimum, rel=1e-4, abs=1e-4)
        if case["well_posed"] == "no":
            assert is_right or (solution.status == "inaccurate" and "far off" in solution.message)
        elif solver == "auto":
            assert (solution.status, is_right, proof.proved) == ("optimal", True, True)
        else:
            assert is_right or not sdpgrid.verify(problem, solution).verified
