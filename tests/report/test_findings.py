"""Each sentence must be true of the data."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdpgrid.model.solution import Status
from sdpgrid.report import ranking
from sdpgrid.report.content import entry

LITERAL = {"h": 10, "options": {"evaluation": "literal"}}


def rows(report, name):
    return [[entry(value).value for value in row] for row in report.tables[name].rows]


def test_the_median_decides_and_the_ratio_is_stated(runs, findings):
    found = findings(runs("a", "subspace", [1, 2, 3]), runs("a", "scs", [9, 10, 50]))
    assert "subspace is fastest on 1 of 1 instance: a." in found["FASTEST"]
    assert "5 times as fast (a: 2 s against 10 s for scs)" in found["RATIOS"]


@pytest.mark.parametrize(
    "columns",
    [
        {"verified": False},
        {"verified": None},
        {"status": "time_limit", "verified": True},
        {"status": "inaccurate"},
        {"status": "crashed"},
        {"time_limit": 0.5},
    ],
)
def test_only_a_verified_run_within_its_limit_wins(runs, findings, columns):
    found = findings(runs("a", "subspace", [1], **columns), runs("a", "scs", [10]))
    assert "scs is fastest on 1" in found["FASTEST"]
    assert "subspace has no verified answer on 1: a." in found["LOSSES"]


def test_one_failed_repeat_spoils_a_win(runs, findings):
    ours = runs("a", "subspace", [1, 1]) + runs("a", "subspace", [1], status="crashed")
    assert "scs is fastest" in findings(ours, runs("a", "scs", [10]))["FASTEST"]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [([1, 1, 3], [2, 2, 2]), ([1, 1], [1.05, 1.05]), ([1], [1.2]), ([1e-4] * 3, [9e-4] * 3)],
)
def test_a_lead_within_noise_is_no_win(runs, findings, ours, theirs):
    found = findings(runs("a", "subspace", ours), runs("a", "scs", theirs))
    assert "shared within noise, by subspace and scs" in found["FASTEST"]
    assert "is fastest" not in found["FASTEST"]


@pytest.mark.parametrize("verified", [True, False])
def test_a_bound_is_neither_a_solve_nor_a_failed_claim(runs, findings, verified):
    grid = runs("a", "grid", [0.01], h=10, verified=verified)
    found = findings(grid, runs("a", "scs", [1]), runs("a", "clarabel", [5]))
    assert "scs is fastest" in found["FASTEST"]
    assert "grid" not in found["FASTEST"]
    assert found["REFUTED"] == "Every claim of an optimum or a ray was verified."


def test_a_skipped_run_is_no_failure_and_no_rival(runs, findings, board):
    skipped = runs("a", "csdp", [None], status="skipped", message="install it")
    found = findings(runs("a", "subspace"), skipped)
    assert "FASTEST" not in found
    assert list(board(runs("a", "subspace"), skipped)) == ["subspace"]
    assert "install it" in found["COVERAGE"]


def test_a_size_not_run_after_a_limit_is_charged(runs, board):
    later = runs("b", "scs", [None], status="skipped", skipped_after="time_limit")
    row = board(runs("a", "scs", time_limit=7), [x | {"time_limit": 7} for x in later])["scs"]
    assert (row["Cases"], row["Verified"], row["Mean time (s)"]) == ("2", "1", "3")
    assert row["Notes"] == "1 not run after a limit"


def test_interior_point_runs_are_counted_apart(runs, report, findings, board):
    parts = [runs(name, "auto", interior_point=name != "a") for name in "abcd"]
    parts += [runs(name, "scs", [9]) for name in "abcd"]
    found = findings(*parts)
    assert board(*parts)["auto"]["Notes"] == "1 by discretization, 3 by interior point†"
    assert "auto as an interior-point method† is fastest on 3" in found["FASTEST"]
    assert "auto by discretization is fastest on 1 of 4 instances: a." in found["FASTEST"]
    counts = {name: count for name, count, *_ in rows(report(*parts), "test-shifted-means")}
    assert counts == {"auto, with † runs": 4, "auto, † runs as failures": 1, "scs": 4}


@pytest.mark.parametrize(
    ("column", "values"),
    [("tol", (1e-3, 1e-6)), ("suite", "xy"), ("machine_id", "xy"), ("threads", (1, 2))],
)
def test_runs_under_other_conditions_do_not_compete(runs, report, column, values):
    first, second = ({column: value} for value in values)
    made = report(runs("a", "subspace", **first), runs("a", "scs", [9], **second))
    assert not [x for part in made.chapters for x in part.findings if x.topic.name == "FASTEST"]


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("solver_version", "12"),
        ("options", ({"alpha": 1}, {})),
        ("options", ({"alpha": 1}, {"alpha": 2})),
        ("time_limit", (10, 20)),
        ("fingerprint", "xy"),
    ],
)
def test_runs_that_differ_are_not_repeats(runs, report, column, values):
    (chapter,) = report(*(runs("a", "scs", **{column: value}) for value in values)).chapters
    assert [len(cell.runs) for cell in chapter.study.cells] == [1, 1]


def test_the_summary_for_a_peer_keeps_interior_point_runs_apart(runs, report):
    parts = [runs(x, "auto", [time]) for x, time in zip("abcd", (1, 2, 16, 1), strict=True)]
    parts += [runs("e", "auto", interior_point=True), runs("f", "auto", status="inaccurate")]
    parts += [runs(x, "csdp", [30], solve_seconds=8, verified=x != "d") for x in "abcdef"]
    assert rows(report(*parts), "test-against-each-peer") == [
        ["auto", "csdp", 5, 3, 1, 1, 2, 1, 4],
        ["auto†", "csdp", 1, 1, 0, 0, 1, 0, 8],
    ]


def test_wins_are_told_by_kind_of_instance(runs, sized, findings):
    ours = {"mcp1": 1, "mcp2": 1, "mcp3": 1, "mcp4": 9, "gpp1": 1, "gpp2": 1, "gpp3": 1, "qap": 1}
    parts = [runs(name, "moving", [time]) + runs(name, "scs", [3]) for name, time in ours.items()]
    for n in (10, 20, 40, 80):
        parts += [sized("moving", n, 5, [1]), sized("scs", n, 5, [n / 14 if n > 10 else 0.1])]
    found = findings(*parts)["FASTEST"]
    kinds = "3 of 4 eigenvalue (n = 20 to 80, m = 5); all 3 gpp*; 3 of 4 mcp*; and qap."
    assert f"moving is fastest on 10 of 12 instances: {kinds}" in found
    assert "scs is fastest on 2 of 12 instances: eigenvalue-n10-m5-seed0 and mcp4." in found


def test_a_peer_that_was_not_entered_has_not_failed(runs, findings):
    parts = [runs(name, "moving", [2], peak_mib=90.0) for name in "abc"]
    found = findings(*parts, runs("a", "csdp"), runs("b", "csdp", status="time_limit"))
    assert found["UNMATCHED"] == (
        "moving verifies 1 instance that no peer verified within its limits: b (2 s and 90 MiB for "
        "the whole process). moving verifies 1 instance that no peer was given: c (2 s and 90 MiB "
        "for the whole process)."
    )


def test_only_an_unusual_tolerance_is_named(runs, findings):
    cases = (("a", 1e-6), ("b", 1e-6), ("a", 1e-3))
    parts = [runs(x, "auto", tol=tol) + runs(x, "scs", [9], tol=tol) for x, tol in cases]
    found = findings(*parts)
    assert "at tol 1e-06 unless another is named" in found["COVERAGE"]
    assert found["FASTEST"] == "auto is fastest on 3 of 3 cases: a, a at tol 0.001 and b."


def test_instances_that_nobody_ran_or_verified_are_named(runs, findings):
    parts = [runs("a", solver, status="inaccurate") for solver in ("auto", "scs")]
    parts += [runs("b", solver, [None], status="skipped") for solver in ("auto", "scs")]
    found = findings(*parts)
    assert "Skipped, and counted for nobody: 1 instance (b)." in found["COVERAGE"]
    assert "Nobody verifies a." in found["VERIFIED"]


def test_the_two_evaluations_are_compared_not_assumed_equal(runs, report, findings):
    parts = runs("a", "grid", objective=1.0, grid_points=84, **LITERAL)
    parts += runs("a", "grid", h=10, objective=1.5, grid_points=84)
    assert "differ by at most 2.5e-01" in report(parts).tables["test-evaluations"].caption
    assert "largest grid" not in findings(parts)["GRID"]
    larger = runs("b", "grid", [3], h=10, grid_points=2648)
    assert "2,648 points (b at h = 10). The fast" in findings(parts, larger)["GRID"]


def test_losses_name_the_worst_case(runs, findings):
    parts = [runs("a", "moving", [2]), runs("b", "moving", [8], added_mib=50.0)]
    found = findings(*parts, runs("a", "scs"), runs("b", "scs"))["LOSSES"]
    assert "is slower on 2: a and b. The worst is b: 8 s against 1 s for scs." in found
    assert "needs more memory on 1 (b: 50 MiB against 10 MiB for scs)" in found


def test_failed_claims_and_far_answers_are_named(runs, findings):
    found = findings(
        runs("control1", "clarabel", verified=False, max_error=0.034),
        runs("hinf1", "scs", objective_error=0.01),
        runs("hinf2", "scs", status="infeasible", verified=True, reference=10.9),
        runs("infp1", "scs", status="infeasible", verified=True, expected_status="infeasible"),
    )["REFUTED"]
    assert "clarabel claims “optimal” on control1, with an error of 3.4e-02." in found
    assert "scs on hinf1 and hinf2." in found


@pytest.mark.parametrize(("theirs", "wins"), [(6.0, False), (60.0, True)])
def test_an_external_programs_own_code_is_no_lead_in_memory(runs, findings, theirs, wins):
    found = findings(runs("a", "auto", added_mib=0.5), runs("a", "csdp", added_mib=theirs))
    assert ("auto is smallest" in found["SMALLEST"]) == wins


@pytest.mark.parametrize(
    ("literal", "verdict"),
    [
        ([{"added_mib": 900.0}], "It does not hold here."),
        ([{"status": "memory_limit"}], "It does not hold here."),
        ([{"added_mib": 2.0}], "It holds here."),
        ([{"added_mib": 2.0}, {"added_mib": 900.0}], "It holds only in part."),
        ([{"added_mib": 10.5}], "These sizes are too small to decide it."),
    ],
)
def test_the_memory_claim_follows_the_data(runs, findings, literal, verdict):
    parts = [runs(f"p{i}", "grid", **LITERAL, **columns) for i, columns in enumerate(literal)]
    parts += [runs(f"p{i}", "clarabel") for i in range(len(literal))]
    assert findings(*parts)["MEMORY_CLAIM"].startswith(verdict)


def test_the_fast_evaluation_does_not_test_the_memory_claim(runs, findings):
    found = findings(runs("a", "grid", h=10, added_mib=0.0), runs("a", "clarabel"))
    assert found["MEMORY_CLAIM"].startswith("It is not tested here")


def test_a_value_that_differs_from_the_printed_table_is_named(runs, findings):
    grid = runs("example2", "grid", h=10, family="paper", objective=3.99773)
    assert "Every computed value agrees" in findings(grid)["PAPER"]
    wrong = runs("example2", "scs", family="paper", objective=4.01)
    assert "scs gives 4.0100 on example2, not 4.0000" in findings(grid, wrong)["PAPER"]


def test_growth_and_crossover_match_planted_laws(sized, report, findings):
    parts = [sized("subspace", n, 5, [n / 30]) for n in (10, 20, 80, 160)]
    parts += [sized("scs", n, 5, [(n / 40) ** 3 / 2]) for n in (10, 20, 80, 160)]
    laws = {row[1]: row[2] for row in rows(report(*parts), "test-growth")}
    assert laws == {"subspace": "as n^1.0", "scs": "as n^3.0"}
    assert "the lead changes between n = 20 and 80" in findings(*parts)["CROSSOVER"]


def test_a_sweep_says_who_shares_the_lead_and_where_nobody_has_it(sized, findings):
    parts = [sized("scs", 10, 5, [0.1]), sized("scs", 20, 5, [9])]
    parts += [sized(solver, n, 5) for solver in ("exchange", "subspace") for n in (10, 20)]
    parts += [sized(solver, 40, 5, status="time_limit") for solver in ("scs", "subspace")]
    assert findings(*parts)["CROSSOVER"].endswith(
        "the fastest is scs at n = 10. At n = 20, exchange and subspace share the lead. "
        "At n = 40, an instance goes unsolved."
    )


def test_the_fixed_grid_is_fitted_as_an_exponential(sized, report):
    parts = [sized("grid", n, 2, [20.0**n / 1e5], h=10) for n in (3, 4, 5)]
    assert rows(report(*parts), "test-growth")[0][2].endswith("20 with each n")


def test_the_rate_in_h_matches_a_planted_one(runs, findings):
    parts = [runs("a", "grid", h=h, objective_error=(2 * h + 1) ** -1.5) for h in (1, 4, 13)]
    assert "the power -1.5 of 2h+1" in findings(*parts)["GRID"]


def test_shifted_means_charge_failures_the_limit(runs, report):
    parts = [runs(name, "scs", [3]) for name in "abcd"]
    parts += [runs(name, "moving", [1], verified=name != "d") for name in "abcd"]
    means = {row[0]: row[2] for row in rows(report(*parts), "test-shifted-means")}
    assert means == pytest.approx({"scs": 3, "moving": (2**3 * 61) ** 0.25 - 1})


RUN = st.fixed_dictionaries(
    {
        "solver": st.sampled_from(["grid", "auto", "scs", "csdp"]),
        "n": st.sampled_from([2, 4, 8]),
        "m": st.sampled_from([2, 3]),
        "seconds": st.lists(st.sampled_from([None, math.nan, 0, 1, 2, 99]), min_size=1, max_size=2),
        "status": st.sampled_from(["optimal"] * 12 + [status.value for status in Status]),
        "verified": st.sampled_from([True, True, False, None]),
        "added_mib": st.sampled_from([None, 0.0, 50.0]),
        "interior_point": st.booleans(),
    }
)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(RUN, min_size=1, max_size=25))
def test_whatever_the_results_a_leader_was_verified_in_time(sized, report, drawn):
    (chapter,) = report(*(sized(**columns) for columns in drawn)).chapters
    assert not any("nan" in finding.text for finding in chapter.findings)
    for contest in chapter.study.contests:
        leaders = ranking.leaders(contest, ranking.TIME)
        assert bool(leaders) == any(cell.solved for cell in contest)
        assert len(chapter.summary) <= 3
        for cell in leaders:
            assert all(run["verified"] and (run["wall_seconds"] or 0) <= 60 for run in cell.runs)
            assert not {run["status"] for run in cell.runs} & {"bound", "time_limit", "crashed"}


def test_the_earlier_verdict_is_marked_in_findings_counts_and_captions(runs, report, findings):
    parts = [runs(name, x, verdict_version=1) for name in "ab" for x in ("auto", "scs")]
    assert findings(*parts)["VERDICT"].startswith("These results were judged by the earlier")
    assert "all are verified by the earlier verdict" in report(*parts).chapters[0].summary[-1]
    unchecked = runs("c", "auto", verdict_version=1, objective=1.0)
    assert findings(*parts, unchecked)["VERDICT"].endswith("are the optimum on c.")
    page = report(*parts)
    assert {row[3] for row in rows(page, "runs")} == {"verified (earlier verdict)"}
    captions = [table.caption for table in page.tables.values() if table is not page.runs]
    assert {"earlier verdict" in caption for caption in captions} == {True}
    assert "earlier verdict" not in report(runs("a", "auto", verdict_version=2)).html()


def test_two_verdicts_are_never_pooled(runs, findings, board):
    parts = runs("a", "scs", verdict_version=1), runs("b", "scs", verdict_version=2)
    found = findings(*parts)
    assert list(board(*parts)) == ["scs [earlier verdict]", "scs [current verdict]"]
    assert found["VERDICT"].startswith("1 of the 2 results")


def test_proofs_are_counted_and_their_bounds_rounded_outwards(runs, report, board):
    bounds = {"lower_bound": 2 / 3, "upper_bound": 4 / 3, "proved": True}
    parts = [runs("a", "scs", proof_seconds=0.1, **bounds), runs("b", "scs", proof_seconds=0.1)]
    assert board(*parts)["scs"]["Proved"] == "1"
    table = report(*parts).runs
    shown = {name: entry(x).text for name, x in zip(table.columns, table.rows[0], strict=True)}
    assert (shown["lower bound"], shown["upper bound"]) == ("0.6666666666", "1.333333334")


def test_an_answer_is_far_only_if_the_proved_bounds_show_it(runs, findings):
    beaten = runs("a", "scs", objective=2.0, reference_upper=1.0)
    inside = runs("b", "scs", objective=2.0, reference_lower=0.0, reference_upper=9.0)
    assert "scs on a." in findings(beaten, inside)["REFUTED"]


def test_convergence_is_drawn_only_towards_an_independent_value(runs, report):
    history = [[0.1 * k, 1.0, 1 - 0.1**k, 1 + 0.1**k, 0.0, k] for k in range(1, 5)]
    proved = {"reference_kind": "proved", "reference_lower": 1 - 1e-5, "reference_upper": 1 + 1e-5}
    run = {"objective": 1.0, "history": history}
    assert "test-convergence-a" not in report(runs("a", "subspace", **run)).figures
    figures = report(runs("a", "subspace", reference=1.0, **proved, **run)).figures
    assert "Distances under 1e-05" in figures["test-convergence-a"].caption


def test_errors_that_an_enclosure_cannot_resolve_give_no_rate(runs, findings):
    known = {"reference_kind": "proved", "reference_lower": 0.0, "reference_upper": 1e-5}
    parts = [
        runs("a", "grid", h=h, objective=-x, objective_error=x + 1e-5, reference=5e-6, **known)
        for h, x in ((h, (2 * h + 1) ** -2) for h in (1, 4, 13, 10**4, 10**5))
    ]
    assert "the power -2.0 of 2h+1" in findings(*parts)["GRID"]


def test_interior_is_ours_and_no_credit_to_discretization(runs, findings):
    found = findings(runs("a", "interior"), runs("a", "scs", [9]))
    assert "interior as an interior-point method† beats the fastest peer" in found["RATIOS"]


def test_a_measurement_that_two_groups_share_counts_once(runs, findings):
    parts = [runs("a", "scs", key="k", group=group) for group in ("n sweep", "m sweep")]
    assert findings(*parts)["COVERAGE"].startswith("1 run on 1 instance")
