"""The paper's method: the LP of a fixed lattice, whose value is a lower bound on (P)."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

from sdpgrid.certify.verifier import Verifier
from sdpgrid.discretize import exchange, lattice
from sdpgrid.discretize.grid.rounds import LatticeProgram
from sdpgrid.discretize.lp.points import lp_shortfall
from sdpgrid.discretize.lp.program import Verdict
from sdpgrid.discretize.lp.rays import infeasibility_ray
from sdpgrid.exceptions import InputError
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import solution_of
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution, Status
from sdpgrid.tracking.acceptance import infeasible
from sdpgrid.tracking.progress import Progress

NAME = "grid"
DEFAULTS: dict[str, Any] = {
    # Each coordinate takes 2h + 2 values.
    "h": 10,
    # "fast" searches the lattice; "literal" builds every row, as the paper does.
    "evaluation": "fast",
    # The LP that HiGHS is given: "primal" for (P3), "dual" for (D3).
    "form": "primal",
    # The largest lattice of one block that is attempted.
    "max_points": 1e12,
}
_CHOICES = {"evaluation": ("fast", "literal"), "form": ("primal", "dual")}
# Beyond this the grid's error, about 1 / h^2, is far below the rounding of a double.
_LARGEST_H = 10**9
# Larger counts would not survive in a table's integer or floating column.
_EXACT_COUNT = 2**53


def check_options(options: Mapping[str, Any]) -> None:
    options = {**DEFAULTS, **options}
    h, limit = options["h"], options["max_points"]
    if isinstance(h, bool) or not isinstance(h, Integral) or not 0 <= int(h) <= _LARGEST_H:
        raise InputError(f"h must be a whole number from 0 to {_LARGEST_H:,}, not {h!r}")
    if isinstance(limit, bool) or not isinstance(limit, Real) or not 1 <= float(limit) <= 1e100:
        raise InputError(f"max_points must be a number from 1 to 1e100, not {limit!r}")
    for name, (first, second) in _CHOICES.items():
        if options[name] not in (first, second):
            raise InputError(f"{name} must be {first!r} or {second!r}, not {options[name]!r}")


def solve(problem: Problem, settings: Settings) -> Solution:
    progress = Progress(settings)
    check_options(settings.options)
    settings = replace(settings, options={**DEFAULTS, **settings.options})
    h = int(settings.options["h"])
    orders = [block.order for block in problem.blocks]
    count = sum(lattice.point_count(n, h) for n in orders)
    refusal = _refusal(problem, settings, count)
    if refusal:
        solution = Solution(Status.TOO_LARGE, message=refusal)
    else:
        solution = _solve_within_limits(problem, settings, progress)
        distances = {
            "hausdorff_bound": lattice.hausdorff_bound(max(orders, default=1), h),
            "hausdorff_estimate": lattice.hausdorff_estimate(max(orders, default=1), h),
        }
        solution = replace(solution, details={**solution.details, **distances})
    points = count if count <= _EXACT_COUNT else None
    return replace(solution, method=NAME, grid_points=points, newton_order=0)


def _refusal(problem: Problem, settings: Settings, count: int) -> str | None:
    h, limit = int(settings.options["h"]), settings.options["max_points"]
    orders = [block.order for block in problem.blocks]
    largest = max(orders, default=1)
    size = f"the grid has {_readable(count)} points at h = {h}"
    adaptive = "the solver exchange, subspace or auto"
    if lattice.point_count(largest, h) > limit:
        smaller = _largest_h(largest, h, limit)
        advice = adaptive if smaller is None else f"h = {smaller}, or {adaptive}"
        return f"{size}, and a block of order {largest} passes max_points = {limit:g}; try {advice}"
    if settings.options["evaluation"] == "literal":
        as_dual = settings.options["form"] == "dual"
        shortfall = lp_shortfall(count, problem.m, settings, as_dual=as_dual)
        advice = f"evaluation=fast, a smaller h, or {adaptive}"
    else:
        shortfall = lp_shortfall(sum(n * n for n in orders), problem.m, settings)
        advice = "the solver auto"
    return shortfall and f"{size}, and its LP {shortfall}; try {advice}"


def _largest_h(n: int, above: int, limit: float) -> int | None:
    """The finest grid within the limit, given that the one at `above` is not."""
    low = -1
    while above - low > 1 and lattice.point_count(n, 0) <= limit:
        middle = (low + above) // 2
        low, above = (middle, above) if lattice.point_count(n, middle) <= limit else (low, middle)
    return low if low >= 0 else None


def _readable(count: int) -> str:
    if count <= _EXACT_COUNT:
        return f"{count:,}"
    # The count may be too large for a float, and too long for str.
    exponent, fraction = divmod(math.log10(count), 1)
    return f"{10**fraction:.1f}e{exponent:.0f}"


def _solve_within_limits(problem: Problem, settings: Settings, progress: Progress) -> Solution:
    rounds = LatticeProgram(problem, settings, progress)
    with progress.guarded():
        solution = _conclude(problem, rounds, rounds.run())
    if progress.stop is not None:
        solution = _latest(rounds, progress.stop.status, str(progress.stop))
    history = tuple(progress.history)
    details = {"lp_rows": len(rounds.program.cuts)}
    return replace(solution, history=history, iterations=len(history), details=details)


def _conclude(problem: Problem, rounds: LatticeProgram, verdict: Verdict) -> Solution:
    if verdict == Verdict.OPTIMAL:
        return _latest(rounds, Status.BOUND, "")
    if verdict == Verdict.INFEASIBLE:
        return _infeasible(problem, rounds)
    if verdict == Verdict.NO_DUAL:
        return _unbounded_or_too_coarse(problem, rounds)
    return _latest(rounds, Status.INACCURATE, "HiGHS could not solve the grid's LP")


def _latest(rounds: LatticeProgram, status: Status, message: str) -> Solution:
    if rounds.latest is None:
        return Solution(status, message=message)
    units, (x, dual, value) = rounds.units, rounds.latest
    solution = solution_of(rounds.problem, status, units.restore_x(x), units.restore_dual(dual))
    return replace(solution, lower_estimate=rounds.user_value(value), message=message)


def _infeasible(problem: Problem, rounds: LatticeProgram) -> Solution:
    vertex = infeasibility_ray(rounds.program, rounds.progress.seconds_left())
    if vertex is not None:
        ray = rounds.units.restore_dual(rounds.program.dual(vertex))
        if answer := infeasible(Verifier(problem), ray, rounds.settings.tol):
            return answer
    rounds.progress.check_clock()
    return Solution(
        Status.INACCURATE, message="the grid's LP seems infeasible, but no ray shows it"
    )


def _unbounded_or_too_coarse(problem: Problem, rounds: LatticeProgram) -> Solution:
    seconds = rounds.progress.seconds_left()
    if seconds > 0:
        limit = None if seconds == math.inf else seconds
        settings = replace(rounds.settings, time_limit=limit, options={}, on_round=None)
        found = exchange.show_unbounded(problem, settings)
        if found.status == Status.UNBOUNDED:
            return Solution(Status.UNBOUNDED, found.x, direction=found.direction)
    message = (
        f"the LP is unbounded at h = {rounds.settings.options['h']}, but (P) was not shown to be; "
        "try a larger h, or the solver auto"
    )
    return Solution(Status.GRID_TOO_COARSE, message=message)
