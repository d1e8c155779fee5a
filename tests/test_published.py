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
    assert list(sdpgrid.load_results(folder)["run"]) == re.findall(r",(\w{16})$", stored, re.M)


def test_the_manuals_ratios_are_the_published_ones():
    tables = [sdpgrid.load_results(ROOT / "results" / suite) for suite in ("adaptive", "large")]
    rows = ROW.findall((ROOT / "docs" / "figures.md").read_text(encoding="utf-8"))
    assert rows
    for instance, method, stated in rows:
        (table,) = (table for table in tables if instance in set(table["instance"]))
        runs = table[(table["instance"] == instance) & table["verified"]]
        seconds = runs["solve_seconds"].where(runs["solver"] == "csdp", runs["wall_seconds"])
        medians = seconds.groupby(runs["label"]).median()
        ratio = medians.filter(["csdp", "scs"]).min() / medians[method]
        assert float(f"{ratio:.2g}") == float(stated), instance
