"""`sdpgrid paper` and `sdpgrid report`, on real runs."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from sdpgrid.cli import main
from sdpgrid.harness.suite.schema import find_suite, read_suite


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    out = tmp_path_factory.mktemp("paper")
    command = [sys.executable, "-m", "sdpgrid", "paper", "--out", str(out)]
    # SDPT3 would add rows on the machines that have it.
    env = {name: value for name, value in os.environ.items() if name != "SDPT3_PATH"}
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=300, check=True)
    return out, done.stdout


@pytest.fixture
def results(paper, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(paper[0] / "results" / "paper", tmp_path / "paper")


def report(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["report", *map(str, arguments)])
    return stop.value.code


@pytest.mark.slow
def test_paper_prints_the_table_and_writes_the_report(paper):
    out, printed = paper
    lines = [line.split() for line in printed.splitlines() if " computed  " in line]
    grid, optimum = ["1.0000", "3.9977", "-0.6670"], ["1.0000", "4.0000", "-0.6667"]
    assert [line[-3:] for line in lines] == [grid, grid, optimum, optimum]
    assert [line[0].rstrip(",") for line in lines] == ["grid", "grid", "clarabel", "scs"]
    page = (out / "reports" / "paper.html").read_text(encoding="utf-8")
    assert "Every computed value agrees" in page
    assert "(the literal evaluation)" in page


@pytest.mark.slow
def test_folders_and_benchmark_json_stay_apart(results, tmp_path):
    lines = (results / "runs.jsonl").read_text(encoding="utf-8").splitlines()
    rows = [row for row in map(json.loads, lines) if row["status"] != "skipped"]
    cases = [{"extra_info": {"sdpgrid": row}} for row in rows[:2]]
    (tmp_path / "timed.json").write_text(json.dumps({"benchmarks": cases}))
    assert report(results, results / "runs.jsonl", "timed.json") == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<h1>sdpgrid report: paper (source 1) and paper (source 2)</h1>" in page
    assert "36 runs on 3 instances" in page
    assert "2 runs on 1 instance" in page


@pytest.mark.slow
def test_one_figure_by_name(results, tmp_path):
    assert report(results, "--figure", "paper-polygon-example3") == 0
    assert "<svg" in (tmp_path / "paper-polygon-example3.svg").read_text(encoding="utf-8")
    assert not (tmp_path / "report.html").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["nowhere"], "no results at nowhere"),
        (["--figure", "paper-acuracy"], "the nearest are paper-accuracy"),
        (["--figure", "paper-accuracy", "-o", "a.gif"], "must end in .svg, .pdf or .png"),
        (["--figure", "paper-accuracy", "--export", "x"], "do not apply"),
        (["-o", "paper/runs.jsonl"], "must end in .html"),
    ],
)
@pytest.mark.slow
def test_bad_input_gets_one_line_and_loses_nothing(results, capsys, arguments, cause):
    before = (results / "runs.jsonl").read_bytes()
    assert report(results, *arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert (results / "runs.jsonl").read_bytes() == before


def test_quick_needs_no_download_and_no_external_program():
    suite = read_suite(find_suite("quick"))
    assert all(table.family for table in suite.instances)
    solvers = {name for table in suite.solvers for name in table.name}
    assert solvers == {"grid", "exchange", "subspace", "moving", "clarabel", "scs"}
