"""The arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

# A shell's exit code for Ctrl-C: 128 + SIGINT.
INTERRUPTED = 130

PROBLEM_HELP = "An SDPA, SeDuMi, CBF or .npz file, or MODEL.py:FUNCTION, which is run."
ProblemFile = Annotated[Path, typer.Argument(metavar="FILE", help=PROBLEM_HELP)]
Out = Annotated[Path, typer.Option(metavar="DIR", help="Where results/ and reports/ go.")]
Jobs = Annotated[int, typer.Option(metavar="N", help="Runs at once on this machine.")]
Rerun = Annotated[bool, typer.Option("--rerun", help="Measure stored runs again.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Relax = Annotated[
    bool, typer.Option("--relax", help="Drop integer, rank and indicator constraints.")
]
NoProof = Annotated[bool, typer.Option("--no-proof", help="Prove no bounds.")]
ProofTimeLimit = Annotated[
    float | None, typer.Option(metavar="S", help="Seconds for the proof.  [default: 60]")
]
