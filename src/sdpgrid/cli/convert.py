"""`sdpgrid convert`."""

from pathlib import Path
from typing import Annotated

import typer

from sdpgrid.cli import options
from sdpgrid.exceptions import InputError


def command(
    source: Annotated[Path, typer.Argument(metavar="IN", help=options.PROBLEM_HELP)],
    target: Annotated[
        Path,
        typer.Argument(
            metavar="OUT", help="Ends in .dat-s, .mat, .cbf or .npz, and perhaps .gz, .bz2 or .xz."
        ),
    ],
    format: Annotated[
        str | None, typer.Option(help="sdpa, sedumi, cbf or npz, where OUT's name does not tell.")
    ] = None,
    relax: options.Relax = False,
) -> None:
    """Write a problem in another format, and say what that format cannot hold as it is."""
    from sdpgrid import formats
    from sdpgrid.cli.loading import load
    from sdpgrid.formats.targets import SEDUMI

    format = formats.output_format(target, format)
    if source.exists() and target.exists() and target.samefile(source):
        raise InputError(f"{target} is the input, whose comments would be lost; give another name")
    loaded = load(source, relax)
    formats.write(loaded.problem, target, format)
    sign = ""
    if (loaded.format == SEDUMI) != (format == SEDUMI):
        sign = "; SeDuMi's optimal value is minus that of (P)"
    print(f"wrote {target} ({format}, m = {loaded.problem.m}, n = {loaded.problem.n}){sign}")
