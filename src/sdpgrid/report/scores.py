"""Each solver's counts, mean time and memory, over instances that its rivals were given too."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from statistics import geometric_mean
from typing import NamedTuple

from sdpgrid.report import words
from sdpgrid.report.places import kinds_among
from sdpgrid.report.ranking import TIME, Measure, between, clearly_less
from sdpgrid.report.runs import Outcome, grouped
from sdpgrid.report.study import Cell, Spread, Study

# The shift keeps the shortest times, which are mostly noise, from ruling a geometric mean.
SHIFT_SECONDS = 1.0


class Score(NamedTuple):
    """One solver's results on a set of instances."""

    solver: str
    cells: list[Cell]
    verified: int
    proved: int | None
    """None where no proof was tried."""
    contradicted: int
    seconds: float | None
    """The shifted geometric mean of solve time, with failures charged at the limit."""
    mebibytes: float | None
    """The most that it added to the baseline on any instance, failures too."""

    @property
    def answers(self) -> int:
        """Verified ones, or a fixed grid's bounds."""
        return sum(map(is_answer, self.cells))

    @property
    def credits(self) -> Counter[str]:
        """The verified answers by their mark. Ours without one come from discretization."""
        return Counter(cell.mark for cell in self.cells if cell.solved)

    @property
    def was_cut_short(self) -> bool:
        """Whether a run was stopped or never made, so that the solver may need more memory."""
        return any(cell.outcome == Outcome.LIMIT or not cell.memory for cell in self.cells)

    def value(self, measure: Measure) -> float | None:
        return self.seconds if measure is TIME else self.mebibytes


class InstanceSet(NamedTuple):
    """Cases that were all given to the same solvers. Only within one are solvers ranked."""

    title: str
    cases: list[list[Cell]]
    scores: list[Score]
    """The quickest first, which is the order of each case's cells too."""

    @property
    def of_fixed_grids(self) -> bool:
        return self.cases[0][0].fixed_grid

    def leaders(self, measure: Measure) -> list[Score]:
        """Those with an answer that no other is ahead of by more than noise."""
        measured = [
            (score, Spread(value, value, value, repeats=1), answer)
            for score in self.scores
            if (value := score.value(measure)) is not None
            if (answer := next(filter(counts, score.cells), None))
        ]
        return [
            score
            for score, own, cell in measured
            if not any(clearly_less(x, own, between(y, cell, measure)) for _, x, y in measured)
        ]


def is_answer(cell: Cell) -> bool:
    return cell.answered if cell.fixed_grid else cell.solved


def counts(cell: Cell) -> bool:
    """Whether its own time counts, and not the limit."""
    return is_answer(cell) and not cell.contradicted


def instance_sets(study: Study) -> list[InstanceSet]:
    """The fullest comparison first. Fixed grids only bound, so they meet only each other."""
    # A problem that could not be read says nothing of a solver.
    ran = [cell for cell in study.ran if not cell.unread]
    places, labels = {(x.instance, x.tol) for x in ran}, {cell.label for cell in ran}
    entered = [
        cell
        for cell in study.cells
        if cell.outcome != Outcome.SKIPPED or cell.declined
        if (cell.instance, cell.tol) in places and cell.label in labels
    ]
    cases = grouped(entered, lambda x: (x.instance, x.tol, x.fixed_grid and (x.h,))).values()
    alike = grouped(cases, lambda case: (case[0].tol, frozenset(map(_name, case)))).values()
    found = [_instance_set(study, same) for same in alike]
    found.sort(key=lambda x: (len(x.scores) < 2, x.of_fixed_grids, -len(x.cases) * len(x.scores)))
    # Under one title, two sets would pass for one ranking.
    titles = Counter(part.title for part in found)
    return [
        part._replace(title=f"{part.title} (set {number})") if titles[part.title] > 1 else part
        for number, part in enumerate(found, 1)
    ]


def mean_seconds(
    cases: Sequence[Sequence[Cell]],
    solver: str,
    is_counted: Callable[[Cell], bool] = counts,
    clock: str = "solve_seconds",
) -> float | None:
    """None if a time is not known. A case's longest limit is charged, or a short one would pay."""
    times = [
        cell.median(clock) if is_counted(cell) else max(x["time_limit"] or 0 for x in case) or None
        for case in cases
        for cell in case
        if _name(cell) == solver
    ]
    shifted = [seconds + SHIFT_SECONDS for seconds in times if seconds is not None]
    return geometric_mean(shifted) - SHIFT_SECONDS if len(shifted) == len(times) else None


def _name(cell: Cell) -> str:
    """A fixed grid's h belongs to the case."""
    return cell.label if cell.fixed_grid else cell.name


def _instance_set(study: Study, cases: list[list[Cell]]) -> InstanceSet:
    solvers = grouped((cell for case in cases for cell in case), _name)
    tried = any(cell.proof_was_tried for cells in solvers.values() for cell in cells)
    scores = [_score(name, cells, cases, tried) for name, cells in solvers.items()]
    scores.sort(key=lambda x: (math.inf if x.seconds is None else x.seconds, -x.verified, x.solver))
    ranked = [list(case) for case in zip(*(score.cells for score in scores), strict=True)]
    return InstanceSet(_title(study, cases), ranked, scores)


def _score(name: str, cells: list[Cell], cases: list[list[Cell]], tried_for_any: bool) -> Score:
    answers = list(filter(is_answer, cells))
    tried = any(cell.proof_was_tried for cell in answers) if answers else tried_for_any
    return Score(
        name,
        cells,
        verified=sum(cell.solved for cell in cells),
        proved=sum(cell.proved for cell in answers) if tried else None,
        contradicted=sum(cell.contradicted for cell in cells),
        seconds=mean_seconds(cases, name),
        mebibytes=max((cell.memory.median for cell in cells if cell.memory), default=None),
    )


def _title(study: Study, cases: list[list[Cell]]) -> str:
    """Such as "5 instances: maxcut, torus (n = 100 to 6,400)"."""
    first = cases[0][0]
    scope = words.counted(len(cases), "case" if first.fixed_grid else "instance")
    scope += study.at(first.tol)
    if first.fixed_grid:
        return f"{scope} of the fixed grid, which only bounds"
    if len(cases) == len(study.contests) > 1:
        return scope
    return f"{scope}: {kinds_among([case[0] for case in cases])}"
