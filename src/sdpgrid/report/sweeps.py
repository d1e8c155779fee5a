"""Sweeps over h and the instances' parameters, and the growth along them."""

from collections.abc import Iterator, Sequence
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from sdpgrid.report.ranking import Measure, clearly_less
from sdpgrid.report.runs import grouped, number, printable
from sdpgrid.report.study import Cell, Spread, Study

# Any law fits two points.
FEWEST_POINTS = 3
# Fixed costs hide the growth at small sizes, so a fit takes only the largest.
_FITTED_POINTS = 4
_SIZES = {"n": "order of the matrices", "m": "number of variables"}
_GRID_AXIS = "h (2h+2 values a coordinate)"


class Sweep(NamedTuple):
    """Cells along one axis, which is h or a parameter, with the other parameters fixed."""

    axis: str
    subject: str
    """What is held fixed, in words."""
    cells: list[Cell]
    kind: str
    """The same for sweeps that differ only in the size that they hold fixed."""

    @property
    def is_of_grid(self) -> bool:
        """A model may have an argument h too."""
        return self.kind == "h"

    @property
    def label(self) -> str:
        return _GRID_AXIS if self.is_of_grid else axis_label(self.cells[0], self.axis)

    def at(self, cell: Cell) -> float:
        """The cell's place on the axis."""
        return float(cell["h"] if self.is_of_grid else parameters(cell)[self.axis])

    @property
    def places(self) -> list[float]:
        return sorted({self.at(cell) for cell in self.cells})

    def series(self) -> dict[str, dict[float, list[Cell]]]:
        """For each solver and place, the cells of all seeds."""
        names = grouped(self.cells, lambda cell: cell.label if self.is_of_grid else cell.name)
        return {name: grouped(sorted(same, key=self.at), self.at) for name, same in names.items()}


class Fit(NamedTuple):
    """log y = slope log x + intercept or, if exponential, slope x + intercept."""

    slope: float
    intercept: float
    first: float
    last: float
    exponential: bool

    def __call__(self, x: Any) -> Any:
        return np.exp(self.intercept + self.slope * (x if self.exponential else np.log(x)))


def parameters(cell: Cell) -> dict[str, Any]:
    """Those of a generated instance, without the seed. A file has none."""
    found = dict(cell["parameters"])
    if not found and cell["seed"] is not None:
        found = {name: int(cell[name]) for name in ("n", "m") if cell[name]}
    found.pop("seed", None)
    return found


def axes(study: Study) -> list[str]:
    """Of a family only n and m are sizes, but any argument of a model may be one."""
    arguments = (name for cell in study.ran if _is_model(cell) for name in parameters(cell))
    return list(dict.fromkeys([*_SIZES, *arguments]))


def axis_label(cell: Cell, axis: str) -> str:
    return printable(f"{axis} ({'argument of the model' if _is_model(cell) else _SIZES[axis]})")


def _is_model(cell: Cell) -> bool:
    return ".py:" in cell["family"]


def described(cell: Cell, *varied: str) -> str:
    """The family and its parameters but for the varied ones, such as "eigenvalue, m = 20"."""
    fixed = {name: value for name, value in parameters(cell).items() if name not in varied}
    if fixed.get("graph") == "torus" and not _is_model(cell):
        fixed.pop("density", None)
    parts = [
        name if value is True else value if isinstance(value, str) else f"{name} = {value}"
        for name, value in fixed.items()
        if value is not False
    ]
    return printable(", ".join([cell["family"], *parts]))


def size_sweeps(study: Study, axis: str) -> Iterator[Sweep]:
    sized = [cell for cell in study.ran if (number(parameters(cell).get(axis)) or 0) > 0]
    sized = [cell for cell in sized if not cell.unread and (axis in _SIZES or _is_model(cell))]
    for subject, cells in grouped(sized, lambda x: described(x, axis) + study.at(x.tol)).items():
        # An instance may also lie on a sweep over h, whose lone points do not belong here.
        series = Sweep(axis, subject, cells, "").series()
        cells = [cell for cell in cells if not cell.fixed_grid or len(series[cell.name]) > 1]
        if cells:
            names = sorted({cell.name for cell in cells})
            kind = f"{described(cells[0], *_SIZES, axis)} {cells[0].tol} {names}"
            sweep = Sweep(axis, subject, cells, kind)
            if len(sweep.places) >= FEWEST_POINTS:
                yield sweep


def h_sweeps(study: Study) -> Iterator[Sweep]:
    for contest in study.contests:
        cells = [cell for cell in contest if cell.paper_grid and cell.h]
        sweep = Sweep("h", study.place(contest[0]), cells, "h")
        if len(sweep.places) >= FEWEST_POINTS:
            yield sweep


def over_seeds(cells: list[Cell], measure: Measure) -> Spread | None:
    """None unless every seed was answered: the median of the easy ones would flatter a solver."""
    spreads = [spread for cell in cells if cell.answered and (spread := measure.of(cell))]
    if len(spreads) < len(cells):
        return None
    medians, lows, highs, repeats = zip(*spreads, strict=True)
    return Spread(median(medians), min(lows), max(highs), min(repeats))


def fit(x: Sequence[float], y: Sequence[float], exponential: bool = False) -> Fit | None:
    if len(set(x)) < FEWEST_POINTS:
        return None
    slope, intercept = np.polyfit(x if exponential else np.log(x), np.log(y), 1)
    return Fit(float(slope), float(intercept), min(x), max(x), exponential)


def growth(sweep: Sweep, points: dict[float, list[Cell]], measure: Measure) -> Fit | None:
    """A power law, but an exponential for a fixed grid against n, like its number of points."""
    spreads = {x: over_seeds(cells, measure) for x, cells in points.items()}
    clear = {x: s for x, s in spreads.items() if s and s.median > measure.floor}
    places = sorted(clear)[-_FITTED_POINTS:]
    if not places or not clearly_less(clear[places[0]], clear[places[-1]], measure):
        return None
    exponential = sweep.axis == "n" and next(iter(points.values()))[0].paper_grid
    return fit(places, [clear[x].median for x in places], exponential)
