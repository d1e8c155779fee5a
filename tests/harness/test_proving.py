"""The proof's step in a run, in real processes."""

import sys
from dataclasses import replace

import pandas as pd
import pytest

from sdpgrid import harness
from sdpgrid.harness.task import Limits, ProofLimits, Source, Task

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the faults are Linux's")
MIB = 2**20
# The faulty solver's answer to this problem is its optimum, 1.
EXACT = Source("paper", {"example": 1})


def task(fault, seconds=30.0, mib=1000, **options):
    values = {"fault": fault, "in_proof": True, "from_n": 2, **options}
    return Task(EXACT, "faulty", "1", values, proof=ProofLimits(seconds, mib * MIB))


@pytest.mark.slow
def test_a_suite_has_true_bounds_in_every_digit(write_suite, tasks, tmp_path):
    solvers = [{"name": ["subspace", "clarabel", "grid"]}]
    table = harness.run(write_suite(None, solvers, prove=True), tmp_path)
    assert table["proved"].all()
    assert (table["lower_bound"] <= table["reference"]).all()
    assert (table["upper_bound"] >= table["reference"]).all()
    assert list(table["lower_estimate"].notna()) == [True, False, True]
    exact = dict.fromkeys(("lower_bound", "upper_bound", "proof_seconds"), float)
    written = pd.read_csv(tmp_path / "results/suite/runs.csv", converters=exact)
    columns = ["lower_bound", "upper_bound", "proved", "proof_seconds", "verdict_version"]
    pd.testing.assert_frame_equal(written[columns], table[columns])


def test_without_a_proof_a_plug_ins_bounds_are_estimates(isolator):
    row = isolator.run(replace(task("abort"), proof=None))
    assert row["verified"]
    assert (row["lower_estimate"], row["upper_estimate"]) == (5.0, 6.0)
    assert not {"lower_bound", "upper_bound", "proved"} & set(row)


def test_the_proof_is_outside_the_runs_clock_memory_and_limits(isolator):
    limits = Limits(time_limit=0.25, memory_limit=250 * MIB)
    row = isolator.run(replace(task("touch", amount=301), limits=limits))
    assert (row["status"], row["verified"], row["proved"]) == ("optimal", True, True)
    assert row["proof_seconds"] > 0.3
    assert row["added_mib"] < 20


@pytest.mark.parametrize(
    ("fault", "limits", "reason"),
    [
        ("spin", {"seconds": 0.01}, "killed after"),
        ("hog", {"mib": 100}, "over the limit of 100 MiB"),
        ("segfault", {}, "SIGSEGV"),
        ("allocation_abort", {}, "SIGABRT"),
        ("raise_error", {}, "RuntimeError"),
    ],
)
def test_a_failed_proof_loses_neither_the_answer_nor_the_verdict(isolator, fault, limits, reason):
    row = isolator.run(task(fault, **limits))
    assert (row["status"], row["verified"], row["objective"]) == ("optimal", True, pytest.approx(1))
    assert not {"lower_bound", "upper_bound", "proved"} & set(row)
    assert reason in row["proof_reason"]
    assert row["proof_seconds"] >= 0


def test_a_proof_overrules_the_verdict(isolator):
    row = isolator.run(task("none", lower=1.5))
    assert (row["status"], row["verified"], row["lower_bound"]) == ("optimal", False, 1.5)
    assert "proved" in row["reason"]


def test_an_answer_over_its_limit_is_not_proved(isolator):
    row = isolator.run(replace(task("none"), limits=Limits(time_limit=1e-5)))
    assert (row["status"], row["verified"]) == ("time_limit", False)
    assert not {"lower_bound", "upper_bound", "proved"} & set(row)
    assert "after the limit" in row["proof_reason"]
