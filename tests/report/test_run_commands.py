"""The command that a run shows makes that run again."""

import shlex
import shutil

import pytest

import sdpgrid
from sdpgrid.report.page import Report

SUITE = """
name = "mine"
tol = 1e-5
time_limit = 30
prove = false

[[instances]]
family = "paper"
example = [1, 3]

[[solvers]]
name = "grid"
h = 2
evaluation = ["fast", "literal"]
"""
MODEL = "import sdpgrid\ndef build():\n    return sdpgrid.Problem([1.0], [[[2.0]], [[1.0]]])"
# The key is a hash of the problem, the solver, its options, the limits and the judges.
SAME = ["key", "label", "status", "objective"]


@pytest.fixture
def last_command(shown, tmp_path, monkeypatch):
    """The last of some results, and what its report shows for it."""
    monkeypatch.chdir(tmp_path)

    def find(results):
        run = results.iloc[-1]
        rows = shown(Report(results).runs)
        (row,) = (x for x in rows if (x["instance"], x["solver"]) == (run.instance, run.label))
        return [run[SAME].tolist()], row["command"]

    return find


@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        ("run 'a b.toml' --scheduler ADDRESS", "run 'a b.toml' --only=scs --only=p"),
        ("benchmark q.cbf d/p.dat-s.gz --solver=x --jobs=2", "benchmark d/p.dat-s.gz --solver=scs"),
        ("benchmark '*.cbf' --relax", "benchmark '*.cbf' --solver=scs --relax"),
    ],
)
def test_the_stored_command_is_narrowed(runs, report, shown, stored, expected):
    # Two versions make the report rename the solver, which the command must not.
    parts = (runs("p", "scs", command=f"sdpgrid {stored}", solver_version=x) for x in "12")
    commands = {row["command"] for row in shown(report(*parts).runs)}
    assert commands == {f"sdpgrid {expected} --rerun --out=again"}


@pytest.mark.parametrize("stored", ["pytest --benchmark", "it's", ""])
def test_any_other_stays_as_it_is(runs, report, shown, stored):
    assert shown(report(runs("p", "scs", command=stored)).runs)[0]["command"] == stored


@pytest.mark.slow
@pytest.mark.parametrize(
    "first",
    [
        "run mine.toml",
        "benchmark clean.dat-s z.py:build --solver clarabel --solver scs --tol 1e-5 --no-proof",
        "benchmark z.py:build clean.dat-s --solver scs --memory-limit 2GB --no-proof",
    ],
)
def test_a_command_makes_the_same_run_and_no_other(cli, last_command, cases_dir, tmp_path, first):
    (tmp_path / "mine.toml").write_text(SUITE)
    (tmp_path / "z.py").write_text(MODEL)
    shutil.copy(cases_dir / "clean.dat-s", tmp_path)
    assert cli(*first.split())[0] == 0
    assert (tmp_path / "reports" / "index.html").is_file()
    expected, command = last_command(sdpgrid.load_results(tmp_path))
    assert cli(*shlex.split(command)[1:])[0] == 0
    assert sdpgrid.load_results(tmp_path / "again")[SAME].to_numpy().tolist() == expected


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["scs", {"name": "grid", "h": 3, "evaluation": "literal"}])
def test_so_does_the_call_for_a_benchmark_from_python(last_command, tmp_path, monkeypatch, solver):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    problem = sdpgrid.Problem([1.0], [[[2.0, 1], [1, 2]], [[1.0, 0], [0, 1]]])
    results = sdpgrid.benchmark(problem, solver, tol=1e-5, memory_limit="2048MiB")
    expected, call = last_command(results)
    again = eval(call, {"sdpgrid": sdpgrid, "problem": problem})
    assert again[SAME].to_numpy().tolist() == expected
