"""A suite from start to finish: the harness measures it, then its report is written.

`harness.run` stops before the report, since the harness cannot import the room that reads it.
"""

import os
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from sdpgrid import harness
from sdpgrid.names import for_system


def run(
    suite: str | os.PathLike[str],
    out: str | os.PathLike[str] = ".",
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    only: str | Iterable[str] = (),
    rerun: bool = False,
    retry_failed: bool = False,
    progress: bool = False,
) -> pd.DataFrame:
    """Run a suite file, or a bundled suite by name, and return a row for each repeat of each run.

    Writes `out`/results/NAME/ and `out`/reports/NAME.html, whose paths are in the table's `attrs`
    as "folder" and "report". Stored runs are not repeated, unless `rerun` or `retry_failed` says
    so. `only` holds patterns for the solvers, instances or groups to run now. `scheduler` is the
    address of a Dask scheduler.
    """
    table = harness.run(
        suite,
        out,
        jobs=jobs,
        scheduler=scheduler,
        only=only,
        rerun=rerun,
        retry_failed=retry_failed,
        progress=progress,
    )
    return with_report(table, out)


def with_report(table: pd.DataFrame, out: str | os.PathLike[str]) -> pd.DataFrame:
    from sdpgrid.report import write_report

    page = Path(for_system(os.fspath(out)), "reports", f"{Path(table.attrs['folder']).name}.html")
    table.attrs["report"] = str(write_report(table, page))
    return table
