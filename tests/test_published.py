"""The committed results open whole, and the manual's ratios are the ones in them."""

import re
from pathlib import Path

import pytest

import sdpgrid

ROOT = Path(__file__).parents[1]
ROW = re.compile(
    r"^\| (\S+) \| (subspace|exchange|moving) \|(?:[^|]+\|){4} ([\d.]+) \(", re.MULTILINE
)


@pytest.mark.parametrize("suite", ["paper", "literal", "adaptive", "large", "scaling", "sdplib"])
def test_published_results_open_whole(suite):
    folder = ROOT / "results" / suite
    stored = (folder / "runs.csv").read_text(encoding="utf-8")
    table = sdpgrid.load_results(folder)
    assert table["verified"].any()
    assert list(table["run"]) == re.findall(r",(\w{16})$", stored, re.M)
    assert "best verified" not in stored
    page = (ROOT / "reports" / f"{suite}.html").read_text(encoding="utf-8")
    assert ("earlier verdict" in page) == (table["verdict_version"] == 1).any()


def test_the_sdplib_counts_are_the_published_ones_without_hinf():
    table = sdpgrid.load_results(ROOT / "results" / "sdplib")
    runs = table[(table["status"] != "skipped") & ~table["instance"].str.startswith("hinf")]
    files, counts = runs["instance"].nunique(), runs.groupby("label")["verified"].sum()
    readme, figures = (
        (ROOT / name).read_text(encoding="utf-8") for name in ("README.md", "docs/figures.md")
    )
    assert f"of {files} files" in readme
    assert f"`auto` verifies {counts['auto']} and CSDP {counts['csdp']}." in readme
    for name in ("`auto`", "CSDP", "Clarabel", "SCS"):
        assert f"\n| {name} | {counts[name.strip('`').lower()]} |" in figures


def test_the_manuals_ratios_are_the_published_ones():
    tables = [sdpgrid.load_results(ROOT / "results" / suite) for suite in ("adaptive", "large")]
    rows = ROW.findall((ROOT / "docs" / "figures.md").read_text(encoding="utf-8"))
    assert rows
    for instance, method, stated in rows:
        (table,) = (table for table in tables if instance in set(table["instance"]))
        runs = table[(table["instance"] == instance) & table["verified"]]
        medians = runs.groupby("label")["solve_seconds"].median()
        ratio = medians.filter(["csdp", "scs"]).min() / medians[method]
        assert float(f"{ratio:.2g}") == float(stated), instance
