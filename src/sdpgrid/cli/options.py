"""The arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

ProblemFile = Annotated[Path, typer.Argument(metavar="FILE", help="An SDPA, SeDuMi or .npz file.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Relax = Annotated[
    bool, typer.Option("--relax", help="Drop integer, rank and indicator constraints.")
]
NoProof = Annotated[bool, typer.Option("--no-proof", help="Prove no bounds.")]
ProofTimeLimit = Annotated[
    float | None, typer.Option(metavar="S", help="Seconds for the proof.  [default: 60]")
]
