"""`subspace`: require y'F(x)y >= 0 for every y in the span of a few directions at once.

Large blocks are reduced to V'F(x)V; small ones are kept whole. The master is solved by Newton
steps on an m by m matrix, so a run that reduces no block is an interior-point run, and says so.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from sdpgrid import interior
from sdpgrid.discretize.subspace.plan import Plan, bytes_needed, cheapest_plan, plan_behind
from sdpgrid.discretize.subspace.rounds import SpectralBundle
from sdpgrid.exceptions import InputError
from sdpgrid.interior.cost import memory_missing
from sdpgrid.model.problem import Problem
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution, Status
from sdpgrid.tracking.divergence import may_have_diverged
from sdpgrid.tracking.progress import Stop, memory_shortfall
from sdpgrid.tracking.tracker import Tracker, run

DEFAULTS: dict[str, Any] = {
    # "auto" reduces the blocks where that should pay, "always" every one that can be, "never" none.
    "reduce": "auto",
}
_REDUCE_CHOICES = ("auto", "always", "never")
# Below this order, the first V would already span most of the block.
_SMALLEST_REDUCED = 16


def check_options(options: Mapping[str, Any]) -> None:
    if options.get("reduce", "auto") not in _REDUCE_CHOICES:
        raise InputError(f"reduce must be auto, always or never, not {options['reduce']!r}")


def takes(settings: Settings) -> frozenset[str]:
    """What `interior` does: the masters keep second-order cones whole."""
    return interior.takes(settings)


def solve(problem: Problem, settings: Settings) -> Solution:
    return run(problem, settings, "subspace", search)


def search(tracker: Tracker) -> None:
    problem = tracker.problem
    choice = {**DEFAULTS, **tracker.settings.options}["reduce"]
    if _answers_from_start(tracker, choice):
        return
    whole_fits = not memory_missing(problem, tracker.settings)
    plan = _plan(problem, choice, whole_fits=whole_fits)
    shortfall = memory_shortfall(bytes_needed(problem, plan.reduced), tracker.settings)
    if shortfall and not whole_fits:
        raise Stop(
            Status.TOO_LARGE,
            f"the Newton steps for m = {problem.m} need {shortfall}; "
            "`moving` stores no Newton matrix",
        )
    may_keep_whole = whole_fits and not (plan.reduced and choice == "always")
    if plan.reduced and not shortfall:
        # A failed factorisation means diverging iterates, which is a stall like any other.
        with suppress(np.linalg.LinAlgError):
            bundle = SpectralBundle(tracker, plan)
            bundle.start_cold()
            bundle.run()
        if tracker.is_answered or tracker.acceptance.offer_best():
            return
        tracker.message = "the reduced rounds stalled"
        tracker.acceptance.divergence.has_stalled = True
    if may_keep_whole:
        tracker.message = ""
        interior.search(tracker)


def _answers_from_start(tracker: Tracker, choice: str) -> bool:
    """Whole blocks cannot use a start, and one that fails leaves a cold run to follow."""
    problem, start = tracker.problem, tracker.start
    if start is None or start.x is None or may_have_diverged(start.x):
        return False
    if choice == "auto" and start.method == "subspace" and start.dual is not None:
        plan = plan_behind(problem, start.dual)
    else:
        whole_fits = not memory_missing(problem, tracker.settings)
        plan = _plan(problem, choice, whole_fits=whole_fits, is_warm=True)
    if not plan.reduced or memory_shortfall(bytes_needed(problem, plan.reduced), tracker.settings):
        return False
    with suppress(np.linalg.LinAlgError):
        bundle = SpectralBundle(tracker, plan)
        if bundle.start_warm(start.x, start.dual):
            tracker.details["warm_start"] = True
            bundle.run()
    return tracker.is_answered


def _plan(problem: Problem, choice: str, *, whole_fits: bool, is_warm: bool = False) -> Plan:
    if choice == "auto":
        return cheapest_plan(problem, whole_fits=whole_fits, is_warm=is_warm)
    large = [k for k, block in enumerate(problem.psd_blocks) if block.order >= _SMALLEST_REDUCED]
    return Plan(large if choice == "always" else ())
