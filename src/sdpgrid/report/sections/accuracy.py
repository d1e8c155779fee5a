"""The accuracy that each run reached, against the time that it took."""

from functools import partial

from matplotlib.lines import Line2D

from sdpgrid.report import words
from sdpgrid.report.chart import GREY, MANY_POINTS, Chart, Figure
from sdpgrid.report.content import Section
from sdpgrid.report.ranking import TIME
from sdpgrid.report.runs import Outcome, grouped
from sdpgrid.report.study import Cell, Study

# Two points show no trend.
_FEWEST_SETTINGS = 3
# An error of 0 has no place on a logarithmic axis, so it is drawn at rounding level.
_FLOOR = 1e-16
# More marks than this are drawn smaller.
_CROWD = 60


def section(study: Study) -> Section:
    result = Section("Accuracy against time")
    if sum(_point(cell) is not None for cell in study.ran) < 2:
        return result
    caption = "A mark for each solver and instance, filled if verified. Lower left is better."
    if any(_when(cell) for cell in _missed(study.ran)):
        caption += " A run without an answer stands at the wall time when it ended."
    if untimed := sum(_point(cell) is None and not _when(cell) for cell in study.ran):
        caption += (
            f" Not drawn: {words.counted(untimed, 'result')} with no time (see the statuses)."
        )
    draw = partial(_draw, study.ran, False)
    result.figures.append(Figure("accuracy", "Accuracy against time: all instances", caption, draw))
    instances = grouped(study.ran, lambda cell: cell.instance).values()
    swept = [cells for cells in instances if _settings(cells) >= _FEWEST_SETTINGS]
    if swept and len(instances) > 1:
        cells = max(swept, key=len)
        title = f"Accuracy against time: {cells[0].instance}"
        caption = "A line joins one solver's runs as h grows or the tolerance tightens."
        draw = partial(_draw, cells, True)
        result.figures.append(Figure(f"accuracy-{cells[0].instance}", title, caption, draw))
    return result


def _settings(cells: list[Cell]) -> int:
    return max(map(len, grouped(filter(_point, cells), lambda x: x.label).values()), default=0)


def _point(cell: Cell) -> tuple[float, float] | None:
    error = cell.median("max_error")
    if error is None or not cell.seconds or cell.seconds.median <= 0:
        return None
    return cell.seconds.median, min(max(error, _FLOOR), 1 / _FLOOR)


def _missed(cells: list[Cell]) -> list[Cell]:
    return [x for x in cells if x.outcome == Outcome.LIMIT or not (_point(x) or x.answered)]


def _when(cell: Cell) -> float | None:
    """When a run without an answer ended, rounded so that neighbours share one mark."""
    seconds = cell["time_limit"] if cell.verdict == "time limit" else cell.median("wall_seconds")
    return float(f"{seconds:.0e}") if seconds and seconds > 0 else None


def _draw(cells: list[Cell], joined: bool, chart: Chart) -> None:
    points = {cell: point for cell in cells if (point := _point(cell))}
    crowded = len(points) > _CROWD
    for label, same in grouped(points, lambda cell: cell.label).items():
        same.sort(key=lambda cell: (cell.h or 0, -(cell.tol or 0)))
        style = chart.style(same[0])
        chart.key(label, Line2D([], [], ls="", **style))
        if joined:
            chart.axes.plot(*zip(*map(points.get, same), strict=True), color=style["color"], lw=1)
        for solved, part in grouped(same, lambda cell: cell.solved).items():
            x, y = zip(*(points[cell] for cell in part), strict=True)
            style = chart.style(part[0], hollow=not solved)
            style["markersize"] *= 0.7 if crowded else 1
            chart.axes.plot(x, y, ls="", rasterized=len(points) > MANY_POINTS, **style)
    if not all(cell.solved for cell in points):
        chart.note("a bound, or not verified", marker="o", markerfacecolor="white")
    chart.ring(((*point, cell.mark) for cell, point in points.items()), 8.5 if crowded else 12)
    for tol in sorted({cell.tol for cell in cells if cell.tol}):
        chart.axes.axhline(10 * tol, color=GREY, ls=":", lw=1)
        chart.note("10 tol", ls=":", lw=1)
    chart.misses([(when, cell) for cell in _missed(cells) if (when := _when(cell))], by_label=True)
    chart.log_axis("x", TIME.axis)
    chart.log_axis("y", "largest DIMACS error (relative)")
