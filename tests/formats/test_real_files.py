import csv
import warnings

import pytest

from sdpgrid import InputError, formats, solve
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
    for row in rows(data_dir / "other.csv"):
        path = data_dir / "other" / row["file"]
        if row["expected"] == "refused":
            with pytest.raises(InputError, match=r"integer|CBF|complex|MOSEK"):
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
