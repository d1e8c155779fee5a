"""The winner at each (n, m) of a family."""

import textwrap
from collections import Counter
from functools import partial

from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from sdpgrid.report import ranking, sweeps
from sdpgrid.report.chart import Chart, Figure
from sdpgrid.report.content import Section
from sdpgrid.report.ranking import MEMORY, TIME, Measure
from sdpgrid.report.runs import grouped, number
from sdpgrid.report.study import Cell, Study

# Two sweeps that cross fill less of their rectangle than this, and make no map.
_LEAST_FILL = 0.6
_MOST_MAPS = 3
_MOST_LABELLED = 6

Squares = dict[tuple[float, float], list[list[Cell]]]


def section(study: Study) -> Section:
    result = Section("The winner over n and m")
    contests = [rivals for rivals in map(ranking.rivals, study.contests) if len(rivals) > 1]
    sized = [x for x in contests if all(_size(x)) and ranking.comparable(x, TIME)]
    families = grouped(sized, lambda x: sweeps.described(x[0], "n", "m") + study.at(x[0].tol))
    maps = {subject: _rectangle(grouped(same, _size)) for subject, same in families.items()}
    for subject in [subject for subject in maps if maps[subject]][:_MOST_MAPS]:
        for measure in (TIME, MEMORY):
            if not any(ranking.winner(square, measure) for square in maps[subject].values()):
                continue
            title = f"The {measure.best} verified solver: {subject}"
            caption = "A white square has no clear winner, and shows those that share the lead."
            draw = partial(_draw, maps[subject], measure)
            result.figures.append(Figure(f"{measure.best}-{subject}", title, caption, draw))
    return result


def _size(contest: list[Cell]) -> tuple[float, float]:
    parameters = sweeps.parameters(contest[0])
    return number(parameters.get("n")) or 0, number(parameters.get("m")) or 0


def _rectangle(squares: Squares) -> Squares:
    """Without the lone squares that a sweep adds beside the map; empty if no map is left."""
    columns, rows = Counter(n for n, _ in squares), Counter(m for _, m in squares)
    kept = {
        (n, m): contests for (n, m), contests in squares.items() if columns[n] > 1 and rows[m] > 1
    }
    area = len({n for n, _ in kept}) * len({m for _, m in kept})
    return kept if len(kept) >= max(4, _LEAST_FILL * area) else {}


def _draw(squares: Squares, measure: Measure, chart: Chart) -> None:
    orders, counts = (sorted(set(values)) for values in zip(*squares, strict=True))
    labelled = max(len(orders), len(counts)) <= _MOST_LABELLED
    axes, first = chart.axes, next(iter(squares.values()))[0][0]
    for (n, m), contests in squares.items():
        x, y = orders.index(n), counts.index(m)
        winner = ranking.winner(contests, measure)
        front = [cell for contest in contests for cell in ranking.leaders(contest, measure)]
        tint = (chart.style(winner)["color"], 0.2) if winner else "white"
        axes.add_patch(Rectangle((x - 0.48, y - 0.48), 0.96, 0.96, fc=tint, ec="#cccccc", lw=0.6))
        _draw_markers(front, x, y + 0.2 * labelled, chart)
        if labelled:
            text = _text(winner, front, contests, measure)
            axes.text(x, y - 0.17, text, ha="center", va="center", size=7.5, linespacing=1)
    axes.set_xticks(range(len(orders)), [f"{n:g}" for n in orders])
    axes.set_yticks(range(len(counts)), [f"{m:g}" for m in counts])
    axes.set(xlim=(-0.5, len(orders) - 0.5), ylim=(-0.5, len(counts) - 0.5))
    axes.set(xlabel=sweeps.axis_label(first, "n"), ylabel=sweeps.axis_label(first, "m"))
    axes.grid(False)


def _draw_markers(front: list[Cell], x: float, y: float, chart: Chart) -> None:
    cells = list({cell.credit: cell for cell in front}.values())
    for index, cell in enumerate(cells):
        place = x + 0.2 * (index - (len(cells) - 1) / 2)
        chart.axes.plot([place], [y], **chart.style(cell))
        chart.key(cell.name, Line2D([], [], ls="", **chart.style(cell)))
        chart.ring([(place, y, cell.mark)])


def _text(
    winner: Cell | None, front: list[Cell], contests: list[list[Cell]], measure: Measure
) -> str:
    if winner is None:
        return "level" if all(any(x.accepted for x in c) for c in contests) else "unsolved"
    spread = sweeps.over_seeds(front, measure)
    name = textwrap.shorten(winner.name, 11, placeholder="…")
    # One long word would leave only the dots.
    name = f"{winner.name[:10]}…" if name == "…" else name
    name += winner.mark
    return f"{name}\n{measure.show(spread.median)}" if spread else name
