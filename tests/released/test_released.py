"""Files that version 0.1.0 wrote in format 1. Never write them again with a later one."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sdpgrid
from sdpgrid import harness
from sdpgrid.formats.solution_file import read_solution, write_solution
from sdpgrid.harness.record.summary import per_run, per_solver
from sdpgrid.harness.sweep import prune

HERE = Path(__file__).parent
RESULTS = Path("results", "released")
STORED = [json.loads(line) for line in (HERE / RESULTS / "runs.jsonl").read_text().splitlines()]


@pytest.fixture
def copy(tmp_path):
    return Path(shutil.copytree(HERE, tmp_path / "copy"))


def assert_whole(table):
    assert len(table) == len(STORED) == 6
    for stored, row in zip(STORED, table.to_dict("records"), strict=True):
        for name in stored.keys() - {"format"}:
            now = name.replace("er_bound", "er_estimate")
            assert row[now] == stored[name], name
    assert table[["lower_bound", "upper_bound"]].isna().all(axis=None)
    assert (set(table["verdict_version"]), set(table["proved"])) == ({1}, {False})


def test_the_record_opens_whole_with_its_bounds_as_estimates():
    table = sdpgrid.load_results(HERE / RESULTS)
    assert_whole(table)
    assert table["lower_estimate"].count() == 4
    assert list(table["objective_error"].notna()) == list(table["instance"] == "example3")


def test_so_does_the_json_of_pytest_benchmark(tmp_path):
    cases = [{"extra_info": {"sdpgrid": record}} for record in STORED]
    (tmp_path / "saved.json").write_text(json.dumps({"benchmarks": cases}))
    assert_whole(sdpgrid.load_results(tmp_path / "saved.json"))


def test_pruning_loses_nothing(copy):
    assert prune(copy / "suite.toml", copy) == (len(STORED), 0)
    assert_whole(sdpgrid.load_results(copy / RESULTS))


def test_its_verdicts_are_marked_wherever_they_are_counted(cli, tmp_path):
    table = sdpgrid.load_results(HERE / RESULTS)
    assert per_run(table)["verified"].str.endswith("(earlier verdict)").all()
    assert per_solver(table)["of which by the earlier verdict"].sum() == 4
    out = cli("compare", HERE / RESULTS, HERE / RESULTS)[1]
    assert "6 run(s) of the old results are under the earlier verdict" in out


@pytest.mark.filterwarnings("ignore:.*another machine")
@pytest.mark.slow
def test_the_suite_runs_anew_and_keeps_the_old_rows_in_its_record(copy):
    record = copy / RESULTS / "runs.jsonl"
    before = record.read_bytes()
    table = harness.run(copy / "suite.toml", copy)
    assert (len(table), set(table["verdict_version"]), set(table["proved"])) == (6, {2}, {True})
    assert set(table["reference_kind"]) == {"exact", "proved"}
    assert record.read_bytes().startswith(before)
    assert [json.loads(line)["format"] for line in record.read_text().splitlines()] == [1] * 6 + [
        2
    ] * 6
    pd.testing.assert_frame_equal(sdpgrid.load_results(record), table)


def test_the_problem_opens_whole():
    assert sdpgrid.read(HERE / "problem.npz").fingerprint()[:16] == STORED[-1]["fingerprint"]


@pytest.mark.parametrize("solver", ["subspace", "grid", "clarabel"])
def test_a_solution_opens_whole_with_its_bounds_as_estimates(cli, tmp_path, solver):
    path = HERE / f"{solver}.npz"
    write_solution(read_solution(path), tmp_path / "again.npz")
    solution = read_solution(tmp_path / "again.npz")
    with np.load(path) as old, np.load(tmp_path / "again.npz") as new:
        assert (old["version"], new["version"]) == (1, 2)
        for name in set(old) - {"version"}:
            np.testing.assert_equal(new[name.replace("er_bound", "er_estimate")], old[name])
    expected = (None, None) if solver == "clarabel" else (-math.inf, math.inf)
    assert (solution.lower_bound, solution.upper_bound) == expected
    assert cli("verify", HERE / "problem.npz", path, "--no-proof")[0] == 0
