"""Calling a user's function: its errors name their place, and it leaves nothing behind."""

import os
import pickle
import runpy
import sys

import pytest

import sdpgrid
from sdpgrid import InputError
from sdpgrid.bundled import bundled_folder
from sdpgrid.harness.suite.schema import find_suite, read_suite
from sdpgrid.instances import user_models
from sdpgrid.solvers.registry import get_solver

MODELS = sorted((bundled_folder("bench") / "models").glob("*.py"))
INTEGER = "from cvxpy import *\ndef build():\n return Problem(Minimize(Variable(integer=True)))"


@pytest.fixture
def build(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def build(code, time_limit=None, **arguments):
        (tmp_path / "mine.py").write_text(code)
        return user_models.build(tmp_path / "mine.py", "build", arguments, time_limit)

    return build


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("def build():\n x = 1\n return x / 0", r"mine.py, line 3: ZeroDivisionError"),
        ("import json\ndef build():\n json.loads('{')", r"mine.py, line 3: JSONDecodeError"),
        ("x = 1\nimport no_such_module", r"mine.py, line 2: ModuleNotFoundError"),
        ("x = 1\ndef build(:\n pass", r"mine.py, line 2: SyntaxError"),
        ("import sys\ndef build():\n sys.exit(3)", r"mine.py, line 3: sys.exit\(3\)"),
        ("\ndef build():\n pass", r"mine.py, line 2: build must return .*, not None"),
        ("def build():\n return 1, 2", r"line 1: build must return .*, not tuple"),
        ("def build(n):\n pass", r"line 1: build cannot be called: missing .* 'n'"),
        ("def built():\n pass", r"no function 'build'; did you mean 'built'"),
        ("build = 3", r"must be a function"),
        (INTEGER, r"mine.py, line 2: the model has integer variables"),
        ("import sdpgrid\nsdpgrid.run('paper')", r"mine.py, line 2: .*__main__"),
    ],
)
def test_an_error_names_its_place(build, code, message):
    with pytest.raises(InputError, match=message):
        build(code)


def test_a_mistyped_argument_gets_the_nearest(build):
    with pytest.raises(InputError, match="no argument 'sise'; did you mean 'size'"):
        build("def build(size=1):\n pass", sise=2)


def test_an_error_in_a_file_beside_it_names_both(build, tmp_path):
    (tmp_path / "failing_part.py").write_text("def data():\n\n raise KeyError('A')")
    with pytest.raises(InputError, match=r"mine.py, line 3, then failing_part.py, line 3: KeyE"):
        build("import failing_part\ndef build():\n failing_part.data()")


@pytest.mark.skipif(sys.platform == "win32", reason="it has no alarm")
def test_a_hang_names_its_line_though_it_catches_exceptions(build, monkeypatch):
    monkeypatch.setattr(user_models, "IMPORT_SECONDS", 0.0)
    code = "import time\ndef build():\n while True:\n  try: time.sleep(9)\n  except Exception: pass"
    with pytest.raises(InputError, match=r"mine.py, line 4: the model was not built within 0.3 s"):
        build(code, time_limit=0.3)


def test_it_runs_as_an_import_and_leaves_nothing_behind(build, tmp_path):
    before = list(sys.path), sys.argv, os.getcwd()
    problem = build(
        "import os, sdpgrid\n"
        "class Mine(sdpgrid.Problem): pass\n"
        "def build(cost):\n os.chdir('..')\n return Mine([cost], [[[1.0]], [[1.0]]])\n"
        "if __name__ == '__main__': raise SystemExit",
        cost=2.0,
    )
    assert list(pickle.loads(pickle.dumps(problem)).c) == [2.0]
    assert (sys.path, sys.argv, os.getcwd()) == before
    assert os.listdir(tmp_path) == ["mine.py"]


def test_only_a_python_file_with_a_function_is_a_model():
    assert user_models.split(r"C:\a b\m.py:größe") == (r"C:\a b\m.py", "größe")
    assert user_models.split("m.py/a:b.dat-s") is None
    for spec in ("m.py", "m.py:", "m.py:build()"):
        with pytest.raises(InputError, match=r"as in m\.py:build"):
            user_models.split(spec)


def expected_of(path):
    return runpy.run_path(str(path))["EXPECTED"]


def test_the_suite_has_every_model_with_its_expected_answer():
    tables = read_suite(find_suite("models")).instances
    assert {table.model[0]: table.references["*"] for table in tables} == {
        f"models/{path.name}:build": expected_of(path) for path in MODELS
    }


@pytest.mark.parametrize(
    "path", [x for x in MODELS if x.stem != "sos_no_certificate"], ids=lambda path: path.stem
)
def test_a_peer_gives_each_models_expected_answer(path):
    # SCS would need minutes on these.
    hard = path.stem in ("dense_eigenvalue_family", "hinf_norm", "power_flow")
    if hard and (advice := get_solver("csdp").missing()):
        pytest.skip(advice)
    problem, expected = user_models.build(path, "build", {}), expected_of(path)
    solution = sdpgrid.solve(problem, "csdp" if hard else "scs")
    assert sdpgrid.verify(problem, solution).verified
    if isinstance(expected, str):
        assert problem.statement.status(solution.status) == expected
    else:
        assert problem.statement.value(solution.objective) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_no_value_is_verified_for_the_weakly_infeasible_model(solver):
    """It has no ray, so no solver can show its expected status."""
    path = bundled_folder("bench") / "models" / "sos_no_certificate.py"
    problem = user_models.build(path, "build", {})
    solution = sdpgrid.solve(problem, solver, max_iterations=2000)
    assert solution.status == "infeasible" or not sdpgrid.verify(problem, solution).verified
