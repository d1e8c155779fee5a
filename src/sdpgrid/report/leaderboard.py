"""Which solver, and can it be trusted: a row a solver."""

import math
from collections.abc import Sequence
from statistics import geometric_mean
from typing import NamedTuple

from sdpgrid.report import words
from sdpgrid.report.content import Entry, Section, Table, Value
from sdpgrid.report.doubts import is_contradicted
from sdpgrid.report.runs import BY_PEER, DAGGER, Outcome, grouped
from sdpgrid.report.study import Cell, Study

# The shift keeps the shortest times, which are mostly noise, from ruling a geometric mean.
SHIFT_SECONDS = 1.0


class Standing(NamedTuple):
    """One solver's results, over the cases that it was given."""

    solver: str
    cases: int
    verified: int
    proved: int
    contradicted: int
    seconds: float | None
    """The shifted geometric mean of solve time, with failures charged at their limit."""
    mebibytes: float | None
    """The most that a run added to its baseline, failures too."""
    notes: str


def shifted_mean(seconds: Sequence[float]) -> float:
    return geometric_mean(value + SHIFT_SECONDS for value in seconds) - SHIFT_SECONDS


def standings(study: Study) -> list[Standing]:
    """The quickest first. Means over different cases are not ranked against each other.

    A fixed grid only bounds, and a problem that could not be read says nothing of a solver.
    """
    cases = {(cell.instance, cell.tol) for cell in study.ran}
    entered = [
        cell
        for cell in study.cells
        if (cell.outcome != Outcome.SKIPPED or cell.declined) and (cell.instance, cell.tol) in cases
        if not (cell.fixed_grid or cell.unread)
    ]
    wrong = {x for contest in study.contests for x in contest if is_contradicted(x, contest)}
    solvers = grouped(entered, lambda cell: cell.name + study.at(cell.tol))
    solvers = {name: cells for name, cells in solvers.items() if not all(x.declined for x in cells)}
    fields = grouped(solvers, lambda name: frozenset((x.instance, x.tol) for x in solvers[name]))
    return [
        standing
        for _, names in sorted(fields.items(), key=lambda field: -len(field[0]))
        for standing in sorted((_standing(x, solvers[x], wrong) for x in names), key=_rank)
    ]


def leaderboard(study: Study) -> Table:
    rows: list[list[Value]] = [
        [
            *(x.solver, x.cases, x.verified, x.proved, x.contradicted),
            Entry("" if x.seconds is None else words.rounded(x.seconds), x.seconds),
            Entry("" if x.mebibytes is None else _mebibytes(x.mebibytes), x.mebibytes),
            x.notes,
        ]
        for x in standings(study)
    ]
    columns = ["Solver", "Cases", "Verified", "Proved", "Contradicted"]
    columns += ["Mean time (s)", "Added memory (MiB)", "Notes"]
    caption = (
        f"Time is the geometric mean of solve time, shifted by {SHIFT_SECONDS:g} s. A case without "
        "a verified answer, or with one that a reference or a proof contradicts, is charged its "
        "time limit. Memory is the highest peak above the baseline."
    )
    if len({row[1] for row in rows}) > 1:
        caption += " Only solvers with the same cases can be compared."
    return Table("leaderboard", caption, columns, rows)


def section(study: Study) -> Section:
    table = leaderboard(study)
    return Section("Leaderboard", tables=[table] if len(table.rows) > 1 else [])


def _standing(name: str, cells: list[Cell], wrong: set[Cell]) -> Standing:
    times = [
        cell.median("solve_seconds") if cell.solved and cell not in wrong else cell["time_limit"]
        for cell in cells
    ]
    known = [seconds for seconds in times if seconds is not None]
    return Standing(
        name,
        cases=len(cells),
        verified=sum(cell.solved for cell in cells),
        proved=sum(cell.solved and cell.proved for cell in cells),
        contradicted=sum(cell in wrong for cell in cells),
        seconds=shifted_mean(known) if known == times else None,
        mebibytes=max((cell.memory.median for cell in cells if cell.memory), default=None),
        notes=_notes(cells),
    )


def _rank(standing: Standing) -> tuple[float, int, str]:
    seconds = math.inf if standing.seconds is None else standing.seconds
    return seconds, -standing.verified, standing.solver


def _notes(cells: list[Cell]) -> str:
    marks = {BY_PEER: "answered by a peer", DAGGER: "as interior point"}
    notes = [marks.get(x.mark, "") for x in cells if x.solved and x.kind != "interior-point"]
    notes += ["bridged" for cell in cells if cell["bridge"]]
    notes += ["not taken" if x.declined else x.verdict for x in cells if not x.solved]
    counted = grouped(filter(None, notes), str).items()
    return ", ".join(note if len(cells) == 1 else f"{len(same)} {note}" for note, same in counted)


def _mebibytes(value: float) -> str:
    return "< 1" if value < 1 else words.rounded(value)
