"""The grid that the problem chooses: LPs over the low eigenvectors of F at trial points."""

from typing import Any

from sdpgrid.discretize.exchange.rounds import CuttingPlanes
from sdpgrid.model.problem import Problem
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution
from sdpgrid.tracking.tracker import Tracker, run

NAME = "exchange"
DEFAULTS: dict[str, Any] = {}


def solve(problem: Problem, settings: Settings) -> Solution:
    return run(problem, settings, NAME, search)


def search(tracker: Tracker) -> None:
    CuttingPlanes(tracker).optimise()


def show_unbounded(problem: Problem, settings: Settings) -> Solution:
    """Only the search for an improving ray, and for a feasible x once there is one."""

    def rays_only(tracker: Tracker) -> None:
        rounds = CuttingPlanes(tracker)
        (rounds.optimise if tracker.acceptance.feasibility_only else rounds.find_direction)()

    return run(problem, settings, NAME, rays_only)
