"""Time and memory against n, m and h: the curves, their fitted growth, and the crossovers."""

import math
from functools import partial
from itertools import groupby, pairwise

import numpy as np

from sdpgrid.report import ranking, sweeps, words
from sdpgrid.report.chart import GREY, LINES, Chart, Figure
from sdpgrid.report.content import FORMULA, Entry, Finding, Section, Table, Topic, Value
from sdpgrid.report.ranking import MEMORY, TIME, Measure
from sdpgrid.report.runs import BY_PEER, DAGGER, grouped
from sdpgrid.report.study import Cell, Study, marks
from sdpgrid.report.sweeps import Fit, Sweep

_MOST_SWEEPS = 8


def section(study: Study) -> Section:
    found = [sweep for axis in sweeps.axes(study) for sweep in sweeps.size_sweeps(study, axis)]
    found += sweeps.h_sweeps(study)
    shown = _representatives(found)
    result = Section(
        "Time and memory against size",
        "Points are medians, and bars span the repeats and seeds. A faint band is the fit to a "
        "curve's largest sizes, up to four. Each point is a verified answer",
    )
    result.text += ", or for the grid a bound." if any(x.fixed_grid for x in study.ran) else "."
    for sweep in shown:
        result.figures += [_figure(sweep, measure) for measure in (TIME, MEMORY)]
    # The crossover in n moves with m, so it is also told for the sweeps that are not drawn.
    told = [x for x in found if x.axis == "n" or (not x.is_of_grid and x in shown)]
    for sweep in told[: 2 * _MOST_SWEEPS]:
        if crossover := _crossover(sweep):
            result.findings.append(Finding(Topic.CROSSOVER, crossover))
    if rows := _fitted_rows(found):
        columns = ["Sweep", "Solver", "Time grows", "Fitted on", "Memory grows", "Fitted on"]
        caption = "Fitted where three sizes exceed 1 ms or 1 MiB and the growth is beyond noise."
        result.tables.append(Table("growth", caption, columns, rows, "Fitted growth"))
    return result


def _representatives(found: list[Sweep]) -> list[Sweep]:
    """Of sweeps that are alike, such as the rows of a map, the fullest and then the largest."""
    chosen = [
        max(alike, key=lambda x: (len(x.cells), max((c["n"] or 0, c["m"] or 0) for c in x.cells)))
        for alike in grouped(found, lambda sweep: (sweep.axis, sweep.kind)).values()
    ]
    return chosen[:_MOST_SWEEPS]


def _figure(sweep: Sweep, measure: Measure) -> Figure:
    heading = f"{measure.noun} against {sweep.axis}"
    caption = "Values under 1 MiB are drawn at 1 MiB." if measure is MEMORY else ""
    title = f"{heading.capitalize()}: {sweep.subject}"
    return Figure(f"{heading}-{sweep.subject}", title, caption, partial(_draw, sweep, measure))


def _draw(sweep: Sweep, measure: Measure, chart: Chart) -> None:
    drawn: list[str] = []
    for name, points in sweep.series().items():
        label = next(iter(points.values()))[0].label
        _draw_series(sweep, name, points, measure, LINES[drawn.count(label) % len(LINES)], chart)
        drawn.append(label)
    misses = [(sweep.at(cell), cell) for cell in sweep.cells if not cell.answered]
    chart.misses(misses, by_label=sweep.is_of_grid)
    if measure is TIME:
        for limit in {cell["time_limit"] for _, cell in misses if cell.verdict == "time limit"}:
            if limit:
                chart.axes.axhline(limit, color=GREY, ls=":", lw=1)
                chart.note(f"limit of {limit:g} s of wall time", ls=":", lw=1)
    chart.log_axis("x", sweep.label, sweep.places)
    chart.log_axis("y", measure.axis)


def _draw_series(
    sweep: Sweep,
    name: str,
    points: dict[float, list[Cell]],
    measure: Measure,
    dashes: str,
    chart: Chart,
) -> None:
    spreads = [sweeps.over_seeds(cells, measure) for cells in points.values()]
    if not any(spreads):
        return
    # NaN breaks the line where a size went unanswered.
    values = np.array([spread[:3] if spread else [np.nan] * 3 for spread in spreads])
    middle, low, high = np.maximum(values, measure.floor if measure is MEMORY else 1e-6).T
    x, style = np.array(list(points)), chart.style(next(iter(points.values()))[0])
    if fit := sweeps.growth(sweep, points, measure):
        span = np.linspace(fit.first, fit.last, 12 if fit.exponential else 2)
        chart.axes.plot(span, fit(span), color=style["color"], alpha=0.18, lw=6)
    chart.line(name, list(x), list(middle), ls=dashes, **style)
    wide = high > 1.05 * low
    chart.axes.vlines(x[wide], low[wide], high[wide], color=style["color"], lw=1)
    answered = zip(points.items(), middle, np.isfinite(middle), strict=True)
    chart.ring((at, y, cell.mark) for (at, cells), y, seen in answered if seen for cell in cells)


def _fitted_rows(found: list[Sweep]) -> list[list[Value]]:
    rows: list[list[Value]] = []
    for sweep in found:
        for name, points in sweep.series().items():
            time, memory = (sweeps.growth(sweep, points, measure) for measure in (TIME, MEMORY))
            marked = marks(cell for cells in points.values() for cell in cells)
            if time or memory:
                solver = f"{name}, with {marked} runs" if marked else name
                rows.append([sweep.subject, solver, *_law(time, sweep), *_law(memory, sweep)])
    return rows


def _law(fit: Fit | None, sweep: Sweep) -> tuple[Value, str]:
    if fit is None:
        return "", ""
    law = f"as {sweep.axis}^{round(fit.slope, 1) + 0.0:.1f}"
    if fit.exponential:
        law = f"{words.TIMES}{words.rounded(math.exp(fit.slope), 2)} with each n"
    return Entry(law, law, FORMULA), f"{sweep.axis} = {fit.first:g} to {fit.last:g}"


def _crossover(sweep: Sweep) -> str:
    """Who is clearly fastest at each size, and between which sizes the lead changes hands."""
    leaders: dict[float, str] = {}
    teams: dict[float, str] = {}
    by_place = grouped(sorted(ranking.rivals(sweep.cells), key=sweep.at), sweep.at)
    for place, cells in by_place.items():
        if len({cell.name for cell in cells}) > 1 and ranking.comparable(cells, TIME):
            seeds = list(grouped(cells, lambda x: x.instance).values())
            winner = ranking.winner(seeds, TIME)
            leaders[place] = winner.credit if winner else ""
            fronts = [ranking.leaders(contest, TIME) for contest in seeds]
            names = sorted({cell.credit for front in fronts for cell in front})
            teams[place] = words.listed(names) if all(fronts) else ""
    clear = [(place, name) for place, name in leaders.items() if name]
    if len(leaders) < 2 or not clear:
        return ""
    stretches = [(name, [x for x, _ in run]) for name, run in groupby(clear, lambda x: x[1])]
    parts = [f"{name} at {_sizes(sweep, places)}" for name, places in stretches]
    text = f"On {sweep.subject}, the fastest is {', then '.join(parts)}"
    gaps = [
        f"{before[-1]:g} and {after[0]:g}"
        for (first, before), (second, after) in pairwise(stretches)
        if first.rstrip(DAGGER + BY_PEER) != second.rstrip(DAGGER + BY_PEER)
    ]
    if gaps:
        text += f": the lead changes between {sweep.axis} = {' and between '.join(gaps)}"
    undecided = (place for place, name in leaders.items() if not name)
    for team, places in grouped(undecided, teams.__getitem__).items():
        state = f"{team} share the lead" if team else "an instance goes unsolved"
        text += f". At {_sizes(sweep, places)}, {state}"
    return f"{text}."


def _sizes(sweep: Sweep, places: list[float]) -> str:
    return f"{sweep.axis} = {words.listed(f'{place:g}' for place in places)}"
