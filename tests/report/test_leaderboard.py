"""Who is charged and credited with what."""

import math
import re
from pathlib import Path

import numpy as np
import pytest

import sdpgrid
from sdpgrid.harness.record.summary import per_solver
from sdpgrid.report.content import entry
from sdpgrid.report.page import Report
from sdpgrid.report.terminal import aligned

ROOT = Path(__file__).parents[2]
BY_PEER = {"method": "clarabel", "details": {"answered_by": "peer"}}


def bold(table):
    """For each solver, the columns in which it is the best."""
    return {
        row[0]: [
            name for name, x in zip(table.columns, row, strict=True) if entry(x).tone == "best"
        ]
        for row in table.rows
    }


def test_failures_are_charged_at_the_limit(runs, board):
    found = board(
        runs("a", "scs", [0.5], added_mib=70.0, time_limit=15),
        runs("b", "scs", [0.1], status="crashed", time_limit=15),
        runs("a", "csdp", [1.0], proved=True, time_limit=15),
        runs("b", "csdp", [7.0], proof_seconds=0.1, time_limit=15),
    )
    assert [list(row.values())[:8] for row in found.values()] == [
        ["csdp", "2", "2", "1", "0", "3", "10", ""],
        ["scs", "2", "1", "not tried", "0", f"{24**0.5 - 1:.2g}", "70", "1 crashed"],
    ]


def test_a_shorter_limit_does_not_make_a_failure_cheap(runs, board):
    found = board(runs("a", "scs", status="time_limit", time_limit=1), runs("a", "csdp", [30]))
    assert {name: x["Mean time (s)"] for name, x in found.items()} == {"csdp": "30", "scs": "60"}


def test_the_memory_of_a_stopped_run_is_a_lower_bound_and_never_the_best(runs, report, shown):
    stopped = runs("a", "scs", status="time_limit", added_mib=19.99) + runs("b", "scs")
    table = report(stopped, *(runs(x, "auto", added_mib=90.0) for x in "ab")).tables
    assert shown(table["test-leaderboard"])[1]["Added memory (MiB)"] == "≥ 19.9"
    assert bold(table["test-leaderboard"]) == {"auto": ["Verified", "Mean time (s)"], "scs": []}


def test_a_lead_within_noise_is_shared(runs, report):
    made = report(runs("a", "auto", [1.0]), runs("a", "scs", [1.2]), runs("a", "clarabel", [2.0]))
    best = ["Mean time (s)"]
    assert bold(made.tables["test-leaderboard"]) == {"auto": best, "scs": best, "clarabel": []}
    assert "auto and scs are within noise of the least time" in made.chapters[0].summary[0]


@pytest.mark.parametrize(
    ("claim", "other"),
    [
        ({"objective": 2.0, "reference": 1.0, "objective_error": 0.5}, {}),
        ({"objective": 2.0, "reference_upper": 1.0}, {}),
        ({"objective": 2.0, "reference_upper": 1.0, "verified": False}, {}),
        ({"objective": 2.0, "reference_upper": 1.0, "status": "inaccurate", "verified": True}, {}),
        ({"expected_status": "infeasible"}, {}),
        ({"status": "infeasible", "verified": True, "reference_upper": 1.0}, {}),
        ({"status": "unbounded", "verified": True, "reference_lower": 1.0}, {}),
        ({}, {"status": "infeasible", "verified": True, "proved": True}),
    ],
)
def test_a_contradicted_claim_is_counted_and_charged(runs, board, claim, other):
    found = board(runs("a", "scs", **claim), runs("a", "csdp", **other))
    assert (found["scs"]["Contradicted"], found["scs"]["Mean time (s)"]) == ("1", "60")
    assert found["csdp"]["Contradicted"] == "0"


def test_a_contradicted_answer_wins_nowhere(runs, report, findings, shown):
    wrong = {"objective": 2.0, "reference_upper": 1.0}
    parts = [runs(x, "auto", [0.1], **wrong) + runs(x, "scs", [3]) for x in "abcd"]
    made, found = report(*parts), findings(*parts)
    assert found["FASTEST"].startswith("scs is fastest on 4 of 4")
    assert "auto is contradicted on 4" in found["LOSSES"]
    means = {
        x["Solver"]: x["Mean solve time (s)"] for x in shown(made.tables["test-shifted-means"])
    }
    assert means == {"scs": "3", "auto": "60"}
    assert shown(made.tables["test-statuses"])[0]["auto (s)"] == "0.1 !"
    assert shown(made.runs)[0]["outcome"] == "verified, contradicted"
    assert made.chapters[0].summary[-1].endswith("4 are contradicted (from auto).")


def test_what_claims_nothing_is_not_contradicted(runs, board):
    far = {"objective": 2.0, "reference": 1.0, "objective_error": 0.5}
    assert board(runs("a", "scs", status="time_limit", **far))["scs"]["Contradicted"] == "0"


def test_declining_a_problem_is_a_failure_but_an_unread_one_is_nobodys(runs, board):
    declined, unread = {"status": "skipped", "method": "x"}, {"status": "error", "key": "k"}
    found = board(
        *(runs(name, "scs", [9.0]) for name in "ab"),
        *(runs("a", "csdp"), runs("b", "csdp", **declined)),
        *(runs("a", "sdpa", status="skipped"), runs("b", "dsdp", **declined)),
        *(runs("c", solver, **unread) for solver in ("scs", "csdp")),
    )
    assert [(name, x["Cases"], x["Notes"]) for name, x in found.items()] == [
        ("scs", "2", ""),
        ("csdp", "2", "1 not taken"),
    ]


def test_solvers_are_ranked_only_on_the_instances_that_they_share(runs, report, shown):
    # Over all that each was given, csdp would have the least mean.
    parts = runs("easy", "scs", [1]), runs("hard", "scs", [49]), runs("easy", "csdp", [3])
    table = report(*parts).tables["test-leaderboard"]
    assert [(x["Instances"], x["Solver"], x["Mean time (s)"]) for x in shown(table)] == [
        ("1 instance: easy", "scs", "1"),
        ("1 instance: easy", "csdp", "3"),
        ("1 instance: hard", "scs", "49"),
    ]
    assert "only within one set" in table.caption
    assert re.findall("^-- .*: (.*)", aligned(table), re.M) == ["easy", "hard"]


def test_sets_with_one_description_stay_apart(runs, report):
    parts = [runs(f"p{k}", x) for k in range(4) for x in ("scs", "csdp" if k < 2 else "auto")]
    assert len(set(report(*parts).tables["test-leaderboard"].headings)) == 2


def test_a_fixed_grid_is_not_ranked_with_solvers(runs, board, summary):
    parts = runs("a", "grid", [0.01], h=10), runs("a", "scs", [2]), runs("a", "csdp", [8])
    found = board(*parts)
    assert list(found) == ["scs", "csdp", "grid"]
    assert found["grid"]["Instances"] == "1 case of the fixed grid, which only bounds"
    assert summary(*parts)[0] == (
        "On a, scs has the least time, 2 s against 8 s for csdp, and verifies it."
    )


def test_the_summary_says_where_the_leader_loses_and_who_answered(runs, summary):
    parts = [runs("a", "auto", [1], **BY_PEER), runs("b", "auto", [1], interior_point=True)]
    parts += [runs("c", "auto", [1], proved=True), runs("c", "scs", verified=False, time_limit=60)]
    parts += [runs(name, "scs", [0.25]) for name in "ab"]
    theirs = (1.25**2 * 61) ** (1 / 3) - 1
    assert summary(*parts) == [
        f"Over 3 instances, auto has the least mean time with failures charged, 1 s against "
        f"{theirs:.3g} s for scs, and verifies all 3 (1 by discretization, 1 by interior point, "
        "1 by a peer).",
        "Instance by instance, the fastest beyond noise is scs on 2 and auto on 1.",
        "Of the 6 answers, 5 are verified, one is proved, and none is contradicted.",
    ]


def test_the_wins_of_the_lesser_solvers_are_added_up(runs, summary):
    wins = {"scs": 4, "csdp": 3, "dsdp": 2, "qics": 1, "sdpa": 1}
    winners = [name for name, count in wins.items() for _ in range(count)]
    parts = [
        runs(f"p{index}", name, [1 if name == winner else 5])
        for index, winner in enumerate(winners)
        for name in wins
    ]
    assert summary(*parts)[1].endswith("is scs on 4, csdp on 3, dsdp on 2 and others on 2.")


def test_the_terminal_counts_the_proofs_that_the_leaderboard_does():
    rows = sdpgrid.load_results(ROOT / "results" / "sdplib")
    assert (rows["proved"] & ~rows["verified"]).any()
    board = {row[0]: row[3].value for row in Report(rows).tables["sdplib-leaderboard"].rows}
    assert per_solver(rows).set_index("solver")["proved"].to_dict() == board


def test_the_page_says_where_nothing_could_contradict_an_answer(runs, report):
    parts = runs("a", "scs", reference=1.0), runs("b", "scs", reference_upper=1.0), runs("c", "scs")
    assert "On 1 instance no reference or proof could" in report(*parts).html()


def test_the_published_sdplib_numbers_match_a_count_of_the_rows():
    rows = sdpgrid.load_results(ROOT / "results" / "sdplib")
    rows = rows[(rows["status"] != "skipped") | rows["skipped_after"].notna()]
    rows = rows[rows.groupby("instance")["label"].transform("nunique") == rows["label"].nunique()]
    table = Report(rows).tables["sdplib-leaderboard"]
    assert len(table.rows) == rows["label"].nunique() > 2
    for solver, cases, verified, _, contradicted, seconds, memory, *_ in table.rows:
        own = rows[rows["label"] == solver]
        good = own["verified"] & (own["wall_seconds"] <= own["time_limit"])
        times = own["solve_seconds"].where(good, own["time_limit"])
        assert (cases, verified.value) == (len(own), good.sum())
        assert memory.value == own["added_mib"].max()
        mean = math.expm1(np.log1p(times).mean())
        assert seconds.value == pytest.approx(mean) or (contradicted.value and seconds.value > mean)


def test_results_of_the_first_release_get_a_leaderboard_without_proofs(shown):
    made = Report(sdpgrid.load_results(ROOT / "tests" / "released" / "results" / "released"))
    rows = shown(made.tables["released-leaderboard"])
    assert {x["Solver"]: (x["Cases"], x["Proved"]) for x in rows} == dict.fromkeys(
        ("subspace", "clarabel", "grid"), ("2", "not tried")
    )
    assert "earlier verdict, which can pass a wrong one; no proof was tried" in made.html()


def test_a_peers_answer_is_no_credit_to_our_methods(runs, report, findings, shown, board):
    parts = [runs(name, "auto", [1.0], **BY_PEER) for name in "abc"] + [runs("d", "auto")]
    parts += [runs(name, "scs", [9.0]) for name in "abcd"]
    found = findings(*parts)
    assert board(*parts)["auto"]["Notes"] == "1 by discretization, 3 by a peer‡"
    assert "auto through a peer‡ is fastest on 3 of 4" in found["FASTEST"]
    assert found["RATIOS"].startswith("auto by discretization beats the fastest peer on 1 of 1 ")
    assert "‡" not in found["RATIOS"]
    assert found["LOSSES"].startswith("Of 1 instance that a peer verified, leaving out the ‡ runs,")
    tables = report(*parts).tables
    assert shown(tables["test-outcomes"])[0]["of which ‡"] == "3"
    means = {row["Solver"]: row["Verified"] for row in shown(tables["test-shifted-means"])}
    assert means == {"auto, with ‡ runs": "4", "auto, ‡ runs as failures": "1", "scs": "4"}


def test_a_bridged_run_says_so(runs, report, findings, shown):
    parts = runs("a", "csdp", bridge="cones as arrows"), runs("a", "scs")
    assert "Bridged (cones as arrows): csdp, among a." in findings(*parts)["COVERAGE"]
    (row,) = shown(report(*parts).tables["test-statuses"])
    assert (row["csdp (s)"], row["scs (s)"]) == ("1 b", "1")


def test_any_argument_of_a_model_sweeps_even_one_named_h(runs, report):
    parts = [
        runs(f"mesh-h{h}", solver, [h**2], family="mesh.py:build", parameters={"h": h}, **marks)
        for h in (1, 2, 4)
        for solver, marks in (("scs", {}), ("auto", BY_PEER))
    ]
    found = report(*parts)
    assert found.tables["test-growth"].rows[0][2].text == "as h^2.0"
    page = found.html()
    assert "h (argument of the model)" in page
    assert "‡ answered by a peer" in page
