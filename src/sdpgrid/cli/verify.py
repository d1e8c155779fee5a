"""`sdpgrid verify`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sdpgrid.cli import judging, options

if TYPE_CHECKING:
    from sdpgrid.certify.verifier import Errors
    from sdpgrid.model.problem import Problem
    from sdpgrid.model.solution import Solution


def command(
    file: options.ProblemFile,
    solution_path: Annotated[
        Path, typer.Argument(metavar="SOLUTION", help="Our .npz, or CSDP's solution file.")
    ],
    tol: Annotated[
        float | None,
        typer.Option(metavar="T", help="The largest error wanted.  [default: the .npz's, or 1e-6]"),
    ] = None,
    as_json: options.AsJson = False,
    relax: options.Relax = False,
    no_proof: options.NoProof = False,
    proof_time_limit: options.ProofTimeLimit = None,
) -> None:
    """Verify a stored answer, and prove bounds from it.

    Exits 0 for a verified answer or a grid's bound, 1 without one, and 2 for bad input.
    """
    from sdpgrid import formats
    from sdpgrid.cli.loading import load
    from sdpgrid.cli.solve_output import print_record, warn_of_a_gap
    from sdpgrid.cli.streams import stdout_to_stderr
    from sdpgrid.formats.answers import read_claims
    from sdpgrid.model.settings import Settings

    proof_time_limit = judging.checked_proof_limit(proof_time_limit)
    if tol is not None:
        Settings(tol=tol)
    with stdout_to_stderr():
        loaded = load(file, relax)
        claims = read_claims(solution_path, loaded.problem, formats.sdpa_sizes(file, loaded))
        solution, errors = _best_claim(loaded.problem, claims, tol)
        why_not = judging.NOT_ASKED if no_proof else ""
        judged = judging.judge(loaded.problem, solution, errors, proof_time_limit, why_not)
    print_record(file, loaded, judged, as_json)
    warn_of_a_gap(loaded.problem, solution)
    if not (judged.errors.verified or _is_grid_bound(judged)):
        raise typer.Exit(judging.NO_ANSWER)


def _best_claim(
    problem: "Problem", claims: "list[Solution]", tol: float | None
) -> "tuple[Solution, Errors]":
    """The first that holds, or else the first. No stored value or bound is kept."""
    from sdpgrid.certify.verifier import verify
    from sdpgrid.solvers.running import with_objectives

    verdicts = []
    for claim in claims:
        bare = replace(claim, lower_bound=None, upper_bound=None, tol=tol or claim.tol)
        solution = with_objectives(problem, bare)
        verdicts.append((solution, verify(problem, solution)))
        if verdicts[-1][1].verified:
            return verdicts[-1]
    return verdicts[0]


def _is_grid_bound(judged: judging.Judged) -> bool:
    """A stored status is only a word: Z must be feasible for (D), with the value of x."""
    from sdpgrid.certify.verifier import SLACK
    from sdpgrid.model.solution import Status

    residual, deficit, _, _, gap, _ = judged.errors
    limit = SLACK * judged.solution.tol
    return judged.solution.status == Status.BOUND and all(
        abs(error) <= limit for error in (residual, deficit, gap)
    )
