"""Suite files, and the tables that come of them."""

import gzip
import json
import shutil

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdpgrid import InputError, harness
from sdpgrid.cli import main
from sdpgrid.harness.record.rows import without_places
from sdpgrid.harness.record.table import to_table, write_csv
from sdpgrid.harness.suite.schema import find_suite, parse_suite, read_suite
from sdpgrid.harness.suite.selection import select
from sdpgrid.harness.suite.variants import expand_solvers

PLANTED = {"family": "planted", "n": 3, "m": 2}
GRID = {"name": "grid"}


def names(folder, **table):
    suite = parse_suite({"name": "s", "instances": [table], "solvers": [GRID]})
    return [subject.name for subject in select(suite.instances, folder)]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"time_limt": 1}, "'time_limt'; did you mean 'time_limit'"),
        ({"instances": [{**PLANTED, "sead": 1}]}, "'sead'; did you mean 'seed'"),
        ({"instances": [{**PLANTED, "grup": "a"}]}, "'grup'; did you mean 'group'"),
        ({"instances": [{"famly": "planted", "n": 3}]}, "'famly'; did you mean 'family'"),
        ({"instances": [{"family": "plantd"}]}, "did you mean 'planted'"),
        ({"instances": [{"collection": "sdplib", "maxn": 3}]}, "did you mean 'max_n'"),
        ({"instances": [{"collection": "sdplib", "names": "trus1"}]}, "did you mean 'truss1'"),
        ({"instances": [{"collection": "sdplib", "max_n": 1}]}, "no runs"),
        ({"instances": [{**PLANTED, "files": "x"}]}, "exactly one of"),
        ({"instances": [{**PLANTED, "n": []}]}, "n is an empty list"),
        ({"instances": [{**PLANTED, "references": {"x": 1}}]}, "no instance is named 'x'"),
        ({"instances": [{"files": "nowhere/*.dat-s"}]}, "no file matches"),
        ({"solvers": [{"nmae": "grid"}]}, "'nmae'; did you mean 'name'"),
        ({"solvers": [{"name": "clarable"}]}, "did you mean 'clarabel'"),
        ({"solvers": [{**GRID, "evalution": "fast"}]}, "did you mean 'evaluation'"),
        ({"solvers": [{**GRID, "repeat": 2}]}, "did you mean 'repeats'"),
        ({"solvers": [{**GRID, "h": [1, -1]}]}, "-1"),
        ({"solvers": [{**GRID, "groups": "a"}]}, "no instances have the group 'a'"),
        ({"solvers": [{**GRID, "label": "a"}, {"name": "faulty", "label": "a"}]}, "label 'a'"),
        ({"memory_limit": 4}, "memory_limit should be a size with its unit"),
        ({"memory_limit": f"{'9' * 400}GB"}, "memory_limit should be a size with its unit"),
        ({"time_limit": "60"}, "time_limit should be a valid number, not '60'"),
        ({"proof_memory_limit": 4}, "proof_memory_limit should be a size with its unit"),
        ({"repeats": 0}, "repeats should be greater than or equal to 1"),
        ({"name": "../up"}, "cannot name a folder"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(write_suite, tasks, tmp_path, keys, message):
    with pytest.raises(InputError, match=message) as caught:
        harness.run(write_suite(**keys), tmp_path)
    assert "\n" not in str(caught.value)
    assert not tasks


VALUES = st.recursive(
    st.sampled_from([0, 3, -1, 0.5, float("nan"), True, "", "planted", "grid", "sdplib", "1GB"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("a"), inner),
    max_leaves=3,
)
KEYS = "name family n m h tol seed files group groups label names max_n references memory_limit"
CHANGES = st.dictionaries(st.sampled_from([*KEYS.split(), "solvers"]), VALUES, max_size=1)


def test_any_value_gives_a_suite_or_our_own_error(tmp_path):
    outcomes = set()

    @settings(derandomize=True, deadline=None, max_examples=200)
    @given(CHANGES, CHANGES, CHANGES)
    def attempt(top, instance, solver):
        data = {"name": "s", "instances": [PLANTED | instance], "solvers": [GRID | solver], **top}
        try:
            suite = parse_suite(data)
            select(suite.instances, tmp_path)
            assert expand_solvers(suite.solvers)
        except InputError:
            outcomes.add("refused")
        else:
            outcomes.add("changed" if top or instance or solver else "unchanged")

    attempt()
    assert outcomes == {"refused", "changed", "unchanged"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_suite_saved_on_windows_reads_the_same(write_suite, encoding):
    path = write_suite(memory_limit=["4GB", "1.5 GiB"])
    path.write_text(path.read_text().replace("\n", "\r\n"), encoding)
    assert read_suite(path).memory_limit == [4 * 10**9, 3 * 2**29]


def test_bundled_suites_are_found_by_name():
    assert read_suite(find_suite("paper")).name == "paper"
    with pytest.raises(InputError, match="did you mean 'quick'"):
        find_suite("quik")


def test_a_solvers_table_goes_over_an_instances_table_over_the_suite(write_suite, tasks):
    instances = [{**PLANTED, "group": "a", "time_limit": 2, "repeats": 2}, {**PLANTED, "n": 4}]
    solvers = [GRID, {"name": "faulty", "groups": "a", "time_limit": 3, "tol": [1e-3, 1e-4]}]
    listing = harness.run(write_suite(instances, solvers, time_limit=1), dry_run=True)
    assert listing[["n", "label", "time_limit", "tol", "repeat"]].to_numpy().tolist() == [
        [3, "grid", 2, 1e-6, 0],
        [3, "faulty", 3, 1e-3, 0],
        [3, "faulty", 3, 1e-4, 0],
        [4, "grid", 1, 1e-6, 0],
        [3, "grid", 2, 1e-6, 1],
        [3, "faulty", 3, 1e-3, 1],
        [3, "faulty", 3, 1e-4, 1],
    ]


def test_a_collection_is_cut_by_names_and_sizes(tmp_path):
    assert len(names(tmp_path, collection="sdplib")) == 92
    table = {"names": ["control*", "theta?"], "exclude": "control2", "max_n": 60, "min_m": 22}
    assert sorted(names(tmp_path, collection="sdplib", **table)) == [
        "control3",
        "control4",
        "theta1",
    ]


def test_files_are_named_without_folder_or_extension_unless_that_confuses_them(tmp_path):
    folder = tmp_path / "odd [name]"
    files = ["a/p10.dat-s.gz", "a/p2.v1.mat", "a/p3.dat-s.txt", "a/same.dat-s", "b/same.dat-s"]
    for name in files:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(name)
    assert names(folder, files="**/*") == ["p2.v1", "p3", "p10", "a/same.dat-s", "b/same.dat-s"]


def test_a_catalogued_file_has_its_reference_under_any_name(write_suite, tasks, data_dir, tmp_path):
    original = next((data_dir / "sdplib").glob("truss1.*"))
    shutil.copy(original, tmp_path / "renamed.dat-s")
    shutil.copy(next((data_dir / "sdplib").glob("control1.*")), tmp_path / "too-large.dat-s")
    table = harness.run(write_suite([{"files": "*.dat-s", "max_n": 14}]), tmp_path)
    assert table[["instance", "reference_kind"]].to_numpy().tolist() == [["renamed", "catalogue"]]
    assert table["reference"][0] == pytest.approx(-8.999996, abs=1e-6)


def test_the_command_writes_the_record_the_table_and_the_report(
    write_suite, tasks, cases_dir, tmp_path, capsys
):
    (tmp_path / "own.dat-s.gz").write_bytes(gzip.compress((cases_dir / "clean.dat-s").read_bytes()))
    instances = [{"family": "paper", "example": 2}, PLANTED, {"files": "own.*"}]
    suite = write_suite(instances, [GRID, {"name": "clarabel"}], name="mine", prove=True)
    with pytest.raises(SystemExit) as stop:
        main(["run", str(suite), "--out", str(tmp_path)])
    assert stop.value.code == 0
    assert "left" in capsys.readouterr().err
    assert (tmp_path / "reports/mine.html").is_file()
    table = pd.read_csv(tmp_path / "results/mine/runs.csv").set_index(["instance", "solver"])
    grid = table.loc["example2", "grid"]
    assert grid["objective"] == pytest.approx(3.9977349943, abs=1e-8)
    assert grid["objective_error"] == pytest.approx((4 - 3.9977349943) / 5, abs=1e-8)
    assert (grid["status"], grid["h"], grid["grid_points"]) == ("bound", 10, 2648)
    assert grid["wall_seconds"] == pytest.approx(
        grid["build_seconds"] + grid["solve_seconds"], 1e-3
    )
    assert grid["control_ms"] > 0
    planted = table.loc["planted-n3-m2-seed0", "clarabel"]
    assert planted["verified"]
    assert max(planted["objective_error"], planted["x_distance"], planted["z_distance"]) < 1e-2
    assert table.loc["own", "grid"]["reference_kind"] == "proved"
    assert table.loc["own", "grid"]["objective_error"] == pytest.approx(2.0367e-4, rel=0.02)
    written = sorted((tmp_path / "results/mine").iterdir())
    assert [path.name for path in written] == ["current.json", "runs.csv", "runs.jsonl"]
    for path in written:
        assert str(tmp_path) not in path.read_text()
    machine = harness.load_results(tmp_path)["machine"][0]
    assert {"cpu", "cores", "memory", "os", "python", "blas", "versions", "commit"} <= set(machine)


def test_the_csv_holds_no_formula_and_any_point_count(tmp_path):
    write_csv(to_table([{"instance": "=1+1", "objective": -1.0, "grid_points": 22**999}]), tmp_path)
    row = pd.read_csv(tmp_path / "runs.csv").iloc[0]
    assert (row["instance"], row["objective"]) == ("'=1+1", -1.0)


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ('File "/home/a/lib/x.py", line 3', 'File "x.py", line 3'),
        (r"cannot open C:\Users\a\x.dat-s: denied", "cannot open x.dat-s: denied"),
        ("/data/my files/x.dat-s, line 2", "x.dat-s, line 2"),
        ("falls as 1/h^2/n, a / b, see https://example.org/a/b", None),
    ],
)
def test_absolute_paths_lose_their_folders(text, kept):
    assert without_places(text, ["/data/my files"]) == (kept or text)


def test_single_runs_can_be_stored_or_read_from_pytest_benchmark(tmp_path):
    record = harness.measure_once(
        {"family": "paper", "example": 3}, {**GRID, "h": 10}, time_limit=60
    )
    assert record["objective"] == pytest.approx(-0.66700611, abs=1e-8)
    folder = harness.store_records([record, record], tmp_path, "benchmark")
    assert list(harness.load_results(folder)["repeat"]) == [0, 1]
    saved = tmp_path / "saved.json"
    saved.write_text(json.dumps({"benchmarks": [{"extra_info": {"sdpgrid": record}}, {}]}))
    assert list(harness.load_results(saved)["objective_error"]) == [record["objective_error"]]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("x.json", "not the JSON of pytest-benchmark"),
        ("x.jsonl", "line 1 is no run"),
        ("missing", "there are no results"),
        (".", "holds no runs.jsonl"),
    ],
)
def test_what_is_no_result_is_refused(tmp_path, name, cause):
    for other in ("x.json", "x.jsonl"):
        (tmp_path / other).write_text("[1, 2]\n")
    with pytest.raises(InputError, match=cause):
        harness.load_results(tmp_path / name)
