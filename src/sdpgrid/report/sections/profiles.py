"""Performance profiles and shifted geometric means, with failures charged."""

from collections.abc import Sequence
from functools import partial
from statistics import geometric_mean
from typing import NamedTuple

from sdpgrid.report import ranking, words
from sdpgrid.report.chart import Chart, Figure
from sdpgrid.report.content import Section, Table, Value, formatted
from sdpgrid.report.places import where
from sdpgrid.report.ranking import MEMORY, TIME, Measure
from sdpgrid.report.runs import grouped
from sdpgrid.report.study import DAGGER, EXTERNAL, Cell, Study

SHIFT_SECONDS = 1.0
_FEWEST_INSTANCES = 4
_MOST_FIELDS = 3


class Entrant(NamedTuple):
    """A solver, and its cell in each contest."""

    name: str
    cells: list[Cell]
    reduced_only: bool = False

    def counts(self, cell: Cell) -> bool:
        return cell.solved and not (self.reduced_only and cell.interior_point)


def section(study: Study) -> Section:
    result = Section(
        "Performance profiles",
        "A curve gives the share of the instances that a solver verified within a factor of the "
        "best solver's time or memory. A failure never counts, however large the factor. Each "
        "profile covers instances on which the same solvers were entered.",
    )
    contests = [rivals for rivals in map(ranking.rivals, study.contests) if len(rivals) > 1]
    fields = grouped(contests, lambda x: (x[0].tol, frozenset(cell.name for cell in x))).values()
    large = sorted((x for x in fields if len(x) >= _FEWEST_INSTANCES), key=len, reverse=True)
    for field in large[:_MOST_FIELDS]:
        scope = words.counted(len(field), "instance") + study.at(field[0][0].tol)
        places = ""
        if len(field) < len(contests):
            places = f"On {where(study, [x[0] for x in field], [x[0] for x in contests])}."
        memory, note = MEMORY, f"Values under {MEMORY.floor:g} MiB count as that."
        if any(cell.solver in EXTERNAL for cell in field[0]):
            memory = MEMORY._replace(floor=ranking.PROGRAM_MIB)
            note = f"Values under {memory.floor:g} MiB count as that, since only csdp is charged "
            note += "for its code. It is also charged for its copy of the problem."
        for measure, drawn, caption in ((TIME, TIME, places), (MEMORY, memory, f"{places} {note}")):
            # Where nobody ever leads, a profile would only draw the noise.
            winners = (ranking.winner([contest], measure) for contest in field)
            if any(cell and measure.of(cell) for cell in winners):
                name, draw = f"profile of {measure.noun}", partial(_draw, field, drawn)
                title = f"{name.capitalize()}: {scope}"
                result.figures.append(Figure(name, title, caption.strip(), draw))
        if any(ranking.best(contest, TIME) for contest in field):
            result.tables.append(_means(field, scope, places))
    return result


def shifted_mean(seconds: Sequence[float]) -> float:
    return geometric_mean(value + SHIFT_SECONDS for value in seconds) - SHIFT_SECONDS


def _entrants(field: list[list[Cell]]) -> list[Entrant]:
    entrants = []
    for name, cells in grouped((x for contest in field for x in contest), lambda x: x.name).items():
        if any(cell.solved and cell.interior_point for cell in cells):
            entrants.append(Entrant(f"{name}, with {DAGGER} runs", cells))
            entrants.append(Entrant(f"{name}, {DAGGER} runs as failures", cells, True))
        else:
            entrants.append(Entrant(name, cells))
    return entrants


def _means(field: list[list[Cell]], scope: str, places: str) -> Table:
    cells = [cell for contest in field for cell in contest]
    limits = [cell["time_limit"] for cell in cells if cell["time_limit"]]
    charge = max(limits or [TIME.value(cell) for cell in cells if cell.seconds])
    means = []
    for entrant in _entrants(field):
        seconds = [
            TIME.value(x) if entrant.counts(x) and x.seconds else charge for x in entrant.cells
        ]
        means.append((shifted_mean(seconds), entrant.name, sum(map(entrant.counts, entrant.cells))))
    least = max(min(means)[0], 1e-9)
    rows: list[list[Value]] = [
        [name, count, formatted(mean, ".3g"), formatted(mean / least, ".2f")]
        for mean, name, count in sorted(means)
    ]
    caption = (
        f"Geometric mean of time on {scope}, shifted by {SHIFT_SECONDS:g} s. A run without a "
        f"verified answer is charged the longest {'time limit' if limits else 'run'}, {charge:g} s."
        f" {places}"
    ).strip()
    columns = ["Solver", "Verified", "Shifted mean (s)", "Over the least"]
    return Table("shifted-means", caption, columns, rows)


def _draw(field: list[list[Cell]], measure: Measure, chart: Chart) -> None:
    bests = [ranking.best(contest, measure) for contest in field]
    entrants = _entrants(field)
    curves = [
        sorted(
            ranking.ratio(cell, best, measure)
            for cell, best in zip(entrant.cells, bests, strict=True)
            if best and entrant.counts(cell) and measure.of(cell)
        )
        for entrant in entrants
    ]
    end = 2 * max(ratios[-1] for ratios in curves if ratios)
    for entrant, ratios in zip(entrants, curves, strict=True):
        shares = {1.0: 0.0} | {x: 100 * count / len(field) for count, x in enumerate(ratios, 1)}
        shares[end] = 100 * len(ratios) / len(field)
        look = chart.look(entrant.cells[0], hollow=entrant.reduced_only)
        look |= {"ls": "--" if entrant.reduced_only else "-", "drawstyle": "steps-post"}
        marked = [*range(0, len(shares) - 1, max(1, len(shares) // 5)), len(shares) - 1]
        chart.line(entrant.name, list(shares), list(shares.values()), markevery=marked, **look)
    chart.axes.set(ylim=(-3, 103), ylabel="instances verified (%)")
    chart.log_axis("x", f"{measure.noun} over the best solver's (factor)")
