"""The committed results open whole, and the manual's figures are the ones in them."""

import re
from functools import cache
from pathlib import Path
from statistics import geometric_mean

import pytest

import sdpgrid
from sdpgrid.report.page import Report

ROOT = Path(__file__).parents[1]
SUITES = sorted(record.parent.name for record in ROOT.glob("results/*/runs.jsonl"))
PUBLISHED = [name for name in SUITES if not name.startswith(("quick", "benchmark"))]
RATIO_ROW = re.compile(
    r"^\| (\S+) \| ([\d.]+) \| \d+ \| (\w+) \| ([\d.]+) \| \d+ \| ([\d.]+) \(", re.MULTILINE
)
COUNT_ROW = re.compile(r"^\| `?(\w+)`? \| (\d+) \| (\d+) \| (\d+) \|$", re.MULTILINE)
OURS = "auto (peers=false)"


@cache
def results(suite):
    return sdpgrid.load_results(ROOT / "results" / suite)


def text(name):
    return (ROOT / name).read_text(encoding="utf-8")


def flowing(name):
    return " ".join(text(name).split())


def test_the_manual_and_the_index_lead_to_every_published_suite():
    linked = re.findall(r"\[`(\w+)`\]\(\.\./reports/\1\.html\)", text("docs/figures.md"))
    assert sorted(linked) == PUBLISHED
    assert set(PUBLISHED) <= set(re.findall(r'href="\./(\w+)\.html"', text("reports/index.html")))


@pytest.mark.parametrize("suite", PUBLISHED)
def test_published_results_open_whole(suite):
    table, stored = results(suite), text(f"results/{suite}/runs.csv")
    assert table["verified"].any()
    assert list(table["run"]) == re.findall(r",(\w{16})$", stored, re.M)
    assert "best verified" not in stored
    assert set(table["planned_runs"]) == {len(table)}
    assert set(table["jobs"].dropna()) == {1}
    assert ("earlier verdict" in text(f"reports/{suite}.html")) == (
        table["verdict_version"] == 1
    ).any()


def test_the_sdplib_counts_are_the_published_ones_without_hinf():
    table = results("sdplib")
    runs = table[~table["instance"].str.startswith("hinf")]
    stated = COUNT_ROW.findall(text("docs/figures.md"))
    assert {name.lower() for name, *_ in stated} == set(runs["solver"])
    for name, *counts in stated:
        own = runs[runs["label"] == (OURS if name == "auto" else name.lower())]
        refuted = (own["status"] == "optimal") & ~own["verified"]
        found = own["verified"], own["verified"] & own["proved"], refuted
        assert list(map(int, counts)) == [column.sum() for column in found], name

    answers = runs[runs["verified"]]
    counts = answers["label"].value_counts()
    assert counts["csdp"] == counts["dsdp"] == counts.drop(OURS).max()
    readme = flowing("README.md")
    assert f"of {runs['instance'].nunique()} files" in readme
    assert f"`auto` verifies {counts[OURS]}, and CSDP and DSDP {counts['csdp']} each" in readme
    whole = answers[answers["label"] == OURS]["interior_point"].sum()
    assert f"but {whole} are interior-point runs" in readme


def test_the_sparse_counts_are_the_published_ones():
    table = results("sparse")
    answers = table[table["verified"]]
    files, counts = table["instance"].nunique(), answers["label"].value_counts()
    peers = answers[answers["solver_origin"] == "peer"]
    best = counts[peers["label"].unique()].max()
    fastest = peers.groupby("instance")["solve_seconds"].min()
    own = answers[answers["label"] == "auto"].set_index("instance")["solve_seconds"]
    ratios = (own / fastest).dropna()
    losses = (ratios > 1).sum()

    manual, readme = flowing("docs/figures.md"), flowing("README.md")
    assert f"`auto` verifies {counts['auto']}, or {counts[OURS]} with `peers=false`" in manual
    assert f"verifies {best}, and all the peers together {len(fastest)}." in manual
    assert f"Of the {len(ratios)} files that both verify" in manual
    assert f"beats `auto` on {losses}, by up to {ratios.max():.0f} times" in manual
    assert f"of {files} files, `auto` verifies {counts['auto']}, and the best peer {best}" in readme
    assert f"on {losses} of DIMACS's and Kočvara's {files}" in readme


def test_the_readme_counts_the_losses_that_the_report_does():
    (chapter,) = Report(results("sdplib")).chapters
    (losses,) = re.findall(r"It is slower on (\d+):", " ".join(x.text for x in chapter.findings))
    assert f"A peer is faster on {losses} of" in flowing("README.md")


@pytest.mark.parametrize(
    ("suite", "method", "heading"),
    [("adaptive", "subspace", "Large blocks"), ("large", "moving", "Large sparse")],
)
def test_the_manuals_ratios_are_against_the_fastest_peer(suite, method, heading):
    section = text("docs/figures.md").split(f"\n## {heading}")[1].split("\n## ")[0]
    rows = RATIO_ROW.findall(section)
    assert rows
    answers = results(suite)[results(suite)["verified"]]
    for instance, ours, peer, theirs, ratio in rows:
        runs = answers[answers["instance"].str.removesuffix("-seed0") == instance]
        own = runs[runs["label"] == method]["solve_seconds"].median()
        peers = runs[runs["solver_origin"] == "peer"].groupby("label")["solve_seconds"].median()
        assert peers.idxmin() == peer.lower(), instance
        found = f"{own:.3g}", f"{peers.min():.3g}", f"{peers.min() / own:.2g}"
        assert list(map(float, found)) == list(map(float, (ours, theirs, ratio))), instance


def test_the_gains_of_two_threads_are_the_published_ones():
    table = results("threads")
    assert table["verified"].all()
    seconds = table.pivot_table("solve_seconds", "instance", "threads", "median")
    graph, torus = seconds[1] / seconds[2]
    stated = f"{graph:.2f} times as fast on maxG60, and {torus:.2f} times on the million-row torus"
    assert stated in flowing("docs/figures.md")


def portfolio_ratios(ours, peers):
    table = results("portfolio")
    seconds = table[table["verified"]].pivot_table("solve_seconds", "instance", "label", "median")
    return (seconds[ours] / seconds[peers].min(axis=1)).dropna()


def test_the_portfolios_geometric_means_are_the_published_ones():
    table, manual = results("portfolio"), flowing("docs/figures.md")
    own = table[table["label"] == "auto"]
    assert own["verified"].all()
    assert f"`auto` verifies all {own['instance'].nunique()} DIMACS" in manual
    auto = portfolio_ratios("auto", ["csdp", "clarabel", "scs"])
    assert f"On the {len(auto)} that CSDP, Clarabel or SCS verifies" in manual
    assert f"it takes {geometric_mean(auto):.2f} times the fastest's time" in manual
    interior = portfolio_ratios("interior", ["csdp"])
    assert f"at {geometric_mean(interior):.2f} times on {len(interior)} files" in manual
    assert f"{1 / interior.min():.0f} times as fast on {interior.idxmin()}," in manual
    assert f"{interior.max():.0f} times as slow on {interior.idxmax()}." in manual
