"""Performance profiles and shifted geometric means, with failures charged."""

from functools import partial
from typing import NamedTuple

from sdpgrid.report import ranking, words
from sdpgrid.report.chart import Chart, Figure
from sdpgrid.report.content import BEST, Section, Table, Value, formatted
from sdpgrid.report.ranking import MEMORY, TIME, Measure
from sdpgrid.report.runs import grouped
from sdpgrid.report.scores import SHIFT_SECONDS, instance_sets, mean_seconds
from sdpgrid.report.study import Cell, Study, marks, programs

# With fewer, a profile says no more than the table of times.
_FEWEST_INSTANCES = 4
_MOST_TEST_SETS = 3


class Curve(NamedTuple):
    """A solver's line in a profile, with its cell on each instance of the test set."""

    name: str
    cells: list[Cell]
    reduced_only: bool = False

    def counts(self, cell: Cell) -> bool:
        return cell.accepted and not (self.reduced_only and cell.mark)


def section(study: Study) -> Section:
    result = Section(
        "Performance profiles",
        "A curve gives the share of the instances that a solver verified within a factor of the "
        "best solver's time or memory, so higher is better. A failed or contradicted answer never "
        "counts.",
    )
    sets = [part for part in instance_sets(study) if not part.of_fixed_grids]
    timed = [
        (part.title, [case for case in part.cases if ranking.comparable(case, TIME)])
        for part in sets
        if len(part.scores) > 1
    ]
    large = [(title, cases) for title, cases in timed if len(cases) >= _FEWEST_INSTANCES]
    for set_title, test_set in sorted(large, key=lambda pair: -len(pair[1]))[:_MOST_TEST_SETS]:
        scope = words.counted(len(test_set), "instance") + study.at(test_set[0][0].tol)
        places = f"The set of {set_title}." * (len(sets) > 1)
        memory, note = MEMORY, f"Values under {MEMORY.floor:g} MiB count as that."
        if names := programs(cell for contest in test_set for cell in contest):
            memory = MEMORY._replace(floor=ranking.PROGRAM_MIB)
            note = f"Values under {memory.floor:g} MiB count as that, since a separate program "
            note += (
                f"({words.listed(names)}) can be charged for its code and a copy of the problem."
            )
        for measure, drawn, caption in ((TIME, TIME, places), (MEMORY, memory, f"{places} {note}")):
            # Where nobody ever leads, a profile would only draw the noise.
            if any(ranking.winner([contest], measure) for contest in test_set):
                name, draw = f"profile of {measure.noun}", partial(_draw, test_set, drawn)
                title = f"{name.capitalize()}: {scope}"
                result.figures.append(Figure(name, title, caption.strip(), draw))
        if any(ranking.best(contest, TIME) for contest in test_set):
            result.tables += _means(test_set, scope, places, set_title)
    return result


def _curves(test_set: list[list[Cell]]) -> list[Curve]:
    curves, every = [], (cell for contest in test_set for cell in contest)
    for name, cells in grouped(every, lambda cell: cell.name).items():
        marked = marks(cell for cell in cells if cell.solved)
        if marked and cells[0].kind != "interior-point":
            curves.append(Curve(f"{name}, with {marked} runs", cells))
            curves.append(Curve(f"{name}, {marked} runs as failures", cells, True))
        else:
            curves.append(Curve(name + marked, cells))
    return curves


def _means(test_set: list[list[Cell]], scope: str, places: str, set_title: str) -> list[Table]:
    means = []
    for curve in _curves(test_set):
        mean = partial(mean_seconds, test_set, curve.cells[0].name, curve.counts)
        if (solve := mean("solve_seconds")) is not None:
            count = sum(map(curve.counts, curve.cells))
            means.append((solve, curve.name, count, mean("wall_seconds")))
    if not means:
        return []
    least = min(means)[0]
    rows: list[list[Value]] = [
        [
            *(name, count, formatted(solve, ".3g")._replace(tone=BEST * (solve == least))),
            *(formatted(solve / max(least, 1e-9), ".2f"), formatted(wall, ".3g")),
        ]
        for solve, name, count, wall in sorted(means)
    ]
    caption = (
        f"Geometric means on {scope}, shifted by {SHIFT_SECONDS:g} s, with a failed or "
        f"contradicted case charged the time limit and not counted as verified. {places}"
    ).strip()
    columns = ["Solver", "Verified", "Mean solve time (s)", "Over the least", "Mean wall time (s)"]
    return [Table("shifted-means", caption, columns, rows, f"The curves' means on {set_title}")]


def _draw(test_set: list[list[Cell]], measure: Measure, chart: Chart) -> None:
    bests = [ranking.best(contest, measure) for contest in test_set]
    curves = _curves(test_set)
    all_ratios = [
        sorted(
            ranking.ratio(cell, best, measure)
            for cell, best in zip(curve.cells, bests, strict=True)
            if best and curve.counts(cell) and measure.of(cell)
        )
        for curve in curves
    ]
    end = 2 * max(ratios[-1] for ratios in all_ratios if ratios)
    for curve, ratios in zip(curves, all_ratios, strict=True):
        shares = {1.0: 0.0} | {x: 100 * count / len(test_set) for count, x in enumerate(ratios, 1)}
        shares[end] = 100 * len(ratios) / len(test_set)
        style = chart.style(curve.cells[0], hollow=curve.reduced_only)
        style |= {"ls": "--" if curve.reduced_only else "-", "drawstyle": "steps-post"}
        marked = [*range(0, len(shares) - 1, max(1, len(shares) // 5)), len(shares) - 1]
        chart.line(curve.name, list(shares), list(shares.values()), markevery=marked, **style)
    noun = "solve time" if measure is TIME else measure.noun
    chart.axes.set(ylim=(-3, 103), ylabel="instances verified (%)")
    chart.log_axis("x", f"{noun} over the best solver's (factor)")
