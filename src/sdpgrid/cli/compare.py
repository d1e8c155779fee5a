"""sdpgrid compare: list the regressions between two sets of results."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    old: Annotated[
        Path, typer.Argument(help="A results folder, its runs.jsonl, or pytest-benchmark's JSON.")
    ],
    new: Annotated[Path, typer.Argument(help="The results to judge, in any of those forms.")],
    time_threshold: Annotated[
        float, typer.Option(metavar="FRACTION", help="The smallest change of time that counts.")
    ] = 0.2,
    memory_threshold: Annotated[
        float, typer.Option(metavar="FRACTION", help="The smallest change of memory that counts.")
    ] = 0.1,
) -> None:
    """List regressions from OLD to NEW, and exit 1 if there are any."""
    from sdpgrid.harness import load_results
    from sdpgrid.harness.record.compare import compare

    result = compare(load_results(old), load_results(new), time_threshold, memory_threshold)
    for kind, lines in (
        ("regression", result.regressions),
        ("improvement", result.improvements),
        ("note", result.notes),
    ):
        for line in lines:
            print(f"{kind}: {line}")
    print(f"{result.compared} run(s) compared, {len(result.regressions)} regression(s).")
    if result.regressions:
        raise typer.Exit(1)
