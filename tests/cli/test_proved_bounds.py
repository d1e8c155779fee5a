"""What `sdpgrid solve` does with a proof."""

import json
import math
import time
from fractions import Fraction
from pathlib import Path

import pytest

from sdpgrid import Proof
from sdpgrid.diagnosis import proving
from sdpgrid.formats.solution_file import read_solution

CLEAN = Path(__file__).parents[1] / "cases" / "clean.dat-s"


@pytest.fixture
def prover(monkeypatch):
    """Puts a proof or an exception in the prover's place, and lists the calls' keywords."""

    def install(outcome, seconds=0.0):
        calls = []

        def prove(problem, solution, **limits):
            calls.append(limits)
            time.sleep(seconds)
            if not isinstance(outcome, Proof):
                raise outcome
            return outcome

        monkeypatch.setattr(proving, "prove", prove)
        return calls

    return install


def lines(text):
    return {line[:16].strip(): line[16:] for line in text.splitlines()}


@pytest.mark.parametrize("solver", ["auto", "grid", "clarabel"])
def test_any_solvers_printed_bounds_hold_the_optimum(cli, solver):
    code, out, _ = cli("solve", CLEAN, "--solver", solver)
    found = lines(out)
    assert (code, found["proved"][:3]) == (0, "yes")
    assert Fraction(found["lower bound"]) <= Fraction(-2, 3) <= Fraction(found["upper bound"])


def test_the_proof_is_made_once_outside_the_clock_and_saved(cli, prover, tmp_path):
    calls, path = prover(Proof(-0.7, -0.6), seconds=0.3), tmp_path / "x.npz"
    start = time.perf_counter()
    out = cli("solve", CLEAN, "--json", "--proof-time-limit", 7, "--solution", path)[1]
    record, elapsed = json.loads(out), time.perf_counter() - start
    assert calls == [{"time_limit": 7}]
    assert record["proof_seconds"] >= 0.3
    assert record["seconds"] < elapsed - 0.3
    assert (record["lower_bound"], record["upper_bound"], record["proved"]) == (-0.7, -0.6, True)
    assert record["lower_estimate"] == pytest.approx(-2 / 3, abs=1e-5)
    assert (read_solution(path).lower_bound, read_solution(path).upper_bound) == (-0.7, -0.6)


def test_no_proof_starts_none_and_leaves_only_estimates(cli, prover, tmp_path):
    calls, path = prover(Proof(-0.7, -0.6)), tmp_path / "x.npz"
    code, out, _ = cli("solve", CLEAN, "--no-proof", "--solution", path)
    record = json.loads(cli("solve", CLEAN, "--no-proof", "--json")[1])
    assert (code, calls, read_solution(path).lower_bound) == (0, [], -math.inf)
    assert "bound" not in out
    assert "lower estimate" in out
    assert [record[key] for key in ("lower_bound", "upper_bound", "proof_seconds")] == [None] * 3
    assert record["proved"] is False


def test_printed_bounds_are_rounded_outwards(cli, prover):
    prover(Proof(-0.66666666671, -0.66666666659))
    found = lines(cli("solve", CLEAN)[1])
    assert (found["lower bound"], found["upper bound"]) == ("-0.6666666668", "-0.6666666665")


def test_a_side_without_a_proof_shows_its_estimate_and_the_reason(cli, prover):
    prover(Proof(upper=-0.6, reason="(D) has no interior"))
    found = lines(cli("solve", CLEAN)[1])
    assert found["proved"] == "one side only: (D) has no interior"
    assert {"lower estimate", "upper bound"} <= set(found)
    assert not {"lower bound", "upper estimate"} & set(found)


def test_a_proof_overrules_the_verdict(cli, prover):
    prover(Proof(1.0, 2.0))
    code, out, _ = cli("solve", CLEAN, "--json")
    assert (code, json.loads(out)["verified"]) == (1, False)


@pytest.mark.parametrize(
    ("failure", "reason"), [(KeyboardInterrupt, "interrupted"), (MemoryError, "MemoryError")]
)
def test_a_proof_that_ends_early_loses_no_answer(cli, prover, tmp_path, failure, reason):
    prover(failure)
    code, out, _ = cli("solve", CLEAN, "--json", "--solution", tmp_path / "x.npz")
    record = json.loads(out)
    assert (code, record["verified"], record["proved"]) == (0, True, False)
    assert reason in record["proof_reason"]
    assert list(read_solution(tmp_path / "x.npz").x) == record["x"]
