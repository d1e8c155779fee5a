"""The order of the routes, and the budget of each."""

import math
from collections.abc import Iterator
from dataclasses import replace

from sdpgrid.certify.errors import SLACK
from sdpgrid.model.problem import Problem
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import ANSWERS, Round, Status
from sdpgrid.solvers.auto import own
from sdpgrid.solvers.auto.handover import Handover
from sdpgrid.solvers.auto.judge import Judge, Verdict
from sdpgrid.solvers.auto.outlook import (
    FEWEST_SCS,
    LAST_RESORT,
    OPENING,
    PATIENCE,
    Outlook,
)
from sdpgrid.solvers.peers.clarabel import Clarabel
from sdpgrid.solvers.peers.conic import ConicPeer
from sdpgrid.solvers.peers.scs import Scs
from sdpgrid.solvers.running import FINEST_TOL, passes, run_timed
from sdpgrid.tracking.divergence import LARGE_X, SIZEABLE_X
from sdpgrid.tracking.progress import Progress
from sdpgrid.transforms.table import Table

# x is good only to the root of the gap, and on a tiny problem two more digits cost nothing.
# Iterates stray further from the central path in the exponential and power cones, which get four.
_MORE_DIGITS, _FINEST_SHARPENED = 100.0, 1e-10
# Iterations after which a route that has others behind it, or comes after them, is given up.
_MOST_CLARABEL, _MOST_SCS = 100, 20_000
# A tiny problem that takes Clarabel more than the first is ill-conditioned, and ours mostly cope
# better. If they do not, it gets the second, and is asked for no spare digits.
_FIRST_CLARABEL, _LAST_CLARABEL = 40, 300
# Only our methods see whether x grows. A sizeable x is put to them if that takes these seconds.
_MOMENT = 0.1


class Portfolio:
    """Iterating tries one route after another, and gives each one's verdict."""

    def __init__(self, problem: Problem, settings: Settings, progress: Progress) -> None:
        self._problem, self._settings, self._progress = problem, settings, progress
        self._outlook = Outlook(problem, settings, progress, self._tell)
        self._judge = Judge(problem, settings.tol)
        self._own_methods, self._has_stalled = set(own.METHODS), False
        self._has_point = False
        """A peer's point has passed the verifier, and was only doubted."""
        self._scs: Handover | None = None
        self.story: list[str] = []
        """Each route that was tried with its reason, and each that did not fit."""

    def __iter__(self) -> Iterator[Verdict]:
        if own.made_start("subspace", self._settings) and self._outlook.own_route:
            yield self._own()
        elif reason := self._outlook.plain_reason_for_moving():
            yield self._moving(2 * self._outlook.dense_seconds(), reason)
        if is_tiny := self._outlook.is_tiny():
            yield self._clarabel_at_once()
        elif self._outlook.is_scs_first():
            self._tell("scs, as m is near the number of the blocks' entries")
            yield self._calls(self._scs_handover(), OPENING)
        clarabel = math.inf if is_tiny else self._outlook.clarabel_seconds
        newton = self._outlook.own_seconds
        sure = min(newton, clarabel)
        if not is_tiny:
            yield from self._without_newton_matrix(sure)
        for seconds, is_own in sorted([(newton, True), (clarabel, False)]):
            is_first = seconds == sure < math.inf
            if is_own and not self._own_methods:
                continue
            if is_first or seconds < max(LAST_RESORT, PATIENCE * self._progress.seconds):
                yield self._own() if is_own else self._clarabel(_why_clarabel(is_first, newton))
        if is_tiny and not self._has_point:
            yield self._clarabel("it may do better with more time", iterations=_LAST_CLARABEL)
        if not (self._has_point or (self._scs and sure == math.inf)) and self._may_go_on():
            iterations = self._outlook.scs_cost.iterations(max(_MOMENT, 3 * self._progress.seconds))
            if (iterations := min(iterations, _MOST_SCS)) > FEWEST_SCS / 3:
                self._tell(f"scs, as the last route, for {iterations:.0f} iterations")
                yield self._calls(self._scs_handover(), iterations)
        if newton == math.inf and self._outlook.own_route:
            # Where no Newton matrix fits, that leaves `moving`, or else the reason why not.
            self._own_methods.add("moving")
            yield self._own()

    def _without_newton_matrix(self, sure: float) -> Iterator[Verdict]:
        """`moving` and SCS, which may be far quicker than the `sure` seconds, or never end."""
        if "moving" in self._own_methods and (reason := self._outlook.reason_for_moving(sure)):
            share = 0.5 if reason.is_guess else 1.0
            yield self._moving(share * self._outlook.moving_budget(sure), reason)
        # An estimate can be too high, so only a clear excess leaves all the time to SCS.
        budget = sure if sure < 2 * self._progress.seconds_left() else math.inf
        if self._outlook.is_worth_scs(budget) and self._may_go_on():
            yield from self._first_order(budget)

    def _tell(self, words: str) -> None:
        self.story.append(words)
        if self._settings.on_route:
            self._settings.on_route(words)

    def _moving(self, seconds: float, reason: own.Reason) -> Verdict:
        seconds = max(1.0, seconds)
        solution, is_verified = self._own(reason, seconds)
        is_stopped = "interrupted" in solution.message or self._progress.seconds_left() <= 0
        if solution.status == Status.TIME_LIMIT and not is_stopped:
            self.story[-1] += f", which used up its {seconds:.2g} s"
            solution = replace(solution, status=Status.INACCURATE)
        return Verdict(solution, is_verified and not reason.is_guess)

    def _own(self, for_moving: own.Reason | None = None, seconds: float = math.inf) -> Verdict:
        """The methods that are left, or with a reason `for_moving` that one alone."""
        route = self._outlook.moving_route if for_moving else self._outlook.own_route
        assert route is not None
        progress, methods = self._progress, {"moving"} if for_moving else self._own_methods
        self._own_methods = self._own_methods - methods
        seconds, start = max(min(seconds, progress.seconds_left()), 1e-6), progress.seconds

        def later(record: Round) -> Round:
            return record._replace(seconds=start + record.seconds)

        settings = replace(
            self._settings,
            time_limit=None if seconds == math.inf else seconds,
            on_round=lambda record: progress.pass_on(later(record)),
        )
        solver = own.OwnMethods(methods, stalled=self._has_stalled, reason=for_moving)
        solution = run_timed(solver, self._problem, settings, route=route)
        solution = replace(solution, history=tuple(map(later, solution.history)))
        self.story.append(str(solution.details.get("choice", "presolve alone")))
        if solution.status != Status.INACCURATE:
            return Verdict(solution, solution.status in ANSWERS)
        self._has_stalled = True
        return Verdict(solution, passes(self._problem, solution))

    def _clarabel_at_once(self) -> Verdict:
        reason = "the problem is tiny"
        if any(self._problem.cones.nonsymmetric()):
            return self._clarabel(reason, _MORE_DIGITS**2)
        return self._clarabel(reason, _MORE_DIGITS, _FIRST_CLARABEL)

    def _clarabel(
        self, reason: str, sharpness: float = 1.0, iterations: int = _MOST_CLARABEL
    ) -> Verdict:
        self._tell(f"clarabel, as {reason}")
        peer = self._handover(Clarabel(), self._judge.table)
        peer.tol = min(peer.tol, max(peer.tol / sharpness, _FINEST_SHARPENED))
        return self._calls(peer, iterations)

    def _first_order(self, seconds: float) -> Iterator[Verdict]:
        """SCS gets what Newton steps would take, which at worst doubles the time. It gets only a
        third of that, unless it has half the digits by then.
        """
        scs, iterations = self._scs_handover(), self._outlook.scs_cost.iterations(seconds)
        if iterations == math.inf:
            self._tell("scs, as no route with a Newton matrix fits the limits")
            yield self._calls(scs, iterations)
            return
        trial = max(iterations / 3, FEWEST_SCS)
        for end, residual in ((trial, math.inf), (iterations, math.sqrt(self._settings.tol))):
            if (
                scs.iterations + FEWEST_SCS / 3 <= end
                and scs.residual <= residual
                and self._may_go_on()
            ):
                more = f"{end - scs.iterations:.0f} {'more ' * bool(scs.iterations)}iterations"
                self._tell(f"scs, as {more} cost less than Newton steps")
                yield self._calls(scs, end - scs.iterations)

    def _scs_handover(self) -> Handover:
        self._scs = self._scs or self._handover(Scs())
        return self._scs

    def _handover(self, peer: ConicPeer, table: Table | None = None) -> Handover:
        return Handover(peer, self._problem, self._settings, self._progress, table)

    def _may_go_on(self) -> bool:
        """Whether SCS fits, and has so far been stopped by nothing but its budget."""
        if self._scs is None:
            return self._outlook.scs_fits
        is_allowed = self._scs.iterations < (self._settings.max_iterations or math.inf)
        return is_allowed and self._scs.status in (None, Status.ITERATION_LIMIT)

    def _calls(self, peer: Handover, iterations: float) -> Verdict:
        """Again at a tighter tolerance, for as long as the verifier refuses its `optimal`."""
        end = min(peer.iterations + iterations, self._settings.max_iterations or math.inf)
        while True:
            claim = peer.call(end - peer.iterations)
            if claim.status == Status.TIME_LIMIT or (
                claim.status == Status.ITERATION_LIMIT and peer.residual > SLACK * peer.tol
            ):
                return Verdict(claim, False)
            verdict = self._judge.verdict(claim, stalled=self._has_stalled, large=self._large_x)
            self._has_point |= verdict.is_verified
            if verdict.is_verified or claim.status != Status.OPTIMAL:
                return verdict
            if peer.tol / 10 < FINEST_TOL or peer.iterations >= end:
                return verdict
            peer.tol /= 10

    def _large_x(self) -> float:
        is_cheap = self._outlook.own_seconds < max(_MOMENT, self._progress.seconds)
        return SIZEABLE_X if is_cheap and "subspace" in self._own_methods else LARGE_X


def _why_clarabel(is_first: bool, newton: float) -> str:
    if not is_first:
        return "it is the next cheapest"
    return "its KKT matrix is sparse" if newton < math.inf else "our methods cannot take this"
