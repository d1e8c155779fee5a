"""`interior`: the primal-dual interior-point method, which also solves the masters of `subspace`.

It keeps every block whole, so its answers are no credit to discretization.
"""

from typing import Any

from sdpgrid.cones.base import HERMITIAN, PSD, ROTATED, SECOND_ORDER
from sdpgrid.interior.rounds import search
from sdpgrid.model.problem import Problem
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution
from sdpgrid.tracking.tracker import run

__all__ = ["DEFAULTS", "search", "solve", "takes"]

DEFAULTS: dict[str, Any] = {}


def takes(settings: Settings) -> frozenset[str]:
    """The symmetric cones."""
    return frozenset((PSD, HERMITIAN, SECOND_ORDER, ROTATED))


def solve(problem: Problem, settings: Settings) -> Solution:
    return run(problem, settings, "interior", search)
