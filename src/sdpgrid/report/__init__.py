"""A results table in; findings, tables, figures and one HTML page out. Nothing here solves."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def write_report(
    table: "pd.DataFrame",
    path: str | PathLike[str],
    *,
    title: str | None = None,
    export_dir: str | PathLike[str] | None = None,
) -> Path:
    """Write the page. `export_dir` gets each figure as SVG and PDF, each table as CSV and LaTeX."""
    from sdpgrid.report.page import Report

    report = Report(table)
    written = report.save_page(Path(path), title)
    if export_dir is not None:
        report.export(Path(export_dir))
    return written
