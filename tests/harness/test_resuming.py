"""Which stored rows count, and which runs are made."""

import json

import pandas as pd
import pytest

from sdpgrid import InputError, SdpgridWarning, harness
from sdpgrid.harness.suite import plan
from sdpgrid.harness.sweep import prune
from sdpgrid.harness.task import ProofLimits

PLANTED = {"family": "planted", "n": 3, "m": 2}
FAULTY = {"name": "faulty"}


@pytest.fixture
def run(write_suite, tasks, tmp_path):
    """Runs a suite, and returns its table and the number of solves that this took."""

    def run(*tables, flags=None, **keys):
        tasks.clear()
        table = harness.run(write_suite(*tables, **keys), tmp_path, **flags or {})
        return table, sum(task.solver is not None for task in tasks)

    return run


@pytest.fixture
def record(tmp_path):
    return tmp_path / "results/suite/runs.jsonl"


def test_repeats_are_interleaved_and_resumed_without_reading_anything(run, tasks, record):
    tables = [{**PLANTED, "seed": [0, 1]}], [{**FAULTY, "amount": [0, 1]}]
    first, _ = run(*tables, repeats=2)
    assert list(first["repeat"]) == [0] * 4 + [1] * 4
    assert list(first["label"][:2]) == ["faulty", "faulty (amount=1)"]
    content = record.read_bytes()
    pd.testing.assert_frame_equal(run(*tables, repeats=2)[0], first)
    assert (tasks, record.read_bytes()) == ([], content)
    assert run(*tables, repeats=3)[1] == 4
    assert len(run(*tables, repeats=1)[0]) == 4


@pytest.mark.parametrize(
    "change",
    [
        {"tol": 1e-3},
        {"time_limit": 77},
        {"memory_limit": "3GB"},
        {"prove": True},
        {"solvers": [{**FAULTY, "amount": 1}]},
        {"solvers": [{**FAULTY, "seed": 1}]},
        {"instances": [{**PLANTED, "seed": 1}]},
    ],
    ids=str,
)
def test_a_changed_setting_hides_the_old_row_without_losing_it(run, stored, record, change):
    old, _ = run()
    new, solves = run(**change)
    assert (solves, len(new), len(stored())) == (1, 1, 2)
    assert list(pd.read_csv(record.with_name("runs.csv"), dtype=str)["key"]) == list(new["key"])
    assert new["key"][0] != old["key"][0]
    back, solves = run()
    assert (solves, back["wall_seconds"][0]) == (0, old["wall_seconds"][0])


def test_the_threads_are_part_of_the_key(run):
    run()
    assert list(run(threads=[1, 2], flags={"dry_run": True})[0]["action"]) == ["stored", "run"]


def test_the_proofs_limits_are_part_of_the_key_only_where_it_is_made(run, tasks):
    run()
    assert run(proof_time_limit=5)[1] == 0
    run(prove=True, proof_memory_limit="1GB", proof_time_limit=5)
    assert tasks[-1].proof == ProofLimits(5, 10**9)
    for change in ({"proof_memory_limit": "1GB"}, {"proof_time_limit": 5}):
        assert list(run(prove=True, **change, flags={"dry_run": True})[0]["action"]) == ["run"]


def test_rows_of_an_earlier_verdict_are_not_resumed_even_for_a_plug_in(run, stored, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(plan, "VERDICT_VERSION", 1)
        run()
    table, solves = run()
    assert (solves, len(table)) == (1, 1)
    assert [row["verdict_version"] for row in stored()] == [1, plan.VERDICT_VERSION]


def test_a_new_version_supersedes_rows_even_when_they_are_not_run_now(run, plugin_folder):
    instances = [{**PLANTED, "seed": [0, 1]}]
    run(instances)
    (plugin_folder / "version").write_text("2")
    table, solves = run(instances, flags={"only": "*seed1"})
    assert (solves, list(table["solver_version"])) == (1, ["2"])


def test_a_files_content_counts_and_its_name_does_not(run, cases_dir, tmp_path):
    file, tables = tmp_path / "mine.dat-s", [{"files": "*.dat-s"}]
    file.write_text((cases_dir / "clean.dat-s").read_text())
    run(tables)
    file.write_text('"a comment\n' + file.read_text())
    file = file.rename(tmp_path / "other.dat-s")
    table, solves = run(tables)
    assert (solves, list(table["instance"])) == (0, ["other"])
    file.write_text((cases_dir / "tiny-cost.dat-s").read_text())
    assert run(tables)[1] == 1


def test_new_names_and_references_need_no_run_but_one_run_is_never_shown_twice(run):
    old, _ = run()
    renamed = {**PLANTED, "group": "a", "references": {"planted-n3-m2-seed0": 1.0}}
    table, solves = run([renamed], [{**FAULTY, "label": "mine"}])
    row = table.iloc[0]
    assert (solves, row["group"], row["label"], row["reference_kind"]) == (0, "a", "mine", "user")
    assert row["objective_error"] == abs(old["objective"][0] - 1) / 2
    table, solves = run([renamed, {**PLANTED, "group": "b"}], [{**FAULTY, "label": "mine"}])
    assert (solves, table["wall_seconds"].nunique()) == (1, 2)


def test_only_runs_a_part_now_and_the_rest_later(run):
    tables = [{**PLANTED, "seed": [0, 1]}], [FAULTY, {**FAULTY, "amount": 1, "label": "second"}]
    table, _ = run(*tables, flags={"only": ["second", "*seed1"]})
    assert table[["label", "seed"]].to_numpy().tolist() == [["second", 1]]
    table, solves = run(*tables)
    assert (solves, len(table)) == (3, 4)
    with pytest.raises(InputError, match="did you mean 'second'"):
        run(*tables, flags={"only": "secnd"})


def test_failures_stay_until_retried_and_everything_until_rerun(run, stored):
    solvers = [{**FAULTY, "fault": ["none", "leave"]}]
    run(None, solvers)
    assert run(None, solvers)[1] == 0
    assert run(None, solvers, flags={"retry_failed": True})[1] == 1
    table, solves = run(None, solvers, flags={"rerun": True})
    assert (solves, len(table), len(stored())) == (2, 2, 5)


def test_after_a_limit_repeats_and_larger_sizes_are_skipped_and_say_why(run, stored):
    tables = (
        [{**PLANTED, "n": [5, 4, 3]}],
        [{**FAULTY, "fault": "allocation_abort", "from_n": 4}, FAULTY],
    )
    table, solves = run(*tables, repeats=2, skip_larger=True)
    rows = table[table["label"] != "faulty"].set_index(["n", "repeat"])
    assert solves == 6 + 3
    assert list(rows["status"][3]) == ["optimal", "optimal"]
    assert list(rows["status"][4]) == ["memory_limit", "skipped"]
    assert "first repeat passed the memory limit" in rows["message"][4, 1]
    assert list(rows["skipped_after"][5]) == ["memory_limit"] * 2
    assert "smaller planted-n4-m2-seed0" in rows["message"][5, 0]
    assert (run(*tables, repeats=2, skip_larger=True)[1], len(stored())) == (0, 12)
    assert run(*tables, repeats=2)[1] == 1


def test_what_cannot_run_is_a_row_that_says_what_to_do(run, cases_dir, monkeypatch, tmp_path):
    monkeypatch.setenv("SDPGRID_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("CASES", raising=False)
    instances = [
        {**PLANTED, "m": [2, 6]},
        {"collection": "sdplib", "names": "truss1"},
        {"files": ["${CASES}/clean.dat-s", str(cases_dir / "cut-short.dat-s")]},
    ]
    table, _ = run(instances, [{"name": "absent"}])
    assert list(table["status"]) == ["skipped"] * 4 + ["error"]
    advice = [
        "pip install absent",
        "cannot be generated",
        "sdpgrid fetch",
        "variable CASES",
        "cut-",
    ]
    assert all(text in message for text, message in zip(advice, table["message"], strict=True))
    assert str(cases_dir) not in table.to_json()
    monkeypatch.setenv("CASES", str(cases_dir))
    assert run(instances)[1] == 2


@pytest.mark.parametrize("cut", [1, 40], ids=["the newline", "part of the row"])
def test_a_torn_last_line_costs_at_most_its_run(run, stored, record, cut):
    run(repeats=2)
    record.write_bytes(record.read_bytes()[:-cut])
    assert len(harness.load_results(record)) == (2 if cut == 1 else 1)
    assert run(repeats=3)[1] == (1 if cut == 1 else 2)
    assert [row["repeat"] for row in stored()] == [0, 1, 2]


def test_a_damaged_line_is_reported_and_run_again(run, record):
    run(repeats=2)
    record.write_bytes(b"\xff\0" + record.read_bytes()[2:])
    with pytest.warns(SdpgridWarning, match="damaged"):
        assert run(repeats=2)[1] == 1


def test_a_newer_format_is_refused_by_name_and_left_alone(run, record):
    run()
    record.write_text(content := record.read_text() + '{"format": 3}\n')
    for attempt in (run, lambda: harness.load_results(record)):
        with pytest.raises(InputError, match=r"runs\.jsonl has format version 3"):
            attempt()
    assert record.read_text() == content


def test_another_machines_rows_are_kept_apart_with_a_warning(run, stored, record):
    run()
    record.write_text(json.dumps({**stored()[0], "machine_id": "elsewhere"}) + "\n")
    with pytest.warns(SdpgridWarning, match="measured on another machine"):
        table, solves = run()
    assert (solves, len(table), len(stored())) == (1, 1, 2)
    assert table["machine_id"][0] != "elsewhere"


def test_a_record_without_its_index_shows_the_last_run_of_each_name(run, record):
    run(repeats=2)
    run(time_limit=5)
    record.with_name("current.json").unlink()
    assert list(harness.load_results(record)["time_limit"]) == [5]


def test_pruning_keeps_exactly_the_table(run, stored, record, tmp_path):
    run(repeats=2)
    table, _ = run(tol=1e-3)
    assert prune(tmp_path / "suite.toml", tmp_path) == (1, 2)
    assert len(stored()) == 1
    pd.testing.assert_frame_equal(harness.load_results(record.parent), table)
    assert run(tol=1e-3)[1] == 0


def test_a_dry_run_lists_the_worst_case_and_writes_nothing(run, tmp_path):
    listing, solves = run(time_limit=100, repeats=3, flags={"dry_run": True})
    assert (solves, list(listing["action"])) == (0, ["run"] * 3)
    assert listing.attrs["worst_seconds"] == 330
    assert not (tmp_path / "results").exists()


@pytest.mark.filterwarnings("ignore:.*share")
def test_jobs_run_side_by_side_and_are_stored(run, tmp_path):
    pids = tmp_path / "pids"
    meet = {**FAULTY, "fault": "meet", "amount": 2, "pids": str(pids)}
    table, _ = run([{**PLANTED, "seed": [0, 1]}], [meet], time_limit=30, flags={"jobs": 2})
    assert table[["status", "jobs"]].to_numpy().tolist() == [["optimal", 2]] * 2


def test_rows_say_how_many_the_suite_plans_with_or_without_its_index(run, record):
    table, _ = run([{**PLANTED, "seed": [0, 1]}], repeats=2, flags={"only": "*seed1"})
    assert list(table["planned_runs"]) == [4, 4]
    alone = record.with_name("copy.jsonl")
    alone.write_bytes(record.read_bytes())
    assert list(harness.load_results(alone)["planned_runs"]) == [4, 4]
    assert list(run([{**PLANTED, "seed": 1}])[0]["planned_runs"]) == [1]
