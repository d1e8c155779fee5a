"""A model, wherever a command takes FILE, is shown in its own sense."""

import json
from dataclasses import replace

import pytest

import sdpgrid
from sdpgrid.formats.solution_file import write_solution

# The largest eigenvalue is 3, so the value is 13.
MODEL = """import cvxpy as cp, numpy as np, os
print("imported")
def build():
    os.write(1, b"built")
    X = cp.Variable((2, 2), PSD=True)
    gain = cp.trace(np.array([[2, 1], [1, 2]]) @ X)
    return cp.Problem(cp.Maximize(10 + gain), [cp.trace(X) == 1])
"""


@pytest.fixture
def model(tmp_path):
    (tmp_path / "top.py").write_text(MODEL)
    return f"{tmp_path}/top.py:build"


def lines(output):
    return {line[:16].strip(): line[16:] for line in output.splitlines()}


def test_json_has_both_values_and_nothing_that_the_model_prints(cli, model, tmp_path):
    answer = tmp_path / "answer.npz"
    solved = cli("solve", model, "--solver", "clarabel", "--json", "--solution", answer)
    for code, output, errors in (solved, cli("verify", model, answer, "--json")):
        record = json.loads(output)
        assert (code, record["own_status"], record["bridge"]) == (0, "optimal", "")
        assert (record["own_objective"], record["objective"]) == pytest.approx((13, -3), abs=1e-5)
        assert record["lower_bound"] <= -3 <= record["upper_bound"]
        assert "imported" in errors
    assert json.loads(cli("diagnose", model, "--json")[1])["format"] == "model"


def test_the_terminal_has_the_models_value_and_bounds(cli, model):
    shown = lines(cli("solve", model, "--solver", "clarabel")[1])
    assert shown["problem"].startswith("maximise")
    assert float(shown["objective"]) == pytest.approx(13, abs=1e-5)
    assert 12.999 < float(shown["lower bound"]) <= 13 <= float(shown["upper bound"]) < 13.001


def test_a_missing_bound_is_named_in_the_models_sense(cli, tmp_path):
    """Only x = -0.1 is feasible, so no point can be proved to be: a maximum has no lower bound."""
    (tmp_path / "thin.py").write_text(
        "import numpy as np, sdpgrid\n"
        "def build():\n"
        "    turn = np.array([[0.6, 0.8], [0.8, -0.6]])\n"
        "    block = [0.1 * turn, turn]\n"
        "    return sdpgrid.Problem([1.0], block, sense='max')\n"
    )
    shown = lines(cli("solve", f"{tmp_path}/thin.py:build", "--solver", "clarabel")[1])
    assert "no lower bound" in shown["proved"]
    assert "lower bound" not in shown
    assert float(shown["upper bound"]) >= 0.1


def test_convert_takes_a_model(cli, model, tmp_path):
    assert cli("convert", model, tmp_path / "top.npz")[0] == 0
    assert sdpgrid.read(tmp_path / "top.npz").statement[:2] == ("max", 10)


def test_a_sedumi_file_keeps_the_status_of_p_beside_its_own(cli, cases_dir, tmp_path):
    cli("convert", cases_dir / "infeasible.dat-s", tmp_path / "a.mat")
    record = json.loads(cli("solve", tmp_path / "a.mat", "--solver", "clarabel", "--json")[1])
    assert (record["status"], record["own_status"]) == ("infeasible", "unbounded")
    assert record["own_objective"] is record["sedumi_objective"] is None


def test_the_solution_cannot_replace_the_model(cli, model, tmp_path):
    code, _, errors = cli("solve", model, "--solution", tmp_path / "top.py")
    assert (code, (tmp_path / "top.py").read_text()) == (2, MODEL)
    assert "overwrite" in errors


def test_the_terminal_says_that_a_peer_answered_and_why(cli, cases_dir, tmp_path):
    file, details = cases_dir / "clean.dat-s", {"answered_by": "peer", "choice": "tiny cones"}
    solution = replace(sdpgrid.solve(sdpgrid.read(file), "scs"), solver="auto", details=details)
    write_solution(solution, tmp_path / "answer.npz")
    shown = lines(cli("verify", file, tmp_path / "answer.npz")[1])
    assert (shown["solver"], shown["why"]) == ("auto, answered by scs, a peer", "tiny cones")
