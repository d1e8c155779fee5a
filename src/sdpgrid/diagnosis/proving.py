"""`sdpgrid.prove`."""

from sdpgrid.certify.proof import MEMORY_LIMIT, TIME_LIMIT, Proof
from sdpgrid.model.problem import Problem
from sdpgrid.model.solution import Solution


def prove(
    problem: Problem,
    solution: Solution,
    *,
    time_limit: float | None = TIME_LIMIT,
    memory_limit: int | None = MEMORY_LIMIT,
) -> Proof:
    return Proof(reason="no proof was attempted")
