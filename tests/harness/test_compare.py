import numpy as np
import pytest

from sdpgrid import InputError, SdpgridWarning, harness
from sdpgrid.cli import main
from sdpgrid.harness.record.compare import compare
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
    return [{**ROW, "wall_seconds": value, **changes} for value in seconds]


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
        (rows(), rows((1.5, 1.51, 1.49)), "time 1 -> 1.5 s"),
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
        "under tol",
        "memory",
        "no reference",
        "wide",
    ],
)
def test_small_or_noisy_changes_are_none(old, new):
    assert not compare(to_table(old), to_table(new)).regressions


def test_noise_alone_is_rarely_a_regression():
    generator = np.random.default_rng(0)
    old, new = (
        to_table(
            [r for i in range(300) for r in rows(generator.normal(1, 0.1, 3), instance=str(i))]
        )
        for _ in range(2)
    )
    assert len(compare(old, new).regressions) <= 6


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
