"""A line for each round of a method."""

import sys
from collections.abc import Callable
from itertools import count

from sdpgrid.model.solution import Round

_ROW = "{:>5} {:>9} {:>16} {:>16} {:>16} {:>10} {:>7}"
_HEADER = _ROW.format(
    "round", "seconds", "objective", "lower estimate", "upper estimate", "violation", "points"
)


def round_printer() -> Callable[[Round], None]:
    """An `on_round` that writes to standard error, under a header."""
    numbers = count(1)

    def show(record: Round) -> None:
        number = next(numbers)
        if number == 1:
            print(_HEADER, file=sys.stderr)
        values = (record.objective, record.lower_bound, record.upper_bound)
        cells = ["-" if value is None else f"{value:.9g}" for value in values]
        seconds, violation = f"{record.seconds:.3f}", f"{record.violation:.1e}"
        print(_ROW.format(number, seconds, *cells, violation, record.grid_size), file=sys.stderr)

    return show
