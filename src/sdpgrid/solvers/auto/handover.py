"""The calls of a peer on behalf of `auto`, with no CVXPY between."""

from sdpgrid.model.problem import Problem
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution, Status, changed
from sdpgrid.solvers.peers.conic import ConicData, ConicPeer, Iteration
from sdpgrid.tracking.progress import Progress
from sdpgrid.transforms.dualising import DUALISED
from sdpgrid.transforms.routes import Route
from sdpgrid.transforms.table import Table

# Hasty steps seldom reach a tolerance below this.
_FINEST_HASTY = 5e-9
# From this order of the blocks on, (D) saves more time than it takes to write.
_DUALISED_ORDER = 7


class Handover:
    """The problem is converted once, and SCS goes on from where its last call ended."""

    def __init__(
        self,
        peer: ConicPeer,
        problem: Problem,
        settings: Settings,
        progress: Progress,
        table: Table | None = None,
    ) -> None:
        """The problem's `table` speeds the conversion for Clarabel."""
        self._peer, self._progress = peer, progress
        self._settings = changed(settings, options=peer.defaults)
        self._route = Route(problem, peer.takes(self._settings))
        self._table = None if self._route.name else table
        self._data: ConicData | None = None
        self._first_round = len(progress.history)
        self._last: Iteration | None = None
        self.iterations = 0
        self.status: Status | None = None
        self.tol = settings.tol
        """What the peer is asked for next."""

    @property
    def residual(self) -> float:
        """The peer's own measure of its last point, which its tolerance applies to."""
        return float("inf") if self._last is None else self._last.residual

    def call(self, iterations: float) -> Solution:
        """The peer's claim. After Ctrl-C or at the time limit, its status is `time_limit`."""
        # Spare digits are asked for only where a call costs little, and so does a second one.
        if self.status is None and _FINEST_HASTY <= self.tol < self._settings.tol:
            claim = self._call(iterations, is_hasty=True)
            iterations -= self.iterations
            is_stuck = claim.status == Status.INACCURATE and self.residual > self._settings.tol
            if not is_stuck or iterations < 1:
                return claim
        return self._call(iterations, is_hasty=False)

    def _call(self, iterations: float, *, is_hasty: bool) -> Solution:
        data = self._converted(is_hasty)
        peer, problem, seconds = self._peer, self._route.problem, self._progress.seconds_left()
        settings = changed(
            self._settings,
            tol=self.tol,
            options={**self._settings.options, **(peer.hasty_options if is_hasty else {})},
            time_limit=None if seconds == float("inf") else max(seconds, 1e-6),
            max_iterations=None if iterations == float("inf") else max(1, int(iterations)),
        )
        solution = self._route.restore(peer.restore(problem, peer.solve(data, settings)))
        self.iterations, self.status = self.iterations + (solution.iterations or 0), solution.status
        last, is_point = self._last, solution.status == Status.OPTIMAL
        return changed(
            solution,
            method=peer.name,
            bridge=DUALISED if data.is_dual else self._route.name,
            iterations=self.iterations,
            history=tuple(self._progress.history[self._first_round :]),
            lower_estimate=last.dual_objective if last and is_point else None,
            upper_estimate=last.objective if last and is_point else None,
            details={**solution.details, "answered_by": "peer"},
        )

    def _converted(self, is_hasty: bool) -> ConicData:
        """Only a hasty call may get (D), so that the next one is a try of another kind."""
        if self._data is None or self._data.is_dual:
            if self._table:
                dualises = is_hasty and self._table.order >= _DUALISED_ORDER
                self._data = self._peer.convert_table(self._table, dualises=dualises)
            else:
                self._data = self._peer.convert(self._route.problem, self._settings)
            self._data.on_iteration = self._record
        return self._data

    def _record(self, iteration: Iteration) -> None:
        if self._data and self._data.is_dual:
            iteration = iteration.opposite()
        self._last = iteration
        self._progress.record(iteration.objective, iteration.residual, 0)
