"""Who is ahead, once the noise of the measurement is allowed for."""

from collections.abc import Callable
from typing import NamedTuple

from sdpgrid.report import words
from sdpgrid.report.study import Cell, Spread

# Runs of one program differ by this factor on an idle machine, even where repeats happen to agree.
MARGIN = 1.1
# Without repeats nothing is known of the spread, so more is asked.
SINGLE_RUN_MARGIN = 1.25
# An external program's memory includes its code and libraries, which are in the others' baseline.
PROGRAM_MIB = 8.0


class Measure(NamedTuple):
    """A cost that solvers are ranked by: its words, and how to read it from a cell."""

    noun: str
    best: str
    axis: str
    floor: float
    """Differences and values below this are not resolved."""
    of: Callable[[Cell], Spread | None]
    show: Callable[[float], str]

    def value(self, cell: Cell) -> float:
        """The median of a cell that is known to have been measured."""
        spread = self.of(cell)
        assert spread is not None
        return spread.median

    def text(self, cell: Cell) -> str:
        spread = self.of(cell)
        return self.show(spread.median) if spread else "not measured"


TIME = Measure("time", "fastest", "solve time (s)", 1e-3, lambda cell: cell.seconds, words.seconds)
MEMORY = Measure(
    "memory", "smallest", "added peak memory (MiB)", 1.0, lambda cell: cell.memory, words.mebibytes
)


def ahead(first: Cell, second: Cell, measure: Measure) -> bool:
    """Whether the first needs less than the second by more than noise."""
    less, more = measure.of(first), measure.of(second)
    if less is None or more is None:
        return False
    return clearly_less(less, more, between(first, second, measure))


def between(first: Cell, second: Cell, measure: Measure) -> Measure:
    """The measure, with the floor that a lead of the first over the second must pass."""
    if measure is MEMORY and second.program and not first.program:
        return measure._replace(floor=PROGRAM_MIB)
    return measure


def clearly_less(less: Spread, more: Spread, measure: Measure) -> bool:
    margin = MARGIN if min(less.repeats, more.repeats) > 1 else SINGLE_RUN_MARGIN
    return less.high < more.low and margin * less.median + measure.floor < more.median


def rivals(contest: list[Cell]) -> list[Cell]:
    """The cells that set out to solve the instance. A fixed grid only bounds it."""
    return [cell for cell in contest if cell.solved or not cell.fixed_grid]


def comparable(contest: list[Cell], measure: Measure) -> bool:
    """Whether every verified cell was measured. No other clock stands in for a missing one."""
    return all(measure.of(cell) for cell in contest if cell.solved)


def others(cell: Cell, contest: list[Cell]) -> list[Cell]:
    """Whom a cell meets head to head: ours meet the rest, and a plug-in meets every solver."""
    if cell.fixed_grid or not (cell.ours or cell.plug_in):
        return []
    return [x for x in rivals(contest) if x.solver != cell.solver and not (x.ours and cell.ours)]


def best(cells: list[Cell], measure: Measure) -> Cell | None:
    """The accepted cell with the least median, whether or not its lead is clear."""
    solved = [cell for cell in cells if cell.accepted and measure.of(cell)]
    return min(solved, key=measure.value, default=None)


def leaders(contest: list[Cell], measure: Measure) -> list[Cell]:
    """The accepted cells that no other is ahead of. One alone is a winner."""
    solved = [cell for cell in contest if cell.accepted]
    return [cell for cell in solved if not any(ahead(other, cell, measure) for other in solved)]


def winner(contests: list[list[Cell]], measure: Measure) -> Cell | None:
    """The cell that wins each of these contests, which differ only in their seed."""
    fronts = [leaders(contest, measure) for contest in contests]
    if any(len(front) != 1 or not measure.of(front[0]) for front in fronts):
        return None
    return fronts[0][0] if len({front[0].credit for front in fronts}) == 1 else None


def ratio(cell: Cell, other: Cell, measure: Measure) -> float:
    """How many times as much the first needs. Both must have been measured."""
    floor = 1e-9 if measure is TIME else measure.floor
    return max(measure.value(cell), floor) / max(measure.value(other), floor)
