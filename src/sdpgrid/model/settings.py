"""The settings that every solver understands."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from sdpgrid.exceptions import InputError
from sdpgrid.model.solution import Round, Solution


@dataclass(frozen=True)
class Settings:
    """The tolerance, the limits and the options of one solve."""

    tol: float = 1e-6
    """The largest DIMACS error wanted."""
    time_limit: float | None = None
    """Seconds. A solver stops itself at its next chance; only the harness kills."""
    max_iterations: int | None = None
    """Rounds or iterations. None leaves the solver's own limit."""
    seed: int = 0
    threads: int | None = None
    """For solvers with a thread pool of their own. None leaves their default."""
    memory_limit: int | None = None
    """Bytes that a solver may plan to use. None means what the machine has free."""
    on_round: Callable[[Round], None] | None = None
    """Called after each round of one of our methods, and of a peer under `auto`."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """The solver's own options, over its defaults."""
    on_route: Callable[[str], None] | None = None
    """Called when `auto` turns to a route, with its name and the reason."""
    start: Solution | None = None
    """An earlier solution, of a problem of the same shape, to go on from."""

    def __post_init__(self) -> None:
        if not _is(Real, self.tol) or not 0 < self.tol < 1:
            raise InputError(f"tol must lie between 0 and 1, not {self.tol!r}")
        limit = self.time_limit
        if limit is not None and not (_is(Real, limit) and 0 < limit < math.inf):
            raise InputError(f"time_limit must be a positive number of seconds, not {limit!r}")
        for name in ("max_iterations", "threads", "memory_limit"):
            value = getattr(self, name)
            if value is not None and not (_is(Integral, value) and value > 0):
                raise InputError(f"{name} must be a positive whole number, not {value!r}")
        if not _is(Integral, self.seed) or self.seed < 0:
            raise InputError(f"seed must be a whole number from 0 up, not {self.seed!r}")
        if not (self.start is None or isinstance(self.start, Solution)):
            raise InputError(f"start must be a Solution, not {type(self.start).__name__}")


def _is(kind: type, value: object) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)
