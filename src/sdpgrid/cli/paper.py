"""`sdpgrid paper`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where results/ and reports/ are written.")
    ] = Path(),
) -> None:
    """Print the paper's Table 1 beside today's values, with SDPT3's where it is installed."""
    from sdpgrid import harness
    from sdpgrid.bundled import bundled_folder
    from sdpgrid.report import write_report
    from sdpgrid.report.runs import regular_runs
    from sdpgrid.report.sections import paper
    from sdpgrid.report.study import studies
    from sdpgrid.report.terminal import aligned
    from sdpgrid.solvers.registry import get_solver

    suite = "paper.toml" if get_solver("sdpt3").missing() else "paper-sdpt3.toml"
    # Stored rows are never reused here: the values are to be computed now.
    table = harness.run(bundled_folder("bench") / suite, out, rerun=True, progress=True)
    for study in studies(regular_runs(table)):
        section = paper.section(study)
        for part in section.tables:
            print(aligned(part), end="\n\n")
        for finding in section.findings:
            print(finding.text)
    print(f"results: {table.attrs['folder']}")
    print(f"report: {write_report(table, out / 'reports' / 'paper.html')}")
