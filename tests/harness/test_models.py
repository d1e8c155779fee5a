"""Users' models in a suite. `ball` maximises 10 + x1 + ... + xn over |x| <= RADIUS."""

import json
import math

import pytest

import sdpgrid
from sdpgrid import InputError, harness
from sdpgrid.report.page import Report

BALL = """import pathlib, cvxpy as cp
from ball_data import RADIUS
def build(n=4, fault=""):
    with open(pathlib.Path(__file__).with_name("calls"), "a") as calls:
        calls.write("x")
    if fault == "raises":
        raise ValueError("no such ball")
    if fault == "exits":
        __import__("os")._exit(7)
    if fault == "swells":
        held = [b"x" * 10**8 for _ in range(12)]
        __import__("time").sleep(30)
    x = cp.Variable(n)
    return cp.Problem(cp.Maximize(10 + cp.sum(x)), [cp.norm(x) <= RADIUS])
"""
MODEL = "mine/ball.py:build"


@pytest.fixture(autouse=True)
def mine(tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/ball.py").write_text(BALL)
    (tmp_path / "mine/ball_data.py").write_text("RADIUS = 1")
    return tmp_path / "mine"


def test_a_model_sweeps_and_keeps_its_sense_and_constant(write_suite, tasks, tmp_path, mine):
    references = {"ball-n4": 12.0, "ball-n9": 13.0, "ball-n1*": 15.0}
    instances = [{"model": MODEL, "n": [4, 9, 16], "references": references}]
    suite = write_suite(instances, [{"name": ["clarabel", "subspace"]}], prove=True)
    table = harness.run(suite, tmp_path)
    assert list(table["instance"].unique()) == ["ball-n4", "ball-n9", "ball-n16"]
    assert table["verified"].all()
    assert set(table["own_status"]) == {"optimal"}
    assert list(table["own_objective"]) == pytest.approx([12, 12, 13, 13, 14, 14], abs=1e-4)
    assert list(table["objective"]) == pytest.approx([-2, -2, -3, -3, -4, -4], abs=1e-4)
    assert list(table["reference"]) == [-2, -2, -3, -3, -5, -5]
    # The last reference is wrong by 1.
    assert list(table["objective_error"]) == pytest.approx([0] * 4 + [1 / 16] * 2, abs=1e-5)
    assert list(table["bridge"].notna()) == [False, True] * 3
    stored = (tmp_path / "results/suite/runs.jsonl").read_text()
    assert str(tmp_path) not in stored
    assert json.loads(stored.splitlines()[0])["own_objective"] == table["own_objective"][0]

    report = Report(sdpgrid.load_results(tmp_path))
    assert (mine / "calls").read_text() == "xxx"
    assert "suite-time-against-n-ball-py-build" in report.figures
    first = dict(zip(report.runs.columns, report.runs.rows[0], strict=True))
    assert first["objective"].value == pytest.approx(12, abs=1e-4)
    assert 11.999 < first["lower bound"].value <= 12 <= first["upper bound"].value < 12.001


def test_only_an_edit_of_the_data_makes_rows_stale(write_suite, tasks, tmp_path, mine, stored):
    suite = write_suite([{"model": MODEL, "n": 2}], [{"name": "clarabel"}])
    harness.run(suite, tmp_path)
    (mine / "ball.py").write_text(f"{BALL}# A comment.\n")
    harness.run(suite, tmp_path)
    assert len(stored()) == 1
    (mine / "ball_data.py").write_text("RADIUS = 2")
    (value,) = harness.run(suite, tmp_path)["own_objective"]
    assert value == pytest.approx(10 + 2 * math.sqrt(2))


def test_a_fault_costs_only_its_instance(write_suite, tasks, tmp_path):
    instances = [{"model": MODEL, "fault": ["raises", "exits", "swells", ""]}]
    suite = write_suite(instances, [{"name": "clarabel"}], memory_limit="500MB")
    rows = harness.run(suite, tmp_path).set_index("instance")
    assert list(rows["status"]) == ["error", "error", "error", "optimal"]
    raised, exited, swollen, _ = rows["message"]
    assert raised == "ball.py, line 7: ValueError: no such ball"
    assert exited == "ball.py: the process exited with code 7 while building the model"
    assert swollen.startswith("ball.py: killed at")


def test_a_killed_run_still_names_its_bridge(write_suite, tasks, tmp_path):
    suite = write_suite([{"model": MODEL}], [{"name": "faulty", "fault": "segfault"}])
    (row,) = harness.run(suite, tmp_path).itertuples()
    assert row.status == "crashed"
    assert "second-order" in row.bridge


def test_models_of_one_name_stay_apart(write_suite, tasks, tmp_path, mine):
    (tmp_path / "other").mkdir()
    (tmp_path / "other/ball.py").write_text(BALL)
    (tmp_path / "other/ball_data.py").write_text("RADIUS = 3")
    table = harness.run(write_suite([{"model": "*/ball.py:build"}], [{"name": "scs"}]), tmp_path)
    assert dict(zip(table["instance"], table["own_objective"], strict=True)) == pytest.approx(
        {"ball (mine/ball.py)": 12, "ball (other/ball.py)": 16}, abs=1e-4
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"model": "mine/ball.py"}, "as in mine/ball.py:build"),
        ({"model": "mine/bowl.py:build"}, "no file matches"),
        ({"model": "a.dat-s"}, "a file and a function"),
        ({"model": MODEL, "family": "planted"}, "exactly one of"),
        ({"model": MODEL, "references": {"ball-n3": 1}}, "no instance is named"),
        ({"model": MODEL, "references": {"ball": "big"}}, "should be a finite number"),
    ],
)
def test_a_bad_table_runs_nothing(write_suite, tmp_path, mine, table, message):
    with pytest.raises(InputError, match=message):
        harness.run(write_suite([table]), tmp_path)
    assert not (mine / "calls").exists()
