"""Arguments and printing only. Each command is `command` in the module of its name."""

import sys
import warnings
from importlib import import_module
from typing import Annotated

import typer

import sdpgrid
from sdpgrid.cli.streams import print_any_character
from sdpgrid.exceptions import SdpgridError

_COMMANDS = (
    "paper",
    "benchmark",
    "run",
    "solve",
    "verify",
    "report",
    "compare",
    "diagnose",
    "convert",
    "fetch",
    "solvers",
)
_BAD_INPUT = 2

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"sdpgrid {sdpgrid.__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Solve semidefinite programs by discretization, and benchmark that against other solvers."""


for _name in _COMMANDS:
    app.command(_name)(import_module(f"sdpgrid.cli.{_name}").command)


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit. Bad input and warnings take one line each on standard error."""
    print_any_character()
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="sdpgrid")
        except (SdpgridError, OSError) as error:
            print(f"error: {_describe(error)}", file=sys.stderr)
            sys.exit(_BAD_INPUT)


def _show_warning(message: Warning | str, *_place: object, **_stream: object) -> None:
    print(f"warning: {_one_line(message)}", file=sys.stderr)


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return _one_line(error)


def _one_line(message: object) -> str:
    return " ".join(line.strip() for line in str(message).splitlines())
