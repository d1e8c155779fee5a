"""What `solve` and `verify` share: the way from an answer to its record."""

import math
from typing import TYPE_CHECKING, NamedTuple

from sdpgrid.exceptions import InputError
from sdpgrid.linalg.clock import now

if TYPE_CHECKING:
    from sdpgrid.certify.proof import Proof
    from sdpgrid.certify.verifier import Errors
    from sdpgrid.model.problem import Problem
    from sdpgrid.model.solution import Solution

NO_ANSWER = 1
NOT_ASKED = "--no-proof was given"


class Judged(NamedTuple):
    """An answer with the verifier's verdict and its proof."""

    solution: "Solution"
    """With the bounds of this proof, and no others."""
    errors: "Errors"
    proof: "Proof"
    proof_seconds: float | None


def checked_proof_limit(seconds: float | None) -> float:
    from sdpgrid.certify.proof import TIME_LIMIT

    if seconds is not None and not 0 < seconds < math.inf:
        raise InputError(f"--proof-time-limit must be a positive number of seconds, not {seconds}")
    return seconds or TIME_LIMIT


def judge(
    problem: "Problem", solution: "Solution", errors: "Errors", time_limit: float, why_not: str
) -> Judged:
    """Prove what can be, unless `why_not` gives a reason, and let the proof overrule `errors`."""
    from sdpgrid.certify.proof import Proof, overruled, with_proof
    from sdpgrid.model.solution import with_bounds_as_estimates

    start = now()
    solution = with_bounds_as_estimates(solution)
    proof = Proof(reason=why_not) if why_not else _prove(problem, solution, time_limit)
    seconds = None if why_not else now() - start
    return Judged(
        with_proof(solution, lambda: proof), overruled(errors, solution, proof), proof, seconds
    )


def _prove(problem: "Problem", solution: "Solution", time_limit: float) -> "Proof":
    """Whatever ends the proof, the answer is still to be printed."""
    from sdpgrid.certify.proof import Proof

    try:
        from sdpgrid.diagnosis.proving import prove

        return prove(problem, solution, time_limit=time_limit)
    except KeyboardInterrupt:
        return Proof(reason="the proof was interrupted")
    except Exception as error:
        return Proof(reason=f"the proof failed: {type(error).__name__}: {error}".removesuffix(": "))
