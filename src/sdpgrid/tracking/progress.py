"""A run's limits and its record of rounds, and the test for a stall."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import numpy as np
import psutil

from sdpgrid.linalg.clock import now
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Round, Status

# Asking the system for its free memory takes longer than solving a problem of this many bytes.
_SURELY_FREE = 1 << 24


class Stop(Exception):
    """Ends a search with this status. The best point so far is returned."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status = status


class Progress:
    """The clock and the history of one run. Values are in the user's units."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._start = settings, now()
        self.history: list[Round] = []
        self.lower: float | None = None
        self.upper: float | None = None
        """The best estimates so far of the optimum from below and from above."""
        self.stop: Stop | None = None
        """What ended the last `guarded` search early."""

    @property
    def seconds(self) -> float:
        return now() - self._start

    def seconds_left(self) -> float:
        return (self._settings.time_limit or math.inf) - self.seconds

    def check_clock(self) -> None:
        """Raise `Stop` at the time limit. Cheap enough for inner loops."""
        if self.seconds_left() < 0:
            self.out_of_time()

    def out_of_time(self) -> NoReturn:
        limit = self._settings.time_limit
        raise Stop(Status.TIME_LIMIT, f"stopped at the time limit of {limit:g} s")

    def check_limits(self) -> None:
        """Raise `Stop` if there is to be no further round."""
        self.check_clock()
        if len(self.history) >= (self._settings.max_iterations or math.inf):
            message = f"stopped after {len(self.history)} rounds; raise max_iterations"
            raise Stop(Status.ITERATION_LIMIT, message)

    def note_estimates(self, lower: float | None, upper: float | None) -> None:
        self.lower = max((v for v in (self.lower, lower) if v is not None), default=None)
        self.upper = min((v for v in (self.upper, upper) if v is not None), default=None)

    def record(self, objective: float | None, violation: float, grid_size: int) -> None:
        bounds = self.lower, self.upper
        self.pass_on(Round(self.seconds, objective, *bounds, float(violation), grid_size))

    def pass_on(self, entry: Round) -> None:
        self.history.append(entry)
        if self._settings.on_round:
            self._settings.on_round(entry)

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Turns a limit, Ctrl-C or a lack of memory into `stop`, so that no point is lost."""
        self.stop = None
        try:
            # Iterates may overflow on ill-posed problems; the verifier deals with that.
            with np.errstate(all="ignore"):
                yield
        except Stop as stop:
            self.stop = stop
        except KeyboardInterrupt:
            self.stop = Stop(Status.TIME_LIMIT, "interrupted")
        except MemoryError:
            self.stop = Stop(Status.MEMORY_LIMIT, "ran out of memory")


class Stall:
    """Counts the rounds since one of a method's measures of progress last halved."""

    def __init__(self, patience: float) -> None:
        self.idle = 0
        self.patience = patience
        """The count at which the method has stalled. A method may change it as it goes."""
        self._records: dict[str, float] = {}

    def restart(self) -> None:
        self.idle, self._records = 0, {}

    def note(self, **measures: float) -> None:
        """Call once a round."""
        self.idle += 1
        for name, value in measures.items():
            if value < self._records.get(name, math.inf) / 2:
                self._records[name], self.idle = value, 0


def memory_shortfall(needed: float, settings: Settings) -> str | None:
    """Why that many bytes cannot be had, or None if they can."""
    if settings.memory_limit is None and needed < _SURELY_FREE:
        return None
    allowed = settings.memory_limit or psutil.virtual_memory().available
    if needed <= allowed:
        return None
    advice = "; raise memory_limit" if settings.memory_limit else ""
    return f"about {needed / 1e9:.3g} GB where {allowed / 1e9:.3g} GB are available{advice}"
