import importlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import threadpoolctl

import sdpgrid
from sdpgrid import InputError, Problem, Solution
from sdpgrid.solvers import registry
from sdpgrid.solvers.registry import get_solver, make_settings, solver_names

ROOT = Path(__file__).parents[2]
LINEAR = Problem([2], inequalities=([[1]], [-1]))


def test_settings_and_options_are_split_and_defaults_merged():
    settings = make_settings("grid", {"tol": 1e-4, "h": 3})
    assert (settings.tol, settings.options["h"], settings.options["evaluation"]) == (
        1e-4,
        3,
        "fast",
    )


@pytest.mark.parametrize(
    ("solver", "values", "message"),
    [
        ("clarabell", {}, "did you mean 'clarabel'"),
        ("zzz", {}, "choose from auto, grid"),
        (sdpgrid.Solver, {}, "an instance of Solver"),
        ("grid", {"evalution": "fast"}, "did you mean 'evaluation'"),
        ("grid", {"h": -1}, "h must be"),
        ("auto", {"h": 10}, "auto has no option 'h'"),
        ("auto", {"on_round": 1}, "on_round must be a function"),
        ("clarabel", {"chordal_decomposition": False}, "did you mean 'chordal_decomposition_"),
        ("clarabel", {"chordal_decomposition_enable": "no"}, "true or false"),
        ("scs", {"form": "dual"}, "form must be"),
        ("scs", {"tol": 0}, "tol must"),
    ],
)
def test_a_wrong_name_or_value_is_refused_before_the_solve(solver, values, message):
    with pytest.raises(InputError, match=message):
        sdpgrid.solve(LINEAR, solver, **values)


def test_a_path_is_not_a_problem():
    with pytest.raises(InputError, match=r"sdpgrid\.read"):
        sdpgrid.solve("problem.dat-s")


def test_cvxpys_spelling_reaches_our_own_adapter():
    assert get_solver("SCS").defaults == get_solver("scs").defaults


def test_a_missing_solver_says_how_to_install_it(monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setitem(sys.modules, "sdpap", None)
    for name, advice in (("csdp", "coinor-csdp"), ("sdpa", "pip install sdpa-python")):
        with pytest.raises(InputError, match=f"{name} is not installed: .*{advice}"):
            sdpgrid.solve(LINEAR, name)


def test_a_solvers_own_values_are_replaced_and_its_threads_limited():
    class Boaster(sdpgrid.Solver):
        name = "boaster"

        def solve(self, model, settings):
            pools = {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}
            return Solution("optimal", [3.0], u=[2.0], objective=-1, details={"most": max(pools)})

    with threadpoolctl.threadpool_limits(2):
        solution = sdpgrid.solve(LINEAR, Boaster(), threads=1)
    assert (solution.objective, solution.dual_objective) == (6, 2)
    assert solution.details["most"] == 1


@pytest.mark.slow
def test_a_methods_version_follows_the_code_that_it_runs(tmp_path):
    shutil.copytree(Path(sdpgrid.__file__).parent, tmp_path / "sdpgrid")
    script = "from sdpgrid.solvers.methods import Method; print(Method('grid').version())"

    def version_after_editing(name):
        with (tmp_path / "sdpgrid" / name).open("a") as file:
            file.write("\nEDITED = True\n")
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-c", script], env=environment)

    assert version_after_editing("cli/solve.py") == version_after_editing("report/page.py")
    run = ["report/page.py", "certify/verifier.py", "solvers/base.py", "exceptions.py"]
    assert len(set(map(version_after_editing, run))) == len(run)


@pytest.fixture
def plugins(tmp_path, monkeypatch):
    """An installed package that holds the manual's example, and two entry points that are wrong."""
    blocks = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/api.md").read_text("utf-8"), re.DOTALL
    )
    (tmp_path / "my_package.py").write_text(next(code for code in blocks if "class Kelley" in code))
    information = tmp_path / "my_package-1.0.dist-info"
    information.mkdir()
    (information / "METADATA").write_text("Name: my-package\nVersion: 1.0\n")
    (information / "entry_points.txt").write_text(
        "[sdpgrid.solvers]\nkelley = my_package:Kelley\n"
        "broken = my_package:Absent\ngrid = my_package:Kelley\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    registry._plugins.cache_clear()
    yield
    registry._plugins.cache_clear()
    sys.modules.pop("my_package", None)


@pytest.mark.usefixtures("plugins")
def test_the_manuals_plugin_works_by_name():
    problem = sdpgrid.read(ROOT / "instances/example3.dat-s")
    solution = sdpgrid.solve(problem, "kelley", box=50)
    assert "kelley" in solver_names()
    assert sdpgrid.verify(problem, solution).verified
    assert (solution.solver, solution.objective) == ("kelley", pytest.approx(-2 / 3, abs=1e-5))


@pytest.mark.usefixtures("plugins")
def test_a_plugin_without_a_version_gets_one_that_follows_its_code(tmp_path):
    before = get_solver("kelley").version()
    assert before == get_solver("kelley").version() != "unknown"
    module = tmp_path / "my_package.py"
    module.write_text(module.read_text().replace("200", "300"))
    assert get_solver("kelley").version() != before


def test_a_plugins_version_covers_the_rest_of_its_package(tmp_path, monkeypatch):
    (tmp_path / "rival/core").mkdir(parents=True)
    code = "import sdpgrid\nclass Rival(sdpgrid.Solver):\n    solve = print\n"
    (tmp_path / "rival/__init__.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    solver = importlib.import_module("rival").Rival()
    versions = {solver.version()}
    for name in ("core/steps.py", f"core/kernel{importlib.machinery.EXTENSION_SUFFIXES[0]}"):
        (tmp_path / "rival" / name).write_text("step = 1")
        versions.add(solver.version())
    (tmp_path / "rival/last_run.log").write_text("no code")
    assert solver.version() in versions
    assert len(versions) == 3
    del sys.modules["rival"]


@pytest.mark.usefixtures("plugins")
def test_a_plugin_can_neither_break_nor_replace_the_others():
    assert "my_package:Absent" in get_solver("broken").missing()
    assert "h" in get_solver("grid").defaults
