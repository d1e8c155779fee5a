"""How a file or a model states its problem, and so what a value of (P) means to its author."""

import math
from fractions import Fraction
from typing import NamedTuple

from sdpgrid.linalg.rigorous import float_above, float_below
from sdpgrid.model.solution import Status

LMI, DUAL, MODEL = "lmi", "dual", "model"
OPPOSITE = {Status.INFEASIBLE: Status.UNBOUNDED, Status.UNBOUNDED: Status.INFEASIBLE}
"""What a status of (P) says of (D), and the other way round."""


class Statement(NamedTuple):
    """The author's objective is `sign` times that of (P), plus the constant."""

    sense: str = "min"
    """Or "max"."""
    constant: float = 0.0
    form: str = LMI
    """ "lmi" states (P), and "dual" states (D), as a SeDuMi file does. "model" has the variables
    of (P) but means neither side, so a solver that knows only these two may take the smaller."""

    @property
    def sign(self) -> float:
        return -1.0 if (self.sense == "max") != (self.form == DUAL) else 1.0

    def value(self, objective: float | None) -> float | None:
        return None if objective is None else self.sign * objective + self.constant

    def objective(self, value: float) -> float:
        """The inverse of `value`."""
        return self.sign * (value - self.constant) + 0.0

    def status(self, status: Status) -> Status:
        return OPPOSITE.get(status, status) if self.form == DUAL else status

    def bounds(self, lower: float, upper: float) -> tuple[float, float]:
        """From bounds on (P), rounded outwards. A side without a proof stays infinite."""
        if self.sign < 0:
            lower, upper = -upper, -lower
        constant = Fraction(self.constant)
        return (
            float_below(Fraction(lower) + constant) if constant and math.isfinite(lower) else lower,
            float_above(Fraction(upper) + constant) if constant and math.isfinite(upper) else upper,
        )
