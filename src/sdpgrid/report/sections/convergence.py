"""How the bounds of the adaptive methods close on the optimum within one run."""

from functools import partial

import numpy as np
from matplotlib.lines import Line2D

from sdpgrid.report import ranking
from sdpgrid.report.chart import Chart, Figure
from sdpgrid.report.content import Section
from sdpgrid.report.runs import grouped, number
from sdpgrid.report.study import Cell, Study

_MOST_FIGURES = 2
_FEWEST_ROUNDS = 3
# A reference is seldom known better than this share of the tolerance.
_RESOLVED = 0.01
# Each curve's place in a round of the history, and its dashes.
_CURVES = {"lower bound": (2, "-"), "upper bound": (3, "--"), "objective": (1, ":")}


def section(study: Study) -> Section:
    result = Section("Convergence of the bounds")
    traced = [[cell for cell in contest if _is_traced(cell)] for contest in study.contests]
    pairs = zip(traced, map(_reference, study.contests), strict=True)
    known = [(cells, value) for cells, value in pairs if cells and value is not None]
    # The largest instance for each set of methods; reduced runs and known optima first.
    kinds = grouped(known, lambda pair: frozenset(cell["method"] for cell in pair[0]))
    chosen = [max(same, key=lambda pair: _interest(pair[0])) for same in kinds.values()]
    chosen.sort(key=lambda pair: _interest(pair[0]), reverse=True)
    for cells, value in chosen[:_MOST_FIGURES]:
        kind = "the best verified run, so a curve may end on it by construction"
        kind = cells[0]["reference_kind"] if _is_known(cells[0]) else kind
        caption = f"One run of each method. The reference is {value:.8g} ({kind})."
        caption += f" Distances under {_floor(cells):g} are drawn at that."
        title, draw = f"Bounds on {study.place(cells[0])}", partial(_draw, cells, value)
        result.figures.append(Figure(f"convergence-{cells[0].instance}", title, caption, draw))
    return result


def _interest(cells: list[Cell]) -> tuple[float, ...]:
    reduced = sum(cell.solved and not cell.interior_point for cell in cells)
    return reduced, _is_known(cells[0]), cells[0]["n"] or 0, -(cells[0].tol or 0)


def _is_known(cell: Cell) -> bool:
    """Whether the optimum is known apart from these runs."""
    return cell["reference_kind"] not in ("", "best verified")


def _is_traced(cell: Cell) -> bool:
    longest = max(len(_curve(cell, index)) for index, _ in _CURVES.values())
    return not cell.fixed_grid and longest >= _FEWEST_ROUNDS


def _reference(contest: list[Cell]) -> float | None:
    given = [cell["reference"] for cell in contest if cell["reference"] is not None]
    fastest = ranking.best(contest, ranking.TIME)
    return given[0] if given else fastest.median("objective") if fastest else None


def _curve(cell: Cell, index: int) -> list[tuple[float, float]]:
    rounds = [row for row in cell["history"] if isinstance(row, list | tuple) and len(row) > index]
    pairs = ((number(row[0]), number(row[index])) for row in rounds)
    return [(seconds, value) for seconds, value in pairs if seconds and value is not None]


def _floor(cells: list[Cell]) -> float:
    return _RESOLVED * (cells[0].tol or 1e-6)


def _draw(cells: list[Cell], reference: float, chart: Chart) -> None:
    for cell in cells:
        look = chart.look(cell, hollow=not cell.solved)
        name = cell.credit if cell.solved else f"{cell.credit} ({cell.verdict})"
        chart.key(name, Line2D([], [], **look))
        curves = {what: _curve(cell, index) for what, (index, _) in _CURVES.items()}
        curves = {what: points for what, points in curves.items() if len(points) > 1}
        if len(curves) == len(_CURVES):
            del curves["objective"]
        for what, points in curves.items():
            x, values = np.array(points).T
            y = np.maximum(abs(values - reference) / (1 + abs(reference)), _floor(cells))
            chart.axes.plot(x, y, ls=_CURVES[what][1], markevery=[len(x) - 1], **look)
            chart.note(what, ls=_CURVES[what][1])
    chart.log_axis("x", "time into the solve (s)")
    chart.log_axis("y", "distance from the reference (relative)")
