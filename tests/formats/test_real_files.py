import csv
import warnings

import pytest

from sdpgrid import InputError, formats, solve, verify
from sdpgrid.instances import catalogue


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_cases_are_read_or_refused_as_listed(cases_dir):
    listed = rows(cases_dir / "expected.csv")
    assert {row["file"] for row in listed} == {path.name for path in cases_dir.glob("*.dat-s*")}
    for row in listed:
        if row["status"] == "refused":
            with pytest.raises(InputError, match=rf"{row['file']}, line \d+: "):
                formats.read(cases_dir / row["file"])
            continue
        problem = formats.read(cases_dir / row["file"])
        if row["status"] == "optimal":
            value = solve(problem, "subspace", tol=1e-8).objective
            assert value == pytest.approx(float(row["objective"]), abs=float(row["within"])), row


@pytest.mark.slow
def test_files_of_other_tools_are_read_or_refused_as_listed(data_dir):
    solved = 0
    newer = {row["file"] for row in rows(data_dir / "more.csv")}
    for row in rows(data_dir / "other.csv"):
        if row["file"] in newer:
            continue
        path = data_dir / "other" / row["file"]
        if row["expected"] == "refused":
            with pytest.raises(InputError, match=r"integer|MOSEK"):
                formats.read(path)
            continue
        with warnings.catch_warnings(action="error"):
            problem = formats.read(path)
        if row["expected"] == "reads":
            assert (problem.m, len(problem.a)) == (3093, 860)
        elif problem.m <= 110 and problem.n <= 90 and "ill-posed" not in row["basis"]:
            value = solve(problem, "subspace").objective
            assert value == pytest.approx(float(row["expected"]), rel=1e-5, abs=1e-5), row
            solved += 1
    assert solved >= 10


def assert_solved_as_listed(problem, row):
    solution = solve(problem, "clarabel")
    assert verify(problem, solution).verified, row
    if row["expected"] == "unbounded":
        assert solution.status == "unbounded", row
        return
    # A CBF file's value is listed in its own sense, and any other as that of (P).
    is_own = row["file"].endswith(".cbf")
    value = problem.statement.value(solution.objective) if is_own else solution.objective
    within = 1e-4 if "4 digits" in row["basis"] else 1e-5
    assert value == pytest.approx(float(row["expected"]), rel=within, abs=within), row


@pytest.mark.filterwarnings("error", "ignore:.*fap09.*not symmetric")
@pytest.mark.parametrize("large", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_newer_files_are_read_or_refused_as_listed(data_dir, large):
    solved = 0
    for row in rows(data_dir / "more.csv"):
        path = data_dir / "other" / row["file"]
        if (path.suffix == ".gz") != large:
            continue
        if row["expected"] == "refused":
            with pytest.raises(InputError, match=r"line \d+: integer"):
                formats.read(path)
            continue
        problem = formats.read(path)
        assert problem.m > 0
        is_quick = all(block.order <= 12 for block in problem.psd_blocks) and problem.m < 4000
        if is_quick and row["expected"] != "reads":
            assert_solved_as_listed(problem, row)
            solved += 1
    assert solved >= 4


@pytest.mark.slow
def test_sdplib_files_have_their_catalogued_sizes(data_dir):
    paths = sorted(data_dir.glob("sdplib/*.dat-s"))
    assert paths
    for path in paths:
        with warnings.catch_warnings(action="error"):
            problem, entry = formats.read(path), catalogue.entry_for_file(path)
        assert (path.stem, problem.m, problem.n) == (entry.name, entry.m, entry.n)


def test_sedumi_and_sdpa_copies_of_a_problem_agree(data_dir):
    first = formats.read(data_dir / "other/csdp/control1.mat")
    second = formats.read(data_dir / "sdplib/control1.dat-s")
    # The two differ by the sign of x, which leaves the value as it is.
    assert abs(first.c).tolist() == abs(second.c).tolist()
    for ours, theirs in zip(first.blocks, second.blocks, strict=True):
        assert abs(ours.entries().value) == pytest.approx(abs(theirs.entries().value))
