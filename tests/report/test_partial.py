"""Results with fewer rows than their plan say so wherever they are shown."""

import shutil
from pathlib import Path

import pytest

import sdpgrid
from sdpgrid.report.page import Report

STORED = Path(__file__).parents[2] / "results"
SUITE = """
name = "cut"
repeats = 2
prove = false

[[instances]]
family = "paper"
example = [1, 3]

[[solvers]]
name = "grid"
h = 2
"""


def pair(runs, **columns):
    return [row for x in ("auto", "scs") for row in runs("a", x, max_error=1e-8, **columns)]


def test_the_page_the_captions_and_the_figures_are_marked(runs, report):
    made = report(pair(runs, planned_runs=5))
    assert "partial.</b> 3 of the 5 planned runs of the suite test are missing." in made.html()
    assert {x.title.split()[0] for x in made.figures.values()} == {"Partial."}
    assert [name for name, x in made.tables.items() if "partial" not in x.caption] == ["runs"]
    assert "3 of the 5 planned runs" in made.runs.caption


@pytest.mark.parametrize("planned", [None, 1, 2])
def test_a_whole_suite_is_not(runs, report, planned):
    made = report(pair(runs, planned_runs=planned))
    assert made.shortfalls == []
    assert not [x for x in made.tables.values() if "partial" in x.caption]


def test_skipped_rows_and_rows_in_two_groups_are_not_missing(runs, report):
    shared = [runs("a", "scs", key="k", group=group, planned_runs=3) for group in "xy"]
    skipped = runs("a", "csdp", [None], status="skipped", planned_runs=3)
    assert report(*shared, skipped).shortfalls == []


def test_each_suite_is_counted_over_all_its_machines_and_apart_from_others(runs, report):
    whole = [pair(runs, suite="whole", machine_id=x, planned_runs=4) for x in "xy"]
    made = report(*whole, pair(runs, suite="cut", planned_runs=3))
    assert made.shortfalls == ["1 of the 3 planned runs of the suite cut is missing."]
    assert [chapter.study.is_partial for chapter in made.chapters] == [False, False, True]


@pytest.mark.slow
def test_an_interrupted_suite_is_partial_until_it_is_resumed(tmp_path, cli):
    suite, record = tmp_path / "cut.toml", tmp_path / "results" / "cut" / "runs.jsonl"
    page = tmp_path / "reports" / "cut.html"
    suite.write_text(SUITE)
    sdpgrid.run(suite, out=tmp_path)
    record.write_bytes(b"".join(record.read_bytes().splitlines(keepends=True)[:1]))
    # The record alone, as it is when passed on, knows its plan too.
    for source in (record, shutil.copy(record, tmp_path)):
        code, _, errors = cli("report", source, "-o", page)
        assert code == 0
        assert "the results are partial: 3 of the 4 planned runs" in errors
        assert "This report is partial." in page.read_text(encoding="utf-8")
    sdpgrid.run(suite, out=tmp_path)
    assert "This report is partial." not in page.read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("record", sorted(STORED.glob("*/runs.jsonl")), ids=lambda x: x.parent.name)
def test_stored_results_make_a_whole_report(record):
    made = Report(sdpgrid.load_results(record))
    page = made.html()
    # Each chapter's leaderboard is a table there.
    assert page.count("<svg") == len(made.figures) - len(made.chapters)
    assert "No solve time is recorded" not in page
    assert "This report is partial." not in page
    assert not [cell for part in made.chapters for cell in part.study.cells if cell.plug_in]
