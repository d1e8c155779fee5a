"""Our own methods in turn: chosen by the problem's shape, with the next one at a stall."""

from collections.abc import Collection, Iterator
from functools import partial
from typing import NamedTuple

from sdpgrid import interior
from sdpgrid.certify.verifier import SLACK
from sdpgrid.cones.base import HERMITIAN, PSD
from sdpgrid.discretize import moving, subspace
from sdpgrid.discretize.subspace.plan import bytes_needed, expected_cost
from sdpgrid.linalg.clock import stopped
from sdpgrid.model.problem import Problem
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution, Status
from sdpgrid.model.statement import MODEL
from sdpgrid.solvers.base import Solver
from sdpgrid.tracking.acceptance import Origin
from sdpgrid.tracking.progress import Stop, memory_shortfall
from sdpgrid.tracking.tracker import Search, Tracker, run
from sdpgrid.transforms.routes import Route, obstacle

METHODS = ("moving", "subspace", "exchange")
"""`subspace` is `interior` wherever it reduces no block."""
DIAGNOSE = "`sdpgrid diagnose` tells if the problem is ill-posed"
# Operations of `subspace` (a tenth of a second's worth) below which nothing is tried before it.
_TRIVIAL = 2e9
# Operations (some seconds' worth) below which Newton steps may be called cheap.
_CHEAP = 1e11
# Operations (some minutes' worth) above which a method without a Newton matrix is tried first.
_FORBIDDING = 1e13
# Below this order of its largest block, no problem is restated for the sake of `moving`.
_LARGE_ORDER = 50
# From this order and m on, Newton steps are never the quicker way with a fixed diagonal.
_PLAINLY_LARGE = 200
# With more constraints than this to a row of Z, Newton steps cost far more than Z itself.
_CONSTRAINTS_A_ROW = 4
# Cutting planes need rounds in proportion to m squared.
_FEW_VARIABLES = 30


class Reason(NamedTuple):
    """Why a method takes its place in the order."""

    words: str
    is_guess: bool = False
    """Then the others still follow if it ends just short, and it gets less time."""


TOO_COSTLY = Reason("a Newton matrix would be too costly")
LOW_RANK = Reason("the cost is a trace, which favours a low rank", is_guess=True)
MADE_START = Reason("it made the start", is_guess=True)


class OwnMethods(Solver):
    """They share one standard form, and the best point so far."""

    name, origin, dualises = "auto", "sdpgrid", True

    def __init__(
        self,
        methods: Collection[str] = METHODS,
        *,
        stalled: bool = False,
        reason: Reason | None = None,
    ) -> None:
        """`stalled` says that one of them has failed, and `reason` why `moving` goes first."""
        self._methods, self._stalled, self._reason = methods, stalled, reason

    def takes(self, settings: Settings) -> Collection[str]:
        return interior.takes(settings)

    def solve(self, model: Problem, settings: Settings) -> Solution:
        search = partial(_search, methods=self._methods, stalled=self._stalled, first=self._reason)
        return run(model, settings, "auto", search)


def route(problem: Problem, settings: Settings) -> Route | None:
    """To the problem that our methods get; None if it has a cone that they lack."""
    if obstacle(problem.features, interior.takes(settings)):
        return None
    native = Route(problem, interior.takes(settings), dualises=True)
    given = native.problem
    # `moving` knows only blocks, so cones become arrows where it is the one hope.
    if given.cones and given.psd_blocks and operations(given).cost > _FORBIDDING:
        return _route_to_blocks(problem)
    return native


def moving_route(problem: Problem, native: Route) -> Route:
    """Another route, where small cones or many inequalities hide that `moving` suits."""
    given = native.problem
    order = max((block.order for block in given.psd_blocks), default=0)
    has_bounds = len(given.g) > order and not native.name and problem.statement.form == MODEL
    if order < _LARGE_ORDER or len(given.h) > order or not (given.cones or has_bounds):
        return native
    if operations(given).cost <= _TRIVIAL:
        return native
    other = _route_to_blocks(problem)
    return other if reason_for_moving(other.problem, operations(other.problem)) else native


def _route_to_blocks(problem: Problem) -> Route:
    return Route(problem, {PSD, HERMITIAN}, dualises=True, clips_bounds=True)


class Operations(NamedTuple):
    """What `subspace` should take, and whether it would reduce a block."""

    cost: float
    reduces: bool


def operations(problem: Problem) -> Operations:
    return Operations(*expected_cost(problem))


def made_start(method: str, settings: Settings) -> bool:
    """Whether this is a re-solve from that method's answer. No estimate is then needed."""
    return settings.start is not None and settings.start.method == method


def plain_reason_for_moving(problem: Problem) -> Reason | None:
    """For a large block whose constraints normalising mostly keeps: no estimate is then needed."""
    order = max((block.order for block in problem.psd_blocks), default=0)
    if problem.cones or not min(order, problem.m) >= _PLAINLY_LARGE or problem.m > 2 * problem.n:
        return None
    fit = moving.suits(problem)
    return Reason(fit.reason) if fit and 2 * fit.kept > problem.m else None


def reason_for_moving(problem: Problem, newton: Operations) -> Reason | None:
    """What in the constraints makes `moving` the first choice."""
    cost, reduces = newton
    fit = moving.suits(problem) if cost > _TRIVIAL and not problem.cones else None
    # With few variables, a fixed trace is just an eigenvalue problem, which `subspace` is made for.
    # But where normalising keeps most constraints, `moving` has little left to do.
    if fit and (2 * fit.kept > problem.m > 2 or not (reduces and 10 * cost < _FORBIDDING)):
        return Reason(fit.reason)
    if cost > _CHEAP and not reduces and _seeks_low_rank(problem):
        return LOW_RANK if cost <= _FORBIDDING else TOO_COSTLY
    return None


def _seeks_low_rank(problem: Problem) -> bool:
    """As matrix completion and phase retrieval do, from many measurements of a large Z."""
    if problem.cones or problem.m <= _CONSTRAINTS_A_ROW * problem.n:
        return False
    is_large = any(block.order >= _LARGE_ORDER for block in problem.psd_blocks)
    return is_large and moving.minimises_trace(problem)


def _reason_for_newton_steps(newton: Operations) -> str:
    if newton.reduces:
        return "the blocks are large beside m"
    is_cheap = newton.cost < _CHEAP
    return "Newton steps are cheap at this size" if is_cheap else "no grid suits the data"


def _search(
    tracker: Tracker, methods: Collection[str], stalled: bool, first: Reason | None
) -> None:
    story, acceptance = [], tracker.acceptance
    refusals: list[Stop] = []
    acceptance.divergence.has_stalled = stalled
    for name, method, reason in _candidates(tracker, methods, first):
        acceptance.origin, tracker.message = Origin(name), ""
        story.append(f"{name}, as {reason.words}")
        tracker.details["choice"] = "; then ".join(story)
        if tracker.settings.on_route:
            tracker.settings.on_route(story[-1])
        try:
            method(tracker)
        except Stop as stop:
            if stop.status != Status.TOO_LARGE:
                raise
            tracker.message = str(stop)
            refusals.append(stop)
        else:
            acceptance.divergence.has_stalled = True
        if tracker.is_answered:
            return
        if acceptance.best_error <= SLACK * tracker.settings.tol and not reason.is_guess:
            # Rounding stopped it just short, or x diverged: the others would fare worse.
            tracker.message = f"{name} stalled; {DIAGNOSE}"
            return
        story[-1] += f", which gave up ({tracker.message or 'no progress'})"
    tracker.details["choice"] = "; then ".join(story)
    if refusals and len(refusals) == len(story):
        tracker.message = ""
        raise refusals[-1]
    tracker.message = f"every method stalled; {DIAGNOSE}"


def _candidates(
    tracker: Tracker, methods: Collection[str], first: Reason | None
) -> Iterator[tuple[str, Search, Reason]]:
    """Methods in the order to try them, each with the reason for its place."""
    problem = tracker.problem
    may_move, newton = "moving" in methods and not problem.cones, None
    goes_on = "subspace" in methods and made_start("subspace", tracker.settings)
    if may_move and made_start("moving", tracker.settings):
        first = MADE_START
    if may_move and not goes_on and not (first := first or plain_reason_for_moving(problem)):
        newton = operations(problem)
        is_forbidding = newton.cost > _FORBIDDING or "subspace" not in methods
        first = reason_for_moving(problem, newton) or (TOO_COSTLY if is_forbidding else None)
    if first:
        yield "moving", moving.search, first
    if goes_on:
        yield "subspace", subspace.search, Reason(MADE_START.words)
    elif "subspace" in methods:
        newton = newton or operations(problem)
        reason = "it needs no structure" if first else _reason_for_newton_steps(newton)
        yield "subspace" if newton.reduces else "interior", subspace.search, Reason(reason)
    if may_move and not first:
        yield "moving", moving.search, Reason("it needs no interior")
    # Where Newton steps on whole blocks have failed, cutting planes only crawl.
    is_small = "exchange" in methods and problem.m <= _FEW_VARIABLES and not problem.cones
    if is_small and memory_shortfall(bytes_needed(problem, []), tracker.settings):
        with stopped():  # It is seldom needed, and HiGHS would slow every start.
            from sdpgrid.discretize import exchange
        yield "exchange", exchange.search, Reason("there are few variables")
