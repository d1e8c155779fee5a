"""`sdpgrid solve`."""

import json
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sdpgrid.exceptions import InputError, SdpgridWarning

if TYPE_CHECKING:
    from sdpgrid.model.problem import Problem
    from sdpgrid.model.solution import Solution
    from sdpgrid.solvers.base import Solver

_NO_ANSWER = 1


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An SDPA, SeDuMi or .npz file.")],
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
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    verbose: Annotated[
        bool, typer.Option("--verbose", "-v", help="Print a line a round to standard error.")
    ] = False,
    relax: Annotated[
        bool, typer.Option("--relax", help="Drop the file's integer and rank constraints.")
    ] = False,
) -> None:
    """Solve and verify one problem.

    Exits 0 for a verified answer or a grid's bound, 1 without one, and 2 for bad input.
    """
    from sdpgrid import formats
    from sdpgrid.certify.verifier import verify
    from sdpgrid.cli.solve_output import record_of, text_of
    from sdpgrid.cli.streams import stdout_to_stderr
    from sdpgrid.formats.solution_file import write_solution
    from sdpgrid.model.solution import Status
    from sdpgrid.solvers.progress import round_printer
    from sdpgrid.solvers.registry import ready_solver

    settings = _settings(assignments or [], {"h": h, "tol": tol, "time_limit": time_limit})
    if verbose:
        settings["on_round"] = round_printer()
    if solution_path is not None:
        _check_destination(solution_path, file)
    with stdout_to_stderr():
        chosen, _ = ready_solver(solver, settings)
        problem, file_format = formats.load(file, relax=relax)
        solution = _solve(problem, chosen, settings)
        errors = verify(problem, solution)
    record = record_of(file, file_format, problem, solution, errors)
    print(json.dumps(record, allow_nan=False) if as_json else text_of(record), flush=True)
    if solution.message:
        print(solution.message, file=sys.stderr)
    if solution_path is not None:
        write_solution(solution, solution_path)
    if solution.objective is not None and solution.status != Status.TIME_LIMIT:
        _warn_of_a_gap(problem)
    if not (errors.verified or solution.status == Status.BOUND):
        raise typer.Exit(_NO_ANSWER)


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
    if path.exists() and source.exists() and path.samefile(source):
        raise InputError(f"{path}: the solution would overwrite the problem")


def _warn_of_a_gap(problem: "Problem") -> None:
    from sdpgrid.diagnosis.diagnose import duality_warning

    if warning := duality_warning(problem):
        warnings.warn(warning, SdpgridWarning, stacklevel=1)


def _solve(problem: "Problem", solver: "Solver", settings: dict[str, Any]) -> "Solution":
    """Whatever ends the solver, there is a solution to print."""
    from sdpgrid.model.solution import Solution, Status
    from sdpgrid.solving import solve

    start = perf_counter()
    try:
        return solve(problem, solver, **settings)
    except InputError:
        raise
    except KeyboardInterrupt:
        status, message = Status.TIME_LIMIT, "interrupted"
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
        solve_seconds=perf_counter() - start,
    )
