"""`sdpgrid solve`."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sdpgrid.cli import judging, options
from sdpgrid.exceptions import InputError
from sdpgrid.linalg.clock import now

if TYPE_CHECKING:
    from sdpgrid.model.problem import Problem
    from sdpgrid.model.solution import Solution
    from sdpgrid.solvers.base import Solver

_INTERRUPTED = "interrupted"


def command(
    file: options.ProblemFile,
    solver: Annotated[
        str, typer.Option(metavar="NAME", help="`sdpgrid solvers` lists them.")
    ] = "auto",
    h: Annotated[
        int | None, typer.Option("--h", metavar="H", help="The fineness of grid.  [default: 10]")
    ] = None,
    tol: Annotated[
        float | None, typer.Option(metavar="T", help="The largest error wanted.  [default: 1e-6]")
    ] = None,
    time_limit: Annotated[float | None, typer.Option(metavar="S", help="In seconds.")] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A setting or an option; may be repeated."),
    ] = None,
    solution_path: Annotated[
        Path | None, typer.Option("--solution", metavar="OUT.npz", help="Save x and the grids.")
    ] = None,
    as_json: options.AsJson = False,
    verbose: Annotated[
        bool, typer.Option("--verbose", "-v", help="Print a line a round to standard error.")
    ] = False,
    relax: options.Relax = False,
    no_proof: options.NoProof = False,
    proof_time_limit: options.ProofTimeLimit = None,
) -> None:
    """Solve one problem, verify the answer, and prove bounds from it.

    Exits 0 for a verified answer or a grid's bound, 1 without one, and 2 for bad input.
    """
    from sdpgrid.certify.verifier import verify
    from sdpgrid.cli.loading import load
    from sdpgrid.cli.solve_output import print_record, warn_of_a_gap
    from sdpgrid.cli.streams import stdout_to_stderr
    from sdpgrid.formats.solution_file import write_solution
    from sdpgrid.model.solution import Status
    from sdpgrid.solvers.progress import Log
    from sdpgrid.solvers.registry import ready_solver

    settings = _settings(assignments or [], {"h": h, "tol": tol, "time_limit": time_limit})
    proof_time_limit = judging.checked_proof_limit(proof_time_limit)
    if verbose:
        settings |= Log(sys.stderr).hooks
    if solution_path is not None:
        _check_destination(solution_path, file)
    with stdout_to_stderr():
        chosen, checked = ready_solver(solver, settings)
        loaded = load(file, relax, checked.time_limit)
        problem = loaded.problem
        solution = _solve(problem, chosen, settings)
        why_not = judging.NOT_ASKED if no_proof else ""
        if solution.status == Status.TIME_LIMIT and _INTERRUPTED in solution.message:
            why_not = "the solve was interrupted"
        errors = verify(problem, solution)
        judged = judging.judge(problem, solution, errors, proof_time_limit, why_not)
    print_record(file, loaded, judged, as_json)
    if solution.message:
        print(solution.message, file=sys.stderr)
    if solution_path is not None:
        write_solution(judged.solution, solution_path)
    warn_of_a_gap(problem, solution)
    if not (judged.errors.verified or solution.status == Status.BOUND):
        raise typer.Exit(judging.NO_ANSWER)


def _settings(assignments: list[str], flags: dict[str, Any]) -> dict[str, Any]:
    settings = {key: value for key, value in flags.items() if value is not None}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise InputError(f"--set needs KEY=VALUE, not {assignment!r}")
        if key in settings:
            raise InputError(f"{key} is given twice")
        settings[key] = _value(text)
    return settings


def _value(text: str) -> bool | int | float | str:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def _check_destination(path: Path, source: Path) -> None:
    """Before the solve, which may be long."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path}: the solution needs a file name in a folder that exists")
    source = source if source.exists() else Path(str(source).rpartition(":")[0] or source)
    if path.exists() and source.exists() and path.samefile(source):
        raise InputError(f"{path}: the solution would overwrite the problem")


def _solve(problem: "Problem", solver: "Solver", settings: dict[str, Any]) -> "Solution":
    """Whatever ends the solver, there is a solution to print."""
    from sdpgrid.model.solution import Solution, Status
    from sdpgrid.solving import solve

    start = now()
    try:
        return solve(problem, solver, **settings)
    except InputError:
        raise
    except KeyboardInterrupt:
        status, message = Status.TIME_LIMIT, _INTERRUPTED
    except MemoryError:
        status, message = Status.MEMORY_LIMIT, "ran out of memory"
    except Exception as error:
        status, message = Status.ERROR, f"{solver.name} failed: {type(error).__name__}: {error}"
    return Solution(
        status,
        message=message,
        solver=solver.name,
        method=solver.name,
        tol=settings.get("tol", Solution.tol),
        solve_seconds=now() - start,
    )
