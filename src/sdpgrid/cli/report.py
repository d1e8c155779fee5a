"""`sdpgrid report`."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from sdpgrid.exceptions import InputError, SdpgridWarning


def command(
    results: Annotated[
        list[Path],
        typer.Argument(help="Results folders, runs.jsonl files or pytest-benchmark JSON files."),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="By default report.html, or NAME.svg for a figure.",
        ),
    ] = None,
    title: Annotated[str | None, typer.Option(help="The page's heading.")] = None,
    export: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Also write figures as SVG and PDF, and tables as CSV and LaTeX."
        ),
    ] = None,
    figure: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Write this figure (named in its caption) as SVG, PDF or PNG, and not the page.",
        ),
    ] = None,
) -> None:
    """Rebuild a report from stored results."""
    from sdpgrid.report.page import Report
    from sdpgrid.report.sources import combined

    if figure is not None:
        if export is not None or title is not None:
            raise InputError("--figure writes one figure, so --export and --title do not apply")
        output = output or Path(f"{figure}.svg")
        report = Report(combined(results))
        report.save_figure(figure, output)
        print(f"figure: {output}")
        _warn_if_partial(report.shortfalls)
        return
    output = output or Path("report.html")
    # This also keeps a slip of the hand from writing the page over the results.
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the report's file must end in .html, unlike {output}")
    report = Report(combined(results))
    report.save_page(output, title)
    print(f"report: {output}")
    if export is not None:
        report.export(export)
        print(f"figures and tables: {export}")
    _warn_if_partial(report.shortfalls)


def _warn_if_partial(shortfalls: list[str]) -> None:
    if shortfalls:
        message = f"the results are partial: {' '.join(shortfalls)}"
        warnings.warn(message, SdpgridWarning, stacklevel=2)
