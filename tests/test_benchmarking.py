"""`sdpgrid.benchmark` and `sdpgrid benchmark`."""

import subprocess
import sys
from pathlib import Path

import pytest

import sdpgrid
from sdpgrid import InputError, benchmarking
from sdpgrid.solvers.registry import get_solver, solver_names

SCRIPT = """
import cvxpy as cp, sdpgrid
x = cp.Variable()
model = cp.Problem(cp.Maximize(cp.log(x) - x + 3))
table = sdpgrid.benchmark(model, ["clarabel", "subspace"], out="here")
assert list(table["own_status"]) == ["optimal", "skipped"]
"""


def test_a_script_from_standard_input_ends_with_the_leaderboard(tmp_path):
    done = subprocess.run(
        [sys.executable, "-"], input=SCRIPT, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "subspace does not take exponential cones" in done.stderr
    answer, _, heading, row, *_, last = done.stdout.splitlines()
    assert float(answer.removeprefix("model: optimal, ").partition(";")[0]) == pytest.approx(2)
    assert heading.split()[:3] == ["Solver", "Cases", "Verified"]
    assert row.split()[:3] == ["clarabel", "1", "1"]
    assert (tmp_path / last.removeprefix("Report:").strip()).is_file()


def test_a_dictionary_names_problems_of_every_kind(cases_dir, tmp_path, capsys):
    (tmp_path / "bad.py").write_text("def build():\n    raise OSError('no data')")
    problems = {
        "object": sdpgrid.Problem([1.0], [[[2.0]], [[1.0]]], sense="max", constant=1.0),
        "file": cases_dir / "small-lmi.cbf",
        "broken": f"{tmp_path}/bad.py:build",
    }
    solver, references = {"name": "scs", "label": "mine"}, {"object": 3, "file": 4}
    table = sdpgrid.benchmark(problems, solver, tmp_path, references=references, progress=False)
    rows = table.set_index("instance")
    assert rows["own_objective"][["object", "file"]].tolist() == pytest.approx([3, 4], abs=1e-4)
    assert (rows["objective_error"][["object", "file"]] < 1e-5).all()
    assert rows["message"]["broken"] == "bad.py, line 2: OSError: no data"
    assert set(zip(table["label"], table["time_limit"], strict=True)) == {("mine", 60)}
    assert table["memory_limit_mib"].notna().all()
    assert Path(table.attrs["report"]).parent == tmp_path / "reports"
    assert capsys.readouterr().out == ""


def test_the_default_is_every_installed_solver_but_those_that_auto_chooses_among():
    (table,) = benchmarking._solver_tables(None)
    installed = {name for name in solver_names() if not get_solver(name).missing()}
    assert installed - set(table["name"]) == {"grid", "exchange", "subspace", "moving"}
    assert installed >= set(table["name"])


@pytest.mark.parametrize(
    ("problems", "keywords", "message"),
    [
        ([], {}, "no problem"),
        (len, {}, "call it first"),
        ("absent.dat-s", {}, "there is no file absent.dat-s"),
        ("absent.py:build", {}, "there is no file absent.py$"),
        ("a.dat-s", {"time_limt": 1}, "did you mean 'time_limit'"),
        ("a.dat-s", {"time_limit": -1}, "time_limit"),
        ("a.dat-s", {"solvers": "clarabell"}, "did you mean 'clarabel'"),
        ("a.dat-s", {"solvers": []}, "solvers is empty"),
        ("a.dat-s", {"solvers": [get_solver("scs")]}, "plug-in"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, problems, keywords, message):
    with pytest.raises(InputError, match=message):
        sdpgrid.benchmark(problems, out=tmp_path, **keywords)
    assert not list(tmp_path.iterdir())


def test_the_command_exits_2_if_nothing_can_be_read(cli, cases_dir, tmp_path):
    file = cases_dir / "cut-short.dat-s"
    code, output, errors = cli("benchmark", file, "--solver", "scs", "--out", tmp_path)
    assert (code, output) == (2, "")
    assert "error: cut-short.dat-s" in errors
    (command,) = sdpgrid.load_results(tmp_path)["command"]
    assert command == "sdpgrid benchmark cut-short.dat-s --solver=scs"
