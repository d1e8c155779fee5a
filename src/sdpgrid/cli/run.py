"""sdpgrid run: measure a suite, and write its record, its table and its report."""

import sys
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sdpgrid.cli import options

if TYPE_CHECKING:
    import pandas as pd

# More runs than fit a screen are summed up by solver.
_LONGEST_SUMMARY = 60


def command(
    suite: Annotated[str, typer.Argument(help="A TOML file, or the name of a bundled suite.")],
    out: options.Out = Path(),
    jobs: options.Jobs = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Send the runs to this Dask scheduler.")
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="PATTERN", help="Run only these solvers, instances or groups now."),
    ] = None,
    rerun: options.Rerun = False,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Run again what crashed or hit a limit.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="List the runs and the worst-case time.")
    ] = False,
    prune: Annotated[
        bool, typer.Option("--prune", help="Run nothing; move superseded rows out of the record.")
    ] = False,
) -> None:
    """Run a suite, or resume it, and write its report."""
    from sdpgrid import suites
    from sdpgrid.exceptions import InputError
    from sdpgrid.harness import sweep

    if prune:
        if only or rerun or retry_failed or dry_run:
            raise InputError("--prune runs nothing, and goes with no option but --out")
        kept, dropped = sweep.prune(suite, out)
        aside = ", to a file runs.removed-N.jsonl beside the record" * bool(dropped)
        print(f"Kept {kept} rows and removed {dropped} superseded ones{aside}.")
        return
    chosen: dict[str, Any] = {
        "jobs": jobs,
        "scheduler": scheduler,
        "only": only or (),
        "rerun": rerun,
        "retry_failed": retry_failed,
        "progress": True,
    }
    try:
        if dry_run:
            _print_plan(sweep.run(suite, out, dry_run=True, **chosen))
            return
        table = suites.run(suite, out, **chosen)
    except KeyboardInterrupt:
        advice = "--rerun starts from the beginning" if rerun else "the same command resumes"
        print(f"Interrupted. Finished runs are stored; {advice}.", file=sys.stderr)
        raise typer.Exit(options.INTERRUPTED) from None
    _print_summary(table)
    print(f"Results: {table.attrs['folder']}")
    print(f"Report:  {table.attrs['report']}")


def _print_plan(listing: "pd.DataFrame") -> None:
    from sdpgrid.harness.record.summary import run_name

    for row in listing.to_dict("records"):
        reason = f": {row['message']}" if row["message"] else ""
        print(f"{row['action']:<6}  {run_name(row)}, repeat {row['repeat']}{reason}")
    counts, seconds = listing["action"].value_counts(), round(listing.attrs["worst_seconds"])
    print(
        f"{counts.get('run', 0)} to run, {counts.get('stored', 0)} stored, "
        f"{counts.get('skip', 0)} skipped. Worst case with {listing.attrs['jobs']} at once: "
        f"{timedelta(seconds=seconds)} ({seconds} s), plus reading, verifying and proving."
    )


def _print_summary(table: "pd.DataFrame") -> None:
    from sdpgrid.harness.record.summary import per_run, per_solver

    summary = per_solver(table) if table["run"].nunique() > _LONGEST_SUMMARY else per_run(table)
    if len(summary):
        print(summary.to_string(index=False))
    skipped = table[(table["status"] == "skipped") & table["skipped_after"].isna()]
    unread = table[(table["status"] == "error") & table["fingerprint"].isna()]
    for instance, message in unread.groupby("instance")["message"].first().head(20).items():
        print(f"error in {instance}: {message}", file=sys.stderr)
    for message, count in skipped["message"].value_counts().head(5).items():
        print(f"skipped {count}: {message}", file=sys.stderr)
