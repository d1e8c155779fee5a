"""Who is charged and credited with what."""

import pytest

from sdpgrid.report.leaderboard import leaderboard, standings

BY_PEER = {"method": "clarabel", "details": {"answered_by": "peer"}}


@pytest.fixture
def board(report):
    return lambda *parts: {x.solver: x for x in standings(report(*parts).chapters[0].study)}


def test_failures_are_charged_at_the_limit(runs, board):
    found = board(
        runs("a", "scs", [0.5], added_mib=70.0, time_limit=15),
        runs("b", "scs", [0.1], status="crashed", time_limit=15),
        runs("a", "csdp", [1.0], proved=True),
        runs("b", "csdp", [7.0]),
        runs("a", "grid"),
    )
    assert list(found) == ["csdp", "scs"]
    assert found["csdp"][1:7] == (2, 2, 1, 0, pytest.approx(3), 10)
    assert found["scs"][1:] == (2, 1, 0, 0, pytest.approx(24**0.5 - 1), 70, "1 crashed")


@pytest.mark.parametrize(
    ("claim", "other"),
    [
        ({"objective": 2.0, "reference": 1.0, "objective_error": 0.5}, {}),
        ({"objective": 2.0, "reference_upper": 1.0}, {}),
        ({"objective": 2.0, "reference_upper": 1.0, "verified": False}, {}),
        ({"expected_status": "infeasible"}, {}),
        ({"status": "infeasible", "verified": True, "reference_upper": 1.0}, {}),
        ({"status": "unbounded", "verified": True, "reference_lower": 1.0}, {}),
        ({}, {"status": "infeasible", "verified": True, "proved": True}),
    ],
)
def test_a_contradicted_claim_is_counted_and_charged(runs, board, claim, other):
    found = board(runs("a", "scs", **claim), runs("a", "csdp", **other))
    assert (found["scs"].contradicted, found["scs"].seconds) == (1, pytest.approx(60))
    assert found["csdp"].contradicted == 0


def test_what_claims_nothing_is_not_contradicted(runs, board):
    far = {"objective": 2.0, "reference": 1.0, "objective_error": 0.5}
    assert board(runs("a", "scs", status="time_limit", **far))["scs"].contradicted == 0


def test_declining_a_problem_is_a_failure_but_an_unread_one_is_nobodys(runs, board):
    declined, unread = {"status": "skipped", "method": "x"}, {"status": "error", "key": "k"}
    found = board(
        *(runs(name, "scs", [9.0]) for name in "ab"),
        *(runs("a", "csdp"), runs("b", "csdp", **declined)),
        *(runs("a", "sdpa", status="skipped"), runs("b", "dsdp", **declined)),
        *(runs("c", solver, **unread) for solver in ("scs", "csdp")),
    )
    assert [(x.solver, x.cases, x.notes) for x in found.values()] == [
        ("scs", 2, ""),
        ("csdp", 2, "1 not taken"),
    ]


def test_a_mean_over_fewer_cases_leads_nobody(runs, report):
    study = (
        report(runs("a", "scs", [9]), runs("b", "scs", [9]), runs("a", "csdp")).chapters[0].study
    )
    table = leaderboard(study)
    assert [row[0] for row in table.rows] == ["scs", "csdp"]
    assert "same cases" in table.caption


def test_a_peers_answer_is_no_credit_to_our_methods(runs, report, findings, shown):
    parts = [runs(name, "auto", [1.0], **BY_PEER) for name in "abc"] + [runs("d", "auto")]
    parts += [runs(name, "scs", [9.0]) for name in "abcd"]
    found = findings(*parts)
    assert "auto 4 of 4 (1 by discretization, 3 through a peer)" in found["VERIFIED"]
    assert "auto through a peer‡ is fastest on 3 of 4" in found["FASTEST"]
    assert found["RATIOS"].startswith("auto by discretization beats the fastest peer on 1 of 1 ")
    assert "‡" not in found["RATIOS"]
    tables = report(*parts).tables
    assert shown(tables["test-outcomes"])[0]["of which ‡"] == "3"
    means = {row["Solver"]: row["Verified"] for row in shown(tables["test-shifted-means"])}
    assert means == {"auto, with ‡ runs": "4", "auto, ‡ runs as failures": "1", "scs": "4"}


def test_a_bridged_run_says_so(runs, report, findings, shown):
    parts = runs("a", "csdp", bridge="cones as arrows"), runs("a", "scs")
    assert "Bridged (cones as arrows): csdp, among a." in findings(*parts)["COVERAGE"]
    (row,) = shown(report(*parts).tables["test-statuses"])
    assert ("bridged" in row["csdp"], "bridged" in row["scs"]) == (True, False)


def test_any_argument_of_a_model_sweeps_even_one_named_h(runs, report):
    parts = [
        runs(f"mesh-h{h}", solver, [h**2], family="mesh.py:build", parameters={"h": h}, **marks)
        for h in (1, 2, 4)
        for solver, marks in (("scs", {}), ("auto", BY_PEER))
    ]
    found = report(*parts)
    assert found.tables["test-growth"].rows[0][:3] == ["mesh.py:build", "scs", "as h^2.0"]
    page = found.html()
    assert "h (argument of the model)" in page
    assert "‡ answered by a peer" in page
