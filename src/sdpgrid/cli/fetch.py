"""`sdpgrid fetch`."""

import sys
from collections import Counter
from typing import Annotated

import typer


def command(
    collection: Annotated[str, typer.Argument(help="sdplib, dimacs or kocvara.")],
    names: Annotated[
        list[str] | None, typer.Argument(help="Names or patterns, such as 'truss*'. Default: all.")
    ] = None,
    source: Annotated[
        str | None,
        typer.Option("--from", metavar="URL|FOLDER", help="A mirror, or a local folder."),
    ] = None,
) -> None:
    """Download a collection to the cache, and check each file.

    Exits 1 if a file is still missing. SDPGRID_CACHE moves the cache.
    """
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from sdpgrid.instances import catalogue, fetch

    entries = fetch.select(collection, names or [])
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True)) as progress:
        steps = fetch.fetch(entries, source)
        outcomes = list(progress.track(steps, total=len(entries), description=collection))
    for entry, state, reason in outcomes:
        if state == fetch.FAILED:
            print(f"error: {entry.file_name}: {reason}", file=sys.stderr)
    if absent := [entry.name for entry, state, _ in outcomes if state == fetch.ABSENT]:
        print(f"error: {fetch.ABSENT}: {', '.join(absent)}", file=sys.stderr)
    counts = Counter(outcome.state for outcome in outcomes)
    summary = ", ".join(f"{count} {state}" for state, count in counts.items())
    print(f"{summary}; the cache is {catalogue.cache_folder(collection)}")
    if counts[fetch.FAILED] or absent:
        raise typer.Exit(1)
