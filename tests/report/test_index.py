"""The index beside the reports."""

import re

import pandas as pd
import pytest

from sdpgrid.exceptions import InputError, SdpgridWarning
from sdpgrid.report import export, index, write_report


@pytest.fixture
def write(runs, tmp_path):
    # Without a time there is no figure to draw, which keeps these tests quick.
    def write(name, **columns):
        table = pd.DataFrame(runs("a", "scs", [None], **columns))
        return write_report(table, tmp_path / name).parent / "index.html"

    return write


def links(page):
    return re.findall(r'<a href="\./([^"]*)">([^<]*)', page.read_text(encoding="utf-8"))


def test_it_has_a_line_for_each_report_and_no_other_page(write, tmp_path):
    folder = write("reports/gone.html").parent
    (folder / "gone.html").unlink()
    (folder / "notes.html").write_text("<title>My notes</title>")
    (folder / "folder.html").mkdir()
    (folder / "released.html").write_text("<title>sdpgrid report: released</title>")
    write("reports/a #1 & b.html", planned_runs=2)
    page = write("reports/old.html", verdict_version=1, status="crashed")
    assert links(page) == [
        ("a%20%231%20%26%20b.html", "a #1 &amp; b"),
        ("old.html", "old"),
        ("released.html", "released"),
    ]
    partial, old, _ = re.findall("<div><p>(.*?)</p>", page.read_text(encoding="utf-8"))
    assert partial.startswith("Partial. On a, ")
    assert old.endswith("in all its repeats. Judged by the earlier verdict.")


def test_another_index_is_never_overwritten(write, tmp_path):
    (tmp_path / "reports").mkdir()
    (tmp_path / "reports" / "index.html").write_text("mine")
    assert write("reports/a.html").read_text() == "mine"


def test_nor_is_the_report_of_a_suite_named_index(write):
    before = write("reports/index.html").read_bytes()
    assert b"Every run" in before
    assert write("reports/a.html").read_bytes() == before


def test_other_folders_get_none(write):
    assert not write("site/a.html").exists()


def test_an_index_that_cannot_be_written_only_warns(write, monkeypatch):
    def refuse(path, _):
        raise InputError(f"cannot write {path}")

    folder = write("reports/a.html").parent
    monkeypatch.setattr(export, "write", refuse)
    with pytest.warns(SdpgridWarning, match="stale: cannot write .*index.html"):
        index.refresh(folder)
