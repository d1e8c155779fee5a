"""Stored answers: our own, and those of the real CSDP for a file as its user wrote it."""

import json
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

import sdpgrid
from sdpgrid.diagnosis import proving
from sdpgrid.formats.solution_file import read_solution, write_solution

CASES = Path(__file__).parents[1] / "cases"
CLEAN = CASES / "clean.dat-s"
# Minimise x1 + 2 x2 + 3 x3 + 4 x4 with x1 >= 1, x2 >= 2 (a block of order 1), [x3 3; 3 x3] PSD,
# x1 <= 9 and x4 >= 4. Each constraint has another multiplier, so none can stand in for another.
MIXED = """4
4
-1 1 2 -2
1 2 3 4
0 1 1 1 1
0 2 1 1 2
0 3 1 2 -3
0 4 1 1 -9
0 4 2 2 4
1 1 1 1 1
1 4 1 1 -1
2 2 1 1 1
3 3 1 1 1
3 3 2 2 1
4 4 2 2 1
"""
MIXED_SOLUTION = """1 2 3 4
1 4 1 1 8
2 1 1 1 1
2 2 1 1 2
2 3 1 1 1.5
2 3 1 2 -1.5
2 3 2 2 1.5
2 4 2 2 4
"""


@pytest.fixture
def mixed(tmp_path):
    (tmp_path / "mixed.dat-s").write_text(MIXED)
    return tmp_path / "mixed.dat-s"


@pytest.fixture
def verify(cli):
    def verify(*arguments):
        code, out, _ = cli("verify", *arguments, "--json")
        return code, json.loads(out)

    return verify


@pytest.fixture
def csdp(tmp_path):
    if shutil.which("csdp") is None:
        pytest.skip("there is no csdp on PATH")

    def csdp(path):
        subprocess.run(["csdp", path, "out.sol"], cwd=tmp_path, capture_output=True)
        return tmp_path / "out.sol"

    return csdp


@pytest.fixture
def stored(cli, tmp_path):
    """Solves CLEAN, and stores the answer with some fields changed."""

    def stored(*arguments, **changes):
        path = tmp_path / "answer.npz"
        cli("solve", CLEAN, "--no-proof", "--solution", path, *arguments)
        write_solution(replace(read_solution(path), **changes), path)
        return path

    return stored


def test_csdps_answer_is_verified_and_proved_wherever_the_diagonal_blocks_stand(
    verify, csdp, mixed
):
    code, record = verify(mixed, csdp(mixed))
    assert (code, record["status"], record["verified"]) == (0, "optimal", True)
    assert record["proved"]
    assert 30 - 1e-3 < record["lower_bound"] <= 30 <= record["upper_bound"] < 30 + 1e-3


@pytest.mark.parametrize(
    ("name", "status"),
    [("infeasible", "infeasible"), ("repeated-variable-other-cost", "unbounded")],
)
def test_csdps_rays_are_recognised_without_a_status(verify, csdp, name, status):
    path = CASES / f"{name}.dat-s"
    code, record = verify(path, csdp(path), "--no-proof")
    assert (code, record["status"], record["verified"]) == (0, status, True)
    assert record["objective"] is None


def test_csdps_answer_to_a_converted_problem_fits_the_original(verify, csdp, plant, tmp_path):
    planted = plant(0)
    sdpgrid.write(planted.problem(), tmp_path / "p.npz")
    with pytest.warns(sdpgrid.SdpgridWarning, match="no equalities"):
        sdpgrid.write(planted.problem(), tmp_path / "p.dat-s")
    code, record = verify(tmp_path / "p.npz", csdp(tmp_path / "p.dat-s"), "--no-proof")
    assert (code, record["objective"]) == (0, pytest.approx(planted.c @ planted.x, abs=1e-5))


@pytest.mark.parametrize(
    ("old", "new", "encoding", "code"),
    [
        ("", "", "ascii", 0),
        ("\n", "\r\n", "utf-16", 0),
        ("1 2 3 4\n", "* by hand\n\n1 2 3 4\n", "utf-8-sig", 0),
        ("1 4 1 1 8", "1 4 1 1 -8", "ascii", 0),
        ("1 2 3 4\n", "1 2 2.9 4\n", "ascii", 1),
        ("2 4 2 2 4", "2 4 1 1 4", "ascii", 1),
    ],
    ids=["exact", "windows", "comment", "slack is not read", "infeasible x", "wrong multiplier"],
)
def test_the_numbers_alone_decide(verify, mixed, tmp_path, old, new, encoding, code):
    (tmp_path / "x.sol").write_bytes(MIXED_SOLUTION.replace(old, new).encode(encoding))
    found, record = verify(mixed, tmp_path / "x.sol", "--no-proof")
    assert (found, record["status"], record["verified"]) == (code, "optimal", code == 0)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (MIXED, "line 1: y has 1 number(s), but the problem has m = 4"),
        ("CSDP 6.2.0\nIter: 0", "line 1: expected the numbers of y"),
        ("1 2 nan 4\n", "line 1: in y, 'nan' is not a finite"),
        ("1 2 3 4\n1 4 1 1 8\n", "line 2: the file ends before matrix 2"),
        (MIXED_SOLUTION + "2 3 1", "line 9: expected `matrix block row column value`"),
        (MIXED_SOLUTION + "3 1 1 1 1", "line 9: there is no matrix 3"),
        (MIXED_SOLUTION + "2 5 1 1 1", "line 9: there is no block 5"),
        (MIXED_SOLUTION + "2 3 0 1 1", "line 9: (0, 1) lies outside block 3"),
        (MIXED_SOLUTION + "2 4 1 2 1", "line 9: (1, 2) is off the diagonal"),
        (MIXED_SOLUTION + "1 1 1 1 0\n" * 40_000 + "2 2 2 2 1", "line 40009: (2, 2) lies outside"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_bad_file_gets_its_cause_and_line(cli, mixed, tmp_path, content, message):
    (tmp_path / "x.sol").write_text(content)
    code, out, err = cli("verify", mixed, tmp_path / "x.sol")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert "x.sol" in err
    assert message in err


def test_another_problems_answer_and_bad_options_are_refused(cli, stored, mixed):
    path = stored()
    for arguments, message in (
        ([mixed, path], "answer.npz: x has 2 number(s), but the problem has m = 4"),
        ([CASES / "diagonal-first.dat-s", path], "another problem"),
        ([path, CLEAN], "holds 'sdpgrid solution'"),
        ([CLEAN, path, "--tol", 0], "tol must"),
    ):
        code, _, err = cli("verify", *arguments)
        assert code == 2
        assert message in err


def test_stored_values_and_bounds_are_not_believed(verify, stored):
    path = stored(objective=7.0, dual_objective=7.0, lower_bound=6.0, upper_bound=8.0)
    code, record = verify(CLEAN, path)
    assert [record["objective"], record["dual_objective"]] == pytest.approx([-2 / 3] * 2, abs=1e-5)
    assert (code, record["proved"]) == (0, True)
    assert record["lower_bound"] < -2 / 3 < record["upper_bound"] < -0.666
    record = verify(CLEAN, path, "--no-proof")[1]
    assert (record["lower_bound"], record["upper_bound"], record["proved"]) == (None, None, False)


def test_the_tolerance_is_the_stored_one_unless_given(verify, stored):
    path = stored("--tol", "1e-3")
    assert verify(CLEAN, path, "--no-proof")[0] == 0
    assert verify(CLEAN, path, "--no-proof", "--tol", "1e-9")[0] == 1


def test_a_grids_bound_exits_0_but_the_word_alone_does_not(verify, stored):
    assert verify(CLEAN, stored("--solver", "grid"), "--no-proof")[0] == 0
    assert verify(CLEAN, stored("--solver", "grid", x=[5.0, 0.0]), "--no-proof")[0] == 1


def test_a_proof_overrules_a_stored_answer(verify, stored, monkeypatch):
    monkeypatch.setattr(proving, "prove", lambda *_, **__: sdpgrid.Proof(1.0, 2.0))
    code, record = verify(CLEAN, stored())
    assert (code, record["verified"]) == (1, False)
