"""The feasible set of a problem in two variables, with the grids' polygons closing on it."""

from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.patches import Patch

from sdpgrid.discretize.lattice import all_points, point_count
from sdpgrid.exceptions import InputError
from sdpgrid.instances import families
from sdpgrid.linalg.arrays import Array
from sdpgrid.model.blocks import as_dense
from sdpgrid.report.chart import LINES, Chart, Figure
from sdpgrid.report.content import Section
from sdpgrid.report.runs import grouped
from sdpgrid.report.study import Cell, Study

_MOST_FIGURES = 2
_MOST_POINTS = 50_000
_SAMPLES = 121
_SQUARE = np.array([[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]])
_SHADE = "#dddddd"
# Polygons are cut from a square of this half-width.
_REACH = 1e4
_CAPTION = (
    "Each grid point y gives one half-plane y'F(x)y ≥ 0. Together they cut out a polygon that "
    "holds the feasible set, so the LP's value is a lower bound. A dot marks the LP's corner."
)


class Polygon(NamedTuple):
    """The feasible set of one grid's LP: r0 + r1 x1 + r2 x2 >= 0 for each of the rows."""

    h: int
    rows: Array
    corner: Array
    """Where the objective is least."""


def section(study: Study) -> Section:
    result = Section("The grid's polygon")
    planar = [x for x in study.ran if x.paper_grid and x.answered and x.h and x["m"] == 2]
    candidates = grouped(planar, lambda cell: cell.instance).values()
    for cells in sorted(candidates, key=lambda same: -len({cell.h for cell in same})):
        # Where the grid is exact, the polygon has nothing to close on.
        if all((cell.median("objective_error") or 0) < 1e-9 for cell in cells):
            continue
        instance = _regenerated(cells[0])
        if instance is not None and (polygons := _polygons(instance, _steps(cells))):
            draw = partial(_draw, instance, polygons, cells[0])
            title = f"Feasible set of {cells[0].instance}"
            result.figures.append(Figure(f"polygon-{instance.name}", title, _CAPTION, draw))
        if len(result.figures) == _MOST_FIGURES:
            break
    return result


def clipped(polygon: Array, rows: Array) -> Array:
    """The part of a convex polygon where r0 + r1 x1 + r2 x2 >= 0 for each of the rows."""
    rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    while len(polygon):
        slacks = rows[:, :1] + rows[:, 1:] @ polygon.T
        worst = slacks.min(axis=1)
        if not (cutting := worst < -1e-10).any():
            break
        polygon = _cut(polygon, slacks[worst.argmin()])
        cutting[worst.argmin()] = False
        rows = rows[cutting]
    return polygon


def _cut(polygon: Array, slacks: Array) -> Array:
    corners = []
    for here in range(len(polygon)):
        before = here - 1
        if slacks[before] * slacks[here] < 0:
            share = slacks[before] / (slacks[before] - slacks[here])
            corners.append(polygon[before] + share * (polygon[here] - polygon[before]))
        if slacks[here] >= 0:
            corners.append(polygon[here])
    return np.array(corners).reshape(-1, 2)


def _steps(cells: list[Cell]) -> list[int]:
    """The coarsest grids, whose polygons the eye can tell apart, and the finest that ran."""
    order = cells[0]["n"] or np.inf
    steps = sorted({int(cell["h"]) for cell in cells}) if order <= 10 else []
    steps = [h for h in steps if point_count(int(order), h) <= _MOST_POINTS]
    return sorted({1, min(2, steps[-1]), steps[-1]}) if steps else []


def _polygons(instance: families.Instance, steps: list[int]) -> list[Polygon]:
    """Finest first. One with a best corner on the square has no optimum to show."""
    block, found = instance.problem.blocks[0], []
    for h in reversed(steps):
        rows = block.quadratic_forms(all_points(block.order, h))
        corners = clipped(_REACH * _SQUARE, rows)
        costs = corners @ instance.problem.c
        best = corners[np.isclose(costs, costs.min(initial=np.inf))]
        if len(best) and np.abs(best).max() < 0.99 * _REACH:
            found.append(Polygon(h, rows, corners[costs.argmin()]))
    return found


def _regenerated(cell: Cell) -> families.Instance | None:
    """Results hold no matrices, so only a family's instances can be drawn."""
    if not _steps([cell]):
        return None
    try:
        instance = families.generate(cell["family"], **cell["parameters"])
    except InputError:
        return None
    problem = instance.problem
    if problem.m != 2 or len(problem.blocks) != 1 or len(problem.g) or len(problem.a):
        return None
    # Rounding changes a fingerprint from one machine to the next, so compare the known optimum.
    if instance.reference is None or cell["reference"] is None:
        return instance
    return instance if np.isclose(instance.reference, cell["reference"]) else None


def _draw(instance: families.Instance, polygons: list[Polygon], cell: Cell, chart: Chart) -> None:
    block, axes = instance.problem.blocks[0], chart.axes
    corners = np.array([polygon.corner for polygon in polygons])
    centre = corners[0] if instance.optimal_x is None else instance.optimal_x
    radius = max(4 * float(np.abs(corners - centre).max()), 0.1)

    x1, x2 = np.meshgrid(*(np.linspace(x - radius, x + radius, _SAMPLES) for x in centre))
    weights = np.stack([np.ones_like(x1), x1, x2], axis=-1)
    lowest = np.linalg.eigvalsh(np.tensordot(weights, as_dense(block).matrices, 1))[..., 0]
    axes.contourf(x1, x2, lowest, levels=[0, max(lowest.max(), 0) + 1], colors=[_SHADE])
    chart.key("feasible set", Patch(color=_SHADE))
    for (h, rows, corner), dashes in zip(polygons, LINES, strict=False):
        outline = clipped(centre + 1.1 * radius * _SQUARE, rows)
        outline = np.concatenate((outline, outline[:1]))
        style = chart.style(cell)
        chart.line(f"h = {h}", *outline.T, color=style["color"], ls=dashes, lw=1.1)
        axes.plot(*corner, **style)
    if instance.optimal_x is not None:
        chart.line("optimum", *centre[:, None], color="black", marker="+", ms=10, ls="")
    axes.set(xlim=(x1.min(), x1.max()), ylim=(x2.min(), x2.max()))
    axes.set(xlabel="variable x₁", ylabel="variable x₂")
    axes.locator_params(nbins=5)
    axes.grid(False)
