import json
import re

import numpy as np
import pytest
from pytest_benchmark.stats import Stats

from sdpgrid import InputError, SdpgridWarning, harness
from sdpgrid.cli import main
from sdpgrid.harness.record.compare import compare
from sdpgrid.harness.record.rounds import timed_rounds
from sdpgrid.harness.record.summary import per_run
from sdpgrid.harness.record.table import to_table

ROW = {
    "format": 2,
    "run": "r",
    "instance": "p",
    "label": "s",
    "tol": 1e-6,
    "status": "optimal",
    "verified": True,
    "objective": 1.0,
    "reference": 1.0,
    "max_error": 1e-8,
    "peak_mib": 100.0,
    "machine_id": "a",
    "jobs": 1,
}
STEADY = (1.0, 1.01, 0.99)
UNKNOWN = {"reference": None, "fingerprint": "f"}
NARROW = {**UNKNOWN, "lower_bound": 1 - 1e-8, "upper_bound": 1 + 1e-8}
WIDE = {**UNKNOWN, "lower_bound": 0.9, "upper_bound": 1.1}
BOUND = {"status": "bound", "verified": False, "objective": 0.99}


def rows(seconds=STEADY, **changes):
    return [{**ROW, "solve_seconds": value, "wall_seconds": value, **changes} for value in seconds]


@pytest.mark.parametrize(
    ("old", "new", "text"),
    [
        (rows(), rows(verified=False), "lost verification"),
        (rows(), rows()[:2] + rows([9], status="time_limit", verified=False), "2 of 3 verified"),
        (rows(), rows([None], status="skipped", verified=False), "lost verification"),
        (rows(**BOUND), rows(status="too_large", verified=False), "lost its bound"),
        (rows(**BOUND), rows(**{**BOUND, "objective": 0.9}), "objective error"),
        (rows(), rows(objective=1.001), "objective error"),
        (rows(**NARROW), rows(objective=1.001, **UNKNOWN), "at most 5.1e-09 -> at least 0.00049"),
        (rows(verdict_version=1), rows(verified=False), "3 of 3 verified (earlier verdict) ->"),
        (rows(), rows(max_error=9e-6), "DIMACS"),
        (rows(), rows((1.5, 1.51, 1.49)), ": solve time 1 -> 1.5 s (+50%"),
        (rows(), rows(wall_seconds=2.0), "wall time 1 -> 2 s (+100%; noise 3%); solve time 1 -> 1"),
        (rows(control_ms=30.0), rows((3.0, 3.01, 2.99), control_ms=60.0), "time 1 -> 3 s"),
        (rows(control_ms=30.0), rows(peak_mib=130.0, control_ms=60.0), "memory"),
        (rows([1.0]), rows([2.0]), "time 1 -> 2 s"),
        (rows(), rows(peak_mib=130.0), "memory 100 -> 130 MiB"),
        (rows(verified=False), rows(status="crashed", verified=False), "breaks now"),
    ],
)
def test_a_regression_is_found_and_its_reverse_is_none(old, new, text):
    (found,) = compare(to_table(old), to_table(new)).regressions
    assert text in found
    assert not compare(to_table(new), to_table(old)).regressions


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (rows(), rows((1.1, 1.11, 1.09))),
        (rows((0.5, 1.0, 1.6)), rows((0.9, 1.5, 2.0))),
        (rows((0.001,) * 3), rows((0.004,) * 3)),
        (rows([1.0]), rows([1.3])),
        (rows(control_ms=30.0), rows((2.0, 2.01, 1.99), control_ms=60.0)),
        (rows((1.0,) * 5), rows((1.0, 1.5, 1.5, 1.5, 1.5))),
        (rows(), rows(max_error=5e-7)),
        (rows(), rows(peak_mib=104.0)),
        (rows(**UNKNOWN), rows(objective=1.01, **UNKNOWN)),
        (rows(**WIDE), rows(objective=1.05, **WIDE)),
    ],
    ids=[
        "threshold",
        "noise",
        "resolution",
        "one repeat",
        "busy machine",
        "best repeat",
        "under tol",
        "memory",
        "no reference",
        "wide",
    ],
)
def test_small_or_noisy_changes_are_none(old, new):
    assert not compare(to_table(old), to_table(new)).regressions


def noisy_table(generator, repeats, spread, slowed=0, count=100):
    """The first `slowed` runs take 1.5 times as long."""
    seconds = generator.lognormal(0, spread, (count, repeats))
    seconds[:slowed] *= 1.5
    return to_table([row for i in range(count) for row in rows(seconds[i], instance=f"p{i}")])


def regressed(result):
    return {int(re.search(r" on p(\d+)", line)[1]) for line in result.regressions}


@pytest.mark.parametrize("spread", [0.1, 0.3])
@pytest.mark.parametrize("repeats", [1, 2, 3, 7])
def test_noise_alone_is_no_regression(repeats, spread):
    generator = np.random.default_rng(0)
    result = compare(*(noisy_table(generator, repeats, spread) for _ in range(2)))
    assert not result.regressions
    if spread > 0.2:
        assert any("noise could explain it" in note for note in result.notes)


@pytest.mark.parametrize("slowed", [1, 50, 100])
@pytest.mark.parametrize(("repeats", "spread"), [(1, 0.01), (3, 0.05)])
def test_a_planted_slowdown_is_found_however_many_runs_share_it(repeats, spread, slowed):
    generator = np.random.default_rng(0)
    old, new = (noisy_table(generator, repeats, spread, count) for count in (0, slowed))
    assert regressed(compare(old, new)) == set(range(slowed))


def saved_benchmarks(path, generator, slowed, own_rounds):
    """Cases of 5 to 60 ms, whose one isolated run is often twice as slow as their rounds."""
    cases = []
    for number in range(12):
        seconds = 0.005 * (number + 1) * (1.5 if number in slowed else 1)
        (row,) = rows([seconds * generator.uniform(1, 3)], instance=f"p{number}", repeat=0)
        stats = Stats()
        stats.data = (seconds * (1 + generator.exponential(0.08, 20))).tolist()
        if own_rounds:
            row["timed_rounds"] = timed_rounds(stats.data, stats.data)
        cases.append({"extra_info": {"sdpgrid": row}, "stats": stats.as_dict()})
    path.write_text(json.dumps({"benchmarks": cases}))
    return harness.load_results(path)


@pytest.mark.parametrize("slowed", [set(), {0, 7}, set(range(12))], ids=len)
@pytest.mark.parametrize(("own_rounds", "clock"), [(True, ": solve time"), (False, ": wall time")])
def test_pytest_benchmarks_files_are_judged_by_their_rounds(tmp_path, slowed, own_rounds, clock):
    generator = np.random.default_rng(0)
    old, new = (
        saved_benchmarks(tmp_path / "saved.json", generator, cases, own_rounds)
        for cases in (set(), slowed)
    )
    result = compare(old, new)
    assert regressed(result) == slowed
    assert all(clock in line for line in result.regressions)
    assert not result.improvements


def drifting_benchmarks(generator, slowed):
    """Each case meets the machine at one of two speeds, which its own rounds cannot show."""
    cases = []
    for number in range(12):
        pace = generator.choice([1.0, 1.4])
        rounds, controls = pace * (1 + generator.exponential(0.08, (2, 20)))
        rounds *= 0.005 * (number + 1) * (1.5 if number in slowed else 1)
        (row,) = rows([rounds[0]], instance=f"p{number}", repeat=0)
        cases.append(row | {"timed_rounds": timed_rounds(rounds, rounds, list(controls))})
    return to_table(cases)


@pytest.mark.parametrize("slowed", [set(), {0, 7}, set(range(12))], ids=len)
def test_a_control_beside_each_round_takes_out_the_machines_drift(slowed):
    generator = np.random.default_rng(0)
    result = compare(*(drifting_benchmarks(generator, cases) for cases in (set(), slowed)))
    assert regressed(result) == slowed
    assert not result.improvements


def test_a_killed_run_is_never_fast():
    killed = rows([0.1], status="memory_limit", verified=False, solve_seconds=None)
    assert not compare(to_table(rows()), to_table(killed)).improvements
    table = to_table([*rows(wall_seconds=3.0), {**killed[0], "instance": "q"}])
    assert per_run(table)[["solve s", "wall s"]].to_numpy().tolist() == [["1", "3"], ["", "0.1"]]


def test_other_machines_are_warned_of():
    with pytest.warns(SdpgridWarning, match="machines differ"):
        compare(to_table(rows()), to_table(rows(machine_id="b")))


def test_results_with_nothing_in_common_do_not_pass():
    with pytest.raises(InputError, match="no run in common"):
        compare(to_table(rows()), to_table(rows(instance="q")))


@pytest.mark.parametrize(("new", "code"), [(rows(), 0), (rows(verified=False), 1)])
def test_the_exit_code_says_whether_anything_regressed(tmp_path, capsys, new, code):
    old = harness.store_records(rows(), tmp_path, "old")
    with pytest.raises(SystemExit) as stop:
        main(["compare", str(old), str(harness.store_records(new, tmp_path, "new"))])
    assert stop.value.code == code
    assert f"{code} regression(s)" in capsys.readouterr().out
