"""What a finer grid buys: the error against h, and the distance from the optimum."""

from functools import partial
from statistics import median

import numpy as np

from sdpgrid.report import sweeps, words
from sdpgrid.report.chart import GREY, LINES, Chart, Figure
from sdpgrid.report.content import Finding, Section, Table, Topic, Value, formatted
from sdpgrid.report.runs import grouped
from sdpgrid.report.study import Cell, Study

# Below this an error is the LP solver's rounding, not the grid's.
_EXACT = 1e-10
# Against proved bounds an error is known only within a range. A wide one would flatten the curve.
_WIDEST_RANGE = 1.1

Curves = dict[str, list[Cell]]


def section(study: Study) -> Section:
    result = Section("Error against h")
    curves = {sweep.subject: _fullest(sweep.cells) for sweep in sweeps.h_sweeps(study)}
    curves = {name: cells for name, cells in curves.items() if _values(cells, "objective_error")}
    if not curves:
        return result
    result.text = (
        "The objective error is |value - reference| / (1 + |reference|). It need not fall at every "
        "step, since two grids are nested only if one 2h+1 divides the other."
    )
    inexact = {
        name: cells
        for name, cells in curves.items()
        if max(_values(cells, "objective_error").values()) > _EXACT
    }
    if inexact:
        shown = dict(list(inexact.items())[: len(LINES)])
        others = [name for name in curves if name not in shown]
        caption = "The grey line falls as 1/h², the rate that theory gives."
        caption += f" The table below also has {words.listed(others, 3)}." if others else ""
        draw = partial(_draw_errors, shown)
        result.figures.append(
            Figure("error-against-h", "The grid's error against h", caption, draw)
        )
    for column, symbol in (("x_distance", "x"), ("z_distance", "Z")):
        result.figures += _distance_figure(inexact, column, symbol)
    result.tables = [_table(curves)]
    result.findings = _findings(curves)
    return result


def _fullest(cells: list[Cell]) -> list[Cell]:
    """Both evaluations give one value, so the one with the most answers stands for them."""
    labels = grouped(cells, lambda cell: cell.label).values()
    chosen = max(labels, key=lambda same: (sum(x.answered for x in same), not same[0].literal))
    return sorted(chosen, key=lambda cell: cell["h"])


def _values(cells: list[Cell], column: str) -> dict[Cell, float]:
    values = {cell: cell.median(column) for cell in cells if cell.answered}
    found = {cell: value for cell, value in values.items() if value is not None}
    if column != "objective_error":
        return found
    return {x: e for x, e in found.items() if e <= _WIDEST_RANGE * (x.median("least_error") or 0)}


def _rate(cells: list[Cell]) -> float | None:
    errors = {x: error for x, error in _values(cells, "objective_error").items() if error > _EXACT}
    found = sweeps.fit([2 * cell["h"] + 1 for cell in errors], list(errors.values()))
    return found.slope if found else None


def _table(curves: Curves) -> Table:
    rows: list[list[Value]] = []
    for name, cells in curves.items():
        errors = list(_values(cells, "objective_error").items())
        ends = [(cell.h, formatted(error, ".1e")) for cell, error in (errors[0], errors[-1])]
        rate = formatted(_rate(cells), ".1f")
        rows.append([name, cells[0]["reference_kind"], *ends[0], *ends[1], rate])
    columns = ["Instance", "Reference", "Least h", "Its error", "Greatest h", "Its error", "p"]
    caption = "The error, and the power p of 2h+1 that fits it best."
    return Table("error-rates", caption, columns, rows)


def _findings(curves: Curves) -> list[Finding]:
    rates = [rate for cells in curves.values() if (rate := _rate(cells)) is not None]
    if not rates:
        return []
    low, high = f"{min(rates):.1f}", f"{max(rates):.1f}"
    spread = f" (the median; from {low} to {high})" if low != high else ""
    text = (
        f"On {words.counted(len(rates), 'instance')} swept over h, the error goes as the power "
        f"{median(rates):.1f} of 2h+1{spread}. Theory gives the power -2."
    )
    return [Finding(Topic.GRID, text)]


def _draw_errors(curves: Curves, chart: Chart) -> None:
    scales = []
    for (name, cells), dashes in zip(curves.items(), LINES, strict=False):
        errors = {x["h"]: max(e, _EXACT) for x, e in _values(cells, "objective_error").items()}
        chart.line(name, list(errors), list(errors.values()), ls=dashes, **chart.style(cells[0]))
        scales += [error * h**2 for h, error in errors.items()]
    every = [cell for cells in curves.values() for cell in cells]
    steps = sorted({cell["h"] for cell in every})
    chart.line("1/h²", steps, [2 * max(scales) / h**2 for h in steps], color=GREY, lw=1)
    chart.misses([(cell["h"], cell) for cell in every if not cell.answered], by_label=True)
    chart.log_axis("x", "h (2h+2 values a coordinate)", steps)
    chart.log_axis("y", "objective error (relative)")


def _distance_figure(curves: Curves, column: str, symbol: str) -> list[Figure]:
    points = {name: _distances(cells, column) for name, cells in curves.items()}
    shown = {name: (curves[name][0], found) for name, found in points.items() if len(found) > 1}
    if not shown:
        return []
    caption = (
        f"The paper proves that {symbol} tends to the optimum as the grid's Hausdorff distance "
        "from the sphere (here its upper bound) tends to 0. Drawn where the optimum is unique."
    )
    title = f"Distance of {symbol} from the optimum"
    return [
        Figure(f"distance-of-{symbol}", title, caption, partial(_draw_distances, shown, symbol))
    ]


def _distances(cells: list[Cell], column: str) -> dict[float, float]:
    values = _values(cells, column).items()
    return {x["hausdorff_bound"]: max(y, _EXACT) for x, y in values if x["hausdorff_bound"]}


def _draw_distances(
    curves: dict[str, tuple[Cell, dict[float, float]]], symbol: str, chart: Chart
) -> None:
    every: list[tuple[float, float]] = []
    for (name, (cell, points)), dashes in zip(curves.items(), LINES, strict=False):
        chart.line(name, list(points), list(points.values()), ls=dashes, **chart.style(cell))
        every += points.items()
    ends = np.array([min(every)[0], max(every)[0]])
    slope = 2 * max(y / x for x, y in every)
    chart.line("in proportion", list(ends), list(slope * ends), color=GREY, lw=1)
    chart.log_axis("x", "Hausdorff distance (on the unit sphere)")
    norm = "Euclidean" if symbol == "x" else "Frobenius"
    chart.log_axis("y", f"{norm} distance from the optimum")
