"""The objective error, and what it is measured from: never a solver's own value."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from sdpgrid.harness.record.statements import offset

PROVED = "proved"
"""The kind of a reference that is the middle of a proved enclosure."""
# An answer is wrong at this relative distance, so a wider enclosure cannot tell right from wrong.
_WIDEST_REFERENCE = 1e-4


def objective_error(value: float, optimum: float, offset: float = 0.0) -> float:
    """Relative to the optimum that the author sees, which has a constant that (P) lacks."""
    return abs(value - optimum) / (1 + abs(optimum + offset))


class Enclosure(NamedTuple):
    """The optimum lies in [lower, upper]. A known one is both ends."""

    lower: float = -math.inf
    upper: float = math.inf
    offset: float = 0.0
    """For `objective_error`."""

    @property
    def middle(self) -> float:
        return self.lower / 2 + self.upper / 2

    @property
    def is_reference(self) -> bool:
        return self.lower <= self.upper and self.largest_error(self.lower) <= _WIDEST_REFERENCE

    def largest_error(self, value: float) -> float:
        """The most that the value's objective error can be."""
        if math.isinf(self.lower) or math.isinf(self.upper):
            return math.inf
        # The divisor is least at 0, so that may be worse than both ends.
        optima = self.lower, self.upper, min(max(-self.offset, self.lower), self.upper)
        return max(objective_error(value, optimum, self.offset) for optimum in optima)

    def least_error(self, value: float) -> float:
        """The error if the optimum is as near to the value as it can be."""
        return objective_error(value, min(max(value, self.lower), self.upper), self.offset)


def proved_enclosure(
    rows: Sequence[Mapping[str, Any]], lower: str = "lower_bound", upper: str = "upper_bound"
) -> Enclosure:
    """What two columns of proved bounds, in rows of one problem, establish together."""
    return Enclosure(
        max(_finite(row.get(lower) for row in rows), default=-math.inf),
        min(_finite(row.get(upper) for row in rows), default=math.inf),
        offset(rows[0]),
    )


def _finite(values: Iterable[object]) -> list[float]:
    return [value for value in values if isinstance(value, int | float) and math.isfinite(value)]
