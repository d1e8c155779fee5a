"""What the harness itself costs. Each case leaves its figures in extra_info."""

from time import perf_counter

import pytest

from sdpgrid import harness
from sdpgrid.harness.record.rows import make_record
from sdpgrid.harness.suite import plan
from sdpgrid.harness.suite.schema import read_suite
from sdpgrid.harness.suite.selection import select
from sdpgrid.harness.suite.variants import describe_solvers, expand_solvers

pytestmark = pytest.mark.benchmark(group="harness")

SUITE = """
prove = false
repeats = {repeats}
[[instances]]
family = "planted"
n = 3
m = 2
seed = {seeds}
[[solvers]]
name = "{solver}"
"""


def write_suite(folder, solver, seeds, repeats, more=""):
    path = folder / "suite.toml"
    path.write_text(SUITE.format(solver=solver, seeds=list(range(seeds)), repeats=repeats) + more)
    return path


@pytest.mark.parametrize("solver", ["grid", "clarabel", "scs"])
def test_overhead_of_a_run(benchmark, tmp_path, solver):
    """Everything but the solves, with the imports and the reading shared among 60 runs."""
    repeats = 30 if benchmark.enabled else 2
    suite = write_suite(tmp_path, solver, seeds=2, repeats=repeats)
    start = perf_counter()
    table = benchmark.pedantic(harness.run, (suite, tmp_path))
    overhead = (perf_counter() - start - table["wall_seconds"].sum()) / len(table)
    benchmark.extra_info.update(runs=len(table), overhead_seconds=overhead)
    assert len(table) == 2 * repeats
    assert (table["objective_error"] < 1e-2).all()


@pytest.mark.parametrize(
    ("instance", "solver"),
    [
        ({"family": "planted", "n": 4, "m": 5}, {"name": "grid", "evaluation": "literal"}),
        ({"family": "eigenvalue", "n": 50, "m": 10}, {"name": "clarabel"}),
        ({"family": "eigenvalue", "n": 150, "m": 10}, {"name": "scs", "tol": 1e-2}),
    ],
    ids=["grid", "clarabel", "scs"],
)
def test_a_forked_run_adds_the_memory_that_a_fresh_process_does(benchmark, instance, solver):
    fresh = harness.measure_once(instance, solver, fork=False)
    forked = benchmark.pedantic(harness.measure_once, (instance, solver))
    for name, record in (("fresh", fresh), ("forked", forked)):
        benchmark.extra_info[name] = {key: record[key] for key in ("baseline_mib", "added_mib")}
    assert forked["objective"] == pytest.approx(fresh["objective"], abs=1e-9)
    assert forked["added_mib"] > 10
    assert forked["added_mib"] == pytest.approx(fresh["added_mib"], rel=0.1, abs=3)


@pytest.fixture(scope="module")
def ten_thousand_runs(tmp_path_factory):
    """10,000 runs with keys of their own. One is measured, and its figures are copied."""
    folder = tmp_path_factory.mktemp("stored")
    sweep = f"h = {list(range(1, 101))}\ntol = {[step * 1e-7 for step in range(1, 101)]}"
    path = write_suite(folder, "grid", seeds=1, repeats=1, more=sweep)
    suite = read_suite(path)
    measured = harness.measure_once({"family": "planted", "n": 3, "m": 2}, {"name": "grid"})
    facts = {"cones": ""} | measured
    subjects = [plan.with_facts(subject, facts) for subject in select(suite.instances, folder)]
    runs = plan.make_runs(
        suite, subjects, expand_solvers(suite.solvers), describe_solvers(["grid"])
    )
    harness.store_records((make_record(measured, run.fields) for run in runs), folder, "suite")
    return path


def test_loading_10000_runs(benchmark, ten_thousand_runs):
    table = benchmark.pedantic(harness.load_results, (ten_thousand_runs.parent,), rounds=3)
    assert table["key"].nunique() == 10_000


def test_resuming_10000_runs(benchmark, ten_thousand_runs):
    folder = ten_thousand_runs.parent
    record = folder / "results/suite/runs.jsonl"
    before = record.read_bytes()
    table = benchmark.pedantic(harness.run, (ten_thousand_runs, folder), rounds=3)
    assert len(table) == 10_000
    assert record.read_bytes() == before
