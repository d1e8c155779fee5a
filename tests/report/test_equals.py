"""Solvers are known by their kind and origin, so a plug-in is treated like any other."""

import re

import pandas as pd
import pytest

from sdpgrid.harness.record.rows import migrated
from sdpgrid.report.page import Report

PLUG_IN = {"solver_kind": "other", "solver_origin": "plug-in"}
PEER = {"solver_kind": "interior-point", "solver_origin": "peer"}
LITERAL = {"h": 10, "options": {"evaluation": "literal"}}


def test_renaming_every_solver_changes_only_the_names(full_table):
    def said(table):
        report = Report(table)
        texts = [finding.text for finding in report.chapters[0].findings]
        return [*texts, *report.figures, *(str(table.rows) for table in report.tables.values())]

    table = pd.DataFrame(map(migrated, full_table.to_dict("records")))
    renamed = said(table.assign(solver=table["solver"] + "_2"))
    assert [re.sub(r"_2\b", "", text) for text in renamed] == said(table)


@pytest.mark.parametrize(
    ("name", "nature"), [("mine", PLUG_IN), ("sdpt3", PEER), ("dsdp", PEER), ("qics", PEER)]
)
def test_a_newcomer_has_a_place_in_each_ranking(sized, report, findings, shown, name, nature):
    parts = []
    for n, m in ((10, 2), (10, 4), (20, 2), (20, 4)):
        parts += [sized("auto", n, m, [4]), sized("scs", n, m, [8])]
        parts.append(sized(name, n, m, [1], added_mib=2.0, **nature))
    found, made = findings(*parts), report(*parts)
    assert f"{name} is fastest on 4 of 4" in found["FASTEST"]
    assert f"{name} is smallest on 4 of 4" in found["SMALLEST"]
    assert f"4 s against 1 s for {name}" in found["LOSSES"]
    assert shown(made.tables["test-shifted-means"])[0]["Solver"] == name
    pairs = shown(made.tables["test-against-each-peer"])
    assert {x["Rival"]: x["Median time ratio"] for x in pairs if x["Solver"] == "auto"} == {
        name: "0.25",
        "scs": "2",
    }


@pytest.mark.parametrize("others", [("scs", "clarabel"), ("auto", "scs")])
def test_a_plug_in_meets_every_solver(runs, report, findings, shown, others):
    near, far = others
    parts = [runs("a", "mine", [1], **PLUG_IN), runs("a", near, [2]), runs("a", far, [8])]
    parts += [runs("b", "mine", [6], **PLUG_IN), runs("b", near, [6]), runs("b", far, [3])]
    pairs = shown(report(*parts).tables["test-against-each-peer"])
    mine = {x["Rival"]: x["Median time ratio"].split()[0] for x in pairs if x["Solver"] == "mine"}
    assert mine == {near: "1.5", far: "4.25", "the fastest other solver": "1.25"}
    found = findings(*parts)["PLUG_INS"]
    assert "on 1 of 2 instances that it and another solver verified: 2 times as fast (a:" in found
    assert f"is slower on 1 (b: 6 s against 3 s for {far})" in found


def test_peers_alone_meet_each_other(runs, report, shown):
    made = report(runs("a", "dsdp", [1], **PEER), runs("a", "csdp", [4]))
    for name, column in (
        ("against-each-peer", "Median time ratio"),
        ("head-to-head", "Time ratio"),
    ):
        ratios = {(x["Solver"], x["Rival"]): x[column] for x in shown(made.tables[f"test-{name}"])}
        assert ratios == {("dsdp", "csdp"): "4", ("csdp", "dsdp"): "0.25"}


def test_a_name_gives_a_plug_in_nothing(runs, findings):
    found = findings(runs("a", "interior", interior_point=True, **PLUG_IN), runs("a", "scs", [9]))
    assert "RATIOS" not in found
    assert found["PLUG_INS"].startswith("interior beats the fastest other solver")


@pytest.mark.parametrize(("kind", "decides"), [("interior-point", True), ("first-order", False)])
def test_the_memory_claim_is_judged_against_any_interior_point_solver(
    runs, findings, kind, decides
):
    rival = runs("a", "mine", **PLUG_IN | {"solver_kind": kind})
    found = findings(runs("a", "grid", added_mib=900.0, **LITERAL), rival)
    assert ("against 10 MiB for mine" in found.get("MEMORY_CLAIM", "")) == decides


def test_a_plug_ins_grid_is_no_rival_and_not_the_papers(runs, findings):
    nature = PLUG_IN | {"solver_kind": "fixed grid"}
    found = findings(runs("a", "mine", status="bound", **LITERAL, **nature), runs("a", "clarabel"))
    assert not found.keys() & {"FASTEST", "MEMORY_CLAIM", "PLUG_INS"}


@pytest.mark.parametrize(("details", "wins"), [({"program_seconds": 1.0}, False), ({}, True)])
def test_any_separate_program_is_spared_its_code(runs, findings, details, wins):
    program = runs("a", "mine", added_mib=6.0, details=details, **PLUG_IN)
    found = findings(runs("a", "auto", added_mib=0.5), program)
    assert ("auto is smallest" in found["SMALLEST"]) == wins


def test_every_solver_has_its_own_colour_and_keeps_it(runs, report):
    known = ["grid", "auto", "csdp", "scs", "cvxopt", "sdpa", "sdpt3", "dsdp", "qics"]
    for count in (9, 40):
        names = known + [f"plug-in {index}" for index in range(count)]
        styles = report(*(runs("a", name) for name in names)).styles
        assert len({style.colour for style in styles.values()}) == len(names)
        assert len({style.marker for style in styles.values()}) == 18
    alone = report(runs("a", "mine")).styles["mine"]
    assert report(*(runs("a", name) for name in [*known, "mine"])).styles["mine"] == alone


def test_sdpt3_stands_under_its_printed_values(runs, report, findings, shown):
    common = {"family": "paper", **PEER}
    parts = [runs("example2", "clarabel", objective=4.0, **common)]
    assert "own comparison" not in findings(*parts)["PAPER"]
    parts.append(runs("example1", "sdpt3", objective=1.0, verified=False, **common))
    parts.append(runs("example2", "sdpt3", objective=4.25, **common))
    rows = [list(row.values()) for row in shown(report(*parts).tables["test-table-1"])]
    assert rows[:2] == [
        ["SDPT3", "printed", "1.0000", "4.0000", "-0.6667"],
        ["sdpt3", "computed", "unverified optimal", "4.2500", ""],
    ]
    assert findings(*parts)["PAPER"].endswith(
        "sdpt3 gives no value (unverified optimal) on example1 (printed: 1.0000) and 4.2500 on "
        "example2 (printed: 4.0000)."
    )
