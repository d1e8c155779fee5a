"""What a proof establishes, and what that means for a solution and for its verdict."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

from sdpgrid.certify.verifier import SLACK, Errors
from sdpgrid.linalg.digits import rounded_down, rounded_up
from sdpgrid.model.solution import Solution, Status, changed

# A proof's own limits, in seconds and bytes. They suffice for every SDPLIB file tried.
TIME_LIMIT = 60.0
MEMORY_LIMIT = 2 * 10**9


@dataclass(frozen=True)
class Proof:
    """The optimum of (P), for the data exactly as stored, lies in [lower, upper].

    A side without a proof is infinite. Both are +inf where (P) is proved infeasible, and both are
    -inf where it is proved unbounded.
    """

    lower: float = -math.inf
    upper: float = math.inf
    reason: str = ""
    """Why a side has no proof."""

    @property
    def proved(self) -> bool:
        """Both sides are finite, or infeasibility or unboundedness is proved."""
        return self.lower == self.upper or (math.isfinite(self.lower) and math.isfinite(self.upper))


def with_proof(solution: Solution, find: Callable[[], Proof]) -> Solution:
    """The solution with the finite bounds of a proof, which is sought when one is first read."""
    proof = cache(find)

    def bound(side: str, otherwise: float | None) -> Callable[[], float | None]:
        return lambda: value if math.isfinite(value := getattr(proof(), side)) else otherwise

    return changed(
        solution,
        lower_bound=bound("lower", solution.lower_bound),
        upper_bound=bound("upper", solution.upper_bound),
    )


def overruled(errors: Errors, solution: Solution, proof: Proof) -> Errors:
    """The verdict, unless the proof contradicts the answer: a proof has the last word."""
    if not errors.verified or not (reason := _contradiction(solution, proof)):
        return errors
    return replace(errors, verified=False, reason=reason)


def _contradiction(solution: Solution, proof: Proof) -> str:
    if solution.status == Status.INFEASIBLE:
        return "(P) is proved to have a feasible point" if proof.upper < math.inf else ""
    if solution.status == Status.UNBOUNDED:
        return "(P) is proved not to be unbounded" if proof.lower > -math.inf else ""
    value = solution.objective
    # The verdict allows errors of SLACK tol, each of which can move the value by a few times that.
    if value is None or max(proof.lower - value, value - proof.upper) <= (
        SLACK**2 * solution.tol * (1 + abs(value))
    ):
        return ""
    if proof.lower == proof.upper and math.isinf(proof.lower):
        return f"(P) is proved {'infeasible' if proof.lower > 0 else 'unbounded'}"
    if value < proof.lower:
        return f"the optimum is proved to be at least {rounded_down(proof.lower)}"
    return f"the optimum is proved to be at most {rounded_up(proof.upper)}"
