"""Every solver is ranked by its solve time, with its wall time beside it."""

import numpy as np
import pytest

from sdpgrid.report.chart import Chart
from sdpgrid.report.content import entry
from sdpgrid.report.page import Report


def without_wall_times(report):
    """All that a report says and draws, but for the places that show a wall time."""
    said = [finding.text for chapter in report.chapters for finding in chapter.findings]
    for name, table in report.tables.items():
        kept = [i for i, column in enumerate(table.columns) if "wall" not in column.lower()]
        entries = [entry(row[index]) for row in table.rows for index in kept]
        said.append((name, [(x.value, x.tone) for x in entries]))
    for name, figure in report.figures.items():
        chart = Chart(report.styles)
        figure.draw(chart)
        points = [np.nan_to_num(line.get_xydata()).tolist() for line in chart.axes.lines]
        said.append((name, points, chart.texts()))
    return said


def test_no_ranking_ratio_or_curve_depends_on_wall_time(full_table):
    answers = full_table[full_table["status"] != "time_limit"]
    reversed_order = answers.assign(wall_seconds=59 - answers["solve_seconds"])
    assert without_wall_times(Report(answers)) == without_wall_times(Report(reversed_order))


@pytest.mark.parametrize("peer", ["csdp", "sdpa", "mine"])
def test_no_peer_is_charged_for_its_conversion(runs, report, findings, shown, peer):
    parts = [runs(x, "subspace", [3], solve_seconds=2) for x in "abcd"]
    parts += [runs(x, peer, [30], solve_seconds=0.5) for x in "abcd"]
    assert f"{peer} is fastest on 4 of 4" in findings(*parts)["FASTEST"]
    tables = report(*parts).tables
    row = shown(tables["test-head-to-head"])[-1]
    assert list(row.values())[1:8] == ["subspace", peer, "0.25", "2", "0.5", "3", "30"]
    assert shown(tables["test-statuses"])[0][f"{peer} (s)"] == "0.5"
    assert shown(tables["test-leaderboard"])[0]["Mean time (s)"] == "0.5"
    first = shown(tables["test-shifted-means"])[0]
    assert (first["Mean solve time (s)"], first["Mean wall time (s)"]) == ("0.5", "30")


@pytest.mark.parametrize("absent", [None, float("nan"), 0.0])
@pytest.mark.parametrize("untimed", ["subspace", "scs", "mine"])
def test_a_row_without_a_solve_time_is_never_fast(sized, report, findings, absent, untimed):
    parts = [
        sized(solver, n, m, [0.01], solve_seconds=absent)
        if solver == untimed
        else sized(solver, n, m, [seconds])
        for solver, seconds in (("subspace", 1), ("scs", 3), ("mine", 9))
        for n in (10, 20, 40)
        for m in (2, 4)
    ]
    found, made = findings(*parts), report(*parts)
    assert not found.keys() & {"FASTEST", "RATIOS", "LOSSES", "CROSSOVER", "PLUG_INS"}
    assert f"No solve time is recorded for 6 verified results of {untimed}" in found["COVERAGE"]
    assert not [x for x in made.figures if "fastest" in x or "profile-of-time" in x]
    assert "best" not in str(made.tables["test-statuses"].rows)


def test_the_only_answer_is_no_winner_in_time_if_it_has_no_time(runs, report):
    failed = runs("a", "scs", status="time_limit")
    for seconds, is_bold in ((1.0, True), (None, False)):
        made = report(runs("a", "auto", solve_seconds=seconds), failed)
        assert ("best" in str(made.tables["test-statuses"].rows)) == is_bold


@pytest.mark.parametrize(
    ("solver", "details", "calls", "call_tol", "is_named"),
    [
        ("clarabel", {"calls": 3, "tol": 1e-8}, "3", "1e-08", True),
        ("clarabel", {"calls": 1, "tol": 1e-6}, "1", "1e-06", False),
        ("scs", {"eps": 1e-7}, "", "1e-07", True),
        ("scs", {"eps": 1e-6}, "", "1e-06", False),
        ("mine", {"calls": 40, "eps": 1e-9}, "", "", False),
    ],
)
def test_reruns_are_told(runs, report, findings, shown, solver, details, calls, call_tol, is_named):
    rows = runs("a", solver, details=details)
    assert (f"every call: {solver} on 1 instance" in findings(rows)["COVERAGE"]) == is_named
    (row,) = shown(report(rows).runs)
    assert (row["calls"], row["answer's tol"]) == (calls, call_tol)
