"""What a family's generator returns, and how it refuses a size."""

from typing import NamedTuple

from sdpgrid.exceptions import InputError
from sdpgrid.linalg.arrays import Array
from sdpgrid.model.problem import Problem

# 8 GB of doubles: a mistyped size is refused before it can take the machine down.
_MAX_NUMBERS = 10**9
# Building a sparse block holds about this many numbers for each entry: indices, keys and copies.
SPARSE_COST = 10


class ImpossibleInstance(InputError):
    """The parameters are each valid, but the family has no such member."""


class Generated(NamedTuple):
    """A family's problem, and as much of its optimum as the construction gives."""

    problem: Problem
    reference: float | None = None
    optimal_x: Array | None = None
    optimal_z: Array | None = None


def require_size(numbers: int) -> None:
    if numbers > _MAX_NUMBERS:
        raise ImpossibleInstance(f"its data would take more than {8 * _MAX_NUMBERS // 10**9} GB")
