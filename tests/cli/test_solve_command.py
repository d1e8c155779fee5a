import csv
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sdpgrid
from sdpgrid.cli import main
from sdpgrid.formats.solution_file import read_solution
from sdpgrid.instances.families import generate
from sdpgrid.solvers.methods import Method

CASES = Path(__file__).parents[1] / "cases"
CLEAN = CASES / "clean.dat-s"
EXPECTED = list(csv.DictReader((CASES / "expected.csv").read_text().splitlines()))


@pytest.fixture
def cli(capfd):
    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        return stop.value.code, *capfd.readouterr()

    return call


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_json_holds_the_promised_fields(cli):
    code, out, _ = cli("solve", CLEAN, "--json")
    record = strict(out)
    assert (code, record["status"], record["verified"]) == (0, "optimal", True)
    assert (record["solver"], record["method"]) == ("auto", "clarabel")
    assert [record["objective"], record["dual_objective"]] == pytest.approx([-2 / 3] * 2, abs=1e-5)
    assert record["errors"] == pytest.approx([0] * 6, abs=1e-5)
    assert len(record["x"]) == 2
    assert record["seconds"] > 0
    assert "sedumi_objective" not in record


def test_the_text_says_who_answered_and_how(cli):
    _, out, _ = cli("solve", CLEAN)
    assert "auto, answered by clarabel, a peer" in out
    assert "\nwhy " in out
    _, out, _ = cli("solve", CLEAN, "--set", "peers=false")
    assert "auto, answered by interior, as an interior-point run" in out


@pytest.mark.parametrize("case", EXPECTED, ids=lambda case: case["file"])
def test_each_awkward_case_gets_its_answer_and_exit_code(cli, case):
    code, out, err = cli("solve", CASES / case["file"], "--json")
    if case["status"] == "refused":
        assert (code, out, err.count("\n")) == (2, "", 1)
        assert case["file"] in err
        return
    record = strict(out)
    assert code == (0 if record["verified"] else 1)
    if case["status"] == "any with a warning":
        assert "warning:" in err
        return
    assert record["status"] in case["status"].split(" or ")
    if record["status"] != "inaccurate":
        assert record["verified"]
    if case["objective"]:
        expected = pytest.approx(float(case["objective"]), abs=float(case["within"]))
        assert record["objective"] == expected


def test_a_grids_bound_exits_0_though_unverified(cli):
    code, out, _ = cli("solve", CLEAN, "--solver", "grid", "--h", 1, "--set", "evaluation=literal")
    assert code == 0
    assert "no: the grid solves a relaxation" in out
    assert "lower bound" in out
    assert "upper bound" in out


def test_a_run_without_an_answer_exits_1(cli):
    code, out, _ = cli("solve", CASES / "coarse-grid.dat-s", "--solver", "grid", "--json")
    record = strict(out)
    assert (code, record["status"], record["errors"]) == (1, "grid_too_coarse", [None] * 6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.dat-s"], "absent.dat-s"),
        ([CASES], "cases"),
        ([CLEAN, "--solver", "grd"], "did you mean 'grid'"),
        ([CLEAN, "--tol", "nan"], "tol must"),
        ([CLEAN, "--time-limit", "0"], "time_limit must"),
        ([CLEAN, "--proof-time-limit", "nan"], "--proof-time-limit must"),
        ([CLEAN, "--h", "3"], "auto has no option 'h'"),
        ([CLEAN, "--set", "seed"], "KEY=VALUE"),
        ([CLEAN, "--set", "solver=grid"], "no option 'solver'"),
        ([CLEAN, "--tol", "1e-3", "--set", "tol=1e-4"], "twice"),
        ([CLEAN, "--solution", CASES / "absent" / "x.npz"], "folder that exists"),
    ],
)
def test_bad_input_gets_one_line_and_exit_2(cli, arguments, message):
    code, out, err = cli("solve", *arguments, "--json")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_the_solution_is_saved_but_never_over_the_problem(cli, tmp_path):
    problem, source = sdpgrid.read(CLEAN), tmp_path / "problem.npz"
    sdpgrid.write(problem, source)
    assert cli("solve", source, "--solution", source)[0] == 2
    assert cli("solve", source, "--solution", tmp_path / "x.npz")[0] == 0
    assert sdpgrid.verify(problem, read_solution(tmp_path / "x.npz")).verified


def test_verbose_prints_a_line_a_round_beside_the_json(cli):
    _, out, err = cli("solve", CLEAN, "--solver", "exchange", "--verbose", "--json")
    numbers = [line.split()[0] for line in err.splitlines()]
    assert numbers == ["round", *map(str, range(1, strict(out)["iterations"] + 1))]
    assert "lower estimate   upper estimate" in err


def test_a_sedumi_file_gets_its_own_sign_too(cli, tmp_path):
    sdpgrid.write(sdpgrid.read(CLEAN), tmp_path / "clean.mat")
    record = strict(cli("solve", tmp_path / "clean.mat", "--json")[1])
    assert record["sedumi_objective"] == -record["objective"] == pytest.approx(2 / 3, abs=1e-5)
    assert "SeDuMi's value  0.6666" in cli("solve", tmp_path / "clean.mat")[1]


def test_integer_variables_are_dropped_only_on_request(cli, tmp_path):
    path = tmp_path / "integer.dat-s"
    path.write_text(CLEAN.read_text() + "*INTEGER\n*1\n")
    assert cli("solve", path)[0] == 2
    assert cli("solve", path, "--relax")[0] == 0


def test_a_catalogued_file_gets_its_reference(cli, data_dir):
    record = strict(cli("solve", data_dir / "sdplib/truss1.dat-s", "--json")[1])
    assert record["reference"] == pytest.approx(-8.999996)
    assert record["objective_error"] < 1e-5


@pytest.mark.parametrize(
    ("failure", "status"),
    [(KeyboardInterrupt, "time_limit"), (MemoryError, "memory_limit"), (IndexError, "error")],
)
def test_a_solver_that_raises_still_gives_a_record(cli, monkeypatch, failure, status):
    def fail(*_):
        raise failure

    monkeypatch.setattr(Method, "solve", fail)
    code, out, err = cli("solve", CLEAN, "--json")
    assert (code, strict(out)["status"]) == (1, status)
    assert "Traceback" not in err


def test_a_wrong_claim_of_optimality_exits_1(cli, monkeypatch):
    grid = sdpgrid.WeightedGrid.from_matrix(np.eye(3) / 3)
    monkeypatch.setattr(
        Method, "solve", lambda *_: sdpgrid.Solution("optimal", np.ones(2), (grid,))
    )
    code, out, _ = cli("solve", CLEAN, "--json")
    assert (code, strict(out)["status"], strict(out)["verified"]) == (1, "optimal", False)


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_native_output_stays_off_standard_output(solver):
    arguments = ["solve", CLEAN, "--json", "--solver", solver, "--set", "verbose=true"]
    done = subprocess.run([sys.executable, "-m", "sdpgrid", *arguments], capture_output=True)
    assert strict(done.stdout)["verified"]
    assert solver.encode() in done.stderr.lower()


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_prints_the_best_point_so_far(tmp_path):
    sdpgrid.write(generate("eigenvalue", n=60, m=80, seed=0).problem, tmp_path / "slow.npz")
    arguments = ["solve", tmp_path / "slow.npz", "--solver", "exchange", "--json", "--verbose"]
    with subprocess.Popen(
        [sys.executable, "-m", "sdpgrid", *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        # A shell starts background jobs with SIGINT ignored, and children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        for _ in range(5):
            process.stderr.readline()
        process.send_signal(signal.SIGINT)
        out, _ = process.communicate(timeout=60)
    record = strict(out)
    assert (process.returncode, record["status"], len(record["x"])) == (1, "time_limit", 80)
    assert record["proof_seconds"] is None


def test_solvers_lists_versions_and_advice(cli, monkeypatch):
    monkeypatch.setenv("PATH", "")
    code, out, _ = cli("solvers")
    rows = dict(line.split(maxsplit=1) for line in out.splitlines())
    assert code == 0
    assert rows["auto"].startswith(sdpgrid.__version__)
    assert "adapter" in rows["clarabel"]
    assert "coinor-csdp" in rows["csdp"]


def test_help_lists_every_command_without_heavy_imports():
    command = [sys.executable, "-X", "importtime", "-m", "sdpgrid", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "pandas", "cvxpy", "matplotlib", "pydantic"}
    assert "\n  verify " in done.stdout
    for name in ("paper", "run", "solve", "report", "compare", "diagnose", "convert", "fetch"):
        assert f"\n  {name} " in done.stdout
