"""Made-up results whose right reading is known."""

import itertools

import pandas as pd
import pytest

from sdpgrid.report.content import entry
from sdpgrid.report.page import Report


def make_runs(instance, solver, seconds=(1.0,), **columns):
    """A row for each time given. By default a verified optimum."""
    status = columns.get("status", "bound" if solver == "grid" else "optimal")
    common = {"suite": "test", "instance": instance, "solver": solver, "status": status}
    common |= {"verified": status == "optimal", "tol": 1e-6, "time_limit": 60, "added_mib": 10.0}
    if solver == "csdp":
        common["details"] = {"program_seconds": 1.0}
    return [
        common | {"repeat": repeat, "wall_seconds": time, "solve_seconds": time} | columns
        for repeat, time in enumerate(seconds)
    ]


def make_sized(solver, n, m, seconds=(1.0,), family="eigenvalue", seed=0, **columns):
    parameters = {"n": n, "m": m, "seed": seed}
    name = f"{family}-n{n}-m{m}-seed{seed}"
    return make_runs(
        name, solver, seconds, family=family, parameters=parameters, **parameters, **columns
    )


@pytest.fixture(scope="session")
def runs():
    return make_runs


@pytest.fixture(scope="session")
def sized():
    return make_sized


@pytest.fixture(scope="session")
def report():
    return lambda *parts: Report(pd.DataFrame([row for part in parts for row in part]))


@pytest.fixture(scope="session")
def findings(report):
    """The findings of one suite by topic, as one text each."""

    def by_topic(*parts):
        (chapter,) = report(*parts).chapters
        groups = itertools.groupby(chapter.findings, lambda finding: finding.topic.name)
        return {topic: " ".join(finding.text for finding in same) for topic, same in groups}

    return by_topic


@pytest.fixture(scope="session")
def board(report, shown):
    """The leaderboard's rows by solver, where each stands in one set of instances."""
    return lambda *parts: {x["Solver"]: x for x in shown(report(*parts).tables["test-leaderboard"])}


@pytest.fixture(scope="session")
def summary(report):
    return lambda *parts: report(*parts).chapters[0].summary


@pytest.fixture(scope="session")
def shown():
    """A table's rows as the page shows them, each by its columns."""

    def rows(table):
        texts = ([entry(value).text for value in row] for row in table.rows)
        return [dict(zip(table.columns, row, strict=True)) for row in texts]

    return rows


@pytest.fixture(scope="session")
def full_table():
    """Enough for every section."""
    rows = []
    for h in (1, 2, 5, 10):
        step = 1 / (2 * h + 1)
        rows += make_runs(
            *("example3", "grid", [0.002 * h]),
            **{"family": "paper", "parameters": {"example": 3}, "n": 3, "m": 2, "h": h},
            **{"objective": -2 / 3 - 0.15 * step**2, "objective_error": 0.09 * step**2},
            **{"x_distance": step, "z_distance": step / 2, "hausdorff_bound": 1.4 * step},
        )
    history = [[0.01 * k, 1.0, 1 - 10.0**-k, 1 + 10.0**-k, 0.0, k] for k in range(1, 7)]
    for n, m in itertools.product((100, 200, 400), (10, 100)):
        ours, theirs = 1e-5 * n * m, 1e-6 * n**2.5
        common = {"reference": 1.0, "max_error": 1e-9 * n}
        rows += make_sized("subspace", n, m, [ours, 1.02 * ours], history=history, **common)
        rows += make_sized("csdp", n, m, [theirs, 1.02 * theirs], added_mib=n / 2, **common)
        limited = {"status": "time_limit"} if n == 400 else common
        rows += make_sized("clarabel", n, m, [min(60, 50 * theirs)], **limited)
    rows += make_runs("control1", "clarabel", verified=False, reason="e5 is 1e-2", max_error=0.01)
    return pd.DataFrame(rows)
