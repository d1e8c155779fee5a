"""`sdpgrid benchmark`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from sdpgrid.cli import options


def command(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Problem files, or MODEL.py:FUNCTION.")
    ],
    solvers: Annotated[
        list[str] | None,
        typer.Option("--solver", metavar="NAME", help="May be repeated.  [default: all that suit]"),
    ] = None,
    out: options.Out = Path(),
    time_limit: Annotated[
        float | None, typer.Option(metavar="S", help="Seconds a run.  [default: 60]")
    ] = None,
    memory_limit: Annotated[
        str | None,
        typer.Option(metavar="SIZE", help="Such as 4GB.  [default: half the machine's, to 8GiB]"),
    ] = None,
    tol: Annotated[
        float | None, typer.Option(metavar="T", help="The largest error wanted.  [default: 1e-6]")
    ] = None,
    repeats: Annotated[
        int | None, typer.Option(metavar="N", help="Of each run.  [default: 1]")
    ] = None,
    jobs: options.Jobs = 1,
    rerun: options.Rerun = False,
    relax: options.Relax = False,
    no_proof: options.NoProof = False,
) -> None:
    """Time every installed solver on your problems, and print the leaderboard."""
    from sdpgrid.benchmarking import command_for, run_benchmark

    values = {"time_limit": time_limit, "memory_limit": memory_limit, "tol": tol}
    values |= {"repeats": repeats, "jobs": None if jobs == 1 else jobs}
    words = [f"--solver={name}" for name in solvers or ()]
    words += [f"--{key.replace('_', '-')}={x}" for key, x in values.items() if x is not None]
    words += ["--relax"] * relax + ["--no-proof"] * no_proof
    keywords = {**values, "rerun": rerun, "relax": relax, "prove": not no_proof}
    try:
        run_benchmark(files, solvers or None, out, keywords, command_for(files, words))
    except KeyboardInterrupt:
        print("Interrupted. Finished runs are stored; the same command resumes.", file=sys.stderr)
        raise typer.Exit(options.INTERRUPTED) from None
