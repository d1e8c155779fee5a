"""How the estimates of the adaptive methods close on the optimum within one run."""

from functools import partial

import numpy as np
from matplotlib.lines import Line2D

from sdpgrid.harness.record.references import PROVED, Enclosure, objective_error
from sdpgrid.harness.record.statements import offset
from sdpgrid.report.chart import Chart, Figure
from sdpgrid.report.content import Section
from sdpgrid.report.runs import grouped, number, shown_value
from sdpgrid.report.study import Cell, Study

_MOST_FIGURES = 2
_FEWEST_ROUNDS = 3
# A reference is seldom known better than this share of the tolerance.
_RESOLVED = 0.01
# Each curve's place in a round of the history, and its dashes.
_CURVES = {"lower estimate": (2, "-"), "upper estimate": (3, "--"), "objective": (1, ":")}


def section(study: Study) -> Section:
    result = Section("Convergence of the estimates", folded=True)
    traced = [cells for contest in study.contests if (cells := list(filter(_is_traced, contest)))]
    known = [cells for cells in traced if cells[0]["reference"] is not None]
    # The largest instance for each set of methods; reduced runs and known optima first.
    kinds = grouped(known, lambda cells: frozenset(cell["method"] for cell in cells))
    chosen = sorted(
        (max(same, key=_interest) for same in kinds.values()), key=_interest, reverse=True
    )
    for cells in chosen[:_MOST_FIGURES]:
        kind = cells[0]["reference_kind"] or "given"
        kind = "the middle of the proved bounds" if kind == PROVED else kind
        reference = shown_value(cells[0].worst, "reference")
        caption = f"One run of each method. The reference is {reference:.8g} ({kind})."
        caption += f" Distances under {_floor(cells):.2g} are drawn at that."
        title, draw = f"Estimates on {study.place(cells[0])}", partial(_draw, cells)
        result.figures.append(Figure(f"convergence-{cells[0].instance}", title, caption, draw))
    return result


def _interest(cells: list[Cell]) -> tuple[float, ...]:
    reduced = sum(cell.solved and not cell.mark for cell in cells)
    is_given = cells[0]["reference_kind"] != PROVED
    return reduced, is_given, cells[0]["n"] or 0, -(cells[0].tol or 0)


def _is_traced(cell: Cell) -> bool:
    longest = max(len(_curve(cell, index)) for index, _ in _CURVES.values())
    return not cell.fixed_grid and longest >= _FEWEST_ROUNDS


def _curve(cell: Cell, index: int) -> list[tuple[float, float]]:
    rounds = [row for row in cell["history"] if isinstance(row, list | tuple) and len(row) > index]
    pairs = ((number(row[0]), number(row[index])) for row in rounds)
    return [(seconds, value) for seconds, value in pairs if seconds and value is not None]


def _floor(cells: list[Cell]) -> float:
    """Less than this says more about the reference than about a method."""
    cell = cells[0]
    floor = _RESOLVED * (cell.tol or 1e-6)
    if cell["reference_kind"] != PROVED:
        return floor
    enclosure = Enclosure(cell["reference_lower"], cell["reference_upper"], offset(cell.worst))
    return max(floor, enclosure.largest_error(enclosure.lower))


def _draw(cells: list[Cell], chart: Chart) -> None:
    reference, shift = cells[0]["reference"], offset(cells[0].worst)
    for cell in cells:
        style = chart.style(cell, hollow=not cell.solved)
        name = cell.credit if cell.solved else f"{cell.credit} ({cell.verdict})"
        chart.key(name, Line2D([], [], **style))
        curves = {what: _curve(cell, index) for what, (index, _) in _CURVES.items()}
        curves = {what: points for what, points in curves.items() if len(points) > 1}
        if len(curves) == len(_CURVES):
            del curves["objective"]
        for what, points in curves.items():
            x, values = np.array(points).T
            y = [max(objective_error(value, reference, shift), _floor(cells)) for value in values]
            chart.axes.plot(x, y, ls=_CURVES[what][1], markevery=[len(x) - 1], **style)
            chart.note(what, ls=_CURVES[what][1])
    chart.log_axis("x", "time into the solve (s)")
    chart.log_axis("y", "distance from the reference (relative)")
