"""Adds `pytest --benchmark`: the cases in bench/, then their results table and report."""

import pytest

_RECORDS = pytest.StashKey[list]()
_WRITTEN = pytest.StashKey[list]()


def pytest_addoption(parser):
    parser.getgroup("benchmark").addoption(
        "--benchmark",
        action="store_true",
        help="Run the cases in bench/, and write results/benchmark/ and reports/benchmark.html.",
    )


def pytest_configure(config):
    if not config.getoption("--benchmark"):
        return
    if not config.pluginmanager.hasplugin("benchmark"):
        raise pytest.UsageError("--benchmark needs pytest-benchmark: pip install '.[test]'")
    config.stash[_RECORDS] = []
    if config.args_source != pytest.Config.ArgsSource.ARGS:
        config.args = [str(config.rootpath / "bench")]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    try:
        return (yield)
    finally:
        # A failed case is a result too. Cases that time no solver carry no record.
        benchmark = getattr(item, "funcargs", {}).get("benchmark")
        if _RECORDS in item.config.stash and benchmark and "sdpgrid" in benchmark.extra_info:
            item.config.stash[_RECORDS].append(benchmark.extra_info["sdpgrid"])


def pytest_sessionfinish(session):
    config = session.config
    if not config.stash.get(_RECORDS, None):
        return
    from sdpgrid import harness, report

    # Whatever chose or cut short this session, the other cases keep their last results.
    records = config.stash[_RECORDS]
    folder = harness.store_records(records, config.rootpath, "benchmark", keep_others=True)
    page = config.rootpath / "reports" / "benchmark.html"
    report.write_report(harness.load_results(folder), page)
    config.stash[_WRITTEN] = [
        f"Record: {folder / 'runs.jsonl'}",
        f"Table:  {folder / 'runs.csv'}",
        f"Report: {page}",
    ]


# A wrapper, so that these lines follow pytest-benchmark's long tables.
@pytest.hookimpl(wrapper=True)
def pytest_terminal_summary(terminalreporter, config):
    try:
        return (yield)
    finally:
        if _RECORDS in config.stash and not config.getoption("--collect-only"):
            terminalreporter.section("sdpgrid")
            for line in config.stash.get(_WRITTEN, ["No solver case ran, so nothing was written."]):
                terminalreporter.line(line)
